"""DOP853, Dormand and Prince's explicit Runge-Kutta method of order 8, as one function a step for CasADi to interpret.

    k_i = f(t + c_i h, y + h Σ_j a_ij k_j),    y_new = y + h Σ_i b_i k_i,
    err = E5 / √(E5 + 0.01 E3),                Ep = Σ over the unknowns of (difference from the order p result / sc)²,
    sc = floor + ROUNDING |h| size(f) + tolerance max(|y|, |y_new|).

Twelve stages make the step, and four more its interpolant of degree 7. See Hairer, Nørsett and Wanner (1993, Solving
Ordinary Differential Equations I, section II.10). Ep is a sum where they take a mean, which is stricter, and the term
in size(f) keeps the tolerance above the rounding error of the rates.

This form serves short work, for which LLVM is not worth loading, and machines without native code. See `native_loop`.
"""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from episteer._numerics.arrays import Array
from episteer._numerics.compilation.kernel import Bound
from episteer._numerics.compilation.operators import magnitude, over, plus, times
from episteer._numerics.integration.dop853_table import ERRORS, INTERPOLANT, STAGES, THIRD_ORDER_WEIGHT, TIMES
from episteer._numerics.integration.stepper import ROUNDING
from episteer._numerics.integration.system import System
from episteer._numerics.piecewise import TERMS


def interpolant() -> Array:
    """The weights of the sixteen slopes in each coefficient of the step's polynomial."""
    first, last, whole = np.eye(16)[0], np.eye(16)[12], STAGES[12]
    nested = [whole, first - whole, 2 * whole - first - last, *INTERPOLANT]
    weights, basis = np.zeros((TERMS, 16)), np.ones(1)
    for index, row in enumerate(nested):
        basis = np.convolve(basis, [0.5, -0.5] if index % 2 else [0.5, 0.5])
        weights[: len(basis)] += np.outer(basis, row)
    return weights


# The columns that these weigh are the step's start and then its changes so far. Each call into CasADi costs more than
# a small model's whole step, so what no model affects is made once.
_STAGES = [ca.SX(ca.sparsify(ca.DM([1.0, *row]))) for row in STAGES]
_TIMES, _ERRORS = ca.DM(TIMES), ca.sparsify(ca.DM(np.vstack([np.zeros(2), ERRORS.T])))
_POLYNOMIAL = np.column_stack([np.eye(TERMS)[0], interpolant()])


def _compile(system: System) -> Any:
    settings, start, floor = ca.SX.sym("settings", 3), ca.SX.sym("y", system.count), ca.SX.sym("floor", system.count)
    time, step, tolerance = ca.vertsplit(settings)
    fixed = [system.piece, system.parameters]
    known, clocks, values = ca.SX.zeros(system.count, 1 + len(STAGES)), plus(time, times(_TIMES, step)), []
    known[:, 0] = start
    for stage, weights in enumerate(_STAGES):
        values.append(ca.mtimes(known, weights))
        known[:, 1 + stage] = times(step, system.rates.call([clocks[stage], values[-1], *fixed])[0])
    end, noise = values[12], times(times(ROUNDING, magnitude(step)), system.sizes(time, start, *fixed))
    allowed = plus(plus(floor, noise), times(tolerance, ca.fmax(magnitude(start), magnitude(end))))
    fifth, third = (ca.sumsqr(over(part, allowed)) for part in ca.horzsplit(ca.mtimes(known, _ERRORS)))
    # A slope that only the interpolant uses must reject the step too if it is not finite.
    not_finite = ca.sum1(ca.sum2(known[:, 13:]) / allowed) * 1e-300
    error = fifth / ca.sqrt(fifth + THIRD_ORDER_WEIGHT * third + 1e-300) + ca.fabs(not_finite)
    return ca.Function("step", [settings, start, floor, *fixed], [error, end, known], system.sharing)


class Explicit:
    polynomial = _POLYNOMIAL

    def __init__(self, system: System, tolerance: float) -> None:
        self._bound = Bound(system.built(_compile))
        settings, self.start, self.floor, self.piece, self.parameters = self._bound.inputs
        error, self.end, self.record = self._bound.outputs
        # Single numbers pass through a memoryview several times faster than through an array.
        self._settings, self._error = (array.data.cast("B").cast("d") for array in (settings, error))
        self._settings[2] = tolerance

    def attempt(self, time: float, step: float) -> float:
        self._settings[0] = time
        self._settings[1] = step
        self._bound.run()
        return self._error[0]
