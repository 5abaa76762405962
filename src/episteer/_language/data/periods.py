"""Times that name a period, such as a month or a week, as the ends of those periods."""

from __future__ import annotations

import calendar
import re
import statistics
from itertools import pairwise

from episteer._language.data.columns import Columns
from episteer._language.data.dates import from_days
from episteer._model.text import Text

_STARTING = re.compile(r"(?i)start|begin|commenc|mulai|awal")
# The last day of a month or a year, and the last week and month of a year.
_LASTS = (12, 28, 29, 30, 31, 52, 53, 365, 366)


def refuse_calendar_numbers(table: Columns, clock: list[float]) -> None:
    """Numbers from a calendar start again, or leap, at New Year, and so do not measure time."""
    remedy = "Write weeks as 2021-W45 and months as 2021-11, or number the rows straight through."
    falls = [k for k, (before, after) in enumerate(pairwise(clock), 1) if after < before]
    if len(falls) == 1 < len(clock) - 2 and clock[falls[0] - 1] in _LASTS and clock[falls[0]] == 1:
        table.fault("ambiguous-data", table.rows[falls[0]][0], "The times start again from 1 here.", remedy)
    is_coded = all(190_000 < time < 210_000 and 1 <= time % 100 <= 53 for time in clock)
    years = [time // 100 for time in clock]
    if is_coded and len(set(years)) > 1:
        index = next(k for k, year in enumerate(years) if year != years[0])
        table.fault("ambiguous-data", table.rows[index][0], f"{clock[index]:g} seems to hold a year.", remedy)


def period_ends(table: Columns, clock: list[float], is_dated: bool) -> list[float]:
    """`clock` is in order. A date stands for the end of that day."""
    interval = statistics.median_low(after - before for before, after in pairwise(clock))
    is_monthly = is_dated and 28 <= interval <= 31 and all(from_days(days).day == 1 for days in clock)
    is_weeks = all(re.search(r"(?i)\d-?w\d", str(cells[table.time_place])) for _, cells in table.rows)
    seems_start = is_monthly or is_weeks or (is_dated and _STARTING.search(table.sheet.header[table.time_place]))
    if (table.options.marks or ("start" if seems_start else "end")) == "end":
        return clock
    if table.options.marks is None:
        table.note("period-start", Text("Each row is taken to cover the period that starts at its date. See --marks."))
    if is_monthly:
        return [days + _month_length(days) - 1 for days in clock]
    return [time + interval - (is_dated and interval >= 1) for time in clock]


def first_period(clock: list[float], is_dated: bool) -> float:
    """The length of the period that ends at the first of some times."""
    interval = statistics.median_low(after - before for before, after in pairwise(clock))
    is_monthly = is_dated and 28 <= interval <= 31 and all(from_days(days).day == _month_length(days) for days in clock)
    return _month_length(clock[0]) if is_monthly else interval


def _month_length(days: float) -> int:
    return calendar.monthrange(from_days(days).year, from_days(days).month)[1]
