"""Profile-likelihood intervals, for an estimate or for any function of the estimates."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from episteer._numerics.arrays import Array
from episteer._studies.fitting.likelihood import Likelihood, Peak

# A function of the coordinates, with its slopes.
Function = Callable[[Array], tuple[float, Array]]
_MOST_STEPS = 30


class HigherPeak(Exception):
    """A profile has found a better fit than the one that it started from."""

    def __init__(self, place: Array) -> None:
        self.place = place


@dataclass(frozen=True)
class End:
    """Where a profile crosses the threshold or, if it is `open`, the farthest that it could be followed."""

    value: float
    open: bool


def threshold(likelihood: Likelihood) -> float:
    """The drop in twice the log-likelihood that ends a 95% interval.

    Where the noise's spread is estimated too, chi-squared is too small for short series. This is the value that is
    exact for a linear model with normal noise.
    """
    freedom = likelihood.size - len(likelihood.coordinates.start)
    if all(each.noise == "poisson" for each in likelihood.series):
        return float(special.ndtri(0.975) ** 2)
    return likelihood.size * math.log1p(special.stdtrit(freedom, 0.975) ** 2 / freedom)


def covariance(likelihood: Likelihood, peak: Peak) -> Array:
    """The inverse of the information. A direction that the data leave free is as wide as the ranges let it be."""
    widths = np.minimum(likelihood.coordinates.high - likelihood.coordinates.low, 10.0)
    _, strengths, directions = np.linalg.svd(np.vstack([peak.jacobian, np.diag(1 / widths)]), full_matrices=False)
    inverse: Array = directions.T / np.maximum(strengths, 0.1) ** 2 @ directions
    return (inverse + inverse.T) / 2


def profile_end(likelihood: Likelihood, peak: Peak, function: Function, side: int) -> End:
    """A stiff tether pulls the function to one side while the fit adjusts; wherever it rests is on the profile."""
    centre, slopes = function(peak.place)
    spread = covariance(likelihood, peak)
    error, goal = math.sqrt(slopes @ spread @ slopes), math.sqrt(threshold(likelihood))
    if not error > 0:
        return End(centre, False)
    inner, outer, place = (0.0, 0.0), None, peak.place
    distance = min(goal * error, 1.0)
    for _ in range(_MOST_STEPS):
        target, weight = centre + side * distance, 100 / min(error, distance)

        def tether(at: Array, target: float = target, weight: float = weight) -> tuple[float, Array]:
            value, rise = function(at)
            return weight * (value - target), weight * rise

        guess = place + spread @ slopes / error**2 * (target - function(place)[0])
        found = likelihood.climb(guess if np.isfinite(guess).all() else place, tether, 1e-7)
        if found is None or (found.height < peak.height - goal**2 and outer is None):
            again = likelihood.climb(place, tether, 1e-7)
            found = max(filter(None, (found, again)), key=lambda each: each.height, default=None)
        if found is None:
            outer, distance = (distance, math.inf), (inner[0] + distance) / 2
            continue
        if found.height > peak.height + 1e-3:
            raise HigherPeak(found.place)
        reached, drop = side * (function(found.place)[0] - centre), math.sqrt(2 * max(peak.height - found.height, 0))
        if abs(drop - goal) < 2e-3:
            return End(centre + side * reached * goal / drop, False)
        if drop > goal:
            outer = (reached, drop)
        elif reached < distance - 0.05 * (distance - inner[0]) and outer is None:
            return End(centre + side * reached, True)
        else:
            inner, place = (reached, drop), found.place
        if outer is None:
            distance = reached * min(goal / max(drop, 1e-9), 4.0) + 1e-3 * distance
        else:
            share = (goal - inner[1]) / (outer[1] - inner[1])
            distance = inner[0] + (outer[0] - inner[0]) * min(max(share, 0.02), 0.98)
    return End(centre + side * (outer[0] if outer else inner[0]), outer is None)
