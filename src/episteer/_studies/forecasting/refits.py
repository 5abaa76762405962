"""Draws of the estimates, by fitting again to perturbed residuals (randomised maximum likelihood).

With r(θ) the fit's residuals, each draw minimises

    |r(θ) - e|² + |(θ - a) / w|²

where e is fresh noise of the size that the residuals have, a is uniform over the estimates' ranges, and w is the
standard deviation of a. For a linear model this is an exact draw from the normal posterior (Oliver, He and Reynolds
1996; Bardsley and others 2014, Randomize-then-optimize). Unlike a normal law in θ, it follows a curved ridge of the
likelihood, stops at the ranges' ends, and spreads over the range of whatever the data leave free.

Each draw is found by Gauss-Newton steps within a box, from the nearest point already run. Those begin with all the
good optima that the fit found, so each gets its share of the draws. A step that a curved ridge spoils is first
corrected across the ridge, and only then shortened. One that takes an event past a report may meet a kink or a step,
so that draw is left to the search of `cells`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from episteer._numerics.arrays import Array
from episteer._studies.fitting import cells
from episteer._studies.fitting.jumps import Shift
from episteer._studies.fitting.likelihood import Coordinates

# A draw is done when the rest of the way is this short, in standard errors. That last step is taken on the slopes.
_NEAR = 0.3
# So that the slopes can be trusted for it, no coordinate may move further than this: a tenth, in a logarithm.
_LONGEST_LAST_STEP = 0.1
# The box's first half-width, a factor of e in a logarithm, and how a good and a bad step change it.
_FIRST_BOX, _GROWTH, _SHRINK = 1.0, 2.0, 0.3
# A smaller fall in the sum of squares changes a draw's likelihood by under a percent.
_LEAST_GAIN = 0.01
# Most draws take one or two steps. Those far along a thin ridge take a dozen.
_MOST_STEPS = 40


@dataclass(frozen=True)
class Point:
    """One run: the residuals and the values to come, each with its slopes in the coordinates."""

    place: Array
    residuals: Array
    jacobian: Array
    future: Array
    future_slopes: Array
    # Those within the data that the estimates move.
    firings: Sequence[Shift] = ()

    def misfit(self, target: Array) -> float:
        return float(np.sum((self.residuals - target) ** 2))


class Refits:
    """`run` gives None where the model fails. The box is widened for a coordinate whose unit is too small.

    `reports` are the times of the data.
    """

    def __init__(
        self, run: Callable[[Array], Point | None], optima: Sequence[Point], coordinates: Coordinates, reports: Array
    ) -> None:
        self._reports = reports
        self._run, self._low, self._high = run, coordinates.low, coordinates.high
        errors = np.linalg.norm(np.linalg.pinv(optima[0].jacobian, 0.0), axis=1)
        self._units = np.where(coordinates.logarithmic, 1.0, np.maximum(errors, 1.0))
        self._points, self._residuals = list(optima), np.array([each.residuals for each in optima])

    def nearest(self, target: Array) -> tuple[Array, Array] | None:
        """Where the residuals are nearest to `target`, and the values to come there. None if the search has no end."""
        point = self._points[int(((self._residuals - target) ** 2).sum(axis=1).argmin())]
        box = _FIRST_BOX
        for _ in range(_MOST_STEPS):
            step = self._step(point, target, box)
            if any(
                np.ptp(np.searchsorted(self._reports, [t, t + float(shift @ step)])) for _, t, shift in point.firings
            ):
                return self._across_cells(point, target)
            length = float(np.abs(step / self._units).max())
            if np.linalg.norm(point.jacobian @ step) < _NEAR and length < _LONGEST_LAST_STEP:
                return self._keep(point).place, point.future + point.future_slopes @ step
            trial = self._run(point.place + step)
            if trial and trial.misfit(target) >= point.misfit(target):
                trial = self._run(trial.place + self._step(trial, target, _SHRINK * length, damped=True))
            gain = point.misfit(target) - trial.misfit(target) if trial else 0.0
            if trial and gain > 0:
                point, box = trial, min(_GROWTH * box, _FIRST_BOX)
            else:
                box = _SHRINK * length
            if 0 < gain < _LEAST_GAIN:
                return self._keep(point).place, point.future
        return None

    def _across_cells(self, start: Point, target: Array) -> tuple[Array, Array] | None:
        known = {start.place.tobytes(): start}

        def run(place: Array) -> cells.Point | None:
            if (point := known.get(place.tobytes()) or self._run(place)) is None:
                return None
            known[place.tobytes()] = point
            return cells.Point.of(place, point.residuals - target, point.jacobian, point.firings)

        search = cells.CellSearch(run, self._reports, self._low, self._high)
        place, has_ended = search.least(start.place, _LEAST_GAIN / max(start.misfit(target), 1.0), _MOST_STEPS, False)
        found = known.get(place.tobytes())
        return (self._keep(found).place, found.future) if found and has_ended else None

    def _keep(self, point: Point) -> Point:
        if all(point is not known for known in self._points):
            self._points.append(point)
            self._residuals = np.vstack([self._residuals, point.residuals])
        return point

    def _step(self, point: Point, target: Array, box: float, damped: bool = False) -> Array:
        """Damped, it moves only in the directions in which the box is many standard errors wide."""
        matrix, wanted, size = point.jacobian * self._units, target - point.residuals, len(point.place)
        if damped:
            matrix, wanted = np.vstack([matrix, np.eye(size) / box]), np.append(wanted, np.zeros(size))
        low, high = (np.clip((end - point.place) / self._units, -box, box) for end in (self._low, self._high))
        step = np.linalg.lstsq(matrix, wanted, rcond=None)[0].astype(float)
        if ((step < low) | (step > high)).any():
            step = scipy.optimize.lsq_linear(matrix, wanted, (low, high), method="bvls").x
        return np.asarray(step * self._units)
