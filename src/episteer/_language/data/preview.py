"""What a data file holds, before any model says which of it is wanted."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

from episteer._language.data.cells import MOST_TITLE_ROWS, Sheet, cell_at, readings_of
from episteer._language.data.line_lists import has_no_counts
from episteer._language.data.numerals import either_number, is_blank, may_count
from episteer._language.data.selection import label_of
from episteer._language.data.time_columns import holds_dates, names_date, names_time, part_named
from episteer._language.data.wide import label_places, wide_header
from episteer._model.errors import InputError, refusal

_SHOWN_ROWS = 5
# More values than these are names of single cases, not of places.
_MOST_LABELS = 4000
# So many cells show which columns are running totals, and whether rows share their times.
_SAMPLE_CELLS = 200_000
_TELLING_CELLS = 200
# A running total is corrected downwards now and then, but new cases fall nearly as far as they rise.
_FEWEST_RISES, _RISE_TO_FALL = 5, 10
_SAYS_TOTAL = re.compile("total|cum|kumul", re.IGNORECASE)
_SAYS_NEW = re.compile(r"(?<![a-z])(new|daily|weekly|baru|harian|nuov|nuev|incid)", re.IGNORECASE)


@dataclass(frozen=True)
class Preview:
    """`counts` are the columns of numbers, and `labels` the values of each column that parts places or groups.

    `totals` are the counts that seem to be running totals. A table that `is_wide` has a column for each time, and so
    no `counts`; its one series is called `UNNAMED`. Nor has a line list any. `sheet` is the one that is described.
    """

    sheets: tuple[str, ...]
    sheet: str
    header: tuple[str, ...]
    first_rows: list[list[str]]
    times: tuple[str, ...] = ()
    counts: tuple[str, ...] = ()
    totals: tuple[str, ...] = ()
    labels: dict[str, list[str]] = field(default_factory=dict)
    is_wide: bool = False
    is_line_list: bool = False


UNNAMED = "cases"


def preview(path: Path, sheet_name: str | None = None) -> Preview:
    readings = [reading for reading in readings_of(path, None) if _has_rows(reading)]
    named = [reading for reading in readings if reading.name == sheet_name] or readings
    no_table = refusal("no-column", "The file holds no table.", "Start it with a row such as: day,cases", str(path))
    if not named:
        raise no_table
    reading = max(named, key=lambda each: (each.delimiter != " " and _width(each) > 1, _width(each)))
    wide = wide_header(reading, ())
    rows = [cells for _, cells in reading.head[:MOST_TITLE_ROWS]]
    sheet = wide or reading.headed_at(max(range(len(rows)), key=lambda k: sum(map(_is_word, rows[k]))))
    width = len(sheet.header)
    sample = [cells for _, cells in islice(sheet.scan(), max(_SHOWN_ROWS, _SAMPLE_CELLS // max(width, 1)))]
    first_rows = [[_shown(cell_at(cells, k)) for k in range(width)] for cells in sample[:_SHOWN_ROWS]]
    if width < 2 and not (reading.name or holds_dates(sheet.sample(0))):
        raise no_table
    found = Preview(tuple(each.name for each in readings if each.name), reading.name, sheet.header, first_rows)
    return (_with_a_column_for_each_time if wide else _with_rows_of_times)(found, sheet, sample)


def _with_a_column_for_each_time(found: Preview, sheet: Sheet, sample: list[list[Any]]) -> Preview:
    places = label_places(sheet)
    steps = _steps(cells[len(places) :] for cells in sample)
    labels = _labels(sheet, [place for place in places if not _holds_numbers(sheet.sample(place))])
    return replace(found, totals=(UNNAMED,) * _hardly_falls(steps), labels=labels, is_wide=True)


def _with_rows_of_times(found: Preview, sheet: Sheet, sample: list[list[Any]]) -> Preview:
    def column(place: int) -> list[Any]:
        return [cell_at(cells, place) for cells in sample]

    headed = [k for k, name in enumerate(sheet.header) if name]
    # As in the reader, the times are in the first column where no heading says otherwise.
    times = [k for k in range(len(sheet.header)) if _is_time(sheet, k)] or [0]
    found = replace(found, times=tuple(sheet.header[k] for k in times if k in headed))
    numeric = [k for k in headed if k not in times and _holds_numbers(column(k))]
    words = [k for k in headed if k not in times and k not in numeric]
    if has_no_counts(sheet):
        # A case's own name or number does not recur.
        recurring = [k for k in words if 2 * len(set(column(k))) <= len(sample)]
        return replace(found, labels=_labels(sheet, recurring), is_line_list=True)
    moments = Counter(zip(*map(column, times), strict=True))
    # Where each time has one row, words are remarks. A sample that is not the whole may hold one place alone.
    is_whole = len(sample) < _SAMPLE_CELLS // len(sheet.header)
    parting = words if len(moments) < len(sample) or not is_whole else []
    places: dict[tuple[Any, ...], list[list[Any]]] = defaultdict(list)
    for cells in sample:
        places[tuple(cell_at(cells, k) for k in parting)].append(cells)
    totals = [
        sheet.header[k]
        for k in numeric
        if _is_total(sheet.header[k], _steps([cell_at(cells, k) for cells in own] for own in places.values()))
    ]
    counts = tuple(sheet.header[k] for k in numeric)
    return replace(found, counts=counts, totals=tuple(totals), labels=_labels(sheet, parting))


def says_new(heading: str) -> bool:
    return bool(_SAYS_NEW.search(heading))


def _is_total(heading: str, steps: list[float]) -> bool:
    """One that only falls may have its latest row first, or may count the susceptible."""
    is_reversed = bool(_SAYS_TOTAL.search(heading)) and _hardly_falls([-step for step in steps])
    return not says_new(heading) and (is_reversed or _hardly_falls(steps))


def _hardly_falls(steps: list[float]) -> bool:
    rises, fall = [step for step in steps if step > 0], -sum(step for step in steps if step < 0)
    return len(rises) >= _FEWEST_RISES and sum(rises) >= _RISE_TO_FALL * fall


def _steps(series: Iterable[list[Any]]) -> list[float]:
    """The changes from one number to the next, within each series."""
    steps = []
    for cells in series:
        # Counts are whole, so a mark before three digits parts the thousands.
        digits = (re.sub(r"[.,\s'](?=\d{3}\b)", "", str(cell)) for cell in cells)
        numbers = [number for text in digits if (number := either_number(text)) is not None]
        steps += [later - earlier for earlier, later in pairwise(numbers)]
    return steps


def _shown(cell: Any) -> str:
    """A workbook keeps a date as a moment, and a count as a fraction."""
    return str(cell) if isinstance(cell, str) else str(cell).removesuffix(" 00:00:00").removesuffix(".0")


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
    texts = [str(cell) for cell in cells if not is_blank(cell)][:_TELLING_CELLS]
    numbers = sum(map(may_count, texts))
    return bool(texts) and 2 * numbers > len(texts)


def _labels(sheet: Sheet, places: list[int]) -> dict[str, list[str]]:
    seen: dict[int, dict[str, None]] = {place: {} for place in places}
    for _, cells in sheet.scan() if places else ():
        for place, values in seen.items():
            if len(values) <= _MOST_LABELS:
                values[_shown(cell_at(cells, place)).strip()] = None
    # Spellings that the reader takes for one place are offered once, as the first of them.
    distinct = {
        sheet.header[place]: sorted({label_of(value): value for value in reversed(values)}.values())
        for place, values in seen.items()
        if len(values) <= _MOST_LABELS
    }
    return {heading: values for heading, values in distinct.items() if len(values) > 1}
