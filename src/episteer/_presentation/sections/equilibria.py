"""Equilibria, their stability, and the phase portrait."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from episteer._analysis.analysis import Analysis, analysed
from episteer._analysis.equilibria.stability import Equilibrium
from episteer._analysis.groups.members import briefly, by_family, members_of, total_of
from episteer._model.expressions.tree import ZERO, Name, apply
from episteer._model.opaque import internals
from episteer._model.symbols import jacobian_symbol, own_symbol, total_name
from episteer._model.text import Digits, Sentences, Text
from episteer._presentation.blocks import Block, Figure, Formulas, Matrix, Paragraph, Table
from episteer._presentation.figures.charts import Chart, Curve, Panel
from episteer._presentation.figures.portrait import with_close_up
from episteer._presentation.sections.abbreviations import marked, where
from episteer._presentation.sections.common import named

KINDS = {"disease-free": Text("disease-free"), "endemic": Text("endemic"), "unclassified": Text("steady")}
STABILITIES = {"stable": Text("stable"), "unstable": Text("unstable"), "marginal": Text("marginal")}
_MOST_SHOWN = 6
_MOST_EIGENVALUES = 8
# With more states than this, only the totals of those with indices are listed.
_MOST_MEMBERS = 12


def _labelled(result: Analysis) -> list[tuple[Name, Equilibrium]]:
    model = analysed(result)
    return [(own_symbol(model, f"P{index}"), each) for index, each in enumerate(result.equilibria[:_MOST_SHOWN])]


def table(result: Analysis) -> Iterator[Block]:
    model = analysed(result)
    if skipped := [finding.message for finding in result.findings if finding.code == "skipped"]:
        yield Paragraph(skipped[0])
        return
    if not result.equilibria:
        yield Paragraph(Text("The model has no equilibrium.") if result.complete else Text("No equilibrium was found."))
        return
    labels, shown = zip(*_labelled(result), strict=True)
    rows: list[list[Any]] = [
        [Text("Kind"), *(KINDS[e.kind] for e in shown)],
        [Text("Feasible"), *(Text("yes") if e.feasible else Text("no") for e in shown)],
        [Text("Stability"), *(STABILITIES[e.stability] for e in shown)],
    ]
    names = [*by_family(model, model.states), *(model.states if len(model.states) <= _MOST_MEMBERS else ())]
    rows += [
        [total_name(model, name), *(Digits(total_of(model, e.state, name), 7) for e in shown)]
        for name in dict.fromkeys(names)
    ]
    scope = Text("These are all the equilibria.") if result.complete else Text("The equilibria that a search found.")
    if any(finding.code == "continuum" for finding in result.findings):
        scope = Text("The equilibria include a continuum, of which one point is shown.")
    yield Table(Text("{scope} One with a negative compartment is not feasible.", scope=scope), ["", *labels], rows)
    if len(result.equilibria) > _MOST_SHOWN:
        yield Paragraph(Text("{count} more are in the JSON output.", count=len(result.equilibria) - _MOST_SHOWN))
    if any(np.isnan(value) for e in shown for value in e.state.values()):
        yield Paragraph(Text("A state on which no rate depends only counts, and has no steady value."))


def listing(result: Analysis) -> Iterator[Block]:
    yield from table(result)
    model, workings = analysed(result), internals(result)
    # Only a model with one endemic state has formulas for it.
    for label, equilibrium in _labelled(result):
        mark: Literal["free", "star"] = "free" if equilibrium.kind == "disease-free" else "star"
        if mark == "free":
            written = {
                n: workings.shorthand.without_ours(workings.disease_free_formulas[n]) for n in equilibrium.formulas
            }
        else:
            written = dict(workings.endemic_formulas or equilibrium.formulas)
            written = {name: value for name, value in written.items() if not np.isnan(equilibrium.state[name])}
        used = {name for value in written.values() for name in value.names}
        written = {n: v for n, v in written.items() if v != ZERO or n in used}
        if any(value.names for value in written.values()):
            yield Paragraph(Text("At {label}:", label=label))
            yield Formulas([(apply(mark, Name(n)), "=", marked(model, v, mark)) for n, v in written.items()])
            yield from where(result, "equilibria", written.values())


def stability(result: Analysis, is_proved: bool = False) -> Iterator[Block]:
    """`is_proved` tells that a theorem has the stability of the disease-free state, with its own algebra."""
    model, workings = analysed(result), internals(result)
    if workings.jacobian:
        yield Paragraph(Text("The Jacobian is"), detail=True)
        yield Matrix(jacobian_symbol(model), workings.jacobian)
        yield from where(result, "stability", (cell for row in workings.jacobian for cell in row), detail=True)
    if workings.characteristic and not is_proved:
        variable, polynomial = workings.characteristic
        name = apply("at", own_symbol(model, "p", "chi", "Q"), Name(variable))
        yield Paragraph(Text("At the disease-free equilibrium its characteristic polynomial is"), detail=True)
        yield Formulas([(name, "=", marked(model, polynomial, "free"))], detail=True)
    yield from _eigenvalues(result)


def _eigenvalues(result: Analysis) -> Iterator[Block]:
    model, feasible = analysed(result), [(label, e) for label, e in _labelled(result) if e.feasible]
    if not feasible:
        return
    rows = []
    for label, equilibrium in feasible:
        values = [value for value in equilibrium.eigenvalues if not value.imag < 0]
        shown = [*values[:_MOST_EIGENVALUES], *["…"] * (len(values) > _MOST_EIGENVALUES)]
        rows.append([label, KINDS[equilibrium.kind], STABILITIES[equilibrium.stability], shown])
    caption = [Text("The eigenvalues at each feasible equilibrium, at the given values.")]
    variables = feasible[0][1].variables
    if variables != model.states and not (model.groups and len(variables) > _MOST_MEMBERS):
        names = [Name(name) for name in briefly(model, variables)]
        caption.append(
            Text("Conserved totals and states that only count are taken out, which leaves {names}.", names=names)
        )
    yield Table(Sentences(caption), [Text("Equilibrium"), Text("Kind"), Text("Stability"), Text("Eigenvalues")], rows)


def portrait(result: Analysis) -> Iterator[Block]:
    if internals(result).phase:
        caption = Text("Runs from several starts, with the equilibria: filled if stable, hollow if not.")
        yield Figure("phase", caption, lambda: phase_chart(result))


def phase_chart(result: Analysis) -> Chart:
    model, (across, up) = analysed(result), internals(result).phase
    curves = [
        Curve(path[across], path[up], style=k, arrows=True) for k, path in enumerate(internals(result).trajectories)
    ]
    spans = np.array(
        [
            np.ptp(np.concatenate([[0], *(path[name] for path in internals(result).trajectories)]))
            for name in (across, up)
        ]
    )
    places = {label: np.array([total_of(model, e.state, n) for n in (across, up)]) for label, e in _labelled(result)}
    places = {label: place for label, place in places.items() if place.min() >= 0}
    for label, e in _labelled(result):
        if label in places:
            together = [
                other for other, place in places.items() if (np.abs(place - places[label]) <= 0.04 * spans).all()
            ]
            kind: Any = "points" if e.stability == "stable" else "hollow"
            curves.append(
                Curve(
                    places[label][:1].tolist(),
                    places[label][1:].tolist(),
                    style=3,
                    kind=kind,
                    notes=[together] if together[:1] == [label] else [],
                )
            )
    x, y = (total_name(model, name) if members_of(model, name) else named(model, name) for name in (across, up))
    start = [total_of(model, model.initial, name) for name in (across, up)]
    return Chart(with_close_up(Panel(x, y, curves), start, internals(result).between is not None))
