"""A model as the package sees it: equations with their numbers and the questions asked of them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from functools import cached_property
from graphlib import TopologicalSorter
from numbers import Real
from pathlib import Path
from typing import TypeGuard

from episteer._model.calendar import UNPLACED, Calendar, read_date, without_start
from episteer._model.coverage import uncovered
from episteer._model.equations import Equations
from episteer._model.errors import InputError, Mistake, refusal
from episteer._model.events import Event
from episteer._model.expressions.algebra import evaluate
from episteer._model.expressions.days import day_on, is_date
from episteer._model.expressions.extremes import lowest
from episteer._model.expressions.tree import TIME, Expression, Number, negate, number, substitute, subtract
from episteer._model.frozen import Named
from episteer._model.groups.groupings import Groups
from episteer._model.groups.indexed import Indexed
from episteer._model.names import canonical, costate_names, member_name, split_member, suggestion
from episteer._model.sections import (
    START,
    Claim,
    Constraint,
    Control,
    FitSettings,
    Objective,
    Quantity,
    R0Settings,
    ReportSettings,
    Rule,
    Variant,
)
from episteer._model.soundness import value_mistakes

# Bounds that only touch, as 0.1*t and t/10 do, can cross by this share of their size.
_ROUNDING = 1e-12
# A number, or a date, which may be text.
Value = float | date | str


@dataclass(frozen=True, repr=False)
class Specification:
    """All that a model file says, and the numbers that follow from it. Users get it wrapped in a `Model`."""

    title: str
    source: str
    time_unit: str
    horizon: float | tuple[float, float]
    equations: Equations
    starts: Named[Quantity]
    declared_parameters: Named[Quantity]
    declared_controls: Named[Control] = field(default_factory=Named)
    # The controls that are one number to choose. To the equations each is a parameter, whose value is its `off`.
    constant_controls: Named[Control] = field(default_factory=Named)
    all_controls: tuple[str, ...] = ()
    objective: Objective | None = None
    constraints: Named[Constraint] = field(default_factory=Named)
    outcomes: Named[Expression] = field(default_factory=Named)
    scenarios: Named[Named[Expression]] = field(default_factory=Named)
    rules: Named[Rule] = field(default_factory=Named)
    infected: tuple[str, ...] | None = None
    r0: R0Settings = field(default_factory=R0Settings)
    fit: FitSettings | None = None
    claims: tuple[Claim, ...] = ()
    costate_stem: str = "lambda"
    report: ReportSettings = field(default_factory=ReportSettings)
    # None where the file gives no `start`.
    calendar: Calendar | None = None
    # A model with dates and no `start` can only be fitted to dated data. Anything else is refused with this.
    undated: Mistake | None = field(default=None, compare=False)
    events: Named[Event] = field(default_factory=Named)
    # The parameters that events set. To the equations these are the last of the states.
    settings: tuple[str, ...] = ()
    # The controls that are optimised stay off before this time.
    begin: float = 0.0
    # Every other field has the members of groups written out, as `S[0-4]`. This has the indices.
    indexed: Indexed | None = field(default=None, compare=False)
    file: str | None = field(default=None, compare=False)
    text: str = field(default="", compare=False)
    # How this model differs from its file: enough to write the command that gives it again.
    scenario_name: str | None = field(default=None, compare=False)
    changes: Named[Expression] = field(default_factory=Named, compare=False)
    horizon_changed: bool = field(default=False, compare=False)
    horizon_date: datetime | None = field(default=None, compare=False)
    # SBML has no horizon, so a model read from it gets a default.
    horizon_assumed: bool = field(default=False, compare=False)

    @property
    def states(self) -> tuple[str, ...]:
        return self.equations.states

    @property
    def compartments(self) -> tuple[str, ...]:
        """The states as users know them, without the settings."""
        return self.states[: len(self.states) - len(self.settings)]

    @property
    def controls(self) -> tuple[str, ...]:
        return self.equations.controls

    @property
    def groups(self) -> Groups:
        return self.indexed.groups if self.indexed else Groups()

    @cached_property
    def parameters(self) -> Mapping[str, float]:
        """Each parameter's value."""
        return Named((name, self.values[name]) for name in self.declared_parameters)

    @cached_property
    def given_parameters(self) -> Mapping[str, float]:
        """The parameters without the constant controls."""
        return Named((name, value) for name, value in self.parameters.items() if name not in self.constant_controls)

    @cached_property
    def every_control(self) -> Named[Control]:
        """Both kinds, in the file's order."""
        controls = {**self.declared_controls, **self.constant_controls}
        return Named((name, controls[name]) for name in self.all_controls)

    @cached_property
    def decided(self) -> frozenset[str]:
        """The constant controls, and the parameters, starting values and definitions that rest on them."""
        return self.equations.dependents(self.constant_controls, {n: q.value for n, q in self.quantities.items()})

    def constants_of(self, rule: Rule) -> tuple[str, ...]:
        """The constant controls that a rule rests on, and leaves to be chosen."""
        used = {name for formula in rule.every_formula for name in formula.names}
        values = {name: quantity.value for name, quantity in self.quantities.items()}
        free = (n for n, control in self.constant_controls.items() if control.held is None and n not in rule.formulas)
        return tuple(name for name in free if used and used & self.equations.dependents([name], values))

    @cached_property
    def thresholds(self) -> frozenset[str]:
        """The constant controls that only rules use. They are no part of the optimum."""
        found = frozenset(name for rule in self.rules.values() for name in self.constants_of(rule))
        return found - self.used_names(()) if found else found

    @cached_property
    def initial(self) -> Mapping[str, float]:
        """Each state's starting value."""
        return Named((name, self.values[name]) for name in self.starts)

    @cached_property
    def dated(self) -> frozenset[str]:
        """The parameters and constant controls that are dates, and `start` where a fit estimates it."""
        formulas = {name: [q.value] for name, q in self.declared_parameters.items()}
        formulas |= {name: [*c.limits, c.held or c.off] for name, c in self.constant_controls.items()}
        known: set[str] = set()
        while new := {n for n in formulas.keys() - known if any(is_date(formula, known) for formula in formulas[n])}:
            known |= new
        return frozenset(known | {START} if self.fit and self.fit.estimates_start else known)

    def scenario(self, name: str) -> Specification:
        """This model with the values of one of its scenarios."""
        known = {canonical(key): key for key in self.scenarios}
        if canonical(name) not in known:
            remedy = suggestion(name, self.scenarios, "scenarios")
            raise refusal("unknown-scenario", f"There is no scenario '{name}'.", remedy, self.file)
        key = known[canonical(name)]
        changed = self.assign(self.scenarios[key]).checked()
        if self.scenario_name is None and not self.changes:
            return replace(changed, scenario_name=key)
        return replace(changed, changes=Named({**self.changes, **self.scenarios[key]}))

    def with_values(self, values: Mapping[str, Value] | None = None, /, **named: Value) -> Specification:
        """This model with other parameters or starting states. A control given here is held at that value."""
        model, changes = self, {}
        for name, value in {**(values or {}), **named}.items():
            if (day := read_date(value)) is not None:
                model = model.admitting(without_start(day, f"'{name}'", self.file))
                changes[canonical(name)] = day_on(self.calendar or UNPLACED, day)
            elif _is_finite(value):
                changes[canonical(name)] = number(value)
            else:
                remedy = "Give a finite number, or a date such as 2021-06-10."
                raise refusal("bad-value", f"The value of '{name}' is {value!r}.", remedy)
        settable = [*self.quantities, *self.controls]
        return model.changed({m: v for n, v in changes.items() for m in self.groups.matching(n, settable) or [n]})

    def with_horizon(self, horizon: Value) -> Specification:
        """This model with another, fixed, final time."""
        model, day = self, read_date(horizon)
        if day is not None:
            model = self.admitting(without_start(day, "The horizon", self.file))
            horizon = (self.calendar or UNPLACED).time_of(day)
            if self.calendar and horizon <= 0:
                remedy = f"Give a date after the model's start, {self.calendar.date_of(0)}."
                raise refusal("bad-value", f"The horizon is {self.calendar.date_of(horizon)}.", remedy)
        if not _is_finite(horizon) or horizon <= 0:
            remedy = "Give a finite number above 0, or a date such as 2021-06-10."
            raise refusal("bad-value", f"The horizon is {horizon!r}.", remedy)
        changed = replace(model, horizon=float(horizon), horizon_changed=True, horizon_date=day, horizon_assumed=False)
        changed.require_inputs(float(horizon), "the horizon")
        return changed.checked() if self.events or any(map(self.has_moving_bound, self.controls)) else changed

    def admitting(self, lack: Mistake) -> Specification:
        """This model, about to be given a date. Without a start that is `lack`, unless a fit may yet supply one."""
        if self.calendar is None and self.fit is None:
            raise InputError(lack)
        return self if self.calendar or self.undated else replace(self, undated=lack)

    @property
    def input_files(self) -> dict[str, Path]:
        """The file of each input that has one."""
        folder = Path(self.file or "model").parent
        return {name: folder / known.file for name, known in self.equations.inputs.items() if known.file}

    @property
    def files(self) -> list[Path]:
        """The model's own file, and those of its inputs and tables. No output may take their place."""
        folder, origins = Path(self.file or "model").parent, self.indexed.origins if self.indexed else ()
        tables = [folder / name for origin in origins for name in origin.files]
        return [*([Path(self.file)] if self.file else []), *self.input_files.values(), *tables]

    def require_inputs(self, end: float, what: str, measures: Iterable[Expression] | None = None) -> None:
        """Refuse to run to `end` if an input stops short of it. `what` goes so far, as in "the forecast".

        With `measures`, only the inputs in those and in the rates count.
        """
        known = self.equations.inputs.values() if measures is None else self.equations.inputs_read(measures)
        inputs = () if self.undated else known
        if mistakes := list(uncovered(inputs, end, what, self.calendar, self.file)):
            raise InputError(*mistakes)

    def __repr__(self) -> str:
        return f"<Specification {self.title!r}: states {', '.join(self.states)}>"

    @property
    def span(self) -> tuple[float, float]:
        """The earliest and the latest final time."""
        return self.horizon if isinstance(self.horizon, tuple) else (self.horizon, self.horizon)

    @property
    def sign(self) -> float:
        """What turns the objective into a cost to be minimised."""
        return self.objective.sign if self.objective else 1.0

    @cached_property
    def costates(self) -> tuple[str, ...]:
        """The costates' names, in the order of the states."""
        equations = self.equations
        taken = {*self.states, *self.controls, *equations.parameters, *equations.definitions}
        return costate_names(self.costate_stem, self.states, taken, bool(self.groups))

    def costate_of(self, state: str) -> str:
        """That of a state, or of a member with indices such as `S[a]`."""
        if state in self.equations.rates:
            return self.costates[self.states.index(state)]
        stem, subscripts = split_member(state)
        return member_name(split_member(self.costate_of(self.groups.families[stem].members[0]))[0], subscripts)

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        return {**self.declared_parameters, **self.starts}

    @property
    def assumed(self) -> list[str]:
        return [name for name, quantity in {**self.starts, **self.declared_parameters}.items() if quantity.assumed]

    @cached_property
    def values(self) -> dict[str, float]:
        values = {name: float(q.value.value) for name, q in self.quantities.items() if isinstance(q.value, Number)}
        formulas = {name: self.equations.expand(q.value) for name, q in self.quantities.items() if name not in values}
        uses = {name: [used for used in formula.names if used not in values] for name, formula in formulas.items()}
        for name in TopologicalSorter(uses).static_order() if uses else ():
            values[name] = evaluate(formulas[name], values)
        return values

    @cached_property
    def constants(self) -> dict[str, float]:
        """The parameters, and the definitions that are made of them alone."""
        known = dict(self.parameters)
        for name, formula in self.equations.expanded_definitions.items():
            if all(used in known for used in self.equations.definitions[name].names):
                known[name] = evaluate(formula, known)
        return known

    def constant(self, expression: Expression) -> float:
        return evaluate(self.equations.expand(expression), self.values)

    @cached_property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """Each control's lowest min and highest max over the horizon, infinite where it has none."""
        return {
            name: (
                -math.inf if control.min is None else self.least(control.min)[0],
                math.inf if control.max is None else -self.least(negate(control.max))[0],
            )
            for name, control in self.every_control.items()
        }

    def has_moving_bound(self, name: str) -> bool:
        return any(map(self.equations.moves, self.every_control[name].limits))

    def bounds_at(self, name: str, time: float) -> tuple[float, float]:
        control, values = self.every_control[name], {**self.values, TIME: time}
        return (
            -math.inf if control.min is None else evaluate(self.equations.expand(control.min), values),
            math.inf if control.max is None else evaluate(self.equations.expand(control.max), values),
        )

    def is_within_bounds(self, name: str, value: float) -> bool:
        """Whether a control may keep this value throughout."""
        control, level = self.every_control[name], number(value)
        pairs = ((control.min, level), (level, control.max))
        return all(self.crossing(low, high) is None for low, high in pairs)

    def crossing(self, low: Expression | None, high: Expression | None) -> float | None:
        """The time at which `low` is furthest above `high`, if it ever is."""
        if low is None or high is None:
            return None
        if not self.equations.moves(low) and not self.equations.moves(high):
            return 0.0 if self.constant(low) > self.constant(high) else None
        gap, time = self.least(subtract(high, low))
        size = abs(evaluate(self.equations.expand(low), {**self.values, TIME: time}))
        return time if gap < -_ROUNDING * size else None

    def least(self, formula: Expression) -> tuple[float, float]:
        """The least value over the horizon of a formula of constants and time, and when it has that."""
        if not self.equations.moves(formula):
            return self.constant(formula), 0.0
        formula = self.equations.expand(formula)
        numbers = {name: number(self.values[name]) for name in formula.names - {TIME}}
        return lowest(substitute(formula, numbers), self.span[1])

    @cached_property
    def resting(self) -> dict[str, float]:
        """Each control's value while nothing optimises it."""
        return {name: self.constant(c.off if c.held is None else c.held) for name, c in self.declared_controls.items()}

    @property
    def control_values(self) -> dict[str, float]:
        """`resting`, with the constant controls among the others."""
        values = {**self.parameters, **self.resting}
        return {name: values[name] for name in self.all_controls}

    def used_names(self, others: Iterable[Expression]) -> set[str]:
        """Every name that the control problem, or some other formulas, rest on."""
        pending = [*others, *self.equations.rates.values(), *(start.value for start in self.starts.values())]
        pending += [limit for control in self.every_control.values() for limit in (*control.limits, control.off)]
        pending += [formula for event in self.events.values() for formula in event.formulas]
        pending += [constraint.excess for constraint in self.constraints.values()]
        pending += [self.objective.measure] if self.objective else []
        formulas = {name: q.value for name, q in self.declared_parameters.items()} | dict(self.equations.definitions)
        used: set[str] = set()
        while pending:
            new = pending.pop().names - used
            used |= new
            pending += [formulas[name] for name in new if name in formulas]
        return used

    def as_variant(self, variant: Variant) -> Specification:
        """What the user set on the command line still wins over the variant's scenario."""
        model = self
        if variant.scenario is not None:
            model = self.assign({**self.scenarios[variant.scenario], **self.changes})
        model = model.assign(variant.changes).checked()
        return model if variant.horizon is None else model.with_horizon(variant.horizon)

    def changed(self, changes: Mapping[str, Expression]) -> Specification:
        return replace(self.assign(changes), changes=Named({**self.changes, **changes})).checked()

    def at(self, values: Mapping[str, float] | Iterable[tuple[str, float]]) -> Specification:
        """The model at other numbers, unchecked, for work that tries many. A constant control is set, but not held."""
        changed = self.assign({name: number(value) for name, value in dict(values).items()})
        return replace(changed, constant_controls=self.constant_controls) if self.constant_controls else changed

    def assign(self, changes: Mapping[str, Expression]) -> Specification:
        constants = Named((n, replace(c, held=changes.get(n, c.held))) for n, c in self.constant_controls.items())
        parameters, starts, controls = dict(self.declared_parameters), dict(self.starts), dict(self.declared_controls)
        for name, value in changes.items():
            if name in parameters:
                parameters[name] = replace(parameters[name], value=value)
            elif name in starts:
                starts[name] = replace(starts[name], value=value)
            elif name in controls:
                controls[name] = replace(controls[name], held=value)
            else:
                remedy = suggestion(name, [*parameters, *starts, *controls], "names that can be set")
                if family := self.groups.families.get(name):
                    remedy = f"It is grouped. Write {family.head} for every member, or {family.cells[0]} for one."
                elif name in self.groups.absent:
                    remedy = f'It is a zero of a large table, so it was left out. Add "{name}" = 0 to keep it.'
                elif name in self.equations.inputs:
                    remedy = "It is an input. To scale it, multiply it by a parameter in the equations."
                elif name in self.equations.definitions:
                    remedy = "It is defined in the equations: set the values that it is made of."
                raise refusal("unknown-name", f"'{name}' is not a parameter, state or control.", remedy, self.file)
        return replace(
            self,
            declared_parameters=Named(parameters),
            starts=Named(starts),
            declared_controls=Named(controls),
            constant_controls=constants,
        )

    def checked(self) -> Specification:
        if mistakes := value_mistakes(self):
            raise InputError(*mistakes)
        return self


def _is_finite(value: object) -> TypeGuard[float]:
    if not isinstance(value, Real) or isinstance(value, bool):
        return False
    return abs(value if isinstance(value, int) else float(value)) < 1e308
