"""Scores of a forecast against values that it did not see, and the naive forecast that it should beat.

The weighted interval score (Bracher and others 2021, Evaluating epidemic forecasts in an interval format) of the
quantiles q at the levels τ, for a value y, is the mean of 2 (τ - [y < q]) (y - q). It is in the data's own unit, equals
the absolute error for a forecast of one number, and is lower for a better forecast.

The naive forecast repeats the last value. Its intervals are those of a random walk whose steps are the series' own
past changes, taken with either sign, as in the baseline of Cramer and others (2022, Evaluation of individual and
ensemble probabilistic forecasts of COVID-19 mortality in the United States).
"""

from __future__ import annotations

import numpy as np

from episteer._numerics.arrays import Array
from episteer._studies.fitting.observations import Series
from episteer._studies.forecasting.result import Score

# The median and the ends of eleven central intervals, as in Bracher and others.
LEVELS = np.array([0.01, 0.025, *np.linspace(0.05, 0.95, 19), 0.975, 0.99])
LOW, MEDIAN, HIGH = 1, len(LEVELS) // 2, -2
_NAIVE_PATHS = 4000


def quantiles_of(paths: Array) -> Array:
    """`[level, time]` from `[path, time]`. Each is one of the paths' values, so counts stay whole."""
    return np.asarray(np.quantile(paths, LEVELS, axis=0, method="inverted_cdf"))


def score(quantiles: Array, observed: Array) -> Score:
    misses = observed - quantiles
    return Score(
        float(np.mean(2 * (LEVELS[:, None] - (misses < 0)) * misses)),
        float(np.mean(np.abs(misses[MEDIAN]))),
        float(np.mean((quantiles[LOW] <= observed) & (observed <= quantiles[HIGH]))),
    )


def naive_paths(past: Series, starts: Array, ends: Array, generator: np.random.Generator) -> Array:
    """`[path, time]`. A count over a period is repeated as a rate, since periods may differ in length."""
    is_level = past.kind == "prevalence"
    lengths = np.ones(len(past.values)) if is_level else past.ends - past.starts
    # A total's first value covers no known period.
    rates = past.values[lengths > 0] / lengths[lengths > 0]
    changes = np.diff(rates) if len(rates) > 1 else np.zeros(1)
    steps = generator.choice(changes, (_NAIVE_PATHS // 2, len(ends)))
    steps *= generator.choice([-1.0, 1.0], steps.shape)
    walks = np.cumsum(steps, axis=1)
    # Mirrored, and with the walk that stays put, so that the median is exactly the last value.
    paths = (rates[-1] if len(rates) else 0.0) + np.vstack([walks, -walks, np.zeros(len(ends))])
    return np.asarray(paths * (1.0 if is_level else ends - starts))
