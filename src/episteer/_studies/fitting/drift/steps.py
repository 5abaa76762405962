"""Steps at unknown times, added one by one.

A new step of no height is tried at each time of a grid, and one Gauss-Newton step tells what it would gain. The best
few are fitted in full, with all levels and times free. Each new fit is also tried without its weakest step, which
frees an earlier one that had settled between two true ones. The number of steps is that with the least BIC (Schwarz
1978), where a step counts as two estimates. While searching, steps are rounded off, so that their times have exact
slopes; the last fit has sharp ones.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from episteer._language.model_file.drifting import COUNTS
from episteer._model.context import report_progress
from episteer._model.specification import Specification
from episteer._numerics.arrays import Array
from episteer._studies.fitting.curvature import covariance
from episteer._studies.fitting.drift.curves import Curves, drift_of
from episteer._studies.fitting.likelihood import Likelihood, Maximum
from episteer._studies.fitting.observations import Series

# A fitted step moves by several cells of this grid, so a finer one finds nothing more.
_GRID = 24
_FITTED_IN_FULL = 3
# A dip and its recovery take two steps, of which the first alone may gain nothing.
_PATIENCE = 2
# Enough to compare fits whose criteria differ by several units.
_ROUGH_ACCURACY = 1e-4
# A step is rounded off over half the time between rows, and no less than this share of all, which would be slow.
_LEAST_WIDTH = 1 / 400


@dataclass(frozen=True)
class Steps:
    """The values of a model with steps, whatever their number."""

    others: Mapping[str, float]
    levels: list[float]
    times: list[float]

    @staticmethod
    def at(likelihood: Likelihood, place: Array) -> Steps:
        """In the order of time: rounded steps may pass each other, and each keeps its ratio."""
        drift = drift_of(likelihood.predictor.model)
        values = dict(zip(likelihood.predictor.names, likelihood.coordinates.decode(place).tolist(), strict=True))
        levels, times = (np.array([values.pop(name) for name in names]) for names in (drift.levels, drift.times))
        order = np.argsort(times)
        ratios = np.append(levels[0], (levels[1:] / levels[:-1])[order])
        return Steps(values, np.cumprod(ratios).tolist(), times[order].tolist())

    def place(self, likelihood: Likelihood) -> Array:
        drift, coordinates = drift_of(likelihood.predictor.model), likelihood.coordinates
        values = {**self.others, **dict(zip(drift.generated, (*self.levels, *self.times), strict=True))}
        return coordinates.encode(np.clip([values[name] for name in likelihood.predictor.names], *coordinates.ends.T))

    def with_step(self, time: float) -> Steps:
        index = int(np.searchsorted(self.times, time))
        return Steps(self.others, [*self.levels[: index + 1], *self.levels[index:]], sorted([*self.times, time]))

    def without_step(self, index: int, end: float) -> Steps:
        lengths = np.diff([0, *self.times, end])[index : index + 2] + 1e-9 * end
        mean = float(np.average(self.levels[index : index + 2], weights=lengths))
        levels = [*self.levels[:index], mean, *self.levels[index + 2 :]]
        return Steps(self.others, levels, [*self.times[:index], *self.times[index + 1 :]])


def fit_steps(
    curves: Curves, series: Sequence[Series], constant: tuple[Likelihood, Maximum], most: int
) -> tuple[Likelihood, Maximum | None]:
    """`most` is how many steps the data have room for."""
    wanted, end, size = curves.drift.count, curves.end, constant[0].size
    width = max(min(float(np.median(np.diff([0, *each.ends]))) for each in series) / 2, _LEAST_WIDTH * end)
    most = wanted or min(most, COUNTS["steps"][2])

    @cache
    def rounded(count: int) -> Likelihood:
        return _likelihood(curves.steps(count, width), series) if count else constant[0]

    def criterion(count: int) -> float:
        return 2 * count * math.log(size) - 2 * best[count].log_likelihood

    def improve(count: int, starts: Iterable[Steps]) -> bool:
        found = [rounded(count).maximise(start.place(rounded(count)), accuracy=_ROUGH_ACCURACY) for start in starts]
        old = best.get(count)
        if new := max(filter(None, [old, *found]), key=lambda each: each.log_likelihood, default=None):
            best[count] = new
        return new is not None and (old is None or new.log_likelihood > old.log_likelihood + 1)

    def add_step(count: int) -> bool:
        return improve(count, _promising(rounded(count), Steps.at(rounded(count - 1), best[count - 1].place), end))

    best = {0: constant[1]}
    for count in range(1, most + 1):
        report_progress("Looking for steps", count - 1, most)
        if not add_step(count):
            return constant[0], None
        if count > 1 and improve(count - 1, [_without_weakest(rounded(count), best[count], end)]):
            add_step(count)
        if not wanted and count - min(best, key=criterion) >= _PATIENCE:
            break
    count = wanted or min(best, key=criterion)
    sharp = _likelihood(curves.steps(count), series)
    return sharp, sharp.maximise(Steps.at(rounded(count), best[count].place).place(sharp), accuracy=1e-7)


def _likelihood(model: Specification, series: Sequence[Series]) -> Likelihood:
    assert model.fit
    return Likelihood(model, model.fit.estimate, series)


def _promising(likelihood: Likelihood, fewer: Steps, end: float) -> list[Steps]:
    """The fit with one more step, at the times where the gain has its highest peaks."""
    starts = [fewer.with_step(time) for time in ((np.arange(_GRID) + 0.5) * end / _GRID).tolist()]
    gains, spreads = np.full(_GRID + 2, -np.inf), None
    for index, start in enumerate(starts):
        if found := likelihood.predict(place := start.place(likelihood)):
            spreads = spreads or likelihood.spreads(found[0])
            residuals, jacobian = likelihood.residuals_of(place, *found, spreads)
            gains[index + 1] = residuals @ jacobian @ np.linalg.lstsq(jacobian, residuals, rcond=1e-8)[0]
    is_peak = (gains[1:-1] >= gains[:-2]) & (gains[1:-1] >= gains[2:])
    return [starts[index] for index in np.argsort(-gains[1:-1]) if is_peak[index]][:_FITTED_IN_FULL]


def _without_weakest(likelihood: Likelihood, maximum: Maximum, end: float) -> Steps:
    """The weakest step is the one whose height is the fewest standard errors."""
    names, drift = likelihood.predictor.names, drift_of(likelihood.predictor.model)
    heights = np.diff(np.eye(len(names))[[names.index(name) for name in drift.levels]], axis=0)
    values, scales = likelihood.coordinates.decode(maximum.place), likelihood.coordinates.scales(maximum.place)
    errors = np.sqrt(np.diag(heights * scales @ covariance(likelihood, maximum) @ (heights * scales).T))
    order = np.argsort([values[names.index(name)] for name in drift.times])
    return Steps.at(likelihood, maximum.place).without_step(
        int((np.abs(heights @ values) / errors)[order].argmin()), end
    )
