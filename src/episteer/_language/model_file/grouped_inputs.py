"""Where each member of a grouped input is in its file: a column of its own, or the rows with its labels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

from episteer._language.data.cells import MOST_TITLE_ROWS, Row, Sheet, cell_at, encoding_doubt, readings_of
from episteer._language.data.layouts import Layout, layout_of
from episteer._language.data.misspelt_rows import refuse_misspelt_rows
from episteer._language.data.selection import label_of
from episteer._language.tables.bands import text_of
from episteer._language.tables.labels import match
from episteer._language.tables.layout import label_columns, rows_of
from episteer._model.data_options import DataOptions
from episteer._model.errors import InputError, refusal
from episteer._model.groups.groupings import Grouping


class MemberSeries:
    """Labels of other places or ages are passed over, as other columns are. Bands are not merged.

    The file is gone through once, however many the members.
    """

    def __init__(
        self, path: Path, column: str, labels: Sequence[str], options: DataOptions, axes: Sequence[Grouping]
    ) -> None:
        self._path, self._column, self._options, self._axes = path, column, options, axes
        self._layout: Layout | None = None
        self._whole: Layout | None = None
        self._places: list[int] = []
        self._rows: dict[tuple[object, ...], list[Row]] = {}
        members = [text for axis in axes for text in axis.labels]
        if column:
            self._layout = self._whole = layout_of(path, [column], options, True, labels=members)
            sheet = self._layout.sheet
            rows = rows_of(sheet, options.where)
            places = label_columns(sheet, rows, axes, labels, sheet.find(column))
            self._places = places
            for row in rows:
                self._rows.setdefault(tuple(cell_at(row[1], place) for place in places), []).append(row)
            self._cells = [[cell_at(cells, place) for _, cells in rows] for place in places]
        elif axes[1:] or labels:
            raise refusal("no-column", "The input has no `column`.", 'Name that of its values: column = "mm".')
        else:
            sheet, header = _widest_header(path, options.sheet, axes[0])
            self._cells = [header]
        self._sheet = sheet
        self._matches = [match(cells, axis.labels) for cells, axis in zip(self._cells, axes, strict=True)]

    def of(self, labels: Sequence[str]) -> tuple[Layout, DataOptions]:
        """The table of one member, and how to read it."""
        spelt = []
        for text, axis, found in zip(labels, self._axes, self._matches, strict=True):
            cells = [c for c, position in found.members.items() if c in found.equal and axis.labels[position] == text]
            if not cells:
                message = f"There is no {'row' if self._column else 'column'} for '{text}' of {axis.name}."
                remedy = "Add it, under that label. An input's bands are not merged."
                raise refusal("missing-label", message, remedy + encoding_doubt(self._sheet, [text]))
            spelt.append(cells)
        if self._layout and self._column:
            rows = sorted(row for cells in product(*spelt) for row in self._rows.get(cells, ()))
            if not rows:
                raise refusal("missing-label", f"There is no row for '{', '.join(labels)}'.", "Add its rows.")
            # A column that is named in a condition is not taken for that of the times.
            sheet = self._sheet
            places = {*self._places, *(sheet.place(heading) for heading, _ in self._options.where)}
            where = {(sheet.header[place], str(cell_at(cells, place))): None for place in places for _, cells in rows}
            return _with_rows(self._layout, rows), replace(self._options, where=tuple(where))
        if spelt[0][1:]:
            message = f"The columns '{text_of(spelt[0][0])}' and '{text_of(spelt[0][1])}' are the same member."
            raise refusal("duplicate-name", message, "Keep one of the two.")
        column = str(spelt[0][0]).strip()
        if self._layout is None or self._layout.kind != "rows":
            layout = self._whole = layout_of(self._path, [column], self._options, True)
            self._layout = _with_rows(layout, rows_of(layout.sheet, self._options.where))
        return replace(self._layout, columns=(column,)), self._options

    def refuse_misspelt_rows(self, times: list[int]) -> None:
        """For all the members at once, when one has been read and has shown the columns of the times."""
        assert self._whole
        members = {
            place: {label_of(cell): found.members[cell] for cell in found.equal}
            for place, found in zip(self._places, self._matches, strict=False)
        }
        refuse_misspelt_rows(self._whole, self._options, members, times)


def _with_rows(layout: Layout, rows: list[Row]) -> Layout:
    return replace(layout, sheet=replace(layout.sheet, scan=rows.__iter__))


def _widest_header(path: Path, sheet: str | None, axis: Grouping) -> tuple[Sheet, list[object]]:
    """The first row that names most members, and the reading in which it does."""
    rows: list[tuple[Sheet, list[object]]] = []
    for reading in readings_of(path, sheet):
        try:
            rows += [(reading, cells) for _, cells in reading.head[:MOST_TITLE_ROWS]]
        except InputError:
            # With the wrong delimiter, a good file can seem to have a cell without an end.
            continue
    nothing = Sheet(str(path), list[Row]().__iter__), list[object]()
    return max(rows, key=lambda row: len(match(row[1], axis.labels).equal), default=nothing)
