"""A table with a row for each case, as counts by day, week or month."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

from episteer._language import limits
from episteer._language.data.cells import MOST_TITLE_ROWS, Sheet, cell_at
from episteer._language.data.dates import as_days, from_days
from episteer._language.data.numerals import is_blank, may_count
from episteer._language.data.periods import month_length
from episteer._language.data.time_columns import holds_dates, names_date, serial_of
from episteer._model.data_options import DataOptions
from episteer._model.errors import Finding, refusal
from episteer._model.text import Term, Text

# Headings of the numbers in a line list that cannot be counts.
_NOT_COUNTS = re.compile(
    r"(?i)(.*[\W_])?(id|(age|umur|usia)([\W_]?(group|band|years))?)|no\.?|nr\.?|nomor|#|row|index|caseid|"
)
# A date with a mistyped year lies at least this many days from all the others.
_STRAY_DAYS = 180


def line_list_header(reading: Sheet, options: DataOptions) -> Sheet | None:
    """The sheet under the fullest row of words, if it has a column of dates."""
    rows = [cells for _, cells in reading.head[:MOST_TITLE_ROWS]]
    words = [sum(not is_blank(c) and not re.match(r"\W*\d", str(c)) for c in cells) for cells in rows]
    for place in sorted(range(len(rows)), key=lambda k: (-words[k], k))[:1]:
        # A title is as full as the header of a list that has one column.
        while place + 1 < len(rows) and words[place + 1] == words[place] == len(rows[place + 1]):
            place += 1
        sheet = reading.headed_at(place)
        if words[place] and (_date_places(sheet) or (options.time_column and sheet.find(options.time_column))):
            return sheet
    return None


def _date_places(sheet: Sheet) -> list[int]:
    def is_dated(heading: str, cells: list[Any]) -> bool:
        return holds_dates(cells) or (names_date(heading) and bool(cells) and all(map(serial_of, cells)))

    filled = ([cell for cell in sheet.sample(k) if not is_blank(cell)] for k in range(len(sheet.header)))
    return [k for k, cells in enumerate(filled) if is_dated(sheet.header[k], cells)]


def repeats_dates(sheet: Sheet) -> bool:
    columns = ([cell for cell in sheet.sample(k) if not is_blank(cell)] for k in _date_places(sheet))
    return any(len(set(map(str, cells))) < len(cells) for cells in columns)


def has_no_counts(sheet: Sheet) -> bool:
    """Whether the rows can only be cases: dates repeat, and no column could count anything."""

    dated = _date_places(sheet)
    others = [k for k, heading in enumerate(sheet.header) if k not in dated and not _NOT_COUNTS.fullmatch(heading)]
    columns = [sheet.sample(k) for k in others]
    return repeats_dates(sheet) and not any(any(map(may_count, c)) or all(map(is_blank, c)) for c in columns)


def tallied(sheet: Sheet, name: str, options: DataOptions, by: Sequence[str] = ()) -> tuple[Sheet, list[Finding]]:
    """A row for each way in which a date and the cells under `by` are written, with the number of such cases."""
    places = [sheet.place(options.time_column)] if options.time_column else _date_places(sheet)
    if len(places) != 1:
        message = f"It is not clear which date places a case: {', '.join(sheet.header[k] for k in places)}."
        raise refusal("ambiguous-data", message, "Name its column with --time-column.", sheet.file)
    heading, counts, first_rows = sheet.header[places[0]] or "date", Counter[Any](), dict[Any, int]()
    places += map(sheet.place, by)
    for number, cells in sheet.scan():
        counts[key := tuple([cell_at(cells, place) for place in places])] += 1
        first_rows.setdefault(key, number)
    # A header that is repeated, or a remark, is no case.
    remarks = {key for key in counts if str(key[0]).strip() == heading or re.match(r"#\s", str(key[0]))}
    undated = sum(counts.pop(key) for key in [key for key in counts if is_blank(key[0])])
    rows = [(first_rows[key], [*key, count]) for key, count in counts.items() if key not in remarks]
    text = Text(
        "Each row is taken to be one of the {name}. The {count} rows are counted by the {period} of {column}.",
        name=name,
        count=sum(cells[-1] for _, cells in rows),
        period=Term(options.line_list or "day"),
        column=heading,
    )
    findings = [Finding("line-list", name, text, "note")]
    if undated:
        text = Text("Rows without {column} are left out: {count} of them.", column=heading, count=undated)
        findings.append(Finding("skipped-row", name, text))
    return replace(sheet, header=(heading, *by, name), scan=rows.__iter__), findings


def by_period(
    clock: list[float], rows: list[int], counts: list[float], options: DataOptions, file: str
) -> tuple[list[float], list[int], list[float], list[Finding]]:
    """The last day of each period from the first case to the last, a row at or before it, and its count."""
    period, findings = options.line_list or "day", []
    order = sorted(range(len(clock)), key=clock.__getitem__)
    if not order:
        return [], [], [], []
    if clock[order[-1]] - clock[order[0]] > limits.DATA_TIMES:
        message = (
            f"The dates run over more than {limits.DATA_TIMES} days. See rows {rows[order[0]]} and {rows[order[-1]]}."
        )
        raise refusal("bad-cell", message, "Correct the one that is wrong.", file)
    for before, after in pairwise(order):
        if clock[after] - clock[before] > max(_STRAY_DAYS, (clock[order[-1]] - clock[order[0]]) / 2):
            text = Text(
                "No case lies in the {days} days between rows {first} and {second}. Check their dates.",
                days=round(clock[after] - clock[before]),
                first=rows[before],
                second=rows[after],
            )
            findings.append(Finding("line-list", None, text))

    def end_of(days: float) -> int:
        day = from_days(math.floor(days))
        if period == "week":
            return round(as_days(day)) + ((5 if options.weeks == "cdc" else 6) - day.weekday()) % 7
        return round(as_days(day)) + (month_length(days) - day.day if period == "month" else 0)

    totals, first_rows = dict[int, float](), dict[int, int]()
    for k in order:
        totals[end_of(clock[k])] = totals.get(end_of(clock[k]), 0.0) + counts[k]
        first_rows.setdefault(end_of(clock[k]), rows[k])
    ends = [min(totals)]
    while ends[-1] < end_of(clock[order[-1]]):
        ends.append(end_of(ends[-1] + 1))
        first_rows.setdefault(ends[-1], first_rows[ends[-2]])
    if ends[-1] > clock[order[-1]]:
        text = Text(
            "The list stops within its last {period}, whose {count} cases are left out.",
            period=Term(period),
            count=round(totals[ends.pop()]),
        )
        findings.append(Finding("line-list", None, text, "note"))
    return [float(end) for end in ends], [first_rows[e] for e in ends], [totals.get(e, 0.0) for e in ends], findings
