"""Times that name a period, such as a month or a week, as the ends of those periods."""

from __future__ import annotations

import calendar
import re
import statistics
from itertools import pairwise

from episteer._language.data.dates import from_days

_STARTING = re.compile(r"(?i)start|begin|commenc|mulai|awal")


def spacing(clock: list[float]) -> float:
    """The usual one, of two or more times in order."""
    return statistics.median_low(after - before for before, after in pairwise(clock))


def are_month_firsts(clock: list[float], interval: float) -> bool:
    return 28 <= interval <= 31 and all(from_days(days).day == 1 for days in clock)


def seem_starts(clock: list[float], interval: float, heading: str) -> bool:
    """Whether some dates are the first days of their rows' periods."""
    return are_month_firsts(clock, interval) or bool(_STARTING.search(heading))


def period_ends(starts: list[float], interval: float, is_dated: bool) -> list[float]:
    """A date stands for the end of that day."""
    if is_dated and are_month_firsts(starts, interval):
        return [days + month_length(days) - 1 for days in starts]
    return [time + interval - (is_dated and interval >= 1) for time in starts]


def first_period(clock: list[float], is_dated: bool) -> float:
    """The length of the period that ends at the first of some times."""
    interval = spacing(clock)
    is_monthly = is_dated and 28 <= interval <= 31 and all(from_days(days).day == month_length(days) for days in clock)
    return month_length(clock[0]) if is_monthly else interval


def month_length(days: float) -> int:
    return calendar.monthrange(from_days(days).year, from_days(days).month)[1]
