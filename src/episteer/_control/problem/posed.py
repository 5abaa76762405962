"""A control problem with its numbers: its bounds, its fixed times, and the cost of any policy.

Its model is in standard form (see `standard_form`): every bound is finite and fixed, and constants are parameters.
"""

from __future__ import annotations

from collections.abc import Collection
from functools import cached_property

import numpy as np

from episteer._control.problem.formulation import formulate
from episteer._control.problem.jumps import Jump
from episteer._model.errors import refusal
from episteer._model.events import SAME_TIME
from episteer._model.expressions.algebra import evaluate
from episteer._model.expressions.tree import TIME, Expression
from episteer._model.printing import format_number
from episteer._model.specification import Specification
from episteer._numerics.arrays import Array, Mask, distinct
from episteer._numerics.compilation.compiled import parameter_vector, resting_controls, start_vector
from episteer._numerics.compilation.switches import switch_times
from episteer._numerics.events.running import schedule
from episteer._numerics.integration.adaptive import TOLERANCE
from episteer._numerics.piecewise import Piecewise
from episteer._numerics.runs.run import Run, measure_from, run_model

# A free final time stays above this share of its latest value, and starts in at most so many stretches.
_EARLIEST, _MOST_STRETCHES = 1e-6, 8
# Relative differences this small, in times and counts, are taken for rounding.
_ROUNDING = 1e-9


class PosedProblem:
    def __init__(
        self, model: Specification, chosen: Collection[str], tolerance: float, open_ended: bool = False
    ) -> None:
        """If it is `open_ended`, some bound is not the user's, and full control means nothing."""
        self.model, self.tolerance = model, tolerance
        self.form = formulate(model, exact_kinks=True)
        self.parameters, self.resting = parameter_vector(model), resting_controls(model)
        self.chosen, self.open_ended = tuple(name for name in model.controls if name in chosen), open_ended
        in_use = np.array([name in self.chosen for name in model.controls], dtype=bool)
        low, high = np.array([model.bounds[name] for name in model.controls]).reshape(-1, 2).T
        self.low, self.high = np.where(in_use, low, self.resting), np.where(in_use, high, self.resting)
        self.free: Mask = self.low < self.high
        self.range = np.where(self.free, self.high - self.low, 1.0)
        self.earliest, self.latest = max(model.span[0], _EARLIEST * model.span[1]), model.span[1]
        # When each final or at is read; None is the final time.
        self.instants = [self._instant(index) for index in self.form.instants]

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
    def has_free_time(self) -> bool:
        return self.earliest < self.latest

    @cached_property
    def fixed_times(self) -> Array:
        """Where every mesh needs a knot, from 0 to the latest final time."""
        switches = switch_times(self.model, self.form.formulas, self.latest)
        times = [0.0, *switches, *filter(None, [*self.instants, *self._due]), self.latest]
        return distinct(times, 1e-12 * self.latest)

    @cached_property
    def _due(self) -> dict[float, list[str]]:
        return dict(schedule(self.model, self.latest))

    @cached_property
    def _jumps(self) -> dict[float, Jump]:
        return {time: Jump.of(self.form, self.model, names) for time, names in self._due.items()}

    def jumps_on(self, nodes: Array) -> dict[int, tuple[float, Jump]]:
        """The time and the map of the timed events at each inner node of a mesh that has the fixed times."""
        placed = {int(np.abs(nodes - time).argmin()): (time, jump) for time, jump in self._jumps.items() if time}
        return {node: each for node, each in placed.items() if 0 < node < len(nodes) - 1}

    def instants_on_jumps(self, nodes: Array) -> dict[int, int]:
        """The node of each `at` that falls on a timed event, and so reads what that has left."""
        return {
            index: node
            for node, (time, _) in self.jumps_on(nodes).items()
            for index, instant in enumerate(self.instants)
            if instant is not None and abs(instant - time) <= SAME_TIME * self.latest
        }

    @cached_property
    def start(self) -> Array:
        """The states once the events that are due at time 0 have fired."""
        start = start_vector(self.model)
        if 0.0 not in self._due:
            return start
        row = self.form.code.layout.rows(0.0, start, self.resting)
        return self._jumps[0.0].forward(row, self.parameters)[: len(start)]

    def even_times(self, end: float, count: int) -> Array:
        """The ends of about `count` intervals, even between the fixed times, and more before the controls begin."""
        fixed = np.append(self.fixed_times[self.fixed_times < end * (1 - _ROUNDING)], end)
        lengths = np.where(fixed[:-1] < self.model.begin, end, max(end - self.model.begin, _EARLIEST * end))
        sizes = np.ceil(np.diff(fixed) / lengths * count - _ROUNDING).astype(int)
        stretches = zip(fixed[:-1], fixed[1:], np.maximum(sizes, 1), strict=True)
        return np.append(np.concatenate([np.linspace(a, b, n, endpoint=False) for a, b, n in stretches]), end)

    def piece_ends(self, end: float, count: int) -> Array:
        """The ends of `count` equal pieces. The time before the controls begin is one more."""
        ends = np.linspace(self.model.begin, end, count + 1)
        return np.append(0.0, ends) if self.model.begin else ends

    def replay(self, policy: Piecewise, tolerance: float = TOLERANCE, outcomes: bool = True) -> Run:
        measures = [*self.form.formulas, *(self.model.outcomes.values() if outcomes else ())]
        return run_model(self.model, policy.cut(self.fixed_times), measures, tolerance=tolerance)

    def atoms(self, run: Run) -> Array:
        return np.array([run.measure(atom) for atom in self.form.atoms])

    def with_corners_met(self, atoms: Array) -> Array:
        """The atoms with each corner at the value that the others give it."""
        known = {
            atom: value
            for index, (atom, value) in enumerate(zip(self.form.atoms, atoms, strict=True))
            if index not in self.form.corners
        }
        return np.array([measure_from(self.model, atom, dict(known.items())) for atom in self.form.atoms])

    def combine(self, atoms: Array) -> tuple[Array, Array]:
        """The cost and each measure constraint's excess, and their slopes in the atoms."""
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

    @cached_property
    def last_stretches(self) -> Array:
        """The middle of each stretch between fixed times in which a free final time may lie."""
        edges = self._last_edges
        return (edges[1:] + edges[:-1]) / 2

    @cached_property
    def _last_edges(self) -> Array:
        return distinct([self.earliest, *self.fixed_times[self.fixed_times > self.earliest]], 0.0)

    @cached_property
    def final_times(self) -> list[float]:
        """Final times to start from: a free one cannot move past a switch, so they are spread over stretches."""
        if not self.has_free_time:
            return [self.latest]
        edges, middles = self._last_edges, self.last_stretches
        spread = np.linspace(0, len(middles) - 1, min(len(middles), _MOST_STRETCHES)).round().astype(int)
        return [
            *middles[spread].tolist(),
            float(0.9 * edges[0] + 0.1 * edges[1]),
            float(0.1 * edges[-2] + 0.9 * edges[-1]),
        ]

    def at_start(self, expression: Expression) -> float:
        """The value at time 0 of an expression that holds no control."""
        states = dict(zip(self.model.states, self.start.tolist(), strict=True))
        return evaluate(self.model.equations.expand(expression), self.model.values | states | {TIME: 0.0})

    def excesses(self, run: Run) -> dict[str, tuple[float, float | None]]:
        """How far each constraint is passed (below zero: the room left), and when that is worst, if it has a time."""
        found: dict[str, tuple[float, float | None]] = {}
        for name, constraint in self.model.constraints.items():
            found[name] = max(run.peak(e) if constraint.always else (run.measure(e), None) for e in constraint.excesses)
        return found
