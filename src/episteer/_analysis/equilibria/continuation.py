"""Branches of equilibria, followed through a parameter by pseudo-arclength continuation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from episteer._analysis.equilibria.steady import Steady
from episteer._analysis.vector_field import Field
from episteer._numerics.arrays import Array
from episteer._numerics.compilation.compiled import start_vector

_LONGEST_STEP = 0.15
_MOST_STEPS = 1200


@dataclass(frozen=True)
class Point:
    """`place` is the kept states and then the parameter. `kind` marks a fold or a Hopf point."""

    place: Array
    tangent: Array
    state: Array
    eigenvalues: np.ndarray
    kind: str = ""

    @property
    def value(self) -> float:
        return float(self.place[-1])

    @property
    def unstable_modes(self) -> int:
        return int((self.eigenvalues.real > 0).sum())


class Tracer:
    """Steps are measured relative to each variable's size, down to its entry in `floors`."""

    def __init__(self, field: Field, steady: Steady, name: str, floors: Array) -> None:
        self.steady, self.floors = steady, floors
        self.field_at = lru_cache(maxsize=8)(lambda value: field.varied(**{name: value}))

    def state(self, place: Array) -> Array:
        return self.steady.complete(place[:-1], start_vector(self.field_at(place[-1]).model))

    def _rates(self, place: Array) -> Array:
        return self.field_at(place[-1]).rates(self.state(place))[self.steady.kept]

    def _system(self, place: Array, scales: Array, direction: Array) -> tuple[Array, Array]:
        """The scaled Jacobian in states and parameter, bordered by a direction; and the scaled rates."""
        rates, shift = self._rates(place), np.append(np.zeros(len(place) - 1), 1e-7 * scales[-1])
        slope = (self._rates(place + shift) - rates) / shift[-1]
        matrix = np.column_stack([self.steady.jacobian(self.field_at(place[-1]), self.state(place)), slope]) * scales
        sizes = np.abs(matrix).max(axis=1, keepdims=True) + 1e-300
        return np.vstack([matrix / sizes, direction]), rates / sizes[:, 0]

    def step(self, place: Array, tangent: Array, length: float) -> Point | None:
        """The point on the branch a scaled `length` along the tangent."""
        scales = np.abs(place) + self.floors
        direction = tangent / scales / np.linalg.norm(tangent / scales)
        place = place + length * direction * scales
        with np.errstate(all="ignore"):
            for _ in range(8):
                matrix, rates = self._system(place, scales, direction)
                try:
                    move, onward = np.linalg.solve(
                        matrix, np.column_stack([np.append(-rates, 0), np.eye(len(place))[-1]])
                    ).T
                except np.linalg.LinAlgError:
                    return None
                if not np.abs(move).max() < 0.5:
                    return None
                place = place + move * scales
                if np.abs(move).max() < 1e-8:
                    state = self.state(place)
                    state[np.abs(state) < 1e-15 * np.abs(state).max()] = 0
                    eigenvalues = self.steady.eigenvalues(self.field_at(place[-1]), state)
                    return (
                        Point(place, onward * scales, state, eigenvalues)
                        if np.linalg.norm(onward) < 1.05 or not length
                        else None
                    )
        return None

    def trace(self, place: Array, tangent: Array, goes_on: Callable[[Point], bool]) -> list[Point]:
        points = list(filter(None, [self.step(place, tangent, 0.0)]))
        length = _LONGEST_STEP / 4
        while points and len(points) < _MOST_STEPS and length > 1e-7:
            last = points[-1]
            # The parameter is the diagram's axis, so it moves in finer steps than the states need.
            scaled = last.tangent / (np.abs(last.place) + self.floors)
            length = min(length, 0.04 * np.linalg.norm(scaled) / (abs(scaled[-1]) + 1e-300))
            point = self.step(last.place, last.tangent, length)
            if point is None:
                length /= 2
                continue
            if not goes_on(point):
                if length < 0.01:
                    break
                length /= 4
                continue
            points += [*self._special(last, point, length), point]
            length = min(1.5 * length, _LONGEST_STEP * np.sqrt(len(place)))
        return points

    def _special(self, before: Point, after: Point, length: float) -> list[Point]:
        if before.tangent[-1] * after.tangent[-1] < 0 and before.unstable_modes != after.unstable_modes:
            kind = "fold"
        elif abs(before.unstable_modes - after.unstable_modes) == 2:
            kind = "hopf"
        else:
            return []
        low, high, found = 0.0, length, after
        for _ in range(36):
            middle = (low + high) / 2
            found = self.step(before.place, before.tangent, middle) or found
            turned = found.tangent[-1] * before.tangent[-1] < 0
            is_past = turned if kind == "fold" else found.unstable_modes != before.unstable_modes
            low, high = (low, middle) if is_past else (middle, high)
        return [Point(found.place, found.tangent, found.state, found.eigenvalues, kind)]
