"""The rows of a table as one series for each of the model's groups."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from episteer._language.data.by_group.adding import Adder, Labels, Part
from episteer._language.data.by_group.finding import Finder, Source
from episteer._language.data.columns import Columns
from episteer._language.data.numerals import as_whole
from episteer._language.data.records import Records, summed
from episteer._language.data.selection import label_of


def label_columns(sources: Sequence[Source]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(heading for source in sources for heading in source.label_columns.values()))


def count_columns(sources: Sequence[Source]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(heading for source in sources for heading in source.columns))


def split(
    table: Columns,
    records: Records,
    periods: Records | None,
    finder: Finder,
    sources: Sequence[Source],
    is_inside: Callable[[float], bool],
) -> list[Records]:
    """All have the same times. `periods` are those by which a line list is counted. The table gets the findings."""
    headings, options, file = label_columns(sources), finder.options, table.sheet.file
    shown = cache(_shown)
    labels = [list(map(shown, table.cells[table.sheet.place(heading)])) for heading in headings]
    chosen: dict[Labels, list[int]] = defaultdict(list)
    for index in range(len(records.clock)):
        chosen[tuple(column[index] for column in labels)].append(index)
    if periods:
        clock, rows = periods.clock, periods.rows
    else:
        times, firsts = np.unique(records.clock, return_index=True)
        clock, rows = times.tolist(), [records.rows[k] for k in firsts]
    added = [] if periods else [table.cells[table.sheet.place(name)] for name in options.sum_over]
    parts: dict[str, dict[Labels, Part]] = {name: {} for name in records.series}
    for key, indices in chosen.items():
        own = records.taken(indices)
        if added:
            own, findings = summed(own, [tuple(label_of(c[k]) for c in added) for k in indices], options.sum_over, file)
            table.findings += findings
        for name in parts:
            parts[name][key] = _tallied(own, name, periods) if periods else _spread(own, name, clock)
    adder = Adder(clock, rows, list(map(is_inside, clock)), options.gaps, periods is not None, file)
    series = [each for source in sources for each in adder.series(source, parts, headings)]
    table.findings += adder.findings
    return series


def _shown(cell: Any) -> str:
    return as_whole(str(cell).strip())


def _spread(own: Records, name: str, clock: list[float]) -> Part:
    part = Part(np.full(len(clock), -1), np.full(len(clock), np.nan), np.full(len(clock), np.nan))
    places = np.searchsorted(clock, own.clock)
    part.rows[places], part.values[places], part.below[places] = own.rows, own.series[name], own.below[name]
    return part


def _tallied(own: Records, name: str, periods: Records) -> Part:
    """Cases after the last whole period are left out, as the count of all the rows has said."""
    size = len(periods.clock)
    counts = np.bincount(np.searchsorted(periods.clock, np.floor(own.clock)), own.series[name], size)[:size]
    return Part(np.array(periods.rows, int), counts.astype(float), np.full(size, np.nan))
