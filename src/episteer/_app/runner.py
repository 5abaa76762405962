"""One sheet's work: started, followed, cancelled, and never shown as current once the text has moved on."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from nicegui import background_tasks

from episteer._app.charts import Json
from episteer._app.rendering import Rendered, rendered
from episteer._app.widgets import Sheet, in_thread, told
from episteer._app.work import Shown, Task, Work
from episteer._control.solution import Solution
from episteer._model.context import Context, supervised
from episteer._model.errors import SolverError
from episteer._model.text import Term
from episteer._presentation.blocks import Paragraph
from episteer._presentation.language import Language

# Work this quick is left to finish while a slider moves. Cancelling it at each step would show nothing until the end.
_QUICK_SECONDS = 0.5
_PROGRESS_SECONDS = 0.15


@dataclass(frozen=True)
class Request:
    """`key` holds all that the result depends on. `revision` is the editor's count of changes when it was asked."""

    key: Any
    revision: int
    task: Task
    words: Language


@dataclass(frozen=True)
class Outcome:
    request: Request
    shown: Shown
    rendered: Rendered
    verdict: str


class Runner:
    """`on_outcome` is called with each part of a result, and sends it to the sheet."""

    def __init__(self, sheet: Sheet, work: Work, on_outcome: Callable[[Outcome], None]) -> None:
        self.sheet, self._work, self._on_outcome = sheet, work, on_outcome
        self.outcome: Outcome | None = None
        self._running: tuple[Request, Context] | None = None
        self._next: Request | None = None
        self._last_seconds, self._started = 0.0, 0.0
        self._latest: tuple[Any, int] | None = None

    def is_for(self, key: Any) -> bool:
        """Whether the finished result, or the work in hand, answers to this."""
        pending = self._next or (self._running and self._running[0])
        is_whole = self.outcome and self.outcome.verdict != "partial" and self.outcome.request.key == key
        return bool(pending.key == key if pending else is_whole)

    def follow(self, key: Any, revision: int) -> None:
        """Tell the sheet whether its result holds for the text and the options as they are now."""
        self._latest = key, revision
        holds = self.outcome is not None and self.outcome.request.key == key
        self.sheet.run_method("holdFor", revision if holds else None)

    def revision_of(self, request: Request) -> int | None:
        key, revision = self._latest or (request.key, request.revision)
        return revision if key == request.key else None

    def start(self, request: Request) -> None:
        self._next = request
        if self._running is None:
            self._running = request, Context()
            background_tasks.create(self._run(), name="a view's work")

    def cancel(self, unless_quick: bool = False) -> None:
        self._next = None
        is_quick = max(self._last_seconds, time.monotonic() - self._started) < _QUICK_SECONDS
        if self._running and not (unless_quick and is_quick):
            self._running[1].cancel()
            self._running = replace(self._running[0], key=None), self._running[1]

    async def _run(self) -> None:
        loop, was_cancelled = asyncio.get_running_loop(), False
        try:
            while request := self._next:
                self._next, self._started = None, time.monotonic()
                context = Context(progress=self._progress(loop, request))
                self._running = request, context
                self._tell("work", "", None)
                was_cancelled = not await in_thread(lambda r=request, c=context: self._compute(r, c, loop))  # type: ignore[misc]
                spent = time.monotonic() - self._started
                self._last_seconds = max(spent, self._last_seconds) if was_cancelled else spent
        finally:
            # When the server ends, this is what stops the workers.
            if self._running:
                self._running[1].cancel()
            self._running = None
            self._tell("rest", was_cancelled)

    def _compute(self, request: Request, context: Context, loop: asyncio.AbstractEventLoop) -> bool:
        """False if it was cancelled."""
        last = Outcome(request, Shown(), Rendered([], {}), "failed")

        def give(outcome: Outcome) -> None:
            nonlocal last
            last = outcome
            loop.call_soon_threadsafe(self._receive, outcome, context)

        def parts() -> None:
            for shown in self._work(request.task):
                verdict = "partial" if shown.has_more else _verdict(shown)
                give(Outcome(request, shown, rendered(shown.blocks, request.words), verdict))

        try:
            supervised(parts, context)
        except Exception as error:
            if isinstance(error, SolverError) and error.finding.code == "cancelled":
                return False
            # The reason comes first, above whatever was found before it.
            blocks = [*(Paragraph(line, "bad") for line in _lines(error)), *last.shown.blocks]
            shown = replace(last.shown, blocks=blocks)
            give(
                Outcome(request, shown, rendered(blocks, request.words), "doubtful" if last.shown.blocks else "failed")
            )
        return True

    def _receive(self, outcome: Outcome, context: Context) -> None:
        """Cancelled work that was left behind may still speak, after newer work has."""
        if self._running and self._running[1] is context and not self.sheet.is_deleted:
            self.outcome = outcome
            self._on_outcome(outcome)

    def _progress(self, loop: asyncio.AbstractEventLoop, request: Request) -> Callable[[str, int, int], None]:
        told_at = time.monotonic()

        def tell(task: str, done: int, total: int) -> None:
            nonlocal told_at
            if time.monotonic() > told_at + _PROGRESS_SECONDS or (
                not done and time.monotonic() > self._started + _PROGRESS_SECONDS
            ):
                told_at = time.monotonic()
                loop.call_soon_threadsafe(
                    self._tell, "work", request.words(Term(task)), done / total if total > 1 else None
                )

        return tell

    def _tell(self, method: str, *arguments: Json | str | float | None) -> None:
        if not self.sheet.is_deleted:
            self.sheet.run_method(method, *arguments)


def _lines(error: Exception) -> list[str]:
    message = told(error)
    return message.splitlines() if type(message) is str else [message]


def _verdict(shown: Shown) -> str:
    if isinstance(shown.result, Solution):
        return "verified" if shown.result.ok else "unverified"
    is_bad = any(isinstance(block, Paragraph) and block.tone == "bad" for block in shown.blocks)
    return "doubtful" if is_bad or (shown.result is not None and not shown.result.ok) else "current"
