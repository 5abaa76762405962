"""One run of a model under a schedule of its controls, and the measures taken from it.

An integral of g is one more unknown, q' = g with q(0) = 0, under the same control of error as the states. A peak is
bracketed on a few points of every step, and refined by repeated grid search on the integrator's interpolant.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from episteer._model.errors import SolverError
from episteer._model.events import SAME_TIME, Firing
from episteer._model.expressions.algebra import evaluate
from episteer._model.expressions.tree import MEASURES, Expression, Operation, find
from episteer._model.specification import Specification
from episteer._numerics.arrays import Array, Indices, distinct
from episteer._numerics.compilation.compiled import Compiled, compiled, parameter_vector, resting_controls, start_vector
from episteer._numerics.compilation.rows import PIECE_TIME_COLUMN, TIME_COLUMN
from episteer._numerics.compilation.switches import switch_times
from episteer._numerics.events.running import run_through_events, watched
from episteer._numerics.integration.adaptive import TOLERANCE, Stalled, integrate
from episteer._numerics.integration.rk4 import integrate_rk4
from episteer._numerics.piecewise import Piecewise
from episteer._numerics.polynomials import extremes
from episteer._numerics.runs.faults import explain_stall

# Enough points in a step to follow its polynomial of degree 7.
_COARSE = extremes(11)
# A step may hide a peak above its best point by this share of its range. Of such steps, the most promising are refined.
_PEAK_MARGIN, _MOST_CANDIDATES = 0.1, 32
# Each refinement narrows the bracket about 23 times. They stop once the values in it differ only by rounding.
_ZOOM, _MOST_REFINEMENTS, _FLAT = np.linspace(0, 1, 48), 7, 1e-14
# Peaks that differ by less than this share differ only by the rounding of an event's time.
_SAME_PEAK = 1e-12
# A break within this share of a fixed step from a grid point is taken to lie on it.
_SAME_GRID_POINT = 1e-9


@dataclass(frozen=True)
class Run:
    """`solution` holds the states and then the running integral of each of `integrands`."""

    model: Specification
    policy: Piecewise
    solution: Piecewise
    last: Array
    integrands: tuple[Expression, ...]
    firings: tuple[Firing, ...] = ()
    _measured: dict[Expression, Any] = field(default_factory=dict)

    @property
    def end(self) -> float:
        return self.solution.end

    @cached_property
    def code(self) -> Compiled:
        return compiled(self.model.equations)

    @cached_property
    def parameters(self) -> Array:
        return parameter_vector(self.model)

    @cached_property
    def states(self) -> Piecewise:
        return Piecewise(self.solution.breaks, self.solution.coefficients[:, :, : len(self.model.states)])

    @cached_property
    def extents(self) -> Array:
        """The largest magnitude of each state."""
        extents: Array = np.abs(self.states.sample(extremes(3))).max(axis=(0, 1))
        return extents

    def rows_within(self, steps: Indices, times: Array) -> Array:
        """Rows for a kernel at `times[row, point]`, each row's within one step."""
        centres = self.solution.centres[steps]
        controls = self.policy.within(self.policy.piece_at(centres), times)
        return self.code.layout.rows(times, self.states.within(steps, times), controls, centres[:, None])

    def rows(self, times: Array, before: bool = False) -> Array:
        return self.rows_within(self.solution.piece_at(times, before), times[:, None])[:, 0]

    def values(self, expressions: Iterable[Expression], times: Array) -> Array:
        """`[time, expression]`."""
        rows = self.rows(times)
        rows[:, PIECE_TIME_COLUMN] = times
        return self.code.kernel(expressions)(rows, self.parameters)

    def on_steps(self, expressions: Iterable[Expression]) -> tuple[Array, Array]:
        """Times `[step, point]` that cover every step from end to end, and the values `[step, point, expression]`."""
        return self._coarse_rows[..., TIME_COLUMN], self.code.kernel(expressions)(self._coarse_rows, self.parameters)

    @cached_property
    def _coarse_rows(self) -> Array:
        return self.rows_within(np.arange(len(self.solution.centres)), self.solution.times(_COARSE))

    def peak(self, expression: Expression, window: tuple[float, float] | None = None) -> tuple[float, float]:
        """The largest value and the first time that it is reached, located on the integrator's own interpolant.

        A `window` of time must begin and end at breaks of the policy.
        """
        times, values = self.on_steps([expression])
        first, last = (0, len(times)) if window is None else np.searchsorted(self.solution.centres, window)
        times, values = times[first:last], values[first:last]
        values = values[:, :, 0]
        if not np.isfinite(values).all():
            return np.nan, np.nan
        tops, coarse = values.max(axis=1), (times, values)
        ceilings = tops + _PEAK_MARGIN * (tops - values.min(axis=1))
        candidates = min(_MOST_CANDIDATES, np.count_nonzero(ceilings >= tops.max()))
        steps = np.sort(np.argsort(-ceilings, kind="stable")[:candidates])
        times, values, rows = times[steps], values[steps], np.arange(len(steps))
        ends = times[:, [0, -1]]
        for done in range(_MOST_REFINEMENTS):
            best = values.argmax(axis=1)
            # Where events cut a run, most peaks are corners at a step's end, which two refinements confirm.
            if self.firings and done >= 2 and (times[rows, best, None] == ends).any(axis=1).all():
                break
            low = times[rows, np.maximum(best - 1, 0)]
            high = times[rows, np.minimum(best + 1, times.shape[1] - 1)]
            times = low[:, None] + (high - low)[:, None] * _ZOOM
            values = self.code.kernel([expression])(self.rows_within(first + steps, times), self.parameters)[:, :, 0]
            if np.ptp(values, axis=1).max() <= _FLAT * abs(values.max()):
                break
        best = values.argmax()
        top, time = float(values.flat[best]), float(times.flat[best])
        if self.firings:
            # A trigger may cap a curve at one level again and again, and rounding must not choose among those peaks.
            time = coarse[0][coarse[1] >= top - _SAME_PEAK * abs(top)].min(initial=time)
        return top, float(np.clip(time, 0, self.end))

    def atom(self, atom: Operation) -> float:
        """The value of one of integral, final, at, peak and peak_time."""
        if atom not in self._measured:
            subject = atom.operands[0]
            if atom.operator == "integral":
                self._measured[atom] = float(self.last[len(self.model.states) + self.integrands.index(subject)])
            elif atom.operator == "final":
                rows = self.rows(np.array([self.end]))
                rows[0, self.code.layout.states] = self.last[: len(self.model.states)]
                self._measured[atom] = float(self.code.kernel([subject])(rows, self.parameters)[0, 0])
            elif atom.operator == "at":
                time = self.model.constant(atom.operands[1])
                value = self.values([subject], np.array([min(time, self.end)]))[0, 0]
                self._measured[atom] = float(value) if 0 <= time <= self.end * (1 + SAME_TIME) else np.nan
            else:
                for name, value in zip(("peak", "peak_time"), self.peak(subject), strict=True):
                    self._measured[Operation(name, (subject,))] = value
        return float(self._measured[atom])

    def measure(self, measure: Expression) -> float:
        if isinstance(measure, Operation) and measure.operator in MEASURES:
            return self.atom(measure)
        return measure_from(self.model, measure, {atom: self.atom(atom) for atom in find([measure], MEASURES)})


def measure_from(model: Specification, measure: Expression, atoms: dict[Expression, float]) -> float:
    """A measure's value, given those of the integrals, peaks and so on in it."""
    return evaluate(measure, model.constants, dict(atoms))


def resting_policy(model: Specification, end: float | None = None) -> Piecewise:
    """Every control off, or where it is held. A free horizon runs to its max."""
    return Piecewise.steps([0.0, end or model.span[1]], [resting_controls(model)])


def run_model(
    model: Specification,
    policy: Piecewise,
    measures: Iterable[Expression] = (),
    *,
    tolerance: float = TOLERANCE,
    step: float | None = None,
    on_stall: Callable[[Run], None] | None = None,
) -> Run:
    """Integrate adaptively, or by RK4 with a fixed `step`, so that `measures` can be taken afterwards.

    `on_stall` is shown the part of a run that cannot be finished, and may raise a better explanation.
    """
    code, measures = compiled(model.equations), tuple(measures)
    integrands = tuple(atom.operands[0] for atom in find(measures, ["integral"]))
    integrands = tuple(dict.fromkeys([*integrands, *watched(model)]))
    conditions = [event.when for event in model.events.values() if event.when]
    policy = policy.cut(switch_times(model, [*measures, *conditions], policy.end))
    system, parameters = code.system(integrands), parameter_vector(model)
    start, firings = np.concatenate([start_vector(model), np.zeros(len(integrands))]), tuple[Firing, ...]()

    def advance(values: Array, inputs: Piecewise) -> tuple[Piecewise, Array]:
        if step is None:
            return integrate(system, values, inputs, parameters, tolerance=tolerance)
        grid, gap = np.arange(0, inputs.end, step), _SAME_GRID_POINT * min(step, inputs.end - inputs.breaks[0])
        grid = distinct([*grid[(grid > inputs.breaks[0] + gap) & (grid < inputs.end - gap)], *inputs.breaks], gap)
        return integrate_rk4(system, values, inputs.on(grid), parameters)

    try:
        if model.events:
            solution, last, firings = run_through_events(model, policy, start, advance)
        else:
            solution, last = advance(start, policy)
    except Stalled as stall:
        if on_stall and stall.past:
            on_stall(Run(model, policy, stall.past, stall.values, integrands))
        raise SolverError(explain_stall(model, policy, integrands, stall, step)) from None
    return Run(model, policy, solution, last, integrands, firings)
