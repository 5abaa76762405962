"""What `check` found."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal

from episteer._analysis.groups.members import briefly, by_family
from episteer._analysis.structure.check import Checked
from episteer._analysis.structure.population import Population
from episteer._model.eventless import without_events
from episteer._model.expressions.shorthand import Shorthand, gathered
from episteer._model.expressions.tree import Name, add, apply
from episteer._model.model import spec_of
from episteer._model.specification import Specification
from episteer._model.symbols import own_sums, total_name
from episteer._model.text import Text
from episteer._presentation.blocks import Block, Bullets, Formulas, Paragraph
from episteer._presentation.mathematics.conventions import with_dates

_TONES: dict[str, Literal["plain", "note", "bad"]] = {"note": "plain", "warning": "note", "error": "bad"}


def blocks(result: Checked) -> Iterator[Block]:
    from episteer._analysis.threshold.next_generation import infected_of
    from episteer._presentation.sections import flows

    yield from summary(result)
    yield from flows.blocks(spec_of(result), infected_of(without_events(spec_of(result))))


def summary(result: Checked) -> Iterator[Block]:
    model = without_events(spec_of(result))
    counts = {
        "states": len(model.states),
        "parameters": len(model.given_parameters),
        "controls": len(model.all_controls),
    }
    yield Paragraph(
        Text("The model is well formed. States: {states}; parameters: {parameters}; controls: {controls}.", **counts)
    )
    yield from findings(result)


def findings(result: Checked) -> Iterator[Block]:
    for finding in result.findings:
        if not finding.code.startswith("population-"):
            yield Paragraph(finding.message, _TONES[finding.level])
    model, alike = without_events(spec_of(result)), dict[tuple[str, ...], list[Population]]()
    for population in result.populations:
        alike.setdefault(tuple(by_family(model, population.compartments)), []).append(population)
    for heads, populations in alike.items():
        if heads == populations[0].compartments:
            yield from _population(model, populations[0], bool(spec_of(result).events))
        else:
            yield from _grouped(model, heads, populations)


def _grouped(model: Specification, heads: tuple[str, ...], populations: list[Population]) -> Iterator[Block]:
    """Populations that are made of members of the same compartments, said once."""
    if len(populations) == 1:
        (only,) = populations
        total = add(total_name(model, name) for name in briefly(model, only.compartments))
        yield Paragraph(Text("The total is {name} = {total}.", name=Name(only.name), total=total))
        yield Bullets([only.message])
        return
    yield Paragraph(
        Text(
            "{names} form {count} populations that exchange nobody.",
            names=[Name(head) for head in heads],
            count=len(populations),
        )
    )
    verdicts = {each.verdict for each in populations}
    if verdicts == {"constant"}:
        yield Bullets([Text("Each is constant.")])
    else:
        # One of each kind stands for the others, and the JSON output has them all.
        firsts = (next(each for each in populations if each.verdict == verdict) for verdict in sorted(verdicts))
        yield Bullets(
            [
                Text(
                    "{count} are like that of {name}: {claim}",
                    count=sum(other.verdict == each.verdict for other in populations),
                    name=Name(each.compartments[0]),
                    claim=each.message,
                )
                for each in firsts
            ]
        )


def _population(model: Specification, population: Population, has_events: bool) -> Iterator[Block]:
    name = Name(population.name)
    if len(population.compartments) > 1:
        total = add(map(Name, population.compartments))
        between = Text("Between events, the total {name} = {total} follows", name=name, total=total)
        yield Paragraph(between if has_events else Text("The total {name} = {total} follows", name=name, total=total))
        rate = gathered(Shorthand(own_sums(model))(population.rate), [name.name, *model.states])
        yield Formulas([(apply("d/dt", name), "=", with_dates(model, rate))])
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
