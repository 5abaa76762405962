"""What each view computes, as blocks. Work that has parts gives the first while it goes on with the next."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import episteer
from episteer._analysis.threshold.next_generation import infected_of
from episteer._app.reading import doubts_in
from episteer._app.views import Call
from episteer._control.optimize import can_start
from episteer._model.errors import EpisteerError
from episteer._model.eventless import without_events
from episteer._model.model import Model
from episteer._model.specification import Specification
from episteer._model.text import Text
from episteer._presentation.blocks import Block, Bullets, Figure, Heading, Page, Paragraph, Section
from episteer._presentation.display import blocks_of
from episteer._presentation.outline import outline
from episteer._presentation.sections import checked, flows, theorems
from episteer._presentation.sections import model as written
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
    if doubts := doubts_in(model.text):
        asked = Text("Check how the pasted text was read. Then delete these comments at the top of the model's text.")
        blocks = [Paragraph(asked, "bad"), Bullets(doubts), *blocks]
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


def _report(task: Task) -> Iterator[Shown]:
    page = outline(run_study(task.subject, planning=Planning(task.calls[0].arguments.get("begin"))))
    yield Shown([block for part in page.sections for block in (_heading(part), *part.blocks)], page=page)


def _heading(part: Section) -> Heading:
    return Heading(Text("{number}. {title}", number=part.number, title=part.title) if part.number else part.title)


_OWN: dict[str, Work] = {"model": _model, "analysis": _analysis, "control": _control, "report": _report}


def work_of(view: str) -> Work:
    return _OWN.get(view, _plain)
