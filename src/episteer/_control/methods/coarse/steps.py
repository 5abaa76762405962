"""One step of the states and running integrals under a constant control, and its adjoint, compiled.

The step is classical RK4, whose error is estimated by h (k4 - f(y_next)) / 6. For a stiff problem it is Rodas3, an
L-stable Rosenbrock method of order 3 (Sandu and others 1997, Benchmarking stiff ODE solvers for atmospheric chemistry
problems II), which with J = ∂f/∂y solves

    (I - h γ J) K_i = h γ f(t + α_i h, y + Σ a_ij K_j) + γ Σ c_ij K_j + h² γ γ_i ∂f/∂t,

and has K_4 as its error. The adjoint is the reverse derivative of that very step, so gradients are exact on any grid.
A kink is rounded off over a width w, as max(a, b) + max(w - |a - b|, 0)² / (4 w), and is exact outside it.

An infection that has all but gone may fall and rise by hundreds of orders of magnitude, and either step needs several
to follow each. So within a step a trace of such a group is written as x = w exp(r τ), where r is the rate at which its
total grows at the start, and the step follows w (Lawson 1967, Generalized Runge-Kutta processes for stable systems with
large Lipschitz constants). That is an identity for any r, and the error is estimated and limited as before.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import accumulate
from typing import Any

import casadi as ca

from episteer._control.problem.formulation import Formulation
from episteer._control.problem.problem import Groups
from episteer._model.expressions.tree import negate
from episteer._numerics.arrays import Symbolic
from episteer._numerics.compilation.kernel import column
from episteer._numerics.native.tiered import Tiered

# A member of a group that vanishes together needs accuracy only to this share of the group.
_GROUP_SHARE = 1e-3
# The most that a trace's exponent falls and rises in one step. One that rises must not pass unseen into an outbreak.
_MOST_FALL, _MOST_RISE = 30.0, 3.0
# A trace under this is gone: near the smallest floats its rate of growth is noise.
_GONE = 1e-280
# RK4 is stable up to this product of a step and a rate of decay, and a group's exponents may differ by the second.
# Each unit more counts as an error of the third.
_STABLE, _MOST_APART, _EXCESS_ERROR = 2.78, 0.5, 1e-3
_GAMMA = 0.5
# For each stage of Rodas3: α, γ_i, the weights a, and the weights c.
_RODAS = (
    (0.0, 0.5, (), ()),
    (0.0, 1.5, (0.0,), (4.0,)),
    (1.0, 0.0, (2.0, 0.0), (1.0, -1.0)),
    (1.0, 0.0, (2.0, 0.0, 1.0), (1.0, -1.0, -8 / 3)),
)
# The rates at a share of the step, and some values.
_Rates = Callable[[float, Symbolic], Symbolic]


class Steps:
    """`forward` maps values, the step's start and length, the controls and `shared` to the next values, the path
    constraints and instants, and the relative error. `backward` maps the next adjoint, the same arguments, and the
    weights of those points to the adjoint and the gradient in the controls.

    `shared` holds the parameters, the kinks' relative width, a size for each kink, for each state a floor and
    whether it cannot be negative, and for each of the `fading` groups the total under which it is a trace.
    """

    def __init__(self, form: Formulation, implicit: bool, groups: Groups, fading: Groups) -> None:
        count = form.symbols.states.numel()
        rounding, sizes, floors = ca.SX.sym("rounding"), ca.SX.sym("size", len(form.kinks)), ca.SX.sym("floor", count)
        positive, traces = ca.SX.sym("positive", count), ca.SX.sym("trace", len(fading))
        shared = ca.vertcat(form.symbols.parameters, rounding, sizes, floors, positive, traces)

        def rounded(kink: int, first: Symbolic, second: Symbolic) -> Symbolic:
            # The width follows the terms, so that max(x, 0) stays exact while x vanishes. Only |x| needs a fixed one.
            sides = form.kinks.pairs[kink]
            size = sizes[kink] if sides[1] == negate(sides[0]) else sum(map(form.symbols.size, sides))
            width = rounding * size + 1e-300
            return ca.fmax(first, second) + width / 4 * ca.fmax(1 - ca.fabs(first - second) / width, 0) ** 2

        smooth = form.with_kinks(rounded)
        symbols = smooth.symbols
        start, clock = ca.SX.sym("y", count + len(form.integrals)), ca.SX.sym("clock", 2)
        time, step = ca.vertsplit(clock)
        middle = time + step / 2

        def at_stage(formula: Symbolic) -> _Rates:
            function = ca.Function("stage", [*symbols.point, shared], [ca.densify(formula)])
            return lambda share, values: function(time + share * step, middle, values[:count], symbols.controls, shared)

        whole = ca.vertcat(symbols.rates, smooth.subjects(form.integrals))
        rates = at_stage(whole)
        slope = rates(0.0, start)
        own = step * at_stage(ca.diag(ca.jacobian(symbols.rates, symbols.states)))(0.0, start) if fading else None
        exponents = _exponents(fading, traces, start, step * slope, own)
        halves = ca.exp(exponents / 2)
        growth, factors = exponents / step, {0.0: 1.0, 0.5: halves, 1.0: halves**2}

        def reduced(share: float, values: Symbolic) -> Symbolic:
            if not fading:
                return rates(share, values)
            return rates(share, values * factors[share]) * (1 / factors[share]) - growth * values

        if implicit:
            slopes = ca.jacobian(whole, ca.vertcat(symbols.states, symbols.time))
            linearised = ca.Function("linearised", [*symbols.point, shared], [slopes])
            jacobian = linearised(time, middle, start[:count], symbols.controls, shared)
            in_states = ca.horzcat(jacobian[:, :count], ca.SX(start.numel(), len(form.integrals)))
            in_time = jacobian[:, count] + ca.mtimes(in_states, growth * start) - growth * slope
            followed, errors = _rodas(reduced, in_states - ca.sparsify(ca.diag(growth)), in_time, start, step)
        else:
            followed, errors = _runge_kutta(reduced, start, step)
        end = followed * factors[1.0]
        for group in map(list, fading):
            end[group] *= ca.norm_1(end[group]) > _GONE
        read = at_stage(ca.vertcat(smooth.path_values, smooth.subjects(form.instants)))
        points = read(1.0, end)
        # A step function cannot follow a mixed constraint, so that is met on average.
        if mixed := [index for index, constraint in enumerate(form.path_constraints) if constraint.mixed]:
            points[mixed] = (points[mixed] + read(0.0, start)[mixed]) / 2
        sizes_now = ca.fabs(start[:count]) + ca.fabs(followed[:count])
        for group in map(list, groups):
            sizes_now[group] += _GROUP_SHARE * ca.sum1(sizes_now[group])
        # A step that overshoots zero may have jumped over a pole, beyond which the rates look calm again.
        errors = ca.fabs(errors[:count]) + positive * ca.fmax(-followed[:count], 0)
        error = ca.sqrt(ca.sumsqr(errors / (sizes_now + floors)))
        # A state that is exactly zero shows no error in a step that is too long for it, but its adjoint has one.
        for group in map(list, fading):
            error += _EXCESS_ERROR * ca.fmax(ca.mmax(exponents[group]) - ca.mmin(exponents[group]) - _MOST_APART, 0)
        if fading and not implicit:
            error += _EXCESS_ERROR * ca.sum1(ca.fmax(exponents[:count] - own - _STABLE, 0))
        arguments = [start, clock, symbols.controls, shared]
        # A long step can leave a member that is nothing beside its group a hair under zero, and the group may later
        # fall to meet it. That is mended within the error above, and the adjoint rightly takes no notice.
        kept, members = ca.SX(end), [index for group in fading for index in group]
        if members:
            kept[members] = end[members] * (end[members] > 0)
        self.forward = _compiled("forward", arguments, [kept, points, error])
        self._arguments, self._results = arguments, ca.vertcat(end, points)
        self._backward: dict[bool, Tiered] = {}

    def backward(self, is_timed: bool) -> Tiered:
        """The gradient in the step's start and length is a quarter of its work, so is there only if it `is_timed`."""
        if is_timed not in self._backward:
            start, clock, controls, _ = self._arguments
            weights, unknowns = ca.SX.sym("weight", self._results.numel()), [start, controls, *[clock] * is_timed]
            gradient = ca.gradient(ca.dot(weights, self._results), ca.vertcat(*unknowns))
            parts = ca.vertsplit(gradient, [0, *accumulate(each.numel() for each in unknowns)])
            adjoint, point_weights = ca.vertsplit(weights, [0, start.numel(), weights.numel()])
            self._backward.setdefault(
                is_timed, _compiled("backward", [adjoint, *self._arguments, point_weights], parts)
            )
        return self._backward[is_timed]

    @staticmethod
    def of(form: Formulation, implicit: bool, groups: Groups, fading: Groups) -> Steps:
        return form.code.once(("coarse", form, implicit, groups, fading), lambda: Steps(form, implicit, groups, fading))


def _compiled(name: str, inputs: list[Symbolic], outputs: list[Symbolic]) -> Tiered:
    return Tiered(ca.Function(name, inputs, [column([output]) for output in outputs], {"cse": True}))


def _exponents(fading: Groups, traces: Symbolic, start: Symbolic, changes: Symbolic, own: Symbolic) -> Symbolic:
    """For each value, r h. While a group is more than a trace, r is next to nothing.

    `changes` are the rates, and `own` the diagonal of their Jacobian, each times h.
    """
    exponents = ca.SX.zeros(start.numel())
    for group, trace in zip(map(list, fading), ca.vertsplit(traces), strict=False):
        is_left = ca.sum1(start[group]) > _GONE
        total = ca.if_else(is_left, ca.sum1(start[group]), 1)
        exponent = ca.fmin(ca.fmax(ca.sum1(changes[group]), -_MOST_FALL * total), _MOST_RISE * total) / total
        if len(group) > 1:
            # An empty member that would fall more slowly than the rest must not seem to grow: its adjoint would too.
            exponent = ca.fmax(exponent, ca.fmin(own[group], 0))
        exponents[group] = exponent * (is_left * trace / (trace + total))
    return exponents


def _runge_kutta(rates: _Rates, start: Symbolic, step: Symbolic) -> tuple[Symbolic, Symbolic]:
    slopes = [rates(0.0, start)]
    for share in (0.5, 0.5, 1.0):
        slopes.append(rates(share, start + share * step * slopes[-1]))
    end = start + step / 6 * (slopes[0] + 2 * (slopes[1] + slopes[2]) + slopes[3])
    return end, step / 6 * (slopes[3] - rates(1.0, end))


def _rodas(
    rates: _Rates, in_values: Symbolic, in_time: Symbolic, start: Symbolic, step: Symbolic
) -> tuple[Symbolic, Symbolic]:
    solve = _factorised(ca.SX.eye(start.numel()) - _GAMMA * step * in_values)
    stages: list[Symbolic] = []
    for alpha, gamma, moves, memory in _RODAS:
        values = sum((weight * stage for weight, stage in zip(moves, stages, strict=True) if weight), start)
        right = step * (rates(alpha, values) + gamma * step * in_time)
        stages.append(solve(_GAMMA * sum((c * stage for c, stage in zip(memory, stages, strict=True)), right)))
    return values + stages[-1], stages[-1]


def _factorised(matrix: Symbolic) -> Callable[[Symbolic], Symbolic]:
    """Gaussian elimination without pivots, which keeps the sparsity, and the digits of a state that is tiny."""
    size = matrix.size1()
    rows: list[dict[int, Any]] = [{} for _ in range(size)]
    for row, place, entry in zip(*matrix.sparsity().get_triplet(), matrix.nonzeros(), strict=True):
        rows[row][place] = ca.SX(entry)
    for pivot in range(size):
        # It is kept as its inverse, since a division takes several times as long as a product.
        rows[pivot][pivot] = 1 / rows[pivot][pivot]
        for row_entries in (entries for entries in rows[pivot + 1 :] if pivot in entries):
            row_entries[pivot] = factor = row_entries[pivot] * rows[pivot][pivot]
            for place in (place for place in rows[pivot] if place > pivot):
                row_entries[place] = row_entries.get(place, 0) - factor * rows[pivot][place]

    def solve(right: Symbolic) -> Symbolic:
        values = ca.vertsplit(ca.densify(right))
        for row in range(size):
            values[row] -= sum(entry * values[place] for place, entry in rows[row].items() if place < row)
        for row in reversed(range(size)):
            known = sum(entry * values[place] for place, entry in rows[row].items() if place > row)
            values[row] = (values[row] - known) * rows[row][row]
        return ca.vertcat(*values)

    return solve
