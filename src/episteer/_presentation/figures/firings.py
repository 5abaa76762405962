"""Marks on an axis of time: where events fired, and where a parameter that they set was switched."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from episteer._presentation.figures.scene import Area, Dots, Plot, boxes, uprights
from episteer._presentation.writers.prose import Writer

# Greys and dashes of their own, so that no mark is taken for a curve. Each has a symbol too, for when it is crowded.
_STYLES = (("#444444", (), "|"), ("#444444", (4, 3), "."), ("#444444", (1, 2), "x"), ("#AAAAAA", (), "v"))
MOST_KINDS = len(_STYLES)
# More lines than these would hide the curves. They give way to rows of symbols, each this share of the height.
_MOST_LINES, _ROW = 24, 0.05
_SHADE, _SHADE_OPACITY = "#E69F00", 0.14


@dataclass(frozen=True)
class Marks:
    """`instants` are labels with their times. `spans` are shaded, under the label `shaded`.

    `of_member` gives the marks for the panel of one member of a grouping, from its label.
    """

    instants: Sequence[tuple[Any, Sequence[float]]] = ()
    shaded: Any = None
    spans: Sequence[tuple[float, float]] = ()
    of_member: Callable[[str], Marks] | None = None

    @property
    def crowded(self) -> list[int]:
        """The places among `instants` of those that are drawn as symbols."""
        counts = [len(times) for _, times in self.instants]
        return [k for k, count in enumerate(counts) if count > _MOST_LINES / MOST_KINDS and sum(counts) > _MOST_LINES]

    def add_to(self, plot: Plot, write: Writer, has_curves: bool = True, crowded: Sequence[int] | None = None) -> None:
        """A heat map has no room for shading, and its marks lie on top of it."""
        crowded = self.crowded if crowded is None else crowded
        if crowded:
            # The symbols lie above the curves.
            plot.y = replace(plot.y, high=float(plot.y.value_at(1 / (1 - _ROW * len(crowded)))))
        for place, ((label, times), (colour, dashes, symbol)) in enumerate(zip(self.instants, _STYLES, strict=False)):
            style: Any = {"label": write(label), "width": 0.6, "depth": 0.5 if has_curves else 3}
            if place in crowded:
                heights = np.full(len(times), 1 - _ROW * (crowded.index(place) + 0.5))
                plot.shapes.append(Dots(times, heights, colour, marker=symbol, size=3.7, shares="y", **style))
            else:
                plot.shapes.append(uprights(times, colour, dashes=dashes, **style))
        if self.spans and has_curves:
            x, y = boxes((start, end, 0, 1) for start, end in self.spans)
            plot.shapes.append(
                Area(x, y, _SHADE, opacity=_SHADE_OPACITY, shares="y", depth=0, label=write(self.shaded))
            )
