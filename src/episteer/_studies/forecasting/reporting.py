"""The noise of reporting: how large it may be, given the fit, and draws of it.

An estimated spread is uncertain, and too small by what the estimates have absorbed. With n values whose leverages
sum to p, the normal variance is drawn as Σ (y - μ)² / χ²(n - p), which makes a linear model's intervals Student's.
The negative binomial's k is drawn from its adjusted profile likelihood (Cox and Reid 1987) under Jeffreys' prior:

    log density of log k = ℓ(k) + ½ Σ hᵢ log(1 + μᵢ/k) + ½ log Σ (μᵢ / (μᵢ + k))²,    hᵢ the leverages.
"""

from __future__ import annotations

import math

import numpy as np
import scipy

from episteer._numerics.arrays import Array
from episteer._studies.fitting import noise
from episteer._studies.fitting.pools import Pool

# From nearly all zeros to Poisson, in steps of about 7%.
_LOG_DISPERSIONS = np.linspace(math.log(1e-2), math.log(noise.MOST_DISPERSION), 301)
# NumPy's Poisson draws end a little above this mean. Its noise is then a part in a thousand million.
_MOST_POISSON_MEAN = 1e18


def spreads_at(pool: Pool, means: Array, leverages: Array, best: float, shares: Array) -> Array:
    """The quantiles `shares` of the spread's law. `best` is the spread that the fit found."""
    kind, values = pool.noise, pool.values
    if kind == "poisson":
        return np.full(len(shares), math.nan)
    if kind == "normal":
        freedom = max(len(values) - float(leverages.sum()), 1.0)
        return np.asarray(best * np.sqrt(len(values) / scipy.special.chdtri(freedom, shares)))
    means = np.maximum(means, 1e-100)
    heights = np.array(
        [
            noise.log_likelihood(kind, values, means, k, pool.below)
            + 0.5 * leverages @ np.log1p(means / k)
            + 0.5 * math.log(np.sum((means / (means + k)) ** 2))
            for k in np.exp(_LOG_DISPERSIONS)
        ]
    )
    density = np.exp(heights - heights.max())
    below = np.append(0.0, np.cumsum(density[1:] + density[:-1]))
    return np.asarray(np.exp(np.interp(shares, below / below[-1], _LOG_DISPERSIONS)))


def widening(kind: str, means: Array, best: float, spreads: Array) -> Array:
    """`[draw, value]`: the noise's standard deviation under each of `spreads`, over that under the fit's."""
    if kind == "negative-binomial":
        means = np.maximum(means, 0)
        return np.asarray(np.sqrt((1 + means / spreads[:, None]) / (1 + means / best)))
    return np.ones((len(spreads), len(means))) * (spreads[:, None] / best if kind == "normal" else 1.0)


def reported(kind: str, means: Array, spreads: Array, generator: np.random.Generator) -> Array:
    """One report of each of `means[draw, time]`, with that draw's spread."""
    if kind == "normal":
        return np.asarray(means + spreads[:, None] * generator.standard_normal(means.shape))
    means = np.maximum(means, 0)
    if kind == "negative-binomial":
        means = means * generator.gamma(spreads[:, None], 1 / spreads[:, None], means.shape)
    return np.asarray(generator.poisson(np.minimum(means, _MOST_POISSON_MEAN)), dtype=float)
