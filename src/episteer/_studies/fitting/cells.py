"""Least squares where estimates move the firings of events past the reports.

The residuals r are smooth only within a cell: the estimates for which each firing lies between the same two reports. On
its wall they have a kink or a step, where the best fit often lies, and where a smooth method stops with the other
estimates unfinished. So where a Gauss-Newton step s fails across a wall, it is taken again as

    min |r + J s|²    within a box,    with each τ + τ' s kept in its cell,

which slides along the wall. A search that ends on a wall goes on beyond it if the slopes there promise a better fit.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from episteer._numerics.arrays import Array
from episteer._studies.fitting.jumps import Shift

# A firing stays this share of the data's length inside its cell: more than the rounding of saved estimates.
_MARGIN = 2e-8
# Within this share of that margin after a report, a firing is at the report but for rounding.
_ROUNDING = 1e-4
# The box's first half-width, in the coordinates, and the gains, as shares of those promised, that shrink and grow it.
_FIRST_BOX, _POOR, _GOOD = 1.0, 0.25, 0.75
# A side of the box is stretched by no more than this factor, and to no more than this share of its range.
_LONGEST_SIDE, _RANGE_SHARE = 1e3, 0.1
# The weight that holds a firing to its cell, over the largest slope, and one that keeps a free estimate still.
_STIFFNESS, _DAMPING = 1e4, 1e-6
# As SciPy's method does, it stays strictly inside the bounds, where R0 or a rate may not exist.
_INSIDE = 1e-10
# A smaller fall in the sum of squares is the integrator's error.
_LEAST_GAIN = 1e-6
# A firing whose time has no larger slope than this stays where it is, but for rounding.
_STILL = 1e-12


def moving(firings: Sequence[Shift]) -> list[Shift]:
    return [each for each in firings if np.abs(each[2]).max(initial=0) > _STILL]


@dataclass(frozen=True)
class Point:
    """One run. `times` are those of the firings that the estimates move, and `shifts[firing]` their slopes."""

    place: Array
    residuals: Array
    jacobian: Array
    times: Array
    shifts: Array

    @staticmethod
    def of(place: Array, residuals: Array, jacobian: Array, firings: Sequence[Shift]) -> Point:
        shifts = np.reshape([shift for _, _, shift in firings], (-1, len(place)))
        return Point(place, residuals, jacobian, np.array([time for _, time, _ in firings]), shifts)

    @property
    def cost(self) -> float:
        return float(self.residuals @ self.residuals)

    def promised(self, step: Array) -> float:
        return float(np.sum((self.residuals + self.jacobian @ step) ** 2))


class CellSearch:
    """`run` gives None where the model fails. `reports` are the times of the data, in order."""

    def __init__(self, run: Callable[[Array], Point | None], reports: Array, low: Array, high: Array) -> None:
        self._run, self._low, self._high, self._runs = run, low + _INSIDE, high - _INSIDE, 0
        self._walls, self._margin = (
            np.concatenate([[-np.inf], np.union1d([0.0], reports), [np.inf]]),
            _MARGIN * reports[-1],
        )
        self._width = float(np.median(np.diff(self._walls[1:-1])))

    def least(self, place: Array, accuracy: float, evaluations: int, is_held: bool) -> tuple[Array, bool]:
        """The best place found, and whether the search came to its end. If it `is_held`, no step leaps over a wall."""
        best, seen = None, set()
        point = self._at(place)
        while point and self._runs < evaluations:
            point = self._descent(point, accuracy, evaluations, is_held)
            best = point if best is None or point.cost < best.cost else best
            seen.add(self._cell(point).tobytes())
            point = self._beyond(point, best.cost, seen)
        return best.place if best else place, self._runs < evaluations

    def _at(self, place: Array) -> Point | None:
        self._runs += 1
        return self._run(np.clip(place, self._low, self._high))

    def _cell(self, point: Point) -> Array:
        return np.asarray(np.searchsorted(self._walls, point.times - _ROUNDING * self._margin), dtype=float)

    def _room(self, point: Point, cell: Array | None = None) -> tuple[Array, Array]:
        """How far each firing may move, back and on."""
        above = (self._cell(point) if cell is None else cell).astype(int)
        return self._walls[above - 1] + self._margin - point.times, self._walls[above] - self._margin - point.times

    def _descent(self, point: Point, accuracy: float, evaluations: int, is_held: bool) -> Point:
        box = _FIRST_BOX
        while self._runs < evaluations:
            step = self._step(point, box, is_held)
            if (promise := point.cost - point.promised(step)) <= accuracy * max(point.cost, 1.0):
                break
            trial = self._at(point.place + step)
            has_left = trial is not None and not np.array_equal(self._cell(trial), self._cell(point))
            if trial and has_left and is_held and len(trial.times) == len(point.times):
                # A wall that curves is regained along the trial's own slopes.
                back = np.clip(0.0, *self._room(trial, self._cell(point)))
                trial = self._at(trial.place + np.linalg.lstsq(trial.shifts[back != 0], back[back != 0])[0])
            share, length = (
                (point.cost - trial.cost) / promise if trial else 0.0,
                float(np.abs(step / self._sides(point)).max()),
            )
            if (
                share < _POOR
                and has_left
                and not is_held
                and np.abs(point.shifts @ step).max(initial=0) < 2 * self._width
            ):
                is_held = True
            else:
                box = length / 4 if share < _POOR else max(box, 2 * length) if share > _GOOD else box
            point = trial if trial and share > 0 else point
        return point

    def _sides(self, point: Point) -> Array:
        """The box's shape. An estimate whose unit is far below its standard error would otherwise only crawl."""
        errors = 1 / np.maximum(np.linalg.norm(point.jacobian, axis=0), 1 / _LONGEST_SIDE)
        return np.asarray(np.maximum(np.minimum(errors, _RANGE_SHARE * (self._high - self._low)), 1.0))

    def _step(self, point: Point, box: float, is_held: bool) -> Array:
        """Each firing's move is an unknown with bounds, tied to the step by a heavy weight."""
        size, scale = len(point.place), float(np.abs(point.jacobian).max()) or 1.0
        reach = box * self._sides(point)
        low, high = np.clip(self._low - point.place, -reach, 0), np.clip(self._high - point.place, 0, reach)
        matrix = np.vstack([point.jacobian, _DAMPING * np.eye(size)])
        if is_held:
            norms, (back, on) = np.linalg.norm(point.shifts, axis=1), self._room(point)
            ties = _STIFFNESS * scale * np.hstack([point.shifts / norms[:, None], -np.eye(len(norms))])
            matrix = np.vstack([np.pad(matrix, ((0, 0), (0, len(norms)))), ties])
            low, high = np.append(low, np.minimum(back, 0) / norms), np.append(high, np.maximum(on, 0) / norms)
        wanted = np.pad(-point.residuals, (0, len(matrix) - len(point.residuals)))
        found = scipy.optimize.lsq_linear(
            matrix, wanted, (low, np.maximum(high, np.nextafter(low, np.inf))), method="bvls"
        )
        return np.asarray(found.x[:size])

    def _beyond(self, point: Point, least: float, seen: set[bytes]) -> Point | None:
        """A start just past a wall that the point lies on, in a cell that promises less than `least`."""
        for side, room in zip((-1, 1), self._room(point), strict=True):
            for index in np.flatnonzero(side * room < 10 * self._margin):
                shift = point.shifts[index]
                other = self._at(point.place + shift * (room[index] + side * 2 * self._margin) / (shift @ shift))
                is_new = other is not None and self._cell(other).tobytes() not in seen
                if other and is_new and other.promised(self._step(other, _FIRST_BOX, True)) < least - _LEAST_GAIN:
                    return other
        return None
