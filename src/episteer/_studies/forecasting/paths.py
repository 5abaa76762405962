"""Many possible courses of the reports to come, and the fitted model's own.

Each path has a spread of the noise (`reporting`), estimates drawn under that spread (`refits`), and noise of its own.
The draws that move the estimates are a scrambled Sobol sequence, so that few runs of the model give steady tails.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import scipy

from episteer._model.context import checkpoint, report_progress
from episteer._model.errors import Finding, SolverError
from episteer._model.text import Text
from episteer._numerics.arrays import Array
from episteer._numerics.integration.adaptive import Stalled
from episteer._numerics.sobol import sobol_points
from episteer._studies.fitting import noise
from episteer._studies.fitting.cells import moving
from episteer._studies.fitting.drift.future import FutureDrift
from episteer._studies.fitting.likelihood import Coordinates
from episteer._studies.fitting.pools import pools_of
from episteer._studies.fitting.predictions import Predictor
from episteer._studies.fitting.result import Evidence
from episteer._studies.forecasting import reporting
from episteer._studies.forecasting.periods import Reports
from episteer._studies.forecasting.plain import end_of, expected_in, plain_run
from episteer._studies.forecasting.refits import Point, Refits

# Draws of the estimates, as a power of 2 for Sobol's sake, and paths of noise for each.
DRAWS, _PATHS_A_DRAW = 256, 32
# A drift has many estimates, so its refits are slow. They matter less than its future course, so each serves several.
_COURSES_A_REFIT = 4
# A value that the data leave free is drawn from its range or, without one, from this near the fit: a factor of 150.
_REACH = 5.0
# The Jacobian carries the integrator's error, so a singular value below this share of the largest is zero.
_LEAST_SINGULAR_SHARE = 1e-7
# Beyond this a run has blown up.
_LARGEST = 1e100


@dataclass(frozen=True)
class Paths:
    """One series, as it would be reported: `best[time]` and `means[draw, time]` have no noise; `reports` have."""

    best: Array
    means: Array
    reports: Array


def paths_of(evidence: Evidence, coming: Sequence[Reports], seed: int) -> list[Paths]:
    """A draw that fails is left out."""
    generator, runs = np.random.default_rng(seed), _Runs(evidence, coming)
    best = runs.at(evidence.maximum.place)
    if best is None:
        raise _failure()
    assert evidence.model.fit
    drift = evidence.model.fit.drift
    goes_on = drift and drift.wander and end_of(coming) > _today(evidence)
    wandering = _Wandering(evidence, coming, runs.coordinates) if goes_on else None
    courses = _COURSES_A_REFIT if wandering else 1
    targets, spreads = _targets(evidence, runs, DRAWS // courses, generator)
    others = (runs.at(runs.coordinates.encode(values)) for values in evidence.maximum.rivals)
    refits, found = Refits(runs.at, [best, *filter(None, others)], runs.coordinates, runs.reports), {}
    for index, target in enumerate(targets):
        report_progress("Forecasting", index, len(targets))
        if (refit := refits.nearest(target)) is None:
            continue
        for draw in range(index * courses, (index + 1) * courses):
            with suppress(SolverError):
                found[draw] = wandering.future(refit[0], generator) if wandering else refit[1]
    if not found:
        raise _failure()
    paths, edges = [], np.cumsum([len(each.ends) for each in coming])[:-1]
    parts = np.split(best.future, edges), np.split(np.array(list(found.values())), edges, axis=1)
    for each, reports, spread, own, means in zip(evidence.series, coming, spreads, *parts, strict=True):
        many, sizes = (
            np.repeat(table, _PATHS_A_DRAW, axis=0) for table in (means, spread.repeat(courses)[list(found)])
        )
        noisy = reporting.reported(each.noise, many, sizes, generator)
        paths.append(Paths(*map(reports.as_reported, (own, means, noisy))))
    return paths


def _today(evidence: Evidence) -> float:
    return max(float(each.ends[-1]) for each in evidence.series)


def _failure() -> SolverError:
    message = Text("The fitted model cannot be run as far as the forecast goes. See what `simulate` says.")
    return SolverError(Finding("no-forecast", None, message, "error"))


class _Runs:
    """The fit's residuals and the values to come, from one run. A weak pull on each estimate follows the residuals."""

    def __init__(self, evidence: Evidence, coming: Sequence[Reports]) -> None:
        model, maximum = evidence.model, evidence.maximum
        assert model.fit
        self._evidence, self.coordinates = evidence, evidence.coordinates
        self.parts = [slice(*edges) for edges in pairwise(np.cumsum([0, *(len(s.values) for s in evidence.series)]))]
        longer = [
            replace(each, starts=np.append(each.starts, more.starts), ends=np.append(each.ends, more.ends))
            for each, more in zip(evidence.series, coming, strict=True)
        ]
        self._predictor = Predictor(model, model.fit.estimate, longer)
        edges = np.concatenate([times for each in evidence.series for times in (each.starts, each.ends)])
        self.reports = np.unique(edges[~np.isnan(edges)])
        self._is_past = np.concatenate(
            [np.arange(len(whole.ends)) < len(each.ends) for whole, each in zip(longer, evidence.series, strict=True)]
        )
        coordinates = self.coordinates
        # The unit of a coordinate that is no logarithm comes from the file's guess, which may be far too small.
        errors = np.linalg.norm(np.linalg.pinv(maximum.jacobian, _LEAST_SINGULAR_SHARE), axis=1)
        sizes = np.where(coordinates.logarithmic, 1.0, np.maximum(np.maximum(np.abs(maximum.place), 2 * errors), 1.0))
        reach = np.where(coordinates.ranged, np.inf, _REACH * sizes)
        self.low = np.maximum(coordinates.low, maximum.place - reach)
        self.high = np.minimum(coordinates.high, maximum.place + reach)
        self.pull = math.sqrt(12) / (self.high - self.low)

    def at(self, place: Array) -> Point | None:
        checkpoint()
        coordinates, past, maximum = self.coordinates, self._is_past, self._evidence.maximum
        try:
            means, slopes, firings = self._predictor.with_firings(coordinates.decode(place), coordinates.scales(place))
        except Stalled:
            return None
        if not (np.abs(means).max() < _LARGEST and np.abs(slopes).max() < _LARGEST):
            return None
        pairs = [
            noise.residuals(each.noise, each.values, means[past][part], spread, each.below)
            for each, part, spread in zip(self._evidence.series, self.parts, maximum.spreads, strict=True)
        ]
        values, factors = (np.concatenate(side) for side in zip(*pairs, strict=True))
        # A fit's further residuals, such as those that keep a drift smooth, are linear in the coordinates.
        further, further_slopes = maximum.residuals[len(values) :], maximum.jacobian[len(values) :]
        residuals = np.concatenate([values, further + further_slopes @ (place - maximum.place), self.pull * place])
        jacobian = np.vstack([factors[:, None] * slopes[past], further_slopes, np.diag(self.pull)])
        seen = [each for each in moving(firings) if each[1] <= self.reports[-1]]
        return Point(place, residuals, jacobian, means[~past], slopes[~past], seen)


class _Wandering:
    """The values to come under one random course of a drifting parameter after the data."""

    def __init__(self, evidence: Evidence, coming: Sequence[Reports], coordinates: Coordinates) -> None:
        self._evidence, self._coming, self._coordinates = evidence, coming, coordinates
        self._drift = FutureDrift(evidence.model, _today(evidence), end_of(coming))

    def future(self, place: Array, generator: np.random.Generator) -> Array:
        model, series = self._evidence.model, self._evidence.series
        assert model.fit
        values = dict(zip(model.fit.estimate, self._coordinates.decode(place).tolist(), strict=True))
        run = plain_run(self._drift.drawn(values, generator), series, end_of(self._coming))
        return np.concatenate([expected_in(run, *pair) for pair in zip(series, self._coming, strict=True)])


def _targets(evidence: Evidence, runs: _Runs, count: int, generator: np.random.Generator) -> tuple[Array, list[Array]]:
    """`[draw, residual]`, and each series' spread in each draw."""
    maximum, size = evidence.maximum, len(evidence.maximum.place)
    shares = sobol_points(count, 2 * size + len(evidence.series), generator).clip(1e-9, 1 - 1e-9)
    moving, spread_shares, anchors = np.split(shares, [size, size + len(evidence.series)], axis=1)
    # Only the noise along these directions moves the estimates, to first order.
    directions = np.linalg.svd(maximum.jacobian, full_matrices=False)[0]
    errors = generator.standard_normal((count, len(directions)))
    errors += (scipy.special.ndtri(moving) - errors @ directions) @ directions.T
    leverages = (np.linalg.qr(np.vstack([maximum.jacobian, np.diag(runs.pull)]))[0] ** 2).sum(axis=1)
    spreads: dict[int, Array] = {}
    for pool in pools_of(evidence.series):
        first, means = pool.members[0], maximum.means[pool.rows]
        drawn = reporting.spreads_at(pool, means, leverages[pool.rows], maximum.spreads[first], spread_shares[:, first])
        errors[:, pool.rows] *= reporting.widening(pool.noise, means, maximum.spreads[first], drawn)
        spreads |= dict.fromkeys(pool.members, drawn)
    targets = np.hstack([errors, runs.pull * (runs.low + anchors * (runs.high - runs.low))])
    return targets, [spreads[index] for index in range(len(evidence.series))]
