"""Where the pieces' edges lie, as unknowns: a free final time and, if the edges may move, each piece's length.

A piece of nominal length L has the length L exp(z / √w), where w is its share of the horizon; those between two fixed
times are then scaled to fill that stretch. So one unknown moves all that follows it, and a brief pulse or a switch can
slide as a whole, which on fixed pieces it could do only by fading out here and in there.
"""

from __future__ import annotations

import numpy as np

from episteer._control.problem.problem import Problem
from episteer._numerics.arrays import Array

# Within one descent a piece's length changes by no more than the exponential of this.
_MOST_STRETCH = 1.5
# As shares of the horizon: times that differ by rounding alone, and the shortest stretch before a free final time.
_ROUNDING, _SHORTEST = 1e-9, 1e-6


class Timing:
    """The unknowns are the final time over its nominal value, if it is free, and then each z."""

    def __init__(self, problem: Problem, edges: Array, movable: bool) -> None:
        self.edges, self._movable, self._is_free = edges, movable, problem.has_free_time
        fixed, end = problem.fixed_times, float(edges[-1])
        # A free final time stretches what follows the last fixed time, and cannot pass the next.
        self._anchors = np.append(fixed[fixed < end * (1 - _ROUNDING)], end)
        anchor = self._anchors[-2]
        self._lengths, self._roots = np.diff(edges), np.sqrt(np.diff(edges) / end)
        self._stretches = np.searchsorted(self._anchors[1:-1], edges[:-1] + self._lengths / 2)
        reach = _MOST_STRETCH * self._roots[: len(self._roots) * movable]
        ends = np.array([max(problem.earliest, anchor + _SHORTEST * end), fixed[fixed > anchor][0]]) / end
        self.low, self.high = np.append(ends[:1][: self._is_free], -reach), np.append(ends[1:][: self._is_free], reach)
        self.start = np.append(np.ones(int(self._is_free)), 0 * reach)
        self.families = np.append(np.zeros(int(self._is_free)), np.ones(len(reach))).astype(np.intp)

    def edges_at(self, point: Array) -> Array:
        anchors = np.append(self._anchors[:-1], self._anchors[-1] * (point[0] if self._is_free else 1.0))
        if not self._movable:
            return np.interp(self.edges, self._anchors, anchors) if self._is_free else self.edges
        lengths = self._lengths * np.exp(point[self._is_free :] / self._roots)
        lengths *= (np.diff(anchors) / np.bincount(self._stretches, lengths))[self._stretches]
        edges = np.append(0.0, np.cumsum(lengths))
        edges[np.searchsorted(self._stretches, np.arange(len(anchors)))] = anchors
        return edges

    def times_at(self, point: Array, nominal: Array) -> Array:
        return np.interp(nominal, self.edges, self.edges_at(point)) if len(point) else nominal

    def gradient(self, point: Array, nodes: Array, slopes: Array) -> Array:
        """From the `slopes` in the times of the nodes, whose nominal times are `nodes`."""
        edges, found = self.edges_at(point), []
        if self._is_free:
            moving = np.clip((self.times_at(point, nodes) - self._anchors[-2]) / (edges[-1] - self._anchors[-2]), 0, 1)
            found.append([slopes @ moving * self._anchors[-1]])
        if self._movable:
            pieces, lengths = np.searchsorted(self.edges[1:-1], nodes, side="right"), np.diff(edges)
            within = np.bincount(pieces, slopes * (nodes - self.edges[pieces]) / self._lengths[pieces], len(lengths))
            totals = np.bincount(pieces, slopes, len(lengths))
            in_lengths = within + totals.sum() - np.cumsum(totals)
            means = np.bincount(self._stretches, lengths * in_lengths) / np.bincount(self._stretches, lengths)
            found.append(lengths * (in_lengths - means[self._stretches]) / self._roots)
        return np.concatenate(found) if found else np.zeros(0)
