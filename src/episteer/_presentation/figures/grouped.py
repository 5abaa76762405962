"""Charts of what has a member for each group: heat maps, stacked amounts and small multiples.

`HeatMap`, `Timeline` and `Stack` are panels of a `Chart`. `SmallMultiples` is a whole drawing.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from episteer._model.text import Digits
from episteer._numerics.arrays import Array
from episteer._presentation.figures.axis import Axis
from episteer._presentation.figures.charts import (
    COLOURS,
    DASHES,
    WIDTH,
    Panel,
    labelled,
    stretch_fast_start,
    with_legend,
)
from episteer._presentation.figures.firings import Marks
from episteer._presentation.figures.palettes import BLUES, RED_TO_BLUE, SHADES
from episteer._presentation.figures.scene import Area, Cells, Dots, Line, Plot, Scene, Shape, Words, between, levels
from episteer._presentation.writers.prose import Writer

LAYER_COLOURS = tuple(colour for colour in COLOURS if colour != "#000000")
# As many labels as a page has room for. With more, only some are written.
MOST_LABELS = 40
# As many panels as fill a page.
MOST_MULTIPLES = 36
_MOST_NUMBERED_COLUMNS = 8
_LONGEST_LABEL = 24


@dataclass(frozen=True)
class HeatMap:
    """`values[row, column]`, with the first row on top. `scale` names the values. A small map shows its numbers."""

    x_label: Any
    y_label: Any
    columns: Sequence[str]
    rows: Sequence[str]
    values: Any
    scale: Any = ""
    title: Any = None

    @property
    def inches(self) -> float:
        return min(1.7 + 0.3 * len(self.rows), 3.6 + 0.075 * min(len(self.rows), MOST_LABELS))

    @property
    def edges(self) -> Array:
        return np.arange(-0.5, len(self.columns), dtype=float)

    def plot(self, write: Writer) -> Plot:
        plot, cells = _shaded(self, write)
        plot.x = _named(plot.x, self.columns, write)
        labels = plot.x.ticks(0, True).labels
        plot.x = replace(plot.x, angle=90 * (len(labels) * (max(map(len, labels)) + 2) > 36))
        if len(self.columns) <= _MOST_NUMBERED_COLUMNS and len(self.rows) <= 2 * _MOST_NUMBERED_COLUMNS:
            for (row, column), value in np.ndenumerate(np.asarray(self.values, dtype=float)):
                if math.isfinite(value):
                    colour = "#FFFFFF" if cells.palette[cells.shades[row, column]].mean() < 132 else "#000000"
                    text = write(Digits(value, 3 if len(self.columns) < 6 else 2))
                    plot.shapes.append(Words(column, row, colour, text=text))
        return plot


@dataclass(frozen=True)
class Timeline:
    """`values[member, time]`, with time across and the members down. The scale reaches at least to `most`."""

    x_label: Any
    y_label: Any
    times: Any
    rows: Sequence[str]
    values: Any
    scale: Any = ""
    title: Any = None
    most: float | None = None

    @property
    def inches(self) -> float:
        return min(1.1 + 0.2 * len(self.rows), 2 + 0.1 * min(len(self.rows), MOST_LABELS))

    @property
    def courses(self) -> list[tuple[Any, Any]]:
        return [(self.times, self.values)]

    @property
    def edges(self) -> Array:
        times = np.asarray(self.times, dtype=float)
        return np.concatenate([times[:1], (times[:-1] + times[1:]) / 2, times[-1:]])

    def plot(self, write: Writer) -> Plot:
        plot, _ = _shaded(self, write)
        if len(self.rows) <= MOST_LABELS:
            plot.shapes.append(levels([row + 0.5 for row in range(len(self.rows) - 1)], "#FFFFFF", width=0.6))
        return plot


@dataclass(frozen=True)
class Stack:
    """`values[member, time]` piled up, under an optional `limit`. Each layer is named where it is thickest."""

    x_label: Any
    y_label: Any
    times: Any
    rows: Sequence[str]
    values: Any
    limit: Any = None
    title: Any = None
    inches = 2.6

    @property
    def courses(self) -> list[tuple[Any, Any]]:
        return [(self.times, self.values)]

    def plot(self, write: Writer) -> Plot:
        times, values = np.asarray(self.times, dtype=float), np.asarray(self.values, dtype=float)
        tops = np.cumsum(values, axis=0)
        highest = max(tops.max(), 0 if self.limit is None else np.max(self.limit)) or 1
        shapes: list[Shape] = []
        layers: dict[int, Shape] = {}
        taken: list[tuple[float, float, tuple[float, float]]] = []
        for index in np.argsort(-values.sum(axis=1), kind="stable"):
            layer, top, label = values[index], tops[index], _shortened(self.rows[index], write)
            colour = LAYER_COLOURS[index % len(LAYER_COLOURS)]
            layers[index] = Area(*between(times, top - layer, top), colour, opacity=0.5, edge="#FFFFFF", width=0.3)
            if layer.max() < 0.1 * highest:
                continue
            thick = np.flatnonzero(layer > 0.7 * layer.max())
            at = thick[np.searchsorted(np.cumsum(layer[thick]), layer[thick].sum() / 2)]
            x, y = (times[at] - times[0]) / np.ptp(times), (top[at] - layer[at] / 2) / highest
            is_narrow = len(thick) / len(times) < 0.014 * len(label)
            # Half the label's width and height, as shares of the panel's.
            half = (0.012, 0.018 * len(label)) if is_narrow else (0.007 * len(label), 0.04)
            if all(abs(x - u) > half[0] + room[0] or abs(y - v) > half[1] + room[1] for u, v, room in taken):
                taken.append((x, y, half))
                shapes.append(Words(times[at], y * highest, text=label, angle=90 * is_narrow))
        if self.limit is not None:
            shapes.append(Line(times, np.broadcast_to(self.limit, times.shape), dashes=DASHES[1]))
        plot = labelled([*layers.values(), *shapes], write, self.x_label, self.y_label, self.title)
        plot.x, plot.y = plot.x.around([times], 0), replace(plot.y, high=1.07 * float(highest))
        # A layer's name may not fit in it, so a legend has them too while each has a colour of its own.
        if len(values) <= len(LAYER_COLOURS):
            plot.key = [(_shortened(self.rows[index], write), layers[index]) for index in sorted(layers, reverse=True)]
        return plot


@dataclass(frozen=True)
class SmallMultiples:
    """A small panel for each member, named by its title. The axes are named once, as in the first panel."""

    panels: Sequence[Panel]
    columns: int | None = None
    same_scale: bool = False
    firings: Marks | None = None

    def scene(self, write: Writer) -> Scene:
        count = len(self.panels)
        columns = self.columns or (count if count < 5 else 3 if count in (5, 6, 9) else 4 if count < 21 else 5)
        rows = math.ceil(count / columns)
        plots = [panel.plot(write) for panel in self.panels]
        shared = self.panels[-1].vertical(plots[-1].y, [each for panel in self.panels for each in panel.heights])
        for panel, plot in zip(self.panels, plots, strict=True):
            plot.y = shared if self.same_scale else plot.y
            plot.shapes = [
                replace(s, size=min(s.size, 2.5), width=0.6) if isinstance(s, Dots) else s for s in plot.shapes
            ]
            if marks := self.firings:
                (marks.of_member(panel.title) if marks.of_member else marks).add_to(plot, write, crowded=marks.crowded)
        note = stretch_fast_start(self.panels, plots, write)
        foot, side = f"{plots[-1].x.label}\n{note}".strip(), write(self.panels[0].y_label)
        small: Any = {"label": "", "size": 7, "tick": 2, "gap": 2}
        for index, plot in enumerate(plots):
            plot.x = replace(plot.x, steps=4, is_numbered=index + columns >= count, **small)
            plot.y = replace(plot.y, steps=3, is_numbered=not (self.same_scale and index % columns), **small)
        height = 0.5 + rows * min(1.7, 5.2 / columns)
        return with_legend(Scene(plots, WIDTH, height, columns, [1] * rows, (0.02, 0.02), foot=foot, side=side))


def colour_range(panel: HeatMap | Timeline) -> tuple[float, float]:
    """From zero, or as far below it as above if the values have both signs."""
    values = np.asarray(panel.values, dtype=float)
    finite = values[np.isfinite(values)]
    low, high = finite.min(initial=0), finite.max(initial=getattr(panel, "most", None) or 0)
    reach = float(max(high, -low) or 1)
    # What rounding leaves below zero is no second sign.
    return -reach if low < -1e-4 * high else 0, reach


def _shaded(panel: HeatMap | Timeline, write: Writer) -> tuple[Plot, Cells]:
    """One hue, darker for more, which reads in grey. Values of both signs get two hues about a white zero."""
    values, (low, high) = np.asarray(panel.values, dtype=float), colour_range(panel)
    shades = np.where(np.isfinite(values), (SHADES * (values - low) / (high - low)).clip(0, SHADES - 1), -1).astype(int)
    cells = Cells(panel.edges, np.arange(-0.5, len(values), dtype=float), shades, RED_TO_BLUE if low else BLUES)
    plot = labelled([cells], write, panel.x_label, panel.y_label, panel.title)
    plot.x, plot.frame = plot.x.around([panel.edges], 0), "box"
    plot.y = _named(replace(plot.y, low=len(values) - 0.5, high=-0.5), panel.rows, write)
    # Two columns, so that it is stored as pixels, between which no seams show.
    every = Cells(np.linspace(0, 1, 3), np.linspace(low, high, SHADES + 1), np.mgrid[:SHADES, :2][0], cells.palette)
    bar = labelled([every], write, "", panel.scale)
    bar.x, bar.y, bar.frame = bar.x.marked((), (), tick=0), replace(bar.y, low=low, high=high), "box"
    plot.bar = bar, max(10, min(1.5 * len(values), 30))
    return plot, cells


def _shortened(label: str, write: Writer) -> str:
    return write.escape(label if len(label) <= _LONGEST_LABEL else f"{label[: _LONGEST_LABEL - 1]}…")


def _named(axis: Axis, names: Sequence[str], write: Writer) -> Axis:
    places = range(0, len(names), math.ceil(len(names) / MOST_LABELS))
    size = 9 if len(places) <= 10 else 8 if len(places) <= 20 else 7
    return axis.marked(places, [_shortened(names[place], write) for place in places], size=size, tick=0)
