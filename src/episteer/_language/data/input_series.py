"""One column of a file as the values of an input. Each is the value at its row's time, not a count over a period."""

from __future__ import annotations

import math
from datetime import datetime
from itertools import pairwise
from pathlib import Path

from episteer._language.data.cells import read_sheet
from episteer._language.data.columns import Columns
from episteer._language.data.dates import as_days, from_days
from episteer._model.calendar import DAYS_IN, unit_in
from episteer._model.data_options import DataOptions

MISSING = ("skip", "zero")


def read_input_series(
    path: Path, column: str, time_unit: str, options: DataOptions, missing: str | None
) -> tuple[list[float] | list[datetime], list[float]]:
    """Rising times, as dates or in the model's unit, and their values. `missing` is one of `MISSING`."""
    table = Columns(read_sheet(path, [column], options.sheet), [column], options)
    dated = table.dates()
    clock = [as_days(d) if d else math.nan for d in dated[0]] if dated else table.numbers(table.time_place)
    values = table.numbers(table.places[column])
    table.raise_faults()
    for (number, cells), time in zip(table.rows, clock, strict=True):
        if math.isnan(time):
            message = f"'{str(cells[table.time_place])[:30]}' is not a {'date' if dated else 'time'}."
            table.fault("bad-cell", number, message, "Give every row its time.")
    table.raise_faults()
    rows = sorted(zip(clock, (number for number, _ in table.rows), values, strict=True))
    for (earlier, other, _), (later, number, _) in pairwise(rows):
        if earlier == later:
            remedy = "Keep one of the two, or choose rows with --where."
            table.fault("duplicate-time", number, f"it has the same time as row {other}.", remedy)
            table.raise_faults()
    if missing == "zero":
        rows = [(time, number, 0.0 if math.isnan(value) else value) for time, number, value in rows]
    kept = [(time, value) for time, _, value in rows if not math.isnan(value)]
    for time, number, value in rows if kept and missing is None else ():
        if math.isnan(value) and kept[0][0] < time < kept[-1][0]:
            remedy = 'Fill it in, or add missing = "skip" to pass over such rows, or missing = "zero".'
            table.fault("bad-cell", number, f"there is no value under '{column}'.", remedy)
            table.raise_faults()
    values = [value for _, value in kept]
    if dated:
        return [from_days(time) for time, _ in kept], values
    own, wanted = unit_in(table.sheet.header[table.time_place]), unit_in(time_unit)
    factor = DAYS_IN[own] / DAYS_IN[wanted] if own and wanted else 1.0
    return [time * factor for time, _ in kept], values
