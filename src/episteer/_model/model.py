"""The model: equations with their numbers and the questions asked of them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from numbers import Real

from episteer._model.equations import Equations
from episteer._model.errors import InputError, Mistake, refusal
from episteer._model.expressions.algebra import evaluate
from episteer._model.expressions.tree import Expression, number
from episteer._model.frozen import Named
from episteer._model.names import canonical, costate_names, suggestion
from episteer._model.printing import format_number
from episteer._model.result import Displayed
from episteer._model.sections import (
    Claim,
    Constraint,
    Control,
    FitSettings,
    Objective,
    Quantity,
    R0Settings,
    ReportSettings,
    Variant,
)


@dataclass(frozen=True, repr=False)
class Model(Displayed):
    """An immutable model. Get one from `load` or `parse`; vary it with `scenario`, `with_values` and `with_horizon`."""

    title: str
    source: str
    time_unit: str
    horizon: float | tuple[float, float]
    _equations: Equations
    _starts: Named[Quantity]
    _parameters: Named[Quantity]
    _controls: Named[Control] = field(default_factory=Named)
    _objective: Objective | None = None
    _constraints: Named[Constraint] = field(default_factory=Named)
    _outcomes: Named[Expression] = field(default_factory=Named)
    _scenarios: Named[Named[Expression]] = field(default_factory=Named)
    _infected: tuple[str, ...] | None = None
    _r0: R0Settings = field(default_factory=R0Settings)
    _fit: FitSettings | None = None
    _claims: tuple[Claim, ...] = ()
    _costate: str = "lambda"
    _report: ReportSettings = field(default_factory=ReportSettings)
    _file: str | None = field(default=None, compare=False)
    _text: str = field(default="", compare=False)
    # How this model differs from its file: enough to write the command that gives it again.
    _scenario: str | None = field(default=None, compare=False)
    _changes: Named[Expression] = field(default_factory=Named, compare=False)
    _horizon_changed: bool = field(default=False, compare=False)
    # SBML has no horizon, so a model read from it gets a default.
    _horizon_assumed: bool = field(default=False, compare=False)

    @property
    def states(self) -> tuple[str, ...]:
        return self._equations.states

    @property
    def controls(self) -> tuple[str, ...]:
        return self._equations.controls

    @property
    def scenarios(self) -> tuple[str, ...]:
        return tuple(self._scenarios)

    @cached_property
    def parameters(self) -> Mapping[str, float]:
        """Each parameter's value."""
        return Named((name, self._values[name]) for name in self._parameters)

    @cached_property
    def initial(self) -> Mapping[str, float]:
        """Each state's starting value."""
        return Named((name, self._values[name]) for name in self._starts)

    def scenario(self, name: str) -> Model:
        """This model with the values of one of its scenarios."""
        known = {canonical(key): key for key in self._scenarios}
        if canonical(name) not in known:
            remedy = suggestion(name, self._scenarios, "scenarios")
            raise refusal("unknown-scenario", f"There is no scenario '{name}'.", remedy, self._file)
        key = known[canonical(name)]
        changed = self._assign(self._scenarios[key])._checked()
        if self._scenario is None and not self._changes:
            return replace(changed, _scenario=key)
        return replace(changed, _changes=Named({**self._changes, **self._scenarios[key]}))

    def with_values(self, values: Mapping[str, float] | None = None, /, **named: float) -> Model:
        """This model with other parameters or starting states. A control given here is held at that value."""
        changes = {}
        for name, value in {**(values or {}), **named}.items():
            if not _is_finite(value):
                raise refusal("bad-value", f"The value of '{name}' is {value!r}.", "Give a finite number.")
            changes[canonical(name)] = number(value)
        return self._changed(changes)

    def with_horizon(self, horizon: float) -> Model:
        """This model with another, fixed, final time."""
        if not _is_finite(horizon) or horizon <= 0:
            raise refusal("bad-value", f"The horizon is {horizon!r}.", "Give a finite number above 0.")
        return replace(self, horizon=float(horizon), _horizon_changed=True, _horizon_assumed=False)

    def __repr__(self) -> str:
        return f"<Model {self.title!r}: states {', '.join(self.states)}>"

    @property
    def _span(self) -> tuple[float, float]:
        """The earliest and the latest final time."""
        return self.horizon if isinstance(self.horizon, tuple) else (self.horizon, self.horizon)

    @cached_property
    def _costates(self) -> tuple[str, ...]:
        """The costates' names, in the order of the states."""
        equations = self._equations
        taken = {*self.states, *self.controls, *equations.parameters, *equations.definitions}
        return costate_names(self._costate, len(self.states), taken)

    @cached_property
    def _quantities(self) -> dict[str, Quantity]:
        return {**self._parameters, **self._starts}

    @property
    def _assumed(self) -> list[str]:
        return [name for name, quantity in {**self._starts, **self._parameters}.items() if quantity.assumed]

    @cached_property
    def _values(self) -> dict[str, float]:
        formulas = {name: self._equations.expand(q.value) for name, q in self._quantities.items()}
        values: dict[str, float] = {}
        for name in TopologicalSorter({name: formula.names for name, formula in formulas.items()}).static_order():
            values[name] = evaluate(formulas[name], values)
        return values

    @cached_property
    def _constants(self) -> dict[str, float]:
        """The parameters, and the definitions that are made of them alone."""
        known = dict(self.parameters)
        for name, formula in self._equations.expanded_definitions.items():
            if formula.names <= known.keys():
                known[name] = evaluate(formula, known)
        return known

    def _constant(self, expression: Expression) -> float:
        return evaluate(self._equations.expand(expression), self._values)

    @cached_property
    def _bounds(self) -> dict[str, tuple[float, float]]:
        return {name: (self._constant(c.min), self._constant(c.max)) for name, c in self._controls.items()}

    @cached_property
    def _resting(self) -> dict[str, float]:
        """Each control's value while nothing optimises it."""
        return {name: self._constant(c.off if c.held is None else c.held) for name, c in self._controls.items()}

    def _used_names(self, others: Iterable[Expression]) -> set[str]:
        """Every name that the control problem, or some other formulas, rest on."""
        pending = [*others, *self._equations.rates.values(), *(start.value for start in self._starts.values())]
        pending += [limit for control in self._controls.values() for limit in (control.min, control.max, control.off)]
        pending += [constraint.excess for constraint in self._constraints.values()]
        pending += [self._objective.measure] if self._objective else []
        formulas = {name: q.value for name, q in self._parameters.items()} | dict(self._equations.definitions)
        used: set[str] = set()
        while pending:
            new = pending.pop().names - used
            used |= new
            pending += [formulas[name] for name in new if name in formulas]
        return used

    def _as(self, variant: Variant) -> Model:
        """What the user set on the command line still wins over the variant's scenario."""
        model = self
        if variant.scenario is not None:
            model = self._assign({**self._scenarios[variant.scenario], **self._changes})
        model = model._assign(variant.changes)._checked()
        return model if variant.horizon is None else model.with_horizon(variant.horizon)

    def _changed(self, changes: Mapping[str, Expression]) -> Model:
        return replace(self._assign(changes), _changes=Named({**self._changes, **changes}))._checked()

    def _at(self, values: Mapping[str, float] | Iterable[tuple[str, float]]) -> Model:
        """The model at other numbers, unchecked, for work that tries many."""
        return self._assign({name: number(value) for name, value in dict(values).items()})

    def _assign(self, changes: Mapping[str, Expression]) -> Model:
        parameters, starts, controls = dict(self._parameters), dict(self._starts), dict(self._controls)
        for name, value in changes.items():
            if name in parameters:
                parameters[name] = replace(parameters[name], value=value)
            elif name in starts:
                starts[name] = replace(starts[name], value=value)
            elif name in controls:
                controls[name] = replace(controls[name], held=value)
            else:
                remedy = suggestion(name, [*parameters, *starts, *controls], "names that can be set")
                if name in self._equations.definitions:
                    remedy = "It is defined in the equations: set the values that it is made of."
                raise refusal("unknown-name", f"'{name}' is not a parameter, state or control.", remedy, self._file)
        return replace(self, _parameters=Named(parameters), _starts=Named(starts), _controls=Named(controls))

    def _checked(self) -> Model:
        if mistakes := self._mistakes():
            raise InputError(*mistakes)
        return self

    def _mistakes(self) -> list[Mistake]:
        """What is wrong with the numbers."""

        def mistake(code: str, name: str, message: str, remedy: str) -> Mistake:
            return Mistake(code, message, remedy, self._file, name=name)

        try:
            values = self._values
        except CycleError as error:
            circle = error.args[1][::-1]
            message = f"These values depend on each other: {' → '.join(circle)}."
            return [mistake("circular-definition", circle[0], message, "Give one of them a number.")]
        sizes = {name: sum(bounds) + self._resting[name] for name, bounds in self._bounds.items()}
        undefined = [name for name, value in {**values, **sizes}.items() if not math.isfinite(value)]
        if undefined:
            remedy = "Look for a division by zero, the root or logarithm of a negative number, or a huge power."
            return [mistake("bad-value", undefined[0], f"'{undefined[0]}' has no finite value.", remedy)]
        return [
            mistake(
                "min-above-max",
                name,
                f"The min of '{name}' ({format_number(low)}) is above its max ({format_number(high)}).",
                "Swap them, or correct one.",
            )
            for name, (low, high) in self._bounds.items()
            if low > high
        ]


def _is_finite(value: object) -> bool:
    if not isinstance(value, Real) or isinstance(value, bool):
        return False
    return abs(value if isinstance(value, int) else float(value)) < 1e308
