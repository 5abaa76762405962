"""A data file as rows of cells under the header that names the wanted columns."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from episteer._language import limits
from episteer._language.data.workbook_size import check_unpacked_size
from episteer._language.decoding import decode, plain_lines, read_bytes
from episteer._model.errors import refusal
from episteer._model.names import suggestion

_DELIMITERS = (",", ";", "\t", "|", " ")
# Tried in turn, for the sake of the columns' names, where a file is not Unicode.
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "mac_roman", "cp850", "cp932", "gb18030", "cp949", "latin-1")
_SPREADSHEETS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_MOST_TITLE_ROWS = 50

# Rows with their numbers in the file.
Rows = list[tuple[int, list[Any]]]


@dataclass(frozen=True)
class Sheet:
    """A cell is text, or from a spreadsheet also a number or a date. `delimiter` is None for a spreadsheet."""

    file: str
    header: list[str]
    rows: Rows
    delimiter: str | None

    def find(self, name: str) -> list[int]:
        return [index for index, heading in enumerate(self.header) if folded(heading) == folded(name)]


def folded(name: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def read_sheet(path: Path, wanted: Sequence[str], sheet: str | None) -> Sheet:
    data, file = read_bytes(path, limits.DATA_BYTES), str(path)
    readings = _workbook(data, file, sheet) if data.startswith(_SPREADSHEETS) else _delimited(data, file)
    nearest: list[str] = []
    found = []
    for name, delimiter, rows in readings:
        for place, (_, cells) in enumerate(rows[:_MOST_TITLE_ROWS]):
            header = [str(cell).strip() for cell in cells]
            if {*map(folded, wanted)} <= {*map(folded, header)} and sum(map(bool, header)) > len(wanted):
                found.append((name, Sheet(file, header, rows[place + 1 :], delimiter)))
                break
            if delimiter != " " and sum(bool(re.search(r"[^\W\d]", cell)) for cell in header) > len(nearest):
                nearest = [cell for cell in header if cell]
        if found and delimiter:
            break
    if len(found) > 1:
        message = f"Several sheets have these columns: {', '.join(name for name, _ in found)}."
        raise refusal("ambiguous-data", message, "Choose one with --sheet.", file)
    if found:
        return found[0][1]
    missing = next((name for name in wanted if folded(name) not in map(folded, nearest)), None)
    if missing is None or not nearest:
        cause = "The file has no column of times." if nearest else "The file has no row of column names."
        raise refusal("no-column", cause, f"Start it with a row such as: day,{','.join(wanted)}", file)
    remedy = f"{suggestion(missing, nearest, 'columns')} The name after `observe.` in [fit] must be a column's."
    raise refusal("no-column", f"There is no column '{missing}'.", remedy, file)


def _filled(rows: Iterator[tuple[int, list[Any]]], file: str) -> Rows:
    kept: Rows = []
    for number, cells in rows:
        if len(cells) > limits.DATA_COLUMNS:
            raise refusal("too-large", f"Row {number} has more than {limits.DATA_COLUMNS} cells.", "Drop some.", file)
        if any(str(cell).strip() for cell in cells):
            kept.append((number, cells))
        if len(kept) > limits.DATA_ROWS:
            raise refusal("too-large", f"The file has more than {limits.DATA_ROWS} rows.", "Sum them by day.", file)
    return kept


def _delimited(data: bytes, file: str) -> Iterator[tuple[str, str, Rows]]:
    pages = _CODE_PAGES[:1] if data.isascii() else _CODE_PAGES
    for text in map(plain_lines, dict.fromkeys(decode(data, file, page) for page in pages)):
        start = text[:20_000]
        for delimiter in (mark for mark in _DELIMITERS if mark in start or mark == ","):
            lines = re.sub(r"[ \t]+$", "", text, flags=re.MULTILINE) if delimiter == " " else text
            reader = csv.reader(io.StringIO(lines), delimiter=delimiter, skipinitialspace=True)
            try:
                yield "", delimiter, _filled(((reader.line_num, cells) for cells in reader), file)
            except csv.Error:
                continue


def _workbook(data: bytes, file: str, sheet: str | None) -> Iterator[tuple[str, None, Rows]]:
    import python_calamine

    check_unpacked_size(data, file)
    try:
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        if sheet is not None and sheet not in book.sheet_names:
            raise refusal(
                "bad-option", f"There is no sheet '{sheet}'.", suggestion(sheet, book.sheet_names, "sheets"), file
            )
        for name in book.sheet_names if sheet is None else [sheet]:
            yield name, None, _filled(enumerate(book.get_sheet_by_name(name).to_python(skip_empty_area=False), 1), file)
    except python_calamine.CalamineError as error:
        remedy = "Save it again as .xlsx or .csv, without a password."
        raise refusal("not-text", f"This cannot be read as a spreadsheet ({error}).", remedy, file) from None
