"""Algebra that may fail or run out of time. A limit that binds is always recorded, for the result to name."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from sympy.polys.polyerrors import BasePolynomialError

from episteer._model.errors import Finding
from episteer._model.text import Text
from episteer._symbolic.bridge import Unwritable
from episteer._symbolic.deadline import within

T = TypeVar("T")
_BEYOND_SYMPY = (
    Unwritable,
    NotImplementedError,
    ArithmeticError,
    ValueError,
    TypeError,
    RecursionError,
    BasePolynomialError,
)
_RECORDS: ContextVar[tuple[list[Finding], ...]] = ContextVar("records")


@contextmanager
def limits_reached(findings: list[Finding]) -> Iterator[None]:
    """Add a finding to `findings` for each attempt in here that runs out of time."""
    token = _RECORDS.set((*_RECORDS.get(()), findings))
    try:
        yield
    finally:
        _RECORDS.reset(token)


def attempt(seconds: float, what: Text, work: Callable[[], T]) -> T | None:
    """The work's result, or None if SymPy cannot do it, or not in time. It is called only under `limits_reached`."""
    records = _RECORDS.get()
    try:
        return within(seconds, work)
    except TimeoutError:
        message = Text("The time limit ended the symbolic work on {what}.", what=what)
        for findings in records:
            findings.append(Finding("time-limit", None, message, "note"))
    except _BEYOND_SYMPY:
        pass
    return None
