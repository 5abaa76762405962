"""Projected limited-memory BFGS within bounds.

Variables that rest on a bound and are pushed against it are fixed; the others take the quasi-Newton direction, in the
compact form of Byrd, Nocedal and Schnabel (1994), and the step is projected and backtracked until Armijo's condition
holds (Bertsekas 1982, Projected Newton methods for optimization problems with simple constraints). SciPy's L-BFGS-B
does not serve here: it cannot back away from a run that blows up, nor go on when the grid is refined under it.
"""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np

from episteer._numerics.arrays import Array, Indices

# Pairs of steps and changes of gradient. Epidemic objectives have a dozen or so steep directions.
_MEMORY = 16
# Armijo's share of the predicted decrease, and how often a step is shortened before its direction is given up.
_ARMIJO, _MOST_BACKTRACKS = 1e-4, 14
# A step with no curvature to go by moves the variables by this much at first, and no step by more than the second.
_FIRST_STEP, _LONGEST_STEP = 0.1, 1.0
# The search ends when this many steps together have gained less than the accuracy asked for.
_PATIENCE = 4
# Each family of variables has a scale of its own, within this factor of the common one.
_SCALE_REACH = 1e3


class Merit(Protocol):
    """Variables lie within `low` and `high`, and are of order one. Those of one of `families` share a scale."""

    low: Array
    high: Array
    families: Indices

    def value(self, point: Array, wanted: float) -> float:
        """Infinite where there is none. It need be accurate only if it is under `wanted`."""

    def gradient(self) -> Array:
        """At the point whose value was last asked for."""

    def scale(self) -> float:
        """What gains are measured against, at that point."""


@np.errstate(all="ignore")
def descend(merit: Merit, point: Array, accuracy: float, most: int) -> tuple[Array, float, bool]:
    """The point reached, its value, and whether the descent came to rest."""
    value = merit.value(point, math.inf)
    if not math.isfinite(value):
        return point, math.inf, False
    gradient, values, reach = merit.gradient(), [value], _FIRST_STEP
    steps, changes = np.empty((0, len(point))), np.empty((0, len(point)))
    for _ in range(most):
        free = ~(((point <= merit.low) & (gradient >= 0)) | ((point >= merit.high) & (gradient <= 0)))
        slope = gradient * free
        steepness = math.sqrt(slope @ slope)
        if not 0 < steepness < math.inf:
            return point, value, steepness == 0
        direction = _quasi_newton(steps * free, changes * free, slope, merit.families)
        is_steepest = direction is None
        if direction is None:
            direction = -reach / steepness * slope
        found = _line_search(merit, point, value, gradient, direction)
        if found is None:
            if is_steepest:
                return point, value, True
            steps, changes = steps[:0], changes[:0]
            continue
        reached, value, length = found
        if is_steepest:
            reach = min(reach * (3 if length == 1 else length), _LONGEST_STEP)
        new_gradient = merit.gradient()
        step, change = reached - point, new_gradient - gradient
        # Where the merit is concave the old curvature is of no use, and steepest descent speeds up by itself.
        kept = slice(1 - _MEMORY, None)
        steps, changes = (
            (np.vstack([steps[kept], step]), np.vstack([changes[kept], change]))
            if step @ change > 0
            else (steps[:0], changes[:0])
        )
        point, gradient = reached, new_gradient
        values.append(value)
        if len(values) > _PATIENCE and values[-1 - _PATIENCE] - value < accuracy * merit.scale():
            return point, value, True
    return point, value, False


def _quasi_newton(steps: Array, changes: Array, slope: Array, families: Indices) -> Array | None:
    products = steps * changes
    useful = products.sum(axis=1) > 1e-8 * np.abs(products).sum(axis=1)
    if not useful.any():
        return None
    if not useful.all():
        steps, changes, products = steps[useful], changes[useful], products[useful]
    with np.errstate(all="ignore"):
        curved, squares = np.bincount(families, products[-1]), np.bincount(families, changes[-1] ** 2)
        common = curved.sum() / squares.sum()
        scales = np.where(curved > 0, np.clip(curved / squares, common / _SCALE_REACH, common * _SCALE_REACH), common)
        scales = scales[families]
        inner = steps @ changes.T
        try:
            inverse = np.linalg.inv(np.triu(inner))
        except np.linalg.LinAlgError:
            return None
        weights = inverse @ (steps @ slope)
        scaled = scales * (slope - weights @ changes)
        direction: Array = -(scaled + (inverse.T @ (inner.diagonal() * weights - changes @ scaled)) @ steps)
        length = math.sqrt(direction @ direction)
        return direction * min(1.0, _LONGEST_STEP / length) if direction @ slope < 0 < length < math.inf else None


def _line_search(
    merit: Merit, point: Array, value: float, gradient: Array, direction: Array
) -> tuple[Array, float, float] | None:
    length = 1.0
    for _ in range(_MOST_BACKTRACKS):
        reached = np.minimum(np.maximum(point + length * direction, merit.low), merit.high)
        predicted = float(gradient @ (reached - point))
        wanted = value + _ARMIJO * predicted
        new = merit.value(reached, wanted) if predicted < 0 else math.inf
        if new <= wanted and new < value:
            return reached, new, length
        # The minimum of the parabola through what is known, kept from the ends.
        length *= min(0.5, max(0.1, -predicted / (2 * (new - value - predicted)))) if new < math.inf else 0.25
    return None
