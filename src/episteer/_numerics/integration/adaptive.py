"""The adaptive integrator. It restarts at every break of its inputs and picks its own method as it goes."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from episteer._model.context import checkpoint
from episteer._numerics.arrays import Array
from episteer._numerics.integration.explicit import Explicit
from episteer._numerics.integration.stepper import Stepper
from episteer._numerics.integration.system import System
from episteer._numerics.piecewise import TERMS, Piecewise

TOLERANCE = 1e-10
# Errors are relative down to here: an infection at 1e-50 can grow back, and when it does depends on its digits.
SMALLEST = 1e-290
_MOST_STEPS = 300_000
_IMPLICIT_COST = 15
_WINDOW = 25
# An explicit attempt takes microseconds, so a checkpoint at each one would show. An implicit one can take far longer.
_ATTEMPTS_PER_CHECKPOINT = 32


class Stalled(Exception):
    """The integrator cannot pass `time`. `crawling` tells steps that are too many from steps that are too small."""

    def __init__(self, time: float, values: Array, crawling: bool, past: Piecewise | None) -> None:
        self.time, self.values, self.crawling, self.past = time, values, crawling, past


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
) -> tuple[Piecewise, Array]:
    """The solution and its last value. `jumps[k]` is added to the unknowns on reaching the inputs' break k."""
    march = _March(system, start, parameters, tolerance, floor, inputs.end, backward)
    pieces = np.column_stack([inputs.centres, inputs.halves, inputs.coefficients.reshape(len(inputs.centres), -1)])
    breaks = inputs.breaks.tolist()
    for index in reversed(range(len(pieces))) if backward else range(len(pieces)):
        first, last = (index + 1, index) if backward else (index, index + 1)
        if jumps and first in jumps:
            march.stepper.start += jumps[first]
        march.stepper.piece[:] = pieces[index]
        march.cross(breaks[first], breaks[last])
    return march.solution(), march.stepper.start.copy()


class _March:
    def __init__(
        self,
        system: System,
        start: Array,
        parameters: Array,
        tolerance: float,
        floor: Array | float,
        span: float,
        backward: bool,
    ) -> None:
        self._system, self._tolerance, self._floor, self._span = system, tolerance, floor, span
        self._direction = -1.0 if backward else 1.0
        # A system at rest would stride over a brief pulse in time.
        self._longest = span / 100 if system.depends_on_time else span
        self._size = span / 200
        self._explicit = Explicit(system, tolerance)
        self._implicit: Stepper | None = None
        self.stepper: Stepper = self._explicit
        self.stepper.start[:], self.stepper.parameters[:], self.stepper.floor[:] = start, parameters, floor
        self._times = [span if backward else 0.0]
        self._records, self._polynomials = bytearray(), list[Array]()
        self._attempts, self._work, self._patience = 0, 0, 400
        self._review_at, self._reviewed = self._patience, (0, self._times[0])
        self._explicit_stride = math.inf

    def cross(self, time: float, end: float) -> None:
        direction, size, small = self._direction, self._size, 1e-12 * self._span
        while time != end:
            left = abs(end - time)
            size = size if size < self._longest else self._longest
            length = left if left <= 1.05 * size else size if size < left / 2 else left / 2
            reached = end if length == left else time + direction * length
            stepper = self.stepper
            if not self._attempts % _ATTEMPTS_PER_CHECKPOINT or stepper is not self._explicit:
                checkpoint()
            error = stepper.attempt(time, reached - time) if length > small else self._tiny_attempt(time, reached)
            if error <= 1:
                self._times.append(reached)
                self._records += stepper.record.data
                stepper.start[:] = stepper.end
                time = reached
                proposed = length * min(6.0, 0.9 * (error + 1e-12) ** -0.125)
                size = max(proposed, size) if length < size and proposed > length else proposed
            else:
                size = length * (max(0.1, 0.85 * error**-0.125) if error < math.inf else 0.3)
                if size < max(4e-16 * abs(time), 1e-20 * self._span):
                    raise self._stall(time, crawling=False)
            self._attempts += 1
            if self._attempts >= self._review_at:
                size = self._review(time, size)
        self._size = size

    def _tiny_attempt(self, time: float, reached: float) -> float:
        """Where a compartment starts from nothing, or a rate jumps, no step is small enough for relative accuracy."""
        stepper = self.stepper
        stepper.floor += self._tolerance * max(np.abs(stepper.start).max(), 1e-3)
        error = stepper.attempt(time, reached - time)
        stepper.floor[:] = self._floor
        return error

    def _review(self, time: float, size: float) -> float:
        """Stiffness is judged by what it costs: the implicit method is tried, and kept while it covers more ground."""
        attempts, since = self._attempts - self._reviewed[0], self._reviewed[1]
        stride = abs(time - since) / attempts
        left = time if self._direction < 0 else self._span - time
        is_explicit = self.stepper is self._explicit
        self._work += attempts if is_explicit else attempts * 5
        if self._work > _MOST_STEPS or (attempts > 3000 and stride < 1e-10 * self._span):
            raise self._stall(time, crawling=True)
        if is_explicit and left > 2000 * stride:
            from episteer._numerics.integration.implicit import Implicit

            self._implicit = self._implicit or Implicit(self._system, self._tolerance)
            self._hand_over(self._implicit)
            self._explicit_stride = stride
        elif not is_explicit and max(stride, size / 2) < _IMPLICIT_COST * self._explicit_stride:
            self._hand_over(self._explicit)
            self._patience = min(2 * self._patience, 6400)
            size = min(size, self._explicit_stride)
        self._reviewed = (self._attempts, time)
        self._review_at = self._attempts + (self._patience if self.stepper is self._explicit else _WINDOW)
        return size

    def _hand_over(self, other: Stepper) -> None:
        current = self.stepper
        self._settle_records()
        other.start[:], other.piece[:], other.parameters[:] = current.start, current.piece, current.parameters
        other.floor[:] = self._floor
        self.stepper = other

    def _settle_records(self) -> None:
        matrix = self.stepper.polynomial
        self._polynomials.append(matrix @ np.frombuffer(self._records).reshape(-1, matrix.shape[1], self._system.count))
        self._records = bytearray()

    def _stall(self, time: float, crawling: bool) -> Stalled:
        return Stalled(time, self.stepper.start.copy(), crawling, self.solution() if self._times[1:] else None)

    def solution(self) -> Piecewise:
        self._settle_records()
        times, coefficients = np.array(self._times), np.concatenate(self._polynomials)
        if self._direction > 0:
            return Piecewise(times, coefficients)
        return Piecewise(times[::-1].copy(), coefficients[::-1] * (-1.0) ** np.arange(TERMS)[:, None])
