"""The kinds of noise. Each likelihood is a sum of squared residuals plus a part free of the means.

For an observation y with mean μ, the deviance residual is r = sign(y - μ) √d, so that -2 log L = Σ r² + that part:

    normal, variance σ²:                    d = (y - μ)² / σ²
    Poisson, variance μ:                    d = 2 (y log(y/μ) - (y - μ))
    negative binomial, variance μ + μ²/k:   d = 2 (y log(y/μ) - (y + k) log((y + k) / (μ + k)))

(McCullagh and Nelder 1989, Generalized Linear Models), and dr/dμ = -(y - μ) / (r variance). Given the means, the
maximum-likelihood σ is the root mean square error, and k is found by Brent's bounded search in log k.

A suppressed count is known only to be below some number, and is censored: its likelihood is the probability P of that,
and its residual is r = -√(-2 log P), with dr/dμ = (d log P/dμ) / |r|.
"""

from __future__ import annotations

import math

import numpy as np
import scipy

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
# Near the least that a float holds.
_TINY = 1e-300


def _positive(means: Array) -> Array:
    return np.maximum(means, 1e-100)


def variances(noise: str, means: Array, spread: float) -> Array:
    if noise == "normal":
        return np.full(len(means), spread**2)
    means = _positive(means)
    return means if noise == "poisson" else means * (1 + means / spread)


def residuals(
    noise: str, counts: Array, means: Array, spread: float, below: Array | None = None
) -> tuple[Array, Array]:
    """Deviance residuals and their slopes in the means. `spread` is the standard deviation, or the dispersion.

    Where `below` is not NaN, the count is known only to be less than it.
    """
    if below is not None:
        (values, slopes), censored = residuals(noise, counts, means, spread), ~np.isnan(below)
        log_chances, log_slopes = _log_chances_below(noise, below[censored], means[censored], spread)
        values[censored] = -np.sqrt(np.maximum(-2 * log_chances, _TINY))
        slopes[censored] = np.where(-2 * log_chances > _TINY, -log_slopes / values[censored], 0.0)
        return values, slopes
    if noise == "normal":
        return (counts - means) / spread, np.full(len(means), -1 / spread)
    means = np.where(counts == 0, np.maximum(means, _LEAST_MEAN), _positive(means))
    deviances, errors = scipy.special.kl_div(counts, means), np.sqrt(variances(noise, means, spread))
    if noise == "negative-binomial":
        share = (counts - means) / (means + spread)
        deviances = scipy.special.xlogy(counts, counts / means) - (counts + spread) * np.log1p(
            np.maximum(share, -1 + 1e-16)
        )
    pearson = (counts - means) / errors
    is_near = np.abs(counts - means) < _NEAR_MEAN * means
    values = np.where(is_near, pearson, np.sign(pearson) * np.sqrt(2 * np.maximum(deviances, _TINY)))
    return values, -np.divide(pearson, values, out=np.ones(len(values)), where=~is_near) / errors


def log_likelihood(noise: str, counts: Array, means: Array, spread: float, below: Array | None = None) -> float:
    heights = _log_densities(noise, counts, means, spread)
    if below is not None:
        censored = ~np.isnan(below)
        heights[censored] = _log_chances_below(noise, below[censored], means[censored], spread)[0]
    return float(heights.sum())


def _log_densities(noise: str, counts: Array, means: Array, spread: float) -> Array:
    heights: Array
    if noise == "normal":
        heights = -0.5 * (((counts - means) / spread) ** 2 + math.log(2 * math.pi * spread**2))
    elif noise == "poisson":
        heights = scipy.special.xlogy(counts, _positive(means)) - _positive(means) - scipy.special.gammaln(counts + 1)
    else:
        means = _positive(means)
        log_binomial = -np.log(counts + spread) - scipy.special.betaln(spread, counts + 1)
        heights = (
            log_binomial - spread * np.log1p(means / spread) + scipy.special.xlogy(counts, means / (means + spread))
        )
    return heights


def _log_chances_below(noise: str, below: Array, means: Array, spread: float) -> tuple[Array, Array]:
    """The logarithm of the probability of a value less than `below`, and its slope in the mean."""
    if noise == "normal":
        scores = (below - means) / spread
        return scipy.special.log_ndtr(scores), -math.sqrt(2 / math.pi) / scipy.special.erfcx(
            -scores / math.sqrt(2)
        ) / spread
    most, means = np.ceil(below) - 1, _positive(means)
    if noise == "poisson":
        less, more, factors = scipy.special.pdtr(most, means), scipy.special.pdtrc(most, means), np.ones(len(means))
    else:
        less = scipy.special.betainc(spread, most + 1, spread / (means + spread))
        more = scipy.special.betainc(most + 1, spread, means / (means + spread))
        factors = (most + spread) / (means + spread)
    log_top = _log_densities(noise, most, means, spread)
    # Where the probability underflows, the highest count has nearly all of it.
    far = np.where(less > _TINY, np.log(np.maximum(less, _TINY)), log_top)
    log_chances = np.where(more < 0.5, np.log1p(-np.minimum(more, 0.5)), far)
    return log_chances, -factors * np.exp(log_top - log_chances)


def best_spread(noise: str, counts: Array, means: Array, below: Array | None = None) -> float:
    if noise == "poisson":
        return math.nan
    least, most = _LEAST_DISPERSION, MOST_DISPERSION
    if noise == "normal":
        least = max(_LEAST_DEVIATION * float(np.abs(counts).max()), 1e-150)
        if below is None:
            return max(float(np.sqrt(np.mean((counts - means) ** 2))), least)
        most = float(np.abs(counts - means).max() + np.abs(counts).max()) + least
    found = scipy.optimize.minimize_scalar(
        lambda power: -log_likelihood(noise, counts, means, math.exp(power), below),
        bounds=(math.log(least), math.log(most)),
        method="bounded",
        options={"xatol": _LOG_DISPERSION_TOLERANCE},
    )
    return math.exp(found.x)
