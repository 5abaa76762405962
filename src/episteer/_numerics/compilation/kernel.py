"""CasADi expressions evaluated straight on NumPy arrays, without the cost of converting them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np

from episteer._numerics.arrays import Array, Symbolic

if TYPE_CHECKING:
    from episteer._numerics.native.tiered import Tiered

_EMPTY = ca.SX(0, 1)
# Rows are evaluated in blocks of a fixed size. A large one spreads the cost of a call; a small one wastes fewer rows.
_SMALL_BLOCK, _LARGE_BLOCK, _MOST_IN_SMALL_BLOCKS = 16, 128, 96


def column(parts: Sequence[Symbolic]) -> Symbolic:
    is_column = len(parts) == 1 and isinstance(parts[0], ca.SX) and parts[0].size2() == 1
    joined = parts[0][:, 0] if is_column else ca.veccat(_EMPTY, *parts)
    # Each general call into CasADi costs tens of microseconds, which adds up to much of a small solve.
    return joined if joined.is_dense() else ca.densify(joined)


class Bound:
    """A function tied to arrays of its own: fill `inputs`, call `run`, read `outputs`."""

    def __init__(self, function: Any) -> None:
        buffer, run = function.buffer()
        self.run: Callable[[], None] = run
        self.inputs = [np.zeros(function.nnz_in(index)) for index in range(function.n_in())]
        self.outputs = [np.zeros(function.nnz_out(index)) for index in range(function.n_out())]
        for attach, arrays in ((buffer.set_arg, self.inputs), (buffer.set_res, self.outputs)):
            for index, array in enumerate(arrays):
                attach(index, array.data)
        # `run` holds bare addresses, so it must keep what they point to alive.
        run.arrays = (buffer, self.inputs, self.outputs)


class Kernel:
    """Outputs for many rows of `varying` values and one set of `shared` ones. Much work makes it native."""

    def __init__(self, varying: Sequence[Symbolic], shared: Symbolic, outputs: Sequence[Symbolic]) -> None:
        self.function = ca.Function("kernel", [column(varying), shared], [column(outputs)])
        self._width, self._count = self.function.nnz_in(0), self.function.nnz_out(0)
        # Idle bindings by size. Taking one off its list is atomic, so threads never share one.
        self._idle: dict[int, list[Bound]] = {1: [], _SMALL_BLOCK: [], _LARGE_BLOCK: []}
        self._unshared: Kernel | None = None

    @cached_property
    def _tiered(self) -> Tiered:
        # That module builds on this one.
        from episteer._numerics.native.tiered import Tiered

        return Tiered(self.function)

    def each(self, rows: Array, shared: Array) -> Array:
        """The same with a row of shared values for each row."""
        if self._unshared is None:
            varying, constants = self.function.sx_in()
            self._unshared = Kernel([varying, constants], ca.SX(0, 1), [self.function(varying, constants)])
        return self._unshared(np.hstack([rows, shared]), np.zeros(0))

    def __call__(self, rows: Array, shared: Array) -> Array:
        """`rows[..., value]` gives `[..., output]`."""
        flat = rows.reshape(math.prod(rows.shape[:-1]), self._width)
        total = len(flat)
        result = np.empty((total, self._count))
        if total > _MOST_IN_SMALL_BLOCKS:
            self._tiered.calls += total
            if self._tiered.is_worth_compiling:
                tables = [np.ascontiguousarray(flat, dtype=float), np.array(shared, dtype=float), result]
                self._tiered.over_rows(tables, total)()
                return result.reshape(*rows.shape[:-1], self._count)
        size = 1 if total == 1 else _SMALL_BLOCK if total <= _MOST_IN_SMALL_BLOCKS else _LARGE_BLOCK
        try:
            bound = self._idle[size].pop()
        except IndexError:
            bound = Bound(self.function if size == 1 else self.function.map(size, [False, True], [False]))
        bound.inputs[1][:] = shared
        inputs, outputs = bound.inputs[0].reshape(size, self._width), bound.outputs[0].reshape(size, self._count)
        for start in range(0, total, size):
            count = min(size, total - start)
            inputs[:count] = flat[start : start + count]
            bound.run()
            result[start : start + count] = outputs[:count]
        self._idle[size].append(bound)
        return result.reshape(*rows.shape[:-1], self._count)
