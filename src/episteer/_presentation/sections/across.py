"""One schedule for several scenarios or samples, beside the schedule for the model's own values."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from episteer._control.across.result import Across
from episteer._control.solution import Solution
from episteer._model.expressions.tree import Name
from episteer._model.model import spec_of
from episteer._model.opaque import internals
from episteer._model.specification import Specification
from episteer._model.text import Digits, Sentences, Text
from episteer._presentation.blocks import Block, Figure, Paragraph, Table
from episteer._presentation.figures.charts import BASELINE, COLOURS, Chart, Curve, Panel
from episteer._presentation.sections.common import Course, drawn_times, panels, states_caption
from episteer._presentation.sections.grouped import states as grouped_states
from episteer._presentation.sections.model import objective_name

# Of more members than this, the table shows the best, the middle and the worst.
_MOST_ROWS = 12
_MOST_VALUES = 4
# The objective is shown to eight digits, and a smaller difference is rounding.
_SAME = 1e-8
# About one for each point of a panel's width.
_POINTS = 400


def comparison(result: Solution, across: Across) -> Paragraph:
    count, name = len(across.members), objective_name(spec_of(result))
    opening = (
        Text("This is one schedule for {count} samples, and {name} is their mean.", count=count, name=name)
        if across.kind == "samples"
        else Text("This is one schedule for {count} scenarios, and {name} is their mean.", count=count, name=name)
    )
    if math.isnan(across.nominal_objective):
        return Paragraph(Sentences([opening, Text("The model's own values give no schedule that runs in them all.")]))
    value, change = Digits(across.nominal_objective, 8), across.nominal_objective - result.objective
    change *= abs(change) > _SAME * abs(result.objective)
    sentences = [
        opening,
        Text(
            "The schedule that is best at the model's own values would give a mean of {value}, "
            "a difference of {change}.",
            value=value,
            change=Digits(change + 0.0, 3),
        ),
    ]
    for constraint, share in across.nominal_broken.items():
        broken = round(share * count)
        words = Text("It would break {name} in {broken} of the {count}.", name=constraint, broken=broken, count=count)
        if constraint not in result.constraints:
            words = Text(
                "It would leave the bounds of {name} in {broken} of the {count}.",
                name=Name(constraint),
                broken=broken,
                count=count,
            )
        sentences.append(words if broken else Text("It would keep {name} in them all.", name=constraint))
    if across.nominal_status != "verified":
        sentences.append(Text("That schedule is not verified."))
    return Paragraph(Sentences(sentences))


def control_courses(across: Across) -> list[Course]:
    """The nominal schedule, to draw beside the shared one."""
    run = internals(across).nominal
    if run is None:
        return []
    times = drawn_times([run], _POINTS)
    values = dict(zip(run.model.controls, run.policy(times).T, strict=True))
    return [(Text("For the model's own values"), BASELINE, times, values)]


def blocks(result: Solution, across: Across) -> Iterator[Block]:
    model = spec_of(result)
    if _is_drawn_singly(across):
        caption = Text("The states in each scenario, under the one schedule.")
    else:
        caption = Text("The states under the one schedule: the median of its members, and their whole range.")
    if model.groups:
        redrawn = (lambda panel: panel) if _is_drawn_singly(across) else _spread
        yield from grouped_states.figures(model, _courses(model, across), caption, mapped=False, redrawn=redrawn)
    else:
        yield Figure("states", states_caption(model, caption), lambda: _states(model, across))
    yield _members(result, across)


def _courses(model: Specification, across: Across) -> list[Course]:
    times = drawn_times(internals(across).members, _POINTS)
    return [
        (member.name, style, times, dict(zip(model.states, run.states(times).T, strict=True)))
        for style, (member, run) in enumerate(zip(across.members, internals(across).members, strict=True))
    ]


def _spread(panel: Panel) -> Panel:
    """The median and the range of a panel's curves. A total's are those of the sums, not the sums of the members'."""
    times, (low, middle, high) = panel.curves[0].x, np.percentile([c.y for c in panel.curves], [0, 50, 100], axis=0)
    band = Curve(times, (low, high), Text("Range"), kind="band")
    return replace(panel, curves=[band, Curve(times, middle, Text("Median"))])


def _is_drawn_singly(across: Across) -> bool:
    return across.kind == "scenarios" and len(across.members) <= len(COLOURS)


def _states(model: Specification, across: Across) -> Chart:
    if _is_drawn_singly(across):
        return Chart(panels(model, model.compartments, _courses(model, across)))
    times = drawn_times(internals(across).members, _POINTS)
    values = np.array([run.states(times) for run in internals(across).members])
    low, middle, high = np.percentile(values, [0, 50, 100], axis=0)
    frames = panels(
        model, model.compartments, [(Text("Median"), 0, times, dict(zip(model.states, middle.T, strict=True)))]
    )
    bands = (Curve(times, (bottom, top), Text("Range"), kind="band") for bottom, top in zip(low.T, high.T, strict=True))
    return Chart(
        [replace(frame, curves=[band, *frame.curves], floor=None) for frame, band in zip(frames, bands, strict=False)]
    )


def _members(result: Solution, across: Across) -> Table:
    members, name = list(across.members), objective_name(spec_of(result))
    caption = Text("Each member under the one schedule, and under that for the model's own values.")
    if len(members) > _MOST_ROWS:
        members.sort(key=lambda member: member.objective)
        members = [members[0], members[len(members) // 2], members[-1]]
        caption = Text("{caption} The lowest, the middle and the highest are shown.", caption=caption)
    varied = list(members[0].values)[:_MOST_VALUES]
    rows: list[list[Any]] = [
        [
            member.name,
            *(Digits(member.values[key], 4) for key in varied),
            Digits(member.objective, 6),
            Digits(member.nominal_objective, 6),
            ", ".join(member.nominal_broken),
        ]
        for member in members
    ]
    first = Text("Sample") if across.kind == "samples" else Text("Scenario")
    header = [first, *map(Name, varied), name, Text("Nominal {name}", name=name), Text("Nominal breaks")]
    return Table(caption, header, rows).trimmed()
