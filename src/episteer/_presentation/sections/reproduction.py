"""R0 by the next-generation matrix."""

from __future__ import annotations

from collections.abc import Iterator

from episteer._analysis.analysis import Analysis
from episteer._model.expressions.tree import Expression, Name, apply, negate, substitute
from episteer._model.model import spec_of
from episteer._model.opaque import internals
from episteer._model.text import Text
from episteer._presentation.blocks import Block, Bullets, Figure, Formulas, Matrix, Paragraph, Table
from episteer._presentation.figures.charts import Chart, Curve, Panel
from episteer._presentation.sections.common import R0, numbers, rounded, setting, time_label

_LARGEST_MATRIX = 8


def headline(result: Analysis) -> Paragraph:
    if result.r0 is None:
        return Paragraph(result.findings[0].message)
    value = result.r0.value
    if abs(value - 1) < 1e-9:
        meaning = Text("the disease is at its threshold")
    elif not all(c.holds for c in result.r0.conditions) or any(f.code == "time-dependent" for f in result.findings):
        course = Text("grow") if value > 1 else Text("dwindle")
        meaning = Text("a few cases {course} at first, but this does not decide the long run", course=course)
    elif value < 1 and any(finding.code == "far-from-start" for finding in result.findings):
        meaning = Text("a few cases die out once the population has settled")
    else:
        meaning = Text("a few cases lead to an outbreak") if value > 1 else Text("a few cases die out")
    return Paragraph(Text("{name} = {value}: {meaning}.", name=R0, value=value, meaning=meaning))


def blocks(result: Analysis) -> Iterator[Block]:
    yield headline(result)
    r0, model = result.r0, spec_of(result)
    if r0 is None:
        return
    formulas = internals(result).r0_formulas
    stars: dict[str, Expression] = {name: apply("star", Name(name)) for name in model.states}
    if formulas and formulas.brief:
        lines = [(R0, "=", substitute(formulas.brief, stars))]
        named = [name for name in model.states if name in formulas.brief.names]
        yield Formulas(
            [
                *lines,
                *(
                    (stars[n], "=", internals(result).disease_free_formulas.get(n, rounded(r0.disease_free[n])))
                    for n in named
                ),
            ]
        )
    yield Paragraph(Text("The infected compartments are {names}.", names=[Name(name) for name in result.infected]))
    occupied = [setting(name, value) for name, value in r0.disease_free.items() if value]
    text = Text("R0 is taken at the disease-free state {state}, with all else 0.", state=occupied)
    yield Paragraph(text if occupied else Text("R0 is taken at the disease-free state, where every state is 0."))
    rows = [
        [Name(t.compartment), t.term if internals(t).is_gain else negate(t.term), Name(t.matrix), t.reason]
        for t in r0.terms
    ]
    header = [Text("Equation"), Text("Term"), Text("Matrix"), Text("Reason")]
    caption = Text("The place of each term in the next-generation method: F holds new infections, V all else.")
    yield Table(caption, header, rows, detail=len(rows) > 20)
    if len(result.infected) <= _LARGEST_MATRIX:
        for name, written, values in (("F", formulas and formulas.f, r0.F), ("V", formulas and formulas.v, r0.V)):
            yield Matrix(
                Name(name),
                [[substitute(cell, stars) for cell in row] for row in written] if written else numbers(values),
            )
    yield Paragraph(Text("The conditions of van den Driessche and Watmough, and a cross-check:"), detail=True)
    verdicts = [(Text("Holds") if c.holds else Text("Does not hold"), c.message) for c in r0.conditions]
    yield Bullets([Text("{verdict}: {condition}", verdict=v, condition=c) for v, c in verdicts], detail=True)
    caption = Text("The effective reproduction number along the run without control.")
    yield Figure("effective", caption, lambda: _effective(result))


def _effective(result: Analysis) -> Chart:
    curves = [Curve(result.effective["time"], result.effective["value"])] if result.effective else []
    return Chart([Panel(time_label(spec_of(result)), Name("R_t"), curves, levels=[1.0])])
