"""A time limit on pure Python work. It needs no signals or processes, so it holds on Windows and in notebooks."""

from __future__ import annotations

import ctypes
import threading
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


class _Expired(BaseException):
    """Not an `Exception`, so that library code which catches those lets it through."""


def within(seconds: float, work: Callable[[], T]) -> T:
    """The work's result. Raises `TimeoutError` once it has run for `seconds`."""
    worker, lock, finished = ctypes.c_ulong(threading.get_ident()), threading.Lock(), threading.Event()
    interrupt = ctypes.pythonapi.PyThreadState_SetAsyncExc

    def watch() -> None:
        wait = seconds
        # An exception that lands in a finaliser is swallowed, so it is sent until the work stops.
        while not finished.wait(wait):
            with lock:
                if not finished.is_set():
                    interrupt(worker, ctypes.py_object(_Expired))
            wait = 0.2

    if seconds <= 0:
        raise TimeoutError
    threading.Thread(target=watch, daemon=True).start()
    try:
        try:
            return work()
        finally:
            with lock:
                finished.set()
                interrupt(worker, None)
    except _Expired:
        finished.set()
        raise TimeoutError from None
