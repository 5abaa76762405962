"""A problem on a grid of time steps: the atoms for a control on each step, and any weighted sum's gradient.

The grid is refined where a step's estimated error is too large, and never coarsened, so that within one descent the
objective changes only a few times, and then by no more than that error.
"""

from __future__ import annotations

import copy
from functools import cache, partial

import numpy as np

from episteer._control.methods.coarse.steps import Steps
from episteer._control.methods.jumping import GridJumps
from episteer._control.problem.problem import Problem
from episteer._model.context import checkpoint
from episteer._numerics.arrays import Array, Indices

# On each step's relative error. The estimate is of a lower order than the step, whose true error is some tenths of it.
STEP_TOLERANCE = 1e-4
# A refinement aims this far under the tolerance, so that the controls can move on before the next one.
_MARGIN = 0.2
# Past this error a step is unstable, and what follows it says nothing. It is cut in four, and others in up to eight.
_UNSTABLE, _UNSTABLE_PARTS, _MOST_PARTS = 0.2, 4, 8
# A control that needs more steps or rounds than this is given up: the run blows up, or is too costly to explore.
_MOST_STEPS, _MOST_ROUNDS = 40_000, 80
# A state that starts from nothing has no relative accuracy; this share of its extent stands in. Others have it to here.
_EMPTY_FLOOR, _LEAST_FLOOR = 1e-3, 1e-200
# Under this share of its starting size a group adds too little to any sum for its course between nodes to matter.
_TRACE = 1e-4
# Without traces, a step has at least this share of the instructions, and each factor of e takes at least so many
# steps: by whether the problem is stiff.
_PLAIN_SHARE, _STEPS_A_FOLD = {False: 1 / 2, True: 2 / 3}, {False: 3, True: 8}
# Functions with up to this many instructions are compiled at once, since any search repays that.
_ALWAYS_COMPILED = 40_000
# What a pass counts for however short it is, which keeps the starts of a small problem within reason.
_PASS_OVERHEAD = 600_000
# The same for each event, at which a pass returns to Python.
_JUMP_OVERHEAD = 100_000
# Reading the clock costs as much as a short pass, so it waits for this much work: milliseconds.
_WORK_A_CHECKPOINT = 10_000_000


class Grid:
    """Fill `controls[step, control]`, then call `run`. `points[step]` holds the path constraints, then the instants.

    `work` counts instructions, which is a measure of effort that is the same on every machine. A step that follows a
    trace counts as the plain steps that it stands for, so that a budget buys as many starts with traces as without.
    """

    def __init__(
        self, problem: Problem, nodes: Array, tolerance: float = STEP_TOLERANCE, is_timed: bool = False
    ) -> None:
        """Only a grid that `is_timed` has a `node_gradient`."""
        form = self.form = problem.form
        self.problem, self.work, self._tolerance = problem, 0, tolerance
        fading = problem.fading_groups
        steps = Steps.of(form, problem.is_stiff, problem.usual_groups if problem.is_stiff else (), fading)
        self._step, self._step_back, self._is_timed = steps.forward, steps.backward(is_timed), is_timed
        self._instructions = int(self._step.function.n_instructions() + self._step_back.function.n_instructions())
        self._start, extents = problem.start, problem.extents
        traces = [_TRACE * self._start[list(group)].sum() for group in fading]
        self._traces = dict(zip(fading, traces, strict=True))
        floors = np.where((self._start == 0) | (problem.lowest_after_events == 0), _EMPTY_FLOOR * extents, _LEAST_FLOOR)
        self._shared = np.concatenate(
            [problem.parameters, [0.0], problem.kink_scales, floors, problem.compartments, traces]
        )
        # Atoms that no control can move, such as a value at time 0, keep these.
        self._atoms = problem.atoms(problem.starts[0].run)
        self._bind(nodes, np.tile(problem.low, (len(nodes) - 1, 1)))
        self._plain_work = self._instructions * (_PLAIN_SHARE[problem.is_stiff] if fading else 1)
        self._folds, self._step_work = np.zeros(len(nodes) - 1), self._plain_work

    def twin(self) -> Grid:
        """One with no work done. It uses the same tables until it is refined, so only the last run of either counts."""
        twin = copy.copy(self)
        twin.work = 0
        return twin

    def _bind(self, nodes: Array, controls: Array) -> None:
        form, count, states = self.form, len(nodes) - 1, len(self._start)
        self.controls, self._clocks = controls, np.empty((count, 2))
        self.move_to(nodes)
        self._jumps = GridJumps(self.problem, nodes)
        # All that an atom may be read from lies in one array, and the weights likewise, so one call moves them all.
        first, width = len(form.path_constraints), states + len(form.integrals)
        shapes = (count + 1, width), (count, first + len(form.instants))
        self._results, self._values, self.points = _joined(len(self._atoms), *shapes)
        self._seeds, self._adjoints, self.point_weights = _joined(len(self._atoms), *shapes)
        self._results[: len(self._atoms)], self._values[0, :states] = self._atoms, self._start
        places = np.arange(len(self._atoms))
        for index, time in enumerate(self.problem.instants):
            step = count - 1 if time is None else int(np.abs(nodes - time).argmin()) - 1
            if step >= 0 and index not in self._jumps.read:
                places[form.instants[index]] = len(places) + self._values.size + step * shapes[1][1] + first + index
        places[form.integrals] = len(places) + np.arange(states, width)
        self._seed_places, self._result_places = places, places.copy()
        self._result_places[form.integrals] += count * width
        self._errors, self._clock_gradient = np.zeros(count), np.zeros((count, 2))
        self.slopes = np.zeros(controls.shape)
        self._bind_passes()

    def _bind_passes(self) -> None:
        step, step_back = self._step, self._step_back
        self._is_native = self._instructions < _ALWAYS_COMPILED or step_back.is_worth_compiling
        self._improved = step.is_improved, step_back.is_improved
        rows = [self._values[:-1], self._clocks, self.controls]
        forward = [*rows, self._shared, self._values[1:], self.points, self._errors[:, None]]
        backward = [self._adjoints[:-1], *(table[::-1] for table in rows), self._shared, self.point_weights[::-1]]
        backward += [self._adjoints[1:], self.slopes[::-1], *[self._clock_gradient[::-1]] * self._is_timed]
        self._forward = self._jumps.forward(step, forward, self._values, self._is_native)
        # Most grids are refined again before any gradient is asked of them.
        self._backward = cache(partial(self._jumps.backward, step_back, backward, self._adjoints, self._is_native))

    def move_to(self, nodes: Array) -> None:
        """The same number of steps, at other times."""
        self.nodes = nodes
        self._clocks[:, 0], self._clocks[:, 1] = nodes[:-1], nodes[1:] - nodes[:-1]

    @property
    def instructions(self) -> int:
        """In a pass forward and back."""
        return self._instructions * len(self.controls)

    @property
    def lengths(self) -> Array:
        return self._clocks[:, 1]

    def round_kinks(self, width: float) -> None:
        self._shared[len(self.problem.parameters)] = width

    def run(self) -> Array:
        """The atoms. Those that are unknowns of their own, such as peaks, are left to the caller."""
        before, count = self.work, len(self._errors)
        self.work += int(self._step_work * count) + _PASS_OVERHEAD + _JUMP_OVERHEAD * len(self._jumps)
        self._step.calls += count
        self._step_back.calls += count
        if not before or before // _WORK_A_CHECKPOINT < self.work // _WORK_A_CHECKPOINT:
            checkpoint()
            has_improved = self._improved != (self._step.is_improved, self._step_back.is_improved)
            if has_improved or (not self._is_native and self._step_back.is_worth_compiling):
                self._bind_passes()
        self._forward()
        atoms = self._results[self._result_places]
        for index in self._jumps.read:
            atoms[self.form.instants[index]] = self._jumps.readings[index]
        return atoms

    def gradient(self, atom_weights: Array, path_weights: Array | None = None) -> Array:
        """The `slopes[step, control]`, for the last run, of the weighted atoms plus the weighted path constraints.

        The weights of those stay in `point_weights`, where they may be put directly.
        """
        if path_weights is not None:
            self.point_weights[:, : len(self.form.path_constraints)] = path_weights
        self._seeds[self._seed_places] = atom_weights
        for index in self._jumps.read:
            self._jumps.weights[index] = atom_weights[self.form.instants[index]]
        self._backward()()
        return self.slopes

    @property
    def node_gradient(self) -> Array:
        """The last gradient's part in the time of each node."""
        in_starts, in_lengths = self._clock_gradient.T
        return np.asarray(np.append(in_starts - in_lengths, 0.0) + np.append(0.0, in_lengths))

    @property
    def is_accurate(self) -> bool:
        """Whether the last run was."""
        return bool(self._errors.item(self._errors.argmax()) <= self._tolerance)

    def refine(self) -> Indices | None:
        """Cut steps until the last run's controls are followed. Gives each new step's old one, or None on failure."""
        parents, window, window_end = np.arange(len(self.controls)), 1, -np.inf
        before = self.nodes, self.controls
        for number in range(_MOST_ROUNDS):
            if self.is_accurate:
                self._count_folds(parents)
                return parents
            errors = np.fmin(self._errors, np.inf)
            wanted = np.ceil((np.minimum(errors, 1.0) / (_MARGIN * self._tolerance)) ** (1 / 3.5))
            parts = np.where(errors > 2 * _MARGIN * self._tolerance, np.minimum(wanted, _MOST_PARTS), 1).astype(int)
            if (errors > _UNSTABLE).any():
                # An instability that keeps returning further on is a lasting one, so ever more steps are cut with it.
                first = int((errors > _UNSTABLE).argmax())
                # Where each step needs several cuts, a window that shrinks as often as it grows would only creep on.
                narrower = max(1, window // 2) if number < _MOST_ROUNDS // 2 else window
                window = 2 * window if self.nodes[first] >= window_end else narrower
                parts[first : first + window], parts[first + window :] = _UNSTABLE_PARTS, 1
                window_end = self.nodes[min(first + window, len(parts))]
            if parts.sum() > _MOST_STEPS:
                break
            old = np.repeat(np.arange(len(parts)), parts)
            shares = (np.arange(len(old)) - (np.cumsum(parts) - parts)[old]) / parts[old]
            parents = parents[old]
            self._bind(np.append(self.nodes[old] + shares * self.lengths[old], self.nodes[-1]), self.controls[old])
            self.run()
        self._bind(*before)
        return None

    def _count_folds(self, parents: Indices) -> None:
        """Keep, for each new step, the most factors of e by which a trace has been seen to move in it."""
        if not self._traces:
            return
        self._folds = (self._folds / np.bincount(parents))[parents]
        for group, trace in self._traces.items():
            totals = np.maximum(np.minimum(self._values[:, group].sum(axis=1), trace), _LEAST_FLOOR)
            self._folds = np.maximum(self._folds, np.abs(np.diff(np.log(totals))))
        plain_steps = np.maximum(_STEPS_A_FOLD[self.problem.is_stiff] * self._folds, 1)
        self._step_work = self._plain_work * float(plain_steps.mean())


def _joined(lead: int, first: tuple[int, int], second: tuple[int, int]) -> tuple[Array, Array, Array]:
    """An array of zeros, and two tables that lie in it after so many leading numbers."""
    middle = lead + first[0] * first[1]
    whole = np.zeros(middle + second[0] * second[1])
    return whole, whole[lead:middle].reshape(first), whole[middle:].reshape(second)
