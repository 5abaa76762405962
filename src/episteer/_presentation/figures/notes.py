"""What is drawn to the size of a plot: the heads of arrows, and labels beside points.

Each label is placed in turn where it covers no point and no earlier label.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from episteer._numerics.arrays import Array
from episteer._presentation.figures.lettering import extent
from episteer._presentation.figures.placing import Frame
from episteer._presentation.figures.scene import Area, Line, Shape, Words, unbroken

_SIZE = 8
# In inches: half a marker, and the gaps tried between a point and its label. Beyond the first, a line joins them.
_MARKER, _GAPS = 0.04, (0.05, 0.16, 0.28, 0.42, 0.58, 0.76, 0.96)
_ANGLES = np.radians([45, 135, 315, 225, 90, 270, 0, 180, 22, 68, 112, 158, 202, 248, 292, 338])
# In inches: points so close along a curve leave no room for a label between two. Then the head of an arrow.
_ON_CURVE, _HEAD_LENGTH, _HEAD_HALF_WIDTH = 0.03, 0.085, 0.04
_ALONG = np.linspace(0, 1, 12)[:, None, None]


def half_size(text: str, points: float) -> Array:
    """Half the width and the height of a text, in inches."""
    width, height = extent(text, points)
    return np.array([width / 144, max(height, points) / 144])


def shapes_in(frame: Frame) -> list[Shape]:
    """All that a plot shows."""
    return [*frame.plot.shapes, *_heads(frame), *_notes(frame)]


def _inches(frame: Frame, x: Any, y: Any) -> Array:
    return np.column_stack([frame.plot.x.share(x) * frame.width, frame.plot.y.share(y) * frame.height]) / 72


def _values(frame: Frame, points: Any) -> tuple[Array, Array]:
    x, y = 72 * np.transpose(points)
    return frame.plot.x.value_at(x / frame.width), frame.plot.y.value_at(y / frame.height)


def _heads(frame: Frame) -> Iterator[Area]:
    for arrow in frame.plot.arrows:
        tail, tip = _inches(frame, *zip(arrow.tail, arrow.tip, strict=True))
        if length := np.linalg.norm(tip - tail):
            onward = (tip - tail) / length
            ahead, side = _HEAD_LENGTH / 2 * onward, _HEAD_HALF_WIDTH * np.array([-onward[1], onward[0]])
            yield Area(*_values(frame, [tip + ahead, tip - ahead + side, tip - ahead - side]), arrow.colour, depth=3)


def _along_curves(frame: Frame) -> Array:
    points = [np.zeros((0, 2))]
    for line in frame.plot.shapes:
        if isinstance(line, Line) and line.depth > 0 and not line.shares:
            for run in unbroken(*_inches(frame, line.x, line.y).T):
                travelled = np.append(0, np.cumsum(np.hypot(*np.diff(run))))
                even = np.linspace(0, travelled[-1], min(int(travelled[-1] / _ON_CURVE) + 2, 2000))
                points.append(np.column_stack([np.interp(even, travelled, row) for row in run]))
    return np.vstack(points)


def _within(points: Array, centres: Array, halves: Array) -> Any:
    """Whether each point is in each box, along a new last axis."""
    return (np.abs(points[..., None, 0] - centres[:, 0]) < halves[:, 0]) & (
        np.abs(points[..., None, 1] - centres[:, 1]) < halves[:, 1]
    )


def _notes(frame: Frame) -> Iterator[Shape]:
    if not (notes := [note for note in frame.plot.notes if np.isfinite(note[1:]).all()]):
        return
    points, inches = (
        _inches(frame, *np.transpose([note[1:] for note in notes])),
        np.array([frame.width, frame.height]) / 72,
    )
    centres, halves, lines = points, np.full(points.shape, _MARKER), _along_curves(frame)
    gaps, ranks = np.repeat(_GAPS, len(_ANGLES)), np.tile(np.arange(len(_ANGLES)), len(_GAPS))
    ways = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])[ranks]
    # The most crowded points come last, when the others have their labels beside them.
    crowding = (np.linalg.norm(points[:, None] - points, axis=2) < 0.3).sum(axis=1)
    for index in np.argsort(crowding, kind="stable"):
        text, x, y = notes[index]
        half, point = half_size(text, _SIZE) + 0.015, points[index]
        spots, leaders = point + ways * (gaps + np.abs(ways) @ half)[:, None], point + _ALONG * gaps[:, None] * ways
        covered = _within(spots, centres, half + halves).sum(axis=1)
        is_outside = ((spots < half) | (spots + half > inches + 0.05)).any(axis=1)
        crossed = _within(leaders, centres[len(points) :], halves[len(points) :]).any(axis=(0, 2))
        struck = _within(spots, lines, half[None]).any(axis=1)
        # A label close to another point could be taken for that one's.
        is_unclear = _within(spots, np.delete(points, index, axis=0), half[None] + 3 * _MARKER).any(axis=1)
        faults = 10 * covered + 8 * is_outside + 2 * crossed + 3 * struck + 0.15 * is_unclear
        best = np.argmin(faults + 2 * gaps + 0.01 * ranks)
        centres, halves = np.vstack([centres, spots[best]]), np.vstack([halves, half])
        lines, away = np.vstack([lines, leaders[:, best]]), spots[best] - point
        if gaps[best] > _GAPS[0]:
            edge = spots[best] - away / (np.abs(away) / half).max()
            yield Line(*_values(frame, [point + _MARKER * ways[best], edge]), "#777777", width=0.4, depth=3)
        yield Words(x, y, text=text, size=_SIZE, offset=(72 * away[0], 72 * away[1]))
