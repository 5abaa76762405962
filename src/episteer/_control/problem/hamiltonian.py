"""The Hamiltonian, compiled: its costate equations, and the control that minimises it.

For integrands g with weights w, rates f, and path constraints c ≤ 0 with multiplier densities η, Pontryagin's minimum
principle asks that, at almost every time,

    H = w·g + λ·f + η·c,    dλ/dt = -∂H/∂x,    H(u) = min H(v) over low ≤ v ≤ high.

The last is tested as the gap H(u) - min H(v), and not as ∂H/∂u = 0, so that it covers bounds, bang-bang arcs and an H
that is not convex. `optimality` adds the conditions of transversality, jumps and complementary slackness.

Where H is a sum of quadratics in single controls, its minimum is exact: clip(u - H_u / H_uu) if H_uu > 0, and else the
better bound. Otherwise it is sought by coordinate descent, with a grid and a safeguarded Newton's method for each
control. That search can miss a narrow minimum, and then understates the gap.

On a kink max(a, b) the method offers a weight θ, and H holds θ a + (1 - θ) b in its place. What that falls short of
the true value, times H's slope in it, is added to the gap, so a false θ proves nothing.

Bryson and Ho (1975), Applied Optimal Control, chapters 2 and 3.
"""

from __future__ import annotations

from functools import cached_property

import casadi as ca
import numpy as np

from episteer._control.problem.formulation import Formulation
from episteer._numerics.arrays import Mask, Symbolic
from episteer._numerics.compilation.kernel import Kernel, column
from episteer._numerics.compilation.operators import magnitude, minus, negative, over, plus, times
from episteer._numerics.integration.system import System

# Shares of a control's range that are tried first, to bracket the lowest of several minima.
_GRID = np.linspace(0, 1, 9)
# The search is unrolled into one expression, so its counts are fixed. From a bracket, Newton's method needs few.
_NEWTON_STEPS = 9
# Cycles of coordinate descent: in the second, each control responds to the others' moves.
_COUPLED_CYCLES = 2


class Hamiltonian:
    """H and its derivatives, in the symbols `weights` (w), `costates` (λ) and `densities` (η)."""

    def __init__(self, form: Formulation) -> None:
        self.thetas, self._offsets = (ca.SX.sym(name, len(form.kinks)) for name in ("theta", "offset"))
        self._shortfalls: list[Symbolic] = []

        def weighted(kink: int, first: Symbolic, second: Symbolic) -> Symbolic:
            theta, exact = self.thetas[kink], ca.if_else(first > second, first, second)
            value = ca.if_else(theta < 0, exact, theta * first + (1 - theta) * second)
            self._shortfalls.append(exact - value)
            return value + self._offsets[kink]

        self.form, form = form, form.with_kinks(weighted)
        self.symbols = symbols = form.symbols
        self.costates = ca.SX.sym("costate", symbols.states.numel())
        self.densities = ca.SX.sym("density", len(form.path_constraints))
        self.weights = ca.SX.sym("weight", len(form.integrals))
        self.low, self.high = (ca.SX.sym(name, symbols.controls.numel()) for name in ("low", "high"))
        self.shared = ca.vertcat(symbols.parameters, self.weights, self.low, self.high)
        self._multipliers = ca.vertcat(self.weights, self.costates, self.densities)
        parts = ca.vertcat(form.subjects(form.integrals), symbols.rates, form.path_values)
        self._parts, self._kink_slopes, self._kink_shortfalls = parts, column([]), column([])
        if self._shortfalls:
            terms = [parts, ca.gradient(ca.dot(self._multipliers, parts), self._offsets), column(self._shortfalls)]
            self._parts, self._kink_slopes, self._kink_shortfalls = ca.substitute(
                terms, [self._offsets], [0 * self._offsets]
            )
        self.value = ca.dot(self._multipliers, self._parts)
        self._row = [*symbols.point, self.costates, self.densities, self.thetas]

    @staticmethod
    def of(form: Formulation) -> Hamiltonian:
        return form.code.once(("hamiltonian", form), lambda: Hamiltonian(form))

    @cached_property
    def costate_rates(self) -> Symbolic:
        return negative(ca.gradient(self.value, self.symbols.states))

    @cached_property
    def adjoint(self) -> System:
        symbols = self.symbols
        return System(
            time=symbols.time,
            piece_time=symbols.piece_time,
            unknowns=self.costates,
            inputs=ca.vertcat(symbols.states, symbols.controls, self.densities, self.thetas),
            parameters=self.shared,
            rates=self.costate_rates,
            sizes=ca.mtimes(magnitude(ca.jacobian(self._parts, symbols.states)).T, magnitude(self._multipliers)),
        )

    @cached_property
    def slopes(self) -> Symbolic:
        return ca.gradient(self.value, self.symbols.controls)

    @cached_property
    def _hessian(self) -> Symbolic:
        return ca.jacobian(self.slopes, self.symbols.controls)

    @cached_property
    def curvatures(self) -> Symbolic:
        return ca.densify(ca.diag(self._hessian))

    @cached_property
    def is_separable_quadratic(self) -> bool:
        is_diagonal = bool(self._hessian.nnz() == ca.diag(self._hessian).nnz())
        return is_diagonal and not ca.depends_on(self._hessian, self.symbols.controls) and not self._kinked.any()

    @cached_property
    def _kinked(self) -> Mask:
        """The controls in which H has a kink."""
        names = {name for pair in self.form.kinks.pairs for side in pair for name in side.names}
        return np.array([name in names for name in self.symbols.equations.controls], dtype=bool)

    @cached_property
    def minimum(self) -> tuple[Symbolic, Symbolic]:
        """The controls within their bounds that minimise H, and how much lower H is there."""
        controls = self.symbols.controls
        if self.is_separable_quadratic:
            best = ca.if_else(self._is_convex, ca.fmin(ca.fmax(self._vertex, self.low), self.high), self._better_bound)
            return best, ca.sum1(self._quadratic_gain(best))
        probe = ca.Function("probe", [controls, self._others], [self.value, self.slopes, self.curvatures])
        is_coupled = self._hessian.nnz() > ca.diag(self._hessian).nnz()
        best, lowest = controls, self.value
        # Coupled controls may gain only by moving together, which a search from the corners finds.
        for start in (controls, self.low, self.high) if is_coupled else (controls,):
            for _ in range(_COUPLED_CYCLES if is_coupled else 1):
                for index in range(controls.numel()):
                    start = self._minimise_along(probe, start, index)
            value = probe(start, self._others)[0]
            best, lowest = ca.if_else(value < lowest, start, best), ca.fmin(value, lowest)
        return best, self.value - lowest

    @cached_property
    def unclipped_law(self) -> Symbolic:
        """The minimising controls, carried on smoothly past their bounds wherever H curves upward."""
        if self.is_separable_quadratic:
            return ca.if_else(self._is_convex, self._vertex, self._better_bound)
        best = self.minimum[0]
        slopes, curvatures = ca.substitute([self.slopes, self.curvatures], [self.symbols.controls], [best])
        return ca.if_else(curvatures > 0, best - slopes / curvatures, best)

    @cached_property
    def _others(self) -> Symbolic:
        symbols = self.symbols
        return ca.vertcat(
            symbols.time, symbols.piece_time, symbols.states, self.costates, self.densities, self.thetas, self.shared
        )

    @cached_property
    def _is_convex(self) -> Symbolic:
        return self.curvatures > 0

    @cached_property
    def _vertex(self) -> Symbolic:
        return minus(self.symbols.controls, over(self.slopes, self.curvatures))

    @cached_property
    def _better_bound(self) -> Symbolic:
        return ca.if_else(self._quadratic_gain(self.low) >= self._quadratic_gain(self.high), self.low, self.high)

    def _quadratic_gain(self, target: Symbolic) -> Symbolic:
        move = minus(target, self.symbols.controls)
        return times(negative(move), plus(self.slopes, over(times(self.curvatures, move), 2.0)))

    def _minimise_along(self, probe: Symbolic, controls: Symbolic, index: int) -> Symbolic:
        """Minimise over one control: the best of a grid, then Newton's method kept within a shrinking bracket."""
        low, high = self.low[index], self.high[index]

        def at(value: Symbolic) -> tuple[Symbolic, Symbolic, Symbolic, Symbolic]:
            moved = ca.SX(controls)
            moved[index] = value
            height, slopes, curvatures = probe(moved, self._others)
            return moved, height, slopes[index], curvatures[index]

        best, lowest = controls[index], at(controls[index])[1]

        def consider(value: Symbolic) -> None:
            nonlocal best, lowest
            height = at(value)[1]
            best, lowest = ca.if_else(height < lowest, value, best), ca.fmin(height, lowest)

        if not ca.depends_on(self.curvatures[index], self.symbols.controls[index]) and not self._kinked[index]:
            _, _, slope, curvature = at(best)
            for value in (ca.if_else(curvature > 0, ca.fmin(ca.fmax(best - slope / curvature, low), high), low), high):
                consider(value)
            return at(best)[0]
        for share in _GRID:
            consider(low + share * (high - low))
        reach = (high - low) * _GRID[1]
        left, right, value = ca.fmax(best - reach, low), ca.fmin(best + reach, high), best
        for _ in range(_NEWTON_STEPS):
            _, _, slope, curvature = at(value)
            left, right = ca.if_else(slope > 0, left, value), ca.if_else(slope > 0, value, right)
            step = value - slope / curvature
            value = ca.if_else(ca.logic_and(curvature > 0, (step >= left) * (step <= right)), step, (left + right) / 2)
        consider(value)
        return at(best)[0]

    @cached_property
    def examination(self) -> Kernel:
        """For rows of a run with costates, densities and θ: H and its gap; the best controls, H's slopes and
        curvatures in them; and its slope in each kink's value.
        """
        best, gap = self.minimum
        gap = gap + ca.dot(ca.fabs(self._kink_slopes), self._kink_shortfalls)
        outputs = [self.value, gap, best, self.slopes, self.curvatures, self._kink_slopes]
        return Kernel(self._row, self.shared, outputs)

    @cached_property
    def impulses(self) -> Kernel:
        """For each instant's subject and then each path constraint: its slope in time, and in each state."""
        symbols = self.form.symbols
        subjects = column([self.form.subjects(self.form.instants), self.form.path_values])
        slopes = ca.jacobian(subjects, ca.vertcat(symbols.time, symbols.states))
        return Kernel(symbols.point, symbols.parameters, [slopes.T])
