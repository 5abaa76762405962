"""A time limit on SymPy, which has no checkpoints and must be stopped by an exception sent from outside.

The algebra runs in a thread that exists for it alone, so that exception can land in no one else's code. This needs no
signals or processes, and so holds on Windows and in notebooks. It cannot stop one huge integer operation.
"""

from __future__ import annotations

import ctypes
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from contextvars import copy_context
from types import FrameType
from typing import Any, TypeVar

from episteer._model.budget import Budget
from episteer._model.context import POLL_SECONDS, checkpoint

T = TypeVar("T")
# An exception that lands in a finaliser is swallowed, so it is sent again after this long.
_RESEND_SECONDS = 0.1
# The packages whose code may be interrupted, and how far down the stack a finaliser is looked for.
_ALGEBRA = {"episteer", "sympy", "mpmath", "numpy", "scipy", "casadi", "flint", *sys.stdlib_module_names}
# Python's own finalisers, whose swallowed exception would be printed in the user's terminal.
_ALGEBRA -= {"weakref", "_weakrefset"}
_IMPORTING, _FINALISER_DEPTH = {"importlib", "_frozen_importlib", "_frozen_importlib_external"}, 12
# mpmath keeps its precision in a global, so one piece of algebra runs at a time.
_TURN = threading.Lock()


class _Algebra(threading.Thread):
    """It is stopped by `SystemExit`: library code lets that through, and a thread ends on it in silence."""

    def __init__(self, work: Callable[[], Any]) -> None:
        super().__init__(daemon=True)
        self.budgets: list[Budget] = []
        self.result: Any = None
        self.error: BaseException | None = TimeoutError()
        self._work, self._variables = work, copy_context()
        self._guard, self._armed, self._sent = threading.Lock(), False, -_RESEND_SECONDS

    def run(self) -> None:
        try:
            self._armed = True
            self.result, self.error = self._variables.run(self._work), None
        except SystemExit:
            pass
        except BaseException as error:
            self.error = error
        finally:
            while self._armed:
                with suppress(SystemExit), self._guard:
                    self._armed = False
                    # One that is on its way is replaced and caught here. To withdraw it would leave Python 3.11
                    # waiting for it, which hangs any profiler or debugger that starts later.
                    self._send()

    def interrupt(self) -> None:
        with self._guard:
            is_due = time.monotonic() > self._sent + _RESEND_SECONDS
            if self._armed and is_due and self.is_alive() and not self._is_elsewhere():
                self._sent = time.monotonic()
                self._send()

    def _send(self) -> None:
        ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(self.ident or 0), ctypes.py_object(SystemExit))

    def _is_elsewhere(self) -> bool:
        """Whether it is in an import, which would be left half made, or in a finaliser, run by the collector."""
        frame: FrameType | None = sys._current_frames().get(self.ident or 0)  # noqa: SLF001 - documented
        packages = []
        while frame is not None and frame.f_code is not _on_budget.__code__:
            packages.append(str(frame.f_globals.get("__name__")).partition(".")[0])
            frame = frame.f_back
        return bool(_IMPORTING & set(packages)) or not set(packages[:_FINALISER_DEPTH]) <= _ALGEBRA


def within(seconds: float, work: Callable[[], T]) -> T:
    """The work's result. Raises `TimeoutError` once it has run for `seconds`."""
    if seconds <= 0:
        raise TimeoutError
    if isinstance(thread := threading.current_thread(), _Algebra):
        return _on_budget(thread, seconds, work)
    while not _TURN.acquire(timeout=POLL_SECONDS):
        checkpoint()
    try:
        algebra = _Algebra(lambda: within(seconds, work))
        _watch(algebra)
    finally:
        _TURN.release()
    if algebra.error is not None:
        raise algebra.error
    result: T = algebra.result
    return result


def _watch(algebra: _Algebra) -> None:
    algebra.start()
    try:
        while algebra.is_alive():
            algebra.join(POLL_SECONDS)
            checkpoint()
            if any(budget.left <= 0 for budget in tuple(algebra.budgets)):
                algebra.interrupt()
    finally:
        while algebra.is_alive():
            algebra.interrupt()
            algebra.join(POLL_SECONDS)


def _on_budget(algebra: _Algebra, seconds: float, work: Callable[[], T]) -> T:
    budget, outer = Budget(seconds), algebra.budgets
    try:
        algebra.budgets = [*outer, budget]
        return work()
    except (SystemExit, Exception):
        # Native code may have turned the interruption into an error of its own.
        if budget.left > 0:
            raise
        raise TimeoutError from None
    finally:
        algebra.budgets = outer
