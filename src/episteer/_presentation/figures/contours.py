"""Shaded contours at round levels, with each line named in a gap that is cut in it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from episteer._model.text import Digits
from episteer._numerics.arrays import Array
from episteer._presentation.figures.axis import round_step
from episteer._presentation.figures.lettering import extent
from episteer._presentation.figures.palettes import BLUES, SHADES
from episteer._presentation.figures.scene import GREY, Area, Line, Plot, Shape, Words, pieces
from episteer._presentation.writers.prose import Writer

_MOST_BANDS = 9
# In points: about the size of a plot that is alone in its figure, and the room on each side of a line's name.
_SIZE, _ROOM = np.array([345.0, 195.0]), 3.0


def contour_shapes(
    plot: Plot, x: Any, y: Any, z: Any, threshold: float, point: tuple[float, float], write: Writer
) -> Iterator[Shape]:
    """The line at `threshold` is heavy. Names keep clear of `point`."""
    from contourpy import contour_generator

    values = np.ma.masked_invalid(z)
    if not values.count() or (low := values.min()) == (high := values.max()):
        return
    step = round_step((high - low) / _MOST_BANDS, (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10))
    levels = [count * step for count in range(math.ceil(low / step) - 1, math.ceil(high / step) + 1)]
    tracer: Any = contour_generator(x, y, values, line_type="Separate", fill_type="OuterOffset")
    for place, band in enumerate(pairwise(levels)):
        outlines = (
            points[a:b].T for points, ends in zip(*tracer.filled(*band), strict=True) for a, b in pairwise(ends)
        )
        colour = BLUES[int(SHADES * (place + 0.5) / (len(levels) - 1))]
        yield Area(*pieces(outlines), f"#{colour.tobytes().hex()}", opacity=0.45)
    taken = [_SIZE * [plot.x.share(point[0]), plot.y.share(point[1])]]
    for level in [threshold, *(level for level in levels if not math.isclose(level, threshold))]:
        colour, width, size = ("#000000", 1.8, 9) if level == threshold else (GREY, 0.6, 7)
        name = write(Digits(level, 3))
        for line in tracer.lines(level) if low < level < high else ():
            points = _SIZE * np.column_stack([plot.x.share(line[:, 0]), plot.y.share(line[:, 1])])
            parts, gap = _cut(points, extent(name, size)[0] / 2 + _ROOM, taken)
            u, v = pieces((part / _SIZE).T for part in parts)
            yield Line(plot.x.value_at(u), plot.y.value_at(v), colour, width=width)
            if gap is not None:
                taken.append(middle := gap.mean(axis=0))
                (u, v), (dx, dy) = middle / _SIZE, gap[1] - gap[0]
                angle = (math.degrees(math.atan2(dy, dx)) + 90) % 180 - 90
                yield Words(plot.x.value_at(u), plot.y.value_at(v), colour, text=name, size=size, angle=angle)


def _cut(points: Array, half: float, taken: list[Array]) -> tuple[list[Array], Array | None]:
    """The parts of a line and the ends of any gap, which is near its middle and clear of the edges and of `taken`."""
    travelled = np.append(0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))
    if travelled[-1] < 3 * half:
        return [points], None

    def at(lengths: Any) -> Array:
        return np.column_stack([np.interp(lengths, travelled, values) for values in points.T])

    tried = np.linspace(half, travelled[-1] - half, 41)
    spots = at(tried)
    inside = np.minimum(spots, _SIZE - spots).min(axis=1)
    apart = np.linalg.norm(spots[:, None] - taken, axis=2).min(axis=1)
    bend = 2 * half - np.linalg.norm(at(tried + half) - at(tried - half), axis=1)
    cost = 2 * np.maximum(half - inside, 0) + np.maximum(2.5 * half - apart, 0) + bend + np.abs(np.linspace(-1, 1, 41))
    if apart[best := np.argmin(cost)] < 1.5 * half:
        return [points], None
    start, end = tried[best] + np.array([-half, half])
    gap = at([start, end])
    return [np.vstack([points[travelled < start], gap[0]]), np.vstack([gap[1], points[travelled > end]])], gap
