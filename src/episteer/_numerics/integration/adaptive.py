"""The adaptive integrator: DOP853, or Radau IIA where the system is stiff, restarted at every break of the inputs.

`controller` chooses the steps. Stiffness is detected by cost and not from eigenvalues: when many explicit steps remain,
the implicit method is tried, and it is kept while its steps are long enough. The solution is each step's polynomial of
degree 7.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

import numpy as np

from episteer._numerics.arrays import Array
from episteer._numerics.integration.controller import Controlled, Course
from episteer._numerics.integration.explicit import Explicit
from episteer._numerics.integration.native import NativeExplicit, native_rates, pieces_with_room
from episteer._numerics.integration.system import System
from episteer._numerics.integration.wide import WideExplicit
from episteer._numerics.native.machine_code import is_loaded
from episteer._numerics.piecewise import TERMS, Piecewise

# The relative error allowed in a step. It leaves about eight digits in a whole run.
TOLERANCE = 1e-10
# Errors are relative down to here: an infection at 1e-50 can grow back, and when it does depends on its digits.
SMALLEST = 1e-290

# The first step is the span over this. The controller soon corrects it.
FIRST_STEP_DIVISOR = 200
# Where the rates depend on time, a system at rest would otherwise step over a brief pulse.
FEWEST_TIMED_STEPS = 100

# The integrator gives up after this much work, counted in explicit attempts, so that a hopeless run ends in seconds.
_MOST_WORK, _IMPLICIT_WORK = 300_000, 5
# Or when the solution has so many coefficients, 640 MB of them, which only a wide system comes to.
_MOST_COEFFICIENTS = 80_000_000
# Or sooner, if so many attempts in a row advance by a mean share of the span this small, as when a switch chatters.
_CHATTER_ATTEMPTS, _CHATTER_STEP = 3000, 1e-10
# Attempts between reviews of the method. The explicit interval doubles after each vain trial of the implicit method.
_FIRST_EXPLICIT_INTERVAL, _LONGEST_EXPLICIT_INTERVAL, _IMPLICIT_INTERVAL = 400, 6400, 25
# The implicit method must first be built, which pays only if more explicit attempts than this remain.
_STIFF_ATTEMPTS_LEFT = 2000
# An implicit attempt is far dearer than an explicit one, so its steps must be this many times as long.
_IMPLICIT_COST = 15
# With fewer attempts than this from break to break, the breaks set the steps, and no method could take longer ones.
_ATTEMPTS_BETWEEN_BREAKS = 4
# An explicit attempt takes microseconds, so a checkpoint at each one would show. An implicit one can take far longer.
_ATTEMPTS_PER_CHECKPOINT = 32
# Costs in operations of the rates, each of which is interpreted at every stage: of Python's part in an attempt, and of
# loading LLVM. That is done once the process has spent as much without it.
_COST_OF_ATTEMPT, _COST_OF_LOADING = 200, 1_500_000
_interpreted_cost = 0
_REVERSAL = (-1.0) ** np.arange(TERMS)[:, None]


class Stalled(Exception):
    """The integrator cannot pass `time`. Either the steps are too many, or they are too small."""

    def __init__(self, time: float, values: Array, too_many_steps: bool, past: Piecewise | None) -> None:
        self.time, self.values, self.too_many_steps, self.past = time, values, too_many_steps, past


def integrate(
    system: System,
    start: Array,
    inputs: Piecewise,
    parameters: Array,
    *,
    tolerance: float = TOLERANCE,
    floor: Array | float = SMALLEST,
    backward: bool = False,
    jumps: Mapping[int, Array] | None = None,
    maps: Mapping[int, Callable[[Array], Array]] | None = None,
) -> tuple[Piecewise, Array]:
    """The solution and its last value. At the inputs' break k, the unknowns pass `maps[k]` and gain `jumps[k]`."""
    count, span, order = len(inputs.centres), inputs.end, slice(None, None, -1 if backward else 1)
    pieces = pieces_with_room(count, inputs.coefficients.shape[2])
    pieces[order, 0], pieces[order, 1] = inputs.centres, inputs.halves
    pieces[order, 2:] = inputs.coefficients.reshape(count, -1)
    breaks, (values, floors) = np.array(inputs.breaks[order], dtype=float), np.empty((2, system.count))
    values[:], floors[:] = start, floor
    # Native code would read past arrays that are too short.
    shared = np.array(parameters, dtype=float).reshape(system.parameters.numel())
    assert pieces.shape[1] == system.piece.numel()
    longest = span / FEWEST_TIMED_STEPS if system.depends_on_time else span
    first = float(breaks[0]), span / FIRST_STEP_DIVISOR
    course = Course(pieces, breaks[1:], shared, floors, tolerance, span, longest, order.step, values, *first)
    integration, maps, jumps = _Integration(system, course), maps or {}, jumps or {}
    for place in sorted({*maps, *jumps}, reverse=backward):
        if (piece := count - place if backward else place) < count:
            integration.cross(piece)
            values[:] = maps[place](values.copy()) if place in maps else values
            values += jumps.get(place, 0.0)
    integration.cross(count)
    return integration.solution(), values.copy()


class _Integration:
    def __init__(self, system: System, course: Course) -> None:
        self._system, self._course, self._first_time = system, course, course.time
        self._explicit: Controlled | NativeExplicit | None = None
        self._implicit: Controlled | None = None
        self._is_explicit, self._work, self._explicit_mean_step = True, 0, math.inf
        self._review_at = self._interval = _FIRST_EXPLICIT_INTERVAL
        self._reviewed = (0, course.time, 0)

    def cross(self, stop: int) -> None:
        """Go on to the start of that piece."""
        global _interpreted_cost
        course = self._course
        while course.piece < stop:
            method, before = self._method(), course.attempts
            method.advance(course, stop, self._review_at)
            if self._is_explicit and not self._system.is_wide:
                _interpreted_cost += (course.attempts - before) * (_COST_OF_ATTEMPT + self._system.operations)
            if course.is_stuck:
                raise self._stall(too_many_steps=False)
            if course.attempts >= self._review_at:
                self._review()

    def _method(self) -> Controlled | NativeExplicit:
        system, tolerance = self._system, self._course.tolerance
        if not self._is_explicit:
            from episteer._numerics.integration.implicit import Implicit

            self._implicit = self._implicit or Controlled(Implicit(system, tolerance))
            return self._implicit
        if system.is_wide:
            self._explicit = self._explicit or Controlled(WideExplicit(system, tolerance))
        elif (is_loaded() or _interpreted_cost > _COST_OF_LOADING) and (rates := system.built(native_rates)):
            if not isinstance(self._explicit, NativeExplicit):
                self._explicit = NativeExplicit(rates, self._course)
        else:
            self._explicit = self._explicit or Controlled(Explicit(system, tolerance), _ATTEMPTS_PER_CHECKPOINT)
        return self._explicit

    def _review(self) -> None:
        """Stiffness is judged by what it costs: the implicit method is tried, and kept while its steps repay it."""
        course = self._course
        attempts, breaks = course.attempts - self._reviewed[0], course.piece - self._reviewed[2]
        mean_step = abs(course.time - self._reviewed[1]) / attempts
        left = course.time if course.direction < 0 else course.span - course.time
        self._work += attempts if self._is_explicit else attempts * _IMPLICIT_WORK
        if self._work > _MOST_WORK or (attempts > _CHATTER_ATTEMPTS and mean_step < _CHATTER_STEP * course.span):
            raise self._stall(too_many_steps=True)
        steps_left = _MOST_COEFFICIENTS // (TERMS * self._system.count) - 1 - sum(map(len, course.times))
        if steps_left <= 0:
            raise self._stall(too_many_steps=True)
        has_room = attempts > _ATTEMPTS_BETWEEN_BREAKS * breaks
        if self._is_explicit and has_room and left > _STIFF_ATTEMPTS_LEFT * mean_step:
            self._is_explicit, self._explicit_mean_step = False, mean_step
        elif not self._is_explicit and max(mean_step, course.size / 2) < _IMPLICIT_COST * self._explicit_mean_step:
            self._is_explicit, self._interval = True, min(2 * self._interval, _LONGEST_EXPLICIT_INTERVAL)
            course.size = min(course.size, self._explicit_mean_step)
        self._reviewed = (course.attempts, course.time, course.piece)
        self._review_at = course.attempts + min(self._interval if self._is_explicit else _IMPLICIT_INTERVAL, steps_left)

    def _stall(self, too_many_steps: bool) -> Stalled:
        course = self._course
        return Stalled(course.time, course.values.copy(), too_many_steps, self.solution() if course.times else None)

    def solution(self) -> Piecewise:
        course = self._course
        times = np.concatenate([[self._first_time], *course.times])
        parts = course.polynomials or [np.zeros((0, TERMS, self._system.count))]
        coefficients = np.concatenate(parts) if parts[1:] else parts[0]
        if course.direction > 0:
            return Piecewise(times, coefficients)
        return Piecewise(times[::-1].copy(), coefficients[::-1] * _REVERSAL)
