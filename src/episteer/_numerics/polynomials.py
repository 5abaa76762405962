"""Nodes, weights and interpolation on the interval from -1 to 1.

With P_n Legendre's polynomial, Gauss's n nodes are the zeros of P_n, and Radau's those of P_n - P_(n-1), which include
1 (Hairer and Wanner, 1996, Solving Ordinary Differential Equations II, section IV.5). Interpolation inverts the
Vandermonde matrix, which is well enough conditioned for so few nodes on this interval.
"""

from functools import cache
from math import comb

import numpy as np
from numpy.polynomial import legendre, polynomial

from episteer._numerics.arrays import Array

# For so few, one call that is slow for each point beats a quick call for each power.
_FEW_POINTS = 100


def powers(points: Array, count: int) -> Array:
    """The first `count` powers of each point, along a new last axis."""
    if points.size <= _FEW_POINTS:
        table = np.empty((*points.shape, count))
        table[..., 0], table[..., 1:] = 1.0, points[..., None]
        return np.multiply.accumulate(table, axis=-1)
    table = np.empty((count, *points.shape))
    table[0] = 1.0
    for power in range(1, count):
        np.multiply(table[power - 1], points, out=table[power, ...])
    return table.transpose(*range(1, table.ndim), 0)


def slopes(points: Array, count: int) -> Array:
    """The derivatives of those powers."""
    return np.concatenate([np.zeros((*points.shape, 1)), powers(points, count - 1) * np.arange(1, count)], axis=-1)


def fitting(nodes: Array) -> Array:
    """The matrix that turns values at the nodes into the coefficients of the polynomial through them."""
    return np.linalg.inv(powers(nodes, len(nodes))).astype(float)


@cache
def gauss(count: int) -> tuple[Array, Array]:
    return legendre.leggauss(count)


@cache
def extremes(count: int) -> Array:
    """Chebyshev's points with both ends."""
    return -np.cos(np.linspace(0, np.pi, count)) if count > 1 else np.zeros(1)


@cache
def bernstein(count: int) -> Array:
    """The matrix from Bernstein's coefficients to those of powers. A polynomial never leaves the former's range."""
    rising, falling = polynomial.Polynomial([0.5, 0.5]), polynomial.Polynomial([0.5, -0.5])
    return np.array([(comb(count - 1, k) * rising**k * falling ** (count - 1 - k)).coef for k in range(count)], float).T


class Radau:
    """Collocation at `count` Radau points, the last of which is the interval's end."""

    def __init__(self, count: int) -> None:
        self.nodes: Array = np.sort(np.real(legendre.legroots([0] * (count - 1) + [-1, 1])))
        self.nodes[-1] = 1.0
        self.with_start = np.concatenate([[-1.0], self.nodes])
        self.fit_nodes, self.fit_with_start = fitting(self.nodes), fitting(self.with_start)
        # Slopes at the nodes from values at the start and the nodes.
        self.differentiation = slopes(self.nodes, count + 1) @ self.fit_with_start
        self.weights = np.linalg.inv(self.differentiation[:, 1:])[-1]


radau = cache(Radau)
