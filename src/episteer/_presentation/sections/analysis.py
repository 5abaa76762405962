"""The parts of an analysis, in the order of a summary."""

from __future__ import annotations

from collections.abc import Iterator

from episteer._analysis.analysis import Analysis
from episteer._analysis.groups.members import by_family
from episteer._model.model import spec_of
from episteer._model.specification import Specification
from episteer._model.text import Text
from episteer._presentation.blocks import Block, Heading, Paragraph
from episteer._presentation.sections import bifurcation, elasticities, equilibria, flows, reproduction
from episteer._presentation.sections.common import remark, setting


def blocks(result: Analysis) -> Iterator[Block]:
    first, *rest = threshold(result)
    yield from (first, *bifurcation.persistence(result), *flows.blocks(spec_of(result), result.infected), *rest)
    yield Heading(Text("Equilibria"))
    yield from (*equilibria.listing(result), *equilibria.stability(result), *equilibria.portrait(result))
    if result.bifurcation:
        yield Heading(Text("Bifurcation"))
        yield from bifurcation.blocks(result)
    yield from elasticities.blocks(result)


def threshold(result: Analysis) -> list[Block]:
    found = list(reproduction.blocks(result))
    # The formula, and what explains its symbols, stay with the headline.
    lead = 1 + len(list(reproduction.formula(result)))
    return [*found[:lead], *_remarks(result), *found[lead:]]


def _resting(model: Specification) -> Iterator[Text]:
    for head, names in by_family(model, model.resting).items():
        values = {model.resting[name] for name in names}
        yield from [setting(head, *values)] if len(values) == 1 else (setting(n, model.resting[n]) for n in names)


def _remarks(result: Analysis) -> Iterator[Block]:
    if spec_of(result).controls:
        yield Paragraph(
            Text(
                "The controls are constant: {settings}.",
                settings=list(_resting(spec_of(result))),
            )
        )
    told = reproduction.in_headline(result)
    for finding in dict.fromkeys(each for each in result.findings if each not in told and each.code != "skipped"):
        yield remark(finding)
