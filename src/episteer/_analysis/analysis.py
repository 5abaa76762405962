"""The result of `analyze`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from episteer._analysis.equilibria.bifurcation import Bifurcation
from episteer._analysis.equilibria.portraits import trajectories
from episteer._analysis.equilibria.stability import Equilibrium
from episteer._analysis.groups.members import level_of, members_of
from episteer._analysis.structure.totals import Totals
from episteer._analysis.threshold.formulas import R0Formulas, Rows
from episteer._analysis.threshold.next_generation import NextGeneration
from episteer._analysis.threshold.reproduction import Reproduction
from episteer._analysis.threshold.spreaders import Spreader
from episteer._model.context import supervised
from episteer._model.equations import Flow
from episteer._model.errors import Finding, SolverError
from episteer._model.expressions.shorthand import Shorthand
from episteer._model.expressions.tree import Expression
from episteer._model.frozen import Named
from episteer._model.model import Model, spec_of
from episteer._model.opaque import Opaque, internals
from episteer._model.result import Result
from episteer._model.specification import Specification
from episteer._model.times import dates_of
from episteer._numerics.arrays import Array, read_only
from episteer._numerics.compilation.rows import PIECE_TIME_COLUMN
from episteer._numerics.runs.run import resting_policy, run_model
from episteer._numerics.runs.sampling import round_times

# Enough for smooth contours. Each point costs a disease-free state.
_CONTOUR_GRID = (25, 21)
# Without a range, a contour's axis spans these multiples of the parameter's value.
_SPAN_LOW = 0.5
_SPAN_HIGH = 1.5
# It is widened to these multiples of the threshold, so that the line R0 = 1 is inside the figure.
_THRESHOLD_LOW = 0.8
_THRESHOLD_HIGH = 1.2
# A threshold beyond these multiples of the value would squeeze the model's own point against an edge.
_LEAST_RATIO = 0.05
_MOST_RATIO = 20
# The integrator's steps show where a run changes fast. At most so many are added to the round times.
_MOST_STEP_TIMES = 300
# A jump is drawn from this share of the horizon before it.
_JUST_BEFORE = 1e-9


@dataclass(frozen=True, eq=False)
class Workings:
    """What an analysis keeps for its pages and figures. `model` has its `totals` as definitions."""

    model: Specification
    generation: NextGeneration | None = None
    thresholds: Mapping[str, float | None] = field(default_factory=Named)
    r0_formulas: R0Formulas | None = None
    disease_free_formulas: Mapping[str, Expression] = field(default_factory=Named)
    # The one endemic state as it is printed, in which a state's name stands for its endemic value.
    endemic_formulas: Mapping[str, Expression] = field(default_factory=Named)
    shorthand: Shorthand = field(default_factory=Shorthand)
    # The populations' sizes that the formulas here may name.
    sizes: Mapping[str, Expression] = field(default_factory=Named)
    jacobian: Rows | None = None
    # The variable's name, and the polynomial at the disease-free state.
    characteristic: tuple[str, Expression] | None = None
    contour: tuple[str, ...] = ()
    phase: tuple[str, ...] = ()
    # The infected compartment that a summary speaks of.
    watched: str | None = None
    totals: Totals = field(default_factory=Named)
    # Of a model with events: the same without them, in which the settings are parameters.
    between: Specification | None = None

    @cached_property
    def surface(self) -> tuple[Array, Array, Array]:
        """R0 over the two parameters of `contour`: their values, and R0 as `[second, first]`."""
        assert self.generation
        first, second = (
            np.linspace(*self._span(name), size) for name, size in zip(self.contour, _CONTOUR_GRID, strict=True)
        )
        grid = self.generation.at_each([dict(zip(self.contour, (x, y), strict=True)) for y in second for x in first])
        return first, second, np.reshape(grid, (len(second), len(first)))

    def _span(self, name: str) -> tuple[float, float]:
        """A parameter's range or, without one, a stretch about its value that reaches R0 = 1 if that is near."""
        value, critical = level_of(self.model, name), self.thresholds.get(name)
        if name in self.model.parameters and (given := self.model.declared_parameters[name].range):
            return given
        ends = [_SPAN_LOW * value, _SPAN_HIGH * value] if value else [0.0, 2 * (critical or 0.5)]
        ends += (
            [_THRESHOLD_LOW * critical, _THRESHOLD_HIGH * critical]
            if critical and value and _LEAST_RATIO < critical / value < _MOST_RATIO
            else []
        )
        return min(ends), max(ends)

    @cached_property
    def trajectories(self) -> list[Mapping[str, Array]]:
        first, second = (self.totals.get(name, (name,))[0] for name in self.phase)
        sums = {**self.totals, **{name: parts for name in self.phase if (parts := members_of(self.model, name))}}
        return [
            {**path, **{name: self._sum(path, parts) for name, parts in sums.items()}}
            for path in trajectories(self.model, (first, second))
        ]

    def _sum(self, path: Mapping[str, Array], names: tuple[str, ...]) -> Array:
        return np.asarray(np.sum([path[part] for name in names for part in self.totals.get(name, (name,))], axis=0))


@dataclass(frozen=True, repr=False, eq=False)
class Analysis(Result, Opaque[Workings]):
    """What the equations imply with the controls off. `r0` is None for a model that has none; `findings` says why.

    `r0_changes` holds R0 with each parameter changed by -10%, -5%, +5% and +10%, and `thresholds` each parameter's
    value at which R0 is 1. `complete` tells whether `equilibria` are all that exist, or those that a search found.
    Where several things can each spread, `spreaders` gives each its own number.

    A parameter with indices is one, under its head such as `gamma[a]`, and its changes and threshold are factors on all
    its members. `member_elasticities` has the members' own.
    """

    model: Model
    infected: tuple[str, ...]
    flows: tuple[Flow, ...]
    equilibria: tuple[Equilibrium, ...]
    complete: bool
    findings: tuple[Finding, ...]
    _internals: Workings
    r0: Reproduction | None = None
    elasticities: Mapping[str, float] = field(default_factory=Named)
    r0_changes: Mapping[str, tuple[float, ...]] = field(default_factory=Named)
    thresholds: Mapping[str, float | None] = field(default_factory=Named)
    bifurcation: Bifurcation | None = None
    spreaders: tuple[Spreader, ...] = ()
    member_elasticities: Mapping[str, float] = field(default_factory=Named)

    @property
    def ok(self) -> bool:
        """False where a second opinion differs."""
        return all(finding.level != "error" for finding in self.findings)

    @cached_property
    def effective(self) -> Mapping[str, Array]:
        """The effective reproduction number along the model's run: its `time` and `value`."""
        return supervised(self._effective)

    def _effective(self) -> Mapping[str, Array]:
        if (generation := self._internals.generation) is None:
            return Named()
        model = generation.running.model
        try:
            run = run_model(model, resting_policy(model))
        except SolverError:
            return Named()
        steps = run.solution.breaks
        times = np.union1d(round_times(run.end), steps[:: len(steps) // _MOST_STEP_TIMES + 1])
        if run.firings:
            instants = np.array([firing.time for firing in run.firings])
            times = np.union1d(times, np.maximum([instants - _JUST_BEFORE * run.end, instants], 0).ravel())
        rows = run.rows(times)
        rows[:, PIECE_TIME_COLUMN] = times
        return Named({"time": read_only(times), "value": read_only(generation.effective(rows))})

    def _fields(self) -> dict[str, Any]:
        names = ("infected", "r0", "elasticities", "r0_changes", "thresholds", "equilibria", "complete", "bifurcation")
        fields = {name: getattr(self, name) for name in (*names, "spreaders", "flows", "findings", "effective")}
        if self._internals.model.groups:
            fields["member_elasticities"] = self.member_elasticities
        if dates := dates_of(self._internals.model, self.effective.get("time", ())):
            fields["effective"] = {**self.effective, "dates": dates}
        return fields

    def _columns(self) -> list[tuple[str, Any]]:
        names = list(self.elasticities)
        changes = [
            (f"r0_{label}", [self.r0_changes[name][k] for name in names]) for k, label in enumerate(_CHANGE_LABELS)
        ]
        values = [
            ("value", [level_of(self._internals.model, name) for name in names]),
            ("elasticity", list(self.elasticities.values())),
        ]
        return [("parameter", names), *values, *changes, ("threshold", list(self.thresholds.values()))]


def analysed(result: Analysis) -> Specification:
    """The model whose states and parameters the analysis speaks of."""
    return internals(result).between or spec_of(result)


_CHANGE_LABELS = ("minus_10", "minus_5", "plus_5", "plus_10")
