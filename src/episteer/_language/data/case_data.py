"""Data as series, in order, within a window, and in the model's time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from episteer._language.data.by_group.finding import Finder
from episteer._language.data.by_group.observed import Counted
from episteer._language.data.dates import as_days, from_days
from episteer._language.data.joining import refuse_unlike, series_in, side_by_side
from episteer._language.data.layouts import Layout, layout_of
from episteer._language.data.periods import first_period
from episteer._language.data.records import Records
from episteer._language.data.sources import Data, sources_in
from episteer._language.data.tables import Table, read_tables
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
    # The option of that name: what became of the cases of periods without a report.
    gaps: str | None = None
    # The series that were counted from a line list.
    tallied: tuple[str, ...] = ()
    # For each series of several files: its files, and its own row at each index of `times` at which it has one.
    origins: dict[str, tuple[str, dict[int, int]]] = field(default_factory=dict)

    def of(self, name: str) -> CaseData:
        """The data without the rows that only other series' files have, which say nothing of this one's periods."""
        if name not in self.origins:
            return self
        file, rows = self.origins[name]
        times, values, below = (
            [column[k] for k in rows] for column in (self.times, self.series[name], self.below[name])
        )
        own = replace(self, file=file, rows=list(rows.values()), times=times, origins={})
        return replace(own, series={name: values}, below={name: below})


def read_data(
    data: Data,
    columns: Sequence[str],
    time_unit: str,
    options: DataOptions,
    calendar: Calendar | None = None,
    counted: Sequence[Counted] = (),
) -> CaseData:
    """`calendar` is the model's own, whose start is time 0 unless the options give another.

    `counted` describes the columns, where some are groups'. A group that the data lack has no series.
    """
    tables = _tables(data, columns, time_unit, options, calendar, counted)
    held = {name for table in tables for name in table.records.series}
    columns, lacking = [name for name in columns if name in held], [name for name in columns if name not in held]
    file, times = ", ".join(dict.fromkeys(table.file for table in tables)), tables[0].times
    parts = {name: series_in(tables, name) for name in columns}
    for name, (part, _) in parts.items():
        if len(part.clock) < 2:
            source = next(table.file for table in tables if name in table.records.series)
            message = "There are fewer than two rows of data to fit."
            raise refusal("too-few-data", message, "Check the file, --from and --to.", source)
    origin = min((table.start for table in tables if table.start is not None), default=None)
    if origin is None and times.is_dated and calendar:
        origin = as_days(calendar.start)
    if origin is None:
        origin = _usual_origin([part for part, _ in parts.values()], times.is_dated, file)
    records = _from_origin(side_by_side([part for part, _ in parts.values()]), origin, file)
    findings = list(dict.fromkeys(finding for table in tables for finding in table.findings))
    findings += _lacking_groups(lacking, counted, tables)
    factor = _time_factor(tables[0], origin, time_unit, findings)
    index = {time: k for k, time in enumerate(records.clock)}
    origins = {
        name: (
            ", ".join(dict.fromkeys(files)),
            {index[t]: row for t, row in zip(p.clock, p.rows, strict=True) if t in index},
        )
        for name, (p, files) in parts.items()
    }
    return CaseData(
        file,
        records.rows,
        [(time - origin) * factor for time in records.clock],
        records.series,
        {name: max((t.before[name] for t in tables if name in t.before), default=(0, 0.0))[1] for name in columns},
        findings,
        Calendar(from_days(origin), unit_in(time_unit) or "day") if times.is_dated and times.has_year else None,
        records.below,
        options.gaps,
        tuple(name for table in tables if table.is_line_list for name in table.records.series),
        origins if len(tables) > 1 else {},
    )


def _tables(
    data: Data,
    columns: Sequence[str],
    time_unit: str,
    options: DataOptions,
    calendar: Calendar | None,
    counted: Sequence[Counted],
) -> list[Table]:
    sources = sources_in(data)
    finder = Finder(counted, options, len(sources) == 1) if counted else None
    columns, held_by = (finder.stems, finder.held_by) if finder else (columns, None)
    labels = [text for grouping in (finder.placers if finder else ()) for text in grouping.labels]
    layouts = [layout_of(source, columns, options, len(sources) == 1, held_by, labels) for source in sources]
    file = layouts[0].sheet.file
    for name in columns:
        if not any(name in layout.columns for layout in layouts):
            remedy = "The name after `observe.` in [fit] must be a column's."
            raise refusal("no-column", f"There is no column '{name}' in any of the data.", remedy, file)
    if options.line_list and all(layout.kind != "line list" for layout in layouts):
        message = "--line-list counts rows, but the data have counts of their own."
        raise refusal("bad-option", message, "Leave it out. --sum-over adds up rows of counts.", file)
    origin, by_hour = calendar.start if calendar else None, unit_in(time_unit) == "hour"
    files = [read_tables(layout, _for_one_of(layouts, layout, options), origin, by_hour, finder) for layout in layouts]
    refuse_unlike([own[0] for own in files])
    tables = [table for own in files for table in own]
    if options.year and all(table.times.names_year for table in tables):
        remedy = "Leave it out: it is for times such as 01-Jun, March or week 45. --where chooses among years."
        raise refusal("bad-option", "--year has no meaning for these times.", remedy, file)
    if options.weeks and options.line_list != "week" and all(table.times.period != "week" for table in tables):
        remedy = "Leave it out, or give the weeks their year with --year."
        raise refusal("bad-option", "--weeks has no meaning here: the times are not weeks of a year.", remedy, file)
    return tables


def _lacking_groups(lacking: list[str], counted: Sequence[Counted], tables: list[Table]) -> list[Finding]:
    findings = []
    for each in counted:
        if len(names := [name for name in each.series.values() if name in lacking]) == len(each.series):
            remedy = "Check the labels and --where, or take it out of `observe` in [fit]."
            raise refusal("no-column", f"The data have no values of '{names[0]}'.", remedy, tables[0].file)
        if names:
            text = Text("The data have no values of {names}, so only the other groups are fitted.", names=names)
            if any(table.is_line_list for table in tables):
                text = Text("{finding} If they had no cases, give --gaps zero.", finding=text)
            findings.append(Finding("missing-group", each.stem, text))
    return findings


def _for_one_of(layouts: list[Layout], layout: Layout, options: DataOptions) -> DataOptions:
    """An option that names a column is for the files that have it. If none has, it stays, to be refused."""

    def applies(column: str) -> bool:
        return bool(layout.sheet.find(column)) or not any(other.sheet.find(column) for other in layouts)

    return replace(
        options,
        where=tuple(pair for pair in options.where if applies(pair[0])),
        sum_over=tuple(filter(applies, options.sum_over)),
        time_column=options.time_column if options.time_column and applies(options.time_column) else None,
    )


def _usual_origin(parts: list[Records], is_dated: bool, file: str) -> float:
    """Numbers count from 0, and dates from one reporting interval before the first."""
    earliest = min(part.clock[0] - first_period(part.clock, is_dated) for part in parts)
    first, last = min(part.clock[0] for part in parts), max(part.clock[-1] for part in parts)
    if not is_dated and first > 20 * (last - first):
        message = f"The times start at {first:g}, long after the model's start at 0."
        remedy = f"Say which of them is time 0 with --start, such as --start {earliest:g}."
        raise refusal("ambiguous-data", message, remedy, file)
    return earliest if is_dated else 0.0


def _from_origin(records: Records, origin: float, file: str) -> Records:
    """Without the empty rows up to time 0, which a file has where its other places began to report sooner."""
    kept = records.taken([k for k, time in enumerate(records.clock) if time > origin or not records.is_empty(k)])
    if kept.clock and kept.clock[0] < origin:
        remedy = "Give an earlier --start, or a later --from."
        raise refusal("bad-cell", "The data begin before the model's time 0.", remedy, file)
    if len(kept.clock) < 2:
        remedy = "Check the file, --start, --from and --to."
        raise refusal("too-few-data", "There are fewer than two rows of data to fit.", remedy, file)
    return kept


def _time_factor(table: Table, origin: float, time_unit: str, findings: list[Finding]) -> float:
    """The model's units of time in one of the file's. How the times were read is added to `findings`."""
    own, wanted, text = table.unit, unit_in(time_unit), None
    if table.times.is_dated and time_unit and wanted is None:
        message = f"Dates cannot be turned into the model's unit of time, '{time_unit}'."
        raise refusal("ambiguous-data", message, f"Use numbers, or one of: {', '.join(DAYS_IN)}.", table.file)
    if table.times.is_dated:
        moment = from_days(origin)
        text = Text(
            "Time 0 is {date}, and the unit of time is the {unit}. --start sets another.",
            date=moment.isoformat(" ", "minutes").removesuffix(" 00:00") if table.times.has_year else f"{moment:%d %b}",
            unit=Term(wanted or "day"),
        )
    elif own and wanted and own != wanted:
        text = Text(
            "The file's unit of time is the {own}. It is converted to the model's, the {unit}.",
            own=Term(own),
            unit=Term(wanted),
        )
    elif own and not wanted:
        text = Text("The model's rates are taken to be per {unit}, as the file's times are.", unit=Term(own))
    if text:
        findings.append(Finding("time-origin" if table.times.is_dated else "time-unit", None, text, "note"))
    return DAYS_IN[own] / DAYS_IN[wanted] if own and wanted else 1.0
