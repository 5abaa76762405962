"""A sheet's columns as numbers and dates. Whatever cannot be read in exactly one way is refused, by row."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

from episteer._language import limits
from episteer._language.data.cells import Sheet, folded
from episteer._language.data.dates import ORDERS, as_date, from_days, read_date
from episteer._language.data.numerals import evident_marks, is_ambiguous, is_blank, read_number, suppressed_below
from episteer._model.calendar import unit_in
from episteer._model.data_options import DataOptions
from episteer._model.errors import Finding, InputError, Mistake, refusal
from episteer._model.names import suggestion
from episteer._model.text import Text

_DATE_HEADINGS = ("date", "tanggal", "tgl", "datum", "fecha")
_TIME_HEADINGS = (*_DATE_HEADINGS, "time", "t", "waktu")
_MARKS = {".": ".", ",": ",", "point": ".", "dot": ".", "comma": ","}


class Columns:
    """Mistakes gather until `raise_faults`, so that several are told at once."""

    def __init__(self, sheet: Sheet, columns: Sequence[str], options: DataOptions) -> None:
        self.sheet, self.options = sheet, options
        self.mistakes: list[Mistake] = []
        self.findings: list[Finding] = []
        # For each column, the limit of each suppressed cell, and NaN for the other cells.
        self.below: dict[int, list[float]] = {}
        self.places = {name: self._place(name) for name in columns}
        self.time_place = self._time_place()
        self.rows = list(self._data_rows())
        self.raise_faults()

    def _place(self, name: str) -> int:
        places = self.sheet.find(name)
        exact = [place for place in places if self.sheet.header[place] == name]
        if len(exact or places) != 1:
            cause = f"There are several columns called '{name}'." if places else f"There is no column '{name}'."
            remedy = "Rename one." if places else suggestion(name, self.sheet.header, "columns")
            raise refusal("no-column", cause, remedy, self.sheet.file)
        return (exact or places)[0]

    def _time_place(self) -> int:
        if self.options.time_column is not None:
            return self._place(self.options.time_column)
        others = [k for k, heading in enumerate(self.sheet.header) if heading and k not in self.places.values()]
        named = [k for k in others if _names_time(self.sheet.header[k])]
        dated = [k for k in others if self._holds_dates(k)]
        if len(dated) == 1 and (not named or dated[0] in named or "year" in self._units(named)):
            return dated[0]
        if "year" in self._units(named) and len(named) > 1:
            message = f"The times are spread over columns: {', '.join(self.sheet.header[k] for k in named)}."
            remedy = "Join them, as 2021-W45, 2021-11 or 2021-11-08, or name one with --time-column."
            raise refusal("ambiguous-data", message, remedy, self.sheet.file)
        if not named and len(others) > 1:
            message = (
                f"It is not clear which column holds the times: {', '.join(self.sheet.header[k] for k in others)}."
            )
            raise refusal("ambiguous-data", message, "Name it with --time-column.", self.sheet.file)
        return (named or others)[0]

    def _units(self, places: list[int]) -> list[str | None]:
        return [unit_in(self.sheet.header[place]) for place in places]

    def _holds_dates(self, place: int) -> bool:
        cells = [cells[place] for _, cells in self.sheet.rows[:9] if place < len(cells)]
        return 2 * sum(any(as_date(cell, order) for order in ORDERS) for cell in cells) > len(cells)

    def _data_rows(self) -> Iterator[tuple[int, list[Any]]]:
        width = max(k for k, heading in enumerate(self.sheet.header) if heading) + 1
        for number, cells in self.sheet.rows:
            cells = [*cells, *[""] * (width - len(cells))]
            label, values = str(cells[self.time_place]).strip(), [cells[place] for place in self.places.values()]
            is_note = not re.match(r"[-+]?\.?\d", label) and not any(read_date(label, order) for order in ORDERS)
            is_total = re.match(r"(?i)(grand )?(total|sum|jumlah)\b", label) or folded(label) == folded(
                self.sheet.header[self.time_place]
            )
            # #VALUE! and its kin are a spreadsheet's errors, not comments.
            is_comment = label.startswith("#") and not re.fullmatch(r"#[A-Z/0]+[!?]?", label)
            if is_note and (is_total or is_comment or all(map(is_blank, values))):
                self.note(
                    "skipped-row",
                    Text(
                        "Row {row} ({text}) holds no data for one time, and is left out.", row=number, text=label[:30]
                    ),
                )
            elif any(str(cell).strip() for cell in cells[max(width, len(self.sheet.header)) :]):
                remedy = "Put quotes around a number that has a comma in it, or part the columns with semicolons."
                self.fault("ragged-row", number, "This row has more cells than there are columns.", remedy)
            else:
                yield number, cells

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
            return _MARKS[self.options.decimal]
        own = [
            (number, cells[place])
            for number, cells in self.rows
            if isinstance(cells[place], str) and not is_blank(cells[place])
        ]
        doubtful = [(number, text) for number, text in own if is_ambiguous(text)]
        marks = evident_marks(text for _, text in own)
        if doubtful and not marks:
            marks = evident_marks(cell for _, cells in self.rows for cell in cells if isinstance(cell, str))
        if len(marks) > 1 and (doubtful or evident_marks(text for _, text in own) == marks):
            number, text = (doubtful or [pair for pair in own if "," in pair[1]])[0]
            message = f"{text.strip()} stands in a file that uses both the point and the comma as its decimal mark."
            self.fault(
                "ambiguous-data", number, message, "Use one throughout, or give --decimal point or --decimal comma."
            )
        is_all_thousandths = len(doubtful) == len(own) > 2 and all("." in text for _, text in own)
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

    def numbers(self, place: int) -> list[float]:
        mark, values = self._mark(place), []
        limits_ = [None if place == self.time_place else suppressed_below(str(c[place])) for _, c in self.rows]
        self.below[place] = [limit or math.nan for limit in limits_]
        for (number, cells), limit in zip(self.rows, limits_, strict=True):
            cell = "" if limit else cells[place]
            value = (
                math.nan
                if is_blank(cell)
                else float(cell)
                if type(cell) in (int, float)
                else read_number(str(cell), mark)
            )
            if value is None:
                message = f"'{str(cell)[:30]}' under '{self.sheet.header[place]}' is not a number."
                remedy = "Write dates with their whole year, as 2022-01." if place == self.time_place else None
                self.fault("bad-cell", number, message, remedy or "Correct it, or leave the cell empty.")
            values.append(math.nan if value is None else value)
        return values

    def dates(self) -> tuple[list[datetime | None], str] | None:
        """Each row's date and the order of day and month, or None if the times are plain numbers."""
        cells = [cells[self.time_place] for _, cells in self.rows]
        readings = {
            order: [as_date(cell, order) for cell in cells]
            for order in ([self.options.dates] if self.options.dates else ORDERS)
        }
        counts = {order: sum(map(bool, dates)) for order, dates in readings.items()}
        best = max(counts, key=lambda order: counts[order])
        if 2 * counts[best] <= len(cells):
            if folded(self.sheet.header[self.time_place]) not in _DATE_HEADINGS:
                return None
            serials = [
                float(cell) if type(cell) in (int, float) else read_number(str(cell), ".") or 0.0 for cell in cells
            ]
            return ([from_days(days) for days in serials], best) if all(1e4 < s < 1e5 for s in serials) else None
        if len(set(counts.values())) == 1 and readings.get("dmy", readings[best]) != readings.get(
            "mdy", readings[best]
        ):
            index = next(k for k, pair in enumerate(zip(*readings.values(), strict=True)) if pair[0] != pair[1])
            message = f"'{cells[index]}' may have the day or the month first, and no other row settles it."
            self.fault("ambiguous-data", self.rows[index][0], message, "Give --dates dmy or --dates mdy.")
        return readings[best], best


def _names_time(heading: str) -> bool:
    name = re.split(r"[(\[]", heading)[0]
    return folded(name) in _TIME_HEADINGS or (unit_in(name) is not None and len(re.findall(r"\w{3,}", name)) == 1)
