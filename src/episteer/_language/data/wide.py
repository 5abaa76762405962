"""A table with a column for each time, turned into one with a row for each."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from episteer._language.data.cells import MOST_TITLE_ROWS, Row, Sheet, cell_at, folded
from episteer._language.data.numerals import is_blank
from episteer._language.data.time_columns import is_calendar_label, names_time
from episteer._model.errors import refusal

# A title can hold the first and the last date. More dates than that in one row head columns.
_FEWEST_TIMES = 3
# So many rows and columns show what the cells under the times hold.
_SHOWING = 9


def wide_header(reading: Sheet, wanted: Sequence[str]) -> Sheet | None:
    """The sheet under its row of times. Plain numbers are such a row only after a heading such as "day"."""
    for place, (_, cells) in enumerate(reading.head[:MOST_TITLE_ROWS]):
        filled = sum(not is_blank(cell) for cell in cells)
        if filled < _FEWEST_TIMES:
            continue
        sheet = reading.headed_at(place)
        if not sheet.header[0]:
            sheet = replace(sheet, header=("name", *sheet.header[1:]))
        times = _time_places(sheet)
        below = (cell_at(cells, k) for _, cells in sheet.head[:_SHOWING] for k in times[:_SHOWING])
        # Each row of a line list may hold several dates, but a row of counts holds none.
        if len(times) >= _FEWEST_TIMES and sheet.head and not any(map(_is_date_text, below)):
            return sheet if not _is_numbered(sheet) or naming_place(sheet, wanted) is not None else None
        if not times and any(map(names_time, sheet.header)):
            return None
    return None


def _is_date_text(cell: Any) -> bool:
    return not re.fullmatch(r"[\d.,\s]*", str(cell)) and is_calendar_label(cell)


def _is_numbered(sheet: Sheet) -> bool:
    return names_time(sheet.header[0]) and not any(map(is_calendar_label, sheet.header[1:4]))


def _time_places(sheet: Sheet) -> list[int]:
    """From the first time to the last, so that a misspelt one between them is refused, not dropped."""
    if _is_numbered(sheet):
        places = [k for k, heading in enumerate(sheet.header) if re.fullmatch(r"-?[\d.,]+", heading)]
    else:
        places = [k for k, heading in enumerate(sheet.header) if is_calendar_label(heading)]
    return [k for k in range(places[0], places[-1] + 1) if sheet.header[k]] if places else []


def label_places(sheet: Sheet) -> list[int]:
    """The columns ahead of the times. Those after them hold totals and remarks."""
    return list(range(_time_places(sheet)[0]))


def naming_place(sheet: Sheet, wanted: Sequence[str]) -> int | None:
    """The column that says which series a row holds, if there is one."""
    names = set(map(folded, wanted))
    return next((k for k in label_places(sheet) if names & {folded(str(cell)) for cell in sheet.sample(k)}), None)


def lengthened(sheet: Sheet, columns: Sequence[str], naming: int | None) -> tuple[Sheet, str]:
    """The sheet with its labels, then the time, then the series; and the heading of the times."""
    times, labels = _time_places(sheet), [k for k in label_places(sheet) if k != naming]
    heading = sheet.header[0] if naming == 0 and names_time(sheet.header[0]) else "date"
    series = {folded(name): k for k, name in enumerate(columns)}

    def groups() -> Iterator[tuple[int, list[Any], dict[int, list[Any]]]]:
        """The rows that share their labels, by series."""
        gathered: dict[tuple[Any, ...], tuple[int, list[Any], dict[int, list[Any]]]] = {}
        for number, cells in sheet.scan():
            own = [cell_at(cells, k) for k in labels]
            if any(str(cell).strip() for cell in cells[len(sheet.header) :]):
                message = f"Row {number}: This row has more cells than there are columns."
                raise refusal("ragged-row", message, "Put quotes around a cell that has a comma in it.", sheet.file)
            if naming is None:
                # A row of labels alone is a remark.
                if any(str(cell).strip() for cell in cells[times[0] :]):
                    yield number, own, {0: cells}
            elif (index := series.get(folded(str(cell_at(cells, naming))))) is not None:
                first, _, rows = gathered.setdefault(tuple(own), (number, own, {}))
                if rows.setdefault(index, cells) is not cells:
                    message = f"Row {number} holds '{columns[index]}' a second time. See row {first}."
                    raise refusal("duplicate-time", message, "Keep one of the two.", sheet.file)
        yield from gathered.values()

    def scan() -> Iterator[Row]:
        for number, own, rows in groups():
            for k in times:
                yield number, [*own, sheet.header[k], *(cell_at(rows.get(i, []), k) for i in range(len(columns)))]

    header = (*(sheet.header[k] for k in labels), heading, *columns)
    return replace(sheet, header=header, scan=scan), heading
