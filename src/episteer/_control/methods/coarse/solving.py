"""A local optimum among step functions, to three to five digits, in a few milliseconds.

This is single shooting. The unknowns are each control's share of its range on each piece, those of `timing`, and the
atoms that are ceilings. Constraints enter by the augmented Lagrangian of `penalties`. After each descent the
multipliers become the pushes, the penalty grows unless the violation has fallen quickly, and kinks are rounded less.
"""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from episteer._control.methods.coarse.descent import Descents
from episteer._control.methods.coarse.grid import STEP_TOLERANCE, Grid
from episteer._control.methods.coarse.penalties import PATH_PENALTY, ROUTINES
from episteer._control.methods.coarse.timing import Timing
from episteer._control.methods.riccati.scope import suits_riccati
from episteer._control.problem.candidate import Candidate
from episteer._control.problem.problem import Problem
from episteer._numerics.arrays import Array, distinct
from episteer._numerics.compilation.kernel import Bound
from episteer._numerics.piecewise import Piecewise

# The first penalty, in units of the cost.
_FIRST_PENALTY = 20.0
# A penalty grows by the first factor unless the violation has fallen by the second.
_PENALTY_GROWTH, _WANTED_FALL = 5.0, 0.3
# Kinks are rounded over these shares of their terms in turn. A sharp one from the first would stall the descent.
_ROUNDINGS = (1e-1, 2e-2, 4e-3, 8e-4)
_MOST_ROUNDS = 9
# A scaled violation that the polish can mend without leaving the optimum.
NEARLY_FEASIBLE = 2e-3
# The Lagrangian errs by the square of the residual, so the rounds end at this share of the accuracy's root.
_RESIDUAL_SHARE = 0.2
# A step's error in a wide problem, as the root mean square over its states. That leaves three or four digits of the
# cost, and the method that follows asks no more of its start.
_WIDE_TOLERANCE = 1e-3
# Shares of the horizon at which policies are compared: enough to place a switch to a quarter of a percent.
PROBES = (np.arange(400) + 0.5) / 400


@dataclass(frozen=True)
class CoarseOptimum:
    """`shares[piece, control]` between `edges`. `cost` is the Lagrangian, which makes up for a small `violation`."""

    edges: Array
    shares: Array
    cost: float
    violation: float
    scale: float
    converged: bool
    merit: AugmentedLagrangian
    point: Array
    atoms: Array

    @property
    def is_feasible(self) -> bool:
        return self.violation <= NEARLY_FEASIBLE

    def at(self, times: Array) -> Array:
        """The shares at some shares of the horizon."""
        return self.shares[np.searchsorted(self.edges[1:-1] / self.edges[-1], times)]

    @cached_property
    def probed(self) -> Array:
        """`[control, probe]`."""
        return self.at(PROBES).T.copy()

    @cached_property
    def candidate(self) -> Candidate:
        return self.merit.candidate(self.point, self.cost)


class AugmentedLagrangian:
    """A piece's variable is its share times the root of its length, so that steps do not depend on the pieces."""

    def __init__(self, problem: Problem, edges: Array, nodes: Array, movable: bool = False, care: float = 1.0) -> None:
        """With more `care`, the steps err so many times less."""
        self.problem, self.form, self.edges = problem, problem.form, edges
        form, end = self.form, float(edges[-1])
        tolerance = _WIDE_TOLERANCE * math.sqrt(len(problem.extents)) if suits_riccati(problem) else STEP_TOLERANCE
        self.grid = Grid(
            problem,
            distinct([*edges, *nodes[nodes < end]], 1e-13 * end),
            tolerance / care,
            movable or problem.has_free_time,
        )
        self._nodes = self.grid.nodes
        self._roots = np.sqrt(np.diff(edges) / end)[:, None]
        self._free = np.flatnonzero(problem.free).copy()
        self._count = len(self._roots) * len(self._free)
        self._timing = timing = Timing(problem, edges, movable)
        self._times = slice(self._count, self._count + len(timing.start))
        self._ceiling_units = problem.atom_scales[form.ceilings]
        self.low = np.concatenate([np.zeros(self._count), timing.low, problem.lowest_ceilings / self._ceiling_units])
        self.high = np.concatenate([np.repeat(self._roots, len(self._free)), timing.high, np.inf * self._ceiling_units])
        families = [2 + np.tile(np.arange(len(self._free)), len(self._roots)), timing.families]
        families.append(2 + len(self._free) + np.arange(len(form.ceilings)))
        self.descents = Descents(self.low, self.high, np.concatenate(families))
        self._units = np.array([problem.constraint_scales[name] for name in form.measure_constraints], dtype=float)
        self._least = np.array([-math.inf if c.operator == "==" else 0.0 for c in form.measure_constraints.values()])
        self._path_least = np.array([-math.inf if c.equality else 0.0 for c in form.path_constraints])
        self._ceilings = np.array([-1 if c.ceiling is None else c.ceiling for c in form.path_constraints], dtype=int)
        combination = Bound(form.combination.function)
        self.atoms, combination.inputs[1][:] = combination.inputs[0], problem.parameters
        self._combine, self._measures = combination.run, combination.outputs[0]
        self._point, self._gradient = np.zeros((2, len(self.low)))
        self._excesses, self._pushes = np.zeros((2, len(self._units)))
        self._atom_weights = np.zeros(len(form.atoms))
        self.forget_multipliers()

    def twin(self) -> AugmentedLagrangian:
        """The same merit for another descent. It is cheap, since they share their working arrays."""
        twin = copy.copy(self)
        twin.grid = self.grid.twin()
        if self.multipliers.size or self.densities.size:
            twin.forget_multipliers()
        return twin

    def forget_multipliers(self) -> None:
        self.multipliers, self.penalty = np.zeros(len(self._units)), 1.0
        self.densities = np.zeros((len(self._nodes) - 1, len(self._path_least)))
        self._bind()

    def _bind(self) -> None:
        """To the grid's present tables."""
        problem, grid, nodes = self.problem, self.grid, self._nodes
        self._owners = self.edges[1:-1].searchsorted((nodes[1:] + nodes[:-1]) / 2)
        self._durations = ((nodes[1:] - nodes[:-1]) / nodes[-1])[:, None]
        self._path_excesses, self._path_pushes = np.zeros((2, *self.densities.shape))
        self._routines = ROUTINES.on(
            step_count=len(self._owners),
            piece_count=len(self._roots),
            control_count=len(problem.low),
            free_count=len(self._free),
            atom_count=len(self.atoms),
            measure_count=len(self._units),
            path_count=len(self._path_least),
            point_width=grid.points.shape[1],
            point=self._point,
            gradient=self._gradient,
            roots=self._roots,
            owners=self._owners,
            free=self._free,
            lowest=np.ascontiguousarray(problem.low),
            ranges=problem.range,
            controls=grid.controls,
            control_slopes=grid.slopes,
            points=grid.points,
            point_weights=grid.point_weights,
            durations=self._durations,
            atoms=self.atoms,
            atom_weights=self._atom_weights,
            measures=self._measures,
            units=self._units,
            least=self._least,
            multipliers=self.multipliers,
            excesses=self._excesses,
            pushes=self._pushes,
            ceilings=self._ceilings,
            path_units=problem.path_scales,
            path_least=self._path_least,
            densities=self.densities,
            path_excesses=self._path_excesses,
            path_pushes=self._path_pushes,
        )

    def point_of(self, shares: Array) -> Array | None:
        """The variables for some shares, with each ceiling resting on what it bounds."""
        parts = [(shares[:, self._free] * self._roots).ravel(), self._timing.start, np.ones(len(self.form.ceilings))]
        point = np.clip(np.concatenate(parts), self.low, self.high)
        if not math.isfinite(self.value(point, math.inf)):
            return None
        if self.form.ceilings:
            atoms = self.atoms.copy()
            bounded = np.nonzero(self._ceilings >= 0)[0]
            atoms[self._ceilings[bounded]] = self.grid.points[:, bounded].max(axis=0)
            point[-len(self.form.ceilings) :] = (
                self.problem.with_corners_met(atoms)[self.form.ceilings] / self._ceiling_units
            )
        return np.asarray(np.clip(point, self.low, self.high))

    def ending_at(self, point: Array, end: float) -> Array:
        """The point with a free final time moved as near to `end` as it may be."""
        moved = point.copy()
        moved[self._count : self._count + self.problem.has_free_time] = end / self.edges[-1]
        return np.clip(moved, self.low, self.high)

    def shares_of(self, point: Array) -> Array:
        shares = np.zeros((len(self._roots), len(self.problem.low)))
        shares[:, self._free] = point[: self._count].reshape(len(self._roots), len(self._free)) / self._roots
        return shares

    def stretched(self, times: Array, point: Array) -> Array:
        return self._timing.times_at(point[self._times], times)

    def value(self, point: Array, wanted: float) -> float:
        self._point[:] = point
        self._routines.spread_controls()
        value = self._evaluate()
        if (value <= wanted or wanted == math.inf) and not self.grid.is_accurate:
            # Refining on the nominal times keeps the pieces' edges among the nodes exactly.
            stretched = self.grid.nodes
            if (parents := self.grid.refine()) is not None:
                self._nodes = np.interp(self.grid.nodes, stretched, self._nodes)
                self.densities = self.densities[parents]
            self._bind()
            value = math.inf if parents is None else self._evaluate()
        return value

    def _evaluate(self) -> float:
        if len(self._timing.start):
            self.grid.move_to(self.stretched(self._nodes, self._point))
        self.atoms[:] = self.grid.run()
        if ceilings := self.form.ceilings:
            self.atoms[ceilings] = self._point[self._times.stop :] * self._ceiling_units
        self._combine()
        self.cost: float = self._measures.item(0)
        value: float = self._routines.penalised(self.penalty)
        return value if math.isfinite(value) else math.inf

    def gradient(self) -> Array:
        """The next call overwrites it."""
        self._routines.weigh()
        self.grid.gradient(self._atom_weights)
        self._routines.gather_slopes()
        if len(self._timing.start):
            in_nodes = self.grid.node_gradient
            self._gradient[self._times] = self._timing.gradient(self._point[self._times], self._nodes, in_nodes)
        if ceilings := self.form.ceilings:
            self._gradient[self._times.stop :] = self._atom_weights[ceilings] * self._ceiling_units
        return self._gradient

    @np.errstate(all="ignore")
    def residuals(self, point: Array) -> Array:
        """For each piece, the integral of the squared gradient that its steps, each on its own, could still follow."""
        self.value(point, -math.inf)
        self.gradient()
        slopes = (self.grid.slopes * self.problem.range)[:, self._free]
        shares = self.shares_of(point)[self._owners][:, self._free]
        slopes = np.where(((shares <= 0) & (slopes > 0)) | ((shares >= 1) & (slopes < 0)), 0.0, slopes)
        squares = np.nan_to_num(slopes**2).sum(axis=1) / self.grid.lengths
        return np.asarray(np.bincount(self._owners, squares, len(self._roots)), dtype=float)

    def lagrangian(self, point: Array) -> float:
        """The merit without its penalty."""
        if not math.isfinite(self.value(point, -math.inf)):
            return math.inf
        total = self.cost + (float(self.multipliers @ self._excesses) if len(self._units) else 0.0)
        return total + (
            float((self._durations * self.densities * self._path_excesses).sum()) if self.densities.size else 0.0
        )

    def scale(self) -> float:
        return self.problem.scale_at(self.cost, self._measures[1 : 1 + len(self.atoms)] * self.atoms)

    def update_multipliers(self) -> tuple[float, float, float]:
        """Gives, at the last point, the violation, the same with slackness, and the Lagrangian."""
        violation, residual, lagrangian = 0.0, 0.0, self.cost
        if len(self._units):
            violation = float(np.where(self._least < 0, np.abs(self._excesses), self._excesses).max())
            residual = float(np.abs(self._pushes - self.multipliers).max()) / self.penalty
            self.multipliers[:], lagrangian = self._pushes, lagrangian + float(self._pushes @ self._excesses)
        if len(self._path_least):
            excesses, changes = self._path_excesses, np.abs(self._path_pushes - self.densities)
            # In the mean square: a step function always leaves some ripple about a boundary arc.
            passed = np.where(self._path_least < 0, np.abs(excesses), np.maximum(excesses, 0))
            violation = max(violation, float(np.sqrt((self._durations * passed**2).sum(axis=0)).max()))
            residual = max(
                residual,
                float(np.sqrt((self._durations * changes**2).sum(axis=0)).max()) / (PATH_PENALTY * self.penalty),
            )
            self.densities[:] = self._path_pushes
            lagrangian += float((self._durations * self.densities * excesses).sum())
        return max(violation, 0.0), residual, lagrangian

    def candidate(self, point: Array, cost: float) -> Candidate:
        problem, edges, nodes = self.problem, self.stretched(self.edges, point), self.stretched(self._nodes, point)
        policy = Piecewise.steps(
            edges, np.clip(problem.low + self.shares_of(point) * problem.range, problem.low, problem.high)
        )
        densities = (
            Piecewise.steps(nodes, self.densities / problem.path_scales / nodes[-1]) if self.densities.size else None
        )
        return Candidate("shooting", policy, cost, self.multipliers / self._units, densities)

    def inherit(self, other: AugmentedLagrangian) -> None:
        """Take the multipliers and the penalty of the same problem on other pieces."""
        self.multipliers[:], self.penalty = other.multipliers, other.penalty
        centres = (self._nodes[1:] + self._nodes[:-1]) / 2 / self._nodes[-1]
        self.densities[:] = other.densities[np.searchsorted(other.nominal_nodes[1:-1] / other.edges[-1], centres)]

    @property
    def nominal_nodes(self) -> Array:
        return self._nodes


def solve_coarsely(
    merit: AugmentedLagrangian, shares: Array, accuracy: float, most: int, warm: bool = False
) -> CoarseOptimum | None:
    """Descend from `shares`, for `most` iterations a round. A `warm` merit has inherited its multipliers."""
    form, point = merit.form, merit.point_of(shares)
    if point is None:
        return None
    is_constrained = bool(form.measure_constraints or form.path_constraints)
    roundings = list(_ROUNDINGS[2 * warm :]) if len(form.kinks) else [0.0]
    merit.penalty = merit.penalty if warm else _FIRST_PENALTY * merit.problem.typical_scale
    last = math.inf
    for number in range(_MOST_ROUNDS):
        merit.grid.round_kinks(roundings[min(number, len(roundings) - 1)])
        point, value, converged = merit.descents.descend(merit, point, accuracy, most)
        if not math.isfinite(value):
            merit.grid.round_kinks(0.0)
            return None
        merit.value(point, -math.inf)
        violation, residual, cost = merit.update_multipliers()
        if number + 1 >= len(roundings) and (not is_constrained or residual < _RESIDUAL_SHARE * math.sqrt(accuracy)):
            break
        merit.penalty *= _PENALTY_GROWTH if residual > _WANTED_FALL * last else 1.0
        last = residual
    if len(form.kinks):
        rounded = merit.cost
        merit.grid.round_kinks(0.0)
        merit.value(point, -math.inf)
        cost += merit.cost - rounded
    edges = merit.stretched(merit.edges, point)
    return CoarseOptimum(
        edges,
        merit.shares_of(point),
        cost,
        violation,
        merit.scale(),
        converged,
        merit,
        point,
        merit.atoms.copy(),
    )
