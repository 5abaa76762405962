"""A model's inputs."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from episteer._model.expressions.inputs import Input, value_of
from episteer._model.expressions.tree import TIME, Name
from episteer._model.specification import Specification
from episteer._model.text import Text
from episteer._presentation.blocks import Block, Figure, Paragraph, Table
from episteer._presentation.figures.charts import Chart, Curve, Panel
from episteer._presentation.sections.common import time_label


def mention(model: Specification) -> Iterator[Block]:
    for name, known in model.equations.inputs.items():
        function = value_of(known, Name(TIME))
        yield Paragraph(
            Text("{name} is an input: a known function of time, {function}.", name=Name(name), function=function)
        )


def table(model: Specification) -> Iterator[Block]:
    def row(known: Input) -> list[Any]:
        first, last = (
            model.calendar.date_of(time) if known.is_dated and model.calendar else time
            for time in (known.times[0], known.times[-1])
        )
        return [
            Name(known.name),
            len(known.values),
            Text("{low} to {high}", low=first, high=last),
            Text("{low} to {high}", low=min(known.values), high=max(known.values)),
            Text("steps") if known.steps else Text("straight lines"),
            Text("the nearest value") if known.holds else "",
            known.file or "",
            known.about,
        ]

    if inputs := model.equations.inputs.values():
        header = [Text("Input"), Text("Values"), Text("Times"), Text("Range"), Text("Between values")]
        header += [Text("Beyond the ends"), Text("File"), Text("Meaning")]
        yield Table(Text("Inputs."), header, [row(known) for known in inputs])


def figure(model: Specification) -> Iterator[Block]:
    if inputs := model.equations.inputs.values():
        yield Figure("inputs", Text("The inputs over time."), lambda: Chart([_panel(model, known) for known in inputs]))


def _panel(model: Specification, known: Input) -> Panel:
    end = model.span[1]
    times = np.array([0.0, *(time for time in known.breaks if 0 < time < end), end])
    values = np.array([known(time) for time in times])
    if known.steps:
        times, values = times.repeat(2)[1:-1], values[:-1].repeat(2)
    return Panel(time_label(model), Name(known.name), [Curve(times, values)], known.about or None)
