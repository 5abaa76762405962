"""Runs at several values of one name."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from episteer._model.expressions.tree import Name
from episteer._model.model import spec_of
from episteer._model.text import Text
from episteer._model.times import value_shown
from episteer._presentation.blocks import Block, Figure, Table
from episteer._presentation.figures.charts import Chart
from episteer._presentation.sections.common import Course, notices, outcome_shown, panels, setting, states_caption
from episteer._studies.variation import Variation, outcome_columns


def blocks(result: Variation) -> Iterator[Block]:
    model, name = spec_of(result), Name(result.name)
    runs = [(value, run) for value, run in zip(result.values, result.runs, strict=True) if run]
    courses: list[Course] = [
        (setting(result.name, value_shown(model, result.name, value)), k, run.time, run.states)
        for k, (value, run) in enumerate(runs)
    ]
    yield from notices(result.findings)
    if courses:
        caption = states_caption(model, Text("The states at each value of {name}.", name=name))
        yield Figure("states", caption, lambda: Chart(panels(model, model.states, courses)))
    headings, columns = zip(*outcome_columns(result), strict=True)
    rows = [
        [value_shown(model, result.name, value), *map(partial(outcome_shown, model), headings[1:], outcomes)]
        for value, *outcomes in zip(*columns, strict=True)
    ]
    yield Table(Text("Outcomes at each value of {name}.", name=name), [name, *headings[1:]], rows)
