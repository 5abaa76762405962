"""Times as users give them and read them: as numbers, or as dates where the model has a start."""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import suppress
from datetime import date
from numbers import Real

from episteer._model.calendar import read_date, without_start
from episteer._model.errors import InputError, refusal
from episteer._model.specification import Specification
from episteer._model.text import Digits, Term, Text


def time_in(model: Specification, given: float | date | str, option: str) -> float:
    """The model's time for what was given as `option`, such as "--begin". `today` is the end of the fitted data."""
    if isinstance(given, str) and given.strip().lower() == "today":
        if model.fit is None or model.fit.today is None:
            message = f"{option} is 'today', the end of the fitted data, but this model has not been fitted."
            remedy = "Use the file that `fit --out fitted.toml` writes, or give a date or a number."
            raise refusal("bad-option", message, remedy, model.file)
        return model.fit.today
    if (day := read_date(given)) is not None:
        if model.calendar is None:
            raise InputError(without_start(day, option, model.file))
        return model.calendar.time_of(day)
    with suppress(ValueError, OverflowError):
        if isinstance(given, str | Real) and not isinstance(given, bool) and math.isfinite(time := float(given)):
            return time
    remedy = "Give a number, a date such as 2021-06-30 (year, month, day), or today."
    raise refusal("bad-option", f"{option} is '{given}'.", remedy)


def dates_of(model: Specification, times: Iterable[float]) -> tuple[str, ...] | None:
    """A result's `dates`: the nearest day to each time, or None where the model has no start."""
    return tuple(model.calendar.dates_of(times)) if model.calendar else None


def time_columns(model: Specification, times: Iterable[float]) -> list[tuple[str, object]]:
    return [("time", times), *([("date", dates_of(model, times))] if model.calendar else [])]


def with_date(model: Specification, time: float, digits: int = 6) -> Digits | Text:
    """A time for a table or a sentence: 10, or 10 (2021-06-10)."""
    if model.calendar is None or not math.isfinite(time):
        return Digits(time, digits)
    return Text("{time} ({date})", time=Digits(time, digits), date=model.calendar.date_of(time))


def value_shown(model: Specification, name: str, value: float, digits: int = 6) -> Digits | Text:
    """The value of a parameter or a constant control, with its date if it was given as one."""
    return with_date(model, value, digits) if name in model.dated else Digits(value, digits)


def moment_in(model: Specification, time: float, digits: int = 4) -> Text:
    """A time in words: day 10, or 2021-06-10 (day 10)."""
    value, unit = Digits(time, digits), model.time_unit
    words = Text("{unit} {time}", unit=Term(unit), time=value) if unit else Text("t = {time}", time=value)
    return Text("{name} ({about})", name=model.calendar.date_of(time), about=words) if model.calendar else words
