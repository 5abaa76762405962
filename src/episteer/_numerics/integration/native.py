"""The explicit method as machine code: a system's rates compiled, and handed to the loop of `native_loop`."""

from __future__ import annotations

from ctypes import CFUNCTYPE, POINTER, c_void_p, cast
from dataclasses import dataclass
from functools import cache

import casadi as ca
import numpy as np

from episteer._model.context import checkpoint
from episteer._numerics.arrays import Array
from episteer._numerics.compilation.kernel import Bound, column
from episteer._numerics.integration import native_loop
from episteer._numerics.integration.controller import Course
from episteer._numerics.integration.dop853_table import TIMES
from episteer._numerics.integration.explicit import Explicit
from episteer._numerics.integration.native_loop import LANES, WEIGHTS, Place
from episteer._numerics.integration.system import System
from episteer._numerics.native.fallback import TEST_VALUES, Code, checked_code
from episteer._numerics.native.machine_code import Writer, machine_code
from episteer._numerics.piecewise import TERMS

# The records of so many numbers, and no more steps than this, are made between checkpoints. They stay in the cache.
_NUMBERS_A_BATCH, _FEWEST_STEPS_A_BATCH, _MOST_STEPS_A_BATCH = 20_000, 16, 128
# Fresh code is checked at this stage of a step of this length. It is the first to sum several slopes.
_TEST_STAGE, _TEST_STEP = 2, 0.01
_ARGUMENTS = ["%clock", "%piece", "%unknowns", "%inputs", "%parameters", "%steady"]
_BEFORE = f"define void @run(double %step, ptr {', ptr '.join(_ARGUMENTS)}, ptr %changes, ptr %sizes) {{"


@dataclass(frozen=True)
class NativeRates:
    code: Code
    steady_count: int


@cache
def _loop() -> Code:
    return machine_code(native_loop.source(), 2, CFUNCTYPE(None, POINTER(Place)))


def native_rates(system: System) -> NativeRates | None:
    """None where native code cannot be had, or is not right."""
    formulas, steady_counts = column([system.rest, system.rest_sizes]), list[int]()

    def compile_code() -> Code:
        _loop()
        _, piece_time, _, _, parameters = system.arguments
        # What rests on the piece time, as an input's place in its table does, is worked out once a step.
        varying, names, steady = formulas, [], []
        if system.sharing["cse"]:
            varying, names, steady = ca.extract_parametric(formulas, column([piece_time, parameters]))
        steady_counts.append(len(names))
        writer = Writer(1)
        writer.lines += ["%is_first = icmp ne ptr %sizes, null", "br i1 %is_first, label %first, label %each", "first:"]
        function = ca.Function("steady", system.arguments, [column(steady)], system.sharing)
        for _, place, value in writer.body(function, _ARGUMENTS):
            writer.store("%steady", place, value)
        writer.lines += ["br label %each", "each:"]
        function = ca.Function("rates", [*system.arguments, column(names)], [varying])
        for _, place, value in writer.body(function, _ARGUMENTS):
            if place >= system.count:
                writer.store("%sizes", place - system.count, value)
                continue
            writer.store("%changes", place, writer.emit(f"fmul double %step, {value}"))
            if place == system.count - 1:
                writer.lines += ["br i1 %is_first, label %sized, label %finish", "sized:"]
        return writer.compile(_BEFORE, "br label %finish\nfinish:\nret void\n}", 0, CFUNCTYPE(None))

    def both_ways(code: Code) -> tuple[Array, Array]:
        bound, random = Bound(ca.Function("formulas", system.arguments, [formulas])), np.random.default_rng(0)
        time, piece_time, unknowns, inputs, parameters = bound.inputs
        start, parameters[:] = (
            random.uniform(*TEST_VALUES, len(unknowns)),
            random.uniform(*TEST_VALUES, len(parameters)),
        )
        pieces = pieces_with_room(1, len(inputs))
        pieces[:] = random.uniform(*TEST_VALUES, pieces.shape)
        pieces[0, :2] = piece_time[0] = _TEST_STEP / 2
        course = Course(pieces, np.array([_TEST_STEP]), parameters, start, 1.0, 1.0, 1.0, 1.0, start.copy(), 0.0, 1.0)
        native = NativeExplicit(NativeRates(code, steady_counts[0]), course)
        native.advance(course, 1, 1)
        record, found = native.records[0], []
        for stage in (0, _TEST_STAGE):
            time[0], unknowns[:] = TIMES[stage] * _TEST_STEP, WEIGHTS[stage, 1 : 1 + stage] @ record[1 : 1 + stage]
            unknowns += start
            inputs[:] = (2 * TIMES[stage] - 1) ** np.arange(TERMS) @ pieces[0, 2:].reshape(TERMS, -1)
            bound.run()
            found.append(bound.outputs[0][: system.count if stage else None].copy())
        made = [record[1] / _TEST_STEP, native.sizes, record[1 + _TEST_STAGE] / _TEST_STEP]
        return np.concatenate(made), np.concatenate(found)

    with np.errstate(all="ignore"):
        code = checked_code(compile_code, both_ways) if system.count else None
    return None if code is None else NativeRates(code, steady_counts[0])


def pieces_with_room(count: int, inputs: int) -> Array:
    """A table for a course's pieces, past whose end the loop may read."""
    width = 2 + TERMS * inputs
    return np.zeros(count * width + LANES)[:-LANES].reshape(count, width)


class NativeExplicit:
    """It does for one course what `Controlled` does with `Explicit`."""

    def __init__(self, rates: NativeRates, course: Course) -> None:
        count, inputs = len(course.values), (course.pieces.shape[1] - 2) // TERMS
        width, stride = WEIGHTS.shape[1] * count, -(-count // LANES) * LANES
        self._batch = min(max(_NUMBERS_A_BATCH // width, _FEWEST_STEPS_A_BATCH), _MOST_STEPS_A_BATCH)
        # The record after the last holds the next start.
        lengths = (self._batch + 1) * width, self._batch, len(WEIGHTS) * stride, inputs + LANES, rates.steady_count
        offsets = [0]
        for length in lengths:
            offsets.append(offsets[-1] + length)
        memory = np.zeros(offsets[-1] + count)
        self.records = memory[: offsets[1]].reshape(-1, WEIGHTS.shape[1], count)
        self._times, self.sizes, address = memory[offsets[1] : offsets[2]], memory[offsets[-1] :], memory.ctypes.data
        self._place = Place(
            cast(rates.code, c_void_p),  # type: ignore[arg-type]
            *(array.ctypes.data for array in (course.pieces, course.ends, course.parameters, course.floor)),
            *(address + 8 * offset for offset in offsets),
            *(count, stride, inputs, 0, 0, course.tolerance, course.span, course.longest, course.direction),
        )
        # The loop holds bare addresses.
        self._kept = rates, course

    def advance(self, course: Course, stop: int, last_attempt: int) -> None:
        place, loop = self._place, _loop()
        place.time, place.size, place.piece, place.attempts = course.time, course.size, course.piece, course.attempts
        place.stop = stop
        while place.piece < stop and place.attempts < last_attempt and not place.is_stuck:
            checkpoint()
            self.records[0, 0] = course.values
            place.accepted, place.last_attempt = 0, min(last_attempt, place.attempts + self._batch)
            loop(place)
            if accepted := place.accepted:
                course.values[:] = self.records[accepted, 0]
                course.times.append(self._times[:accepted].copy())
                course.polynomials.append(Explicit.polynomial @ self.records[:accepted])
        course.time, course.size, course.piece, course.attempts = place.time, place.size, place.piece, place.attempts
        course.is_stuck = bool(place.is_stuck)
