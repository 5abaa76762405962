"""Each row's time: a plain number, or a date as its number of days."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cache, partial
from itertools import pairwise
from typing import Any, TypeVar

from episteer._language.data.columns import Columns
from episteer._language.data.dates import ORDERS, as_date, as_days, from_days, month_and_number, month_named, whole_year
from episteer._language.data.numerals import read_number
from episteer._language.data.periods import are_month_firsts, spacing
from episteer._language.data.time_columns import names_date, part_named, serial_of
from episteer._language.data.weeks import Week, in_own_years, likelier_system, read_week, week_number, week_start
from episteer._language.data.yearless import (
    YEAR_DAYS,
    Day,
    first_of,
    nearest_year,
    numbers_are_years,
    position_of,
    read_day,
)
from episteer._model.errors import refusal
from episteer._model.text import Text

T = TypeVar("T")
# The last day of a month or a year, and the last week and month of a year.
_LASTS = (12, 28, 29, 30, 31, 52, 53, 365, 366)
# Dates without a year are spaced as in one of these, which is never shown.
_COMMON_YEAR, _LEAP_YEAR = 2001, 2004
_GIVE_YEAR = "Give the year of the earliest row, as in --year 2021, or add a column of years."


@dataclass(frozen=True)
class Times:
    """`clock` is NaN where a row has no time. `read` gives that of an option such as --from, or None.

    `period` is "week" or "month" where the times name those, and stand at their first days.
    """

    clock: list[float]
    read: Callable[[Any], float | None]
    is_dated: bool = True
    period: str | None = None
    # False where the file gives no year; and whether anything else gave one.
    names_year: bool = True
    has_year: bool = True


def read_times(table: Columns, origin: datetime | None) -> Times:
    """`origin` is the model's own date of time 0."""
    part = part_named(table.sheet.header[table.time_place])
    if table.times.year is not None:
        return _from_parts(table, table.times.year, part)
    return _weeks(table, part) or _dates(table, part) or _named_months(table, origin) or _numbers(table, part, origin)


def _each(read: Callable[[Any], T], cells: Sequence[Any]) -> list[T]:
    """A long file repeats each time many times over."""
    return list(map(cache(read), cells))


def _most(found: Sequence[object]) -> bool:
    return 2 * sum(each is not None for each in found) > len(found)


def _days(moment: datetime | None) -> float:
    return as_days(moment) if moment else math.nan


def _option_date(order: str, given: Any) -> float | None:
    moment = as_date(given, order)
    return as_days(moment) if moment else None


def _whole(cell: Any) -> int | None:
    text = str(cell).strip().removeprefix("'")
    value = read_number(text, "," if re.fullmatch(r"\d+,0+", text) else ".")
    return int(value) if value is not None and value % 1 == 0 else None


def _date(year: int | None, month: int | None, day: int | None) -> datetime | None:
    with suppress(ValueError, OverflowError):
        return datetime(year, month, day) if year and month and day else None
    return None


def _from_parts(table: Columns, year_place: int, part: str | None) -> Times:
    def year_in(cell: Any) -> int | None:
        # A spreadsheet may group the digits of a year as it does those of a count.
        year = _whole(re.sub(r"^([12])[.,](\d{3})$", r"\1\2", str(cell).strip()))
        return year if year and 1000 <= year < 9000 else None

    def month_in(cell: Any) -> int | None:
        return _whole(cell) or month_named(str(cell).strip(" ."))

    years, cells = _each(year_in, table.cells[year_place]), table.cells[table.time_place]
    for number, year, cell in zip(table.rows, years, table.cells[year_place], strict=True):
        if year is None:
            table.fault("bad-cell", number, f"'{str(cell)[:30]}' is not a year.", "Give every row its whole year.")
    table.raise_faults()
    if part == "week":
        numbers = _each(lambda cell: week_number(_whole(cell) or cell), cells)
        written = [(year, week) if year and week else None for year, week in zip(years, numbers, strict=True)]
        weeks = in_own_years([week or own for week, own in zip(written, _each(read_week, cells), strict=True)])
        if moved := [n for n, old, new in zip(table.rows, written, weeks, strict=True) if old and old != new]:
            text = Text("By their place, weeks at New Year belong to the year beside: rows {rows}.", rows=moved[:8])
            table.note("weeks", text)
        _refuse_reordering(table, weeks, 53)
        return _dated_weeks(table, weeks)
    read = partial(_option_date, table.options.dates or ORDERS[0])
    if table.times.month is None:
        firsts = [_date(year, month, 1) for year, month in zip(years, _each(month_in, cells), strict=True)]
        _refuse_reordering(table, [(first.year, first.month) if first else None for first in firsts], 12)
        return Times(list(map(_days, firsts)), read, period="month")
    months = _each(month_in, table.cells[table.times.month])
    return Times([_days(_date(*parts)) for parts in zip(years, months, _each(_whole, cells), strict=True)], read)


def _refuse_reordering(table: Columns, numbered: list[tuple[int, int] | None], cycle: int) -> None:
    """A year's weeks or months are out of place if the year is a season's, or if they are counted straight through."""
    heading, years = table.sheet.header[table.time_place], defaultdict(list)
    for year, number in filter(None, dict.fromkeys(numbered)):
        years[year].append(number)
    # Groups that begin at different times leave the order of all the rows open.
    for year, numbers in () if table.group_places else years.items():
        if (first := first_of(numbers, cycle)) not in (None, min(numbers)):
            table.refuse_groups()
            message = f"'{heading}' starts again within {year}, whose rows begin at {first}."
            row = table.rows[numbered.index((year, min(numbers)))]
            table.fault("ambiguous-data", row, message, "Give each row its calendar year, not that of its season.")
    for before, after in pairwise(sorted(years)):
        if min(years[after]) == max(years[before]) + 1:
            message = f"'{heading}' does not start again in {after}."
            remedy = "If it counts straight through, name it with --time-column."
            table.fault("ambiguous-data", table.rows[numbered.index((after, min(years[after])))], message, remedy)


def _weeks(table: Columns, part: str | None) -> Times | None:
    """2021-01 is a week under a heading that says so, or where other rows go past 12."""
    cells = table.cells[table.time_place]
    weeks = _each(read_week, cells)
    if not _most(weeks):
        return None
    texts = {str(cell).strip() for cell, week in zip(cells, weeks, strict=True) if week}
    is_lettered = any(re.search(r"[^\W\d_]", text) for text in texts)
    if part == "month" and all(re.fullmatch(r"\d{6}(\.0)?", text) for text in texts):
        firsts = [_date(*week, 1) if week else None for week in weeks]
        return Times(list(map(_days, firsts)), partial(_option_date, ORDERS[0]), period="month")
    # One number above 12 is as likely a slip.
    is_long = sum(week is not None and week[1] > 12 for week in set(weeks)) > 1 and any("-" in text for text in texts)
    if is_lettered or part == "week" or (part != "month" and (is_long or table.options.weeks)):
        return _dated_weeks(table, weeks, is_iso=all(re.fullmatch(r"(?i)\d{4}-?w\d\d?", text) for text in texts))
    return None


def _dated_weeks(table: Columns, weeks: list[Week | None], is_iso: bool = False, names_year: bool = True) -> Times:
    headings = " ".join(table.sheet.header[place] for place in table.times.all).lower()
    named = "cdc" if re.search("mmwr|cdc", headings) else "iso" if "iso" in headings else None
    usual = "cdc" if "epi" in headings and not is_iso else "iso"
    system = table.options.weeks or named or likelier_system({week for week in weeks if week}, usual)
    if system == "iso":
        table.note("weeks", Text("The weeks are ISO weeks, Monday to Sunday. --weeks cdc starts them on Sunday."))
    else:
        table.note("weeks", Text("The weeks are CDC weeks, Sunday to Saturday. --weeks iso starts them on Monday."))
    firsts = {week: week_start(week, system) for week in set(weeks) if week}
    starts = [firsts[week] if week else None for week in weeks]
    for number, week, start in zip(table.rows, weeks, starts, strict=True):
        if week and not start:
            message = f"{week[0]} has no week 53 in the {system.upper()} calendar."
            table.fault("bad-cell", number, message, "See --weeks, or add this row to the week that it is part of.")
    table.raise_faults()

    def read(given: Any) -> float | None:
        start = week_start(asked, system) if (asked := read_week(given)) else None
        return as_days(start) if start else _option_date(table.options.dates or ORDERS[0], given)

    return Times(list(map(_days, starts)), read, period="week", names_year=names_year)


def _in_one_order(table: Columns, read: Callable[[Any, str], T | None]) -> tuple[list[T | None], str]:
    """The cells with the day first or the month first, whichever reads more of them."""
    cells = table.cells[table.time_place]
    orders = [table.options.dates] if table.options.dates else ORDERS
    readings = {order: _each(lambda cell, order=order: read(cell, order), cells) for order in orders}  # type: ignore[misc]
    counts = {order: sum(map(bool, found)) for order, found in readings.items()}
    best = max(counts, key=counts.__getitem__)
    if _most(readings[best]) and len(orders) > 1 and len(set(counts.values())) == 1:
        for number, cell, one, other in zip(table.rows, cells, *readings.values(), strict=True):
            if one != other:
                message = f"'{cell}' may have the day or the month first, and no other row settles it."
                table.fault("ambiguous-data", number, message, "Give --dates dmy or --dates mdy.")
    return readings[best], best


def _dates(table: Columns, part: str | None) -> Times | None:
    dates, order = _in_one_order(table, as_date)
    heading = table.sheet.header[table.time_place]
    if not _most(dates):
        serials = _each(serial_of, table.cells[table.time_place])
        if not names_date(heading) or not all(serials):
            return None
        dates = [from_days(serial or 0) for serial in serials]
    clock = _each(_days, dates)
    distinct = sorted({days for days in clock if not math.isnan(days)})
    if part == "week" and len(distinct) > 1 and are_month_firsts(distinct, spacing(distinct)):
        message = f"'{heading}' holds months. A spreadsheet turns a week such as 2021-01 into January."
        raise refusal(
            "ambiguous-data", message, "Use the file as it was downloaded, or rename the column.", table.sheet.file
        )
    return Times(clock, partial(_option_date, order))


def _named_months(table: Columns, origin: datetime | None) -> Times | None:
    """Jan-21, Januari, 01-Jun and 1/6."""
    texts = [str(cell) for cell in table.cells[table.time_place]]
    labels = _each(month_and_number, texts)
    if _most(labels) and numbers_are_years(list(dict.fromkeys(texts))):
        firsts = [_date(whole_year(str(label[1])), label[0], 1) if label else None for label in labels]
        text, first = next((text, first) for text, first in zip(texts, firsts, strict=True) if first)
        table.note("year", Text("{text} is taken to be the month {month}.", text=text.strip(), month=f"{first:%Y-%m}"))
        return Times(list(map(_days, firsts)), partial(_option_date, ORDERS[0]), period="month")
    days, order = _in_one_order(table, lambda cell, order: read_day(str(cell), order))
    if not _most(days):
        return None
    return _in_years(table, days, order, all(label and label[1] is None for label in labels), origin)


def _in_years(table: Columns, days: list[Day | None], order: str, are_months: bool, origin: datetime | None) -> Times:
    met = {position_of(day): day for day in dict.fromkeys(days) if day}
    first = first_of(met, YEAR_DAYS)
    if first is None:
        message = "The dates have no year, and their order does not show which are before New Year."
        raise refusal("ambiguous-data", message, "Put the rows in order, or give each its year.", table.sheet.file)
    start = (None if table.options.start is None else as_date(table.options.start, order)) or origin
    known = table.options.year or (nearest_year(met[first], start) if start else None)
    leap_day = position_of((2, 29))
    if known is None:
        span = max((position - first) % YEAR_DAYS for position in met)
        is_settled = leap_day in met or {leap_day - 1, leap_day + 1} <= met.keys()
        is_monthly = len({day for _, day in met.values()}) == 1
        if (leap_day - first) % YEAR_DAYS < span and not is_settled and not is_monthly:
            message = "The dates have no year, so it is not known whether February has 29 days."
            raise refusal("ambiguous-data", message, _GIVE_YEAR, table.sheet.file)
        table.note("year", Text("The file gives no year, so the results have no dates. --year gives one."))
    elif table.options.year is None:
        text = Text("The file gives no year. By the date of time 0, it begins in {year}.", year=str(known))
        table.note("year", text)
    year = known or (_LEAP_YEAR - (first > leap_day) if leap_day in met else _COMMON_YEAR)

    def dated(day: Day | None) -> float:
        return _days(_date(year + (position_of(day) < first), *day)) if day else math.nan

    def read(given: Any) -> float | None:
        if (day := read_day(str(given), order)) is None:
            return _option_date(order, given) if known else None
        # A day outside the data lies on the side that it is nearer to.
        times = [_days(_date(year + k, *day)) for k in (-1, 0, 1)]
        ends = [time for time in map(dated, met.values()) if not math.isnan(time)]
        middle = (min(ends, default=0) + max(ends, default=0)) / 2
        return min((time for time in times if not math.isnan(time)), key=lambda t: abs(t - middle), default=None)

    return Times(_each(dated, days), read, True, "month" if are_months else None, False, known is not None)


def _numbers(table: Columns, part: str | None, origin: datetime | None) -> Times:
    cells, year = table.cells[table.time_place], table.options.year
    numbers = _each(week_number, cells)
    is_lettered = bool(cells) and all(numbers) and any(re.search(r"[^\W\d_]", str(cell)) for cell in set(cells))
    clock = [float(number or 0) for number in numbers] if is_lettered else table.numbers(table.time_place)[0]
    cycle = {"week": 53, "month": 12}.get("week" if is_lettered else part or "")
    if cycle and clock and all(time % 1 == 0 and 1 <= time <= cycle for time in clock):
        positions = [int(time) for time in clock]
        first = first_of(positions, cycle)
        if first is None or (first != min(positions) and year is None):
            fall = next(
                k
                for k, (a, b) in enumerate(pairwise(positions), 1)
                if 2 * abs(b - a) >= cycle or k == len(positions) - 1
            )
            remedy = _GIVE_YEAR if first else "Put the rows in order, or add a column of years."
            table.fault("ambiguous-data", table.rows[fall], "The times start again here, as at New Year.", remedy)
        elif year is not None and cycle == 12:
            return _in_years(table, [(month, 1) for month in positions], ORDERS[0], True, origin)
        elif year is not None:
            return _dated_weeks(table, [(year + (week < first), week) for week in positions], names_year=False)
    if not table.mistakes and not any(map(math.isnan, clock)):
        _refuse_calendar_numbers(table, clock)
    return Times(clock, lambda given: read_number(str(given), "."), is_dated=False)


def _refuse_calendar_numbers(table: Columns, clock: list[float]) -> None:
    """Numbers from a calendar start again, or leap, at New Year, and so do not measure time."""
    remedy = "Write weeks as 2021-W45 and months as 2021-11, or number the rows straight through."
    met = list(dict.fromkeys(clock))
    falls = [(before, after) for before, after in pairwise(met) if after < before]
    if len(falls) == 1 < len(met) - 2:
        before, after = falls[0]
        # The rows on either side of the turn may be missing.
        is_turn = any(0 <= last - before <= last // 10 and 1 <= after <= 1 + last // 10 for last in _LASTS)
        if (before in _LASTS and after == 1) or (is_turn and met[0] - met[-1] > 2 * spacing(sorted(met))):
            table.fault("ambiguous-data", table.rows[clock.index(after)], "The times start again here.", remedy)
    is_coded = all(190_000 < time < 210_000 and 1 <= time % 100 <= 53 for time in clock)
    years = [time // 100 for time in clock]
    if is_coded and len(set(years)) > 1:
        index = next(k for k, year in enumerate(years) if year != years[0])
        table.fault("ambiguous-data", table.rows[index], f"{clock[index]:g} seems to hold a year.", remedy)
