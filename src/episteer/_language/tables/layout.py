"""Finding a table of labelled values in a file: its header, its columns of labels and its columns of values."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from episteer._language import limits
from episteer._language.data.cells import MOST_TITLE_ROWS, Row, Sheet, cell_at, encoding_doubt, folded, readings_of
from episteer._language.data.numerals import either_number, is_blank
from episteer._language.data.selection import selected
from episteer._language.tables.bands import bands_of, text_of
from episteer._language.tables.labels import match
from episteer._model.errors import InputError, refusal
from episteer._model.groups.groupings import Grouping
from episteer._model.names import suggestion

_SECOND = re.compile(r"(?i)(?<![a-z])(to|dest\w*|target|contact(ee|ed)?|cnt|ke|tujuan)(?![a-z])")


@dataclass(frozen=True)
class Request:
    """What a model's file says of a table. `labels` are headings, and `skips` is `others = "skip"`."""

    path: Path
    column: str = ""
    labels: tuple[str, ...] = ()
    sheet: str | None = None
    where: tuple[tuple[str, str], ...] = ()
    sum_over: tuple[str, ...] = ()
    decimal: str | None = None
    skips: bool = False
    missing_is_zero: bool = False


@dataclass(frozen=True)
class Layout:
    """`labels` has the column of each axis's labels, and None for one whose labels head the columns of `values`."""

    sheet: Sheet
    rows: list[Row]
    headings: list[Any]
    labels: list[int | None]
    values: list[int]

    def recognised(self, axes: Sequence[Grouping]) -> int:
        count = 0
        for place, axis in zip(self.labels, axes, strict=True):
            cells = self.headings if place is None else (cell_at(cells, place) for _, cells in self.rows)
            count += len(match(cells, axis.labels).members)
        return count


def find_layout(request: Request, axes: Sequence[Grouping]) -> Layout:
    """Of a text file's readings, the one in which most labels are known. A workbook must have one sheet that fits."""
    found: list[Layout] = []
    readings: list[Sheet] = []
    errors: list[InputError] = []
    for reading in readings_of(request.path, request.sheet):
        try:
            layout = _layout(reading, request, axes)
        except InputError as error:
            # With the wrong delimiter, or on another sheet, anything may seem wrong.
            errors.append(error)
            continue
        readings.append(reading)
        found += [layout] if layout else []
    if len(found) > 1 and found[0].sheet.delimiter is None:
        message = f"Several sheets have such a table: {', '.join(layout.sheet.name for layout in found)}."
        raise refusal("ambiguous-data", message, f'Choose one, as with sheet = "{found[0].sheet.name}".')
    if not found:
        raise errors[0] if errors else not_found(readings, request.column, axes)
    return max(found, key=lambda layout: layout.recognised(axes)) if found[1:] else found[0]


def header_with(reading: Sheet, column: str) -> Sheet | None:
    """A title that is the column's name too stands alone in its row."""
    sheets = [_headed(reading, place) for place in range(len(reading.head[:MOST_TITLE_ROWS]))]
    named = [sheet for sheet in sheets if sheet.find(column)]
    return next((sheet for sheet in named if any(sheet.header[1:])), named[0] if named else None)


def _headed(reading: Sheet, place: int) -> Sheet:
    return replace(reading.headed_at(place), header=tuple(map(text_of, reading.head[place][1])))


def rows_of(sheet: Sheet, where: Sequence[tuple[str, str]]) -> list[Row]:
    rows, cells = [], 0
    for row in selected(sheet, where).scan():
        rows.append(row)
        if (cells := cells + len(row[1])) > limits.DATA_CELLS:
            raise refusal("too-large", f"The table has over {limits.DATA_CELLS} cells.", "Keep fewer with `where`.")
    return rows


def _layout(reading: Sheet, request: Request, axes: Sequence[Grouping]) -> Layout | None:
    if request.column:
        sheet = header_with(reading, request.column)
        if sheet is None or len(sheet.header) < 2:
            return None
        rows, value = rows_of(sheet, request.where), sheet.place(request.column)
        return Layout(sheet, rows, [], [*label_columns(sheet, rows, axes, request.labels, [value])], [value])
    for place in range(len(reading.head[:MOST_TITLE_ROWS]) - 1):
        if layout := _grid(reading, place, request, axes) or _long(reading, place, request, axes):
            return layout
    return None


def _grid(reading: Sheet, place: int, request: Request, axes: Sequence[Grouping]) -> Layout | None:
    """One axis across. Where two have the same labels, it is the later."""
    headings, sheet = reading.head[place][1], _headed(reading, place)
    known = [match(headings, axis.labels).members for axis in axes]
    across = max(reversed(range(len(axes))), key=lambda axis: len(known[axis]))
    if len(known[across]) < min(2, len(axes[across].labels)):
        return None
    if len(axes) > 1 and headings[0] in known[across] and len(reading.head[place + 1][1]) > len(headings):
        # R writes no heading above the names of its rows.
        headings, sheet = ["", *headings], replace(sheet, header=("", *sheet.header))
    bands = bands_of(headings)
    first = min(k for k, heading in enumerate(headings) if heading in known[across] or heading in bands)
    chosen = [sheet.place(name) for name in (*dict(request.where), *request.sum_over, *request.labels)]
    rows = rows_of(sheet, request.where)
    headed = (k for k in range(first, len(headings)) if sheet.header[k] and k not in chosen)
    values = [k for k in headed if headings[k] in known[across] or headings[k] in bands or _has_numbers(rows, k)]
    down = [axis for k, axis in enumerate(axes) if k != across]
    labels: list[int | None] = [*label_columns(sheet, rows, down, request.labels, values)]
    labels.insert(across, None)
    return Layout(sheet, rows, headings, labels, values)


def _long(reading: Sheet, place: int, request: Request, axes: Sequence[Grouping]) -> Layout | None:
    """Without `column`, the values are in the only column that is left."""
    sheet, below = _headed(reading, place), reading.head[place + 1][1]
    numeric = [k for k, heading in enumerate(sheet.header) if heading and is_number(cell_at(below, k))]
    is_above_data = _names_a_member(below[:1], axes) or not all(is_number(sheet.header[k]) for k in numeric)
    if not is_above_data or len(sheet.header) <= len(axes) or _names_a_member(sheet.header, axes):
        return None
    rows = rows_of(sheet, request.where)
    labels = label_columns(sheet, rows, axes, request.labels, [])
    taken = [*labels, *(sheet.place(name) for name in (*dict(request.where), *request.sum_over))]
    left = [k for k, heading in enumerate(sheet.header) if heading and k not in taken]
    left = [k for k in left if _has_numbers(rows, k)] or left
    if len(left) > 1:
        message = f"The values could be in any of the columns {', '.join(sheet.header[k] for k in left[:30])}."
        raise refusal("no-column", message, f'Name one, as with column = "{sheet.header[left[-1]]}".')
    return Layout(sheet, rows, [], [*labels], left) if left else None


def _names_a_member(cells: Sequence[Any], axes: Sequence[Grouping]) -> bool:
    return any(not is_number(cell) for axis in axes for cell in match(cells, axis.labels).members)


def _has_numbers(rows: list[Row], place: int) -> bool:
    return any(is_number(cell_at(cells, place)) for _, cells in rows)


def is_number(cell: Any) -> bool:
    return either_number(cell) is not None


def label_columns(
    sheet: Sheet, rows: list[Row], axes: Sequence[Grouping], named: Sequence[str], values: Collection[int]
) -> list[int]:
    """The column of each axis. Two of one grouping are taken from left to right, unless their headings object."""
    if named:
        if len(set(places := list(map(sheet.place, named)))) != len(axes) or len(named) != len(axes):
            message = f"`labels` must name {len(axes)} different columns here."
            raise refusal("bad-value", message, "Give one for each index whose labels run down the table.")
        return places
    width = max([len(sheet.header), *(len(cells) for _, cells in rows[:1])])
    columns = {k: dict.fromkeys(cell_at(cells, k) for _, cells in rows) for k in range(width) if k not in values}
    chosen: dict[Grouping, list[int]] = {}
    for axis in dict.fromkeys(axes):
        ranks = {k: rank for k, cells in columns.items() if (rank := _rank(cells, cell_at([*sheet.header], k), axis))}
        order, count = sorted(ranks, key=ranks.__getitem__, reverse=True), axes.count(axis)
        if len(order) < count:
            message = f"No {'other ' * bool(order)}column holds the labels of {axis.name}, such as '{axis.labels[0]}'."
            remedy = "Label each row: values are never matched by their order."
            raise refusal("missing-label", message, remedy + encoding_doubt(sheet, axis.labels))
        best = sorted(order[:count])
        headings = [cell_at([*sheet.header], k) for k in best]
        is_tied = order[count:] and ranks[order[count]] == ranks[order[count - 1]]
        if is_tied or (count == 2 and _seem_swapped(headings, axis)):
            shown = ", ".join(f"'{cell_at([*sheet.header], k)}'" for k in sorted(order[: count + bool(is_tied)]))
            message = f"It is not clear which of the columns {shown} belongs to which index."
            raise refusal("ambiguous-data", message, 'Name them in the order of the indices: labels = ["…", "…"].')
        chosen[axis] = best
        columns = {k: cells for k, cells in columns.items() if k not in best}
    return [chosen[axis].pop(0) for axis in axes]


def _rank(cells: Collection[Any], heading: str, axis: Grouping) -> tuple[bool, bool, int, bool] | None:
    """Counts and the numbers of rows can pass for ages, so words and a fitting heading come first."""
    known = match((cell for cell in cells if not is_blank(cell) or cell in axis.positions), axis.labels).members
    is_named = folded(heading) == folded(axis.name) or heading in axis.indices
    return (not all(map(is_number, known)), is_named, len(set(known.values())), bool(heading)) if known else None


def _seem_swapped(headings: list[str], axis: Grouping) -> bool:
    if set(headings) <= set(axis.indices):
        return axis.indices.index(headings[0]) > axis.indices.index(headings[1])
    return bool(_SECOND.search(headings[0])) and not _SECOND.search(headings[1])


def not_found(readings: list[Sheet], column: str, axes: Sequence[Grouping]) -> InputError:
    doubt = encoding_doubt(readings[0], [column] if column else axes[-1].labels) if readings else ""
    if column:
        rows = (cells for each in readings if each.delimiter != " " for _, cells in each.head[:MOST_TITLE_ROWS])
        header = max(rows, key=lambda cells: sum(not is_number(c) and not is_blank(c) for c in cells), default=[])
        remedy = suggestion(column, filter(None, map(text_of, header)), "columns")
        return refusal("no-column", f"There is no column '{column}'.", remedy + doubt)
    message = f"No row has the labels of {axes[-1].name} as headings, such as '{axes[-1].labels[0]}'."
    remedy = 'Head the columns with them, or name a column of values: column = "…".'
    return refusal("no-column", message, remedy + doubt)
