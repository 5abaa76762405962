"""Panels for many random runs: their bands with a few of the runs, and the histogram of one outcome."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from episteer._model.text import Digits, Text
from episteer._numerics.arrays import Array
from episteer._presentation.figures.charts import COLOURS, DASHES, Panel, labelled
from episteer._presentation.figures.scene import Area, Line, Plot, Shape, Words, uprights
from episteer._presentation.writers.prose import Writer

DETERMINISTIC = Text("deterministic")
# Dark enough for a thin line, and unlike the greys that mark events.
RUN_COLOUR = "#00664A"
# A bar is cut off where it is over so many times as tall as any other, which it would flatten.
_TOWERING = 4.0


@dataclass(frozen=True)
class WithRuns(Panel):
    """`runs` are drawn thin, over the times of the first curve."""

    runs: Sequence[Array] = ()

    @property
    def heights(self) -> list[Any]:
        return [*super().heights, *self.runs]

    def plot(self, write: Writer) -> Plot:
        plot, label = super().plot(write), write(Text("single runs"))
        plot.shapes[:0] = [Line(self.curves[0].x, y, RUN_COLOUR, width=0.55, depth=1.5, label=label) for y in self.runs]
        return plot


@dataclass(frozen=True)
class Histogram:
    """`percents` of the runs lie between each two `edges`."""

    x_label: Any
    edges: Array
    percents: Array
    deterministic: float

    @property
    def outline(self) -> tuple[Array, Array]:
        return np.repeat(self.edges, 2), np.pad(np.repeat(self.percents, 2), 1)

    def plot(self, write: Writer) -> Plot:
        shapes: list[Shape] = [Area(*self.outline, COLOURS[0], opacity=0.55)]
        if np.isfinite(self.deterministic):
            shapes.append(
                uprights([self.deterministic], COLOURS[1], dashes=DASHES[1], width=1.6, label=write(DETERMINISTIC))
            )
        *others, tallest = np.argsort(self.percents)
        rest, top = self.percents[others], 1.05 * self.percents[tallest]
        if len(others) > 2 and self.percents[tallest] > _TOWERING * rest.max() and rest.sum() > _TOWERING:
            top, is_left = 1.5 * rest.max(), bool(tallest < len(others) / 2)
            note = write(Text("this bar: {share}%", share=Digits(float(self.percents[tallest]), 3)))
            beside: Any = {"anchor": (0, 1), "offset": (3, 0)} if is_left else {"anchor": (1, 1), "offset": (-3, 0)}
            shapes.append(Words(self.edges[tallest + is_left], top, text=note, is_on_white=True, **beside))
        plot = labelled(shapes, write, self.x_label, Text("Runs (%)"))
        plot.x, plot.y = plot.x.around([self.edges, self.deterministic], 0.05), replace(plot.y, high=float(top) or 1)
        return plot
