"""Times that lack a year, such as 01-Jun, Maret or week 45. The order of the rows shows where a year ends."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from itertools import pairwise

from episteer._language.data.dates import month_and_number

# A month and a day of it.
Day = tuple[int, int]
# The most days in a year. Positions in the year are counted in a leap year, which has every day.
YEAR_DAYS = 366
_LEAP_YEAR = 2000


def first_of(positions: Iterable[int], cycle: int) -> int | None:
    """The earliest of some days, weeks or months of the year. Those with lower numbers are of the next year.

    None if the rows do not show it: they are out of order, and may lie on both sides of a New Year.
    """
    met = list(dict.fromkeys(positions))
    ordered = sorted(met)
    widest = max((after - before for before, after in pairwise(ordered)), default=0)
    if 2 * (ordered[-1] - ordered[0]) <= cycle:
        return ordered[0]
    travels = {run[0]: sum((b - a) % cycle for a, b in pairwise(run)) for run in (met, met[::-1])}
    first = min(travels, key=travels.__getitem__)
    if met in (ordered, ordered[::-1]) and len(met) > 2:
        return ordered[0]
    if travels[first] < cycle:
        return first
    return ordered[0] if 4 * widest <= cycle else None


def position_of(day: Day) -> int:
    return datetime(_LEAP_YEAR, *day).timetuple().tm_yday


def read_day(text: str, order: str) -> Day | None:
    """The day of 01-Jun, Jun 1 or 1/6. A month alone stands for its first."""
    if named := month_and_number(text):
        day = named[0], 1 if named[1] is None else named[1]
    elif found := re.fullmatch(r"(\d\d?)[-/](\d\d?)", text.strip()):
        day = (int(found[2]), int(found[1])) if order == "dmy" else (int(found[1]), int(found[2]))
    else:
        return None
    try:
        position_of(day)
    except ValueError:
        return None
    return day


def numbers_are_years(texts: Sequence[str]) -> bool:
    """Whether Jan-21 is January 2021 and not 21 January: the month changes from row to row, and the number seldom."""
    labels = [found for text in dict.fromkeys(texts) if (found := month_and_number(text))]
    months = [12 * number + month for month, number, _ in labels if number is not None]
    if len(months) < max(len(labels), 2) or any(
        not re.search(r"\d\d", text) for text in texts if month_and_number(text)
    ):
        return False
    if len({number for _, number, _ in labels}) == 1:
        # 21-Jan, 21-Feb and Jan-01, Feb-01 may well be one day of each month.
        return not labels[0][2] and labels[0][1] != 1
    if any(number == 0 or (number or 0) > 31 for _, number, _ in labels):
        return True
    return 2 * sum(abs(after - before) <= 3 for before, after in pairwise(months)) > len(months) - 1


def nearest_year(first: Day, start: datetime) -> int:
    """The year that puts a day nearest to time 0."""
    return start.year + round((position_of((start.month, start.day)) - position_of(first)) / YEAR_DAYS)
