"""A small workbook can unpack to gigabytes, or fill one far cell that makes its grid as large.

The reader lays out a grid that reaches the last row and column with content. Cells and rows that have only a format,
which spreadsheets leave as far out as their last row, take no room in it.
"""

from __future__ import annotations

import io
import re
import zlib
from functools import reduce

from episteer._language import limits
from episteer._model.errors import refusal

_UNPACKED_BYTES = 10 * limits.WORKBOOK_BYTES
# Columns A to Z, at a sheet's full height.
_GRID_CELLS = 26 * 2**20
_ADDRESS = rb"""\sr\s*+=\s*+["']([A-Za-z]{0,9})0*(\d{1,12})"""
# A cell that is neither <c/> nor <c></c>, with its column and row if it states them.
_FILLED_CELL = rb"<(?:\w++:)?c(?=[\s>])(?:[^<>]*?" + _ADDRESS + rb")?+[^<>]*+(?<!/)>(?!\s*+</)"
_START_TAG = re.compile(rb"<[^/]")
# The matches in this much XML take a few megabytes.
_STRETCH_BYTES = 2**20


def check_unpacked_size(data: bytes, file: str) -> None:
    import zipfile

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            is_large = sum(entry.file_size for entry in archive.infolist()) > _UNPACKED_BYTES
            sheets = [] if is_large else [name for name in archive.namelist() if "worksheets/" in name]
            extents = [_extent(archive.read(name)) for name in sheets]
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError, ValueError):
        return
    if is_large:
        raise refusal("too-large", "The workbook is too large.", "Save the sheet with the data as .csv.", file)
    for row, column in extents:
        if row * _column_number(column) > _GRID_CELLS:
            cause = f"The workbook is too large: a sheet has content as far as row {row} and column {column.decode()}."
            raise refusal("too-large", cause, "Delete the stray cells, or save the data as .csv.", file)


def _extent(sheet: bytes) -> tuple[int, bytes]:
    """The last row and the last column with content."""
    # A cell without an address follows the row or cell before it, filled or not. Then every address counts.
    return _farthest(_FILLED_CELL, sheet) or _farthest(_ADDRESS, sheet) or (0, b"A")


def _farthest(pattern: bytes, sheet: bytes) -> tuple[int, bytes] | None:
    """The last row and column among the matches, or None if one has no address."""
    row, column, start = 0, b"A", 0
    while start < len(sheet):
        tag = _START_TAG.search(sheet, start + _STRETCH_BYTES)
        end = tag.start() if tag else len(sheet)
        addresses = re.findall(pattern, sheet[start:end])
        rows = {digits for _, digits in addresses}
        if b"" in rows:
            return None
        row = max([row, *map(int, rows)])
        column = max([column, *map(bytes.upper, {letters for letters, _ in addresses})], key=_column_number)
        start = end
    return row, column


def _column_number(letters: bytes) -> int:
    return reduce(lambda number, letter: 26 * number + letter - ord("A") + 1, letters, 0)
