"""The highest maximum of the likelihood, whatever the units of the estimates and however wide their ranges.

A local search starts from the file's values, and from the likeliest of a seeded Latin hypercube of others. A range of
many decades is too thinly covered by that, so it is also scanned, one estimate at a time. An estimate whose range
reaches 0 has no logarithm; its unit is its own size or its standard error, and is renewed as the search moves.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from episteer._model.context import report_progress
from episteer._model.errors import Finding, SolverError
from episteer._model.expressions.functions import jumps_in
from episteer._model.expressions.tree import TIME
from episteer._model.text import Text
from episteer._numerics.arrays import Array
from episteer._studies.fitting.curvature import NULL_COMPONENT, free_directions, threshold
from episteer._studies.fitting.likelihood import Coordinates, Likelihood, Maximum
from episteer._studies.fitting.timing import STEP_WIDENING, has_steps, paces, timed_by

# So many points are tried for each start, since one likelihood costs far less than one search.
_SCREENED = 12
# Starts for a value without a range lie within a factor of ten, in its logarithm.
_START_REACH = 2.3
# Enough to tell the starts' optima apart; only the best is then found in full.
_ROUGH_ACCURACY, _FULL_ACCURACY = 1e-6, 1e-10
# A range from 0 is searched down to this share of the file's value: one over more people than there are.
_LEAST_SHARE = 1e-10
# A range whose ends differ by more than this factor is scanned, at values that differ by the second.
_WIDE_RANGE, _SCAN_FACTOR, _MOST_SCANNED = 1e3, 3.0, 40
# A scan stops after so many values in a row whose log-likelihood is notably below the best.
_PATIENCE, _NOTABLE = 4, 1.0
# A switching time stops hopping after so many hops that gain less than this in log-likelihood.
_HOPS, _LEAST_GAIN = 2, 1e-3
# So many peaks of an event's scan are searched from. It is spaced by ratio in a range wider than this factor.
_TIMINGS, _UNEVEN_RANGE = 4, 30.0
# A search is repeated in new units if they are off by more than this factor.
_UNIT_FACTOR, _MOST_RENEWALS = 30.0, 6
# Where others can make up for an estimate, its unit is at most so many of the errors that it has with them held.
_MOST_INFLATION = 1e3
# Within this many standard errors, a maximum may be a search's slow approach to a bound.
_NEAR = 0.3
# The integrator's error in the log-likelihood.
_NOISE = 1e-7
# In its unit, an estimate stays this far inside a bound of 0, where R0 or a rate may not exist.
_INSIDE = 1e-9


@dataclass(frozen=True)
class _Point:
    """Values, with the units that suit them. Unlike a place, it means the same in any coordinates."""

    values: Array
    units: Array
    log_likelihood: float = -math.inf


def highest(likelihood: Likelihood, starts: int) -> Maximum:
    """It leaves the likelihood's coordinates in the units of the maximum."""
    given = likelihood.coordinates
    guesses, tops = [given.decode(given.start), *_other_starts(likelihood, starts - 1)], []
    for done, values in enumerate(guesses):
        report_progress("Fitting", done, len(guesses))
        if climbed := _climb(likelihood, _guess(given, values), _ROUGH_ACCURACY):
            tops.append(climbed[1])
    tops += list(_other_timings(likelihood, max(tops, key=lambda top: top.log_likelihood))) if tops else []
    tops += list(_hops(likelihood, max(tops, key=lambda top: top.log_likelihood))) if tops else []
    tops.sort(key=lambda top: -top.log_likelihood)
    if not tops or (maximum := _finish(likelihood, tops[0])) is None:
        raise no_fit()
    is_stepped = has_steps(likelihood.predictor, likelihood.coordinates.decode(maximum.place))
    lowest = maximum.log_likelihood - threshold(likelihood) * (STEP_WIDENING if is_stepped else 1) / 2
    rivals = [top.values for top in tops[1:] if top.log_likelihood > lowest]
    return replace(maximum, rivals=tuple(rivals))


def no_fit() -> SolverError:
    message = Text(
        "The model cannot be run over the data's times with any of the values tried. See what `simulate` says."
    )
    return SolverError(Finding("no-fit", None, message, "error"))


def moved_up(likelihood: Likelihood, maximum: Maximum, place: Array) -> Maximum:
    """The maximum above a `place` that has proved likelier than the one in hand."""
    coordinates = likelihood.coordinates
    higher = _finish(likelihood, _Point(coordinates.decode(place), coordinates.units))
    if higher is None:
        likelihood.use_units(coordinates.units)
        return maximum
    return replace(higher, rivals=(*maximum.rivals, coordinates.decode(maximum.place)))


def _guess(coordinates: Coordinates, values: Array) -> _Point:
    return _Point(values, np.where(values != 0, np.abs(values), coordinates.given_units))


def _other_starts(likelihood: Likelihood, count: int) -> list[Array]:
    """The best of the scans, and of a hypercube.

    In a wide range, its thirds are spread evenly, over the decades that the scan found to matter, and near the value.
    """
    if not count:
        return []
    coordinates, size = likelihood.coordinates, _SCREENED * count
    slices = np.random.default_rng(0).permuted(np.tile(np.arange(size), (len(coordinates.low), 1)), axis=1).T
    shares, given = (slices + 0.5) / size, coordinates.decode(coordinates.start)
    near = np.clip(np.add.outer([-_START_REACH, _START_REACH], coordinates.start), coordinates.low, coordinates.high)
    low, high = np.where(coordinates.ranged, [coordinates.low, coordinates.high], near)
    points, scanned = coordinates.decode(low + shares * (high - low)), []
    for index, (bottom, top) in enumerate(coordinates.ends):
        least = bottom or _LEAST_SHARE * coordinates.given_units[index]
        if not (coordinates.ranged[index] and 0 < _WIDE_RANGE * least < top):
            continue
        values, heights = _scan(likelihood, index, least, top)
        scanned.append((heights.max(), np.where(np.arange(len(given)) == index, values[heights.argmax()], given)))
        first = values[max(int(np.argmax(heights > heights[0] + _NOTABLE)) - _PATIENCE, 0)]
        share, column = shares[:, index], points[:, index]
        column[:] = bottom + share * (values[-1] - bottom)
        column[1::3] = (first * (values[-1] / first) ** share)[1::3]
        if given[index]:
            column[2::3] = np.clip(given[index] * np.exp(_START_REACH * (2 * share - 1)), bottom, top)[2::3]
    ranked = sorted(points, key=lambda values: -likelihood.log_likelihood_at(coordinates.encode(values)))[:count]
    return [max(scanned, key=lambda pair: pair[0])[1], *ranked] if scanned else ranked


def _scan(likelihood: Likelihood, index: int, least: float, most: float) -> tuple[Array, Array]:
    """Rising values of one estimate, and their log-likelihoods. It stops well past the peak, where runs grow stiff."""
    coordinates, heights = likelihood.coordinates, list[float]()
    given = coordinates.decode(coordinates.start)
    values = np.geomspace(least, most, min(math.ceil(math.log(most / least, _SCAN_FACTOR)), _MOST_SCANNED))
    for value in values:
        place = coordinates.encode(np.where(np.arange(len(given)) == index, value, given))
        heights.append(likelihood.log_likelihood_at(place))
        if max(heights[-_PATIENCE:]) < max(heights) - _NOTABLE:
            break
    return values[: len(heights)], np.array(heights)


def _other_timings(likelihood: Likelihood, best: _Point) -> Iterator[_Point]:
    """No slope leads an event far. So its range is scanned, by the height that one Gauss-Newton step promises."""
    count = min(len(likelihood.predictor.times), _MOST_SCANNED)
    for index in timed_by(likelihood.predictor):
        coordinates, promised = likelihood.use_units(best.units), []
        if not coordinates.ranged[index]:
            continue
        low, high = coordinates.ends[index]
        spacing = np.geomspace if 0 < _UNEVEN_RANGE * low < high else np.linspace
        for value in spacing(low, high, 2 * count + 1)[1::2]:
            values = np.where(np.arange(len(best.values)) == index, value, best.values)
            if found := likelihood.at(coordinates.encode(values)):
                others = np.delete(found.jacobian, index, axis=1)
                gain = found.residuals @ others @ np.linalg.lstsq(others, found.residuals)[0] / 2
                promised.append((found.log_likelihood + gain, values))
        heights = [height for height, _ in promised]
        peaks = [pair for k, pair in enumerate(promised) if pair[0] >= max(heights[max(k - 1, 0) : k + 2])]
        for _, values in sorted(peaks, key=lambda pair: -pair[0])[:_TIMINGS]:
            if climbed := _climb(likelihood, _Point(values, best.units), _ROUGH_ACCURACY):
                yield climbed[1]


def _hops(likelihood: Likelihood, best: _Point) -> Iterator[_Point]:
    """A switch or an event can have a maximum between each two rows. So it hops from row to row while that gains."""
    model, coordinates = likelihood.predictor.model, likelihood.coordinates
    formulas = map(
        model.equations.expand, [*model.equations.rates.values(), *(e.expression for e in likelihood.series)]
    )
    timed = {name for condition in jumps_in(formulas) if TIME in condition.names for name in condition.names}
    gap = min(float(np.median(np.diff([0, *each.ends]))) for each in likelihood.series)
    strides = {index: gap for index, name in enumerate(likelihood.predictor.names) if name in timed}
    strides |= {index: gap / pace for index, pace in paces(likelihood.predictor, best.values).items()}
    for (index, stride), side in product(strides.items(), (-1, 1)):
        time, misses = best.values[index], 0
        while misses < _HOPS:
            time, misses = time + side * stride, misses + 1
            if not coordinates.ends[index, 0] <= time <= coordinates.ends[index, 1]:
                break
            values = np.where(np.arange(len(best.values)) == index, time, best.values)
            if climbed := _climb(likelihood, _Point(values, best.units), _ROUGH_ACCURACY):
                yield (top := climbed[1])
                if top.log_likelihood > best.log_likelihood + _LEAST_GAIN:
                    best, time, misses = top, top.values[index], 0


def _climb(likelihood: Likelihood, point: _Point, accuracy: float) -> tuple[Maximum, _Point] | None:
    """The nearest maximum, in the coordinates that the likelihood is left with."""
    found = None
    for _ in range(_MOST_RENEWALS):
        coordinates = likelihood.use_units(point.units)
        if (found := likelihood.maximise(coordinates.encode(point.values), accuracy=accuracy)) is None:
            return None
        point = _Point(coordinates.decode(found.place), _fitting_units(coordinates, found), found.log_likelihood)
        if (coordinates.logarithmic | (np.abs(np.log(point.units / coordinates.units)) < math.log(_UNIT_FACTOR))).all():
            break
    return (found, point) if found else None


def _errors(maximum: Maximum) -> tuple[Array, Array]:
    """Each coordinate's standard error with the others held, and the covariance, in units of those errors."""
    held = 1 / np.maximum(np.linalg.norm(maximum.jacobian, axis=0), 1e-100)
    scaled = maximum.jacobian * held
    return held, np.linalg.inv(scaled.T @ scaled + np.eye(len(held)) / _MOST_INFLATION**2)


def _fitting_units(coordinates: Coordinates, maximum: Maximum) -> Array:
    held, inflation = _errors(maximum)
    errors = held * np.sqrt(np.diag(inflation)) * coordinates.scales(maximum.place)
    largest = np.maximum(
        coordinates.given_units, np.where(coordinates.ranged, np.ptp(coordinates.ends, axis=1) / 10, 0)
    )
    return np.maximum(np.abs(coordinates.decode(maximum.place)), np.minimum(errors, largest))


def _finish(likelihood: Likelihood, point: _Point) -> Maximum | None:
    """The maximum in full. A search slows as it nears a bound, so each one that is near is also tried from itself."""
    if (climbed := _climb(likelihood, point, _FULL_ACCURACY)) is None:
        return None
    (best, _), coordinates = climbed, likelihood.coordinates
    for values in list(_on_near_bounds(coordinates, best)):
        found = likelihood.maximise(coordinates.encode(values))
        if found and found.log_likelihood > best.log_likelihood - _NOISE:
            best = found
    is_zero = ~coordinates.logarithmic & (coordinates.low == 0) & (best.place < _INSIDE)
    inside = likelihood.at(np.where(is_zero, _INSIDE, best.place)) if is_zero.any() else None
    return replace(inside, converged=best.converged) if inside else best


def _on_near_bounds(coordinates: Coordinates, maximum: Maximum) -> Iterator[Array]:
    values, (held, inflation) = coordinates.decode(maximum.place), _errors(maximum)
    errors = held * coordinates.scales(maximum.place)
    is_free = np.abs(free_directions(maximum)).max(axis=0, initial=0) >= NULL_COMPONENT
    for index in np.flatnonzero(coordinates.ranged & ~is_free & ~coordinates.on_bound(maximum.place)):
        gap = min(coordinates.ends[index] - values[index], key=abs) / errors[index]
        if abs(gap) < _NEAR * math.sqrt(inflation[index, index]):
            yield np.clip(values + errors * inflation[index] / inflation[index, index] * gap, *coordinates.ends.T)
