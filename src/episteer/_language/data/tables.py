"""One file's series, in order and within the window, each value at the end of its period."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache

from episteer._language.data.by_group.finding import Finder, Source
from episteer._language.data.by_group.splitting import count_columns, label_columns, split
from episteer._language.data.columns import Columns
from episteer._language.data.layouts import Layout
from episteer._language.data.line_lists import by_period, tallied
from episteer._language.data.periods import period_ends, seem_starts, spacing
from episteer._language.data.records import Records, summed
from episteer._language.data.selection import label_of, selected
from episteer._language.data.time_columns import part_named
from episteer._language.data.times import Times, read_times
from episteer._language.data.wide import lengthened, naming_place
from episteer._model.calendar import unit_in
from episteer._model.data_options import DataOptions, flag_of
from episteer._model.errors import Finding, refusal
from episteer._model.text import Text

# Daily reports whose times of day differ by no more than this, in days, are stamped with the hour of publication.
_STAMP_SPREAD = 0.25
_PERIOD_DAYS = {"week": 7.0, "month": 30.0}


@dataclass(frozen=True)
class Table:
    """`before` has the time and value of each series' last entry ahead of the window. `start` is that of --start.

    `unit` is that of the clock, if known. `time_places` are the file's columns of times; a wide one has none.
    """

    file: str
    records: Records
    before: dict[str, tuple[float, float]]
    times: Times
    start: float | None
    unit: str | None
    is_line_list: bool
    findings: list[Finding]
    time_places: list[int]


def read_table(layout: Layout, options: DataOptions, origin: datetime | None, by_hour: bool) -> Table:
    """`origin` is the model's own date of time 0, and `by_hour` whether the hour is its unit."""
    return read_tables(layout, options, origin, by_hour, None)[0]


def read_tables(
    layout: Layout, options: DataOptions, origin: datetime | None, by_hour: bool, finder: Finder | None
) -> list[Table]:
    """With a `finder` of groups, each series is a table of its own, since each has its own rows."""
    (table, sources), is_line_list = _columns(layout, options, finder), layout.kind == "line list"
    times, file = read_times(table, origin), table.sheet.file
    records = _records(table, times)
    since, until, start = (_moment(options, name, times, file) for name in ("since", "until", "start"))
    if (
        times.is_dated
        and until is not None
        and until % 1 == 0
        and ":" not in str(options.until).removesuffix(" 00:00:00")
    ):
        # A day takes in all its hours.
        until = math.nextafter(until + 1, 0)

    def is_inside(time: float) -> bool:
        return (since is None or time >= since) and (until is None or time <= until)

    periods = _counted(table, records, times, options) if is_line_list else None
    if not periods:
        groups = list(zip(*(map(cache(label_of), table.cells[place]) for place in table.group_places), strict=True))
        _refuse_repeats(table, records, groups, {time for time in set(records.clock) if groups or is_inside(time)})
        if layout.kind == "wide":
            # All of a series is in one row, whose number would not say which value a message means.
            numbers = {heading: k for k, heading in enumerate(layout.sheet.header, 1)}
            records = replace(records, rows=[numbers[cell] for cell in table.cells[table.time_place]])
        if groups and not finder:
            records, findings = summed(records, groups, options.sum_over, file)
            table.findings += findings
    every = split(table, records, periods, finder, sources, is_inside) if finder else [periods or records]
    if not every:
        remedy = "Check its labels, --where, --from and --to."
        raise refusal("too-few-data", "The file has no values for any group that the model observes.", remedy, file)
    has_hours = by_hour or bool((start or 0) % 1) or bool(origin and origin.time() != datetime.min.time())
    return [_windowed(table, each, times, (since, start), is_inside, has_hours, is_line_list) for each in every]


def _windowed(
    table: Columns,
    records: Records,
    times: Times,
    moments: tuple[float | None, float | None],
    is_inside: Callable[[float], bool],
    has_hours: bool,
    is_line_list: bool,
) -> Table:
    """`moments` are those of --from and --start."""
    (since, start), file = moments, table.sheet.file
    ordered = sorted(range(len(records.clock)), key=records.clock.__getitem__)
    earlier = [k for k in ordered if since is not None and records.clock[k] < since]
    before = {
        name: (records.clock[k], values[k])
        for name, values in records.series.items()
        for k in earlier
        if not math.isnan(values[k])
    }
    kept = records.taken([k for k in ordered if is_inside(records.clock[k])])
    if times.is_dated and not has_hours:
        kept = replace(kept, clock=_without_stamps(kept.clock))
    ends = kept.clock if is_line_list else _ends(table, times, kept.clock, sorted(set(records.clock)))
    if times.is_dated and start is not None and ends != kept.clock:
        # Where the rows' dates are starts, this one is too: it means the end of the day before.
        start -= 1
    heading = table.sheet.header[table.time_place]
    unit = "day" if times.is_dated else "week" if part_named(heading) == "week" else unit_in(heading)
    places = table.times.all if table.sheet is table.whole else []
    return Table(file, replace(kept, clock=ends), before, times, start, unit, is_line_list, table.findings, places)


def _columns(layout: Layout, options: DataOptions, finder: Finder | None) -> tuple[Columns, list[Source]]:
    doubts: list[Finding] = []
    sheet = whole = selected(layout.sheet, options.where, doubts)
    findings: list[Finding] = []
    if layout.kind == "wide":
        naming = naming_place(layout.sheet, layout.columns)
        sheet, heading = lengthened(whole, layout.columns, naming)
        options = replace(options, time_column=heading)
        text = Text(
            "The times head the columns, so the table is turned: a row's number is now that of its column. "
            "Its values are taken to be {names}.",
            names=list(layout.columns),
        )
        findings.append(Finding("wide-table", None, text, "note"))
    sources = finder.sources(sheet, layout.columns, layout.kind == "rows") if finder else []
    if layout.kind == "line list":
        if options.marks == "start":
            raise refusal("bad-option", "--marks has no meaning for a line list.", "Leave it out.", sheet.file)
        for name in options.sum_over:
            sheet.place(name)
        sheet, findings = tallied(whole, layout.columns[0], options, label_columns(sources))
        options = replace(options, time_column=None, sum_over=())
    if options.where:
        conditions = [f"{column}={value}" for column, value in options.where]
        findings.insert(
            0, Finding("where", None, Text("Only the rows with {conditions} are read.", conditions=conditions), "note")
        )
    # Rows that differ in their labels may share a time, as those that are added up do.
    options = replace(options, sum_over=(*options.sum_over, *label_columns(sources)))
    table = Columns(sheet, count_columns(sources) if finder else layout.columns, options, whole)
    table.findings[:0] = [*findings, *doubts]
    return table, sources


def _records(table: Columns, times: Times) -> Records:
    read = {name: table.numbers(place) for name, place in table.places.items()}
    table.raise_faults()
    for number, cell, time in zip(table.rows, table.cells[table.time_place], times.clock, strict=True):
        if math.isnan(time):
            message = f"'{str(cell)[:30]}' is not a {times.period or ('date' if times.is_dated else 'time')}."
            table.fault("bad-cell", number, message, "Give every row of data its time.")
    table.raise_faults()
    return Records(
        table.rows, times.clock, {k: pair[0] for k, pair in read.items()}, {k: pair[1] for k, pair in read.items()}
    )


def _counted(table: Columns, records: Records, times: Times, options: DataOptions) -> Records:
    if not times.is_dated or times.period:
        message = f"A line list needs a date for each case, and '{table.sheet.header[table.time_place]}' has none."
        raise refusal("bad-option", message, "Name a column of dates with --time-column.", table.sheet.file)
    ((name, counts),) = records.series.items()
    clock, rows, counts, findings = by_period(records.clock, records.rows, counts, options, table.sheet.file)
    table.findings += findings
    return Records(rows, clock, {name: counts}, {name: [math.nan] * len(counts)})


def _refuse_repeats(table: Columns, records: Records, groups: list[tuple[str, ...]], checked: set[float]) -> None:
    seen: dict[object, int] = {}
    for index, key in enumerate(zip(records.clock, groups, strict=True) if groups else records.clock):
        if (first := seen.setdefault(key, index)) != index and records.clock[index] in checked:
            if not table.mistakes:
                table.refuse_groups()
            label = str(table.cells[table.time_place][index])[:30]
            message = f"it has the same time as row {records.rows[first]}: {label}."
            table.fault(
                "duplicate-time", records.rows[index], message, "Keep one of the two, or add them into one row."
            )
    table.raise_faults()


def _moment(options: DataOptions, name: str, times: Times, file: str) -> float | None:
    given = getattr(options, name)
    if given is not None and (value := times.read(given)) is not None:
        return value
    if given is not None:
        kind = "a date such as 2020-03-31" if times.is_dated else "a number"
        remedy = f"Give {kind}, as the file's times are." + " They have no year: add --year." * (not times.has_year)
        raise refusal("bad-option", f"{flag_of(name)} is '{given}'.", remedy, file)
    return None


def _without_stamps(clock: list[float]) -> list[float]:
    """A report of 18:00 is that day's report, and a date stands for the end of its day."""
    days, hours = [float(math.floor(time)) for time in clock], [time % 1 for time in clock]
    return days if clock and len(set(days)) == len(days) and max(hours) - min(hours) <= _STAMP_SPREAD else clock


def _ends(table: Columns, times: Times, clock: list[float], unwindowed: list[float]) -> list[float]:
    spaced, marks = clock if len(clock) > 1 else unwindowed, table.options.marks
    interval = spacing(spaced) if len(spaced) > 1 else _PERIOD_DAYS.get(times.period or "", 0.0)
    heading = table.sheet.header[table.time_place]
    is_start = bool(times.period) or (times.is_dated and seem_starts(clock, interval, heading))
    if not clock or (marks or ("start" if is_start else "end")) == "end":
        return clock
    if not interval:
        message = "One row does not show how long its period is."
        raise refusal("too-few-data", message, "Put it in one file with others.", table.sheet.file)
    if marks is None:
        table.note("period-start", Text("Each row is taken to cover the period that starts at its date. See --marks."))
    return period_ends(clock, interval, times.is_dated)
