"""Where each member of a grouped input is in its file: a column of its own, or the rows with its labels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

from episteer._language.data.cells import MOST_TITLE_ROWS, Row, cell_at, readings_of
from episteer._language.data.layouts import Layout, layout_of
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
        self._rows: dict[tuple[object, ...], list[Row]] = {}
        if column:
            self._layout = layout_of(path, [column], options, True)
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
            self._cells = [_widest_header(path, options.sheet, axes[0])]
        self._matches = [match(cells, axis.labels) for cells, axis in zip(self._cells, axes, strict=True)]

    def of(self, labels: Sequence[str]) -> tuple[Layout, DataOptions]:
        """The table of one member, and how to read it."""
        spelt = []
        for text, axis, found in zip(labels, self._axes, self._matches, strict=True):
            cells = [c for c, position in found.members.items() if c in found.equal and axis.labels[position] == text]
            if not cells:
                message = f"There is no {'row' if self._column else 'column'} for '{text}' of {axis.name}."
                raise refusal("missing-label", message, "Add it, under that label. An input's bands are not merged.")
            spelt.append(cells)
        if self._layout and self._column:
            rows = sorted(row for cells in product(*spelt) for row in self._rows.get(cells, ()))
            if not rows:
                raise refusal("missing-label", f"There is no row for '{', '.join(labels)}'.", "Add its rows.")
            # A column that is named in a condition is not taken for that of the times.
            sheet = self._layout.sheet
            places = {*self._places, *(sheet.place(heading) for heading, _ in self._options.where)}
            where = {(sheet.header[place], str(cell_at(cells, place))): None for place in places for _, cells in rows}
            return _with_rows(self._layout, rows), replace(self._options, where=tuple(where))
        if spelt[0][1:]:
            message = f"The columns '{text_of(spelt[0][0])}' and '{text_of(spelt[0][1])}' are the same member."
            raise refusal("duplicate-name", message, "Keep one of the two.")
        column = str(spelt[0][0]).strip()
        if self._layout is None or self._layout.kind != "rows":
            layout = layout_of(self._path, [column], self._options, True)
            self._layout = _with_rows(layout, rows_of(layout.sheet, self._options.where))
        return replace(self._layout, columns=(column,)), self._options


def _with_rows(layout: Layout, rows: list[Row]) -> Layout:
    return replace(layout, sheet=replace(layout.sheet, scan=rows.__iter__))


def _widest_header(path: Path, sheet: str | None, axis: Grouping) -> list[object]:
    """The first row that names most members."""
    rows: list[list[object]] = [[]]
    for reading in readings_of(path, sheet):
        try:
            rows += [cells for _, cells in reading.head[:MOST_TITLE_ROWS]]
        except InputError:
            # With the wrong delimiter, a good file can seem to have a cell without an end.
            continue
    return max(rows, key=lambda cells: len(match(cells, axis.labels).equal))
