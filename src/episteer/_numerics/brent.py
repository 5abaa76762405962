"""The zero of a function between two points where its signs differ, by Brent's method.

Each step is by the secant or by inverse quadratic interpolation where that shrinks the bracket fast enough, and else by
bisection (Brent 1973, Algorithms for Minimization without Derivatives, chapter 4). SciPy has the same, but importing
its optimisers takes as long as a whole analysis.
"""

from __future__ import annotations

import math
from collections.abc import Callable

# Bisection alone needs about 50 steps for all the digits of a root that is not far smaller than its bracket.
_MOST_STEPS = 100
# Ends the search for a root at 0, which has no relative accuracy.
_LEAST_STEP = 1e-300


def zero_between(
    function: Callable[[float], float], first: tuple[float, float], second: tuple[float, float], tolerance: float
) -> tuple[float, float] | None:
    """Each point comes with its value. `tolerance` is relative. None if the function has gaps, or nothing converges."""
    (last, at_last), (best, at_best) = first, second
    other, at_other = first
    step = earlier = best - last
    for _ in range(_MOST_STEPS):
        if (at_best > 0) == (at_other > 0) and at_other != 0:
            other, at_other = last, at_last
            step = earlier = best - last
        if abs(at_other) < abs(at_best):
            last, best, other = best, other, best
            at_last, at_best, at_other = at_best, at_other, at_best
        least, half = (_LEAST_STEP + tolerance * abs(best)) / 2, (other - best) / 2
        if at_best == 0 or abs(half) < least:
            return best, at_best
        trial = math.inf
        if abs(earlier) > least and abs(at_best) < abs(at_last):
            trial = _interpolated_step((last - best, at_last), (other - best, at_other), at_best)
        is_fast = trial * half > 0 and 2 * abs(trial) < min(abs(earlier), 3 * abs(half) - least)
        earlier, step = (step, trial) if is_fast else (half, half)
        last, at_last = best, at_best
        best += step if abs(step) > least else math.copysign(least, half)
        if math.isnan(at_best := function(best)):
            return None
    return None


def _interpolated_step(last: tuple[float, float], other: tuple[float, float], value: float) -> float:
    """The two points are given by their distance from the best one, which has this value."""
    (a, at_a), (b, at_b) = last, other
    secant = a * value / (value - at_a)
    if at_a == at_b:
        return secant
    return (secant * at_b - b * value / (value - at_b) * at_a) / (at_b - at_a)
