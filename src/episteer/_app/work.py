"""What each view computes, as blocks. Work that has parts gives the first while it goes on with the next."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

import episteer
from episteer._analysis.threshold.next_generation import infected_of
from episteer._app.views import Call
from episteer._control.optimize import can_start
from episteer._language.data.model_data import data_for
from episteer._model.errors import EpisteerError
from episteer._model.eventless import without_events
from episteer._model.model import Model
from episteer._model.specification import Specification
from episteer._model.text import Text
from episteer._presentation.blocks import Block, Figure, Heading, Page, Paragraph, Section, Table
from episteer._presentation.display import blocks_of
from episteer._presentation.figures.charts import Chart, Curve, Panel
from episteer._presentation.outline import outline
from episteer._presentation.sections import checked, flows, forecast, theorems
from episteer._presentation.sections import model as written
from episteer._presentation.sections.common import MOST_PANELS, time_label
from episteer._studies.study import Planning, run_study

# Above this many states, `check` takes longer than a person waits after a keystroke.
_MOST_CHECKED_STATES = 200


@dataclass(frozen=True)
class Task:
    """`earlier` is the view's last result. A model that `is_sketch` has made-up numbers in its blanks."""

    model: Specification
    calls: Sequence[Call]
    scenario: str | None = None
    earlier: Any = None
    is_sketch: bool = False

    @property
    def subject(self) -> Specification:
        return self.model.scenario(self.scenario) if self.scenario else self.model

    def result(self, place: int = 0, **more: Any) -> Any:
        call = self.calls[place]
        return getattr(episteer, call.command)(Model(self.subject), **call.arguments, **more)


@dataclass(frozen=True)
class Shown:
    """All that a view has so far. `result` is the one whose table and JSON can be downloaded."""

    blocks: Sequence[Block] = field(default_factory=list)
    result: Any = None
    page: Page | None = None
    has_more: bool = False


Work = Callable[[Task], Iterator[Shown]]


def _plain(task: Task) -> Iterator[Shown]:
    result = task.result()
    yield Shown(blocks_of(result), result)


def _model(task: Task) -> Iterator[Shown]:
    model = task.model
    infected: tuple[str, ...] = ()
    if not task.is_sketch and not model.undated and len(model.states) <= _MOST_CHECKED_STATES:
        with suppress(EpisteerError):
            infected = infected_of(without_events(model))
    blocks = [*written.equations(model), *flows.blocks(model, infected)]
    if task.is_sketch:
        yield Shown(
            [
                Paragraph(Text("Compare these with your source, and fill in the empty fields on the left."), "note"),
                *blocks,
            ]
        )
        return
    blocks = [Heading(model.title), *blocks, *written.problem(model), *written.tables(model)]
    is_checked = not model.undated and len(model.states) <= _MOST_CHECKED_STATES
    yield Shown(blocks, has_more=is_checked)
    if is_checked:
        result = task.result()
        yield Shown([*blocks, Heading(Text("Positivity and boundedness")), *checked.findings(result)], result)


def _analysis(task: Task) -> Iterator[Shown]:
    result = task.result()
    blocks = [block for block in blocks_of(result) if not (isinstance(block, Figure) and block.name == "diagram")]
    yield Shown(blocks, result, has_more=True)
    proofs = task.result(1)
    yield Shown([*blocks, Heading(Text("Theorems")), *blocks_of(proofs), *theorems.proofs(proofs)], result)


def _control(task: Task) -> Iterator[Shown]:
    is_usable = task.earlier is not None and task.earlier.ok and can_start(task.earlier, task.model)
    result = task.result(warm_start=task.earlier if is_usable else None)
    blocks = blocks_of(result)
    # The curves are what follows a slider, so they come straight after the verdict and its caveats.
    lead = next((k for k, block in enumerate(blocks) if not isinstance(block, Paragraph)), 0)
    figures = [block for block in blocks if isinstance(block, Figure) and not block.appendix]
    notes = [block for block in blocks[lead:] if isinstance(block, Paragraph) and block.aside]
    moved = set(map(id, [*notes, *figures]))
    yield Shown(
        [*blocks[:lead], *notes, *figures, *(block for block in blocks[lead:] if id(block) not in moved)], result
    )


def _data(task: Task) -> Iterator[Shown]:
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
    notes = [Paragraph(finding.message, "plain" if finding.level == "note" else "note") for finding in data.findings]
    caption = Text("The data as they were read: {count} rows.", count=len(data.times))
    yield Shown([Figure("data", caption, lambda: Chart(panels)), *notes])


def _report(task: Task) -> Iterator[Shown]:
    page = outline(run_study(task.subject, planning=Planning(task.calls[0].arguments.get("begin"))))
    yield Shown([block for part in page.sections for block in (_heading(part), *part.blocks)], page=page)


def _heading(part: Section) -> Heading:
    return Heading(Text("{number}. {title}", number=part.number, title=part.title) if part.number else part.title)


_OWN: dict[str, Work] = {"model": _model, "analysis": _analysis, "control": _control, "data": _data, "report": _report}


def work_of(view: str) -> Work:
    return _OWN.get(view, _plain)
