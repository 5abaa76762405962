"""A control problem with its numbers: bounds, trial runs, and the scales that they suggest."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from episteer._control.problem.formulation import formulate
from episteer._model.context import seconds_left
from episteer._model.errors import Finding, SolverError, refusal
from episteer._model.expressions.tree import MEASURES, Expression, find
from episteer._model.names import chosen_names
from episteer._model.printing import format_number
from episteer._model.specification import Specification
from episteer._numerics.arrays import Array, Mask, distinct
from episteer._numerics.compilation.compiled import parameter_vector, resting_controls, start_vector
from episteer._numerics.compilation.switches import switch_times
from episteer._numerics.integration.adaptive import TOLERANCE
from episteer._numerics.piecewise import Piecewise
from episteer._numerics.runs.run import Run, run_model
from episteer._numerics.siphons import Rates

# No control and full control are yardsticks for the answer. The other trials give only starts and scales.
_YARDSTICK_TOLERANCE, _START_TOLERANCE = 1e-8, 1e-6


@dataclass(frozen=True)
class Start:
    """A simple policy, tried for its own sake and as a place to start from."""

    name: str
    run: Run
    cost: float


class Problem:
    def __init__(self, model: Specification, only: Iterable[str] | None, tolerance: float) -> None:
        self.model, self.tolerance = model, tolerance
        self.form = formulate(model)
        self.parameters, self.resting = parameter_vector(model), resting_controls(model)
        self.chosen = chosen_controls(model, only)
        in_use = np.array([name in self.chosen for name in model.controls])
        low, high = np.array(list(model.bounds.values())).T
        self.low, self.high = np.where(in_use, low, self.resting), np.where(in_use, high, self.resting)
        self.free: Mask = self.low < self.high
        self.range = np.where(self.free, self.high - self.low, 1.0)
        self.earliest, self.latest = max(model.span[0], 1e-6 * model.span[1]), model.span[1]
        # When each final or at is read; None is the final time.
        self.instants = [self._instant(index) for index in self.form.instants]
        self.fault: Finding | None = None

    def _instant(self, index: int) -> float | None:
        atom = self.form.atoms[index]
        if atom.operator == "final":
            return None
        instant = self.model.constant(atom.operands[1])
        if not 0 <= instant <= self.earliest:
            remedy = f"Give a time from 0 to {format_number(self.earliest)}, or a later horizon."
            raise refusal("unsupported-problem", f"{atom} lies outside the horizon.", remedy, self.model.file)
        return instant

    @property
    def seconds_left(self) -> float:
        return seconds_left()

    @property
    def has_free_time(self) -> bool:
        return self.earliest < self.latest

    @cached_property
    def fixed_times(self) -> Array:
        """Where every mesh needs a knot, from 0 to the latest final time."""
        switches = switch_times(self.model, self.form.formulas, self.latest)
        return distinct([0.0, *switches, *filter(None, self.instants), self.latest], 1e-12 * self.latest)

    def replay(self, policy: Piecewise, tolerance: float = TOLERANCE, outcomes: bool = True) -> Run:
        measures = [*self.form.formulas, *(self.model.outcomes.values() if outcomes else ())]
        return run_model(self.model, policy.cut(self.fixed_times), measures, tolerance=tolerance)

    def atoms(self, run: Run) -> Array:
        return np.array([run.atom(atom) for atom in self.form.atoms])

    def combine(self, atoms: Array) -> tuple[Array, Array]:
        """The cost and each limit's excess, and their slopes in the atoms."""
        table = self.form.combination(atoms, self.parameters).reshape(len(self.form.measures), -1)
        return table[:, 0], table[:, 1:]

    def cost(self, run: Run) -> float:
        return self.form.objective.sign * run.measure(self.form.objective.measure)

    @cached_property
    def off(self) -> Array:
        return np.clip(self.resting, self.low, self.high)

    @cached_property
    def full(self) -> Array:
        """Each control at the bound that is farther from `off`."""
        return np.where(self.high - self.resting >= self.resting - self.low, self.high, self.low)

    def try_start(self, name: str, policy: Piecewise) -> Start | None:
        tolerance = _YARDSTICK_TOLERANCE if name in ("none", "full") else _START_TOLERANCE
        # With the outcomes, trials share the verification's compiled code. One without a value must not end a trial.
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
    def final_times(self) -> list[float]:
        """Final times to start from: a free one cannot move past a switch, so each stretch gets its own."""
        if not self.has_free_time:
            return [self.latest]
        edges = distinct([self.earliest, *self.fixed_times[self.fixed_times > self.earliest]], 0.0)
        middles = [float(middle) for middle in (edges[1:] + edges[:-1]) / 2]
        return [*middles[:8], float(0.9 * edges[0] + 0.1 * edges[1]), float(0.1 * edges[-2] + 0.9 * edges[-1])]

    @cached_property
    def starts(self) -> list[Start]:
        """The simple policies that can be run to the end, cheapest first."""
        off, full, (end, *other_ends) = self.off, self.full, self.final_times
        half = (off + full) / 2
        policies = [
            ("none", Piecewise.steps([0, end], [off])),
            ("full", Piecewise.steps([0, end], [full])),
            ("half", Piecewise.steps([0, end], [half])),
            ("early", Piecewise.steps([0, end / 3, end], [off + 0.999 * (full - off), off])),
            *(("half", Piecewise.steps([0, other], [half])) for other in other_ends),
        ]
        opposite = self.low + self.high - full
        policies += [("opposite", Piecewise.steps([0, end], [opposite]))] if (opposite != off).any() else []
        starts = [trial for name, policy in policies if (trial := self.try_start(name, policy))]
        for share in (1e-1, 1e-2, 1e-4) if len(starts) < 2 else ():
            starts += filter(None, [self.try_start("slight", Piecewise.steps([0, end], [off + share * (full - off)]))])
        for trial in starts[:1]:
            self._check_peaks(trial.run)
        return sorted(starts, key=lambda trial: trial.cost)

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
        size = max(abs(values[0]), float(np.abs(slopes[0] * atoms).sum()) * 1e-3)
        spread = max((abs(trial.cost - values[0]) for trial in self.starts), default=size)
        if size < 1e-9 * spread:
            size = 1e-9 * spread
        return float(max(min(size, spread), 1e-3 * size)) or 1.0

    def extent(self, expression: Expression) -> float:
        """The largest magnitude of a measure, or of an expression over time, in the trials."""
        runs = [trial.run for trial in self.starts]
        if find([expression], MEASURES):
            sizes = [abs(run.measure(expression)) for run in runs]
        else:
            sizes = [float(np.abs(run.on_steps([expression])[1]).max()) for run in runs]
        return max(filter(np.isfinite, sizes), default=0.0) or 1.0

    @cached_property
    def constraint_scales(self) -> dict[str, float]:
        """What a violation is measured against: the bound, or the size of the other side where the bound is 0."""
        scales = {}
        for name, constraint in self.model.constraints.items():
            sides = (constraint.right, constraint.left)
            fixed = [side for side in sides if not find([side], MEASURES) and not self.model.equations.varies(side)]
            bound = abs(self.model.constant(fixed[0])) if fixed else 0.0
            scales[name] = bound or max(self.extent(side) for side in sides if side not in fixed or len(fixed) == 2)
        return scales

    def excesses(self, run: Run) -> dict[str, tuple[float, float | None]]:
        """How far each constraint is passed (below zero: the room left), and for a path the time of the worst."""
        found: dict[str, tuple[float, float | None]] = {}
        for name, constraint in self.model.constraints.items():
            found[name] = max(run.peak(e) if constraint.always else (run.measure(e), None) for e in constraint.excesses)
        return found

    def violation(self, run: Run) -> float:
        """The worst excess, as a share of its constraint's scale."""
        shares = [excess / self.constraint_scales[name] for name, (excess, _) in self.excesses(run).items()]
        return float(np.nan_to_num(np.max([0.0, *shares]), nan=np.inf))

    @cached_property
    def generic_points(self) -> tuple[Rates, Array]:
        """Rows of positive states like those of the trials, and their rates at times and controls of all sorts."""
        count, kernel = len(self.model.states), self.form.code.kernel(self.model.equations.rates.values())
        shares = np.random.default_rng(0).uniform(0.02, 0.98, (16, 1 + count + len(self.low)))
        clocks, controls = shares[:, 0] * self.latest, self.low + shares[:, 1 + count :] * (self.high - self.low)
        extents = np.max([trial.run.extents for trial in self.starts], axis=0)
        typical = shares[:, 1 : 1 + count] * np.where(extents > 0, extents, 1.0)
        return lambda states: kernel(self.form.code.layout.rows(clocks, states, controls), self.parameters), typical

    @cached_property
    def compartments(self) -> Mask:
        """The states that start at zero or above and seem to lose nothing while empty."""
        rates, typical = self.generic_points
        keeps = [not (rates(typical * (1 - row))[:, k] < 0).any() for k, row in enumerate(np.eye(typical.shape[1]))]
        return np.asarray(np.array(keeps) & (start_vector(self.model) >= 0))

    @cached_property
    def fastest_rate(self) -> float:
        """The largest eigenvalue that lasts in the trials: a brief one at the start is left to the mesh."""
        count = len(self.model.states)
        jacobians = self.form.code.jacobian(self._samples, self.parameters).reshape(-1, count, count)
        return float(np.abs(np.linalg.eigvals(np.nan_to_num(jacobians, posinf=0, neginf=0))).max())

    @property
    def is_stiff(self) -> bool:
        return self.fastest_rate * self.latest > 5000

    @cached_property
    def _samples(self) -> Array:
        return np.vstack([trial.run.rows(trial.run.end * np.array([0.02, 0.15, 0.5, 1.0])) for trial in self.starts])

    @cached_property
    def linear(self) -> Mask:
        """The controls that enter everything linearly, and so jump between bounds or follow a singular arc."""
        linear: Mask = (self.form.curvatures(self._samples, self.parameters) == 0).all(axis=0) & self.free
        return linear


def chosen_controls(model: Specification, only: Iterable[str] | None) -> tuple[str, ...]:
    """The controls to optimise, in the model's order: those asked for, or all that are not held."""
    unheld = tuple(name for name, control in model.declared_controls.items() if control.held is None)
    if only is None:
        return unheld
    names = chosen_names(only, model.controls, "controls")
    for name in names:
        if name not in unheld:
            raise refusal("bad-option", f"'{name}' is both held at a value and to be optimised.", "Choose one.")
    return tuple(name for name in unheld if name in names)
