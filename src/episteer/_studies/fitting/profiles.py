"""Profile-likelihood intervals, for an estimate or for any function g of the estimates θ.

With the log-likelihood ℓ and its maximum ℓ*, the interval is the set of values c at which

    2 (ℓ* - max {ℓ(θ) : g(θ) = c}) ≤ threshold

(Venzon and Moolgavkar 1988; Raue and others 2009). The constraint is imposed by a quadratic penalty, the extra residual
w (g(θ) - target). The penalised maximum is exactly on the profile at the value of g that it attains, whatever w is. The
root of the left side is nearly linear in c, so an end is found by extrapolating from Wald's interval until it is
bracketed, and then by safeguarded regula falsi.

A fit inside the threshold proves that the interval reaches it, but one outside may be a failed search. So a point
outside is tried again as the bracket nears it, a crossing is confirmed by a fresh search, and no end stands if any fit
inside lies beyond it. An end that is not shown to cross is open.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from episteer._model.context import report_progress
from episteer._numerics.arrays import Array
from episteer._studies.fitting.curvature import covariance, threshold
from episteer._studies.fitting.likelihood import Effort, Likelihood, Maximum
from episteer._studies.fitting.timing import has_steps

Kind = Literal["crossed", "bound", "lost"]
# Enough to extrapolate over many orders of size and still close a bracket.
_MOST_STEPS = 60
# Each step starts near its answer, so a longer search is a crawl, which a shorter step cures sooner.
_STEP_EFFORT, _CHECK_EFFORT = Effort(rounds=4, evaluations=30), Effort(rounds=1, evaluations=20)
# Wald's interval can be huge on a flat profile. This is a factor of e in a logarithm.
_LONGEST_FIRST_STEP = 1.0
# In units of the inverse standard error: the penalty's curvature is at least 10⁴ times the profile's at the maximum.
_PENALTY_WEIGHT = 100
# Looser than for the estimates themselves, since an end is wanted to a few digits only.
_FIT_ACCURACY = 1e-7
# A smaller gain in log-likelihood is the optimiser's error, not a better maximum.
_IMPROVEMENT = 1e-3
# About 0.1% of the threshold's root. A last proportional correction removes most of the rest.
_ROOT_TOLERANCE = 2e-3
# A fit that misses its target by this share of the step, despite the penalty, has been held back.
_SHORTFALL = 0.05
# An extrapolation multiplies the stride by at most the first, and adds the second's share so as never to stall.
_MOST_GROWTH = 3.0
_LEAST_ADVANCE = 1e-3
# Regula falsi is kept off the ends of its bracket, where it would stagnate.
_LEAST_SHARE = 0.02
_MOST_SHARE = 0.98
# Beyond this multiple of the threshold's root, a search has probably left the ridge, and interpolation says little.
_STEEP = 1.5
# A point outside is tried again from so many times nearer.
_NEARER = 3.0
# A bracket this narrow, as a share of its distance, holds a jump in the likelihood.
_NO_GAP = 1e-6
# In the coordinates, a fit that passes an end by less than this does not contradict it.
_LEAST_MARGIN = 1e-4
# A gain in log-likelihood, for a factor of e in a value, that would move an end.
_NOTABLE_MULTIPLIER = 0.01
# An end that is still contradicted after it has been followed on so many times is open.
_MOST_RESUMPTIONS = 4
# A step is tried at this share of the data's length from it, and a bracket of so many such moments holds it.
_MOMENT, _WALL_MARGINS = 1e-7, 5
# Of the cells inside, so many of the best are profiled. With more, the steps between them are small.
_MOST_CELLS = 3
# A stride that falls short is followed by one so many times shorter.
_SHORTENING = 10.0
# A bent tangent's length is looked for within this power of two either way, to about 1%.
_BENT_POWERS, _BENT_BISECTIONS = 32.0, 12


@dataclass(frozen=True)
class Function:
    """A function of the coordinates. Its slopes may cost far more than its value."""

    value: Callable[[Array], float]
    slopes: Callable[[Array], Array]


class HigherMaximum(Exception):
    """A profile has found a better fit than the one that it started from."""

    def __init__(self, place: Array) -> None:
        self.place = place


@dataclass(frozen=True)
class End:
    """Where a profile has `crossed` the threshold, met a `bound` before that, or was `lost` at its farthest.

    It would cross later but for the ranges of the `pressed` estimates.
    """

    value: float
    place: Array
    kind: Kind
    pressed: tuple[int, ...] = ()

    @property
    def open(self) -> bool:
        return self.kind != "crossed"


class Region:
    """The fits within the threshold of a maximum. `inside` gathers each one that any profile meets."""

    def __init__(self, likelihood: Likelihood, maximum: Maximum, widening: float = 1.0) -> None:
        self.likelihood, self.maximum, self.critical = likelihood, maximum, math.sqrt(widening * threshold(likelihood))
        self.inside = [maximum]
        self.has_steps = has_steps(likelihood.predictor, likelihood.coordinates.decode(maximum.place))
        for values in maximum.rivals:
            self.meet(likelihood.at(likelihood.coordinates.encode(values)))

    def root(self, found: Maximum | None) -> float:
        return math.sqrt(2 * max(self.maximum.log_likelihood - found.log_likelihood, 0)) if found else math.inf

    def meet(self, found: Maximum | None) -> None:
        if found and found.log_likelihood > self.maximum.log_likelihood + _IMPROVEMENT:
            raise HigherMaximum(found.place)
        if found and self.root(found) < self.critical + _ROOT_TOLERANCE:
            self.inside.append(found)

    def _other_cells(self) -> list[Maximum]:
        """Where estimates move events: the best fit inside of each other cell, which a profile may never enter."""
        best: dict[tuple[int, ...], Maximum] = {}
        for found in sorted(self.inside, key=self.root):
            best.setdefault(found.cell, found)
        others = (found for cell, found in best.items() if cell != self.maximum.cell)
        return [found for found in others if self.root(found) < self.critical - _SHORTFALL][:_MOST_CELLS]

    def ends(self, functions: Sequence[Function]) -> list[tuple[End, End]]:
        """Each function's lower and upper end. One that a fit inside lies beyond is followed on from that fit.

        A cell with a maximum of its own, or behind a step, is profiled too, for the fits inside that this meets.
        """
        profiles = [_Profile(self, function, side) for function in functions for side in (-1, 1)]
        ends, rivals = [], self._other_cells()
        for done, profile in enumerate(profiles):
            report_progress("Profiling the likelihood", done, len(profiles))
            ends.append(profile.follow(self.maximum))
        for start in self._other_cells() if self.has_steps else rivals:
            for profile in profiles:
                profile.follow(start)
        for is_last in (*[False] * _MOST_RESUMPTIONS, True):
            beyond = [(k, found) for k, profile in enumerate(profiles) if (found := profile.beyond(ends[k]))]
            if not beyond:
                break
            for index, found in beyond:
                ends[index] = profiles[index].end_at(found, "lost") if is_last else profiles[index].follow(found)
        return list(zip(ends[::2], ends[1::2], strict=True))


@dataclass(frozen=True)
class _Step:
    """A fit on a profile, how far from the centre it is, and the root of its drop."""

    fit: Maximum
    distance: float
    root: float


class _Profile:
    """One function, on its lower (`side` -1) or upper (+1) side."""

    def __init__(self, region: Region, function: Function, side: int) -> None:
        self.region, self.likelihood, self.function, self.side = region, region.likelihood, function, side
        self.coordinates, self.centre = self.likelihood.coordinates, function.value(region.maximum.place)
        self._looked_at, self._margin = 0, _LEAST_MARGIN

    def distance(self, place: Array) -> float:
        return self.side * (self.function.value(place) - self.centre)

    def beyond(self, end: End) -> Maximum | None:
        """The farthest of the fits inside that contradict an end, among those not yet looked at."""
        new, self._looked_at = self.region.inside[self._looked_at :], len(self.region.inside)
        reach = self.side * (end.value - self.centre) + self._margin
        passing = [(distance, found) for found in new if (distance := self.distance(found.place)) > reach]
        return max(passing, key=lambda pair: pair[0])[1] if passing else None

    def end_at(self, last: Maximum, kind: Kind) -> End:
        return End(self.function.value(last.place), last.place, kind)

    def follow(self, start: Maximum) -> End:
        """`inner` and `outer` bracket the end. `leap` is how far from its start the search for `outer` had to go."""
        critical, inner = self.region.critical, self._measured(start)
        outer: _Step | None = None
        probed: set[tuple[tuple[int, ...], bool]] = set()
        stride, leap, has_stalled, self._margin = 0.0, 0.0, False, _LEAST_MARGIN
        for _ in range(_MOST_STEPS):
            tangent, error = self._tangent(inner.fit)
            if not error > 0 or self._is_at_pole(inner.fit.place):
                # A function that no estimate moves is known exactly.
                is_constant = not (inner.distance or self.function.slopes(inner.fit.place).any())
                is_held = bool(self.coordinates.on_bound(inner.fit.place).any())
                return self.end_at(inner.fit, "crossed" if is_constant else "bound" if is_held else "lost")
            stride = stride or min(max(critical - inner.root, _SHORTFALL) * error, _LONGEST_FIRST_STEP)
            target, weight = inner.distance + stride, _PENALTY_WEIGHT / min(error, stride)
            steps, before = self._steps(inner.fit, tangent * stride, target, weight), inner
            for step in (step for step in steps if abs(step.root - critical) < _ROOT_TOLERANCE):
                steps = [self._confirmed(step.fit, target, weight)]
                if abs(steps[0].root - critical) < _ROOT_TOLERANCE and steps[0].distance >= inner.distance:
                    return self._crossing(steps[0], (inner, outer))
                break
            inner = max((inner, *(step for step in steps if step.root < critical)), key=lambda step: step.distance)
            advance = inner.distance - before.distance
            has_arrived = advance > (1 - _SHORTFALL) * stride
            outside = [step for step in steps if step.root > critical and step.distance > inner.distance]
            if outside and not has_arrived:
                outer = min(outside, key=lambda step: step.distance)
                leap = outer.distance - before.distance
            elif outer and (outer.distance <= inner.distance or (has_arrived and target >= outer.distance)):
                outer = None
            if not (has_arrived or outside):
                # A bound or a steep rise is in the way, or the model cannot be run. A shorter stride pulls harder.
                if has_stalled and advance < _SHORTFALL * stride and inner.root < before.root + _ROOT_TOLERANCE:
                    is_held = bool(steps and self.coordinates.on_bound(inner.fit.place).any())
                    if is_held or stride < _LEAST_MARGIN * inner.distance:
                        return self.end_at(inner.fit, "bound" if is_held else "lost")
                stride, has_stalled = stride / _SHORTENING, True
                continue
            has_stalled = False
            if outer is None:
                ahead = inner.distance * (critical / max(inner.root, 1e-9) - 1)
                stride = min(ahead, _MOST_GROWTH * stride) + _LEAST_ADVANCE * stride
                continue
            gap, is_steep = outer.distance - inner.distance, outer.root > _STEEP * critical
            wall, margin = self._wall(inner.fit, outer.fit)
            if gap < _WALL_MARGINS * margin:
                return self._crossing(inner, ())
            if wall < gap and (probe := (inner.fit.cell, wall > 2 * margin)) not in probed:
                # Bisection would need dozens of searches to find a step. It is tried just before it, and just after.
                probed.add(probe)
                stride = wall - margin if wall > 2 * margin else wall + margin
            elif gap < leap / _NEARER and (is_steep or gap < leap / _NEARER**3):
                stride = gap
            elif gap < _NO_GAP * outer.distance:
                return self._crossing(inner, ())
            else:
                share = 0.5 if is_steep else (critical - inner.root) / (outer.root - inner.root)
                stride = gap * min(max(share, _LEAST_SHARE), _MOST_SHARE)
        return self.end_at(inner.fit, "lost")

    def _wall(self, inner: Maximum, outer: Maximum) -> tuple[float, float]:
        """The distance along the tangent at which a firing first passes a report, and one that moves it by a moment."""
        if inner.cell == outer.cell or not self.region.has_steps:
            return math.inf, 0.0
        reports, tangent, walls = self.likelihood.predictor.times, self._tangent(inner)[0], [(math.inf, 0.0)]
        for _, time, shift in self.likelihood.moving_firings(inner.place):
            if pace := float(shift @ tangent):
                ahead = (reports - time) / pace
                margin = min(_MOMENT * reports[-1] / abs(pace), _LEAST_MARGIN / _WALL_MARGINS)
                walls.append((float(ahead[ahead > -margin / 100].min(initial=math.inf)), margin))
        return min(walls)

    def _measured(self, found: Maximum) -> _Step:
        return _Step(found, self.distance(found.place), self.region.root(found))

    def _tangent(self, last: Maximum) -> tuple[Array, float]:
        """The likeliest move for a unit of distance, and the standard error there. Bounds hold what would pass them."""
        spread, slopes = covariance(self.likelihood, last), self.side * self.function.slopes(last.place)
        on_bound = self.coordinates.on_bound(last.place)
        outwards, held = self.coordinates.nearest_bounds(last.place) == self.coordinates.high, on_bound & False
        while True:
            direction = spread @ slopes
            if held.any():
                direction -= spread[:, held] @ np.linalg.solve(spread[np.ix_(held, held)], direction[held])
            if not (passing := on_bound & ~held & ((direction > 0) == outwards)).any():
                break
            held = held | passing
        direction[held] = 0.0
        variance = float(slopes @ direction)
        return (direction / variance, math.sqrt(variance)) if variance > 0 else (direction, 0.0)

    def _is_at_pole(self, place: Array) -> bool:
        """Whether the function grows without end towards a bound that has been reached, as R0 does with no recovery."""
        on_bound = self.coordinates.on_bound(place)
        bounds = np.where(on_bound, self.coordinates.nearest_bounds(place), place)
        return not math.isfinite(self.distance(bounds)) and self.distance((place + bounds) / 2) > self.distance(place)

    def _crossing(self, step: _Step, bracket: Iterable[_Step | None]) -> End:
        """The last correction is along the steepest chord, which errs towards none. With no bracket, it is a jump."""
        pressed = self._pressed(step.fit)
        # The reach of an estimate without a range is the search's own limit, and must not end an interval.
        if not self.coordinates.ranged[list(pressed)].all():
            return self.end_at(step.fit, "lost")
        others = [other for other in bracket if other and other.distance != step.distance]
        if not others or not step.distance > 0:
            self._margin = _NO_GAP * step.distance + _LEAST_MARGIN
            return replace(self.end_at(step.fit, "crossed"), pressed=pressed)
        chords = ((other.root - step.root) / (other.distance - step.distance) for other in others)
        slope = max([step.root / step.distance, *chords])
        self._margin = max(3 * _ROOT_TOLERANCE / slope, _LEAST_MARGIN * min(step.distance, 1.0))
        distance = step.distance + (self.region.critical - step.root) / slope
        return End(self.centre + self.side * distance, step.fit.place, "crossed", pressed)

    def _pressed(self, found: Maximum) -> tuple[int, ...]:
        """The estimates whose bound holds a fit back, by its Lagrange multiplier. A bound of 0 is no choice."""
        coordinates, on_bound = self.coordinates, self.coordinates.on_bound(found.place)
        chosen = on_bound & (coordinates.logarithmic | (coordinates.nearest_bounds(found.place) != 0))
        if not chosen.any():
            return ()
        gradient, slopes = found.residuals @ found.jacobian, self.function.slopes(found.place)
        multiplier = np.linalg.lstsq(slopes[~on_bound, None], gradient[~on_bound])[0][0]
        return tuple(np.flatnonzero(chosen & (np.abs(gradient - multiplier * slopes) > _NOTABLE_MULTIPLIER)).tolist())

    def _search(self, start: Array, distance: float, weight: float, effort: Effort) -> list[_Step]:
        """The best fit at a distance, unless the model cannot be run."""
        target = self.centre + self.side * distance

        def penalty(at: Array) -> tuple[float, Array]:
            return weight * (self.function.value(at) - target), weight * self.function.slopes(at)

        # The penalty outweighs any step of the likelihood, and would pull the search over it.
        found = self.likelihood.maximise(start, penalty, _FIT_ACCURACY, replace(effort, is_held=self.region.has_steps))
        self.region.meet(found)
        return [self._measured(found)] if found else []

    def _steps(self, last: Maximum, move: Array, distance: float, weight: float) -> list[_Step]:
        """The search from the tangent at the `last` fit inside and, if that is poor, the one from that fit itself."""
        poor, stride = _STEEP * self.region.critical, distance - self.distance(last.place)

        def root(place: Array) -> float:
            is_near = abs(self.distance(place) - distance) < stride / 2
            return self.region.root(self.likelihood.at(place)) if is_near else math.inf

        guess = np.clip(last.place + move, self.coordinates.low, self.coordinates.high)
        if (straight := root(guess)) > poor and root(bent := self._bent(last.place, move, distance)) < straight:
            guess = bent
        steps = self._search(guess, distance, weight, _STEP_EFFORT)
        # In another cell, the search may have met a step that it need not have crossed.
        if all(step.root > (poor if step.fit.cell == last.cell else self.region.critical) for step in steps):
            steps += self._search(last.place, distance, weight, _CHECK_EFFORT)
        return steps

    def _bent(self, place: Array, move: Array, distance: float) -> Array:
        """The same tangent on the other scale: a ridge may be straight in the values, or in their logarithms."""
        coordinates = self.coordinates

        def point(power: float) -> Array:
            step = move * 2.0**power
            with np.errstate(all="ignore"):
                logarithms = place + np.log(np.maximum(1 + step, 0))
                values = np.where(place != 0, place * np.exp(step / place), step)
            moved: Array = np.where(coordinates.logarithmic, logarithms, values)
            return moved.clip(coordinates.low, coordinates.high)

        short, long = -_BENT_POWERS, _BENT_POWERS
        for _ in range(_BENT_BISECTIONS):
            middle = (short + long) / 2
            short, long = (middle, long) if self.distance(point(middle)) < distance else (short, middle)
        return point(short)

    def _confirmed(self, found: Maximum, distance: float, weight: float) -> _Step:
        """A search can only overstate a drop. So it is carried on, and made afresh from the maximum."""
        (step,) = self._search(found.place, distance, weight, _STEP_EFFORT) or [self._measured(found)]
        for fresh in self._search(self.region.maximum.place, distance, weight, _CHECK_EFFORT):
            if fresh.root < step.root - _ROOT_TOLERANCE and fresh.distance >= step.distance:
                return fresh
        return step
