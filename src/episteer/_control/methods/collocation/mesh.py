"""A collocation mesh: its knots, which of them may move, and the form that each control takes between them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from episteer._numerics.arrays import Array, Indices, Mask
from episteer._numerics.piecewise import Piecewise

# As a share of the horizon. A narrower interval would have a width that is mostly rounding error.
_CLOSEST_KNOTS = 1e-9


class Knot(IntEnum):
    # Keeps its relative place between the nearest knots of the other two kinds.
    CARRIED = 0
    PINNED = 1
    FREE = 2


class Form(IntEnum):
    LOW = 0
    HIGH = 1
    # A polynomial of its own in each interval.
    POLYNOMIAL = 2
    # A continuous cubic. With fewer values than the states have, a singular control cannot chatter.
    CUBIC = 3
    CONSTANT = 4


@dataclass(frozen=True)
class Mesh:
    """`forms[interval, control]`. Intervals with the same number in `pieces` share their constants.

    `boundary_arcs[interval, constraint]` marks where a path constraint is known to hold with equality.
    """

    knots: Array
    kinds: Indices
    forms: Indices
    degree: int
    pieces: Indices | None = None
    boundary_arcs: Mask | None = None

    @staticmethod
    def of(knots: Array, pinned: Array, free_end: bool, forms: Indices, degree: int) -> Mesh:
        kinds = np.where(np.isin(knots, pinned), Knot.PINNED, Knot.CARRIED)
        kinds[0], kinds[-1] = Knot.PINNED, Knot.FREE if free_end else Knot.PINNED
        return Mesh(knots, kinds, np.tile(forms, (len(knots) - 1, 1)), degree)

    def __len__(self) -> int:
        return len(self.knots) - 1

    @property
    def frame(self) -> Piecewise:
        return Piecewise(self.knots, np.empty(0))

    def cut(self, times: Array | list[float], closest: float = _CLOSEST_KNOTS) -> Mesh:
        """The mesh with more knots, none nearer to another than `closest` times the horizon."""
        knots, least = list(self.knots), closest * self.knots[-1]
        for time in times:
            place = int(np.searchsorted(knots, time))
            if 0 < place < len(knots) and min(time - knots[place - 1], knots[place] - time) > least:
                knots.insert(place, time)
        new = np.array(knots)
        parents = np.searchsorted(self.knots[1:-1], new[:-1], side="right")
        kinds = np.full(len(new), int(Knot.CARRIED))
        kinds[np.searchsorted(new, self.knots)] = self.kinds
        pieces = None if self.pieces is None else self.pieces[parents]
        boundary_arcs = None if self.boundary_arcs is None else self.boundary_arcs[parents]
        return replace(
            self, knots=new, kinds=kinds, forms=self.forms[parents], pieces=pieces, boundary_arcs=boundary_arcs
        )

    def motion(self) -> tuple[Array, Array]:
        """The knots as `matrix @ free knots + offset`."""
        anchors = np.nonzero(self.kinds != Knot.CARRIED)[0]
        free = self.kinds[anchors] == Knot.FREE
        shares = [np.interp(self.knots, self.knots[anchors], row) for row in np.eye(len(anchors))[free]]
        matrix = np.array(shares).reshape(-1, len(self.knots)).T
        return matrix, np.interp(self.knots, self.knots[anchors], np.where(free, 0.0, self.knots[anchors]))
