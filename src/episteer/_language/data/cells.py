"""A file or a DataFrame as rows of cells. Rows are read as they are asked for, so that few of a million are held."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

from episteer._language import limits
from episteer._language.data.sources import Source, is_frame
from episteer._language.data.workbook_size import check_unpacked_size
from episteer._language.decoding import decode_as, plain_lines, read_bytes, too_large
from episteer._model.context import checkpoint
from episteer._model.errors import refusal
from episteer._model.names import suggestion

_DELIMITERS = (",", ";", "\t", "|", " ")
# Tried in turn, for the sake of the columns' names and the labels, where a file is not Unicode.
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "mac_roman", "cp850", "cp932", "gb18030", "cp949", "latin-1")
# So many words are looked for in so much of a file, under each code page.
_TELLING_WORDS, _TELLING_BYTES = 20, 2**21
_SPREADSHEETS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# A table's header is looked for in so many rows.
MOST_TITLE_ROWS = 50
# Enough rows to show a table's layout, below its titles.
_HEAD_ROWS = 200
# Text is split into lines, and a DataFrame into cells, in pieces that take a few megabytes.
_PIECE_CHARACTERS = 2**20
_PIECE_CELLS = 2**17

# A row's number in the file, and its cells.
Row = tuple[int, list[Any]]


@dataclass(frozen=True)
class Sheet:
    """A cell is text, or outside a text file also a number or a date. `delimiter` is None there.

    Each call of `scan` goes through the filled rows below the header, which is empty until one has been found.
    """

    file: str
    scan: Callable[[], Iterator[Row]]
    delimiter: str | None = None
    name: str = ""
    header: tuple[str, ...] = ()
    # What a text file that is not Unicode was taken to be in.
    code_page: str | None = None

    @cached_property
    def head(self) -> list[Row]:
        return list(islice(self.scan(), _HEAD_ROWS))

    def headed_at(self, place: int) -> Sheet:
        header = tuple(str(cell).strip() for cell in self.head[place][1])
        return replace(self, scan=lambda: islice(self.scan(), place + 1, None), header=header)

    def find(self, name: str) -> list[int]:
        """A heading that is spelt exactly so comes before those that differ in case or punctuation."""
        exact = [index for index, heading in enumerate(self.header) if heading == name]
        return exact or [index for index, heading in enumerate(self.header) if folded(heading) == folded(name)]

    def place(self, name: str) -> int:
        places = self.find(name)
        if len(places) != 1:
            cause = f"There are several columns called '{name}'." if places else f"There is no column '{name}'."
            remedy = "Rename one." if places else suggestion(name, filter(None, self.header), "columns")
            raise refusal("no-column", cause, remedy + encoding_doubt(self, [] if places else [name]), self.file)
        return places[0]

    def sample(self, place: int) -> list[Any]:
        """The column's first cells."""
        return [cell_at(cells, place) for _, cells in self.head]


def cell_at(cells: list[Any], place: int) -> Any:
    return cells[place] if place < len(cells) else ""


def folded(name: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def encoding_doubt(sheet: Sheet, missing: Iterable[str]) -> str:
    """What to add to the remedy for words that were not found, if the file's encoding may have hidden them."""
    if sheet.code_page is None or all(map(str.isascii, missing)):
        return ""
    return f" The file's encoding is not UTF-8, and was taken to be {sheet.code_page}: save it as UTF-8."


def readings_of(source: Source, sheet: str | None, words: Collection[str] = ()) -> Iterator[Sheet]:
    """Each sheet of a workbook, or a text file with each delimiter and code page that it might have.

    The code page in which it has most of the `words` comes first.
    """
    if is_frame(source):
        return iter([Sheet("DataFrame", lambda: _filled(_frame_rows(source), "DataFrame"))])
    data, file = read_bytes(Path(source), limits.DATA_BYTES), str(source)
    return _workbook(data, file, sheet) if data.startswith(_SPREADSHEETS) else _delimited(data, file, words)


def _filled(rows: Iterable[Row], file: str) -> Iterator[Row]:
    for number, cells in rows:
        if len(cells) > limits.DATA_COLUMNS:
            raise refusal("too-large", f"Row {number} has more than {limits.DATA_COLUMNS} cells.", "Drop some.", file)
        if number > limits.DATA_ROWS:
            raise refusal("too-large", f"The file has more than {limits.DATA_ROWS} rows.", "Drop some.", file)
        if cells and (str(cells[0]).strip() or any(str(cell).strip() for cell in cells)):
            yield number, cells


def _code_pages(data: bytes, words: Collection[str]) -> list[str]:
    telling = [word.casefold() for word in words if not word.isascii()][:_TELLING_WORDS]
    if not telling or data.isascii():
        return list(_CODE_PAGES)

    def found(page: str) -> int:
        text = data[:_TELLING_BYTES].decode(page, "replace").casefold()
        return sum(word in text for word in telling)

    return sorted(_CODE_PAGES, key=found, reverse=True)


def _delimited(data: bytes, file: str, words: Collection[str]) -> Iterator[Sheet]:
    decoded = None
    for page in _code_pages(data, words):
        earlier, (decoded, encoding) = decoded, decode_as(data, file, page)
        if decoded == earlier:
            # Only a file in Unicode reads alike twice, or one whose letters are common to the code pages.
            if len(data) > _PIECE_CHARACTERS or data.isascii():
                return
            continue
        text, code_page = plain_lines(decoded), None if encoding.startswith("utf") else encoding
        for delimiter in (mark for mark in _DELIMITERS if mark in text[:20_000] or mark == ","):
            yield Sheet(file, partial(_text_rows, text, delimiter, file), delimiter, code_page=code_page)


def _text_rows(text: str, delimiter: str, file: str) -> Iterator[Row]:
    lines: Iterator[str] = chain.from_iterable(map(io.StringIO, _pieces(text, file)))
    if delimiter == " ":
        lines = (line.rstrip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        yield from _filled(((reader.line_num, cells) for cells in reader), file)
    except csv.Error:
        message = f"Row {reader.line_num} is in a cell that has no end."
        raise refusal("bad-cell", message, "Close the quotation mark that opens it, or remove that.", file) from None


def _pieces(text: str, file: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        checkpoint()
        end = start + _PIECE_CHARACTERS
        end = len(text) if end >= len(text) else text.rfind("\n", start, end) + 1
        if not end:
            raise refusal("too-large", "A line is longer than 1 MB.", "Check that this is a table.", file)
        yield text[start:end]
        start = end


def _workbook(data: bytes, file: str, sheet: str | None) -> Iterator[Sheet]:
    import python_calamine

    if len(data) > limits.WORKBOOK_BYTES:
        raise too_large(limits.WORKBOOK_BYTES, file)
    check_unpacked_size(data, file)
    try:
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        if sheet is not None and sheet not in book.sheet_names:
            raise refusal(
                "bad-option", f"There is no sheet '{sheet}'.", suggestion(sheet, book.sheet_names, "sheets"), file
            )
        for name in book.sheet_names if sheet is None else [sheet]:
            rows = list(_filled(enumerate(book.get_sheet_by_name(name).to_python(skip_empty_area=False), 1), file))
            yield Sheet(file, rows.__iter__, name=name)
    except python_calamine.CalamineError as error:
        remedy = "Save it again as .xlsx or .csv, without a password."
        raise refusal("not-text", f"This cannot be read as a spreadsheet ({error}).", remedy, file) from None


def _frame_rows(frame: Any) -> Iterator[Row]:
    """The first row of values is row 1. An index counts as a column unless it merely numbers the rows."""
    import pandas

    if any(frame.index.names) or not pandas.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(allow_duplicates=True)
    yield 0, [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame.columns]
    periods = [place for place, kind in enumerate(frame.dtypes) if isinstance(kind, pandas.PeriodDtype)]
    step = _PIECE_CELLS // max(frame.shape[1], 1) + 1
    for start in range(0, len(frame), step):
        checkpoint()
        piece = frame.iloc[start : start + step]
        values = piece.to_numpy(object, copy=True)
        for place in periods:
            values[:, place] = piece.iloc[:, place].dt.end_time.dt.date
        values[piece.isna().to_numpy()] = ""
        yield from enumerate(values.tolist(), start + 1)
