"""Independent tasks on all cores, or on a cluster, with the same results as on one."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from typing import Any, Literal, Self, TypeVar

from episteer._model.errors import refusal
from episteer._model.progress import Progress, silent

T = TypeVar("T")
R = TypeVar("R")
# Starting the workers takes about this long, so less work than this stays here.
_START_SECONDS = 1.5
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Workers:
    """Who does the work: this machine's cores, or the Dask cluster of a `scheduler` (an address or a client)."""

    def __init__(self, workers: int | None = None, scheduler: Any = None, progress: Progress = silent) -> None:
        if workers is not None and not 1 <= workers <= 1024:
            raise refusal("bad-option", f"{workers} workers were asked for.", "Ask for 1 to 1024.")
        self._workers, self._client, self.progress = workers, scheduler, progress
        self._resources = ExitStack()

    def __enter__(self) -> Self:
        if isinstance(self._client, str):
            self._client = self._resources.enter_context(_connected(self._client))
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    @property
    def _count(self) -> int:
        import loky

        return self._workers or int(loky.cpu_count())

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
            self.progress(label, done, len(tasks))
            left, spent = len(tasks) - done, time.monotonic() - started
            is_long = done and spent > _START_SECONDS / 5 and spent / done * left > 2 * _START_SECONDS
            if self._client is None and not (left > 1 and (is_long or weight != "unknown") and self._count > 1):
                yield work(task)
                continue
            with self._pool(min(self._count, left), weight == "native") as (pool, size):
                for finished, result in enumerate(_in_order(pool, work, tasks[done:], 2 * size), done + 1):
                    self.progress(label, finished, len(tasks))
                    yield result
            return

    @contextmanager
    def _pool(self, count: int, threads: bool) -> Iterator[tuple[Executor, int]]:
        if self._client is not None:
            pool, count = self._client.get_executor(pure=False), max(sum(self._client.nthreads().values()), 1)
        elif threads:
            pool = ThreadPoolExecutor(count)
        else:
            pool = _processes(count)
        try:
            yield pool, count
        finally:
            pool.shutdown(
                **({"wait": False} if self._client else {"cancel_futures": True} if threads else {"kill_workers": True})
            )


def _processes(count: int) -> Any:
    # Unlike the standard pool, loky does not run the user's script again in each worker.
    import loky

    pool = loky.ProcessPoolExecutor(count, initializer=_ignore_interrupts, env=_ONE_THREAD)
    if threading.current_thread() is threading.main_thread() and (usual := signal.getsignal(signal.SIGINT)):
        # The first task starts the workers, which inherit this and so are deaf while they import, too.
        _ignore_interrupts()
        try:
            pool.submit(int)
        finally:
            signal.signal(signal.SIGINT, usual)
    return pool


def _ignore_interrupts() -> None:
    """Ctrl-C reaches every process of the terminal; the parent alone should answer it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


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


def _in_order(pool: Executor, work: Callable[[T], R], tasks: Sequence[T], ahead: int) -> Iterator[R]:
    """Only `ahead` tasks run or wait at a time, so that memory does not grow with their number."""
    futures: dict[int, Future[R]] = {}
    submitted = 0
    for index in range(len(tasks)):
        while index not in futures or not futures[index].done():
            running = [future for future in futures.values() if not future.done()]
            if submitted < len(tasks) and len(running) < ahead and len(futures) < 8 * ahead:
                futures[submitted], submitted = pool.submit(work, tasks[submitted]), submitted + 1
            else:
                # A wait without a timeout cannot be interrupted on Windows.
                wait(running, timeout=0.5, return_when=FIRST_COMPLETED)
        yield futures.pop(index).result()
