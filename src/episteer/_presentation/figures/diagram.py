"""The compartment diagram: boxes on a grid, and arrows and labels placed where they cover nothing."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from episteer._model.equations import Flow
from episteer._model.expressions.tree import Expression, Name, add, operands_of
from episteer._numerics.arrays import Array
from episteer._presentation.figures.axis import Axis
from episteer._presentation.figures.layout import Cell, Link, arrange, blocked
from episteer._presentation.figures.notes import half_size
from episteer._presentation.figures.scene import Area, Line, Plot, Scene, Shape, Words
from episteer._presentation.mathematics.typesetting import on_one_line
from episteer._presentation.writers.prose import Writer

MOST_COMPARTMENTS = 16
WIDEST_LABEL = 16
# In inches.
_LETTER, _ROW, _STUB, _LOOP, _CORNER = 0.066, 1.3, 0.36, 0.15, 0.05
# The spacings that are tried in turn, until no label lies on an arrow or on another label.
_SPACINGS = (1.0, 1.2, 1.45, 1.75)
_RATE_POINTS, _KEY_LINE, _WIDEST_KEY = 9.5, 0.22, 80
_ALONG = np.linspace(0, 1, 81)[:, None]


@dataclass(frozen=True)
class Move(Flow):
    """What an event moves at an instant. Its arrow is dashed."""


def width_of(expression: Expression) -> float:
    return on_one_line(expression).width


def _is_between_boxes(flow: Flow) -> bool:
    return bool(flow.source and flow.target) and flow.source != flow.target


@dataclass(frozen=True)
class Diagram:
    """`key` is written under it: the short names on its arrows, and the rates that they stand for."""

    states: Sequence[str]
    flows: Sequence[Flow]
    infected: Collection[str]
    populations: Sequence[Collection[str]]
    key: Sequence[tuple[Expression, Expression]] = ()

    def scene(self, write: Writer) -> Scene:
        sheet = self._clearest(write)
        shapes = list(sheet.shapes())
        for name, (x, y) in zip(self.states, sheet.centres, strict=True):
            colour, width = ("#f6d9c4", 1.7) if name in self.infected else ("#FFFFFF", 0.9)
            across, up = _rounded_box(sheet.half)
            shapes += [Area(x + across, y + up, colour, width=width), Words(x, y, text=write(Name(name)), size=12)]
        corners = np.vstack([sheet.boxes[0] - sheet.boxes[1], sheet.boxes[0] + sheet.boxes[1], sheet.ink])
        low, high = corners.min(axis=0) - 0.1, corners.max(axis=0) + 0.1
        for line in (line for name, rate in self.key for line in _key_lines(name, rate, write)):
            shapes.append(Words(low[0] + 0.1, low[1] - _KEY_LINE / 2, text=line, anchor=(0, 0.5), size=_RATE_POINTS))
            high[0] = max(high[0], low[0] + 0.25 + 2 * half_size(line, _RATE_POINTS)[0])
            low[1] -= _KEY_LINE
        low[1] -= 0.05 * bool(self.key)
        plot = Plot(Axis("", low[0], high[0]), Axis("", low[1], high[1]), shapes, frame="none")
        return Scene([plot], *(high - low).tolist())

    def _clearest(self, write: Writer) -> _Sheet:
        index = {name: place for place, name in enumerate(self.states)}
        links = [(index[f.source or ""], index[f.target or ""]) for f in self.flows if _is_between_boxes(f)]
        links = list(dict.fromkeys(links))
        homes = [next(k for k, home in enumerate(self.populations) if name in home) for name in self.states]
        cells, sheets = arrange(len(self.states), links, homes), []
        for spacing in _SPACINGS:
            sheets.append(sheet := _Sheet(self, write, links, cells, spacing))
            inner = [(flow, sheet.connect(flow)) for flow in self.flows if _is_between_boxes(flow)]
            for flow, path in sorted(inner, key=lambda pair: np.ptp(pair[1], axis=0).sum()):
                sheet.label(flow.rate, path)
            for flow in (flow for flow in self.flows if flow.source == flow.target):
                sheet.loop(flow)
            for flow in sorted((f for f in self.flows if not (f.source and f.target)), key=lambda f: bool(f.source)):
                sheet.open_end(flow)
            if not sheet.covered():
                break
        return min(sheets, key=lambda sheet: len(sheet.covered()))


def _rounded_box(half: Array) -> Array:
    """The x and y of its outline, about its centre."""
    angles = (np.arange(4)[:, None] + np.linspace(0, 1, 7)) * math.pi / 2
    ways = np.array([np.cos(angles), np.sin(angles)])
    centres = np.sign(ways[..., 3:4]) * (half - _CORNER)[:, None, None]
    return np.reshape(centres + _CORNER * ways, (2, -1))


def _key_lines(name: Expression, rate: Expression, write: Writer) -> list[str]:
    """A long sum is broken between its terms."""
    parts: list[list[Expression]] = [[]]
    for term in operands_of(rate, "+") or [rate]:
        if parts[-1] and sum(map(width_of, (*parts[-1], term))) > _WIDEST_KEY:
            parts.append([])
        parts[-1].append(term)
    first, *rest = (write(add(part)) for part in parts)
    signs = ("" if line.lstrip("$").startswith(("-", "−")) else "+ " for line in rest)
    return [f"{write(name)} = {first}", *(f"        {sign}{line}" for sign, line in zip(signs, rest, strict=True))]


class _Sheet:
    """What has been placed so far: `boxes` as centres and half sizes, and `ink` as points along the arrows."""

    def __init__(self, diagram: Diagram, write: Writer, links: list[Link], cells: list[Cell], spacing: float) -> None:
        self._write, self._links, self._cells = write, links, cells
        self._arrows: list[tuple[Array, bool]] = []
        self._steady = {frozenset((flow.source, flow.target)) for flow in diagram.flows if not isinstance(flow, Move)}
        self._labels: list[tuple[Expression, Array]] = []
        self._index = {name: index for index, name in enumerate(diagram.states)}
        inner = [flow for flow in diagram.flows if _is_between_boxes(flow)]
        self.half = np.array([max(0.24, *(0.045 * width_of(Name(name)) + 0.1 for name in diagram.states)), 0.2])
        across = max([0.75, *(_LETTER * width_of(flow.rate) + 0.22 for flow in inner)]) + 2 * self.half[0]
        # Many arrows to a box need more room for their labels.
        room = 1 + 0.45 * max(0.0, len(inner) / len(diagram.states) - 1.2)
        self.centres = np.array(self._cells) * [across, -_ROW] * room * spacing
        self.boxes = np.array(np.broadcast_arrays(self.centres, self.half))
        self.ink = np.zeros((0, 2))

    def _clashes(self, centre: Array, half: Array) -> float:
        centres, halves = self.boxes
        covered = int((np.abs(centre - centres) < half + halves).all(axis=1).sum())
        return 10 * covered + 3 * math.sqrt((np.abs(self.ink - centre) < half + 0.01).all(axis=1).sum())

    def _crowding(self, path: Array) -> float:
        centres, halves = self.boxes
        inside = int((np.abs(path[4:-4, None] - centres) < halves + 0.03).all(axis=2).sum())
        near = self.ink[((self.ink > path.min(axis=0) - 0.06) & (self.ink < path.max(axis=0) + 0.06)).all(axis=1)]
        return inside + 0.3 * int((np.linalg.norm(path[:, None] - near, axis=2) < 0.06).any(axis=1).sum())

    def covered(self) -> list[int]:
        """The labels that lie on an arrow, a box or another label."""
        centres, halves = self.boxes
        return [
            place
            for place, (centre, half) in enumerate(self.boxes.swapaxes(0, 1)[len(self.centres) :])
            if (np.abs(self.ink - centre) < half - 0.01).all(axis=1).any()
            or (np.abs(centre - centres) < half + halves - 0.02).all(axis=1).sum() > 1
        ]

    def shapes(self) -> Iterator[Shape]:
        for path, is_dashed in self._arrows:
            onward = (path[-1] - path[-3]) / np.linalg.norm(path[-1] - path[-3])
            shaft = path[np.linalg.norm(path - path[-1], axis=1) > 0.05]
            dashes = (4, 2.5) if is_dashed else ()
            yield Line(*np.vstack([shaft, path[-1] - 0.05 * onward]).T, width=0.9, dashes=dashes)
            base, side = path[-1] - 0.09 * onward, 0.032 * np.array([-onward[1], onward[0]])
            yield Area(*np.array([path[-1], base + side, base - side]).T)
        covered = self.covered()
        for place, (rate, (x, y)) in enumerate(self._labels):
            # Where no place was clear, the arrow passes behind the label.
            yield Words(x, y, text=self._write(rate), size=_RATE_POINTS, is_on_white=place in covered)

    def _arrow(self, flow: Flow, path: Array) -> Array:
        self._arrows.append((path, isinstance(flow, Move)))
        # Points so close that no label fits between two.
        between = max(1, math.ceil(np.linalg.norm(np.diff(path, axis=0), axis=1).max() / 0.04))
        self.ink = np.vstack([self.ink, *np.linspace(path[:-1], path[1:], between, endpoint=False), path[-1]])
        return path

    def _outside(self, path: Array, *ends: Array) -> Array:
        for end in ends:
            path = path[(np.abs(path - end) > self.half + 0.015).any(axis=1)]
        return path

    def connect(self, flow: Flow) -> Array:
        source, target = self._index[flow.source or ""], self._index[flow.target or ""]
        start, end = self.centres[source], self.centres[target]
        normal = np.array([start[1] - end[1], end[0] - start[0]]) / np.linalg.norm(end - start)
        shift = 0.07 * normal * ((target, source) in self._links)
        is_blocked = any(blocked(self._cells[source], self._cells[target], cell) for cell in self._cells)
        paths = []
        # A move goes around the flow between the same two boxes.
        least = (
            (0.45, -0.45)
            if isinstance(flow, Move) and frozenset((flow.source, flow.target)) in self._steady
            else (0.0,)
        )
        for bend in (0.6, -0.6, 0.85, -0.85, 1.1, -1.1) if is_blocked else least:
            straight = start + shift + _ALONG * (end - start)
            paths.append((abs(bend), self._outside(straight + 4 * bend * _ALONG * (1 - _ALONG) * normal, start, end)))
        # An arc goes above where it can, since deaths leave downward.
        return self._arrow(
            flow,
            min(
                paths, key=lambda p: self._crowding(p[1]) + 2 * p[0] - 0.3 * np.sign(p[1][len(p[1]) // 2, 1] - start[1])
            )[1],
        )

    def _size(self, rate: Expression) -> Array:
        return np.maximum(half_size(self._write(rate), _RATE_POINTS) + 0.02, [0, 0.085])

    def _write_at(self, rate: Expression, centre: Array) -> None:
        self._labels.append((rate, centre))
        self.boxes = np.hstack([self.boxes, [[centre], [self._size(rate)]]])

    def label(self, rate: Expression, path: Array) -> None:
        half, options = self._size(rate), []
        for share in (0.5, 0.42, 0.58, 0.33, 0.67, 0.24, 0.76, 0.16, 0.84):
            place = int(share * (len(path) - 1))
            onward = path[place + 1] - path[place - 1]
            normal = np.array([-onward[1], onward[0]]) / np.linalg.norm(onward)
            for side in (normal, -normal):
                centre = path[place] + side * (np.abs(side) @ half + 0.03)
                # A label close to another arrow could be taken for that one's.
                near = 0.01 * (np.abs(self.ink - centre) < half + 0.15).all(axis=1).sum()
                cost = self._clashes(centre, half) + near + 2 * abs(share - 0.5) - 0.1 * np.sign(side[1])
                options.append((cost, centre))
        self._write_at(rate, min(options, key=lambda option: option[0])[1])

    def loop(self, flow: Flow) -> None:
        """An arrow that leaves a box and comes back to it, on the clearest side."""
        centre, half = self.centres[self._index[flow.source or ""]], self._size(flow.rate)
        options = []
        for rank, angle in enumerate((90, 270, 45, 135, 315, 225, 0, 180)):
            way = np.round([math.cos(math.radians(angle)), math.sin(math.radians(angle))], 9)
            middle = centre + np.sign(way) * self.half + 0.6 * _LOOP * way * (angle % 90 == 0)
            turn = math.radians(angle) + math.pi - 2 * math.pi * _ALONG
            path = self._outside(middle + _LOOP * np.hstack([np.cos(turn), np.sin(turn)]), centre)
            spot = middle + _LOOP * way + way / (np.abs(way) / (half + 0.03)).max()
            options.append((self._clashes(spot, half) + 3 * self._crowding(path) + 0.1 * rank, path, spot))
        _, path, spot = min(options, key=lambda option: option[0])
        self._arrow(flow, path)
        self._write_at(flow.rate, spot)

    def open_end(self, flow: Flow) -> None:
        """A short arrow from or to the outside world, in the clearest direction."""
        centre, half = self.centres[self._index[flow.source or flow.target or ""]], self._size(flow.rate)
        angles = (
            (270, 90, 300, 240, 0, 60, 120, 180, 325, 215, 35, 145)
            if flow.source
            else (180, 90, 120, 270, 60, 240, 145, 215, 0, 300)
        )
        options = []
        for rank, angle in enumerate(angles):
            way = np.round([math.cos(math.radians(angle)), math.sin(math.radians(angle))], 9)
            edge = 1 / (np.abs(way) / (self.half + 0.015)).max()
            for extra in (0.0, 0.15):
                path = centre + way * (edge + _ALONG[::4] * (_STUB + extra))
                spot = path[-1] + way / (np.abs(way) / (half + 0.03)).max()
                cost = self._clashes(spot, half) + 3 * self._crowding(path) + 0.1 * rank + 2 * extra
                options.append((cost + 0.6 * (half[0] > 0.35) * (abs(way[0]) > 0.9), path, spot))
        _, path, spot = min(options, key=lambda option: option[0])
        self._arrow(flow, path if flow.source else path[::-1])
        self._write_at(flow.rate, spot)
