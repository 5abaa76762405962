"""The kinds of noise. Each likelihood is a sum of squared residuals plus a part free of the means.

For an observation y with mean μ, the deviance residual is r = sign(y - μ) √d, so that -2 log L = Σ r² + that part:

    normal, variance σ²:                    d = (y - μ)² / σ²
    Poisson, variance μ:                    d = 2 (y log(y/μ) - (y - μ))
    negative binomial, variance μ + μ²/k:   d = 2 (y log(y/μ) - (y + k) log((y + k) / (μ + k)))

(McCullagh and Nelder 1989, Generalized Linear Models), and dr/dμ = -(y - μ) / (r variance). Given the means, the
maximum-likelihood σ is the root mean square error, and k is found by Brent's bounded search in log k.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import optimize, special

from episteer._numerics.arrays import Array

# Beyond this a negative binomial is a Poisson for all purposes.
MOST_DISPERSION = 1e7
# At this k nearly every count would be 0, so nothing lower is searched.
_LEAST_DISPERSION = 1e-3
# The likelihood is flat at its maximum in k, so the error in it is of the order of this squared.
_LOG_DISPERSION_TOLERANCE = 1e-4
# A count of 0 says nothing more once its mean is next to nothing, where rounding would make up a slope.
_LEAST_MEAN = 1e-9
# Within this share of the mean the deviance is lost to rounding, and its residual equals Pearson's.
_NEAR_MEAN = 1e-5
# A floor on σ, as a share of the largest value: data that the model made itself leave only the integrator's error.
_LEAST_DEVIATION = 1e-8


def _positive(means: Array) -> Array:
    return np.maximum(means, 1e-100)


def residuals(noise: str, counts: Array, means: Array, spread: float) -> tuple[Array, Array]:
    """Deviance residuals and their slopes in the means. `spread` is the standard deviation, or the dispersion."""
    if noise == "normal":
        return (counts - means) / spread, np.full(len(means), -1 / spread)
    means = np.where(counts == 0, np.maximum(means, _LEAST_MEAN), _positive(means))
    deviances, variances = special.kl_div(counts, means), means
    if noise == "negative-binomial":
        share = (counts - means) / (means + spread)
        deviances = special.xlogy(counts, counts / means) - (counts + spread) * np.log1p(np.maximum(share, -1 + 1e-16))
        variances = means * (1 + means / spread)
    pearson = (counts - means) / np.sqrt(variances)
    is_near = np.abs(counts - means) < _NEAR_MEAN * means
    values = np.where(is_near, pearson, np.sign(pearson) * np.sqrt(2 * np.maximum(deviances, 1e-300)))
    return values, -np.divide(pearson, values, out=np.ones(len(values)), where=~is_near) / np.sqrt(variances)


def log_likelihood(noise: str, counts: Array, means: Array, spread: float) -> float:
    if noise == "normal":
        return float(-0.5 * (((counts - means) / spread) ** 2 + math.log(2 * math.pi * spread**2)).sum())
    means = _positive(means)
    if noise == "poisson":
        return float((special.xlogy(counts, means) - means - special.gammaln(counts + 1)).sum())
    log_binomial = -np.log(counts + spread) - special.betaln(spread, counts + 1)
    return float(
        (log_binomial - spread * np.log1p(means / spread) + special.xlogy(counts, means / (means + spread))).sum()
    )


def best_spread(noise: str, counts: Array, means: Array) -> float:
    if noise == "normal":
        return max(
            float(np.sqrt(np.mean((counts - means) ** 2))), _LEAST_DEVIATION * float(np.abs(counts).max()), 1e-150
        )
    if noise == "poisson":
        return math.nan
    found = optimize.minimize_scalar(
        lambda power: -log_likelihood(noise, counts, means, math.exp(power)),
        bounds=(math.log(_LEAST_DISPERSION), math.log(MOST_DISPERSION)),
        method="bounded",
        options={"xatol": _LOG_DISPERSION_TOLERANCE},
    )
    return math.exp(found.x)
