"""Independent tasks on all cores, or on a cluster, with the same results as on one."""

from __future__ import annotations

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from typing import Any, Literal, Self, TypeVar

from episteer._model.context import POLL_SECONDS, as_one_step, checkpoint, report_progress
from episteer._model.errors import Finding, SolverError, refusal
from episteer._model.garbage import collect_seldom
from episteer._model.text import Text

T = TypeVar("T")
R = TypeVar("R")
# Starting the workers takes about this long, so less work than this stays here.
_START_SECONDS = 1.5
# A worker may be killed by chance. When that happens this often with no task finished, the task is the cause.
_MOST_LOSSES = 3
# For each worker: the tasks that run or wait, and the results that are held until an earlier one is done.
_QUEUED, _HELD = 2, 16
_MOST_WORKERS = 1024
# How often a worker looks whether its parent is still there.
_ORPHAN_SECONDS = 0.5
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Workers:
    """This machine's cores, or the Dask cluster of a `scheduler` (an address or a client)."""

    def __init__(self, workers: int | None = None, scheduler: Any = None) -> None:
        if workers is not None and not 1 <= workers <= _MOST_WORKERS:
            raise refusal("bad-option", f"{workers} workers were asked for.", f"Ask for 1 to {_MOST_WORKERS}.")
        self._workers, self._client = workers, scheduler
        self._resources = ExitStack()

    def __enter__(self) -> Self:
        if isinstance(self._client, str):
            self._client = self._resources.enter_context(_connected(self._client))
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    @property
    def count(self) -> int:
        if self._workers:
            return self._workers
        import loky

        return int(loky.cpu_count())

    def map(
        self,
        work: Callable[[T], R],
        tasks: Sequence[T],
        label: str,
        weight: Literal["native", "unknown", "heavy"] = "unknown",
    ) -> Iterator[R]:
        """The results, in the tasks' order. Unless their `weight` is known, the first show whether to share them out.

        Native work lets other threads run, and so needs no processes.
        """
        started = time.monotonic()
        for done, task in enumerate(tasks):
            report_progress(label, done, len(tasks))
            left, spent = len(tasks) - done, time.monotonic() - started
            is_long = done and spent > _START_SECONDS / 5 and spent / done * left > 2 * _START_SECONDS
            if self._client is None and not (left > 1 and (is_long or weight != "unknown") and self.count > 1):
                yield as_one_step(work)(task)
                continue
            for finished, result in enumerate(self._shared_out(work, tasks[done:], weight == "native"), done + 1):
                yield result
                report_progress(label, finished, len(tasks))
            return

    def _shared_out(self, work: Callable[[T], R], tasks: Sequence[T], threads: bool) -> Iterator[R]:
        """If a worker is killed, new ones take the tasks that have no result yet."""
        work = as_one_step(work) if threads and self._client is None else work
        done, losses = 0, 0
        while done < len(tasks):
            try:
                with self._pool(min(self.count, len(tasks) - done), threads) as (pool, size):
                    for result in _in_order(pool, work, tasks[done:], size):
                        done, losses = done + 1, 0
                        yield result
            except BrokenExecutor:
                losses += 1
                if losses == _MOST_LOSSES:
                    message = Text(
                        "The system keeps killing the workers, most likely for want of memory. Try --workers 1."
                    )
                    raise SolverError(Finding("workers-killed", None, message, "error")) from None

    @contextmanager
    def _pool(self, count: int, threads: bool) -> Iterator[tuple[Executor, int]]:
        if self._client is not None:
            pool, count = self._client.get_executor(pure=False), max(sum(self._client.nthreads().values()), 1)
        elif threads:
            pool = ThreadPoolExecutor(count)
        else:
            pool = processes(count)
        try:
            yield pool, count
        finally:
            pool.shutdown(
                **({"wait": False} if self._client else {"cancel_futures": True} if threads else {"kill_workers": True})
            )


def processes(count: int) -> Any:
    # Unlike the standard pool, loky does not run the user's script again in each worker.
    import loky

    pool = loky.ProcessPoolExecutor(count, initializer=_prepare, initargs=[os.getpid()], env=_ONE_THREAD)
    if sys.platform != "win32":
        from multiprocessing import resource_tracker

        # The first task starts the workers, which inherit this mask and so are deaf while they import, too.
        # Starting the tracker lifts the mask, so that comes first.
        resource_tracker.ensure_running()
        usual = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            pool.submit(int)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, usual)
    return pool


def _prepare(parent: int) -> None:
    """Ctrl-C reaches every process of the terminal; the parent alone should answer it."""
    collect_seldom()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform != "win32":
        threading.Thread(target=_end_with, args=[parent], daemon=True).start()


def _end_with(parent: int) -> None:
    """A parent that is killed cannot end its workers, and they would wait for its next task for ever."""
    while os.getppid() == parent:
        time.sleep(_ORPHAN_SECONDS)
    os._exit(1)


def _connected(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        remedy = "Run: python -m pip install distributed"
        raise refusal("missing-extra", "Running on a cluster needs Dask.", remedy) from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        remedy = "Start one with `dask scheduler`, and give the address that it prints."
        raise refusal("bad-option", f"No Dask scheduler answers at {address}: {error}", remedy) from None


def _in_order(pool: Executor, work: Callable[[T], R], tasks: Sequence[T], size: int) -> Iterator[R]:
    """Only a few tasks run or wait at a time, so that memory does not grow with their number."""
    futures: dict[int, Future[R]] = {}
    submitted = 0
    for index in range(len(tasks)):
        while index not in futures or not futures[index].done():
            running = [future for future in futures.values() if not future.done()]
            if submitted < len(tasks) and len(running) < _QUEUED * size and len(futures) < _HELD * size:
                futures[submitted], submitted = pool.submit(work, tasks[submitted]), submitted + 1
            else:
                wait(running, timeout=POLL_SECONDS, return_when=FIRST_COMPLETED)
                checkpoint()
        yield futures.pop(index).result()
