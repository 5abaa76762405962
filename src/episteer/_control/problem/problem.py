"""A control problem as the methods need it: with its runs under simple policies, and the scales that they show."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from episteer._control.problem.candidate import Candidate
from episteer._control.problem.posed import PosedProblem
from episteer._model.context import seconds_left
from episteer._model.errors import Finding, SolverError, refusal
from episteer._model.expressions.tree import MEASURES, Expression, find, subtract
from episteer._model.names import chosen_names
from episteer._model.specification import Specification
from episteer._numerics.arrays import Array, Mask, finite_part
from episteer._numerics.piecewise import Piecewise
from episteer._numerics.runs.run import Run
from episteer._numerics.siphons import Rates, smallest_siphons

# No control and full control are baselines for the answer. The other simple policies give only scales.
_BASELINE_TOLERANCE, _START_TOLERANCE = 1e-8, 1e-6
# Where hardly any simple policy can be run, these shares of full control are tried.
_SLIGHT = (1e-1, 1e-2, 1e-4)
# The cost's scale is at least this share of its terms, which may cancel, and of itself, however little controls do.
_LEAST_SCALE = 1e-3
# A cost under this share of what the controls can move it by is zero for all purposes.
_NEGLIGIBLE_COST = 1e-9
# Past this product of the fastest rate and the horizon, stability and not accuracy sets an explicit method's steps.
_STIFF = 5000
# The shares of each run at which rates and curvatures are sampled, and how many generic points test a property.
_SAMPLE_TIMES, _GENERIC_POINTS = np.array([0.02, 0.15, 0.5, 1.0]), 16
# A state that falls under this share of its largest value is lost in the absolute error of a linear scale.
_VANISHING = 1e-5
# Following a group down to this share of its start takes plain steps by the hundred.
_FADED = 1e-60
Groups = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class Start:
    """A policy that has been run. One from a method comes with its multipliers, in `candidate`."""

    name: str
    run: Run
    cost: float
    candidate: Candidate | None = None


class Problem(PosedProblem):
    def __init__(
        self, model: Specification, chosen: Collection[str], tolerance: float, open_ended: bool = False
    ) -> None:
        super().__init__(model, chosen, tolerance, open_ended)
        self.fault: Finding | None = None
        # Whether a time limit has ended some part of the work early.
        self.cut_short = False
        self._least_spread = 0.0
        # Of all that any method has had verified, in any round, the feasible candidate that costs least.
        self.cheapest: Start | None = None

    @property
    def seconds_left(self) -> float:
        left = seconds_left()
        self.cut_short |= left <= 0
        return left

    @cached_property
    def lowest_after_events(self) -> Array:
        """The least that an event leaves of each state under the simple policies; infinite if none changes it."""
        lowest = dict.fromkeys(self.model.states, np.inf)
        for firing in (firing for start in self.starts for firing in start.run.firings):
            lowest |= {name: min(value, lowest[name]) for name, value in firing.after.items()}
        return np.array(list(lowest.values()))

    def try_start(self, name: str, policy: Piecewise) -> Start | None:
        tolerance = _BASELINE_TOLERANCE if name in ("none", "full", "coarse", "hint") else _START_TOLERANCE
        # With the outcomes, these runs share the verification's compiled code. One without a value must not end it.
        for outcomes in (True, False) if self.model.outcomes else (False,):
            try:
                run = self.replay(policy, tolerance, outcomes)
            except SolverError as error:
                fault = error.finding
            else:
                return Start(name, run, self.cost(run)) if np.isfinite(self.atoms(run)).all() else None
        self.fault = self.fault or fault
        return None

    @cached_property
    def starts(self) -> list[Start]:
        """The simple policies that can be run to the end, cheapest first."""
        off, full, (end, *other_ends) = self.off, self.full, self.final_times
        half = (off + full) / 2
        policies = [
            ("none", Piecewise.steps([0, end], [off])),
            ("full", Piecewise.steps([0, end], [full])),
            ("half", Piecewise.steps([0, end], [half])),
            ("early", Piecewise.steps([0, (2 * self.model.begin + end) / 3, end], [off + 0.999 * (full - off), off])),
            *(("half", Piecewise.steps([0, other], [half])) for other in other_ends),
        ]
        opposite = self.low + self.high - full
        policies += [("opposite", Piecewise.steps([0, end], [opposite]))] if (opposite != off).any() else []
        starts = [simple for name, policy in policies if (simple := self.try_start(name, policy))]
        for share in _SLIGHT if len(starts) < 2 else ():
            starts += filter(None, [self.try_start("slight", Piecewise.steps([0, end], [off + share * (full - off)]))])
        for first in starts[:1]:
            self._check_peaks(first.run)
        return sorted(starts, key=lambda simple: simple.cost)

    def _check_peaks(self, run: Run) -> None:
        slopes = self.combine(self.atoms(run))[1]
        is_equality = [False, *(limit.operator == "==" for limit in self.form.measure_constraints.values())]
        for index in self.form.peaks:
            if (slopes[:, index] < 0).any() or slopes[is_equality, index].any():
                message = f"The problem asks for {self.form.atoms[index]} to be high, but a peak can only be held down."
                raise refusal("unsupported-problem", message, "Use final, at or integral for it.", self.model.file)

    def cost_scale(self, run: Run) -> float:
        """What errors in the cost are measured against: its size, or less where the controls move it less."""
        atoms = self.atoms(run)
        values, slopes = self.combine(atoms)
        return self.scale_at(float(values[0]), slopes[0] * atoms)

    def scale_at(self, cost: float, terms: Array) -> float:
        """The same, from the cost and each atom's part in it."""
        size = max(abs(cost), sum(map(abs, terms.tolist())) * _LEAST_SCALE)
        spread = max(max([abs(start.cost - cost) for start in self.starts] or [size]), self._least_spread)
        size = max(size, _NEGLIGIBLE_COST * spread)
        return max(min(size, spread), _LEAST_SCALE * size) or 1.0

    def widen_scales(self, spread: float, constraint_scales: dict[str, float]) -> None:
        """Constants move the cost and the constraints too, which the simple policies do not show."""
        self._least_spread, self.constraint_scales = spread, constraint_scales

    @cached_property
    def typical_scale(self) -> float:
        """Of the cost, before any optimum is known."""
        scales = [self.cost_scale(start.run) for start in self.starts]
        return float(np.median(scales))

    @cached_property
    def extents(self) -> Array:
        """The largest size of each state under the simple policies, and never zero."""
        extents: Array = np.max([start.run.extents for start in self.starts], axis=0)
        return np.where(extents > 0, extents, 1.0)

    @cached_property
    def atom_scales(self) -> Array:
        sizes = np.abs([self.atoms(start.run) for start in self.starts])
        return np.where(
            np.median(sizes, axis=0) > 0, np.median(sizes, axis=0), np.where(sizes.any(axis=0), sizes.max(axis=0), 1.0)
        )

    @cached_property
    def path_scales(self) -> Array:
        paths = self.form.path_constraints
        return np.array(
            [self.constraint_scales[p.name] if p.ceiling is None else self.atom_scales[p.ceiling] for p in paths]
        )

    @cached_property
    def kink_scales(self) -> Array:
        """How far the two sides of each kink come apart."""
        return np.array([self.extent(subtract(*pair)) for pair in self.form.kinks.pairs])

    @cached_property
    def lowest_ceilings(self) -> Array:
        """No control can take the peak of a function of the states under its value at the start."""
        lowest = np.full(len(self.form.atoms), -np.inf)
        for constraint in self.form.path_constraints:
            if constraint.ceiling is not None and not constraint.mixed:
                lowest[constraint.ceiling] = self.at_start(constraint.expression)
        return lowest[self.form.ceilings]

    def extent(self, expression: Expression) -> float:
        """The largest magnitude of a measure, or of an expression over time, under the simple policies."""
        runs = [simple.run for simple in self.starts]
        if find([expression], MEASURES):
            sizes = [abs(run.measure(expression)) for run in runs]
        else:
            sizes = [float(np.abs(run.on_steps([expression])[1]).max()) for run in runs]
        return max(filter(np.isfinite, sizes), default=0.0) or 1.0

    @cached_property
    def constraint_scales(self) -> dict[str, float]:
        """What a violation is measured against: the bound, or the size of the other side where the bound is 0."""
        scales = {}
        for name, constraint in {**self.form.measure_constraints, **self.model.constraints}.items():
            sides = (constraint.right, constraint.left)
            fixed = [side for side in sides if not find([side], MEASURES) and not self.model.equations.varies(side)]
            bound = abs(self.model.constant(fixed[0])) if fixed else 0.0
            scales[name] = bound or max(self.extent(side) for side in sides if side not in fixed or len(fixed) == 2)
        return scales

    def violation(self, run: Run) -> float:
        """The worst excess, as a share of its constraint's scale."""
        if not self.model.constraints:
            return 0.0
        shares = [excess / self.constraint_scales[name] for name, (excess, _) in self.excesses(run).items()]
        return float(np.nan_to_num(np.max([0.0, *shares]), nan=np.inf))

    @cached_property
    def generic_points(self) -> tuple[Rates, Array]:
        """Rows of positive states like those of the simple runs, and their rates at times and controls of all sorts."""
        count, kernel = len(self.model.states), self.form.code.kernel(self.model.equations.rates.values())
        shares = np.random.default_rng(0).uniform(0.02, 0.98, (_GENERIC_POINTS, 1 + count + len(self.low)))
        clocks, controls = shares[:, 0] * self.latest, self.low + shares[:, 1 + count :] * (self.high - self.low)
        typical = shares[:, 1 : 1 + count] * self.extents
        return lambda states: kernel(self.form.code.layout.rows(clocks, states, controls), self.parameters), typical

    @cached_property
    def compartments(self) -> Mask:
        """The states that start at zero or above and seem to lose nothing while empty."""
        rates, typical = self.generic_points
        kept, signs = self.start >= 0, np.random.default_rng(0).choice([-1.0, 1.0], typical.shape)
        if self.model.events:
            kept &= (self.lowest_after_events >= 0) & ~np.isin(self.model.states, self.model.settings)
        while True:
            # What is no compartment may be negative, and so drain another.
            states = np.where(kept, typical, signs * typical)
            keeps = kept & [not (rates(states * (1 - row))[:, k] < 0).any() for k, row in enumerate(np.eye(len(kept)))]
            if np.array_equal(keeps, kept):
                return kept
            kept = keeps

    def vanishing_groups(self, runs: Iterable[Run]) -> Groups:
        """The groups of states that come near zero together in some run, and can grow back from there by themselves."""
        deep = np.any(
            [(run.states(run.solution.breaks) < _VANISHING * run.extents).any(axis=0) for run in runs], axis=0
        )
        if not deep.any():
            return ()
        siphons = smallest_siphons(*self.generic_points, np.nonzero(deep & self.compartments)[0].tolist())
        # A group that an event may empty has no logarithm.
        filled = (list(group) for group in siphons if self.lowest_after_events[list(group)].max() > 0)
        return tuple(tuple(group) for group in filled if self.start[group].sum() > 0)

    @cached_property
    def usual_groups(self) -> Groups:
        return self.vanishing_groups(start.run for start in self.starts)

    @cached_property
    def fading_groups(self) -> Groups:
        """Those of the usual groups that some simple policy takes down by very many orders of magnitude."""
        paths = [start.run.states(start.run.solution.breaks) for start in self.starts]
        if min(np.abs(path[1:]).min() for path in paths) >= _FADED * np.abs(self.start).sum():
            return ()
        return tuple(
            group
            for group in self.usual_groups
            if min(path[:, group].sum(axis=1).min() for path in paths) < _FADED * self.start[list(group)].sum()
        )

    @cached_property
    def fastest_rate(self) -> float:
        """The largest eigenvalue that lasts under the simple policies: a brief one at the start is left to the mesh."""
        count = len(self.model.states)
        jacobians = self.form.code.jacobian(self._samples, self.parameters).reshape(-1, count, count)
        return float(np.abs(np.linalg.eigvals(finite_part(jacobians))).max())

    @property
    def is_stiff(self) -> bool:
        return self.fastest_rate * self.latest > _STIFF

    @cached_property
    def _samples(self) -> Array:
        return np.vstack([simple.run.rows(simple.run.end * _SAMPLE_TIMES) for simple in self.starts])

    @cached_property
    def linear(self) -> Mask:
        """The controls that enter everything linearly, and so jump between bounds or follow a singular arc."""
        is_curved = (self.form.curvatures(self._samples, self.parameters) != 0).any(axis=0).reshape(len(self.free), -1)
        # An integral whose weight has been set to 0 curves nothing.
        slopes = np.vstack([self.combine(self.atoms(start.run))[1] for start in self.starts])
        counts = np.append((slopes[:, self.form.integrals] != 0).any(axis=0), True)
        linear: Mask = ~(is_curved & counts).any(axis=1) & self.free
        return linear


def chosen_controls(model: Specification, only: Iterable[str] | None) -> tuple[str, ...]:
    """The controls to optimise, in the model's order: those asked for, or all that are not held."""
    unheld = tuple(name for name, control in model.every_control.items() if control.held is None)
    if only is None:
        return tuple(name for name in unheld if name not in model.thresholds)
    names = chosen_names(only, model.all_controls, "controls", members=model.groups.standing_for)
    for name in names:
        if name not in unheld:
            raise refusal("bad-option", f"'{name}' is both held at a value and to be optimised.", "Choose one.")
    return tuple(name for name in unheld if name in names)
