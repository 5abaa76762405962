"""The outlines of the STIX fonts that Matplotlib ships, read without the half second that importing it takes.

The tables are those of the OpenType specification. These fonts have 1,000 units to the em and no composite glyphs.
"""

from __future__ import annotations

import struct
from bisect import bisect_left
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.util import find_spec
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any, Literal

Style = Literal["upright", "italic", "bold"]
EM = 1000
_FILES = {"upright": "STIXGeneral.ttf", "italic": "STIXGeneralItalic.ttf", "bold": "STIXGeneralBol.ttf"}
# The bits of a point's flag. Those for y are twice those for x.
_ON_CURVE, _X_IS_SHORT, _REPEATS, _X_IS_SAME_OR_POSITIVE = 1, 2, 8, 16


@dataclass(frozen=True, eq=False)
class Glyph:
    """Its advance and the bounds of its ink are in ems, and its outline in the font's units, with y upward."""

    advance: float
    bottom: float = 0.0
    right: float = 0.0
    top: float = 0.0
    record: bytes = b""

    @cached_property
    def outline(self) -> str:
        """As the data of an SVG path."""
        return "".join(map(_path, _contours(self.record))) if self.record else ""


class _Font:
    def __init__(self, data: bytes) -> None:
        self._data = data
        entries = (self._read("4s4xI", 12 + 16 * k) for k in range(self._read("H", 4)[0]))
        self._tables: dict[str, int] = {tag.decode(): start for tag, start in entries}
        cmap = self._tables["cmap"]
        maps = (cmap + self._read("I", cmap + 8 + 8 * k)[0] for k in range(self._read("H", cmap + 2)[0]))
        # Format 12 has ranges of characters, each with the number of its first glyph.
        start = next(start for start in maps if self._read("H", start)[0] == 12)
        ranges = self._read(f"{3 * self._read('I', start + 12)[0]}I", start + 16)
        self._firsts, self._lasts, self._numbers = ranges[::3], ranges[1::3], ranges[2::3]

    def _read(self, layout: str, start: int) -> tuple[Any, ...]:
        return struct.unpack_from(f">{layout}", self._data, start)

    def glyph(self, code: int) -> Glyph | None:
        place, tables = bisect_left(self._lasts, code), self._tables
        if place == len(self._lasts) or code < self._firsts[place]:
            return None
        number = self._numbers[place] + code - self._firsts[place]
        advance = self._read("H", tables["hmtx"] + 4 * min(number, self._read("H", tables["hhea"] + 34)[0] - 1))[0]
        if self._read("h", tables["head"] + 50)[0]:
            start, end = self._read("2I", tables["loca"] + 4 * number)
        else:
            start, end = (2 * half for half in self._read("2H", tables["loca"] + 2 * number))
        if start == end:
            return Glyph(advance / EM)
        record = self._data[tables["glyf"] + start : tables["glyf"] + end]
        contours, _, bottom, right, top = struct.unpack_from(">5h", record)
        return Glyph(advance / EM, bottom / EM, right / EM, top / EM, record) if contours > 0 else None


@cache
def _font(style: Style) -> _Font:
    spec = find_spec("matplotlib")
    path = Path((spec and spec.origin) or "").parent / "mpl-data" / "fonts" / "ttf" / _FILES[style]
    if not path.is_file():
        # Some distributions of Linux keep its data elsewhere.
        import matplotlib as mpl

        path = Path(mpl.get_data_path(), "fonts", "ttf", _FILES[style])
    return _Font(path.read_bytes())


@cache
def glyph(character: str, style: Style = "upright") -> Glyph | None:
    """The upright one stands in for one that the style lacks."""
    return _font(style).glyph(ord(character)) or (None if style == "upright" else glyph(character))


def _contours(record: bytes) -> list[list[tuple[int, int, int]]]:
    """The points of each, as x, y and whether the curve passes through it."""
    count = struct.unpack_from(">h", record)[0]
    *ends, hints = struct.unpack_from(f">{count + 1}H", record, 10)
    at, flags = 12 + 2 * count + hints, list[int]()
    while len(flags) <= ends[-1]:
        repeats = bool(record[at] & _REPEATS)
        flags += [record[at]] * (1 + record[at + 1] if repeats else 1)
        at += 1 + repeats
    coordinates = []
    for is_short, is_same_or_positive in ((bit * _X_IS_SHORT, bit * _X_IS_SAME_OR_POSITIVE) for bit in (1, 2)):
        steps = []
        for flag in flags:
            if flag & is_short:
                steps.append(record[at] if flag & is_same_or_positive else -record[at])
                at += 1
            elif flag & is_same_or_positive:
                steps.append(0)
            else:
                steps.append(int.from_bytes(record[at : at + 2], signed=True))
                at += 2
        coordinates.append(accumulate(steps))
    points = [(x, y, flag & _ON_CURVE) for x, y, flag in zip(*coordinates, flags, strict=True)]
    return [points[start + 1 : end + 1] for start, end in pairwise([-1, *ends])]


def _path(points: list[tuple[int, int, int]]) -> str:
    """Between two points that are off the curve, it passes through their middle."""
    parts, reached = [], ""
    for (x, y, is_on), (u, v, next_is_on) in pairwise([*points, points[0]]):
        if is_on and not next_is_on:
            reached = f"{x} {y}"
        else:
            reached = f"{u} {v}" if next_is_on else f"{(x + u) / 2:g} {(y + v) / 2:g}"
            parts.append(f"L{reached}" if is_on else f"Q{x} {y} {reached}")
    return f"M{reached}{''.join(parts)}Z"
