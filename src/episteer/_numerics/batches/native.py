"""A CasADi function as machine code that works on several lanes at once, repeated until every lane is done.

The function maps a lane's variables and some shared ones to whether it goes on, and new values of its first variables.
"""

from __future__ import annotations

from typing import Any

from episteer._numerics.arrays import Array
from episteer._numerics.native.machine_code import Writer

LANES = 8
_BEFORE = """
define void @run(ptr %table, ptr %shared, i64 %count) "min-legal-vector-width"="512" {{
entry:
  br label %block
block:
  %index = phi i64 [0, %entry], [%next, %done]
  %offset = mul i64 %index, {width}
  %lanes = getelementptr double, ptr %table, i64 %offset
  br label %step
step:"""
_AFTER = """
  %going = bitcast <{lanes} x i1> {going} to i{lanes}
  %again = icmp ne i{lanes} %going, 0
  br i1 %again, label %step, label %done
done:
  %next = add i64 %index, 1
  %more = icmp ult i64 %next, %count
  br i1 %more, label %block, label %finish
finish:
  ret void
}}"""


class Native:
    def __init__(self, function: Any) -> None:
        writer = Writer(LANES)
        going, *values = (value for *_, value in sorted(writer.body(function, ["%lanes", "%shared"])))
        for index, value in enumerate(values):
            writer.store("%lanes", index, value)
        self._shape = (function.nnz_in(0), LANES, function.nnz_in(1))
        # Choosing instructions with care takes more than linear time, which a very long function does not repay.
        self._run = writer.compile(
            _BEFORE.format(width=function.nnz_in(0) * LANES),
            _AFTER.format(lanes=LANES, going=writer.mask(going)),
            effort=2 if function.n_instructions() < 30_000 else 0,
        )

    def __call__(self, table: Array, shared: Array) -> None:
        """Advance `table[block, variable, lane]` in place."""
        assert table.flags.c_contiguous and len(table) and (*table.shape[1:], len(shared)) == self._shape
        spread = shared.repeat(LANES)
        self._run(table.ctypes.data, spread.ctypes.data, len(table))
