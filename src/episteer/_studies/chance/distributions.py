"""What a sample of runs says of one number, and how far chance may have misled it.

The mean's standard error is sd/√n. A quantile's is half the distance between the order statistics that lie one binomial
deviation to either side of it. A chance has Wilson's (1927) 95% interval.

A sample has two humps if its histogram has a valley, under half as high as the peaks on both sides, that is too deep
for Poisson counts to explain. Windows of several widths are tried, so that a small sample shows its valley too.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from episteer._model.frozen import Named
from episteer._numerics.arrays import Array
from episteer._studies.uncertainty.statistics import LEVELS, Z_95

_BINS, _WINDOWS = 40, (1, 2, 4, 8)
# About a hundred valleys are tried, so one must be this many deviations deep.
_DEPTH = 4.0
# A smaller share of the runs is a tail, not a hump.
_LEAST_HUMP = 0.01
# Values closer than this share of their size differ by rounding.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Chance:
    """A share of the runs, with its 95% interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Hump:
    """A share of the runs, with the quantiles of those alone."""

    share: float
    quantiles: Mapping[str, float]


@dataclass(frozen=True)
class Distribution:
    """`error` and `quantile_errors` are the Monte Carlo standard errors of the mean and of the quantiles.

    `humps` has two entries where the runs fall into two groups, and else none. `failed` counts the runs with no value.
    """

    deterministic: float
    mean: float
    error: float
    sd: float
    quantiles: Mapping[str, float]
    quantile_errors: Mapping[str, float]
    humps: tuple[Hump, ...]
    failed: int


def chance_of(count: int, runs: int, z: float = Z_95) -> Chance:
    if not runs:
        return Chance(math.nan, math.nan, math.nan)
    centre = (count + z**2 / 2) / (runs + z**2)
    half = z * math.sqrt(count * (runs - count) / runs + z**2 / 4) / (runs + z**2)
    return Chance(count / runs, centre - half if count else 0.0, centre + half if count < runs else 1.0)


def distribution_of(sample: Array, deterministic: float) -> Distribution:
    values = np.sort(sample[np.isfinite(sample)])
    count, failed, shares = len(values), len(sample) - len(values), np.array(LEVELS) / 100
    if count < 2:
        mean = float(values[0]) if count else math.nan
        nothing = _by_level(shares * math.nan)
        return Distribution(deterministic, mean, math.nan, math.nan, _by_level(shares * 0 + mean), nothing, (), failed)
    sd, reach = float(values.std(ddof=1)), np.sqrt(shares * (1 - shares) / count)
    low, high = (np.quantile(values, np.clip(shares + side * reach, 0, 1)) for side in (-1, 1))
    split = _valley(values)
    groups = () if split is None else (values[values < split], values[values >= split])
    humps = tuple(Hump(len(group) / count, _quantiles(group)) for group in groups)
    errors = _by_level((high - low) / 2)
    return Distribution(
        deterministic, float(values.mean()), sd / math.sqrt(count), sd, _quantiles(values), errors, humps, failed
    )


def quantiles_of(values: Array) -> Array:
    """`[level, ...]` of `[run, ...]`. Each is a value that some run had, so never one from between two humps."""
    places = np.percentile(np.arange(len(values)), LEVELS, method="inverted_cdf").astype(int)
    ordered = np.sort(values.T).T
    return np.where(np.isnan(ordered[-1]), np.nan, ordered[places])


def _quantiles(values: Array) -> Named[float]:
    return _by_level(quantiles_of(values))


def _by_level(values: Array) -> Named[float]:
    return Named(zip(map(str, LEVELS), values.tolist(), strict=True))


def histogram(sample: Array) -> tuple[Array, Array]:
    """The edges and the counts. Where values lie on a lattice, as counts do, every bin holds as many of its points."""
    values = sample[np.isfinite(sample)]
    distinct, size = np.unique(values), float(np.abs(values).max())
    gaps = np.diff(distinct)
    gaps = gaps[gaps > _ROUNDING * size]
    step, span = float(gaps.min()) if len(gaps) else size or 1.0, distinct[-1] - distinct[0]
    width = step * math.ceil((span / step + 1) / _BINS)
    edges = distinct[0] - step / 2 + width * np.arange(math.floor((span + step / 2) / width) + 2)
    return edges, np.histogram(values, edges)[0].astype(float)


def _valley(values: Array) -> float | None:
    """Where to part two humps."""
    (edges, counts), best, split = histogram(values), _DEPTH, None
    for width in (width for width in _WINDOWS if 3 * width <= len(counts)):
        sums = np.convolve(counts, np.ones(width), "valid")
        for place in range(width, len(sums) - width):
            peak, floor = min(sums[: place - width + 1].max(), sums[place + width :].max()), sums[place]
            sides = min(counts[:place].sum(), counts[place + width :].sum())
            # The square root gives Poisson counts a deviation of a half each.
            depth = math.sqrt(2) * (math.sqrt(peak + 3 / 8) - math.sqrt(floor + 3 / 8))
            if depth > best and floor < peak / 2 and sides >= _LEAST_HUMP * len(values):
                best, split = depth, float(edges[place] + edges[place + width]) / 2
    return split
