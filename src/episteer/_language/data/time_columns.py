"""Which column holds the times, or which columns hold their parts."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from episteer._language.data.cells import Sheet, cell_at, folded
from episteer._language.data.dates import ORDERS, as_date, month_and_number, month_named
from episteer._language.data.numerals import read_number
from episteer._model.calendar import unit_in
from episteer._model.data_options import DataOptions
from episteer._model.errors import refusal

_DATE_HEADINGS = ("date", "tanggal", "tgl", "datum", "fecha")
_TIME_HEADINGS = (*_DATE_HEADINGS, "time", "t", "waktu")
_KIND = "(?:epi|epid|epidemiologic|epidemiological|epidemiologi|epidemiologica|iso|mmwr|cdc|calendar|report|reporting)?"
_YEAR, _WEEK, _MONTH = "(?:year|yr|tahun|ano|año)", "(?:week|wk|minggu|pekan|semana|ew)", "(?:month|bulan|mes)"
_NUMBER = "(?:no|nr|num|number|ke|ofyear|oftheyear)?"
_PARTS = {
    "year": re.compile(f"{_KIND}{_YEAR}{_KIND}"),
    "week": re.compile(f"{_KIND}{_YEAR}?{_KIND}{_WEEK}{_KIND}{_NUMBER}{_YEAR}?"),
    "month": re.compile(f"{_KIND}{_YEAR}?{_MONTH}{_NUMBER}{_YEAR}?"),
    "day": re.compile("day|dayofmonth|hari|dia|día|tanggal|tgl"),
}
# So many cells show what a column holds.
_SHOWING = 9


@dataclass(frozen=True)
class TimePlaces:
    """`main` holds the whole time, or its finest part where `year` and perhaps `month` hold the rest."""

    main: int
    year: int | None = None
    month: int | None = None

    @property
    def all(self) -> list[int]:
        return [place for place in (self.main, self.month, self.year) if place is not None]


def part_named(heading: str) -> str | None:
    """The part of a date that a heading such as "Epi week" names."""
    name = folded(re.split(r"[(\[]", heading)[0])
    return next((part for part, pattern in _PARTS.items() if pattern.fullmatch(name)), None)


def names_time(heading: str) -> bool:
    name = re.split(r"[(\[]", heading)[0]
    is_unit = unit_in(name) is not None and len(re.findall(r"\w{3,}", name)) == 1
    return folded(name) in _TIME_HEADINGS or is_unit or part_named(name) is not None


def names_date(heading: str) -> bool:
    return any(word in _DATE_HEADINGS for word in re.findall(r"[^\W\d_]+", heading.casefold()))


def serial_of(cell: Any) -> float | None:
    """A spreadsheet's number for a date from 1927 to 2173."""
    number = read_number(str(cell), ".")
    return number if number and 1e4 < number < 1e5 else None


def is_date(cell: Any) -> bool:
    return any(as_date(cell, order) for order in ORDERS)


def is_calendar_label(cell: Any) -> bool:
    """A date, or one that lacks its year, or a week such as 2021-45."""
    text = str(cell).strip()
    return is_date(cell) or month_and_number(text) is not None or bool(re.fullmatch(r"(19|20)\d\d-[0-5]\d", text))


def holds_dates(cells: Sequence[Any]) -> bool:
    return 2 * sum(map(is_date, cells[:_SHOWING])) > len(cells[:_SHOWING])


def _starts_again(sheet: Sheet, place: int, year_place: int) -> bool:
    """Whether a number of a week or month is lower than one of the year before."""
    years = defaultdict(list)
    for year, number in {(str(cell_at(cells, year_place)), str(cell_at(cells, place))) for _, cells in sheet.scan()}:
        if (value := read_number(number, ".") or month_named(number)) and read_number(year, "."):
            years[year].append(value)
    return any(min(years[after]) <= max(years[before]) for before, after in pairwise(sorted(years)))


def time_places(sheet: Sheet, values: Collection[int], options: DataOptions) -> TimePlaces:
    others = [k for k, heading in enumerate(sheet.header) if heading and k not in values]
    if not others:
        raise refusal("no-column", "The file has no column of times.", "Add one, with a heading.", sheet.file)
    parts = {part: k for k in others[::-1] if (part := part_named(sheet.header[k]))}
    dated = [k for k in others if holds_dates(sheet.sample(k))]
    if options.time_column is not None:
        place = sheet.place(options.time_column)
        is_part = place not in dated and part_named(sheet.header[place]) in ("week", "month")
        needs_year = is_part and "year" in parts and _starts_again(sheet, place, parts["year"])
        return TimePlaces(place, parts["year"] if needs_year else None)
    named = [k for k in others if names_time(sheet.header[k])]
    has_year = any(unit_in(sheet.header[k]) == "year" for k in named) or "year" in parts
    if len(dated) == 1 and (not named or dated[0] in named or has_year):
        return TimePlaces(dated[0])
    if "year" in parts and not dated and len(parts) > 1 and parts.keys() != {"year", "day"}:
        if {"month", "day"} <= parts.keys():
            return TimePlaces(parts["day"], parts["year"], parts["month"])
        return TimePlaces(parts["week" if "week" in parts else "month"], parts["year"])
    if has_year and len(named) > 1:
        message = f"The times are spread over columns: {', '.join(sheet.header[k] for k in named)}."
        remedy = "Join them, as 2021-W45, 2021-11 or 2021-11-08, or name one with --time-column."
        raise refusal("ambiguous-data", message, remedy, sheet.file)
    groups = {k for name in (*options.sum_over, *(column for column, _ in options.where)) for k in sheet.find(name)}
    left = [k for k in others if k not in groups] or others
    labelled = [k for k in left if all(map(is_calendar_label, sheet.sample(k)[:_SHOWING]))]
    if not named and len(labelled or left) > 1:
        message = f"It is not clear which column holds the times: {', '.join(sheet.header[k] for k in left)}."
        raise refusal("ambiguous-data", message, "Name it with --time-column.", sheet.file)
    return TimePlaces((named or labelled or left)[0])
