"""The choice of each step's length, across the pieces of the inputs.

A method gives a step's error `err` as a share of the tolerance. The step h is accepted if err ≤ 1, and the next is

    h min(6, 0.9 err^(-1/8))        after an accepted step,
    h max(0.1, 0.85 err^(-1/8))     after a rejected one,

which is the elementary controller of Hairer, Nørsett and Wanner (1993, Solving Ordinary Differential Equations I,
section II.4). `native_loop` is the same loop as machine code, and the two change together.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from episteer._model.context import checkpoint
from episteer._numerics.arrays import Array
from episteer._numerics.integration.stepper import Stepper

# The safety factors aim below the tolerance, so that few steps are rejected, and the limits keep one odd estimate from
# changing the step by much. The explicit method's error estimate grows as h^8.
SAFETY, LARGEST_GROWTH = 0.9, 6.0
SAFETY_AFTER_REJECTION, LARGEST_SHRINK = 0.85, 0.1
EXPONENT, LEAST_ERROR = -0.125, 1e-12
# An error that is not finite says nothing of the right step.
SHRINK_WITHOUT_ESTIMATE = 0.3
# A step is stretched by up to this factor to reach a break, so that no sliver is left.
STRETCH = 1.05
# Where a compartment starts from nothing, or a rate jumps, no step is small enough for relative accuracy. So a step
# below this share of the span is also allowed an absolute error: the tolerance times the largest unknown, or times the
# least scale if all are smaller.
TINY_STEP, LEAST_SCALE = 1e-12, 1e-3
# The integrator gives up at a step of about two units in the last place of t, or near t = 0 at this share of the span.
TIME_RESOLUTION, SHORTEST_STEP = 4e-16, 1e-20


@dataclass
class Course:
    """An integration under way. Its `pieces` and their `ends` are in the order of travel.

    A piece is a row of its centre, its half-width and the inputs' coefficients. `floor` holds absolute tolerances.
    """

    pieces: Array
    ends: Array
    parameters: Array
    floor: Array
    tolerance: float
    span: float
    longest: float
    direction: float
    values: Array
    time: float
    size: float
    piece: int = 0
    attempts: int = 0
    is_stuck: bool = False
    # The ends and the polynomials of the accepted steps, in batches.
    times: list[Array] = field(default_factory=list)
    polynomials: list[Array] = field(default_factory=list)


class Controlled:
    """A method under the controller. Its attempts are so quick that only every `quick`-th passes a checkpoint."""

    def __init__(self, stepper: Stepper, quick: int = 1) -> None:
        self._stepper, self._quick = stepper, quick

    def advance(self, course: Course, stop: int, last_attempt: int) -> None:
        """Go on to the start of the piece `stop`, unless the attempts run out or the steps become too small."""
        stepper, times, records = self._stepper, list[float](), bytearray()
        stepper.start[:], stepper.parameters[:], stepper.floor[:] = course.values, course.parameters, course.floor
        while course.piece < stop and course.attempts < last_attempt and not course.is_stuck:
            if course.time == (end := float(course.ends[course.piece])):
                course.piece += 1
            else:
                stepper.piece[:] = course.pieces[course.piece]
                self._cross(course, end, last_attempt, times, records)
        course.values[:] = stepper.start
        if times:
            table = np.frombuffer(records).reshape(len(times), -1, len(course.values))
            course.times.append(np.array(times))
            course.polynomials.append(table if stepper.polynomial is None else stepper.polynomial @ table)

    def _cross(self, course: Course, end: float, last_attempt: int, times: list[float], records: bytearray) -> None:
        stepper, time, size, attempts, longest = (
            self._stepper,
            course.time,
            course.size,
            course.attempts,
            course.longest,
        )
        while time != end and attempts < last_attempt:
            left = abs(end - time)
            size = size if size < longest else longest
            length = left if left <= STRETCH * size else size if size < left / 2 else left / 2
            reached = end if length == left else time + course.direction * length
            if not attempts % self._quick:
                checkpoint()
            if length > TINY_STEP * course.span:
                error = stepper.attempt(time, reached - time)
            else:
                stepper.floor += course.tolerance * max(np.abs(stepper.start).max(), LEAST_SCALE)
                error = stepper.attempt(time, reached - time)
                stepper.floor[:] = course.floor
            attempts += 1
            if error <= 1:
                times.append(reached)
                records += stepper.record.data
                stepper.start[:] = stepper.end
                time = reached
                proposed = length * min(LARGEST_GROWTH, SAFETY * (error + LEAST_ERROR) ** EXPONENT)
                size = max(proposed, size) if length < size and proposed > length else proposed
                continue
            if error < math.inf:
                size = length * max(LARGEST_SHRINK, SAFETY_AFTER_REJECTION * error**EXPONENT)
            else:
                size = length * SHRINK_WITHOUT_ESTIMATE
            if size < max(TIME_RESOLUTION * abs(time), SHORTEST_STEP * course.span):
                course.is_stuck = True
                break
        course.time, course.size, course.attempts = time, size, attempts
