"""Branches of equilibria, followed through a parameter by pseudo-arclength continuation.

The unknown is y = (x, p), with f(y) = 0. Each variable is scaled by its size plus a floor, and each equation by the
largest entry in its row of Df. From a point with unit tangent τ, the predictor is y + h τ, and the corrector is
Newton's method in the hyperplane normal to τ. The same bordered matrix gives the next tangent τ':

    [ Df ] [ Δy  τ' ] = [ -f  0 ]
    [ τᵀ ]              [  0  1 ]

(Keller 1977, Numerical solution of bifurcation and nonlinear eigenvalue problems). Df is exact in x and a forward
difference in p. A fold is where dp/ds changes sign and the number of unstable eigenvalues changes; a Hopf point is
where that number otherwise changes, and by a pair that is not real. Both are located by bisection in h.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from episteer._analysis.equilibria.steady import Steady
from episteer._analysis.vector_field import Field
from episteer._numerics.arrays import Array
from episteer._numerics.compilation.compiled import start_vector

# Root mean square of the variables' relative changes in a step: short enough to draw a smooth curve.
_LONGEST_STEP = 0.15
# Ends a closed branch, which never leaves the diagram.
_MOST_STEPS = 1200
# Cautious, since nothing is known yet of the curvature.
_FIRST_STEP = _LONGEST_STEP / 4
# A branch ends where the corrector fails even at this step, which is near its own tolerance.
_SHORTEST_STEP = 1e-7
# The parameter is the diagram's axis, so it moves in finer steps than the states need.
_LONGEST_PARAMETER_STEP = 0.04
# Less than the halving after a failure, so that the step does not return straight to a length that failed.
_STEP_GROWTH = 1.5
# The diagram's edge is approached in ever shorter steps, down to this one, so that the curve all but reaches it.
_EDGE_STEP = 0.01
_EDGE_SHRINK = 4
# Relative step in p: near the square root of machine precision, as suits a forward difference.
_DIFFERENCE_STEP = 1e-7
# Newton's method converges quadratically from a good predictor; if it needs more, a shorter step is cheaper.
_CORRECTOR_ITERATIONS = 8
# The error after a correction this small is about its square: rounding.
_CORRECTOR_TOLERANCE = 1e-8
# A larger scaled correction may land on another branch.
_LARGEST_CORRECTION = 0.5
# |τ'| is 1/cos of the angle between successive tangents, so this allows a turn of about 18° in a step.
_LARGEST_SECANT = 1.05
# A state below this share of the largest is zero.
_ROUNDING = 1e-15
# These locate a fold or a Hopf point to about 1e-11 of a step, beyond the corrector's tolerance.
_BISECTIONS = 36
# Rounding can part a double real eigenvalue into a pair, by about the square root of machine precision.
_REAL = 1e-7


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


class Continuation:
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
        rates, shift = self._rates(place), np.append(np.zeros(len(place) - 1), _DIFFERENCE_STEP * scales[-1])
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
            for _ in range(_CORRECTOR_ITERATIONS):
                matrix, rates = self._system(place, scales, direction)
                try:
                    correction, next_tangent = np.linalg.solve(
                        matrix, np.column_stack([np.append(-rates, 0), np.eye(len(place))[-1]])
                    ).T
                except np.linalg.LinAlgError:
                    return None
                if not np.abs(correction).max() < _LARGEST_CORRECTION:
                    return None
                place = place + correction * scales
                if np.abs(correction).max() < _CORRECTOR_TOLERANCE:
                    state = self.state(place)
                    state[np.abs(state) < _ROUNDING * np.abs(state).max()] = 0
                    eigenvalues = self.steady.eigenvalues(self.field_at(place[-1]), state)
                    return (
                        Point(place, next_tangent * scales, state, eigenvalues)
                        if np.linalg.norm(next_tangent) < _LARGEST_SECANT or not length
                        else None
                    )
        return None

    def trace(self, place: Array, tangent: Array, is_in_diagram: Callable[[Point], bool]) -> list[Point]:
        points = list(filter(None, [self.step(place, tangent, 0.0)]))
        length = _FIRST_STEP
        while points and len(points) < _MOST_STEPS and length > _SHORTEST_STEP:
            last = points[-1]
            scaled = last.tangent / (np.abs(last.place) + self.floors)
            length = min(length, _LONGEST_PARAMETER_STEP * np.linalg.norm(scaled) / (abs(scaled[-1]) + 1e-300))
            point = self.step(last.place, last.tangent, length)
            if point is None:
                length /= 2
                continue
            if not is_in_diagram(point):
                if length < _EDGE_STEP:
                    break
                length /= _EDGE_SHRINK
                continue
            points += [*self._bifurcation_between(last, point, length), point]
            length = min(_STEP_GROWTH * length, _LONGEST_STEP * np.sqrt(len(place)))
        return points

    def _bifurcation_between(self, before: Point, after: Point, length: float) -> list[Point]:
        change = after.unstable_modes - before.unstable_modes
        if before.tangent[-1] * after.tangent[-1] < 0 and change:
            found = self._first(before, after, length, lambda point: point.tangent[-1] * before.tangent[-1] < 0)
            return [replace(found, kind="fold")]
        points = []
        # Eigenvalues are in order from the right, so each that crosses in this step has a place of its own.
        places = range(*sorted((before.unstable_modes, after.unstable_modes)))
        for place in places if len(places) > 1 else ():
            was_unstable = before.unstable_modes > place

            def has_crossed(point: Point, place: int = place, was_unstable: bool = was_unstable) -> bool:
                return (point.unstable_modes > place) != was_unstable

            found = self._first(before, after, length, has_crossed)
            if found.eigenvalues[place].imag > _REAL * np.abs(found.eigenvalues).max():
                points.append(replace(found, kind="hopf"))
        return points if change > 0 else points[::-1]

    def _first(self, before: Point, after: Point, length: float, is_past: Callable[[Point], bool]) -> Point:
        low, high, found = 0.0, length, after
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            found = self.step(before.place, before.tangent, middle) or found
            low, high = (low, middle) if is_past(found) else (middle, high)
        return found
