"""Summaries of samples: quantiles, partial rank correlations and Sobol's indices, with 95% intervals.

Partial rank correlation (Marino, Hogue, Ray and Kirschner 2008). With C the rank correlations among k inputs, c theirs
with the result, β = C⁻¹ c and n samples,

    rⱼ = βⱼ / √(βⱼ² + (1 - c·β) C⁻¹ⱼⱼ),    interval tanh(artanh r ± z √((1 + r²/2) / (n - k - 2))),

which is Fisher's, with Bonett and Wright's (2000) variance for ranks.

Sobol's indices (Saltelli and others 2010, Variance based sensitivity analysis of model output; Jansen 1999). With
centred results a and b of two samples, m of the first with one factor from the second, and V = mean(a² + b²) / 2,

    first order = mean(b (m - a)) / V,    total = mean((a - m)²) / 2V.

Their intervals are by the delta method for a ratio of means, which takes the rows as independent.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from episteer._model.frozen import Named
from episteer._numerics.arrays import Array

# The standard normal's 97.5% point.
Z_95 = 1.959964
# Percentiles: the median, the quartiles and the central 95%.
LEVELS = (2.5, 25, 50, 75, 97.5)
# Runs agree to about their tolerance, so a result that varies less than this does not vary.
_STEADY = 1e-7
# Where the inputs explain the ranks wholly, 1 - c·β is rounding, and may be negative.
_LEAST_UNEXPLAINED = 1e-14
# With fewer rows the delta method's interval means nothing.
_LEAST_SAMPLES = 8


@dataclass(frozen=True)
class Index:
    """A statistic with its 95% interval: all NaN where the result does not vary."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan


@dataclass(frozen=True)
class Spread:
    """A quantity over the samples. `failed` counts those in which it has no value."""

    mean: float
    quantiles: Named[float]
    failed: int


def spread_of(values: Array) -> Spread:
    good = values[~np.isnan(values)]
    levels = np.percentile(good, LEVELS).tolist() if len(good) else [math.nan] * len(LEVELS)
    mean = float(good.mean()) if len(good) else math.nan
    return Spread(mean, Named(zip(map(str, LEVELS), levels, strict=True)), len(values) - len(good))


def is_steady(values: Array) -> bool:
    return len(values) < 2 or bool(np.ptp(values) <= _STEADY * np.abs(values).max())


def _ranks(values: Array) -> Array:
    """Centred, and of length 1. Equal values share the mean of their ranks."""
    order, ranks = np.argsort(values), np.empty(len(values))
    ordered = values[order]
    edges = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
    ranks[order] = np.repeat((edges[:-1] + edges[1:] - len(values)) / 2, np.diff(edges))
    scaled: Array = ranks / (np.linalg.norm(ranks) or 1.0)
    return scaled


class PartialRanks:
    """Partial rank correlation coefficients of any result with each of some inputs."""

    def __init__(self, inputs: Array) -> None:
        self._inputs = inputs
        self._ranks = np.empty(inputs.shape[::-1])
        for ranks, values in zip(self._ranks, inputs.T, strict=True):
            ranks[:] = _ranks(values)
        self._inverse = np.linalg.pinv(self._ranks @ self._ranks.T, hermitian=True)

    def __call__(self, results: Array) -> list[Index]:
        good, size = ~np.isnan(results), len(self._ranks)
        freedom = int(good.sum()) - size - 2
        if freedom < 1 or is_steady(results[good]):
            return [Index()] * size
        if not good.all():
            return PartialRanks(self._inputs[good])(results[good])
        correlations = self._ranks @ _ranks(results)
        slopes = self._inverse @ correlations
        unexplained = max(1 - float(correlations @ slopes), _LEAST_UNEXPLAINED)
        partial = slopes / np.sqrt(slopes**2 + unexplained * np.diag(self._inverse) + 1e-300)
        # Fisher's interval, with Bonett and Wright's widening for ranks.
        centres, widths = (
            np.arctanh(np.clip(partial, -1 + 1e-15, 1 - 1e-15)),
            Z_95 * np.sqrt((1 + partial**2 / 2) / freedom),
        )
        return [
            Index(*row)
            for row in np.column_stack([partial, np.tanh(centres - widths), np.tanh(centres + widths)]).tolist()
        ]


def sobol_indices(first: Array, second: Array, mixed: Array) -> tuple[Index, Index]:
    """The first-order and total index of one factor, by Saltelli's and Jansen's estimators.

    `mixed` holds the results of the first sample with that factor taken from the second.
    """
    good = ~np.isnan(first + second + mixed)
    both = np.concatenate([first[good], second[good]])
    if good.sum() < _LEAST_SAMPLES or is_steady(both):
        return Index(), Index()
    first, second, mixed = (values[good] - both.mean() for values in (first, second, mixed))
    variances = (first**2 + second**2) / 2

    def ratio(terms: Array) -> Index:
        value = float(terms.mean() / variances.mean())
        width = Z_95 * float((terms - value * variances).std() / variances.mean()) / math.sqrt(len(terms))
        return Index(value, value - width, value + width)

    return ratio(second * (mixed - first)), ratio((first - mixed) ** 2 / 2)
