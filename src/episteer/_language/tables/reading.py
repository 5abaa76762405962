"""A table's numbers under its own labels. Whatever cannot be read in exactly one way is refused, by row."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from episteer._language import limits
from episteer._language.data.cells import Row, cell_at, encoding_doubt, readings_of
from episteer._language.data.numerals import DECIMAL_MARKS, evident_marks, is_ambiguous, is_blank, read_number
from episteer._language.decoding import decode, read_bytes
from episteer._language.tables.bands import spellings, text_of
from episteer._language.tables.labels import is_total, match, one_spelling, partition
from episteer._language.tables.layout import Layout, Request, find_layout, header_with, is_number, not_found, rows_of
from episteer._model.errors import MOST_SHOWN, InputError, Mistake, refusal
from episteer._model.groups.groupings import Grouping

# What a label is unlikely to have: a colon, the mark of a footnote, a full stop at its end, or five words.
_NOTE = re.compile(r":|^[*†#(]|\.$|^(\S+\s+){4}\S")


@dataclass(frozen=True)
class Grid:
    """Along each axis, `parts` has the labels that make up each member. `values` has a place for each, in order."""

    axes: tuple[Grouping, ...]
    parts: list[list[list[Any]]]
    values: NDArray[np.float64]

    def labels(self, axis: int) -> list[Any]:
        return [cell for cells in self.parts[axis] for cell in cells]


class _Value(NamedTuple):
    """`part` is what the row has under `sum_over`."""

    labels: tuple[Any, ...]
    part: tuple[str, ...]
    cell: Any
    row: int
    column: int


def read_grid(request: Request, axes: Sequence[Grouping]) -> Grid:
    layout = find_layout(request, axes)
    found, parts, mistakes = list(_values(layout, request, axes)), [], list[Mistake]()
    spelt = [one_spelling((value.labels[k] for value in found), axis.labels) for k, axis in enumerate(axes)]
    found = [value._replace(labels=tuple(map(dict.get, spelt, value.labels, value.labels))) for value in found]
    for k, axis in enumerate(axes):
        places: dict[Any, str] = {}
        for value in found:
            if value.labels[k] not in places:
                places[value.labels[k]] = (
                    f"Column {value.column + 1}" if layout.labels[k] is None else f"Row {value.row}"
                )
        try:
            made = partition(places, axis.labels, axis.name, request.skips, request.missing_is_zero and len(axes) > 1)
            parts.append([cells or [text] for cells, text in zip(made, axis.labels, strict=True)])
        except InputError as error:
            doubt = encoding_doubt(layout.sheet, axis.labels)
            mistakes += (replace(mistake, remedy=mistake.remedy + doubt) for mistake in error.mistakes)
    _refuse(iter(mistakes))
    labels = [[cell for cells in members for cell in cells] for members in parts]
    if math.prod(map(len, labels)) > limits.DATA_CELLS:
        raise refusal("too-large", f"The table has over {limits.DATA_CELLS} cells.", "Merge some of its bands.")
    kept = list(map(set, labels))
    found = [value for value in found if all(cell in cells for cell, cells in zip(value.labels, kept, strict=True))]
    totals: dict[tuple[Any, ...], float] = {}
    _refuse(_add_up(found, layout, request, totals))
    if not request.missing_is_zero:
        _refuse(_gaps(found, labels))
    values = np.array([totals.get(key, 0.0) for key in product(*labels)])
    return Grid(tuple(axes), parts, values.reshape([len(cells) for cells in labels]))


def read_labels(request: Request) -> list[str]:
    """The different labels of a column, in the order of the file, without its totals."""
    words = [request.column, *(word for condition in request.where for word in condition)]
    readings = list(readings_of(request.path, request.sheet, words))
    sheets = [sheet for reading in readings if (sheet := header_with(reading, request.column))]
    if not sheets:
        raise not_found(readings, request.column, ())
    if sheets[1:] and sheets[0].delimiter is None:
        message = f"Several sheets have this column: {', '.join(sheet.name for sheet in sheets)}."
        raise refusal("ambiguous-data", message, f'Choose one, as with sheet = "{sheets[0].name}".')
    place, is_wide = sheets[0].place(request.column), any(sheets[0].header[1:])
    rows = rows_of(sheets[0], request.where)
    full = [(number, cells) for number, cells in rows if not is_wide or _filled(cells) > 1]
    cells = [cell for cell in dict.fromkeys(cell_at(cells, place) for _, cells in full) if text_of(cell)]
    _refuse_lone_labels(rows, place, set(cells), full[-1][0] + 1 if full else 0)
    if sheets[0].delimiter and request.column.isascii() and not all(str(cell).isascii() for cell in cells):
        # No known word shows the code page, so it must be as clear as that of a model file.
        decode(read_bytes(request.path, limits.DATA_BYTES), str(request.path))
    return spellings([cell for cell in cells if not is_total(cell)])


def _refuse_lone_labels(rows: list[Row], place: int, labels: set[Any], last: int) -> None:
    """A cell that is alone in its row is a note, unless it adjoins the table and could be a member without values."""
    for number, cells in rows:
        text = text_of(cell := cell_at(cells, place))
        if number <= last and text and cell not in labels and not is_total(cell) and not _NOTE.search(text):
            message = f"Row {number}: '{text}' is alone in its row, so it could be a member or a note."
            raise refusal("ambiguous-data", message, "Fill in another of its cells, or delete the row.")


def _filled(cells: list[Any]) -> int:
    return sum(bool(str(cell).strip()) for cell in cells)


def _refuse(mistakes: Iterator[Mistake]) -> None:
    if shown := list(islice(mistakes, MOST_SHOWN // 4)):
        raise InputError(*shown)


def _values(layout: Layout, request: Request, axes: Sequence[Grouping]) -> Iterator[_Value]:
    """Those of every row but the notes and the repeated headers."""
    header, summed = layout.sheet.header, list(map(layout.sheet.place, request.sum_over))
    down = [(place, axis) for place, axis in zip(layout.labels, axes, strict=True) if place is not None]
    known = [match((cell_at(cells, place) for _, cells in layout.rows), axis.labels).members for place, axis in down]
    tidy = lru_cache(None, typed=True)(lambda cell: text_of(cell) if isinstance(cell, str | float) else cell)
    headings = {k: tidy(layout.headings[k]) for k in layout.values if layout.headings}
    for number, cells in layout.rows:
        is_known = any(cell_at(cells, place) in members for (place, _), members in zip(down, known, strict=True))
        if not is_known and not any(is_number(cell_at(cells, k)) for k in layout.values):
            continue
        if layout.sheet.delimiter and _filled(cells[len(header) :]):
            remedy = "Put quotes around a cell that has a comma in it, or part the columns with semicolons."
            raise refusal("ragged-row", f"Row {number}: it has more cells than there are columns.", remedy)
        own = [None if place is None else tidy(cell_at(cells, place)) for place in layout.labels]
        part = tuple(text_of(cell_at(cells, place)) for place in summed)
        if "" in own and not any(map(is_total, own)):
            raise refusal("bad-cell", f"Row {number}: a label is empty.", "Give every row its labels, or remove it.")
        for k in layout.values if "" not in own and not any(map(is_total, part)) else ():
            labels = tuple(headings[k] if cell is None else cell for cell in own)
            yield _Value(labels, part, cell_at(cells, k), number, k)


def _add_up(
    found: list[_Value], layout: Layout, request: Request, totals: dict[tuple[Any, ...], float]
) -> Iterator[Mistake]:
    mark, seen = _mark(found, layout, request), dict[object, _Value]()

    @lru_cache(None, typed=True)
    def read(cell: Any) -> float | None:
        if is_blank(cell):
            return 0.0 if request.missing_is_zero else None
        return read_number(str(cell), mark if isinstance(cell, str) else ".")

    for value in found:
        if (first := seen.setdefault((value.labels, value.part), value)) is not value:
            yield _repeated(first, value, layout)
            return
        if (number := read(value.cell)) is not None:
            totals[value.labels] = totals.get(value.labels, 0.0) + number
            continue
        heading = layout.sheet.header[value.column]
        if is_blank(value.cell):
            message = f"Row {value.row}: there is no value under '{heading}'."
            yield Mistake("bad-cell", message, 'Fill it in, or add missing = "zero".')
        else:
            message = f"Row {value.row}: '{str(value.cell)[:30]}' under '{heading}' is not a number."
            yield Mistake("bad-cell", message, "Correct it.")


def _repeated(first: _Value, second: _Value, layout: Layout) -> Mistake:
    remedy, rows = "Keep one of the two.", dict(layout.rows)
    for k, heading in enumerate(layout.sheet.header):
        one, other = (text_of(cell_at(rows[value.row], k)) for value in (first, second))
        if heading and one != other and k not in (*layout.values, *layout.labels):
            remedy = f"They differ in '{heading}'. Keep one with where = \"{heading}={one}\", "
            remedy += f'or add up counts with sum_over = "{heading}".'
            break
    earlier = f"row {first.row}" if first.row != second.row else f"column {first.column + 1}"
    message = f"Row {second.row}: {_named(second.labels)} has a value already, in {earlier}."
    return Mistake("duplicate-name", message, remedy)


def _gaps(found: list[_Value], labels: list[list[Any]]) -> Iterator[Mistake]:
    held = {(value.labels, value.part) for value in found}
    for key, part in product(product(*labels), dict.fromkeys(value.part for value in found) or [()]):
        if (key, part) not in held:
            remedy = 'Add a row for it, or missing = "zero" if what is not listed is 0.'
            yield Mistake("missing-label", f"There is no row for {_named((*key, *part))}.", remedy)


def _named(labels: Sequence[Any]) -> str:
    return " and ".join(f"'{text_of(cell)}'" for cell in labels)


def _mark(found: list[_Value], layout: Layout, request: Request) -> str:
    """The decimal mark: as told, as the values show, or as the rest of the table shows."""
    if request.decimal:
        return DECIMAL_MARKS[request.decimal]
    texts = {value.cell: value.row for value in reversed(found) if isinstance(value.cell, str)}
    doubtful = [text for text in reversed(texts) if is_ambiguous(text)]
    marks = evident_marks(texts)
    if doubtful and not marks:
        marks = evident_marks({cell for _, cells in layout.rows for cell in cells if isinstance(cell, str)})
    # Between commas, a table in which every number has three places after a point has no thousands.
    is_plain = layout.sheet.delimiter == "," and len(doubtful) == len(texts) > 2 and "," not in "".join(texts)
    if len(marks) > 1 or (doubtful and not marks and not is_plain):
        text = (doubtful or [text for text in texts if "," in text])[0]
        message = f"Row {texts[text]}: it is not clear which is the decimal mark in {text.strip()}."
        raise refusal("ambiguous-data", message, 'Add decimal = "point" or decimal = "comma".')
    return min(marks, default=".")
