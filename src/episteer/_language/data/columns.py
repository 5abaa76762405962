"""A sheet's columns as numbers. Whatever cannot be read in exactly one way is refused, by row."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from itertools import islice
from typing import Any

from episteer._language import limits
from episteer._language.data.cells import Row, Sheet, folded
from episteer._language.data.numerals import (
    DECIMAL_MARKS,
    evident_marks,
    is_ambiguous,
    is_blank,
    read_number,
    suppressed_below,
)
from episteer._language.data.selection import refuse_groups
from episteer._language.data.time_columns import is_calendar_label, time_places
from episteer._model.data_options import DataOptions
from episteer._model.errors import Finding, InputError, Mistake, refusal
from episteer._model.text import Text

# The decimal mark is looked for in so many rows of the other columns.
_EVIDENCE_ROWS = 2000


class Columns:
    """The rows that hold data, with the cells that are needed. Mistakes gather until `raise_faults`.

    `whole` is the table as the file has it, where `sheet` was made from that.
    """

    def __init__(self, sheet: Sheet, columns: Sequence[str], options: DataOptions, whole: Sheet | None = None) -> None:
        self.sheet, self.options, self.whole = sheet, options, whole or sheet
        self.mistakes: list[Mistake] = []
        self.findings: list[Finding] = []
        self.places = {name: sheet.place(name) for name in columns}
        self.times = time_places(sheet, self.places.values(), options)
        self.time_place = self.times.main
        self.group_places = [sheet.place(name) for name in options.sum_over]
        needed = [*self.times.all, *self.places.values()]
        if taken := [place for place in self.group_places if place in needed]:
            message = f"--sum-over names '{sheet.header[taken[0]]}', which holds the times or the counts."
            raise refusal("bad-option", message, "Name the column in which the rows of one time differ.", sheet.file)
        self.rows: list[int] = []
        self.cells: dict[int, list[Any]] = {place: [] for place in (*needed, *self.group_places)}
        for number, cells in self._data_rows():
            self.rows.append(number)
            for place, column in self.cells.items():
                column.append(cells[place])
            if len(self.rows) > (limits.DATA_CELLS // len(self.cells) if self.group_places else limits.DATA_TIMES):
                self.refuse_groups()
                message = f"There are more than {len(self.rows) - 1} rows to fit."
                raise refusal("too-large", message, "Keep fewer with --where, or sum them by day.", sheet.file)
        self.raise_faults()

    def refuse_groups(self) -> None:
        refuse_groups(self.sheet, self.times.all, self.places.values(), self.options, self.whole)

    def _data_rows(self) -> Iterator[Row]:
        header, first, last = self.sheet.header, min(self.times.all), max(self.times.all)
        width = max(k for k, heading in enumerate(header) if heading) + 1

        @cache
        def is_note(label: str) -> bool:
            return not re.match(r"[-+]?\.?\d|(?i:(epi ?)?(w|wk|ew|week|minggu)\W*\d)", label) and not is_calendar_label(
                label
            )

        for number, cells in self.sheet.scan():
            cells = cells if len(cells) >= width else [*cells, *[""] * (width - len(cells))]
            # A totals row has its word in the first of the times' columns.
            label = str(cells[first]).strip() or str(cells[last]).strip()
            if is_note(label) and self._holds_no_data(label, cells):
                text = Text(
                    "Row {row} ({text}) holds no data for one time, and is left out.", row=number, text=label[:30]
                )
                if len(self.findings) < limits.MISTAKES:
                    self.note("skipped-row", text)
            elif len(cells) > len(header) and any(str(cell).strip() for cell in cells[len(header) :]):
                remedy = "Put quotes around a number that has a comma in it, or part the columns with semicolons."
                self.fault("ragged-row", number, "This row has more cells than there are columns.", remedy)
            else:
                yield number, cells

    def _holds_no_data(self, label: str, cells: list[Any]) -> bool:
        is_total = re.match(r"(?i)(grand )?(total|sum|jumlah)\b", label)
        is_header = folded(label) in (folded(self.sheet.header[place]) for place in self.times.all)
        # #VALUE! and its kin are a spreadsheet's errors, not comments.
        is_comment = label.startswith("#") and not re.fullmatch(r"#[A-Z/0]+[!?]?", label)
        return bool(is_total) or is_header or is_comment or all(is_blank(cells[k]) for k in self.places.values())

    def fault(self, code: str, row: int, message: str, remedy: str) -> None:
        self.mistakes.append(Mistake(code, f"Row {row}: {message}", remedy, self.sheet.file, row))
        if len(self.mistakes) >= limits.MISTAKES or code == "ambiguous-data":
            self.raise_faults()

    def note(self, code: str, message: Text) -> None:
        self.findings.append(Finding(code, None, message, "note"))

    def raise_faults(self) -> None:
        if self.mistakes:
            raise InputError(*self.mistakes)

    def _mark(self, place: int) -> str:
        """A column's decimal mark: as told, as it shows, or as the rest of the file shows."""
        if self.options.decimal is not None:
            return DECIMAL_MARKS[self.options.decimal]
        counts, first_rows = (
            Counter(self.cells[place]),
            dict(zip(self.cells[place][::-1], self.rows[::-1], strict=True)),
        )
        own = [(first_rows[cell], cell) for cell in counts if isinstance(cell, str) and not is_blank(cell)]
        filled = sum(counts[text] for _, text in own)
        doubtful = [(number, text) for number, text in own if is_ambiguous(text)]
        marks = shown = evident_marks(text for _, text in own)
        if doubtful and not marks:
            rows = islice(self.sheet.scan(), _EVIDENCE_ROWS)
            marks = evident_marks({cell for _, cells in rows for cell in cells if isinstance(cell, str)})
        if len(marks) > 1 and (doubtful or shown):
            number, text = (doubtful or [pair for pair in own if "," in pair[1]])[0]
            message = f"{text.strip()} stands in a file that uses both the point and the comma as its decimal mark."
            self.fault(
                "ambiguous-data", number, message, "Use one throughout, or give --decimal point or --decimal comma."
            )
        is_all_thousandths = len(doubtful) == len(own) and filled > 2 and all("." in text for _, text in own)
        if doubtful and not marks and not (self.sheet.delimiter == "," and is_all_thousandths):
            number, text = doubtful[0]
            readings = " or ".join(f"{read_number(text, mark):g}" for mark in ".,")
            self.fault(
                "ambiguous-data",
                number,
                f"{text.strip()} may be {readings}.",
                "Give --decimal point or --decimal comma.",
            )
        return min(marks, default=".")

    def numbers(self, place: int) -> tuple[list[float], list[float]]:
        """Each row's value, and the number that it is less than where it is suppressed. NaN stands for none."""
        mark, is_time = self._mark(place), place == self.time_place

        @lru_cache(None, typed=True)
        def read(cell: Any) -> tuple[float | None, float]:
            limit = None if is_time else suppressed_below(str(cell))
            if limit or is_blank(cell):
                return math.nan, limit or math.nan
            return read_number(str(cell), "." if type(cell) in (int, float) else mark), math.nan

        pairs = list(map(read, self.cells[place]))
        for index, (number, cell, (value, _)) in enumerate(zip(self.rows, self.cells[place], pairs, strict=True)):
            if value is None:
                is_turned = self.sheet.header != self.whole.header and not is_time
                heading = self.cells[self.time_place][index] if is_turned else self.sheet.header[place]
                message = f"'{str(cell)[:30]}' under '{heading}' is not a number."
                remedy = "Write dates with their whole year, as 2022-01." if is_time else None
                self.fault("bad-cell", number, message, remedy or "Correct it, or leave the cell empty.")
        return [math.nan if value is None else value for value, _ in pairs], [limit for _, limit in pairs]
