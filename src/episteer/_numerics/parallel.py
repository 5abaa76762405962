"""Independent tasks on all cores, or on a cluster, with the same results as on one."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager
from typing import Any, TypeVar

from episteer._model.errors import refusal
from episteer._model.progress import Progress, silent

T = TypeVar("T")
R = TypeVar("R")
# Starting the workers takes about this long, so less work than this stays here.
_START_SECONDS = 1.5
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def worker_count(workers: int | None) -> int:
    if workers is not None and not 1 <= workers <= 1024:
        raise refusal("bad-option", f"{workers} workers were asked for.", "Ask for 1 to 1024.")
    import loky

    return workers or int(loky.cpu_count())


def _ignore_interrupts() -> None:
    """Ctrl-C reaches every process of the terminal; the parent alone should answer it."""
    import signal

    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def _processes(count: int) -> Iterator[Executor]:
    # Unlike the standard pool, loky does not run the user's script again in each worker.
    import loky

    pool = loky.ProcessPoolExecutor(count, initializer=_ignore_interrupts, env=_ONE_THREAD)
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def run_all(
    work: Callable[[T], R],
    tasks: Sequence[T],
    label: str,
    workers: int | None = None,
    progress: Progress = silent,
    heavy: bool = False,
) -> list[R]:
    """The results, in the tasks' order. Unless they are known to be `heavy`, the first show whether to share them."""
    count, started = worker_count(workers), time.monotonic()
    results: list[R] = []

    def tell(more: int) -> None:
        progress(label, len(results) + more, len(tasks))

    for task in tasks:
        tell(0)
        left, spent = len(tasks) - len(results), time.monotonic() - started
        is_long = results and spent > _START_SECONDS / 5 and spent / len(results) * left > 2 * _START_SECONDS
        if count > 1 and left > 1 and (heavy or is_long):
            with _processes(min(count, left)) as pool:
                return results + gather(pool, work, tasks[len(results) :], 2 * count, tell)
        results.append(work(task))
    return results


def gather(
    pool: Executor, work: Callable[[T], R], tasks: Sequence[T], ahead: int, tell: Callable[[int], None]
) -> list[R]:
    """Keep only `ahead` tasks waiting, so that memory does not grow with their number."""
    results: dict[int, R] = {}
    running: dict[Future[Any], int] = {}
    while len(results) < len(tasks):
        for index in range(len(results) + len(running), min(len(tasks), len(results) + ahead)):
            running[pool.submit(work, tasks[index])] = index
        # A wait without a timeout cannot be interrupted on Windows.
        for future in wait(running, timeout=0.5, return_when=FIRST_COMPLETED).done:
            results[running.pop(future)] = future.result()
        tell(len(results))
    return [results[index] for index in range(len(tasks))]
