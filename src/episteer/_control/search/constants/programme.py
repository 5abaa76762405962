"""The choice of constants as a small nonlinear programme, solved by SLSQP (Kraft 1988).

The unknowns are each constant's share of its range. What a point costs is left to `alone` and `nested`. Multipliers are
those that bring the Lagrangian's gradient nearest to zero, by non-negative least squares.

With events, the programme is smooth only while the same ones fire in the same order. No difference spans a change of
that pattern, and a descent stops where such an edge blocks it (see `edges`).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable

import numpy as np
from scipy import optimize

from episteer._control.problem.formulation import formulate
from episteer._control.search.functions import Found
from episteer._control.settings import Settings
from episteer._model.context import checkpoint
from episteer._model.events import SAME_TIME
from episteer._model.expressions.tree import find
from episteer._model.specification import Specification
from episteer._numerics.arrays import Array
from episteer._numerics.events.running import schedule

# The step of a difference, as a share of a range: its truncation and the replay's error are then both about 1e-8.
DIFFERENCE = 1e-5
# SLSQP starts with a unit Hessian, so the cost is scaled for a first step of at most this share of a range.
_FIRST_STEP = 0.05
_MOST_ITERATIONS = 40
# A scaled constraint this near its bound may have a multiplier.
_ACTIVE = 1e-5
# An edge within this share of a range is at hand.
NEAR_EDGE = 1e-3
# SLSQP's own iterates pass a scaled constraint by less than this, and a count that is one too high by more.
_PASSING = 1e-2


class _Blocked(Exception):
    """Ends a descent that has come up against an edge."""


class Programme(ABC):
    """A point holds the constants' shares, and then any ceilings. Its values are the cost, then scaled excesses ≤ 0."""

    accuracy: float

    difference = DIFFERENCE
    # The constants that follow an edge, and so are no unknowns.
    pinned: tuple[int, ...] = ()

    def __init__(self, model: Specification, chosen: tuple[str, ...], settings: Settings) -> None:
        self.model, self.chosen, self.settings = model, chosen, settings
        self.names = [name for name in chosen if name in model.constant_controls]
        self.low, self.high = np.array([model.bounds[name] for name in self.names]).T
        self.scale = 1.0
        self._values: dict[bytes, Array] = {}
        self._patterns: dict[bytes, Hashable] = {}

    def constants(self, point: Array) -> dict[str, float]:
        shares = np.clip(point[: len(self.names)], 0, 1)
        return dict(zip(self.names, (self.low + shares * (self.high - self.low)).tolist(), strict=True))

    def values(self, point: Array) -> Array:
        checkpoint()
        if point.tobytes() not in self._values:
            self._values[point.tobytes()] = self._evaluate(point)
        return self._values[point.tobytes()]

    @abstractmethod
    def _evaluate(self, point: Array) -> Array: ...

    @abstractmethod
    def around(self, point: Array) -> Callable[[Array], Array]:
        """A function that has the slopes of `values` at a point."""

    def slopes(self, point: Array) -> Array:
        """`[value, unknown]`."""
        return self._differences(self.around(point), point)

    def placed(self, point: Array) -> Array | None:
        """The point with its pinned constants on their edges, if those go so far."""
        return point

    def pattern(self, point: Array) -> Hashable:
        """The events that fire, in their order, and the place of each `at` among them. None if there is no run."""
        if not self.model.events:
            return ()
        key = point[: len(self.names)].tobytes()
        if key not in self._patterns:
            model = self.model.at(self.constants(point))
            fired, end = self._fired(model, point), model.span[1]
            times = (model.constant(atom.operands[1]) for atom in find(formulate(model).measures, ["at"]))
            readings = tuple(sum(time <= at + SAME_TIME * end for time, _ in fired or ()) for at in times)
            self._patterns[key] = None if fired is None else (tuple(name for _, name in fired), readings)
        return self._patterns[key]

    def _fired(self, model: Specification, point: Array) -> list[tuple[float, str]] | None:
        order = list(model.events)
        return [(t, name) for t, names in schedule(model, model.span[1]) for name in sorted(names, key=order.index)]

    def margins(self, point: Array) -> Array:
        """None are given where a pattern costs no run, and so bisection is cheap."""
        return np.zeros(0)

    def tally(self, point: Array) -> Hashable:
        """How often each event fires."""
        fired = self._fired(self.model.at(self.constants(point)), point)
        return tuple(sorted(name for _, name in fired or ()))

    @abstractmethod
    def sample(self, shares: Array) -> tuple[float, float]:
        """Roughly, the violation and the cost."""

    @abstractmethod
    def point_at(self, shares: Array) -> Array:
        """The point from which to descend."""

    @abstractmethod
    def found_at(self, point: Array, face: Programme | None = None) -> Found:
        """On an edge, the multipliers are those of the `face` along it."""

    def completed(self, shares: Array) -> Array:
        """The shares, with any other unknowns at their best."""
        return self.point_at(shares) if len(shares) < len(self.lowest) else shares

    def exactly(self, shares: Array) -> tuple[float, float]:
        """The violation and the cost, with all else at its best."""
        values = self.values(self.completed(shares))
        return float(values[1:].max(initial=0)), float(values[0])

    @property
    def lowest(self) -> Array:
        return np.zeros(len(self.names))

    @property
    def _highest(self) -> Array:
        return np.where(np.arange(len(self.lowest)) < len(self.names), 1.0, np.inf)

    def descend(self, point: Array) -> Array:
        first = self.values(point)
        if not np.isfinite(first).all() or len(self.pinned) == len(self.names):
            return point
        unit = max(float(np.abs(self.slopes(point)[0]).max()) / _FIRST_STEP, self.scale)
        best = [point]

        def scaled(at: Array) -> Array:
            values = self.values(at)
            is_walled = self.pattern(at) != self.pattern(best[0]) and self._is_worse(at, best[0])
            if is_walled and (last := self._last_before_edge(best[0], at)) is not None:
                best[0] = last
                raise _Blocked
            if is_walled or not np.isfinite(values).all():
                # A wall that the line search backs away from.
                return np.append(1.0, first[1:])
            best[0] = min(best[0], at.copy(), key=self.order)
            return np.append((values[0] - first[0]) / unit, values[1:])

        constraints = {"type": "ineq", "fun": lambda at: -scaled(at)[1:], "jac": lambda at: -self.slopes(at)[1:]}
        try:
            last = optimize.minimize(
                lambda at: scaled(at)[0],
                point,
                jac=lambda at: self.slopes(at)[0] / unit,
                bounds=optimize.Bounds(self.lowest, self._highest),
                constraints=[constraints] if len(first) > 1 else [],
                method="SLSQP",
                options={"maxiter": _MOST_ITERATIONS, "ftol": self.accuracy * self.scale / unit},
            ).x
        except _Blocked:
            return best[0]
        # An earlier point may be lower only by leaning on the tolerance, and is then the less exact one.
        is_sound = self.order(last) <= (False, self.values(best[0])[0] + self.settings.tolerance * self.scale)
        return np.array(last) if is_sound else best[0]

    def _is_worse(self, point: Array, other: Array) -> bool:
        (broken, cost), (usual, least) = (self.exactly(each[: len(self.names)]) for each in (point, other))
        return not broken <= max(usual, _PASSING) or (usual <= _PASSING and not cost <= least)

    def _last_before_edge(self, inside: Array, outside: Array) -> Array | None:
        """The point at an edge between two others, if the way there is downhill throughout."""
        size = len(self.names)
        while np.abs(outside - inside)[:size].max() > NEAR_EDGE / 2:
            middle = (inside + outside)[:size] / 2
            if self.pattern(middle) != self.pattern(inside):
                outside = np.append(middle, outside[size:])
            elif self.order(self.completed(middle)) <= self.order(inside):
                inside = self.completed(middle)
            else:
                return None
        return inside

    def order(self, point: Array) -> tuple[bool, float]:
        values = np.nan_to_num(self.values(point), nan=np.inf)
        violation = float(values[1:].max(initial=0))
        return (True, violation) if violation > self.settings.tolerance / 10 else (False, float(values[0]))

    def linearised(self, point: Array) -> tuple[Array, list[Array]]:
        """The slopes in every unknown, pinned or not, and the outward normal of each edge that pins one."""
        return self.slopes(point), []

    def multipliers(self, point: Array) -> Array:
        """One for each scaled excess."""
        values, (slopes, walls) = self.values(point), self.linearised(point)
        found = np.zeros(len(values) - 1)
        if (active := values[1:] > -_ACTIVE).any():
            unit = np.eye(len(point))
            normals = [slopes[1:][active], -unit[point <= self.lowest + 1e-9], unit[point >= self._highest - 1e-9]]
            weights = optimize.nnls(np.vstack([*normals, *walls]).T, -slopes[0] / self.scale)[0]
            found[active] = weights[: active.sum()] * self.scale
        return found

    def _differences(self, function: Callable[[Array], Array], point: Array) -> Array:
        columns = []
        for index, step in enumerate(self.difference * np.eye(len(point))):
            ends = np.maximum(point - step, self.lowest), np.minimum(point + step, self._highest)
            below, above = (
                end if index not in self.pinned and self.pattern(end) == self.pattern(point) else point for end in ends
            )
            columns.append((function(above) - function(below)) / ((above - below).sum() or 1.0))
        return np.asarray(np.nan_to_num(np.column_stack(columns), posinf=0, neginf=0))
