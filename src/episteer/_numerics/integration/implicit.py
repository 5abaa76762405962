"""Radau IIA with seven stages (order 13), for stiff stretches.

The changes z_i = Y_i - y at the Radau points c_i solve the collocation equations

    Σ_j (A⁻¹)_ij z_j = h f(t + c_i h, y + z_i),    y_new = y + z_7,

by simplified Newton iterations with J = ∂f/∂y at the step's start. Diagonalising A⁻¹ splits each iteration into one
system λ_i I - h J for each eigenvalue (Hairer and Wanner, 1996, Solving Ordinary Differential Equations II, sections
IV.5 and IV.8). The error is the largest component of (γ I - h J)⁻¹ h (f(u) - u') / sc at two points that are not
nodes, where u is the collocation polynomial, γ the real eigenvalue, and sc the explicit method's scale.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from episteer._numerics.arrays import Array
from episteer._numerics.compilation.kernel import Bound
from episteer._numerics.integration.stepper import ROUNDING
from episteer._numerics.integration.system import System
from episteer._numerics.integration.wide import Rates, sparse_solvers
from episteer._numerics.piecewise import TERMS
from episteer._numerics.polynomials import powers, radau, slopes

_STAGES = TERMS - 1
_RULE = radau(_STAGES)
_SLOPES = 2 * _RULE.differentiation[:, 1:]
_EIGENVALUES, _VECTORS = np.linalg.eig(_SLOPES)
_INVERSE_VECTORS = np.linalg.inv(_VECTORS)
_REAL = int(np.argmin(np.abs(_EIGENVALUES.imag)))
# The error is read from the polynomial's defect between its nodes, so it bounds the interpolant too.
_PROBES = np.array([-1.0, _RULE.nodes[2:4].mean()])
_POINTS = np.concatenate([_RULE.nodes, _PROBES])
_FIT = _RULE.fit_with_start[:, 1:]
_PROBE_VALUES, _PROBE_SLOPES = powers(_PROBES, TERMS) @ _FIT, 2 * slopes(_PROBES, TERMS) @ _FIT
# A shorter step is cheaper than more of Newton's iterations than this.
_MOST_ITERATIONS = 12
# Newton's method stops at this share of the allowed error, so that it adds little to the step's own.
_NEWTON_TOLERANCE = 0.03
# An unknown that starts from zero is scaled by this share of what its terms could add in the step.
_CHANGE_SHARE = 1e-3
# The last polynomial is no guide to a step that is more than this many times as long.
_LONGEST_EXTRAPOLATION = 3
# What solves Newton's systems for all the eigenvalues, and what solves that of the real one for rows of defects.
_Solvers = tuple[Callable[[Any], Any], Callable[[Array], Array]]


def _compile(system: System) -> tuple[Any, Any]:
    arguments = system.rates.sx_in()
    linearised = ca.Function("linearised", arguments, [system.jacobian(*arguments), system.sizes(*arguments)])
    return linearised, system.rates.map(len(_POINTS), [False, False, True, True], [False])


class _Dense:
    """A system's rates at all points of a step in one call, and Newton's matrices inverted whole."""

    def __init__(self, system: System) -> None:
        self._linearised, self._rates = map(Bound, system.built(_compile))
        self._time, self.start, self.piece, self.parameters = self._linearised.inputs
        self.values = self._rates.inputs[1].reshape(-1, system.count)
        self.slopes = self._rates.outputs[0].reshape(-1, system.count)
        self.evaluate = self._rates.run

    def begin(self, time: float, step: float) -> Array:
        """The sizes of the rates at the step's start."""
        self._time[0] = time
        self._linearised.run()
        self._rates.inputs[0][:] = time + step * (_POINTS + 1) / 2
        self._rates.inputs[2][:], self._rates.inputs[3][:] = self.piece, self.parameters
        return self._linearised.outputs[1]

    def solvers(self, step: float, scale: Array) -> _Solvers:
        jacobian = self._linearised.outputs[0].reshape(len(scale), -1)
        scaled = np.nan_to_num(step * jacobian * scale / scale[:, None], posinf=0, neginf=0)
        inverses = np.linalg.inv(_EIGENVALUES[:, None, None] * np.eye(len(scale)) - scaled)
        return lambda rows: (inverses @ rows[:, :, None])[:, :, 0], lambda rows: rows @ inverses[_REAL].real.T


class _Sparse:
    """The same for a wide system."""

    def __init__(self, system: System) -> None:
        self._rates, self._time, self._times = Rates(system), 0.0, _POINTS
        self.start, self.piece, self.parameters = np.zeros(system.count), self._rates.piece, self._rates.parameters
        self.values, self.slopes = np.zeros((2, len(_POINTS), system.count))

    def begin(self, time: float, step: float) -> Array:
        self._time, self._times = time, time + step * (_POINTS + 1) / 2
        return self._rates.sizes(time, self.start)

    def evaluate(self) -> None:
        self.slopes[:] = list(map(self._rates, self._times, self.values))

    def solvers(self, step: float, scale: Array) -> _Solvers:
        each = sparse_solvers(step * self._rates.jacobian(self._time, self.start), scale, _EIGENVALUES)
        return (
            lambda rows: np.array([solve(row) for solve, row in zip(each, rows, strict=True)]),
            lambda rows: each[_REAL](rows.T).real.T,
        )


class Implicit:
    polynomial = None

    def __init__(self, system: System, tolerance: float) -> None:
        self._algebra = algebra = _Sparse(system) if system.is_wide else _Dense(system)
        self.start, self.piece, self.parameters = algebra.start, algebra.piece, algebra.parameters
        self._tolerance, count = tolerance, system.count
        self.floor, self.end, self.record = np.zeros(count), np.zeros(count), np.zeros(TERMS * count)
        self._values, self._slopes = algebra.values, algebra.slopes
        self._last = (math.nan, math.nan)

    def attempt(self, time: float, step: float) -> float:
        with np.errstate(all="ignore"):
            try:
                return self._solve(time, step)
            except np.linalg.LinAlgError:
                return math.nan

    def _solve(self, time: float, step: float) -> float:
        count, start = len(self.start), self.start
        sizes = self._algebra.begin(time, step)
        changes = self._predict(time, step)
        least = self.floor + ROUNDING * abs(step) * sizes
        # Scaling keeps rounding in the large compartments out of the tiny ones.
        scale = least + self._tolerance * (np.abs(start) + abs(step) * sizes * _CHANGE_SHARE)
        solve, damp = self._algebra.solvers(step, scale)
        previous = math.inf
        for iteration in range(_MOST_ITERATIONS):
            self._evaluate(changes)
            residual = (step * self._slopes[:_STAGES] - _SLOPES @ changes) / scale
            correction = (_VECTORS @ solve(_INVERSE_VECTORS @ residual)).real * scale
            changes = changes + correction
            allowed = least + self._tolerance * np.maximum(np.abs(start), np.abs(start + changes[-1]))
            size = float(np.abs(correction / allowed).max())
            if size < _NEWTON_TOLERANCE:
                break
            if not size < previous and iteration > 1:
                return math.nan
            previous = size
        else:
            return math.nan
        self._evaluate(changes)
        defects = (step * self._slopes[_STAGES:] - _PROBE_SLOPES @ changes) / scale
        self.end[:] = start + changes[-1]
        coefficients = self.record.reshape(TERMS, count)
        coefficients[:] = _FIT @ changes
        coefficients[0] += start
        self._last = (time, step)
        return float(np.abs(damp(defects) * scale / allowed).max())

    def _evaluate(self, changes: Array) -> None:
        self._values[:_STAGES] = self.start + changes
        self._values[_STAGES:] = self.start + _PROBE_VALUES @ changes
        self._algebra.evaluate()

    def _predict(self, time: float, step: float) -> Array:
        """Starting values for Newton's method, extrapolated from the last step's polynomial."""
        last_time, last_step = self._last
        self._last = (math.nan, math.nan)
        if not (last_time + last_step == time and abs(step) <= _LONGEST_EXTRAPOLATION * abs(last_step)):
            return np.zeros((_STAGES, len(self.start)))
        points = 1 + (_RULE.nodes + 1) * step / last_step
        return powers(points, TERMS) @ self.record.reshape(TERMS, -1) - self.end
