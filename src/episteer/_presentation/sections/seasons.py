"""The periodic R0, what the average rates would give, and the disease-free cycle."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from episteer._analysis.analysis import Analysis, analysed
from episteer._analysis.groups.members import by_family, total_of
from episteer._analysis.periodic.generation import PeriodicGeneration
from episteer._analysis.threshold.reproduction import Reproduction
from episteer._model.opaque import internals
from episteer._model.symbols import total_name
from episteer._model.text import Digits, Sentences, Text
from episteer._numerics.arrays import Array
from episteer._presentation.blocks import Block, Figure, Paragraph, Table
from episteer._presentation.figures.charts import BASELINE, Chart, Curve, Panel
from episteer._presentation.sections.common import R0, time_label

# Numbers that agree to this share are the same to the accuracy of R0.
_SAME = 1e-8
_MOST_PANELS = 5
METHOD = Text(
    "F(t) and V(t) are taken along the periodic disease-free state. R0 is the number by which F must be divided for "
    "the infected to neither grow nor dwindle over one period. The conditions of Wang and Zhao, and a cross-check:"
)
METHOD_WITH_EVENTS = Text(
    "F(t) and V(t) are taken along the periodic disease-free state, which jumps at each event, as the infected may. R0 "
    "is the number by which new infections must be divided for the infected to neither grow nor dwindle over one "
    "period. The conditions, and a cross-check:"
)


def against_average(result: Analysis) -> Iterator[Block]:
    r0 = result.r0
    if r0 is None or r0.at_average is None:
        return
    average, sentences = r0.at_average, []
    if not math.isfinite(average):
        sentences.append(Text("With F and V averaged over the period there would be no {name}.", name=R0))
    elif math.isclose(average, r0.value, rel_tol=_SAME):
        sentences.append(Text("With F and V averaged over the period, {name} is the same.", name=R0))
    else:
        if all(finding.code != "average-misleads" for finding in result.findings):
            text = Text("With F and V averaged over the period, {name} would be {average}.", name=R0, average=average)
            sentences.append(text)
        if average:
            parts = {"name": R0, "share": Digits(100 * abs(r0.value / average - 1), 3)}
            sentences.append(
                Text("The seasons lower {name} by {share}%.", **parts)
                if r0.value < average
                else Text("The seasons raise {name} by {share}%.", **parts)
            )
    yield Paragraph(Sentences(sentences))


def figure(result: Analysis) -> Iterator[Block]:
    if (r0 := result.r0) and r0.cycle:
        caption = Text(
            "One period without infection. The momentary number is what {name} would be if the rates and the "
            "disease-free state stayed as they are at that time. It is no threshold.",
            name=R0,
        )
        yield Figure("season", caption, lambda: _season(result, r0))


def _occupied(result: Analysis, r0: Reproduction) -> dict[str, Array]:
    """The course of each state, or of a family's total, that is not 0."""
    assert r0.cycle
    model = analysed(result)
    totals = {head: np.asarray(total_of(model, r0.cycle["states"], head)) for head in by_family(model, r0.disease_free)}
    return {head: path for head, path in totals.items() if path.any()}


def _moves(path: Array) -> bool:
    return bool(np.ptp(path) > _SAME * np.abs(path).max())


def disease_free(result: Analysis, r0: Reproduction) -> Table | None:
    """None where that state is constant."""
    model, paths = analysed(result), _occupied(result, r0) if r0.cycle else {}
    if not any(map(_moves, paths.values())):
        return None
    ranges = {head: (path.min(), total_of(model, r0.disease_free, head), path.max()) for head, path in paths.items()}
    rows = [[total_name(model, head), *(Digits(float(x), 4) for x in values)] for head, values in ranges.items()]
    caption = Text("The periodic disease-free state at which R0 is taken. All else is 0.")
    return Table(caption, [Text("State"), Text("Lowest"), Text("Mean"), Text("Highest")], rows, needs_caption=True)


def _season(result: Analysis, r0: Reproduction) -> Chart:
    model, generation = analysed(result), internals(result).generation
    assert r0.cycle
    assert isinstance(generation, PeriodicGeneration)
    # The state before an event at time 0 is that of the period's end, and would be drawn as a fast start.
    first = int(r0.cycle["time"][1] == 0)
    times, label = r0.cycle["time"][first:], time_label(model)
    curves = [
        Curve(times, generation.momentary(times), Text("Momentary number")),
        Curve(times[[0, -1]], [r0.value] * 2, Text("Periodic {name}", name=R0), 1),
    ]
    if r0.at_average is not None and not math.isclose(r0.at_average, r0.value, rel_tol=_SAME):
        curves.append(Curve(times[[0, -1]], [r0.at_average] * 2, Text("At the average rates"), BASELINE))
    panels = [Panel(label, Text("Reproduction number"), curves, levels=[1.0])]
    moving = [(head, path[first:]) for head, path in _occupied(result, r0).items() if _moves(path)]
    panels += [Panel(label, total_name(model, head), [Curve(times, path)]) for head, path in moving]
    return Chart(panels[: 1 + _MOST_PANELS])
