"""Where a scene's plots, labels and legend go, in points from the bottom left.

Each column and row of the grid gets the margins that its widest labels need, and the plots share the rest. Ticks depend
on a plot's size and margins on its ticks, so this is done twice.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from episteer._presentation.figures.axis import Axis, Ticks
from episteer._presentation.figures.lettering import extent
from episteer._presentation.figures.scene import LABEL_SIZE, TITLE_SIZE, Plot, Scene

# Around everything, between an axis's numbers and its name, under a title, beside a factor, and before a bar or a key.
PAD, LABEL_GAP, TITLE_GAP, FACTOR_GAP, BESIDE = 3.0, 4.0, 6.0, 3.0, 6.0
# However long its labels are, a plot keeps this much.
_LEAST = 18.0
_MOST_LEGEND_COLUMNS = 6


@dataclass(frozen=True)
class Legend:
    """Labels in columns that are filled in turn. `size` is that of its font, and the other lengths are in that."""

    labels: Sequence[str]
    columns: int
    size: float
    sample: float
    border: float
    after_sample: float = 0.8
    between_columns: float = 2.0
    between_rows: float = 0.5

    def arranged(self) -> tuple[list[tuple[float, float]], float, float]:
        """From its top left, the left end and the middle height of each entry. Then its width and height."""
        places, x, height = list[tuple[float, float]](), self.border * self.size, 0.0
        short, longer = divmod(len(self.labels), self.columns)
        for column in range(self.columns):
            sizes = [extent(each, self.size) for each in self.labels[len(places) :][: short + (column < longer)]]
            y = self.border * self.size
            for _, tall in sizes:
                places.append((x, -y - tall / 2))
                y += tall + self.between_rows * self.size
            x += max(wide for wide, _ in sizes) + (self.sample + self.after_sample + self.between_columns) * self.size
            height = max(height, y + (self.border - self.between_rows) * self.size)
        return places, x + (self.border - self.between_columns) * self.size, height


def legend_above(labels: Collection[str], inches: float) -> Legend:
    """In as few rows as fit the width."""
    for rows in range(math.ceil(len(labels) / _MOST_LEGEND_COLUMNS), len(labels) + 1):
        legend = Legend(list(labels), math.ceil(len(labels) / rows), size=9, sample=3, border=0.4)
        if legend.arranged()[1] <= 72 * inches - 2 * PAD:
            break
    return legend


def legend_beside(plot: Plot) -> Legend:
    return Legend([label for label, _ in plot.key], 1, size=8, sample=1, border=0)


@dataclass(frozen=True)
class Frame:
    """A plot in its place."""

    plot: Plot
    left: float
    bottom: float
    width: float
    height: float
    x_ticks: Ticks
    y_ticks: Ticks

    @staticmethod
    def of(plot: Plot, left: float, bottom: float, width: float, height: float) -> Frame:
        ticks = (Ticks(),) * 2 if plot.frame == "none" else (plot.x.ticks(width, True), plot.y.ticks(height, False))
        return Frame(plot, left, bottom, width, height, *ticks)

    @property
    def bar(self) -> Frame | None:
        if not self.plot.bar:
            return None
        plot, aspect = self.plot.bar
        return Frame.of(plot, self.left + self.width + BESIDE, self.bottom, self.height / aspect, self.height)

    @property
    def x_depth(self) -> float:
        """How far the ticks and their labels reach from the axis."""
        return _depth(self.plot.x, self.x_ticks, 1)

    @property
    def y_depth(self) -> float:
        return _depth(self.plot.y, self.y_ticks, 0)

    @property
    def title_rise(self) -> float:
        """From the top of the plot to the bottom of its title, which keeps clear of the factor."""
        wide, tall = _factor(self.plot.y, self.y_ticks)
        is_in_the_way = wide and extent(self.plot.title, TITLE_SIZE)[0] > self.width - 2 * (wide + PAD)
        return FACTOR_GAP + tall + 1 if is_in_the_way else TITLE_GAP - 2

    def margins(self) -> tuple[float, float, float, float]:
        """What its labels take on the left, on the right, below and above."""
        plot = self.plot
        left, right = _overhang(plot.x, self.x_ticks, self.width, 0)
        below, above = _overhang(plot.y, self.y_ticks, self.height, 1)
        left = max(left, self.y_depth + _named(plot.y))
        below = max(below, self.x_depth + max(_named(plot.x), _past(FACTOR_GAP, _factor(plot.x, self.x_ticks)[1])))
        above = max(above, _past(FACTOR_GAP, _factor(plot.y, self.y_ticks)[1]))
        above = max(above, _past(self.title_rise, extent(plot.title, TITLE_SIZE)[1]))
        if bar := self.bar:
            numbers, _, under, over = bar.margins()
            right, below, above = BESIDE + bar.width + numbers, max(below, under), max(above, over)
        if plot.key:
            right = max(right, BESIDE + legend_beside(plot).arranged()[1])
        return left, right, below, above


def _past(gap: float, size: float) -> float:
    return gap + size if size else 0.0


def _named(axis: Axis) -> float:
    return _past(LABEL_GAP, extent(axis.label, LABEL_SIZE)[1])


def _factor(axis: Axis, ticks: Ticks) -> tuple[float, float]:
    return extent(ticks.factor if axis.is_numbered else "", axis.size)


def _depth(axis: Axis, ticks: Ticks, side: int) -> float:
    sizes = (extent(label, axis.size, axis.angle)[side] for label in ticks.labels if axis.is_numbered)
    return axis.tick + _past(axis.gap, max(sizes, default=0))


def _overhang(axis: Axis, ticks: Ticks, length: float, side: int) -> tuple[float, float]:
    """How far the labels of ticks reach beyond the two ends."""
    before = after = 0.0
    if axis.is_numbered:
        for share, label in zip(axis.share(ticks.values).tolist(), ticks.labels, strict=True):
            half = extent(label, axis.size, axis.angle)[side] / 2
            before, after = max(before, half - share * length), max(after, half - (1 - share) * length)
    return before, after


def foot_size(scene: Scene) -> float:
    return TITLE_SIZE if scene.foot_is_remark else LABEL_SIZE


def frames(scene: Scene) -> list[Frame]:
    width, height, columns, rows = 72 * scene.width, 72 * scene.height, scene.columns, len(scene.heights)
    if scene.plots[0].frame == "none":
        return [Frame.of(scene.plots[0], 0, 0, width, height)]
    left = PAD + _past(2 * PAD, extent(scene.side, LABEL_SIZE)[1])
    bottom = PAD + _past(2 * PAD, extent(scene.foot, foot_size(scene))[1])
    top = PAD + (legend_above(scene.legend, scene.width).arranged()[2] + 2 * PAD if scene.legend else 0)
    gaps = max(2 * PAD, scene.spacing[0] * width / columns), max(2 * PAD, scene.spacing[1] * height / rows)
    margins = [(30.0, 0.0, 25.0, 0.0)] * len(scene.plots)
    found: list[Frame] = []
    for _ in range(2):
        margins = [frame.margins() for frame in found] or margins
        in_columns = [[max(m[side] for m in margins[k::columns]) for side in (0, 1)] for k in range(columns)]
        in_rows = [[max(m[side] for m in margins[k * columns :][:columns]) for side in (3, 2)] for k in range(rows)]
        across = _shared(left, width - PAD, gaps[0], in_columns, [1] * columns)
        down = _shared(top, height - bottom, gaps[1], in_rows, scene.heights)
        cells = [(x, height - y - tall, wide, tall) for y, tall in down for x, wide in across]
        found = [Frame.of(plot, *cell) for plot, cell in zip(scene.plots, cells, strict=False)]
    return found


def _shared(
    start: float, end: float, gap: float, margins: Sequence[Sequence[float]], weights: Sequence[float]
) -> list[tuple[float, float]]:
    """The start and the length of each plot in a line."""
    free = end - start - gap * (len(weights) - 1) - sum(map(sum, margins))
    spans = []
    for (before, after), weight in zip(margins, weights, strict=True):
        length = max(free * weight / sum(weights), _LEAST)
        spans.append((start + before, length))
        start += before + length + after + gap
    return spans
