"""Several files as one table: by time where they hold different series, end to end where they hold the same."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise

from episteer._language.data.periods import spacing
from episteer._language.data.records import Records
from episteer._language.data.tables import Table
from episteer._model.errors import InputError, Mistake, refusal

# Spacings of one series that differ by more than this factor are different periods. Months differ by 31/28.
_SAME_PERIOD = 1.5
_CYCLES = {"week": 53, "month": 12}


def refuse_unlike(tables: Sequence[Table]) -> None:
    """Times can be compared only on one clock."""
    first = tables[0]
    for table in tables if len(tables) > 1 else ():
        if not table.times.names_year:
            message = "These times have no year, so they cannot be matched with another file's."
            raise refusal("ambiguous-data", message, "Give each row its year, or put all rows in one file.", table.file)
        if (table.times.is_dated, table.unit) != (first.times.is_dated, first.unit):
            message = f"These times are not of the kind that {first.file} has."
            raise refusal("ambiguous-data", message, "Give dates in both, or numbers under one heading.", table.file)
    clock = sorted({time for table in tables for time in table.records.clock})
    cycle = _CYCLES.get(first.unit or "", 0)
    if len(tables) > 1 and clock and clock[-1] <= cycle and any(2 * (b - a) > cycle for a, b in pairwise(clock)):
        message = f"The files' {first.unit}s seem to lie on both sides of a New Year."
        raise refusal("ambiguous-data", message, "Add a column of years to each.", tables[-1].file)


def series_in(tables: Sequence[Table], name: str) -> tuple[Records, list[str]]:
    """One series from all the tables that hold it, and each row's file. Where they overlap they must agree."""
    tables = [table for table in tables if name in table.records.series]
    spaced = sorted((spacing(t.records.clock), t.file) for t in tables if len(t.records.clock) > 1)
    if spaced and spaced[-1][0] > _SAME_PERIOD * spaced[0][0]:
        spans = sorted((t.records.clock[0], t.records.clock[-1]) for t in tables if t.records.clock)
        if any(later[0] <= earlier[1] for earlier, later in pairwise(spans)):
            message = f"'{name}' is also in {spaced[0][1]}, for the same times but by shorter periods."
            raise refusal("conflicting-data", message, "Give one of the two files.", spaced[-1][1])
    entries: dict[float, tuple[int, float, float, str]] = {}
    for table in tables:
        own = table.records
        for time, row, value, limit in zip(own.clock, own.rows, own.series[name], own.below[name], strict=True):
            other = entries.get(time)
            if other is None or not _shown(*other[1:3]):
                entries[time] = (row, value, limit, table.file)
            elif _shown(value, limit) not in ("", _shown(*other[1:3])):
                message = f"Row {row}: '{name}' is {_shown(value, limit)}, but row {other[0]} of {other[3]} has "
                message += f"{_shown(*other[1:3])} for the same time."
                remedy = "Remove that time from one file. To add up places, put them in one file and give --sum-over."
                raise InputError(Mistake("conflicting-data", message, remedy, table.file, row))
    clock = sorted(entries)
    rows, values, limits, files = ([entries[time][k] for time in clock] for k in range(4))
    return Records(rows, clock, {name: values}, {name: limits}), files  # type: ignore[arg-type,dict-item,return-value]


def _shown(value: float, limit: float) -> str:
    return f"<{limit:g}" if not math.isnan(limit) else "" if math.isnan(value) else f"{value:.15g}"


def side_by_side(parts: Sequence[Records]) -> Records:
    """A series is NaN at the times that only others have."""
    rows = {time: row for part in parts[::-1] for time, row in zip(part.clock, part.rows, strict=True)}
    clock = sorted(rows)

    def spread(part: Records, values: list[float]) -> list[float]:
        at = dict(zip(part.clock, values, strict=True))
        return [at.get(time, math.nan) for time in clock]

    series = {name: spread(part, values) for part in parts for name, values in part.series.items()}
    below = {name: spread(part, limits) for part in parts for name, limits in part.below.items()}
    return Records([rows[time] for time in clock], clock, series, below)
