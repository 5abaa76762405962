"""The likelihood of the data, and its maximum.

With the noise's spreads held, -2 log L is the sum of the squared deviance residuals plus a constant. That sum is
minimised by SciPy's trust-region reflective least squares (Branch, Coleman and Li, 1999), with exact slopes. The
spreads are then set to their best values for those means, and the two steps alternate until nothing is gained.
Where estimates move events, the residuals are not smooth, and the search of `cells` takes its place.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy

from episteer._model.context import checkpoint
from episteer._model.errors import refusal
from episteer._model.specification import Specification
from episteer._numerics.arrays import Array, Mask
from episteer._numerics.integration.adaptive import Stalled
from episteer._studies.fitting import noise
from episteer._studies.fitting.cells import CellSearch, Point, moving
from episteer._studies.fitting.jumps import Shift
from episteer._studies.fitting.observations import Series
from episteer._studies.fitting.pools import pools_of
from episteer._studies.fitting.predictions import Predictor

# How far a value without a range may go from where the file puts it.
_REACH = 1e6
# The optimiser scales its steps by the distance to the bounds, so in one round it sees none beyond so many sizes.
_ROUND_REACH = 30.0
# The optimiser stays strictly inside the bounds, so a coordinate this near one is on it.
_ON_BOUND = 1e-5
# A residual that holds some function of the estimates near a target, with its slopes.
Penalty = Callable[[Array], tuple[float, Array]]


@dataclass(frozen=True)
class Effort:
    """The most rounds of a search, and the most runs of the model in each. One that `is_held` leaps no step."""

    rounds: int
    evaluations: int
    is_held: bool = False


# Means and spreads are nearly independent, so the alternation mostly ends in two or three rounds. A round that needs
# more runs is crawling along a ridge, and is better restarted with new spreads.
_FULL_EFFORT = Effort(rounds=30, evaluations=100)


class Coordinates:
    """Each estimate as its logarithm where it must be positive, and otherwise in units of its own size."""

    def __init__(self, model: Specification, names: Sequence[str]) -> None:
        quantities = model.quantities
        values = np.array([model.values[name] for name in names])
        self.ranged = np.array([quantities[name].range is not None for name in names])
        usual = [
            (v / _REACH, v * _REACH) if v > 0 else (v * _REACH, -v * _REACH) if v else (0.0, _REACH) for v in values
        ]
        self.ends = np.array([quantities[name].range or ends for name, ends in zip(names, usual, strict=True)])
        for name, (low, high) in zip(names, self.ends, strict=True):
            if not low < high:
                raise refusal(
                    "bad-value", f"The range of '{name}' leaves nothing to estimate.", "Widen it.", model.file
                )
        self.logarithmic = self.ends[:, 0] > 0
        self._given = np.clip(values, *self.ends.T)
        widths = np.where(self.ranged, np.ptp(self.ends, axis=1) / 10, 1.0)
        self.given_units: Array = np.where(self._given != 0, np.abs(self._given), widths)
        self.units = self.given_units
        self.low, self.high, self.start = map(self.encode, (*self.ends.T, self._given))

    def in_units(self, units: Array) -> Coordinates:
        other = copy(self)
        other.units = units
        other.low, other.high, other.start = map(other.encode, (*self.ends.T, self._given))
        return other

    def nearest_bounds(self, place: Array) -> Array:
        return np.where(place - self.low < self.high - place, self.low, self.high)

    def on_bound(self, place: Array) -> Mask:
        return np.minimum(place - self.low, self.high - place) < _ON_BOUND * np.minimum(self.high - self.low, 1.0)

    def encode(self, values: Array) -> Array:
        return np.where(self.logarithmic, np.log(np.where(self.logarithmic, values, 1.0)), values / self.units)

    def decode(self, place: Array) -> Array:
        return np.where(self.logarithmic, np.exp(np.where(self.logarithmic, place, 0.0)), place * self.units)

    def scales(self, place: Array) -> Array:
        return np.where(self.logarithmic, self.decode(place), self.units)


@dataclass(frozen=True)
class Maximum:
    """Where a search ended: `jacobian` is that of the residuals, so that its square is the information.

    `rivals` are the values at which other searches ended, where those may be inside the intervals.
    """

    place: Array
    log_likelihood: float
    spreads: list[float]
    means: Array
    residuals: Array
    jacobian: Array
    converged: bool
    rivals: tuple[Array, ...] = ()
    # Between which reports the events fire.
    cell: tuple[int, ...] = ()


class Likelihood:
    def __init__(self, model: Specification, names: Sequence[str], series: Sequence[Series]) -> None:
        self.series, self.coordinates = series, Coordinates(model, names)
        self.predictor = Predictor(model, names, series)
        edges = np.cumsum([0, *(len(each.values) for each in series)])
        self.parts = [slice(a, b) for a, b in pairwise(edges)]
        self.size, self.pools = int(edges[-1]), pools_of(series)
        self._last: tuple[bytes, tuple[Array, Array] | None] = (b"", None)
        self._firings: list[Shift] = []

    def use_units(self, units: Array) -> Coordinates:
        """Places in the old coordinates lose their meaning."""
        self.coordinates, self._last = self.coordinates.in_units(units), (b"", None)
        return self.coordinates

    def at(self, place: Array) -> Maximum | None:
        """The fit at a place, with no search."""
        if (found := self.predict(place)) is None:
            return None
        means, spreads = found[0], self.spreads(found[0])
        height = self.log_likelihood(means, spreads)
        residuals, cell = self._residuals(place, spreads, None), self.predictor.cell_of(self._firings)
        return Maximum(place, height, spreads, means, *residuals, converged=False, cell=cell)

    def predict(self, place: Array) -> tuple[Array, Array] | None:
        checkpoint()
        if place.tobytes() != self._last[0]:
            try:
                values, scales = self.coordinates.decode(place), self.coordinates.scales(place)
                means, slopes, self._firings = self.predictor.with_firings(values, scales)
                found = means, slopes
            except Stalled:
                found = None
            self._last = place.tobytes(), found if found and all(np.abs(part).max() < 1e100 for part in found) else None
        return self._last[1]

    def moving_firings(self, place: Array) -> list[Shift]:
        """Those whose times the estimates move, with slopes in the coordinates."""
        return moving(self._firings) if self.predict(place) else []

    def _point(self, place: Array, spreads: list[float], penalty: Penalty | None) -> Point | None:
        residuals, jacobian = self._residuals(place, spreads, penalty)
        is_finite = np.isfinite(residuals).all()
        return Point.of(place, residuals, jacobian, self.moving_firings(place)) if is_finite else None

    def spreads(self, means: Array) -> list[float]:
        """One for each series."""
        spreads = [math.nan] * len(self.series)
        for pool in self.pools:
            spread = noise.best_spread(pool.noise, pool.values, means[pool.rows], pool.below)
            for index in pool.members:
                spreads[index] = spread
        return spreads

    def log_likelihood(self, means: Array, spreads: list[float]) -> float:
        return sum(
            noise.log_likelihood(e.noise, e.values, means[p], s, e.below)
            for e, p, s in zip(self.series, self.parts, spreads, strict=True)
        )

    def log_likelihood_at(self, place: Array) -> float:
        found = self.predict(place)
        return self.log_likelihood(found[0], self.spreads(found[0])) if found else -math.inf

    def residuals_of(self, place: Array, means: Array, slopes: Array, spreads: list[float]) -> tuple[Array, Array]:
        """The residuals and their Jacobian, given the predictions at a place and their slopes."""
        pairs = [
            noise.residuals(e.noise, e.values, means[p], s, e.below)
            for e, p, s in zip(self.series, self.parts, spreads, strict=True)
        ]
        values, factors = (np.concatenate(side) for side in zip(*pairs, strict=True))
        return values, factors[:, None] * slopes

    def _residuals(self, place: Array, spreads: list[float], penalty: Penalty | None) -> tuple[Array, Array]:
        found = self.predict(place)
        if found is None:
            return np.full(self.size + bool(penalty), np.inf), np.zeros((self.size + bool(penalty), len(place)))
        values, jacobian = self.residuals_of(place, *found, spreads)
        pull = penalty(place) if penalty else None
        return (np.append(values, pull[0]), np.vstack([jacobian, pull[1]])) if pull else (values, jacobian)

    # Far from the data, the optimiser's own arithmetic may overflow. It then rejects the step.
    @np.errstate(over="ignore", divide="ignore", invalid="ignore")
    def maximise(
        self, place: Array, penalty: Penalty | None = None, accuracy: float = 1e-10, effort: Effort = _FULL_EFFORT
    ) -> Maximum | None:
        """Gauss-Newton steps on the deviance, and the best spreads for the result, in turn until neither gains."""
        coordinates, log_likelihood = self.coordinates, -math.inf
        place = np.clip(place, coordinates.low, coordinates.high)
        if (found := self.predict(place)) is None:
            return None
        spreads, converged = self.spreads(found[0]), False
        for _ in range(effort.rounds):
            try:
                place, has_ended = self._least_squares(place, spreads, penalty, accuracy, effort)
            except (ValueError, np.linalg.LinAlgError):
                return None
            if (found := self.predict(place)) is None:
                return None
            spreads, previous = self.spreads(found[0]), log_likelihood
            log_likelihood = self.log_likelihood(found[0], spreads)
            if converged := abs(log_likelihood - previous) < 1e3 * accuracy or (
                has_ended and math.isnan(sum(spreads)) and len(spreads) == 1
            ):
                break
        residuals, cell = self._residuals(place, spreads, None), self.predictor.cell_of(self._firings)
        return Maximum(place, log_likelihood, spreads, found[0], *residuals, converged, cell=cell)

    def _least_squares(
        self, place: Array, spreads: list[float], penalty: Penalty | None, accuracy: float, effort: Effort
    ) -> tuple[Array, bool]:
        """With the spreads held: the best place found, and whether the search came to its end."""
        low, high = self.coordinates.low, self.coordinates.high
        if self.moving_firings(place):
            search = CellSearch(lambda at: self._point(at, spreads, penalty), self.predictor.times, low, high)
            return search.least(place, accuracy, effort.evaluations, effort.is_held)
        reach = _ROUND_REACH * np.maximum(np.abs(place), 1.0)
        # The trust region starts as large as the first guess, so that is always made a row of ones.
        result = scipy.optimize.least_squares(
            lambda move: self._residuals(place + move - 1, spreads, penalty)[0],
            np.ones(len(place)),
            lambda move: self._residuals(place + move - 1, spreads, penalty)[1],
            (np.maximum(low - place, -reach) + 1, np.minimum(high - place, reach) + 1),
            ftol=accuracy,
            xtol=accuracy,
            gtol=1e-12,
            max_nfev=effort.evaluations,
        )
        moved = np.clip(place + result.x - 1, low, high)
        has_ended = result.status > 0 and (np.abs(result.x - 1) < reach / 2).all()
        return moved, bool(has_ended and not self.moving_firings(moved))
