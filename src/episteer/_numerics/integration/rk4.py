"""The classical Runge-Kutta method of order 4 with a fixed step h, as papers use it.

    k1 = f(t, y),  k2 = f(t + h/2, y + h k1/2),  k3 = f(t + h/2, y + h k2/2),  k4 = f(t + h, y + h k3),
    y(t + h) = y + h (k1 + 2 k2 + 2 k3 + k4) / 6.

Within a step the solution is Hermite's cubic through the values and slopes at its ends. See Hairer, Nørsett and Wanner
(1993, Solving Ordinary Differential Equations I, sections II.1 and II.6).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from episteer._model.context import checkpoint
from episteer._numerics.arrays import Array, Symbolic
from episteer._numerics.compilation.kernel import Bound
from episteer._numerics.compilation.operators import over, plus, times
from episteer._numerics.integration.adaptive import Stalled
from episteer._numerics.integration.system import System
from episteer._numerics.piecewise import Piecewise

# A step takes microseconds, so this is often enough.
_STEPS_PER_CHECKPOINT = 256


def rk4_step(slope: Callable[[int, Symbolic], Symbolic], start: Symbolic, step: Symbolic) -> tuple[Symbolic, Symbolic]:
    """The value after one step, and the slope before it. `slope` is told its place: 0, 1 or 2 half steps in."""
    half, first = times(0.5, step), slope(0, start)
    second = slope(1, plus(start, times(half, first)))
    third = slope(1, plus(start, times(half, second)))
    total = plus(plus(first, times(2.0, plus(second, third))), slope(2, plus(start, times(step, third))))
    return plus(start, times(over(step, 6.0), total)), first


def _compile(system: System) -> Any:
    start, centre, half = ca.SX.sym("y", system.count), system.piece[0], system.piece[1]

    def slope(halves: int, value: Symbolic) -> Symbolic:
        return system.rates(centre + (halves - 1) * half, value, system.piece, system.parameters)

    end, first = rk4_step(slope, start, 2 * half)
    last = slope(2, end)
    # Hermite's cubic through both ends.
    square, cube = half * (last - first) / 4, (half * (first + last) - (end - start)) / 4
    cubic = ca.vertcat((start + end) / 2 - square, (end - start) / 2 - cube, square, cube)
    return ca.Function("rk4", [start, system.piece, system.parameters], [end, ca.densify(cubic)])


def integrate_rk4(system: System, start: Array, inputs: Piecewise, parameters: Array) -> tuple[Piecewise, Array]:
    """One step for each piece of the inputs."""
    bound = Bound(system.built(_compile))
    (values, piece, shared), (end, cubic) = bound.inputs, bound.outputs
    values[:], shared[:] = start, parameters
    cubics = np.empty((len(inputs.centres), 4, system.count))
    for index, (centre, half) in enumerate(zip(inputs.centres, inputs.halves, strict=True)):
        if not index % _STEPS_PER_CHECKPOINT:
            checkpoint()
        piece[0], piece[1], piece[2:] = centre, half, inputs.coefficients[index].ravel()
        bound.run()
        if not np.abs(cubic).max() < 1e300:
            raise Stalled(float(inputs.breaks[index]), values.copy(), too_many_steps=False, past=None)
        cubics[index], values[:] = cubic.reshape(4, -1), end
    return Piecewise.of(inputs.breaks, cubics), values.copy()
