"""The arithmetic of a descent's iteration, as routines for native code.

Variables that rest on a bound and are pushed against it are fixed. The others take the quasi-Newton direction, by the
two-loop recursion (Nocedal and Wright 2006, Numerical Optimization, section 7.2) on their part of each stored pair.
"""

from __future__ import annotations

from math import inf, sqrt

from episteer._numerics.native.routines import Floats, Ints, Routines

# Pairs of steps and changes of gradient. Epidemic objectives have a dozen or so steep directions.
MEMORY = 16
# No step moves the variables by more than this.
LONGEST_STEP = 1.0
# Each family of variables has a scale of its own, within this factor of the common one.
_SCALE_REACH = 1e3
# A pair whose curvature is under this share of its terms holds only rounding.
_LEAST_CURVATURE = 1e-8


class Descent:
    size: int
    family_count: int
    low: Floats
    high: Floats
    families: Ints
    point: Floats
    gradient: Floats
    trial: Floats
    # `[pair, variable]`, in a ring.
    steps: Floats
    changes: Floats
    # Which variables are free, how many they are, and the direction in them alone.
    free: Ints
    freed: Ints
    direction: Floats
    # By pair: step times change, or 0 if it is of no use; and its weight in the first loop.
    curvatures: Floats
    weights: Floats
    # By family.
    scales: Floats
    squares: Floats


def steepness(c: Descent) -> float:
    """The gradient's length in the free variables, which are listed here. The others are put in `trial`."""
    count, total = 0, 0.0
    for i in range(c.size):
        slope = c.gradient[i]
        if (c.point[i] <= c.low[i] and slope >= 0) or (c.point[i] >= c.high[i] and slope <= 0):
            # Even a fixed variable's slope must be finite.
            total += 0.0 * slope
            c.trial[i] = c.point[i]
        else:
            c.free[count] = i
            count, total = count + 1, total + slope * slope
    c.freed[0] = count
    return sqrt(total)


def aim_downhill(c: Descent, factor: float) -> None:
    for j in range(c.freed[0]):
        c.direction[j] = -factor * c.gradient[c.free[j]]


def aim_by_curvature(c: Descent, first: int, stop: int) -> int:
    """By the pairs numbered from `first` up to `stop`. Gives 0 if they lead nowhere."""
    count, is_scaled = c.freed[0], False
    aim_downhill(c, 1.0)
    for age in range(stop - first):
        pair = (stop - 1 - age) & (MEMORY - 1)
        row, curvature, terms, along = pair * c.size, 0.0, 0.0, 0.0
        for j in range(count):
            step = c.steps[row + c.free[j]]
            product = step * c.changes[row + c.free[j]]
            curvature, terms, along = curvature + product, terms + abs(product), along + step * c.direction[j]
        c.curvatures[pair] = 0.0
        if curvature > _LEAST_CURVATURE * terms:
            weight = along / curvature
            c.curvatures[pair], c.weights[pair] = curvature, weight
            for j in range(count):
                c.direction[j] -= weight * c.changes[row + c.free[j]]
            if not is_scaled:
                is_scaled = True
                _scale_families(c, row)
    if not is_scaled:
        return 0
    for j in range(count):
        c.direction[j] *= c.scales[c.families[c.free[j]]]
    for number in range(first, stop):
        pair = number & (MEMORY - 1)
        if c.curvatures[pair] > 0:
            row, along = pair * c.size, 0.0
            for j in range(count):
                along += c.changes[row + c.free[j]] * c.direction[j]
            weight = c.weights[pair] - along / c.curvatures[pair]
            for j in range(count):
                c.direction[j] += weight * c.steps[row + c.free[j]]
    square, along = 0.0, 0.0
    for j in range(count):
        square, along = square + c.direction[j] * c.direction[j], along + c.direction[j] * c.gradient[c.free[j]]
    if not (along < 0 and square > 0 and square < inf):
        return 0
    factor = min(1.0, LONGEST_STEP / sqrt(square))
    for j in range(count):
        c.direction[j] *= factor
    return 1


def _scale_families(c: Descent, row: int) -> None:
    """Each by the inverse of its curvature in one pair."""
    curved, squared = 0.0, 0.0
    for family in range(c.family_count):
        c.scales[family], c.squares[family] = 0.0, 0.0
    for j in range(c.freed[0]):
        change, family = c.changes[row + c.free[j]], c.families[c.free[j]]
        product = c.steps[row + c.free[j]] * change
        c.scales[family] += product
        c.squares[family] += change * change
        curved, squared = curved + product, squared + change * change
    common = curved / squared if squared > 0 else inf
    for family in range(c.family_count):
        own = c.scales[family] / c.squares[family] if c.scales[family] > 0 and c.squares[family] > 0 else common
        c.scales[family] = min(max(own, common / _SCALE_REACH), common * _SCALE_REACH)


def try_length(c: Descent, length: float) -> float:
    """Put the projected step's end in `trial`. Gives the change in the merit that the gradient predicts."""
    predicted = 0.0
    for j in range(c.freed[0]):
        i = c.free[j]
        c.trial[i] = min(max(c.point[i] + length * c.direction[j], c.low[i]), c.high[i])
        predicted += c.gradient[i] * (c.trial[i] - c.point[i])
    return predicted


def accept(c: Descent, number: int) -> float:
    """Move to `trial`, whose gradient is in the changes of this pair. Gives the pair's curvature."""
    row, curvature = (number & (MEMORY - 1)) * c.size, 0.0
    for i in range(c.size):
        step, slope = c.trial[i] - c.point[i], c.changes[row + i]
        change = slope - c.gradient[i]
        c.steps[row + i], c.changes[row + i], c.point[i], c.gradient[i] = step, change, c.trial[i], slope
        curvature += step * change
    return curvature


ROUTINES = Routines(Descent, steepness, aim_downhill, aim_by_curvature, try_length, accept)
