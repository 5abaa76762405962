"""The layout of a row: one point of a run, as every kernel of a model reads it.

A row is the time, the piece time, the states and the controls. The piece time lies anywhere inside the smooth stretch
that the point belongs to. Conditions on time read it, so that a point at a stretch's very end is still on its side.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from episteer._model.equations import Equations
from episteer._numerics.arrays import Array

TIME_COLUMN, PIECE_TIME_COLUMN = 0, 1
_CLOCKS = 2


@dataclass(frozen=True)
class RowLayout:
    states: slice
    controls: slice

    @staticmethod
    def of(equations: Equations) -> RowLayout:
        split = _CLOCKS + len(equations.states)
        return RowLayout(slice(_CLOCKS, split), slice(split, split + len(equations.controls)))

    @property
    def width(self) -> int:
        return int(self.controls.stop)

    def rows(
        self, times: Array | float, states: Array, controls: Array, piece_times: Array | float | None = None
    ) -> Array:
        """`[..., column]` for `states[..., state]`, over which the other arguments are broadcast."""
        rows = np.empty((*states.shape[:-1], self.width))
        rows[..., TIME_COLUMN], rows[..., PIECE_TIME_COLUMN] = times, times if piece_times is None else piece_times
        rows[..., self.states], rows[..., self.controls] = states, controls
        return rows
