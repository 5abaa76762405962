"""What every figure comes down to: plots of a few kinds of shape. `svg` and `canvas` each paint these, and no others.

Places are in the values of a plot's axes, and sizes in points. Shapes with a higher `depth` lie on top.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal

import numpy as np

from episteer._numerics.arrays import Array
from episteer._presentation.figures.axis import Axis

GREY = "#555555"
LABEL_SIZE, TITLE_SIZE = 10, 9
# More cells than these are stored as pixels.
MOST_VECTOR_CELLS = 400


@dataclass(frozen=True)
class _Shape:
    """The coordinate that is in `shares` runs from 0 to 1 over the plot. A `label` puts it in the legend."""

    x: Any
    y: Any
    colour: str = "#000000"
    _: KW_ONLY
    depth: float = 2
    label: str | None = None
    shares: Literal["x", "y", ""] = ""


@dataclass(frozen=True, kw_only=True)
class Line(_Shape):
    """It breaks at a value that is not finite. `dashes` are in widths of the line."""

    width: float = 1
    dashes: Sequence[float] = ()


@dataclass(frozen=True, kw_only=True)
class Dots(_Shape):
    """`marker` is one of Matplotlib's `osD^vP*X|.x`. `colour` is that of its edge, and of its face if none is given."""

    marker: str = "o"
    size: float = 5
    face: str | None = None
    width: float = 1


@dataclass(frozen=True, kw_only=True)
class Area(_Shape):
    """Closed outlines, parted by values that are not finite. A hole runs the other way round."""

    depth: float = 1
    opacity: float = 1
    edge: str = "#000000"
    width: float = 0
    is_hatched: bool = False


@dataclass(frozen=True, kw_only=True)
class Words(_Shape):
    """Written `offset` from its place. `anchor` is the point of its box that lies there, from (0, 0) at bottom left.

    Words at an angle are anchored at their middle.
    """

    text: str
    size: float = 8
    depth: float = 3
    anchor: tuple[float, float] = (0.5, 0.5)
    offset: tuple[float, float] = (0, 0)
    angle: float = 0
    is_on_white: bool = False


@dataclass(frozen=True)
class Cells:
    """Rows of cells between `x` and `y`, each in one of `palette`'s colours by its number, or empty at -1."""

    x: Array
    y: Array
    shades: Any
    palette: Any
    depth: float = 1
    label: None = None


Shape = Line | Dots | Area | Words | Cells


@dataclass(frozen=True)
class Arrow:
    """A head at `tip`, on a line that comes from `tail`."""

    tail: tuple[float, float]
    tip: tuple[float, float]
    colour: str


@dataclass
class Plot:
    """`notes` are texts with their points. They and the `arrows` become shapes once the plot's size is known.

    On its right may be a `key`, which is a legend of its own, or a `bar` of colours, so many times as tall as wide.
    """

    x: Axis
    y: Axis
    shapes: list[Shape]
    title: str = ""
    frame: Literal["corner", "box", "none"] = "corner"
    notes: Sequence[tuple[str, float, float]] = ()
    arrows: Sequence[Arrow] = ()
    key: Sequence[tuple[str, Shape]] = ()
    bar: tuple[Plot, float] | None = None


@dataclass(frozen=True)
class Scene:
    """Plots in a grid, with sizes in inches. The `legend` is above, and `foot` and `side` name the axes of them all.

    `heights` are the rows' shares, and `spacing` the share of a cell that parts it from the next, across and down.
    """

    plots: Sequence[Plot]
    width: float
    height: float
    columns: int = 1
    heights: Sequence[float] = (1,)
    spacing: tuple[float, float] = (0.05, 0.07)
    legend: Mapping[str, Shape] = field(default_factory=dict)
    foot: str = ""
    side: str = ""
    foot_is_remark: bool = False


def pieces(parts: Any) -> tuple[Array, Array]:
    """The x and y of one shape, from those of its separate parts."""
    x, y = np.hstack([np.zeros((2, 0)), *(each for part in parts for each in (part, np.full((2, 1), np.nan)))])[:, :-1]
    return x, y


def unbroken(*rows: Any) -> list[Array]:
    """The runs of columns in which every row is finite."""
    points = np.array(rows, dtype=float)
    is_finite = np.isfinite(points).all(axis=0)
    ends = np.flatnonzero(np.diff(is_finite, prepend=False, append=False))
    return [points[:, start:end] for start, end in ends.reshape(-1, 2)]


def between(x: Any, low: Any, high: Any) -> tuple[Array, Array]:
    """The outline of a band."""
    return pieces(np.hstack([run[:2], run[::2, ::-1]]) for run in unbroken(*np.broadcast_arrays(x, low, high)))


def boxes(corners: Any) -> tuple[Array, Array]:
    """The outlines of rectangles, each given as left, right, bottom and top."""
    return pieces([[a, b, b, a], [c, c, d, d]] for a, b, c, d in corners if np.isfinite([a, b, c, d]).all())


def uprights(places: Sequence[float], colour: str = "#000000", **style: Any) -> Line:
    """Lines over the whole height of a plot."""
    return Line(*pieces([[x, x], [0, 1]] for x in places), colour, shares="y", **style)


def levels(places: Sequence[float], colour: str, **style: Any) -> Line:
    """Lines over the whole width of a plot."""
    return Line(*pieces([[0, 1], [y, y]] for y in places), colour, shares="x", **style)
