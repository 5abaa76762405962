"""A scene as SVG. It is written directly, since Matplotlib takes some thirty times as long over a report's figures."""

from __future__ import annotations

import base64
import struct
import zlib
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any, assert_never

import numpy as np

from episteer._numerics.arrays import Array
from episteer._presentation.figures.fonts import EM, Glyph
from episteer._presentation.figures.lettering import extent, lettered
from episteer._presentation.figures.notes import shapes_in
from episteer._presentation.figures.placing import (
    BESIDE,
    FACTOR_GAP,
    LABEL_GAP,
    PAD,
    Frame,
    Legend,
    foot_size,
    frames,
    legend_above,
    legend_beside,
)
from episteer._presentation.figures.scene import (
    GREY,
    LABEL_SIZE,
    MOST_VECTOR_CELLS,
    TITLE_SIZE,
    Area,
    Cells,
    Dots,
    Line,
    Scene,
    Shape,
    Words,
    unbroken,
)

# Places are whole numbers of this many to the point, with y upward. What lies beyond _FAR points is drawn there.
_UNITS, _FAR = 100, 1e5
# A curve keeps a point for each such turn, in radians, and each such length, so it strays by under a tenth of a point.
_TURN, _STRIDE = 0.02, 8.0
_PIXELS_TO_A_POINT = 3
_THIRD = 1 / 3
_STAR = [(size * np.sin(k * np.pi / 5), size * np.cos(k * np.pi / 5)) for k, size in enumerate((1, 0.382) * 5)]


def _fourfold(*corners: tuple[float, float]) -> list[tuple[float, float]]:
    return [(x * c - y * s, x * s + y * c) for c, s in ((1, 0), (0, 1), (-1, 0), (0, -1)) for x, y in corners]


# The corners of each marker, in halves of its size.
_MARKERS: dict[str, Sequence[tuple[float, float]]] = {
    "s": _fourfold((1, 1)),
    "D": _fourfold((1.414, 0)),
    "^": [(0, 1), (-1, -1), (1, -1)],
    "v": [(0, -1), (-1, 1), (1, 1)],
    "P": _fourfold((1, -_THIRD), (1, _THIRD), (_THIRD, _THIRD)),
    "X": _fourfold((1, 0.5), (0.5, 1), (0, 0.5)),
    "x": _fourfold((0, 0), (1, 1)),
    "|": [(0, -1), (0, 1)],
    "*": _STAR,
}


def to_svg(scene: Scene) -> bytes:
    page, (width, height) = _Page(), (72 * scene.width, 72 * scene.height)
    for frame in frames(scene):
        page.plot(frame)
    if scene.legend:
        legend = legend_above(scene.legend, scene.width)
        page.legend(legend, scene.legend.values(), (width - legend.arranged()[1]) / 2, height - 1.5 * PAD)
    page.words(scene.foot, width / 2, PAD, foot_size(scene), (0.5, 0), colour=GREY if scene.foot_is_remark else "")
    page.words(scene.side, PAD, height / 2, LABEL_SIZE, (0, 0.5), 90)
    return (
        '<?xml version="1.0" encoding="utf-8"?>\n'
        '<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink" '
        f'width="{width:.2f}pt" height="{height:.2f}pt" viewBox="0 0 {width:.2f} {height:.2f}">\n'
        f'<defs>{"".join(page.definitions.values())}</defs>\n<rect width="100%" height="100%" fill="#fff"/>\n'
        f'<g transform="matrix({1 / _UNITS} 0 0 {-1 / _UNITS} 0 {height:.2f})" stroke-linejoin="round">\n'
        + "\n".join(page.parts)
        + "\n</g></svg>\n"
    ).encode()


def _whole(*lengths: float) -> str:
    return " ".join(str(round(_UNITS * length)) for length in lengths)


def _box(x: float, y: float, width: float, height: float) -> str:
    return f'x="{_whole(x)}" y="{_whole(y)}" width="{_whole(width)}" height="{_whole(height)}"'


def _stroke(colour: str, width: float) -> str:
    return f' stroke="{colour}" stroke-width="{_whole(width)}"' if width else ""


def _thinned(points: Array) -> Array:
    steps = np.diff(points)
    is_a_move = steps.any(axis=0)
    points, (dx, dy) = points[:, np.append(True, is_a_move)], steps[:, is_a_move]
    if len(dx) < 2:
        return points
    turns = np.abs(np.arctan2(dx[:-1] * dy[1:] - dy[:-1] * dx[1:], dx[:-1] * dx[1:] + dy[:-1] * dy[1:]))
    lengths = np.hypot(dx, dy)
    turned, travelled = np.cumsum(turns) // _TURN, np.cumsum(lengths) // _STRIDE
    is_kept = (np.diff(turned, prepend=0) > 0) | (np.diff(travelled) > 0) | (lengths[:-1] > _STRIDE)
    return points[:, np.concatenate([[True], is_kept, [True]])]


def _path(x: Any, y: Any, end: str = "") -> str:
    parts = []
    for run in unbroken(x, y):
        run = run.clip(-_FAR, _FAR)
        points = np.rint(_UNITS * (_thinned(run) if run.shape[1] > 20 else run)).astype(int)
        steps = " ".join(map(str, np.diff(points).T.ravel().tolist()))
        parts.append(f"M{points[0, 0]} {points[1, 0]}l{steps or '0 0'}{end}")
    return "".join(parts)


def _png(shades: Any, palette: Any) -> str:
    """Its first colour is transparent."""

    def chunk(kind: bytes, data: bytes) -> bytes:
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    rows = np.pad((shades + 1).astype(np.uint8), ((0, 0), (1, 0)))
    chunks = {
        b"IHDR": struct.pack(">2I5B", *shades.shape[::-1], 8, 3, 0, 0, 0),
        b"PLTE": b"\xff\xff\xff" + palette.tobytes(),
        b"tRNS": b"\0",
        b"IDAT": zlib.compress(rows.tobytes(), 4),
        b"IEND": b"",
    }
    return base64.b64encode(b"\x89PNG\r\n\x1a\n" + b"".join(chunk(*each) for each in chunks.items())).decode()


class _Page:
    """Its methods take points from the bottom left."""

    def __init__(self) -> None:
        self.parts: list[str] = []
        self.definitions: dict[object, str] = {}
        self._names: dict[object, str] = {}

    def _define(self, key: object, tag: str, attributes: str, inside: str = "") -> str:
        if key not in self._names:
            self._names[key] = f"d{len(self._names)}"
            self.definitions[key] = f'<{tag} id="{self._names[key]}" {attributes}>{inside}</{tag}>'
        return f"#{self._names[key]}"

    def plot(self, frame: Frame, is_bar: bool = False) -> None:
        plot, box = frame.plot, _box(frame.left, frame.bottom, frame.width, frame.height)
        words = []
        self.parts.append(f'<g clip-path="url({self._define(box, "clipPath", "", f"<rect {box}/>")})">')
        for shape in sorted(shapes_in(frame), key=lambda shape: shape.depth):
            shares = getattr(shape, "shares", "")
            x = frame.left + frame.width * (shape.x if shares == "x" else plot.x.share(shape.x))
            y = frame.bottom + frame.height * (shape.y if shares == "y" else plot.y.share(shape.y))
            if isinstance(shape, Words):
                words.append((shape, x, y))
            else:
                self._shape(shape, x, y)
        self.parts.append("</g>")
        if plot.frame != "none":
            self._axes(frame, is_bar)
        # Words may reach beyond the plot.
        for shape, x, y in words:
            self._shape(shape, x, y)
        if bar := frame.bar:
            self.plot(bar, is_bar=True)
        if plot.key:
            legend = legend_beside(plot)
            top = frame.bottom + (frame.height + legend.arranged()[2]) / 2
            self.legend(legend, [shape for _, shape in plot.key], frame.left + frame.width + BESIDE, top)

    def _axes(self, frame: Frame, is_bar: bool) -> None:
        """A bar has its numbers on the right."""
        plot, left, bottom = frame.plot, frame.left, frame.bottom
        right, top = left + frame.width, bottom + frame.height
        edge, outward, anchor = (right, 1, (0, 0.5)) if is_bar else (left, -1, (1, 0.5))
        ticks = []
        for share, label in zip(plot.x.share(frame.x_ticks.values).tolist(), frame.x_ticks.labels, strict=True):
            x, y = left + share * frame.width, bottom - plot.x.tick - plot.x.gap
            ticks.append(f"M{_whole(x, bottom)}v{_whole(-plot.x.tick)}")
            self.words(label * plot.x.is_numbered, x, y, plot.x.size, (0.5, 1), plot.x.angle)
        for share, label in zip(plot.y.share(frame.y_ticks.values).tolist(), frame.y_ticks.labels, strict=True):
            x, y = edge + outward * (plot.y.tick + plot.y.gap), bottom + share * frame.height
            ticks.append(f"M{_whole(edge, y)}h{_whole(outward * plot.y.tick)}")
            # Digits have nothing below the line, and would look too high.
            self.words(label * plot.y.is_numbered, x, y - 0.08 * plot.y.size, plot.y.size, anchor)
        spines, width = f"M{_whole(left, top)}V{_whole(bottom)}H{_whole(right)}", 0.7
        if plot.frame == "box":
            spines, width = f"{spines}V{_whole(top)}Z", 0.5
        self.parts.append(f'<path d="{spines}{"".join(ticks)}" fill="none"{_stroke("#000", width)}/>')
        middle, under = (left + right) / 2, bottom - frame.x_depth
        self.words(plot.x.label, middle, under - LABEL_GAP, LABEL_SIZE, (0.5, 1))
        self.words(
            plot.y.label, edge + outward * (frame.y_depth + LABEL_GAP), (bottom + top) / 2, LABEL_SIZE, anchor, 90
        )
        self.words(frame.x_ticks.factor * plot.x.is_numbered, right, under - FACTOR_GAP, plot.x.size, (1, 1))
        self.words(frame.y_ticks.factor * plot.y.is_numbered, left, top + FACTOR_GAP, plot.y.size, (0, 0))
        self.words(plot.title, middle, top + frame.title_rise, TITLE_SIZE, (0.5, 0))

    def legend(self, legend: Legend, shapes: Iterable[Shape], left: float, top: float) -> None:
        length, half = legend.sample * legend.size, 0.35 * legend.size
        for label, shape, (x, y) in zip(legend.labels, shapes, legend.arranged()[0], strict=True):
            x, y = left + x, top + y
            if isinstance(shape, Line):
                self._shape(shape, [x, x + length], [y, y])
            elif isinstance(shape, Dots):
                self._shape(shape, [x + length / 2], [y])
            else:
                self._shape(shape, [x, x + length, x + length, x], [y - half, y - half, y + half, y + half])
            self.words(label, x + length + legend.after_sample * legend.size, y - half / 4, legend.size, (0, 0.5))

    def _shape(self, shape: Shape, x: Any, y: Any) -> None:
        match shape:
            case Line():
                dashes = _whole(*(shape.width * dash for dash in shape.dashes))
                style = f'stroke-dasharray="{dashes}"' if dashes else 'stroke-linecap="square"'
                self.parts.append(f'<path d="{_path(x, y)}" fill="none"{_stroke(shape.colour, shape.width)} {style}/>')
            case Area():
                fill = f'fill="{self._hatch(shape) if shape.is_hatched else shape.colour}"'
                style = f' fill-opacity="{shape.opacity}"' * (shape.opacity < 1) + _stroke(shape.edge, shape.width)
                self.parts.append(f'<path d="{_path(x, y, "z")}" {fill}{style}/>')
            case Dots():
                self._dots(shape, x, y)
            case Cells():
                self._cells(shape, x, y)
            case Words():
                x, y = float(x) + shape.offset[0], float(y) + shape.offset[1]
                if not np.isfinite(x + y):
                    return
                if shape.is_on_white:
                    wide, tall = extent(shape.text, shape.size)
                    box = _box(x - shape.anchor[0] * wide - 1, y - shape.anchor[1] * tall - 1, wide + 2, tall + 2)
                    self.parts.append(f'<rect {box} fill="#fff"/>')
                self.words(shape.text, x, y, shape.size, shape.anchor, shape.angle, shape.colour)
            case _:
                assert_never(shape)

    def _hatch(self, area: Area) -> str:
        side = 3.2
        tile = f'{_box(0, 0, side, side)} patternUnits="userSpaceOnUse" patternTransform="rotate(45)"'
        stripe = (
            f'<rect {_box(0, 0, side, side)} fill="{area.colour}"/><rect {_box(0, 1, side, 1)} fill="{area.edge}"/>'
        )
        return f"url({self._define((area.colour, area.edge), 'pattern', tile, stripe)})"

    def _dots(self, dots: Dots, x: Any, y: Any) -> None:
        key, half = (dots.marker, dots.size), dots.size / 2
        if dots.marker in _MARKERS:
            across, up = half * np.transpose(_MARKERS[dots.marker])
            marker = self._define(key, "path", f'd="{_path(across, up, "z")}"')
        else:
            marker = self._define(key, "circle", f'r="{_whole(half / 2 if dots.marker == "." else half)}"')
        places = np.rint(_UNITS * np.hstack([np.zeros((2, 0)), *unbroken(x, y)]).clip(-_FAR, _FAR)).astype(int)
        uses = "".join(f'<use xlink:href="{marker}" x="{u}" y="{v}"/>' for u, v in places.T.tolist())
        self.parts.append(f'<g fill="{dots.face or dots.colour}"{_stroke(dots.colour, dots.width)}>{uses}</g>')

    def _cells(self, cells: Cells, x: Any, y: Any) -> None:
        shades = cells.shades
        if y[0] > y[-1]:
            y, shades = y[::-1], shades[::-1]
        if shades.size <= MOST_VECTOR_CELLS:
            each = (
                f'<path d="M{_whole(x[k], y[row])}H{_whole(x[k + 1])}V{_whole(y[row + 1])}H{_whole(x[k])}" '
                f'fill="#{cells.palette[shade].tobytes().hex()}"/>'
                for (row, k), shade in np.ndenumerate(shades)
                if shade >= 0
            )
            self.parts.append(f'<g shape-rendering="crispEdges">{"".join(each)}</g>')
            return
        rows, columns = (np.searchsorted(edges, _pixels(edges)).clip(1, len(edges) - 1) - 1 for edges in (y, x))
        box, image = _box(x[0], y[0], x[-1] - x[0], y[-1] - y[0]), _png(shades[:, columns][rows], cells.palette)
        self.parts.append(f'<image {box} preserveAspectRatio="none" xlink:href="data:image/png;base64,{image}"/>')

    def words(
        self, text: str, x: float, y: float, size: float, anchor: Sequence[float], angle: float = 0, colour: str = ""
    ) -> None:
        """`anchor` is a point of the box that they fill on the page."""
        if not text:
            return
        found = lettered(text)
        wide, tall = extent(text, size, angle)
        middle = _whole(x + (0.5 - anchor[0]) * wide, y + (0.5 - anchor[1]) * tall)
        left, base, inside = -found.width / 2, -(found.top + found.bottom) / 2, []
        for shape, u, v, scale in found.ink:
            u, v = round(EM * (left + u)), round(EM * (base + v))
            at = f'x="{u}" y="{v}"' if scale == 1 else f'transform="matrix({scale:.3g} 0 0 {scale:.3g} {u} {v})"'
            if isinstance(shape, Glyph):
                if shape.outline:
                    name = self._define(shape, "path", f'd="{shape.outline}"')
                    inside.append(f'<use xlink:href="{name}" {at}/>')
            elif isinstance(shape, str):
                font = f'font-family="serif" font-size="{EM * scale:.0f}" text-anchor="middle"'
                inside.append(f'<text transform="matrix(1 0 0 -1 {u} {v})" {font}>{escape(shape)}</text>')
            else:
                inside.append(f'<rect width="{EM * shape:.0f}" height="{EM}" {at}/>')
        turn, fill = f" rotate({angle:.1f})" * bool(angle), f' fill="{colour}"' * bool(colour)
        place = f"translate({middle}){turn} scale({size * _UNITS / EM:g})"
        self.parts.append(f'<g aria-label="{escape(text)}" transform="{place}"{fill}>{"".join(inside)}</g>')


def _pixels(edges: Array) -> Array:
    """The middles of the pixels between the first edge and the last."""
    count = int(_PIXELS_TO_A_POINT * (edges[-1] - edges[0])) + 1
    return np.asarray(edges[0] + (np.arange(count) + 0.5) * (edges[-1] - edges[0]) / count)
