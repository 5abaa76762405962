"""A time as a user gives it: a number, a date, or `today`."""

from __future__ import annotations

import math
from contextlib import suppress
from datetime import date
from numbers import Real

from episteer._model.calendar import read_date, without_start
from episteer._model.errors import InputError, refusal
from episteer._model.specification import Specification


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
