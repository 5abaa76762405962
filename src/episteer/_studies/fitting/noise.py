"""The kinds of noise. Each likelihood is a sum of squared residuals plus a part that depends on its spread alone."""

from __future__ import annotations

import math

import numpy as np
from scipy import optimize, special

from episteer._numerics.arrays import Array

# Beyond this a negative binomial is a Poisson for all purposes.
MOST_DISPERSION = 1e7


def _positive(means: Array) -> Array:
    return np.maximum(means, 1e-100)


def residuals(noise: str, counts: Array, means: Array, spread: float) -> tuple[Array, Array]:
    """Deviance residuals and their slopes in the means. `spread` is the standard deviation, or the dispersion."""
    if noise == "normal":
        return (counts - means) / spread, np.full(len(means), -1 / spread)
    # A count of 0 says nothing more once its mean is next to nothing, where rounding would make up a slope.
    means = np.where(counts == 0, np.maximum(means, 1e-9), _positive(means))
    deviances, variances = special.kl_div(counts, means), means
    if noise == "negative-binomial":
        share = (counts - means) / (means + spread)
        deviances = special.xlogy(counts, counts / means) - (counts + spread) * np.log1p(np.maximum(share, -1 + 1e-16))
        variances = means * (1 + means / spread)
    pearson = (counts - means) / np.sqrt(variances)
    # Near the mean the deviance is lost to rounding, and equals Pearson's.
    is_near = np.abs(counts - means) < 1e-5 * means
    values = np.where(is_near, pearson, np.sign(pearson) * np.sqrt(2 * np.maximum(deviances, 1e-300)))
    return values, -np.divide(pearson, values, out=np.ones(len(values)), where=~is_near) / np.sqrt(variances)


def log_likelihood(noise: str, counts: Array, means: Array, spread: float) -> float:
    if noise == "normal":
        return float(-0.5 * (((counts - means) / spread) ** 2 + math.log(2 * math.pi * spread**2)).sum())
    means = _positive(means)
    if noise == "poisson":
        return float((special.xlogy(counts, means) - means - special.gammaln(counts + 1)).sum())
    ways = -np.log(counts + spread) - special.betaln(spread, counts + 1)
    return float((ways - spread * np.log1p(means / spread) + special.xlogy(counts, means / (means + spread))).sum())


def best_spread(noise: str, counts: Array, means: Array) -> float:
    if noise == "normal":
        # Data that the model made itself leave nothing but the integrator's error.
        return max(float(np.sqrt(np.mean((counts - means) ** 2))), 1e-8 * float(np.abs(counts).max()), 1e-150)
    if noise == "poisson":
        return math.nan
    found = optimize.minimize_scalar(
        lambda power: -log_likelihood(noise, counts, means, math.exp(power)),
        bounds=(math.log(1e-3), math.log(MOST_DISPERSION)),
        method="bounded",
        options={"xatol": 1e-4},
    )
    return math.exp(found.x)
