"""Charts described as data, and drawn so that they read in grey and to colour-blind eyes."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, Protocol

import numpy as np

from episteer._model.calendar import Calendar
from episteer._model.text import Digits, Text
from episteer._numerics.fast_start import fast_start
from episteer._presentation.figures.axis import LOGARITHMIC, Axis, decades, signed_decades, signed_logarithmic
from episteer._presentation.figures.contours import contour_shapes
from episteer._presentation.figures.date_axis import round_dates
from episteer._presentation.figures.firings import Marks
from episteer._presentation.figures.placing import legend_above
from episteer._presentation.figures.scene import (
    GREY,
    Area,
    Arrow,
    Dots,
    Line,
    Plot,
    Scene,
    Shape,
    Words,
    between,
    boxes,
    levels,
    pieces,
    unbroken,
    uprights,
)
from episteer._presentation.figures.time_axis import stretch
from episteer._presentation.writers.prose import Writer

WIDTH = 6.5
# Okabe and Ito's colours. Each has its own dashes and marker, so that colour is never the only cue.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
DASHES = ((), (5, 2), (1, 1.3), (6, 1.6, 1, 1.6), (2.5, 1.2), (9, 2), (5, 1.4, 1, 1.4, 1, 1.4), (1, 3))
_MARKERS = "osD^vP*X"
# The style of a curve that the others are compared with.
BASELINE = -1
# Solid black, for a curve that is in no legend, beside others that are.
PLAIN = -2


class Plottable(Protocol):
    def plot(self, write: Writer) -> Plot: ...


class TimeLabel(Text):
    """The label of an axis of model time. With a calendar, the axis is marked with dates."""

    calendar: Calendar | None = None


@dataclass(frozen=True)
class Curve:
    """`y` is a pair of arrays for a band. `notes` are written beside points."""

    x: Any
    y: Any
    label: Any = None
    style: int = 0
    kind: Literal["line", "points", "hollow", "band"] = "line"
    notes: Sequence[Any] = ()
    arrows: bool = False

    @property
    def colour(self) -> str:
        return {BASELINE: GREY, PLAIN: "#000000"}.get(self.style, COLOURS[self.style % len(COLOURS)])

    @property
    def dashes(self) -> Sequence[float]:
        return (3, 2.5) if self.style == BASELINE else DASHES[max(self.style, 0) % len(DASHES)]

    def shape(self, write: Writer) -> Shape:
        label = None if self.label is None else write(self.label)
        if self.kind == "band":
            return Area(*between(self.x, *self.y), self.colour, opacity=0.22, label=label)
        if self.kind == "line":
            width = 1.2 if self.style == BASELINE else 1.6
            return Line(self.x, self.y, self.colour, dashes=self.dashes, width=width, label=label)
        face, marker = "#FFFFFF" if self.kind == "hollow" else None, _MARKERS[max(self.style, 0) % len(_MARKERS)]
        # Many markers would hide the line that they are compared with.
        size, depth = (5, 3 + (self.kind == "points")) if len(self.x) < 60 else (2.5, 1)
        return Dots(self.x, self.y, self.colour, marker=marker, face=face, size=size, depth=depth, label=label)


@dataclass(frozen=True)
class Panel:
    """`levels` and `marks` are thin horizontal and vertical lines, and `limits` are thin curves, as x and y."""

    x_label: Any
    y_label: Any
    curves: Sequence[Curve]
    title: Any = None
    levels: Sequence[float] = ()
    marks: Sequence[float] = ()
    # With a floor the vertical axis is logarithmic, and ends there.
    floor: float | None = None
    limits: Sequence[tuple[Any, Any]] = ()
    # Beyond this size the vertical axis is logarithmic, on both sides of zero.
    linear_within: float | None = None

    @property
    def has_points(self) -> bool:
        return any(curve.kind in ("points", "hollow") for curve in self.curves)

    @property
    def courses(self) -> list[tuple[Any, Any]]:
        """The curves that could start fast. Data keep the axis on which they were gathered."""
        return [] if self.has_points else [(curve.x, curve.y) for curve in self.curves]

    @property
    def heights(self) -> list[Any]:
        """What the vertical axis must hold."""
        return [*(curve.y for curve in self.curves), *(y for _, y in self.limits), self.levels]

    def vertical(self, axis: Axis, heights: Sequence[Any]) -> Axis:
        """The axis, on this panel's scale and with room for the heights."""
        tight = axis.around(heights, 0)
        if self.floor:
            top = 2 * max(tight.high, self.floor)
            return replace(axis, low=self.floor, high=top, scale=LOGARITHMIC, ruler=decades)
        if within := self.linear_within:
            # The linear band is tall enough to keep the label of zero clear of the next.
            band = max(1.1, math.log10(max(tight.high, -tight.low) / within) / 4.5)
            axis = replace(axis, scale=signed_logarithmic(within, band), ruler=partial(signed_decades, within))
        return axis.around(heights, 0.07)

    def plot(self, write: Writer) -> Plot:
        shapes = [curve.shape(write) for curve in self.curves]
        thin: Any = {"colour": "#999999", "width": 0.7, "depth": 0}
        shapes += [lines(at, **thin) for lines, at in ((levels, self.levels), (uprights, self.marks)) if len(at)]
        shapes += [Line(x, y, **thin) for x, y in self.limits]
        plot = labelled(shapes, write, self.x_label, self.y_label, self.title)
        plot.notes = [(write(note), c.x[k], c.y[k]) for c in self.curves for k, note in enumerate(c.notes)]
        places = [*(curve.x for curve in self.curves), *(x for x, _ in self.limits), self.marks]
        plot.x = plot.x.around(places, 0.08 if plot.notes else 0.04 if self.has_points else 0.01)
        plot.x = replace(plot.x, is_whole=bool(self.curves) and np.asarray(self.curves[0].x).dtype.kind == "i")
        plot.y = self.vertical(plot.y, self.heights)
        for curve in (curve for curve in self.curves if curve.arrows):
            _mark_direction(plot, curve)
        return plot


@dataclass(frozen=True)
class Bars:
    """Horizontal bars, the first on top, with optional intervals. Several series stand side by side."""

    x_label: Any
    names: Sequence[Any]
    series: Sequence[tuple[Any, Sequence[float], Sequence[tuple[float, float]] | None]]
    title: Any = None

    def plot(self, write: Writer) -> Plot:
        half, shapes, ends = 0.35 / len(self.series), list[Shape](), list[Any]([0])
        for index, (label, values, intervals) in enumerate(self.series):
            rows = np.arange(len(values)) + half * (2 * index + 1 - len(self.series))
            hatched: Any = {"colour": "#FFFFFF", "edge": COLOURS[1], "width": 1, "is_hatched": True}
            x, y = boxes((0, value, row - half, row + half) for row, value in zip(rows, values, strict=True))
            shapes.append(
                Area(x, y, label=write(label) if label else None, **hatched if index else {"colour": COLOURS[0]})
            )
            ends += [values, [] if intervals is None else intervals]
            if intervals is not None:
                shapes.append(Line(*pieces([span, (row, row)] for row, span in zip(rows, intervals, strict=True))))
                continue
            for row, value in zip(rows, values, strict=True):
                beside: Any = (
                    {"anchor": (1, 0.5), "offset": (-3, 0)} if value < 0 else {"anchor": (0, 0.5), "offset": (3, 0)}
                )
                shapes += [Words(value, row, text=write(Digits(value, 3)), **beside)] * math.isfinite(value)
        plot = labelled([*shapes, uprights([0], width=0.7)], write, self.x_label, "", self.title)
        plot.x = plot.x.around(ends, 0.18 if self.series[0][2] is None else 0.05)
        up = plot.y.around([-0.35, len(self.names) - 0.65], 0.03)
        plot.y = up.marked(range(len(self.names)), [write(name) for name in self.names], low=up.high, high=up.low)
        return plot


@dataclass(frozen=True)
class Contours:
    """`z[row of y, column of x]`, with a heavy line at `threshold` and a dot at `point`."""

    x_label: Any
    y_label: Any
    x: Any
    y: Any
    z: Any
    threshold: float
    point: tuple[float, float]

    def plot(self, write: Writer) -> Plot:
        plot = labelled([], write, self.x_label, self.y_label)
        plot.x, plot.y = plot.x.around([self.x, self.point[0]], 0), plot.y.around([self.y, self.point[1]], 0)
        plot.shapes += contour_shapes(plot, self.x, self.y, self.z, self.threshold, self.point, write)
        plot.shapes.append(Dots([self.point[0]], [self.point[1]], face=COLOURS[1], size=6))
        return plot


@dataclass(frozen=True)
class Chart:
    """Panels in a grid, under one legend. `paced` are other times and values whose fast start it should follow."""

    panels: Sequence[Plottable]
    columns: int | None = None
    paced: Sequence[tuple[Any, Any]] = ()
    firings: Marks | None = None

    def scene(self, write: Writer) -> Scene:
        count = len(self.panels)
        columns = self.columns or (count if count < 4 else 2 if count == 4 else 3)
        rows = math.ceil(count / columns)
        height = 3.2 if count == 1 else 2.7 if count == 2 else 2.05 * rows
        bars = [len(panel.names) * len(panel.series) ** 0.6 for panel in self.panels if isinstance(panel, Bars)]
        height = (0.9 + 0.24 * max(bars)) * rows if bars else height
        # A heat map is as tall as its rows need.
        asked = [getattr(panel, "inches", 0.0) for panel in self.panels]
        usual = min(height / rows, 2.05) if columns == 1 else height / rows
        heights = [max(each or usual for each in asked[k : k + columns]) for k in range(0, count, columns)]
        plots = [panel.plot(write) for panel in self.panels]
        for panel, plot in zip(self.panels, plots, strict=True):
            if self.firings and isinstance(getattr(panel, "x_label", None), TimeLabel):
                self.firings.add_to(plot, write, isinstance(panel, Panel))
        note = stretch_fast_start(self.panels, plots, write, self.paced)
        width, height = WIDTH if count > 1 or any(asked) else 5.4, sum(heights) if any(asked) else height
        return with_legend(
            Scene(plots, width, height + 0.2 * bool(note), columns, heights, foot=note, foot_is_remark=True)
        )


def stretch_fast_start(
    panels: Sequence[Any], plots: Sequence[Plot], write: Writer, paced: Sequence[tuple[Any, Any]] = ()
) -> str:
    """All panels over time share one kind of axis. Returns a note on it, if it is not the usual one."""
    timed = [
        (panel, plot)
        for panel, plot in zip(panels, plots, strict=True)
        if isinstance(getattr(panel, "x_label", None), TimeLabel) and panel.courses
    ]
    start = fast_start([*paced, *(course for panel, _ in timed for course in panel.courses)]) if timed else None
    if start is None:
        return ""
    for panel, plot in timed:
        plot.x = replace(plot.x, label=write(panel.x_label))
        stretch(start, plot, write, panel.x_label.calendar)
    return write(Text("Time is logarithmic where shaded, to show the fast start."))


def with_legend(scene: Scene) -> Scene:
    """One legend over all the plots, and the height that it takes."""
    legend = {shape.label: shape for plot in scene.plots for shape in plot.shapes if shape.label}
    if not legend:
        return scene
    rows = math.ceil(len(legend) / legend_above(legend, scene.width).columns)
    return replace(scene, legend=legend, height=scene.height + 0.1 + 0.2 * rows)


def labelled(shapes: list[Shape], write: Writer, x_label: Any, y_label: Any, title: Any = None) -> Plot:
    """A plot whose axes still run from 0 to 1."""
    x, y = (Axis(write(label), 0, 1, write.language.decimal) for label in (x_label, y_label))
    if isinstance(x_label, TimeLabel) and x_label.calendar:
        x = replace(x, label=write(Text("Date")), ruler=partial(round_dates, x_label.calendar, write))
    words = write(title) if title else ""
    return Plot(x, y, shapes, words if "$" in words else textwrap.fill(words, 32))


def _mark_direction(plot: Plot, curve: Curve) -> None:
    points = next(iter(unbroken(curve.x, curve.y)), np.zeros((2, 0)))
    travelled = np.append(0, np.cumsum(np.hypot(np.diff(plot.x.share(points[0])), np.diff(plot.y.share(points[1])))))
    plot.shapes.append(Dots(points[0, :1], points[1, :1], curve.colour, size=3))
    if travelled[-1] > 0.05:
        middle = min(0.4 * travelled[-1], 0.35)
        x, y = (np.interp([middle - 0.005, middle], travelled, values) for values in points)
        plot.arrows = [*plot.arrows, Arrow((x[0], y[0]), (x[1], y[1]), curve.colour)]
