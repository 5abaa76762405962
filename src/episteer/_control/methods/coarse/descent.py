"""Projected limited-memory BFGS within bounds.

A step along one of the `directions` is projected and backtracked until Armijo's condition holds (Bertsekas 1982,
Projected Newton methods for optimization problems with simple constraints). SciPy's L-BFGS-B does not serve here: it
cannot back away from a run that blows up, nor go on when the grid is refined under it.
"""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np

from episteer._control.methods.coarse.directions import LONGEST_STEP, MEMORY, ROUTINES
from episteer._numerics.arrays import Array, Indices

# Armijo's share of the predicted decrease, and how often a step is shortened before its direction is given up.
_ARMIJO, _MOST_BACKTRACKS = 1e-4, 14
# A gain under this share of the value is lost in its rounding.
_ROUNDING = 1e-15
# A step with no curvature to go by moves the variables by this much at first.
_FIRST_STEP = 0.1
# The search ends when this many steps together have gained less than the accuracy asked for.
_PATIENCE = 4


class Merit(Protocol):
    def value(self, point: Array, wanted: float) -> float:
        """Infinite where there is none. It need be accurate only if it is under `wanted`."""

    def gradient(self) -> Array:
        """At the point whose value was last asked for."""

    def scale(self) -> float:
        """What gains are measured against, at that point."""


class Descents:
    """Variables lie within `low` and `high`, and are of order one. Those of one of `families` share a scale."""

    def __init__(self, low: Array, high: Array, families: Indices) -> None:
        size, family_count = len(low), int(families.max(initial=0)) + 1
        self._point, self._gradient, self._trial, direction = np.zeros((4, size))
        steps, self._changes = np.zeros((2, MEMORY, size))
        self._routines = ROUTINES.on(
            size=size,
            family_count=family_count,
            low=low,
            high=high,
            families=families,
            point=self._point,
            gradient=self._gradient,
            trial=self._trial,
            steps=steps,
            changes=self._changes,
            free=np.zeros(size, dtype=np.int64),
            freed=np.zeros(1, dtype=np.int64),
            direction=direction,
            curvatures=np.zeros(MEMORY),
            weights=np.zeros(MEMORY),
            scales=np.zeros(family_count),
            squares=np.zeros(family_count),
        )

    @np.errstate(all="ignore")
    def descend(self, merit: Merit, point: Array, accuracy: float, most: int) -> tuple[Array, float, bool]:
        """The point reached, its value, and whether the descent came to rest."""
        value, routines = merit.value(point, math.inf), self._routines
        if not math.isfinite(value):
            return point, math.inf, False
        self._point[:], self._gradient[:] = point, merit.gradient()
        values, reach, first, stop = [value], _FIRST_STEP, 0, 0
        for _ in range(most):
            steepness = routines.steepness()
            if not 0 < steepness < math.inf:
                return self._point.copy(), value, steepness == 0
            if is_steepest := not routines.aim_by_curvature(first, stop):
                routines.aim_downhill(reach / steepness)
            found = self._line_search(merit, value)
            if found is None:
                if is_steepest:
                    return self._point.copy(), value, True
                first = stop
                continue
            value, length = found
            if is_steepest:
                reach = min(reach * (3 if length == 1 else length), LONGEST_STEP)
            self._changes[stop % MEMORY] = merit.gradient()
            curvature, stop = routines.accept(stop), stop + 1
            # Where the merit is concave the old curvature is of no use, and steepest descent speeds up by itself.
            first = max(first, stop - MEMORY) if curvature > 0 else stop
            values.append(value)
            if len(values) > _PATIENCE and values[-1 - _PATIENCE] - value < accuracy * merit.scale():
                return self._point.copy(), value, True
        return self._point.copy(), value, False

    def _line_search(self, merit: Merit, value: float) -> tuple[float, float] | None:
        length = 1.0
        for _ in range(_MOST_BACKTRACKS):
            predicted = self._routines.try_length(length)
            if 0 < -predicted < _ROUNDING * abs(value):
                break
            wanted = value + _ARMIJO * predicted
            new = merit.value(self._trial, wanted) if predicted < 0 else math.inf
            if new <= wanted and new < value:
                return new, length
            # The minimum of the parabola through what is known, kept from the ends.
            length *= min(0.5, max(0.1, -predicted / (2 * (new - value - predicted)))) if new < math.inf else 0.25
        return None
