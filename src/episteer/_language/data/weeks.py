"""Numbered weeks as dates.

Week 1 is the week that holds 4 January. It starts on Monday in ISO 8601, and on Sunday in the MMWR weeks of the CDC.
A year so has 52 or 53 weeks, and the two systems give the 53rd to different years.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from datetime import datetime, timedelta
from itertools import groupby, pairwise

from episteer._language.model_file.toml_text import SIGNS

# A year and a week's number in it.
Week = tuple[int, int]

_WORD = r"(?:(?:epi ?)?(?:w|wk|ew|week|minggu|minggu ke)\W*)"
_YEAR = r"(?P<year>(?:1[89]|2\d)\d\d)"
_SPELLINGS = (
    re.compile(rf"{_YEAR}(?:[-_/ ]*{_WORD}|[-_/ ]+|(?=\d\d))(?P<week>\d\d?)"),
    re.compile(rf"{_WORD}?(?P<week>\d\d?)[-_/, ]+{_YEAR}"),
)


def _tidy(cell: object) -> str:
    return str(cell).translate(SIGNS).strip().lower().removeprefix("'").removesuffix(".0")


def read_week(cell: object) -> Week | None:
    """The week of 2021-W45, 2021-45, 202145 or W45 2021."""
    found = next(filter(None, (spelling.fullmatch(_tidy(cell)) for spelling in _SPELLINGS)), None)
    return (int(found["year"]), int(found["week"])) if found and 1 <= int(found["week"]) <= 53 else None


def week_number(cell: object) -> int | None:
    """The number of 45, W45 or Week 45."""
    found = re.fullmatch(rf"{_WORD}?(\d\d?)", _tidy(cell))
    return int(found[1]) if found and 1 <= int(found[1]) <= 53 else None


def _first_day(year: int, system: str) -> datetime:
    day = datetime(year, 1, 4)
    return day - timedelta((day.weekday() + (system == "cdc")) % 7)


def week_start(week: Week, system: str) -> datetime | None:
    """None for a week 53 that the year does not have."""
    day = _first_day(week[0], system) + timedelta(weeks=week[1] - 1)
    return day if day < _first_day(week[0] + 1, system) else None


def likelier_system(weeks: Collection[Week], usual: str) -> str:
    """The system that has each week 53 of the file, and then the one in which the file skips none."""

    def misfits(system: str) -> tuple[int, int, bool]:
        ends = [year for year, week in weeks if week == 52 and (year + 1, 1) in weeks and (year, 53) not in weeks]
        skipped = sum(week_start((year, 53), system) is not None for year in ends)
        return sum(week_start(week, system) is None for week in weeks), skipped, system != usual

    return min(("iso", "cdc"), key=misfits)


def in_own_years(weeks: Sequence[Week | None]) -> list[Week | None]:
    """Where the year is that of a date in the week, 1 January 1993 is written as week 53 of 1993. It is of 1992.

    The rows on either side show this.
    """
    runs = [(week, len(list(run))) for week, run in groupby(weeks)]
    falls = sum(a is not None and b is not None and b < a for (a, _), (b, _) in pairwise(runs))
    step = -1 if 2 * falls > len(runs) else 1
    runs, found = runs[::step], []
    for k, (week, length) in enumerate(runs):
        before, after = runs[k - 1][0] if k else None, runs[k + 1][0] if k + 1 < len(runs) else None
        if week and week[1] >= 52 and after == (week[0], 1) and (not before or before[0] == week[0] - 1):
            week = (week[0] - 1, week[1])
        elif week and week[1] == 1 and before == (week[0], 52) and (not after or after[0] == week[0] + 1):
            week = (week[0] + 1, 1) if k > 1 else week
        found += [week] * length
    return found[::step]
