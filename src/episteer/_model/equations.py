"""A model's structure, without its numbers: what gets compiled."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from graphlib import TopologicalSorter

from episteer._model.expressions.inputs import Input, input_of, input_uses
from episteer._model.expressions.tree import TIME, ZERO, Expression, Name, Operation, normal, substitute
from episteer._model.frozen import Named


@dataclass(frozen=True)
class Flow:
    """People moving at `rate`. A missing side is the world outside the model."""

    source: str | None
    target: str | None
    rate: Expression


@dataclass(frozen=True)
class Equations:
    """`rates` holds every state's derivative, whether it was written as one or as flows."""

    rates: Named[Expression]
    definitions: Named[Expression]
    flows: tuple[Flow, ...]
    parameters: tuple[str, ...]
    controls: tuple[str, ...]

    @cached_property
    def _hash(self) -> int:
        # The names tell most models apart, and hashing every term of a large one would take as long as running it.
        return hash((self.states, tuple(self.definitions), len(self.flows), self.parameters, self.controls))

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        # A string's hash differs between processes, so what is cached must not travel.
        return Equations, (self.rates, self.definitions, self.flows, self.parameters, self.controls)

    @cached_property
    def states(self) -> tuple[str, ...]:
        return tuple(self.rates)

    @cached_property
    def inputs(self) -> dict[str, Input]:
        """The known functions of time. Each is one of the definitions."""
        return {name: known for name, value in self.definitions.items() if (known := input_of(value))}

    def inputs_read(self, measures: Iterable[Expression] = ()) -> list[Input]:
        """The inputs in the rates, or in some other formulas."""
        formulas = (*self.rates.values(), *measures) if self.inputs else ()
        return list(dict.fromkeys(input_uses(map(self.expand, formulas)).values()))

    @property
    def written_definitions(self) -> dict[str, Expression]:
        """The definitions without the inputs."""
        return {name: value for name, value in self.definitions.items() if name not in self.inputs}

    @property
    def derivatives(self) -> dict[str, Expression]:
        """The rates of the states that have no flows."""
        flowing = {end for flow in self.flows for end in (flow.source, flow.target)}
        return {name: rate for name, rate in self.rates.items() if name not in flowing}

    @cached_property
    def expanded_definitions(self) -> dict[str, Expression]:
        """Each definition in terms of states, controls, parameters and time, after those that it uses."""
        uses = {name: sorted(value.names & self.definitions.keys()) for name, value in self.definitions.items()}
        expanded: dict[str, Expression] = {}
        for name in TopologicalSorter(uses).static_order():
            expanded[name] = substitute(self.definitions[name], expanded)
        return expanded

    def expand(self, expression: Expression) -> Expression:
        return substitute(expression, self.expanded_definitions)

    @cached_property
    def timed(self) -> frozenset[str]:
        """Time, and the definitions that rest on it."""
        found = {TIME}
        for name in self.expanded_definitions:
            if not found.isdisjoint(self.definitions[name].names):
                found.add(name)
        return frozenset(found)

    def fold(self, expression: Expression) -> Expression:
        """The expression with a definition's name wherever a part of it is that definition written out."""
        if not isinstance(expression, Operation):
            return expression
        name = self._definitions_by_content.get(normal(expression))
        return Name(name) if name else Operation(expression.operator, tuple(map(self.fold, expression.operands)))

    @cached_property
    def _definitions_by_content(self) -> dict[Expression, str]:
        return {normal(value): name for name, value in self.expanded_definitions.items()}

    def moves(self, bound: Expression | None) -> bool:
        """Whether a control's bound moves with time."""
        return bound is not None and not self.timed.isdisjoint(bound.names)

    def default_off(self, low: Expression | None, high: Expression | None) -> Expression:
        """The value when off of a control with these bounds, unless another is given."""
        if low is None or high is None:
            return ZERO
        return substitute(self.expand(low), {TIME: ZERO}) if self.moves(low) else low

    def dependents(self, names: Iterable[str], values: Mapping[str, Expression]) -> frozenset[str]:
        """Some names, with every definition and every one of `values` that rests on them."""
        formulas, found = {**values, **self.definitions}, set(names)
        while new := {name for name, formula in formulas.items() if name not in found and formula.names & found}:
            found |= new
        return frozenset(found)

    def varies(self, expression: Expression) -> bool:
        """Whether the expression can change during a run."""
        return not self.expand(expression).names.isdisjoint(self._varying)

    @cached_property
    def _varying(self) -> frozenset[str]:
        return frozenset((*self.states, *self.controls, TIME))
