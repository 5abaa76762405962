"""What the likelihood's curvature at a maximum says: the covariance, the directions left free, and the 95% cut-off.

With J the Jacobian of the deviance residuals, the information is JᵀJ. Its inverse and its null space are taken from
a singular value decomposition.
"""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np
import scipy

from episteer._numerics.arrays import Array
from episteer._studies.fitting.likelihood import Likelihood, Maximum

# A smaller component along a unit null vector is put down to that vector's error.
NULL_COMPONENT = 1e-3
# The Jacobian carries the integrator's error, so a singular value below this share of the largest is zero.
_ZERO_SINGULAR_VALUE = 1e-7
# The upper end of a two-sided 95% interval.
_QUANTILE = 0.975
NORMAL_QUANTILE = NormalDist().inv_cdf(_QUANTILE)
# These keep the covariance finite where the data say nothing: no standard error exceeds 10 in the coordinates.
_WIDEST_RANGE = 10.0
_LEAST_SINGULAR_VALUE = 0.1


def threshold(likelihood: Likelihood) -> float:
    """The drop in twice the log-likelihood that ends a 95% interval.

    Where the noise's spread is estimated too, chi-squared is too small for short series. This is the value that is
    exact for a linear model with normal noise.
    """
    freedom = likelihood.size - len(likelihood.coordinates.start)
    if all(each.noise == "poisson" for each in likelihood.series):
        return NORMAL_QUANTILE**2
    return likelihood.size * math.log1p(scipy.special.stdtrit(freedom, _QUANTILE) ** 2 / freedom)


def covariance(likelihood: Likelihood, maximum: Maximum) -> Array:
    """The inverse of the information. A direction that the data leave free is as wide as the ranges let it be."""
    widths = np.minimum(likelihood.coordinates.high - likelihood.coordinates.low, _WIDEST_RANGE)
    _, singular_values, directions = np.linalg.svd(
        np.vstack([maximum.jacobian, np.diag(1 / widths)]), full_matrices=False
    )
    inverse: Array = directions.T / np.maximum(singular_values, _LEAST_SINGULAR_VALUE) ** 2 @ directions
    return (inverse + inverse.T) / 2


def widened_covariance(likelihood: Likelihood, maximum: Maximum) -> Array:
    """Widened as the intervals are, for the spread of the noise being an estimate too."""
    return covariance(likelihood, maximum) * threshold(likelihood) / NORMAL_QUANTILE**2


def free_directions(maximum: Maximum) -> Array:
    """The combinations of estimates that change no prediction."""
    _, singular_values, directions = np.linalg.svd(maximum.jacobian, full_matrices=False)
    free: Array = directions[singular_values <= _ZERO_SINGULAR_VALUE * singular_values.max()]
    return free
