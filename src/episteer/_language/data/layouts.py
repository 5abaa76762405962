"""Finding the table in a file, and telling its layout: a row for each time, a column for each time, or a line list."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Literal

from episteer._language.data.cells import MOST_TITLE_ROWS, Sheet, encoding_doubt, folded, readings_of
from episteer._language.data.line_lists import has_no_counts, line_list_header, repeats_dates
from episteer._language.data.sources import Source
from episteer._language.data.time_columns import holds_dates
from episteer._language.data.wide import naming_place, wide_header
from episteer._model.data_options import DataOptions
from episteer._model.errors import InputError, refusal
from episteer._model.names import nearest, suggestion

# The wanted series that a header holds under other names than their own.
Held = Callable[[Sheet], Collection[str]]


@dataclass(frozen=True)
class Layout:
    """`columns` are those of the wanted series that the sheet holds."""

    sheet: Sheet
    kind: Literal["rows", "wide", "line list"]
    columns: tuple[str, ...]


def layout_of(
    source: Source,
    wanted: Sequence[str],
    options: DataOptions,
    is_alone: bool,
    held_by: Held | None = None,
    labels: Sequence[str] = (),
) -> Layout:
    """A file that `is_alone` must hold all the wanted series. `labels`, which its rows may have, show its code page."""
    readings: list[Sheet] = []
    found: list[Layout] = []
    unreadable: InputError | None = None
    words = [*wanted, *(word for condition in options.where for word in condition), *options.sum_over, *labels]
    for reading in readings_of(source, options.sheet, words):
        try:
            layout = _by_names(reading, wanted, len(wanted) if is_alone else 1, held_by)
        except InputError as error:
            # With the wrong delimiter, a good file can seem to have a cell without an end.
            unreadable = unreadable or error
            continue
        readings.append(reading)
        found += [layout] if layout else []
        if found and reading.delimiter:
            break
    if unreadable and not found:
        raise unreadable
    found = found or _other_layouts(readings, wanted, options, is_alone)
    if len(found) > 1 and found[0].sheet.delimiter is None:
        message = f"Several sheets have these columns: {', '.join(layout.sheet.name for layout in found)}."
        raise refusal("ambiguous-data", message, "Choose one with --sheet.", found[0].sheet.file)
    if not found:
        raise _no_column(readings, wanted, readings[0].file if readings else str(source))
    return max(found, key=lambda layout: len(layout.sheet.header))


def _by_names(reading: Sheet, wanted: Sequence[str], fewest: int, held_by: Held | None) -> Layout | None:
    for place, (_, cells) in enumerate(reading.head[:MOST_TITLE_ROWS]):
        headings = [folded(str(cell)) for cell in cells if str(cell).strip()]
        others = held_by(reading.headed_at(place)) if held_by else ()
        held = tuple(name for name in wanted if folded(name) in headings or name in others)
        if held and not str(cells[0]).strip() and holds_dates((sheet := reading.headed_at(place)).sample(0)):
            # pandas and R leave the column of their index without a name.
            return (
                Layout(replace(sheet, header=("time", *sheet.header[1:])), "rows", held)
                if len(held) >= fewest
                else None
            )
        # In a row of numbers, the name is that of the row.
        is_values = 2 * sum(not re.search(r"[^\W\d]", heading) for heading in headings) > len(headings)
        if (
            len(held) >= fewest
            and len(headings) > len(held)
            and not (is_values and place and wide_header(reading, wanted))
        ):
            return Layout(reading.headed_at(place), "rows", held)
    return None


def _other_layouts(readings: list[Sheet], wanted: Sequence[str], options: DataOptions, is_alone: bool) -> list[Layout]:
    found = []
    for reading in readings:
        if sheet := wide_header(reading, wanted):
            if (place := naming_place(sheet, wanted)) is None:
                found.append(Layout(sheet, "wide", _only_series(sheet, wanted, is_alone)))
            else:
                names = {folded(str(cells[place])) for _, cells in sheet.scan() if place < len(cells)}
                found.append(Layout(sheet, "wide", tuple(name for name in wanted if folded(name) in names)))
    if found:
        return found
    sheets = [sheet for reading in readings if (sheet := line_list_header(reading, options))]
    if sheets and sheets[0].delimiter:
        sheets = [max(sheets, key=lambda sheet: (sheet.delimiter != " ", len(sheet.header)))]
    return [
        Layout(sheet, "line list", _only_series(sheet, wanted, is_alone))
        for sheet in sheets
        if options.line_list or (has_no_counts(sheet) and not any(nearest(name, sheet.header) for name in wanted))
    ]


def _only_series(sheet: Sheet, wanted: Sequence[str], is_alone: bool) -> tuple[str]:
    """Which series a table holds whose cells do not say. Among several files, its name does."""
    named = [name for name in wanted if len(wanted) == 1 or folded(name) in folded(PurePath(sheet.file).stem)]
    if len(named) != 1 or (is_alone and len(wanted) > 1):
        message = f"This table holds one series and does not name it, but the model observes {', '.join(wanted)}."
        remedy = f"Give a file for each, with the series in its name, such as {wanted[-1]}.csv."
        raise refusal("no-column", message, remedy, sheet.file)
    return (named[0],)


def _no_column(readings: list[Sheet], wanted: Sequence[str], file: str) -> InputError:
    def words(place: tuple[Sheet, int]) -> int:
        return sum(bool(re.search(r"[^\W\d]", str(cell))) for cell in place[0].head[place[1]][1])

    rows = [(each, k) for each in readings if each.delimiter != " " for k in range(len(each.head[:MOST_TITLE_ROWS]))]
    best = max(rows, key=words, default=None)
    sheet = best[0].headed_at(best[1]) if best and words(best) else None
    missing = next((name for name in wanted if sheet and not sheet.find(name)), None)
    if sheet is None or missing is None:
        cause = "The file has no column of times." if sheet else "The file has no row of column names."
        return refusal("no-column", cause, f"Start it with a row such as: day,{','.join(wanted)}", file)
    remedy = f"{suggestion(missing, filter(None, sheet.header), 'columns')}{encoding_doubt(sheet, [missing])} "
    remedy += "The name after `observe.` in [fit] must be a column's."
    remedy += " If each row is one case, give --line-list day, week or month." * repeats_dates(sheet)
    return refusal("no-column", f"There is no column '{missing}'.", remedy, file)
