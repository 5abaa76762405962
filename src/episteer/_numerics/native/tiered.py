"""Functions that are interpreted at first, and compiled once that has cost about as much as compiling them does."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from ctypes import CFUNCTYPE, c_int64, c_void_p
from functools import partial
from typing import Any

import numpy as np

from episteer._numerics.arrays import Array
from episteer._numerics.compilation.kernel import Bound
from episteer._numerics.native.machine_code import Writer

# What compiling costs, in instructions that could be interpreted meanwhile: for each one, and in any case.
_COST_EACH, _COST_ALWAYS = 4000, 5_000_000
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
    """Both forms give the same bits, so no result depends on what was computed before it."""

    def __init__(self, function: Any) -> None:
        self.function, self.calls = function, 0
        length = function.n_instructions()
        self._break_even = _COST_EACH + _COST_ALWAYS / length if length < _LONGEST else np.inf
        self._sizes = [*map(function.nnz_in, range(function.n_in())), *map(function.nnz_out, range(function.n_out()))]
        self._run: Callable[[int, int, int], None] | None = None

    @property
    def is_worth_compiling(self) -> bool:
        return bool(self.calls > self._break_even)

    def over_rows(self, tables: Sequence[Array], count: int = 1) -> Callable[[], None]:
        """Native code that applies the function to each row of its input and output tables in turn.

        A flat array serves every row. An input row may be an earlier output row, which makes a recurrence.
        """
        for table, size in zip(tables, self._sizes, strict=True):
            assert table.shape in ((size,), (count, size)) and (size < 2 or table.strides[-1] == 8) and count
        self._run = self._run or self._compile()
        places = np.array([[table.ctypes.data, table.strides[0] * (table.ndim - 1)] for table in tables]).T.copy()
        run = partial(self._run, places[0].ctypes.data, places[1].ctypes.data, count)
        # Native code holds bare addresses, so what they point to must be kept alive here.
        run.arrays = (places, tables)  # type: ignore[attr-defined]
        return run

    def _compile(self) -> Callable[[int, int, int], None]:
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
        return writer.compile(_BEFORE, _AFTER, effort=0, signature=_SIGNATURE)


class TieredBound(Bound):
    """A binding whose `run` turns native in time."""

    def __init__(self, hot: Tiered) -> None:
        super().__init__(hot.function)
        self._hot, self._interpret, self.run = hot, self.run, self._count

    def _count(self) -> None:
        self._hot.calls += 1
        if self._hot.is_worth_compiling:
            self.run = self._hot.over_rows([*self.inputs, *self.outputs])
        self._interpret()
