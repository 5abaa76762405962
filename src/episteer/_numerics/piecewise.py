"""Piecewise polynomials of time: the one form of every trajectory, costate and control schedule.

On a piece, p(t) = Σ_k a_k s^k with s = (t - centre) / half-width. New breaks are made by interpolation at Chebyshev's
points, which is exact to rounding, and the crossings of a level are eigenvalues of the companion matrix.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from episteer._numerics.arrays import Array, Indices, distinct
from episteer._numerics.polynomials import extremes, fitting, powers, slopes

# Degree 7 is that of both integrators' interpolants.
TERMS = 8
NODES = extremes(TERMS)
FIT = fitting(NODES)
# A level is sought in a piece if these probes come within a share of their range of it, since the polynomial may dip
# past the level between two of them.
_PROBES, _CROSSING_MARGIN = np.linspace(-1, 1, 33), 0.02
# Breaks closer than this share of the horizon, and coefficients below this share of the largest, are rounding error.
_SAME_BREAK, _NEGLIGIBLE_TERM = 1e-13, 1e-13
# A root counts as real within this distance of the axis, and as the piece's end within this distance of that.
_ROOT_TOLERANCE = 1e-9
# With so many components, a loop is quicker than a copy of the coefficients for each time.
_WIDE = 300


@lru_cache(maxsize=64)
def _basis(points: tuple[float, ...]) -> Array:
    return powers(np.array(points), TERMS)


@dataclass(frozen=True)
class Piecewise:
    """`coefficients[piece, power, component]`, in a variable that runs from -1 to 1 over each piece."""

    breaks: Array
    coefficients: Array

    @staticmethod
    def of(breaks: Array, coefficients: Array) -> Piecewise:
        padded = np.zeros((len(coefficients), TERMS, coefficients.shape[2]))
        padded[:, : coefficients.shape[1]] = coefficients
        return Piecewise(np.asarray(breaks, dtype=float), padded)

    @staticmethod
    def steps(breaks: Array | list[float], values: Array | list[Array]) -> Piecewise:
        return Piecewise.of(np.asarray(breaks), np.asarray(values, dtype=float)[:, None, :])

    @staticmethod
    def lines(times: Array, values: Array) -> Piecewise:
        return Piecewise.of(times, np.stack([values[1:] + values[:-1], values[1:] - values[:-1]], axis=1) / 2)

    @property
    def end(self) -> float:
        return float(self.breaks[-1])

    @cached_property
    def centres(self) -> Array:
        return (self.breaks[1:] + self.breaks[:-1]) / 2

    @cached_property
    def halves(self) -> Array:
        return (self.breaks[1:] - self.breaks[:-1]) / 2

    def times(self, points: Array) -> Array:
        """The same points of every piece, as times: `[piece, point]`."""
        return self.centres[:, None] + self.halves[:, None] * points

    def sample(self, points: Array) -> Array:
        """The values at the same points of every piece: `[piece, point, component]`."""
        return _basis(tuple(points.tolist())) @ self.coefficients

    def sample_slopes(self, points: Array) -> Array:
        return slopes(points, TERMS) @ self.coefficients / self.halves[:, None, None]

    def piece_at(self, times: Array, before: bool = False) -> Indices:
        return np.searchsorted(self.breaks[1:-1], times, side="left" if before else "right")

    def within(self, pieces: Indices, times: Array) -> Array:
        """The values at `times[row, point]` of the polynomial of `pieces[row]`."""
        points = (times - self.centres[pieces, None]) / self.halves[pieces, None]
        basis = powers(points, TERMS)
        if self.coefficients.shape[2] < _WIDE:
            return basis @ self.coefficients[pieces]
        values = np.empty((*points.shape, self.coefficients.shape[2]))
        for row, piece in enumerate(pieces.tolist()):
            np.matmul(basis[row], self.coefficients[piece], out=values[row])
        return values

    def __call__(self, times: Array, before: bool = False) -> Array:
        """The values at some times. At a jump, the value after it, or `before` it."""
        return self.within(self.piece_at(times, before), times[:, None])[:, 0]

    def on(self, breaks: Array) -> Piecewise:
        """The same function on other breaks, each new piece lying within an old one."""
        if np.array_equal(breaks, self.breaks):
            return self
        if not self.coefficients.shape[2]:
            return Piecewise(breaks, np.empty((len(breaks) - 1, TERMS, 0)))
        frame = Piecewise(breaks, np.empty(0))
        pieces = self.piece_at(frame.centres)
        values = self.within(pieces, frame.times(NODES))
        # Fitting differences keeps a constant exactly constant.
        coefficients = FIT @ (values - values[:, :1])
        coefficients[:, 0] += values[:, 0]
        return Piecewise(breaks, coefficients)

    def cut(self, times: Array | list[float]) -> Piecewise:
        """The same function with more breaks."""
        inner = [time for time in times if self.breaks[0] < time < self.end]
        return self.on(distinct(np.append(self.breaks, inner), _SAME_BREAK * self.end)) if inner else self

    def clipped(self, low: Array, high: Array) -> Piecewise:
        """The function held within bounds, with a break wherever it meets one."""
        function = self.cut(self._crossings(low, high))
        middle = function.coefficients[:, 0]
        outside = (middle <= low) | (middle >= high)
        coefficients = np.where(outside[:, None, :], 0.0, function.coefficients)
        coefficients[:, 0] = np.clip(middle, low, high)
        return Piecewise(function.breaks, coefficients)

    def _crossings(self, low: Array, high: Array) -> list[float]:
        probes, levels = np.ascontiguousarray(self.sample(_PROBES).transpose(1, 0, 2)), np.stack([low, high])
        lowest, highest = probes.min(axis=0) - levels[:, None], probes.max(axis=0) - levels[:, None]
        margin = _CROSSING_MARGIN * (highest - lowest)
        sides, pieces, components = np.nonzero((lowest < margin) & (highest > -margin) & (margin > 0))
        terms = self.coefficients[pieces, :, components]
        terms[:, 0] -= levels[sides, components]
        terms[np.abs(terms) < _NEGLIGIBLE_TERM * np.abs(terms).max(axis=1, keepdims=True)] = 0.0
        degrees, times = TERMS - 1 - (terms[:, ::-1] != 0).argmax(axis=1), list[float]()
        for degree in set(degrees.tolist()) - {0}:
            alike = degrees == degree
            companions = np.tile(np.eye(degree, k=-1), (int(alike.sum()), 1, 1))
            companions[:, 0] = -terms[alike, degree - 1 :: -1] / terms[alike, degree, None]
            roots, owners = np.linalg.eigvals(companions), pieces[alike, None]
            inside = (np.abs(roots.imag) < _ROOT_TOLERANCE) & (np.abs(roots.real) < 1 - _ROOT_TOLERANCE)
            times += (self.centres[owners] + self.halves[owners] * roots.real)[inside].tolist()
        return times

    def jumps(self, least: Array) -> Array:
        """The times at which some component jumps by more than `least`."""
        ends = self.sample(np.array([-1.0, 1.0]))
        return self.breaks[1:-1][(np.abs(ends[1:, 0] - ends[:-1, 1]) > least).any(axis=1)]


def side_by_side(breaks: Array, *functions: Piecewise) -> Piecewise:
    return Piecewise(breaks, np.concatenate([function.on(breaks).coefficients for function in functions], axis=2))
