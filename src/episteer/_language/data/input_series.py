"""One column of a file as the values of an input. Each is the value at its row's time, not a count over a period."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime

from episteer._language.data.dates import from_days
from episteer._language.data.layouts import Layout
from episteer._language.data.tables import read_table
from episteer._model.calendar import DAYS_IN, unit_in
from episteer._model.data_options import DataOptions
from episteer._model.errors import InputError, Mistake, refusal

MISSING = ("skip", "zero")


def read_input_series(
    layout: Layout, time_unit: str, options: DataOptions, missing: str | None, check: Callable[[list[int]], None] | None
) -> tuple[list[float] | list[datetime], list[float]]:
    """Rising times, as dates or in the model's unit, and their values. `missing` is one of `MISSING`.

    `check` is given the columns of the times, to judge the rows that were left out.
    """
    (column,) = layout.columns
    table = read_table(layout, replace(options, marks="end"), None, True)
    records = table.records
    if not table.times.has_year or table.is_line_list:
        cause = f"There is no column '{column}'." if table.is_line_list else "The dates have no year."
        remedy = "Name a column of values." if table.is_line_list else "Give that of the earliest row with --year."
        raise refusal("no-column" if table.is_line_list else "ambiguous-data", cause, remedy, table.file)
    if check:
        check(table.time_places)
    # A model file has no warnings, and a sum that lacks some of its parts must not pass for the whole.
    if doubt := next(
        (finding for finding in table.findings if finding.level != "note" and finding.code != "similar-label"), None
    ):
        raise refusal(
            "ambiguous-data", str(doubt.message), "Complete the rows, or choose some with --where.", table.file
        )
    rows = list(zip(records.clock, records.rows, records.series[column], strict=True))

    def fault(number: int, cause: str, remedy: str) -> InputError:
        return InputError(Mistake("bad-cell", f"Row {number}: {cause}", remedy, table.file, number))

    for number, limit in zip(records.rows, records.below[column], strict=True):
        if not math.isnan(limit):
            raise fault(number, f"'{column}' is only known to be below {limit:g}.", "Put a number in its place.")
    if missing == "zero":
        rows = [(time, number, 0.0 if math.isnan(value) else value) for time, number, value in rows]
    kept = [(time, value) for time, _, value in rows if not math.isnan(value)]
    for time, number, value in rows if kept and missing is None else ():
        if math.isnan(value) and kept[0][0] < time < kept[-1][0]:
            remedy = 'Fill it in, or add missing = "skip" to pass over such rows, or missing = "zero".'
            raise fault(number, f"there is no value under '{column}'.", remedy)
    values = [value for _, value in kept]
    if table.times.is_dated:
        return [from_days(time) for time, _ in kept], values
    own, wanted = table.unit, unit_in(time_unit)
    factor = DAYS_IN[own] / DAYS_IN[wanted] if own and wanted else 1.0
    return [time * factor for time, _ in kept], values
