"""A parameter that drifts, and the effective reproduction number over time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from episteer._model.expressions.tree import Name
from episteer._model.model import spec_of
from episteer._model.opaque import internals
from episteer._model.specification import Specification
from episteer._model.text import Digits, Text
from episteer._model.times import with_date
from episteer._presentation.blocks import Block, Figure, Paragraph, Table
from episteer._presentation.figures.charts import Chart, Curve, Panel
from episteer._presentation.sections.common import time_label
from episteer._studies.fitting.drift.result import Band, Drifting
from episteer._studies.fitting.result import Fit

_ROWS = 11


def headline(result: Fit) -> list[Text]:
    """Where things stand at the end of the data."""
    sentences = []
    for name, drifting in result.drift.items():
        text = Text("{name} drifts, and is {value} when the data end.", name=Name(name), value=_at(drifting.curve, -1))
        sentences.append(text)
        if drifting.effective:
            sentences.append(
                Text("The effective reproduction number is then {value}.", value=_at(drifting.effective, -1))
            )
    return sentences


def blocks(result: Fit) -> Iterator[Block]:
    model = spec_of(result)
    for name, drifting in result.drift.items():
        yield from _blocks(model, Name(name), drifting)


def _blocks(model: Specification, name: Name, drifting: Drifting) -> Iterator[Block]:
    if drifting.shape == "smooth":
        text = Text(
            "{name} follows a smooth curve that is worth {count} estimates. After the data it keeps its last value.",
            name=name,
            count=Digits(drifting.freedom, 3),
        )
        yield Paragraph(text)
    elif drifting.steps:
        rows: list[list[Any]] = [
            [*(with_date(model, time, 4) for time in (s.time, s.low, s.high)), Digits(s.before, 4), Digits(s.after, 4)]
            for s in drifting.steps
        ]
        header = [Text("Time"), Text("Lower end"), Text("Upper end"), Text("Before"), Text("After")]
        caption = Text(
            "The steps of {name}, with 95% intervals that take their number as known. It keeps its last value.",
            name=name,
        )
        yield Table(caption, header, rows)
    else:
        yield Paragraph(Text("The data show no step in {name}.", name=name))
    bands = [band for band in (drifting.curve, drifting.effective) if band]
    times, dates = drifting.curve.time, drifting.curve.dates
    shown = np.unique(np.linspace(0, len(times) - 1, _ROWS).round().astype(int)).tolist()
    labels = [name, Text("Effective reproduction number")]
    rows = [[Digits(float(times[k]), 4), dates[k] if dates else "", *(_at(band, k) for band in bands)] for k in shown]
    caption = Text("{name} over time, with 95% intervals.", name=name)
    yield Table(caption, [Text("Time"), Text("Date"), *labels[: len(bands)]], rows)

    def chart() -> Chart:
        drawn = zip(internals(drifting), labels, ([], [1.0]), strict=True)
        return Chart([_panel(model, band, label, levels) for band, label, levels in drawn if band])

    yield Figure("drift", caption, chart)


def _at(band: Band, index: int) -> Text:
    value, low, high = (Digits(float(row[index]), 3) for row in (band.value, band.low, band.high))
    return Text("{value} ({low} to {high})", value=value, low=low, high=high)


def _panel(model: Specification, band: Band, label: Any, levels: list[float]) -> Panel:
    curves = [
        Curve(band.time, band.value, Text("estimate")),
        Curve(band.time, (band.low, band.high), Text("95% band"), kind="band"),
    ]
    return Panel(time_label(model), label, curves, levels=levels)
