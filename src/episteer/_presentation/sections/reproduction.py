"""R0 by the next-generation matrix."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from episteer._analysis.analysis import Analysis, analysed
from episteer._analysis.groups.members import briefly, by_family, total_of
from episteer._analysis.threshold.reproduction import Reproduction
from episteer._model.errors import Finding
from episteer._model.expressions.tree import Expression, Name, add, apply, negate
from episteer._model.opaque import internals
from episteer._model.symbols import own_symbol, total_name
from episteer._model.text import Sentences, Text
from episteer._presentation.blocks import Block, Bullets, Figure, Formulas, Matrix, Paragraph, Table
from episteer._presentation.figures.charts import Chart, Curve, Panel
from episteer._presentation.sections import infecting, pulses, seasons
from episteer._presentation.sections.abbreviations import marked, r0_shown, where
from episteer._presentation.sections.common import R0, numbers, rounded, time_label

_LARGEST_MATRIX = 8
# With groups, the terms of every member would fill pages.
_MOST_TERMS = 40
_OF_EVENTS = ("events-left-out",)


def in_headline(result: Analysis) -> list[Finding]:
    """The findings that the headline states, and that need not be said again."""
    codes = ("routes-differ", "run-differs", "resident", "periodic", *(_OF_EVENTS if result.r0 else ()))
    told = [finding for finding in result.findings if finding.code in codes]
    return told if result.r0 else [result.findings[0], *told]


def headline(result: Analysis) -> Paragraph:
    told = in_headline(result)
    doubts = [finding.message for finding in told if finding.code == "routes-differ"]
    if result.r0 is None:
        first: list[Any] = [told[0].message]
    elif doubts:
        first = [Text("{name} = {value}.", name=R0, value=result.r0.value)]
    else:
        first = [*_meaning(result, result.r0), *_company(result)]
    if doubts:
        warning = Text("Do not rely on this analysis: a second opinion differs.")
        return Paragraph(Sentences([*first, warning, *doubts]), "bad")
    return Paragraph(Sentences(first) if len(first) > 1 else first[0])


def _meaning(result: Analysis, r0: Reproduction) -> Iterator[Any]:
    value, codes = r0.value, {finding.code: finding for finding in result.findings}
    is_threshold = all(c.holds for c in r0.conditions) and "time-dependent" not in codes
    differs = codes.get("run-differs")
    if "event-at-threshold" in codes:
        yield Text("{name} = {value}, but an event acts while cases are still few.", name=R0, value=value)
        yield from [differs.message] if differs else []
        return
    if differs and isinstance(differs.message, Text):
        yield Text("{name} = {value}, but {clause}.", name=R0, value=value, clause=differs.message.values["clause"])
        if "events-left-out" in codes:
            yield Text("That run has all the events.")
        elif is_threshold and value < 1 and "far-from-start" in codes:
            yield Text("Rare cases die out once the population has settled.")
        elif is_threshold and value < 1 and r0.pulses:
            yield Text("Rare cases may multiply between events, but dwindle from one period to the next.")
        elif is_threshold and value < 1 and r0.period:
            yield Text("Rare cases may multiply within a season, but dwindle from one period to the next.")
        elif is_threshold:
            yield Text("{name} tells only what rare cases do at the disease-free state.", name=R0)
        else:
            yield Text("{name} does not decide the long run here.", name=R0)
        return
    if abs(value - 1) < 1e-9:
        meaning = Text("the disease is at its threshold")
    elif not is_threshold:
        course = Text("grow") if value > 1 else Text("dwindle")
        meaning = Text("a few cases {course} at first, but this does not decide the long run", course=course)
    elif value < 1 and "far-from-start" in codes:
        meaning = Text("a few cases die out once the population has settled")
    else:
        meaning = Text("a few cases lead to an outbreak") if value > 1 else Text("a few cases die out")
    yield Text("{name} = {value}: {meaning}.", name=R0, value=value, meaning=meaning)


def _company(result: Analysis) -> Iterator[Any]:
    """What else spreads."""
    strains = [each for each in result.spreaders if each.role == "disease"]
    if len(strains) > 1:
        yield (
            Text(
                "It is the largest number of {count} things that each spread, all taken for the disease. "
                "If one is not, list the infected compartments under `infected`.",
                count=len(strains),
            )
            if not analysed(result).infected
            else Text("It is the largest number of {count} things that each spread.", count=len(strains))
        )
    for code in ("resident", "periodic", *_OF_EVENTS):
        yield from (finding.message for finding in result.findings if finding.code == code)


def _spreaders(result: Analysis) -> Iterator[Block]:
    if not result.spreaders:
        return
    roles = {"disease": Text("disease"), "resident": Text("not the disease"), "open": Text("open")}
    rows = [
        [add(map(Name, briefly(analysed(result), s.compartments))), roles[s.role], s.alone, s.among_others]
        for s in result.spreaders
    ]
    header = [Text("Compartments"), Text("Taken for"), Text("Alone"), Text("Among the others")]
    caption = Text("The reproduction number of each thing that spreads: alone, and once the others have settled.")
    yield Table(caption, header, rows)


def blocks(result: Analysis) -> Iterator[Block]:
    yield headline(result)
    r0, model = result.r0, analysed(result)
    if r0 is None:
        yield from _spreaders(result)
        return
    yield from (*formula(result), *seasons.against_average(result), *pulses.blocks(result))
    infected = [Name(name) for name in briefly(model, result.infected)]
    one = Text("The infected compartment is {name}.", name=infected)
    yield Paragraph(
        one if len(result.infected) == 1 else Text("The infected compartments are {names}.", names=infected)
    )
    yield from (*infecting.general_entries(result), *infecting.blocks(result), *_spreaders(result))
    occupied = [
        Text("{name} = {value}", name=total_name(model, head), value=total)
        for head in by_family(model, r0.disease_free)
        if (total := total_of(model, r0.disease_free, head))
    ]
    text = Text("R0 is taken at the disease-free state {state}, with all else 0.", state=occupied)
    text = text if occupied else Text("R0 is taken at the disease-free state, where every state is 0.")
    yield from (seasons.disease_free(result, r0) or Paragraph(text), *seasons.figure(result))
    if math.isfinite(r0.at_start):
        yield Paragraph(Text("At the model's own start the effective number is {value}.", value=r0.at_start))
    rows = [
        [Name(t.compartment), t.term if internals(t).is_gain else negate(t.term), own_symbol(model, t.matrix), t.reason]
        for t in r0.terms
    ]
    header = [Text("Equation"), Text("Term"), Text("Matrix"), Text("Reason")]
    caption = Text("The place of each term in the next-generation method: F holds new infections, V all else.")
    if rows and not r0.entries and not (model.groups and len(rows) > _MOST_TERMS):
        yield Table(caption, header, rows, detail=len(rows) > 20, appendix=True)
    if 0 < len(r0.F) <= _LARGEST_MATRIX:
        yield from _matrices(result, r0)
    text = seasons.METHOD if r0.period else Text("The conditions of van den Driessche and Watmough, and a cross-check:")
    text = seasons.METHOD_WITH_EVENTS if r0.pulses else text
    holds = all(condition.holds for condition in r0.conditions)
    yield Paragraph(text, detail=True, appendix=holds)
    verdicts = [(Text("Holds") if c.holds else Text("Does not hold"), c.message) for c in r0.conditions]
    yield Bullets(
        [Text("{verdict}: {condition}", verdict=v, condition=c) for v, c in verdicts], detail=True, appendix=holds
    )
    caption = Text("The effective reproduction number along the run without control.")
    if internals(result).generation:
        yield Figure("effective", caption, lambda: _effective(result))


def formula(result: Analysis) -> Iterator[Block]:
    model, workings, r0, shown = analysed(result), internals(result), result.r0, r0_shown(result)
    if r0 is None or shown is None:
        return
    lines: list[tuple[Expression, str, Expression]] = [(R0, "=", marked(model, shown, "free"))]
    for name in (name for name in model.states if name in shown.names):
        value = workings.disease_free_formulas.get(name, rounded(r0.disease_free[name]))
        lines.append((apply("free", Name(name)), "=", workings.shorthand.without_ours(value)))
    yield Formulas(lines)
    yield from where(result, "r0", (value for *_, value in lines))


def _matrices(result: Analysis, r0: Reproduction) -> Iterator[Block]:
    model, formulas, shorthand = analysed(result), internals(result).r0_formulas, internals(result).shorthand
    matrices = (
        [[[shorthand(cell) for cell in row] for row in rows] for rows in (formulas.f, formulas.v)]
        if formulas
        else [numbers(r0.F), numbers(r0.V)]
    )
    yield Paragraph(Text("R0 is the spectral radius of F times the inverse of V, where"), detail=True)
    for name, rows in zip("FV", matrices, strict=True):
        symbol, cells = own_symbol(model, name), [[marked(model, cell, "free") for cell in row] for row in rows]
        yield Matrix(symbol, cells) if len(cells) > 1 else Formulas([(symbol, "=", cells[0][0])], detail=True)
    yield from where(result, "matrices", (cell for rows in matrices for row in rows for cell in row), detail=True)


def _effective(result: Analysis) -> Chart:
    curves = [Curve(result.effective["time"], result.effective["value"])] if result.effective else []
    return Chart([Panel(time_label(analysed(result)), own_symbol(analysed(result), "R_t"), curves, levels=[1.0])])
