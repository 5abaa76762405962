"""What a data file holds, before any model says which of it is wanted."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from episteer._language.data.cells import Sheet, cell_at, readings_of
from episteer._language.data.numerals import is_blank, read_number, suppressed_below
from episteer._language.data.time_columns import holds_dates, names_date, names_time, part_named
from episteer._language.data.wide import label_places, wide_header
from episteer._model.errors import InputError, refusal

_MOST_TITLE_ROWS, _SHOWN_ROWS = 50, 5
# More values than these are names of single cases, not of places.
_MOST_LABELS = 4000


@dataclass(frozen=True)
class Preview:
    """`counts` are the columns of numbers, and `labels` the values of each column that parts places or groups.

    A table that `is_wide` has a column for each time, and so no `counts`.
    """

    sheets: tuple[str, ...]
    header: tuple[str, ...]
    first_rows: list[list[str]]
    counts: tuple[str, ...]
    labels: dict[str, list[str]]
    is_wide: bool


def preview(path: Path, sheet_name: str | None = None) -> Preview:
    readings = [reading for reading in readings_of(path, None) if _has_rows(reading)]
    named = [reading for reading in readings if reading.name == sheet_name] or readings
    if not named:
        raise refusal("no-column", "The file holds no table.", "Start it with a row such as: day,cases", str(path))
    reading = max(named, key=lambda each: (each.delimiter != " " and _width(each) > 1, _width(each)))
    wide = wide_header(reading, (), _MOST_TITLE_ROWS)
    rows = [cells for _, cells in reading.head[:_MOST_TITLE_ROWS]]
    sheet = wide or reading.headed_at(max(range(len(rows)), key=lambda k: sum(map(_is_word, rows[k]))))
    places = (
        label_places(sheet) if wide else [k for k, name in enumerate(sheet.header) if name and not _is_time(sheet, k)]
    )
    numeric = [place for place in places if _holds_numbers(sheet.sample(place))]
    return Preview(
        tuple(each.name for each in readings if each.name),
        sheet.header,
        [[str(cell_at(cells, k)) for k in range(len(sheet.header))] for _, cells in islice(sheet.scan(), _SHOWN_ROWS)],
        () if wide else tuple(sheet.header[place] for place in numeric),
        _labels(sheet, [place for place in places if place not in numeric]),
        wide is not None,
    )


def _has_rows(reading: Sheet) -> bool:
    """With the wrong delimiter, a good file can seem to have a cell without an end."""
    try:
        return len(reading.head) > 1
    except InputError as error:
        if error.mistakes[0].code == "too-large":
            raise
        return False


def _width(reading: Sheet) -> int:
    return Counter(len(cells) for _, cells in reading.head).most_common(1)[0][0]


def _is_word(cell: Any) -> bool:
    return isinstance(cell, str) and bool(re.search(r"[^\W\d]", cell))


def _is_time(sheet: Sheet, place: int) -> bool:
    name = sheet.header[place]
    return names_time(name) or names_date(name) or bool(part_named(name)) or holds_dates(sheet.sample(place))


def _holds_numbers(cells: list[Any]) -> bool:
    texts = [str(cell) for cell in cells if not is_blank(cell)]
    numbers = sum(
        any(read_number(text, mark) is not None for mark in ".,") or bool(suppressed_below(text)) for text in texts
    )
    return bool(texts) and 2 * numbers > len(texts)


def _labels(sheet: Sheet, places: list[int]) -> dict[str, list[str]]:
    seen: dict[int, dict[str, None]] = {place: {} for place in places}
    for _, cells in sheet.scan() if places else ():
        for place, values in seen.items():
            if len(values) <= _MOST_LABELS:
                values[str(cell_at(cells, place)).strip()] = None
    return {sheet.header[place]: sorted(values) for place, values in seen.items() if 1 < len(values) <= _MOST_LABELS}
