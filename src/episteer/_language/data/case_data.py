"""A data file as series, in order, within a window, and in the model's time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from episteer._language.data.cells import read_sheet
from episteer._language.data.columns import Columns
from episteer._language.data.dates import as_date, as_days, from_days
from episteer._language.data.numerals import read_number
from episteer._language.data.periods import first_period, period_ends, refuse_calendar_numbers
from episteer._language.data.sources import Data, sources_in
from episteer._model.calendar import DAYS_IN, Calendar, unit_in
from episteer._model.data_options import DataOptions
from episteer._model.errors import Finding, refusal
from episteer._model.text import Term, Text


@dataclass(frozen=True)
class CaseData:
    """Rows in order of time, with NaN for an empty cell. `before` holds each series' last value ahead of the window."""

    file: str
    rows: list[int]
    times: list[float]
    series: dict[str, list[float]]
    before: dict[str, float]
    findings: list[Finding] = field(default_factory=list)
    # None where the times are plain numbers.
    calendar: Calendar | None = None
    # For each series, the number that a suppressed count is less than (5 for "<5"; its value is NaN), else NaN.
    below: dict[str, list[float]] = field(default_factory=dict)


def read_data(
    data: Data, columns: Sequence[str], time_unit: str, options: DataOptions, calendar: Calendar | None = None
) -> CaseData:
    (path,) = sources_in(data)
    table = Columns(read_sheet(Path(path), columns, options.sheet), columns, options)
    dated = table.dates()
    clock = [as_days(d) if d else math.nan for d in dated[0]] if dated else table.numbers(table.time_place)
    series = {name: table.numbers(place) for name, place in table.places.items()}
    table.raise_faults()
    seen: dict[float, int] = {}
    for (number, cells), time in zip(table.rows, clock, strict=True):
        if math.isnan(time):
            message = f"'{str(cells[table.time_place])[:30]}' is not a {'date' if dated else 'time'}."
            table.fault("bad-cell", number, message, "Give every row of data its time.")
    if not dated and not table.mistakes:
        refuse_calendar_numbers(table, clock)
    since, until, start = (_moment(table, name, dated and dated[1]) for name in ("since", "until", "start"))
    ordered = sorted((k for k, time in enumerate(clock) if not math.isnan(time)), key=lambda k: clock[k])
    kept = [k for k in ordered if (since is None or clock[k] >= since) and (until is None or clock[k] <= until)]
    for index in kept:
        number = table.rows[index][0]
        if seen.setdefault(clock[index], number) != number:
            message = f"it has the same time as row {seen[clock[index]]}."
            table.fault("duplicate-time", number, message, "Keep one of the two, or add them into one row.")
    table.raise_faults()
    if len(kept) < 2:
        raise refusal(
            "too-few-data",
            "There are fewer than two rows of data to fit.",
            "Check the file, --from and --to.",
            table.sheet.file,
        )
    earlier = ordered[: ordered.index(kept[0])]
    before = {name: next((v[k] for k in earlier[::-1] if not math.isnan(v[k])), 0.0) for name, v in series.items()}
    ends = period_ends(table, [clock[k] for k in kept], bool(dated))
    if dated and start is not None and ends[0] != clock[kept[0]]:
        # Where the rows' dates are starts, this one is too: it means the end of the day before.
        start -= 1
    if dated and start is None and calendar:
        start = as_days(calendar.start)
    times = _model_times(table, ends, start, time_unit, bool(dated))
    origin = ends[0] - first_period(ends, bool(dated)) if start is None else start
    rows = [table.rows[k][0] for k in kept]
    return CaseData(
        table.sheet.file,
        rows,
        times,
        {name: [v[k] for k in kept] for name, v in series.items()},
        before,
        table.findings,
        Calendar(from_days(origin), unit_in(time_unit) or "day") if dated else None,
        {name: [table.below[place][k] for k in kept] for name, place in table.places.items()},
    )


def _moment(table: Columns, name: str, order: str | None) -> float | None:
    given, flag = getattr(table.options, name), {"since": "--from", "until": "--to", "start": "--start"}[name]
    if given is None:
        return None
    found = as_date(given, order) if order else None
    value = read_number(str(given), ".") if order is None else as_days(found) if found else None
    if value is None:
        kind = "a date such as 2020-03-31" if order else "a number"
        raise refusal("bad-option", f"{flag} is '{given}'.", f"Give {kind}, as the file's times are.", table.sheet.file)
    return value


def _model_times(
    table: Columns, clock: list[float], start: float | None, time_unit: str, is_dated: bool
) -> list[float]:
    """Numbers count from 0, and dates from one reporting interval before the first."""
    interval, file = first_period(clock, is_dated), table.sheet.file
    if not is_dated and start is None and clock[0] > 20 * (clock[-1] - clock[0]):
        message = f"The times start at {clock[0]:g}, long after the model's start at 0."
        remedy = f"Say which of them is time 0 with --start, such as --start {clock[0] - interval:g}."
        raise refusal("ambiguous-data", message, remedy, file)
    origin = start if start is not None else clock[0] - interval if is_dated else 0.0
    if clock[0] < origin:
        remedy = "Give an earlier --start, or a later --from."
        raise refusal("bad-cell", "The data begin before the model's time 0.", remedy, file)
    own, wanted = "day" if is_dated else unit_in(table.sheet.header[table.time_place]), unit_in(time_unit)
    if is_dated and time_unit and wanted is None:
        message = f"Dates cannot be turned into the model's unit of time, '{time_unit}'."
        raise refusal("ambiguous-data", message, f"Use numbers, or one of: {', '.join(DAYS_IN)}.", file)
    if is_dated:
        first = from_days(origin).isoformat(" ", "minutes").removesuffix(" 00:00")
        text = Text(
            "Time 0 is {date}, and the unit of time is the {unit}. --start sets another.",
            date=first,
            unit=Term(wanted or "day"),
        )
        table.note("time-origin", text)
    elif own and wanted and own != wanted:
        text = Text(
            "The file's unit of time is the {own}. It is converted to the model's, the {unit}.",
            own=Term(own),
            unit=Term(wanted),
        )
        table.note("time-unit", text)
    elif own and not wanted:
        text = Text("The model's rates are taken to be per {unit}, as the file's times are.", unit=Term(own))
        table.note("time-unit", text)
    factor = DAYS_IN[own] / DAYS_IN[wanted] if own and wanted else 1.0
    return [(time - origin) * factor for time in clock]
