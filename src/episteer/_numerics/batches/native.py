"""A CasADi function as machine code that works on several lanes at once, repeated until every lane is done.

The function maps a lane's variables and some shared ones to whether it goes on, and new values of its first variables.
Where machine code cannot be had, CasADi interprets the same function on the lanes that are still going.
"""

from __future__ import annotations

from ctypes import CFUNCTYPE, c_int64, c_void_p
from functools import cached_property
from typing import Any

import numpy as np

from episteer._model.context import checkpoint
from episteer._numerics.arrays import Array
from episteer._numerics.compilation.kernel import Bound, Kernel
from episteer._numerics.native.fallback import Code, checked_code
from episteer._numerics.native.machine_code import Writer

# Eight doubles fill a 512-bit register. On a narrower processor LLVM splits them.
LANES = 8
# Choosing instructions with care takes more than linear time, which a function longer than this does not repay.
_LONGEST_OPTIMISED = 30_000
# LLVM cannot be interrupted, and its time and memory grow faster than the function. A longer one is interpreted.
_LONGEST_COMPILED = 400_000
# Values on which fresh code is checked. A lane's lie below the shared ones, so that its time is before the end.
_TEST_LANES, _TEST_SHARED = (0.01, 0.05), (0.1, 0.2)
# Native code cannot be interrupted, so it returns after this many instructions: a small fraction of a second.
_INSTRUCTIONS_PER_CHECKPOINT = 50_000_000
# `run` applies the function at most `budget` times in all, and returns how many of the `count` blocks are done. All
# that a lane knows is in the table, so a block that was left midway goes on as if it had not been. Lanes that find no
# register are kept on the stack, which is aligned so that each set of them lies in one line of the cache.
_SIGNATURE = CFUNCTYPE(c_int64, c_void_p, c_void_p, c_int64, c_int64)
_BEFORE = """
define i64 @run(ptr %table, ptr %shared, i64 %count, i64 %budget) alignstack(64) "min-legal-vector-width"="512" {{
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


class LaneLoop:
    """Repeats the function on every lane of a table until none goes on."""

    def __init__(self, function: Any) -> None:
        self._function, self._shape = function, (function.nnz_in(0), LANES, function.nnz_in(1))
        self._budget = max(1, _INSTRUCTIONS_PER_CHECKPOINT // function.n_instructions())
        is_short = function.n_instructions() < _LONGEST_COMPILED
        self.native_code = checked_code(self._compile, self._both_ways) if is_short else None

    def __call__(self, table: Array, shared: Array) -> None:
        """Advance `table[block, variable, lane]` in place."""
        assert table.flags.c_contiguous and len(table) and (*table.shape[1:], len(shared)) == self._shape
        if self.native_code is None:
            self._interpret(table, shared)
            return
        spread = shared.repeat(LANES)
        while len(table):
            checkpoint()
            table = table[self.native_code(table.ctypes.data, spread.ctypes.data, len(table), self._budget) :]

    @cached_property
    def _kernel(self) -> Kernel:
        lane, shared = self._function.sx_in()
        return Kernel([lane], shared, [self._function(lane, shared)])

    def _interpret(self, table: Array, shared: Array) -> None:
        lanes = table.transpose(0, 2, 1).reshape(len(table) * LANES, -1)
        going = np.ones(len(lanes), dtype=bool)
        while len(active := np.flatnonzero(going)):
            for first in range(0, len(active), self._budget):
                checkpoint()
                chosen = active[first : first + self._budget]
                outputs = self._kernel(lanes[chosen], shared)
                going[chosen], lanes[chosen, : outputs.shape[1] - 1] = outputs[:, 0] != 0, outputs[:, 1:]
        table[:] = lanes.reshape(len(table), LANES, -1).transpose(0, 2, 1)

    def _both_ways(self, code: Code) -> tuple[Array, Array]:
        bound, random = Bound(self._function), np.random.default_rng(0)
        (lane, shared), (outputs,) = bound.inputs, bound.outputs
        block, shared[:] = random.uniform(*_TEST_LANES, self._shape[:2]), random.uniform(*_TEST_SHARED, len(shared))
        interpreted, spread = block.copy(), shared.repeat(LANES)
        for index in range(LANES):
            lane[:] = block[:, index]
            bound.run()
            interpreted[: len(outputs) - 1, index] = outputs[1:]
        code(block.ctypes.data, spread.ctypes.data, 1, 1)
        return block, interpreted

    def _compile(self) -> Code:
        writer, function = Writer(LANES), self._function
        going, *values = (value for *_, value in sorted(writer.body(function, ["%lanes", "%shared"])))
        for index, value in enumerate(values):
            writer.store("%lanes", index, value)
        return writer.compile(
            _BEFORE.format(width=function.nnz_in(0) * LANES),
            _AFTER.format(lanes=LANES, going=writer.mask(going)),
            effort=2 if function.n_instructions() < _LONGEST_OPTIMISED else 0,
            signature=_SIGNATURE,
        )
