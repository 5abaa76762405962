"""Dormand and Prince's explicit method of order 8, compiled as one function a step."""

from __future__ import annotations

import casadi as ca
import numpy as np

from episteer._numerics.arrays import Array
from episteer._numerics.dop853_table import ERRORS, INTERPOLANT, STAGES, TIMES
from episteer._numerics.hot import Hot, HotBound
from episteer._numerics.piecewise import TERMS
from episteer._numerics.stepper import ROUNDING
from episteer._numerics.system import System


def _interpolant() -> Array:
    """The weights of the sixteen slopes in each coefficient of the step's polynomial."""
    first, last, whole = np.eye(16)[0], np.eye(16)[12], STAGES[12]
    nested = [whole, first - whole, 2 * whole - first - last, *INTERPOLANT]
    weights, basis = np.zeros((TERMS, 16)), np.ones(1)
    for index, row in enumerate(nested):
        basis = np.convolve(basis, [0.5, -0.5] if index % 2 else [0.5, 0.5])
        weights[: len(basis)] += np.outer(basis, row)
    return weights


def _compile(system: System) -> Hot:
    settings, start, floor = ca.SX.sym("settings", 3), ca.SX.sym("y", system.count), ca.SX.sym("floor", system.count)
    time, step, tolerance = ca.vertsplit(settings)
    fixed = [system.piece, system.parameters]
    changes = ca.SX(system.count, 0)
    for stage, (row, share) in enumerate(zip(STAGES, TIMES, strict=True)):
        value = start + changes @ ca.DM(row[:stage]) if stage else start
        if stage == 12:
            end = value
        changes = ca.horzcat(changes, step * system.rates(time + share * step, value, *fixed))
    noise = ROUNDING * ca.fabs(step) * system.sizes(time, start, *fixed)
    allowed = floor + noise + tolerance * ca.fmax(ca.fabs(start), ca.fabs(end))
    fifth, third = (ca.sumsqr(changes @ ca.DM(row) / allowed) for row in ERRORS)
    coefficients = changes @ ca.DM(_interpolant().T)
    coefficients[:, 0] += start
    # A slope that only the interpolant uses must reject the step too if it is not finite.
    spoiled = ca.sum1(coefficients[:, -1] / allowed) * 1e-300
    error = fifth / ca.sqrt(fifth + 0.01 * third + 1e-300) + ca.fabs(spoiled)
    return Hot(ca.Function("step", [settings, start, floor, *fixed], [error, end, ca.densify(coefficients)]))


class Explicit:
    def __init__(self, system: System, tolerance: float) -> None:
        self._bound = HotBound(system.built(_compile))
        settings, self.start, self.floor, self.piece, self.parameters = self._bound.inputs
        error, self.end, self.coefficients = self._bound.outputs
        # Single numbers pass through a memoryview several times faster than through an array.
        self._settings, self._error = (array.data.cast("B").cast("d") for array in (settings, error))
        self._settings[2] = tolerance

    def attempt(self, time: float, step: float) -> float:
        self._settings[0] = time
        self._settings[1] = step
        self._bound.run()
        return self._error[0]
