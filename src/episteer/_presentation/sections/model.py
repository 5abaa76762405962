"""The model as its author wrote it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from episteer._model.expressions.tree import Expression, Name, apply, number
from episteer._model.frozen import Named
from episteer._model.model import Model, spec_of
from episteer._model.sections import Quantity
from episteer._model.specification import Specification
from episteer._model.text import Digits, Text
from episteer._presentation.blocks import Block, Formulas, Heading, Paragraph, Table
from episteer._presentation.sections.common import horizon_name, setting


def blocks(shown: Model) -> Iterator[Block]:
    model = spec_of(shown)
    yield Heading(model.title)
    yield from equations(model)
    yield from tables(model)
    yield from problem(model)


def equations(model: Specification) -> Iterator[Block]:
    yield Formulas([(apply("d/dt", Name(name)), "=", rate) for name, rate in model.equations.rates.items()])
    if model.equations.definitions:
        yield Paragraph(Text("where"))
        yield Formulas([(Name(name), "=", value) for name, value in model.equations.definitions.items()])


def tables(model: Specification) -> Iterator[Block]:
    yield _quantities(model, Text("Starting values."), Text("State"), model.starts)
    if given := Named((name, model.declared_parameters[name]) for name in model.given_parameters):
        yield _quantities(model, Text("Parameters."), Text("Parameter"), given)
    if model.assumed:
        yield Paragraph(
            Text("Values marked as assumed are not from the source. Results that use them are illustrative.")
        )
    if model.all_controls:
        yield _controls(model)


def _controls(model: Specification) -> Table:
    def bound(formula: Expression | None) -> Any:
        if formula is None:
            return Text("none")
        return formula if model.equations.moves(formula) else model.constant(formula)

    def kind(name: str) -> Any:
        if not model.constant_controls:
            return ""
        return Text("one number") if name in model.constant_controls else Text("a function of time")

    rows = []
    for name, control in model.every_control.items():
        off, held = model.constant(control.off), control.held and model.constant(control.held)
        rows.append([Name(name), kind(name), bound(control.min), bound(control.max), off, held, control.about])
    settings = [Text("Minimum"), Text("Maximum"), Text("When off"), Text("Held at")]
    return Table(Text("Controls."), [Text("Control"), Text("Kind"), *settings, Text("Meaning")], rows)


def _quantities(model: Specification, caption: Text, heading: Text, quantities: Named[Quantity]) -> Table:
    def row(name: str, quantity: Quantity) -> list[Any]:
        value = model.values[name]
        formula = "" if quantity.value == number(value) else quantity.value
        span = Text("{low} to {high}", low=quantity.range[0], high=quantity.range[1]) if quantity.range else ""
        shown = Digits(value, 6 if formula else 10)
        return [Name(name), shown, formula, span, Text("assumed") if quantity.assumed else "", quantity.about]

    header = [heading, Text("Value"), Text("Formula"), Text("Range"), Text("Basis"), Text("Meaning")]
    return Table(caption, header, [row(name, quantity) for name, quantity in quantities.items()])


def objective_name(model: Specification) -> Expression:
    """J, unless the model has its own."""
    return Name("objective" if "J" in {*model.states, *model.parameters, *model.equations.definitions} else "J")


def problem(model: Specification) -> Iterator[Block]:
    low, high = model.span
    horizon = setting(horizon_name(model), high)
    if low < high:
        horizon = Text("a free {name} from {low} to {high}", name=Name(horizon_name(model)), low=low, high=high)
    if model.objective is None:
        yield Paragraph(Text("Time runs from 0 to {horizon}.", horizon=horizon))
    else:
        aim = Text("maximise") if model.objective.maximize else Text("minimise")
        yield Paragraph(Text("Time runs from 0 to {horizon}. The aim is to {aim}", horizon=horizon, aim=aim))
        yield Formulas([(objective_name(model), "=", model.objective.measure)])
    if model.constraints:
        yield Paragraph(Text("subject to"))
        yield Formulas([(c.left, c.operator.replace("==", "="), c.right) for c in model.constraints.values()])
