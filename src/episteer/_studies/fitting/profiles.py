"""Profile-likelihood intervals, for an estimate or for any function g of the estimates θ.

With the log-likelihood ℓ and its maximum ℓ*, the interval is the set of values c at which

    2 (ℓ* - max {ℓ(θ) : g(θ) = c}) ≤ threshold

(Venzon and Moolgavkar 1988; Raue and others 2009). The constraint is imposed by a quadratic penalty, the extra residual
w (g(θ) - target). The penalised maximum is exactly on the profile at the value of g that it attains, whatever w is. The
root of the left side is nearly linear in c, so an end is found by extrapolating from Wald's interval until it is
bracketed, and then by safeguarded regula falsi.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from episteer._numerics.arrays import Array
from episteer._studies.fitting.likelihood import Likelihood, Maximum

# A function of the coordinates, with its slopes.
Function = Callable[[Array], tuple[float, Array]]
# Enough to extrapolate over many orders of size and still close a bracket.
_MOST_STEPS = 30
# The upper end of a two-sided 95% interval.
_QUANTILE = 0.975
# These keep the covariance finite where the data say nothing: no standard error exceeds 10 in the coordinates.
_WIDEST_RANGE = 10.0
_LEAST_SINGULAR_VALUE = 0.1
# Wald's interval can be huge on a flat profile. This is a factor of e in a logarithm.
_LONGEST_FIRST_STEP = 1.0
# In units of the inverse standard error: the penalty's curvature is at least 10⁴ times the profile's at the maximum.
_PENALTY_WEIGHT = 100
# Looser than for the estimates themselves, since an end is wanted to a few digits only.
_FIT_ACCURACY = 1e-7
# A smaller gain in log-likelihood is the optimiser's error, not a better maximum.
_IMPROVEMENT = 1e-3
# About 0.1% of the threshold's root. A last proportional correction removes most of the rest.
_ROOT_TOLERANCE = 2e-3
# A fit that misses its target by this share of the step, despite the penalty, has met a bound.
_SHORTFALL = 0.05
# An extrapolation multiplies the distance by at most the first, and adds the second's share so as never to stall.
_MOST_GROWTH = 4.0
_LEAST_ADVANCE = 1e-3
# Regula falsi is kept off the ends of its bracket, where it would stagnate.
_LEAST_SHARE = 0.02
_MOST_SHARE = 0.98


class HigherMaximum(Exception):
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
        return float(special.ndtri(_QUANTILE) ** 2)
    return likelihood.size * math.log1p(special.stdtrit(freedom, _QUANTILE) ** 2 / freedom)


def covariance(likelihood: Likelihood, maximum: Maximum) -> Array:
    """The inverse of the information. A direction that the data leave free is as wide as the ranges let it be."""
    widths = np.minimum(likelihood.coordinates.high - likelihood.coordinates.low, _WIDEST_RANGE)
    _, singular_values, directions = np.linalg.svd(
        np.vstack([maximum.jacobian, np.diag(1 / widths)]), full_matrices=False
    )
    inverse: Array = directions.T / np.maximum(singular_values, _LEAST_SINGULAR_VALUE) ** 2 @ directions
    return (inverse + inverse.T) / 2


def profile_end(likelihood: Likelihood, maximum: Maximum, function: Function, side: int) -> End:
    """The lower (`side` -1) or upper (+1) end. `inner` and `outer` bracket it, each as a distance and a root."""
    centre, slopes = function(maximum.place)
    spread = covariance(likelihood, maximum)
    error, critical_root = math.sqrt(slopes @ spread @ slopes), math.sqrt(threshold(likelihood))
    if not error > 0:
        return End(centre, False)
    inner, outer, place = (0.0, 0.0), None, maximum.place
    distance = min(critical_root * error, _LONGEST_FIRST_STEP)
    for _ in range(_MOST_STEPS):
        target, weight = centre + side * distance, _PENALTY_WEIGHT / min(error, distance)

        def penalty(at: Array, target: float = target, weight: float = weight) -> tuple[float, Array]:
            value, gradient = function(at)
            return weight * (value - target), weight * gradient

        guess = place + spread @ slopes / error**2 * (target - function(place)[0])
        found = likelihood.maximise(guess if np.isfinite(guess).all() else place, penalty, _FIT_ACCURACY)
        if found is None or (found.log_likelihood < maximum.log_likelihood - critical_root**2 and outer is None):
            again = likelihood.maximise(place, penalty, _FIT_ACCURACY)
            found = max(filter(None, (found, again)), key=lambda each: each.log_likelihood, default=None)
        if found is None:
            outer, distance = (distance, math.inf), (inner[0] + distance) / 2
            continue
        if found.log_likelihood > maximum.log_likelihood + _IMPROVEMENT:
            raise HigherMaximum(found.place)
        reached, root = (
            side * (function(found.place)[0] - centre),
            math.sqrt(2 * max(maximum.log_likelihood - found.log_likelihood, 0)),
        )
        if abs(root - critical_root) < _ROOT_TOLERANCE:
            return End(centre + side * reached * critical_root / root, False)
        if root > critical_root:
            outer = (reached, root)
        elif reached < distance - _SHORTFALL * (distance - inner[0]) and outer is None:
            return End(centre + side * reached, True)
        else:
            inner, place = (reached, root), found.place
        if outer is None:
            distance = reached * min(critical_root / max(root, 1e-9), _MOST_GROWTH) + _LEAST_ADVANCE * distance
        else:
            share = (critical_root - inner[1]) / (outer[1] - inner[1])
            distance = inner[0] + (outer[0] - inner[0]) * min(max(share, _LEAST_SHARE), _MOST_SHARE)
    return End(centre + side * (outer[0] if outer else inner[0]), outer is None)
