"""Work that other processes begin while this one does something else. What they have not begun is done here."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial
from importlib import import_module
from typing import Any, Self

from episteer._model.context import POLL_SECONDS, OutOfTime, Stopped, as_one_step, checkpoint
from episteer._numerics.workers import processes


class Ahead:
    """Jobs by their keys. The `helpers` take them from the first on, once they have imported the `modules`.

    Until then this process may take any job, so a quick one never waits for a helper to start. A job that fails in a
    helper, or whose helper is killed, is done here again, so results and errors do not depend on the helpers.
    """

    def __init__(self, helpers: int = 0, modules: Sequence[str] = ()) -> None:
        self._helpers, self._modules, self._closed = helpers, modules, threading.Event()
        self._jobs: dict[Hashable, Callable[[], Any]] = {}
        self._waiting: list[Hashable] = []
        self._begun: dict[Hashable, Future[Any]] = {}
        self._changed = threading.Condition()
        self._keeper: threading.Thread | None = None

    def __enter__(self) -> Self:
        if self._helpers:
            # A system that allows no more processes only costs time.
            with suppress(OSError):
                keep = partial(as_one_step(self._keep), processes(self._helpers))
                self._keeper = threading.Thread(target=keep, daemon=True)
                self._keeper.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._close()
        if self._keeper:
            self._keeper.join()

    def _close(self) -> None:
        with self._changed:
            self._closed.set()
            self._changed.notify_all()

    def _keep(self, pool: Any) -> None:
        """End the helpers as soon as the work is stopped, which may be far from a checkpoint, as in an import."""
        with suppress(Stopped, OutOfTime):
            try:
                for _ in range(self._helpers):
                    threading.Thread(target=self._feed, args=[pool], daemon=True).start()
                while not self._closed.wait(POLL_SECONDS):
                    checkpoint()
            finally:
                self._close()
                pool.shutdown(kill_workers=True)

    def __contains__(self, key: Hashable) -> bool:
        return key in self._jobs

    def add(self, key: Hashable, job: Callable[[], Any]) -> None:
        with self._changed:
            if key not in self._jobs:
                self._jobs[key] = job
                self._waiting.append(key)
                self._changed.notify()

    def result(self, key: Hashable) -> Any:
        """While a helper is at this job, others are done here, from the last on."""
        with self._changed:
            if key in self._waiting:
                self._waiting.remove(key)
        while (future := self._begun.get(key)) and not future.done():
            checkpoint()
            with self._changed:
                other = self._waiting.pop() if self._waiting else None
            if other is None:
                wait([future], timeout=POLL_SECONDS)
            else:
                with suppress(Exception):
                    self._here(other)
        return future.result() if future and not future.exception() else self._here(key)

    def _here(self, key: Hashable) -> Any:
        future = Future[Any]()
        future.set_result(as_one_step(self._jobs[key])())
        self._begun[key] = future
        return future.result()

    def _feed(self, pool: Any) -> None:
        """Keep one helper busy, for as long as there is a pool."""
        with suppress(Exception):
            pool.submit(_load, self._modules).result()
            while True:
                with self._changed:
                    self._changed.wait_for(lambda: self._waiting or self._closed.is_set())
                    if self._closed.is_set():
                        return
                    key = self._waiting[0]
                    self._begun[key] = future = pool.submit(self._jobs[key])
                    del self._waiting[0]
                wait([future])


def _load(modules: Sequence[str]) -> None:
    for module in modules:
        import_module(module)
