"""The context of a run: its time budget, its cancellation and its progress.

Long work runs in a thread of its own while the caller's thread waits. So Ctrl-C always finds the caller in plain
Python, where no library can swallow it; a limit is kept even during one long native call; and nothing that stops the
work is ever raised in the caller's code. The work itself stops at its next `checkpoint`.
"""

from __future__ import annotations

import math
import queue
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

from episteer._model.budget import Budget, check_time_limit
from episteer._model.errors import Finding, SolverError
from episteer._model.opaque import Opaque, internals
from episteer._model.text import Text

T = TypeVar("T")
# Called with what is being done, how many steps are finished, and how many there are.
Progress = Callable[[str, int, int], None]
# How often a waiting thread looks up: too short for a person to notice, too long to cost anything.
POLL_SECONDS = 0.02
# How long stopped work is given to tidy up, such as by ending its workers, before the caller goes on without it.
_GRACE_SECONDS = 0.4
# Iterations end with this share of a limit left, which goes to checking what they have found.
_RESERVE = 0.1
_THREAD_NAME = "episteer"


def silent(task: str, done: int, total: int) -> None:
    """Tell nobody."""


class Context(Opaque[threading.Event]):
    """The budget, cancellation and progress of the calls that it is given to.

    A call that is cancelled, or that passes this limit, raises `SolverError` with the code `cancelled` or `time-limit`.

    Args:
        time_limit: The most seconds, by the wall clock, for each whole call. By default there is no such limit.
        progress: Called in the caller's thread with the task's name, the steps done and the steps in all.

    Example:
        >>> context = es.Context(time_limit=600)
        >>> es.optimize(es.load("sir-quarantine"), context=context).status
        'verified'
    """

    def __init__(self, *, time_limit: float | None = None, progress: Progress = silent) -> None:
        if time_limit is not None:
            check_time_limit(time_limit)
        self.time_limit, self.progress, self._internals = time_limit, progress, threading.Event()

    def cancel(self) -> None:
        """End every call that has this context, now or later. Any thread may call it."""
        self._internals.set()


class Stopped(BaseException):
    """The run was cancelled. Not an `Exception`, so that code which goes on past a failure does not go on past this."""


class OutOfTime(BaseException):
    def __init__(self, budget: Budget) -> None:
        self.budget = budget


@dataclass(frozen=True)
class _Scope:
    """What holds for the work in hand. `budgets` run from the outermost to the innermost."""

    stops: tuple[threading.Event, ...] = ()
    budgets: tuple[Budget, ...] = ()
    progress: Progress = silent


_NO_SCOPE = _Scope()
_SCOPE = ContextVar("scope", default=_NO_SCOPE)


@contextmanager
def _scope(**changes: Any) -> Iterator[None]:
    token = _SCOPE.set(replace(_SCOPE.get(), **changes))
    try:
        yield
    finally:
        _SCOPE.reset(token)


def checkpoint() -> None:
    """Leave the work here if it has been cancelled or is out of time."""
    scope = _SCOPE.get()
    for stop in scope.stops:
        if stop.is_set():
            raise Stopped
    for budget in scope.budgets:
        if budget.left <= 0:
            raise OutOfTime(budget)


def seconds_left() -> float:
    """How long the innermost limit still lets an iteration go on."""
    checkpoint()
    budgets = _SCOPE.get().budgets
    return budgets[-1].left - _RESERVE * budgets[-1].seconds if budgets else math.inf


def report_progress(task: str, done: int, total: int) -> None:
    checkpoint()
    _SCOPE.get().progress(task, done, total)


def as_one_step(work: Callable[..., T]) -> Callable[..., T]:
    """The work under the present limits, in whichever thread it is called, with no progress of its own."""
    scope = _SCOPE.get()

    def step(*arguments: Any) -> T:
        with _scope(stops=scope.stops, budgets=scope.budgets, progress=silent):
            return work(*arguments)

    return step


def supervised(work: Callable[[], T], context: Context | None = None, progress: Progress = silent) -> T:
    """The result of a public function's work. Inside other such work, it simply goes on in the same thread."""
    outer, progress = _SCOPE.get(), context.progress if context and progress is silent else progress
    if outer.stops and context is None:
        with _scope(progress=outer.progress if progress is silent else progress):
            return work()
    if context and context.time_limit is not None:
        work = partial(limited, context.time_limit, work, _overrun)
    try:
        with _scope(stops=(*outer.stops, *([internals(context)] if context else [])), progress=progress):
            return _in_own_thread(work)
    except Stopped:
        if context is None or not internals(context).is_set():
            raise
        raise SolverError(Finding("cancelled", None, Text("The run was cancelled."), "error")) from None


def _overrun() -> Any:
    raise SolverError(time_limit_reached("error"))


def time_limit_reached(level: Any = "warning") -> Finding:
    return Finding("time-limit", None, Text("The time limit was reached: raise it with --time-limit."), level)


def limited(seconds: float, work: Callable[[], T], overdue: Callable[[], T] = _overrun) -> T:
    """The work's result or, once it has had `seconds`, that of `overdue`."""
    budget = Budget(seconds)
    try:
        with _scope(budgets=(*_SCOPE.get().budgets, budget)):
            return work() if budget.counts_cpu else _in_own_thread(work)
    except OutOfTime as late:
        if late.budget is not budget:
            raise
    return overdue()


def _in_own_thread(work: Callable[[], T]) -> T:
    """Wait for the work, passing on its progress, and leave it behind if it is stopped and does not answer."""
    scope, stop = _SCOPE.get(), threading.Event()
    # Each message is a kind and its content: progress, and at last a result or an error.
    messages: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()

    def run() -> None:
        # Waking the waiting thread takes time, so it is spared where nobody listens.
        progress: Progress = silent if scope.progress is silent else lambda *step: messages.put(("progress", step))
        _SCOPE.set(_Scope((*scope.stops, stop), scope.budgets, progress))
        try:
            messages.put(("result", work()))
        except BaseException as error:
            messages.put(("error", error))

    thread = threading.Thread(target=run, name=_THREAD_NAME)
    checkpoint()
    try:
        thread.start()
        while True:
            try:
                kind, content = messages.get(timeout=POLL_SECONDS)
            except queue.Empty:
                checkpoint()
                continue
            if kind == "error":
                raise content
            if kind == "result":
                result: T = content
                return result
            scope.progress(*content)
    finally:
        stop.set()
        if thread.is_alive():
            thread.join(_GRACE_SECONDS)


def is_work_left_behind(patience: float = 0.05) -> bool:
    """Whether stopped work is still inside a native call, for which Python would wait before it exits."""
    deadline = time.monotonic() + patience
    for thread in threading.enumerate():
        if thread.name == _THREAD_NAME:
            thread.join(max(deadline - time.monotonic(), 0))
            if thread.is_alive():
                return True
    return False
