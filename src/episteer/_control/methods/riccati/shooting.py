"""A problem on one grid of steps, as a programme in the controls alone, and its exact quadratic model on each step.

The unknowns are `shares[piece, unknown]` of the free controls' ranges: their values at both ends of each step or, with
fixed pieces, one value for all the steps of a piece. The constraints, each ≤ 0 and in its own scale, are the path
constraints at both ends of each step, and then those on measures.

With Z_s the slope of stage s's point in z = (y, the piece's shares), and H_s the Hessian of its weighted rates, the
step's Hessian of the Lagrangian is Σ Z_sᵀ H_s Z_s (Griewank and Walther 2008, Evaluating Derivatives, chapter 5).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from episteer._control.methods.riccati.recursion import Quadratic
from episteer._control.methods.riccati.steps import PLACES, WEIGHTS, Steps
from episteer._control.problem.problem import Problem
from episteer._model.context import checkpoint
from episteer._numerics.arrays import Array, Indices
from episteer._numerics.compilation.compiled import start_vector
from episteer._numerics.piecewise import Piecewise

# The finer run cuts each step in so many, which leaves it a four-thousandth of the error.
_PARTS = 8
# A constraint may bulge a little more between that run's points than at them.
_BULGE_ALLOWANCE = 1.05
# Steps are differentiated so many at a time that one matrix for each has about this many entries, and stays in cache.
_BATCH_ENTRIES = 30_000
# A solve takes at least so many runs of the grid, a finer one counting as its parts, and so many quadratic models.
_SURE_RUNS, _SURE_MODELS = 100, 15
# The share of the step for which each stage's rates are followed: to the next stage, or for the last, its weight.
_REACHES = (*PLACES[1:], WEIGHTS[-1])


@dataclass(frozen=True)
class Shot:
    """A run of the steps. `cost` and `excesses` are scaled."""

    cost: float
    excesses: Array
    values: Array
    points: Array


class Shooting:
    """With `pieces`, the times between which the controls are constant. They are among the `nodes`."""

    def __init__(self, problem: Problem, nodes: Array, pieces: Array | None, scale: float) -> None:
        self.problem, self.nodes, self.pieces, self.scale = problem, nodes, pieces, scale
        self._steps, self.lengths = Steps.of(problem.form), np.diff(nodes)
        self.centres, count = nodes[:-1] + self.lengths / 2, len(nodes) - 1
        self.owners: Indices = np.arange(count) if pieces is None else np.searchsorted(pieces[1:-1], self.centres)
        ranges = np.diag(problem.range)[:, problem.free]
        # At each end of a step, the slope of the controls in the piece's unknowns.
        self._ends = np.array([np.kron(end, ranges) if pieces is None else ranges for end in np.eye(2)])
        self._start = np.append(start_vector(problem.model)[self._steps.states], np.zeros(len(problem.form.integrals)))
        self.measure_units = np.array([problem.constraint_scales[name] for name in problem.form.measure_constraints])
        self._units = np.append(scale, self.measure_units)
        self._path_shape = (count, 2, len(problem.path_scales))
        # The share of the horizon that each unknown and each constraint stands for.
        spans = np.bincount(self.owners, self.lengths) / nodes[-1] / (2 if pieces is None else 1)
        self.share_weights = np.repeat(spans[:, None], self._ends.shape[2], axis=1)
        spans = np.repeat(self.lengths / nodes[-1] / 2, 2 * len(problem.path_scales))
        self.constraint_weights = np.append(spans, np.ones(len(self._units) - 1))
        self._make_room()
        # Work that is sure to come counts towards compiling now, which spares interpreting it first.
        self._steps.forward.calls += _SURE_RUNS * count
        self._steps.backward.calls += _SURE_MODELS * count
        self._steps.rates.entries.calls += _SURE_MODELS * len(PLACES) * count

    def _make_room(self) -> None:
        steps, (first, last), parameters = self._steps, self._ends, self.problem.parameters
        count, size, width = len(self.lengths), steps.size, steps.size + first.shape[1]
        self._transitions, self._hessians = np.empty((count, size, width)), np.empty((count, width, width))
        batch = max(_BATCH_ENTRIES // width**2, 1)
        self._halves = np.empty((batch, width, width))
        # Z at each of a step's five points. The first, and the controls' rows of all, never change.
        self._slopes = np.zeros((batch, len(PLACES) + 1, size + len(first), width))
        self._slopes[:, 0, :size, :size] = np.eye(size)
        for stage, place in enumerate((*PLACES, 1.0)):
            self._slopes[:, stage, size:, size:] = (1 - place) * first + place * last
        self._rates = steps.rates.matrices(parameters, len(PLACES) * batch)
        self._paths, self._measures = (
            steps.paths.matrices(parameters, 2 * batch),
            steps.measures.matrices(parameters, 1),
        )

    def split(self, constraints: Array) -> tuple[Array, Array]:
        """A number for each constraint, as `[step, end, path constraint]` and those of the measures."""
        count = int(np.prod(self._path_shape))
        return constraints[:count].reshape(self._path_shape), constraints[count:]

    def controls(self, shares: Array) -> Array:
        """`[step, end, control]`."""
        return np.asarray(self.problem.low + (shares[self.owners] @ self._ends.transpose(0, 2, 1)).transpose(1, 0, 2))

    def policy(self, shares: Array) -> Piecewise:
        first, last = self.controls(shares).transpose(1, 0, 2)
        if self.pieces is not None:
            return Piecewise.steps(self.pieces, first[np.unique(self.owners, return_index=True)[1]])
        return Piecewise.of(self.nodes, np.stack([last + first, last - first], axis=1) / 2)

    def shoot(self, shares: Array) -> Shot:
        return self._shot(self.nodes, self.controls(shares), True)

    def _shot(self, nodes: Array, controls: Array, with_points: bool) -> Shot:
        checkpoint()
        steps, count, parameters = self._steps, len(controls), self.problem.parameters
        values, paths = np.empty((count + 1, steps.size)), np.empty((count, 2 * self._path_shape[2]))
        # A flat array is written over by each step, and so ends with the last one's points.
        points = np.empty((count,) * with_points + ((len(PLACES) + 1) * steps.point_size,))
        values[0], clocks = self._start, np.column_stack([nodes[:-1], np.diff(nodes)])
        tables = [values[:-1], clocks, controls.reshape(count, -1).copy(), parameters, values[1:], paths, points]
        steps.forward.calls += count
        steps.forward.over_rows(tables, count, steps.forward.is_worth_compiling)()
        points = points.reshape(-1, len(PLACES) + 1, steps.point_size)
        measures = steps.measures.value(points[-1, -1], parameters).full().ravel() / self._units
        excesses = np.append(paths / np.tile(self.problem.path_scales, 2), measures[1:])
        return Shot(float(measures[0]), excesses, values, points)

    def finer(self, shares: Array) -> Shot:
        """The same controls on shorter steps. Its `values` are those at the grid's own nodes."""
        places, (first, last) = np.linspace(0, 1, _PARTS + 1), self.controls(shares).transpose(1, 0, 2)
        nodes = np.append(self.nodes[:-1, None] + self.lengths[:, None] * places[:-1], self.nodes[-1])
        along = first[:, None] + places[:, None] * (last - first)[:, None]
        controls = np.stack([along[:, :-1], along[:, 1:]], axis=2).reshape(len(nodes) - 1, 2, -1)
        shot = self._shot(nodes, controls, False)
        count = _PARTS * int(np.prod(self._path_shape))
        paths = shot.excesses[:count].reshape(len(first), _PARTS, *self._path_shape[1:])
        ends, inner = np.stack([paths[:, 0, 0], paths[:, -1, 1]], axis=1), places[1:-1, None]
        # Each constraint is raised by the height of the lowest parabola over its chord that covers it.
        above = paths[:, 1:, 0] - (1 - inner) * ends[:, :1] - inner * ends[:, 1:]
        bulges = _BULGE_ALLOWANCE * (above / (4 * inner * (1 - inner))).max(axis=1, initial=0)
        if self.pieces is not None:
            # A constant control cannot level the chord, so only what rises above its higher end counts.
            bulges = np.maximum(4 * bulges - np.abs(ends[:, 1] - ends[:, 0]), 0) ** 2 / (16 * bulges + 1e-300)
        excesses = np.append(ends + bulges[:, None], shot.excesses[count:])
        return Shot(shot.cost, excesses, shot.values[::_PARTS], shot.points)

    def adjoints(self, shot: Shot, multipliers: Array) -> tuple[Array, Array]:
        """The Lagrangian's slope in the values at each node, and in the rates of each stage."""
        steps, count, parameters = self._steps, len(self.lengths), self.problem.parameters
        masses, on_measures = self.split(multipliers)
        adjoints, weights = np.empty((count + 1, steps.size)), np.empty((count, len(PLACES) * steps.size))
        last = steps.measures.gradient(shot.points[-1, -1], np.append(1.0, on_measures) / self._units, parameters)
        adjoints[-1] = last.full().ravel()[: steps.size]
        inputs = [adjoints[1:], shot.points, masses / self.problem.path_scales, np.column_stack([self.lengths] * 2)]
        tables = [table.reshape(count, -1)[::-1] for table in (*inputs, adjoints[:-1], weights)]
        steps.backward.calls += count
        steps.backward.over_rows([*tables[:4], parameters, *tables[4:]], count, steps.backward.is_worth_compiling)()
        return adjoints, weights.reshape(count, len(PLACES), -1)

    def quadratic(self, shot: Shot, multipliers: Array) -> Quadratic:
        """Its arrays hold until the next call."""
        steps, count, size = self._steps, len(self.lengths), self._steps.size
        (masses, on_measures), weights = self.split(multipliers), self.adjoints(shot, multipliers)[1]
        masses = masses / self.problem.path_scales
        normals = np.empty((*self._path_shape, self._hessians.shape[1]))
        for first in range(0, count, len(self._slopes)):
            part = slice(first, first + len(self._slopes))
            normals[part] = self._differentiate(part, shot.points[part], weights[part], masses[part])
        slopes, half = self._measures(shot.points[-1, -1], np.append(1.0, on_measures) / self._units, 1.0)
        slopes, last = slopes[:, :size] / self._units[:, None], np.zeros((size, size))
        last[steps.measures.rows] = half[:, :size]
        normals = (normals / self.problem.path_scales[:, None]).reshape(count, -1, normals.shape[-1])
        return Quadratic(self.owners, self._transitions, self._hessians, normals, slopes[0], last + last.T, slopes[1:])

    def _differentiate(self, part: slice, points: Array, weights: Array, masses: Array) -> Array:
        """Fills in some steps' transitions and Hessians, and gives the slopes of their path constraints."""
        steps, size, slopes = self._steps, self._steps.size, self._slopes[: len(points)]
        ends, stages, diagonal = np.s_[:, :: len(PLACES)], np.s_[:, :-1], np.arange(size)
        jacobians, of_rates = self._rates(points[stages], weights, np.outer(self.lengths[part], _REACHES))
        normals, of_paths = self._paths(points[ends], masses, 1.0)
        slopes[:, 1, :size, :size] = jacobians[:, 0, :, :size]
        slopes[:, 1, :size, size:] = jacobians[:, 0, :, size:] @ self._ends[0]
        for stage in range(1, len(PLACES)):
            slopes[:, stage, diagonal, diagonal] += 1.0
            np.matmul(jacobians[:, stage], slopes[:, stage], out=slopes[:, stage + 1, :size])
        # The next y is a weighted sum of the later stages' points and of the last stage's own move.
        transitions, mixture = self._transitions[part], np.divide(WEIGHTS, _REACHES)
        flat = transitions.reshape(len(points), -1)
        np.matmul(mixture, slopes[:, 1:, :size].reshape(len(points), len(PLACES), -1), out=flat)
        transitions[:, diagonal, diagonal] += 1.0 - mixture[:-1].sum()
        slopes[:, -1, :size] = transitions
        sides = ((slopes[stages], steps.rates.rows, of_rates), (slopes[ends], steps.paths.rows, of_paths))
        shape = (len(points), -1, slopes.shape[-1])
        left = np.concatenate([each[:, :, rows].reshape(shape) for each, rows, _ in sides], axis=1)
        right = np.concatenate([(half @ each).reshape(shape) for each, _, half in sides], axis=1)
        np.matmul(left.transpose(0, 2, 1), right, out=self._halves[: len(points)])
        np.add(self._halves[: len(points)], self._halves[: len(points)].transpose(0, 2, 1), out=self._hessians[part])
        return np.asarray(normals @ slopes[ends])

    def gradient(self, model: Quadratic, adjoints: Array, multipliers: Array) -> Array:
        """Of the Lagrangian in the shares."""
        masses = self.split(multipliers)[0].reshape(len(self.lengths), 1, -1)
        slopes = (adjoints[1:, None] @ model.transitions + masses @ model.normals)[:, 0, self._steps.size :]
        return np.add.reduceat(slopes, np.unique(self.owners, return_index=True)[1])
