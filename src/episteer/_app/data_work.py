"""What the view of data computes: the series as they are read, and the fit with its forecast."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from episteer._app.work import Shown, Task
from episteer._language.data.case_data import CaseData
from episteer._language.data.model_data import data_for
from episteer._model.errors import EpisteerError
from episteer._model.specification import Specification
from episteer._model.text import Text
from episteer._presentation.blocks import Figure, Heading, Paragraph, Table
from episteer._presentation.display import blocks_of
from episteer._presentation.figures.charts import Chart, Curve, Panel
from episteer._presentation.sections import forecast
from episteer._presentation.sections.common import MOST_PANELS, remark, time_label


def fit_and_forecast(task: Task) -> Iterator[Shown]:
    try:
        result = task.result()
    except EpisteerError:
        # The fit may stand where the forecast cannot be made. If not, it gives the same refusal.
        fitted = task.result(1)
        yield Shown(blocks_of(fitted), fitted)
        raise
    told = Paragraph(forecast.headline(result), "plain" if result.ok and not result.fit.poor else "bad")
    fitted = blocks_of(result.fit)
    texts = [each.text for each in fitted if isinstance(each, Paragraph)] + [told.text]
    captions = [each.caption for each in fitted if isinstance(each, Table)]
    own = [
        block
        for block in blocks_of(result)
        if not (isinstance(block, Paragraph) and block.text in texts)
        and not (isinstance(block, Table) and block.caption in captions)
    ]
    yield Shown([Heading(Text("Fit to the data")), *fitted, Heading(Text("Forecast")), told, *own], result)


def data_as_read(task: Task) -> Iterator[Shown]:
    """The series as the fit will get them, before any fit."""
    data = data_for(task.model, None, {})
    label = time_label(replace(task.model, calendar=data.calendar))
    panels = [
        Panel(label, name, [Curve(np.array(data.times), np.array(values), kind="points")])
        for name, values in list(data.series.items())[:MOST_PANELS]
    ]
    notes = [remark(finding) for finding in data.findings]
    caption = Text("The data as they were read: {count} rows.", count=len(data.times))
    yield Shown(
        [
            *_against_population(task.model, data),
            *_late_start(data),
            Figure("data", caption, lambda: Chart(panels)),
            *notes,
        ]
    )


def _against_population(model: Specification, data: CaseData) -> Iterator[Paragraph]:
    """A model made for another place still fits after a fashion, so the two sizes are put side by side."""
    assert model.fit
    people = float(sum(model.initial[name] for name in model.compartments))
    sizes = {
        name: float((np.nansum if model.fit.observe[name].kind == "incidence" else np.nanmax)([0, *values]))
        for name, values in data.series.items()
    }
    name = max(sizes, key=sizes.__getitem__)
    text = Text(
        "The model starts with {people} people, and the data count {cases} ({name}).",
        people=_rounded(people),
        name=name,
        cases=_rounded(sizes[name]),
    )
    if sizes[name] > people:
        remedy = Text("That is more cases than people. Check what the column holds, or set the population on the left.")
        yield Paragraph(Text("{finding} {remedy}", finding=text, remedy=remedy), "bad")
    else:
        yield Paragraph(text)


def _late_start(data: CaseData) -> Iterator[Paragraph]:
    """A model keeps the date of its last fit as time 0, which may not suit the next file."""
    if data.calendar and data.times[0] > data.times[-1] - data.times[0]:
        text = Text(
            "The data begin long after time 0, which is {date}. --start sets another.",
            date=str(data.calendar.written(0)),
        )
        yield Paragraph(text, "bad")


def _rounded(number: float) -> float:
    """A count is written in full."""
    return round(number) if number >= 100 else number
