"""Radau IIA with seven stages (order 13), for stiff stretches."""

from __future__ import annotations

import math
from typing import Any

import casadi as ca
import numpy as np

from episteer._numerics.arrays import Array
from episteer._numerics.compilation.kernel import Bound
from episteer._numerics.integration.stepper import ROUNDING
from episteer._numerics.integration.system import System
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
_MOST_ITERATIONS = 12


def _compile(system: System) -> tuple[Any, Any]:
    arguments = system.rates.sx_in()
    linearised = ca.Function("linearised", arguments, [system.jacobian(*arguments), system.sizes(*arguments)])
    return linearised, system.rates.map(len(_POINTS), [False, False, True, True], [False])


class Implicit:
    polynomial = np.eye(TERMS)

    def __init__(self, system: System, tolerance: float) -> None:
        self._linearised, self._rates = map(Bound, system.built(_compile))
        self._time, self.start, self.piece, self.parameters = self._linearised.inputs
        self._tolerance, count = tolerance, system.count
        self.floor, self.end, self.record = np.zeros(count), np.zeros(count), np.zeros(TERMS * count)
        self._values = self._rates.inputs[1].reshape(-1, count)
        self._slopes = self._rates.outputs[0].reshape(-1, count)
        self._last = (math.nan, math.nan)

    def attempt(self, time: float, step: float) -> float:
        with np.errstate(all="ignore"):
            try:
                return self._solve(time, step)
            except np.linalg.LinAlgError:
                return math.nan

    def _solve(self, time: float, step: float) -> float:
        count, start = len(self.start), self.start
        self._time[0] = time
        self._linearised.run()
        jacobian, sizes = self._linearised.outputs
        self._rates.inputs[0][:] = time + step * (_POINTS + 1) / 2
        self._rates.inputs[2][:], self._rates.inputs[3][:] = self.piece, self.parameters
        changes = self._predict(time, step)
        least = self.floor + ROUNDING * abs(step) * sizes
        # Scaling keeps rounding in the large compartments out of the tiny ones.
        scale = least + self._tolerance * (np.abs(start) + abs(step) * sizes * 1e-3)
        scaled = np.nan_to_num(step * jacobian.reshape(count, count) * scale / scale[:, None], posinf=0, neginf=0)
        inverses = np.linalg.inv(_EIGENVALUES[:, None, None] * np.eye(count) - scaled)
        previous = math.inf
        for iteration in range(_MOST_ITERATIONS):
            self._evaluate(changes)
            residual = (step * self._slopes[:_STAGES] - _SLOPES @ changes) / scale
            correction = (_VECTORS @ (inverses @ (_INVERSE_VECTORS @ residual)[:, :, None])[:, :, 0]).real * scale
            changes = changes + correction
            allowed = least + self._tolerance * np.maximum(np.abs(start), np.abs(start + changes[-1]))
            size = float(np.abs(correction / allowed).max())
            if size < 0.03:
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
        return float(np.abs((defects @ inverses[_REAL].real.T) * scale / allowed).max())

    def _evaluate(self, changes: Array) -> None:
        self._values[:_STAGES] = self.start + changes
        self._values[_STAGES:] = self.start + _PROBE_VALUES @ changes
        self._rates.run()

    def _predict(self, time: float, step: float) -> Array:
        """The stages as the last step's polynomial foresees them."""
        last_time, last_step = self._last
        self._last = (math.nan, math.nan)
        if not (last_time + last_step == time and abs(step) <= 3 * abs(last_step)):
            return np.zeros((_STAGES, len(self.start)))
        points = 1 + (_RULE.nodes + 1) * step / last_step
        return powers(points, TERMS) @ self.record.reshape(TERMS, -1) - self.end
