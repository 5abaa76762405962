"""A CasADi function as machine code that works on several lanes at once, repeated until every lane is done.

The function maps a lane's variables and some shared ones to whether it goes on, and new values of its first variables.
"""

from __future__ import annotations

from ctypes import CFUNCTYPE, c_int64, c_void_p
from typing import Any

from episteer._model.context import checkpoint
from episteer._numerics.arrays import Array
from episteer._numerics.native.machine_code import Writer

LANES = 8
# Native code cannot be interrupted, so it returns after this many instructions: a small fraction of a second.
_INSTRUCTIONS_PER_CHECKPOINT = 50_000_000
# `run` applies the function at most `budget` times in all, and returns how many of the `count` blocks are done. All
# that a lane knows is in the table, so a block that was left midway goes on as if it had not been.
_SIGNATURE = CFUNCTYPE(c_int64, c_void_p, c_void_p, c_int64, c_int64)
_BEFORE = """
define i64 @run(ptr %table, ptr %shared, i64 %count, i64 %budget) "min-legal-vector-width"="512" {{
entry:
  br label %block
block:
  %index = phi i64 [0, %entry], [%next, %done]
  %granted = phi i64 [%budget, %entry], [%left, %done]
  %offset = mul i64 %index, {width}
  %lanes = getelementptr double, ptr %table, i64 %offset
  br label %step
step:
  %allowed = phi i64 [%granted, %block], [%left, %step]"""
_AFTER = """
  %going = bitcast <{lanes} x i1> {going} to i{lanes}
  %again = icmp ne i{lanes} %going, 0
  %left = sub i64 %allowed, 1
  %funded = icmp sgt i64 %left, 0
  %repeat = and i1 %again, %funded
  br i1 %repeat, label %step, label %done
done:
  %advance = select i1 %again, i64 0, i64 1
  %next = add i64 %index, %advance
  %more = icmp ult i64 %next, %count
  %proceed = and i1 %more, %funded
  br i1 %proceed, label %block, label %finish
finish:
  ret i64 %next
}}"""


class Native:
    def __init__(self, function: Any) -> None:
        writer = Writer(LANES)
        going, *values = (value for *_, value in sorted(writer.body(function, ["%lanes", "%shared"])))
        for index, value in enumerate(values):
            writer.store("%lanes", index, value)
        self._shape = (function.nnz_in(0), LANES, function.nnz_in(1))
        self._budget = max(1, _INSTRUCTIONS_PER_CHECKPOINT // function.n_instructions())
        # Choosing instructions with care takes more than linear time, which a very long function does not repay.
        self._run = writer.compile(
            _BEFORE.format(width=function.nnz_in(0) * LANES),
            _AFTER.format(lanes=LANES, going=writer.mask(going)),
            effort=2 if function.n_instructions() < 30_000 else 0,
            signature=_SIGNATURE,
        )

    def __call__(self, table: Array, shared: Array) -> None:
        """Advance `table[block, variable, lane]` in place."""
        assert table.flags.c_contiguous and len(table) and (*table.shape[1:], len(shared)) == self._shape
        spread = shared.repeat(LANES)
        while len(table):
            checkpoint()
            table = table[self._run(table.ctypes.data, spread.ctypes.data, len(table), self._budget) :]
