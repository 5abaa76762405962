"""Constants that change which events fire, or in what order.

Each such pattern holds in a region of the constants. The cost is smooth inside it, and may jump or kink at its edge,
where an optimum often lies. A descent that an edge stops goes on along it: one constant is pinned to the edge, which is
found anew for each value of the others. That is a smooth programme with one unknown fewer, and may meet a further edge
in its turn. The far side of an edge is tried too.

An edge is bracketed by two runs with different patterns. Newton's method on their `margins` leads there, or bisection.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from itertools import count, pairwise, product

import numpy as np

from episteer._control.search.constants.programme import NEAR_EDGE, Programme
from episteer._control.search.functions import Found
from episteer._model.errors import Finding
from episteer._model.expressions.tree import Name
from episteer._model.text import Digits, Sentences, Text
from episteer._numerics.arrays import Array

# As shares of a range: how well an edge is located, which is some times a run's error, and how far from it an answer
# stays, so that any accurate run falls on the same side. Within the third, an answer is on the edge.
_RESOLUTION, _STAND_OFF, _ON_EDGE = 3e-9, 1e-7, 1e-6
# The first probe for an edge goes this share of a guess's likely error, lest it step over a narrow region. Each next
# one goes so many times as far, up to the last share of a range.
_FIRST_PROBE, _GALLOP, _FARTHEST = 1e-3, 4, 0.5
# Newton's method is given up after so many steps.
_MOST_GUIDED = 6
# Along an edge, differences must be long beside its resolution, and the cost is known less well.
_DIFFERENCE, _ACCURACY = 1e-3, 1e-8
# How often a descent may cross an edge or leave one.
_MOST_ROUNDS = 6
# The cost is taken to be continuous across an edge if it differs by less than this share of its scale.
_CONTINUOUS = 1e-4


@dataclass(frozen=True)
class Edge:
    """It lies at the share `at` of the constant numbered `index`: above the point if `side` is 1, and below if -1."""

    index: int
    side: int
    at: float
    stand_off: float

    def beside(self, point: Array, beyond: bool = False) -> Array:
        return _with(point, self.index, self.at + self.side * self.stand_off * (1 if beyond else -1))


class Face(Programme):
    """A programme along an edge of another. Its own value of the pinned constant is ignored."""

    difference = _DIFFERENCE

    def __init__(self, parent: Programme, edge: Edge, point: Array) -> None:
        super().__init__(parent.model, parent.chosen, parent.settings)
        self.scale, self.accuracy, self.pinned = parent.scale, _ACCURACY, (*parent.pinned, edge.index)
        self._parent, self.edge, self._inside = parent, edge, parent.pattern(point)
        self._loose = [index for index in range(len(self.names)) if index not in self.pinned]
        self._located: dict[tuple[float, ...], Edge | None] = {tuple(point[self._loose]): edge}

    @property
    def lowest(self) -> Array:
        return self._parent.lowest

    def _edge_at(self, point: Array) -> Edge | None:
        key, index, side = tuple(point[self._loose]), self.edge.index, self.edge.side
        if key not in self._located:
            at = _Line(self._parent, point, index, side, self._inside).locate(*self._predicted(point[self._loose]))
            self._located[key] = None if at is None else replace(self.edge, at=at)
        return self._located[key]

    def _predicted(self, loose: Array) -> tuple[float, float]:
        """Where the plane through the nearest known places puts the edge, and the likely error if it is curved."""
        known = np.array([[*key, edge.at] for key, edge in self._located.items() if edge])
        nearest, *others = known[np.argsort(np.linalg.norm(known[:, :-1] - loose, axis=1))][: 1 + 2 * len(loose)]
        slopes = np.zeros(len(loose))
        if others:
            moves = np.array(others) - nearest
            moves /= np.maximum(np.linalg.norm(moves[:, :-1], axis=1, keepdims=True), _DIFFERENCE) ** 2
            slopes = np.linalg.lstsq(moves[:, :-1], moves[:, -1], rcond=1e-6)[0].astype(float)
        move = loose - nearest[:-1]
        return float(nearest[-1] + slopes @ move), float(move @ move)

    def in_parent(self, point: Array) -> Array | None:
        edge = self._edge_at(point)
        return edge.beside(point) if edge else None

    def placed(self, point: Array) -> Array | None:
        inner = self.in_parent(point)
        return None if inner is None else self._parent.placed(inner)

    def pattern(self, point: Array) -> Hashable:
        """What lies on both sides, so that a corner with another edge is an edge of this programme."""
        if (edge := self._edge_at(point)) is None:
            return None
        return tuple(self._parent.pattern(edge.beside(point, beyond)) for beyond in (False, True))

    def _through(self, function: Callable[[Array], Array], point: Array) -> Array:
        inner = self.in_parent(point)
        return np.full(len(function(point)), np.nan) if inner is None else function(inner)

    def _evaluate(self, point: Array) -> Array:
        return self._through(self._parent.values, point)

    def around(self, point: Array) -> Callable[[Array], Array]:
        inner = self.in_parent(point)
        function = self._parent.around(point if inner is None else inner)
        return lambda at: self._through(function, at)

    def linearised(self, point: Array) -> tuple[Array, list[Array]]:
        """The edge acts as a bound. A peak that grazes a threshold ties with those that it caps, but only along it."""
        slopes, (across, walls) = self.slopes(point), self._parent.linearised(point)
        slopes[:, self.pinned] = across[:, self.pinned]
        return slopes, [*walls, self.edge.side * np.eye(len(point))[self.edge.index]]

    def sample(self, shares: Array) -> tuple[float, float]:
        return self.exactly(shares)

    def point_at(self, shares: Array) -> Array:
        inner = self.in_parent(shares)
        return self._parent.completed(shares if inner is None else inner)

    def found_at(self, point: Array, face: Programme | None = None) -> Found:
        return self._parent.found_at(point, face or self)


def _stand_off(programme: Programme) -> float:
    """Longer at each further edge, lest two days that both wait for a third fall on one instant."""
    return _STAND_OFF * (1 + 1.3 * len(programme.pinned))


def _clipped(share: float) -> float:
    return min(max(share, 0.0), 1.0)


def _with(point: Array, index: int, share: float) -> Array:
    moved = point.copy()
    moved[index] = _clipped(share)
    return moved


@dataclass(frozen=True)
class _Line:
    """One constant's shares through a point. The pattern `inside` ends somewhere towards `side`."""

    programme: Programme
    point: Array
    index: int
    side: int
    inside: Hashable

    def is_inside(self, share: float) -> bool:
        return self.programme.pattern(_with(self.point, self.index, share)) == self.inside

    def locate(self, guess: float, error: float, outside: float | None = None) -> float | None:
        """The edge near a guess. A region that reaches the end of the range ends just beyond it."""
        here, reach = _clipped(guess - self.side * _RESOLUTION / 2), max(_FIRST_PROBE * error, _RESOLUTION)
        # The nearest share that is known on each side.
        known = {} if outside is None else {False: outside, True: guess}
        for number in count():
            is_inside = self.is_inside(here)
            known[is_inside], towards = here, self.side if is_inside else -self.side
            other = known.get(not is_inside)
            if other is not None and abs(other - here) < 2 * _RESOLUTION:
                return (here + other) / 2
            if here == _clipped(here + towards):
                break
            limit = _clipped(here + towards * _FARTHEST) if other is None else other
            if number < _MOST_GUIDED:
                first, beside = self._margins(here), _clipped(here + towards * _RESOLUTION)
                if self.is_inside(beside) != is_inside:
                    return (here + beside) / 2
                steps = _newton_steps(first, self._margins(beside))
                if len(steps := steps[(steps > 1) & (steps * _RESOLUTION < abs(limit - here))]):
                    here = _clipped(here + (towards * float(steps.min()) - self.side / 2) * _RESOLUTION)
                    continue
            here = _clipped(here + towards * reach) if other is None else (here + other) / 2
            reach = min(_GALLOP * reach, _FARTHEST)
        return here + self.side * _stand_off(self.programme) if is_inside else None

    def _margins(self, share: float) -> Array:
        return self.programme.margins(_with(self.point, self.index, share))


def _newton_steps(first: Array, second: Array) -> Array:
    """In how many steps like that from the first to the second each margin would reach 0."""
    if len(first) != len(second):
        return np.zeros(0)
    moving = first != second
    return np.asarray(first[moving] / (first - second)[moving])


def nearest_edge(programme: Programme, point: Array, reach: float) -> Edge | None:
    """Within `reach` along any one constant. The nearest is along the constant that meets it most squarely."""
    own, nearest = programme.pattern(point), None
    for index, side in product(range(len(programme.names)), (-1, 1)):
        line, probe = _Line(programme, point, index, side, own), _clipped(point[index] + side * reach)
        if index in programme.pinned or line.is_inside(probe):
            continue
        if (at := line.locate(float(point[index]), reach, probe)) is not None:
            nearest, reach = Edge(index, side, at, _stand_off(programme)), abs(at - point[index])
    return nearest


def descend(programme: Programme, point: Array) -> Array:
    """A descent that crosses edges, or follows them."""
    size, least = len(programme.names), programme.settings.tolerance * programme.scale / 10

    def gains(new: Array, old: Array) -> bool:
        is_broken, value = programme.order(old)
        return programme.order(new) < (is_broken, value - (0.0 if is_broken else least))

    point = programme.descend(point)
    for _ in range(_MOST_ROUNDS if programme.model.events else 0):
        if (edge := nearest_edge(programme, point, NEAR_EDGE)) is None:
            break
        inside, beyond = (programme.completed(edge.beside(point[:size], side)) for side in (False, True))
        (broken, cost), (broken_beyond, cost_beyond) = (programme.exactly(side[:size]) for side in (inside, beyond))
        is_open = broken_beyond <= broken + _CONTINUOUS and cost_beyond <= cost + _CONTINUOUS * programme.scale
        if is_open and gains(farther := programme.descend(beyond), point):
            point = farther
            continue
        if programme.order(beyond) < programme.order(inside):
            inside, edge = beyond, replace(edge, side=-edge.side)
        face = Face(programme, edge, inside)
        slid = face.in_parent(descend(face, inside))
        point = min(point, inside if slid is None else slid, key=programme.order)
        if not gains(away := programme.descend(point), point):
            break
        point = away
    return point


def faces_at(programme: Programme, point: Array) -> list[Programme]:
    """The programme, and then one along each further edge that the point is on."""
    faces = [programme]
    while programme.model.events and (edge := nearest_edge(faces[-1], point, _ON_EDGE)):
        faces.append(Face(faces[-1], edge, point))
    return faces


def beside_edges(faces: list[Programme], shares: Array, reach: float) -> list[Array]:
    """The shares on both sides of each edge that they are on, and of the nearest other one within `reach`."""
    if not faces[0].model.events:
        return []
    edges = [*(face.edge for face in faces if isinstance(face, Face)), nearest_edge(faces[-1], shares, reach)]
    pairs = ((face, edge) for face, edge in zip(faces, edges, strict=True) if edge)
    placed = (face.placed(edge.beside(shares, beyond)) for face, edge in pairs for beyond in (False, True))
    return [each for each in placed if each is not None]


def edge_findings(faces: list[Programme], shares: Array) -> list[Finding]:
    findings, advice = [], Text("Round the constants so as to stay on this side.")
    for parent, face in pairwise(faces):
        assert isinstance(face, Face)
        name, across = face.names[face.edge.index], face.edge.beside(shares, beyond=True)
        # An earlier edge may end at this one.
        violation, cost = (faces[0] if parent.placed(across) is None else parent).exactly(across)
        # The usual digits may round it across the edge.
        at = {"name": Name(name), "value": Digits(face.constants(shares)[name], 9)}
        where = Text(
            "The optimum sits at an edge: with {name} any lower than {value}, the events fire differently.", **at
        )
        if face.edge.side > 0:
            where = Text(
                "The optimum sits at an edge: with {name} any higher than {value}, the events fire differently.", **at
            )
        beyond = Text("The objective is then {value}.", value=Digits(face.model.sign * cost, 6))
        if not np.isfinite(cost) or violation > face.settings.tolerance:
            beyond = Text("A constraint is then broken, or the model cannot be run.")
        findings.append(Finding("at-an-edge", name, Text("{sentences}", sentences=Sentences([where, beyond, advice]))))
    return findings
