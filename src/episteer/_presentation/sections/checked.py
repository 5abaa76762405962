"""What `check` found."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal

from episteer._analysis.structure.check import Checked
from episteer._analysis.structure.population import Population
from episteer._analysis.threshold.next_generation import infected_of
from episteer._model.expressions.tree import Name, add, apply
from episteer._model.model import spec_of
from episteer._model.text import Text
from episteer._presentation.blocks import Block, Bullets, Formulas, Paragraph
from episteer._presentation.sections import flows

_TONES: dict[str, Literal["plain", "note", "bad"]] = {"note": "plain", "warning": "note", "error": "bad"}


def blocks(result: Checked) -> Iterator[Block]:
    model = spec_of(result)
    counts = {
        "states": len(model.states),
        "parameters": len(model.given_parameters),
        "controls": len(model.all_controls),
    }
    yield Paragraph(
        Text("The model is well formed. States: {states}; parameters: {parameters}; controls: {controls}.", **counts)
    )
    yield from findings(result)
    yield from flows.blocks(model, infected_of(model))


def findings(result: Checked) -> Iterator[Block]:
    for finding in result.findings:
        if not finding.code.startswith("population-"):
            yield Paragraph(finding.message, _TONES[finding.level])
    for population in result.populations:
        yield from _population(population)


def _population(population: Population) -> Iterator[Block]:
    name = Name(population.name)
    if len(population.compartments) > 1:
        yield Paragraph(
            Text("The total {name} = {total} follows", name=name, total=add(map(Name, population.compartments)))
        )
        yield Formulas([(apply("d/dt", name), "=", population.rate)])
    else:
        yield Paragraph(Text("{name} exchanges nobody with the other compartments.", name=name))
    items = [population.message]
    if population.entering:
        parts = [
            Text("{rate} into {name}", rate=flow.rate, name=Name(flow.target or "")) for flow in population.entering
        ]
        items.append(Text("What enters: {flows}.", flows=parts))
    if population.leaving:
        parts = [
            Text("{rate} from {name}", rate=flow.rate, name=Name(flow.source or "")) for flow in population.leaving
        ]
        items.append(Text("What leaves: {flows}.", flows=parts))
    yield Bullets(items)
