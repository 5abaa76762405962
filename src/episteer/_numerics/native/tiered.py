"""Functions that are interpreted at first, and compiled once that has cost about as much as compiling them does."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from ctypes import CFUNCTYPE, c_int64, c_void_p
from functools import partial
from typing import Any

import numpy as np

from episteer._numerics.arrays import Array
from episteer._numerics.compilation.kernel import Bound
from episteer._numerics.native.fallback import TEST_VALUES, Code, checked_code
from episteer._numerics.native.machine_code import Writer, is_loaded

# What compiling costs, in instructions that could be interpreted meanwhile: for each one, in any case, and if LLVM
# must first be loaded.
_COST_EACH, _COST_ALWAYS, _COST_OF_LOADING = 3000, 1_000_000, 15_000_000
# Careful compiling takes four times as long, and the code a third to a half less time, which so many calls repay. Its
# time grows faster than the function does, so only one under this length gets it.
_CALLS_FOR_CARE, _LONGEST_WITH_CARE = 500_000, 20_000
# A function with more instructions than this is never compiled, since LLVM's time and memory grow faster than it does.
_LONGEST = 200_000
_SIGNATURE = CFUNCTYPE(None, c_void_p, c_void_p, c_int64)
_BEFORE = """
define void @run(ptr %starts, ptr %strides, i64 %count) {
entry:
  br label %step
step:
  %index = phi i64 [0, %entry], [%next, %step]"""
_AFTER = """
  %next = add i64 %index, 1
  %more = icmp ult i64 %next, %count
  br i1 %more, label %step, label %finish
finish:
  ret void
}"""


class Tiered:
    """Both forms give the same bits, except on Windows, where exp, log and pow may differ in the last place.

    So a caller may count on agreement to rounding, and on no more.
    """

    def __init__(self, function: Any) -> None:
        self.function, self.calls = function, 0
        length = function.n_instructions()
        self._length = length if length < _LONGEST else 0
        self._sizes = [*map(function.nnz_in, range(function.n_in())), *map(function.nnz_out, range(function.n_out()))]
        self._code: Code | None = None
        self._effort, self._care_from = 0, _CALLS_FOR_CARE if length < _LONGEST_WITH_CARE else np.inf
        self._is_tried, self._lock = False, threading.Lock()

    @property
    def is_worth_compiling(self) -> bool:
        """Whether the calls so far repay compiling, and that succeeds."""
        fixed_cost = _COST_ALWAYS + (0 if is_loaded() else _COST_OF_LOADING)
        return bool((self.calls - _COST_EACH) * self._length > fixed_cost) and self.native_code() is not None

    def native_code(self) -> Code | None:
        """None where it cannot be had, which is tried only once."""
        with self._lock:
            if not self._is_tried:
                self._code, self._is_tried = checked_code(self._compile, self._both_ways), True
            return self._code

    @property
    def is_improved(self) -> bool:
        """Whether the calls so far have earned quicker code, which bindings get from then on. Its bits are the same."""
        if self.calls > self._care_from and self._code and not self._effort:
            with self._lock:
                if not self._effort:
                    self._effort = 1
                    self._code = checked_code(self._compile, self._both_ways) or self._code
        return bool(self._effort)

    def over_rows(self, tables: Sequence[Array], count: int = 1, native: bool = True) -> Callable[[], None]:
        """Applies the function to each row of its input and output tables in turn, natively if wanted and possible.

        A flat array serves every row. An input row may be an earlier output row, which makes a recurrence.
        """
        for table, size in zip(tables, self._sizes, strict=True):
            assert table.shape in ((size,), (count, size)) and (size < 2 or table.strides[-1] == 8) and count
        code = self.native_code() if native else None
        return _native_rows(code, tables, count) if code else _interpreted_rows(self.function, tables, count)

    def _both_ways(self, code: Code) -> tuple[Array, Array]:
        bound, random = Bound(self.function), np.random.default_rng(0)
        for values in bound.inputs:
            values[:] = random.uniform(*TEST_VALUES, len(values))
        bound.run()
        outputs = [np.zeros_like(values) for values in bound.outputs]
        _native_rows(code, [*bound.inputs, *outputs], 1)()
        return np.concatenate(outputs), np.concatenate(bound.outputs)

    def _compile(self) -> Code:
        writer, rows = Writer(1), []
        for index in range(len(self._sizes)):
            start, stride = (
                writer.emit(f"load i64, ptr {writer.emit(f'getelementptr i64, ptr {name}, i64 {index}')}")
                for name in ("%starts", "%strides")
            )
            address = writer.emit(f"add i64 {start}, {writer.emit(f'mul i64 %index, {stride}')}")
            rows.append(writer.emit(f"inttoptr i64 {address} to ptr"))
        for output, place, value in writer.body(self.function, rows):
            writer.store(rows[self.function.n_in() + output], place, value)
        return writer.compile(_BEFORE, _AFTER, effort=self._effort, signature=_SIGNATURE)


def _native_rows(code: Code, tables: Sequence[Array], count: int) -> Callable[[], None]:
    places = np.array([[table.ctypes.data, table.strides[0] * (table.ndim - 1)] for table in tables]).T.copy()
    run = partial(code, places[0].ctypes.data, places[1].ctypes.data, count)
    # Native code holds bare addresses, so what they point to must be kept alive here.
    run.arrays = (places, tables)  # type: ignore[attr-defined]
    return run


def _interpreted_rows(function: Any, tables: Sequence[Array], count: int) -> Callable[[], None]:
    bound, split = Bound(function), function.n_in()
    rows = [table if table.ndim > 1 else [table] * count for table in tables]
    inputs = list(zip(bound.inputs, rows[:split], strict=True))
    outputs = list(zip(bound.outputs, rows[split:], strict=True))

    def run() -> None:
        for index in range(count):
            for values, table in inputs:
                values[:] = table[index]
            bound.run()
            for values, table in outputs:
                table[index][:] = values

    return run


class TieredBound(Bound):
    """A binding whose `run` turns native in time."""

    def __init__(self, tiered: Tiered) -> None:
        super().__init__(tiered.function)
        self._tiered, self._interpret, self.run = tiered, self.run, self._count

    def _count(self) -> None:
        self._tiered.calls += 1
        if self._tiered.is_worth_compiling:
            self.run = self._tiered.over_rows([*self.inputs, *self.outputs])
        self._interpret()
