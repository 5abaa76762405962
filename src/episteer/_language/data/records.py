"""Rows of counts by time, and adding up those of several groups."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from episteer._language.data.selection import is_total
from episteer._model.errors import Finding, refusal
from episteer._model.text import Text

# With fewer parts than this, or smaller counts, one group can equal the sum of the rest by chance.
_FEWEST_PARTS = 2
SMALLEST_TOTAL = 20


@dataclass(frozen=True)
class Records:
    """`series` is NaN where a cell is empty or suppressed, and `below` is NaN unless it is suppressed."""

    rows: list[int]
    clock: list[float]
    series: dict[str, list[float]]
    below: dict[str, list[float]]

    def taken(self, indices: Sequence[int]) -> Records:
        return Records(
            [self.rows[k] for k in indices],
            [self.clock[k] for k in indices],
            {name: [values[k] for k in indices] for name, values in self.series.items()},
            {name: [limits[k] for k in indices] for name, limits in self.below.items()},
        )

    def is_empty(self, index: int) -> bool:
        return all(math.isnan(values[index]) for values in (*self.series.values(), *self.below.values()))


def summed(
    records: Records, groups: list[tuple[str, ...]], columns: Sequence[str], file: str
) -> tuple[Records, list[Finding]]:
    """One row for each time. A sum with an empty part is not known; a group without a row adds nothing."""
    clock, firsts, time_of = np.unique(records.clock, return_index=True, return_inverse=True)
    members: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for index, group in enumerate(groups):
        members[group].append(index)
    series, below, heading = {}, {}, ", ".join(columns)
    text = Text("Each time's rows are added up over {column}: {count} groups.", column=heading, count=len(members))
    findings = [Finding("summed-groups", None, text, "note")]
    for name in records.series:
        values, limits = np.array(records.series[name]), np.array(records.below[name])
        total, known = (np.bincount(time_of, weights, len(clock)) for weights in (values, np.nan_to_num(values)))
        for group, indices in members.items() if len(members) > 1 else ():
            own = np.nan_to_num(values[indices])
            is_sum = own.sum() >= SMALLEST_TOTAL and np.array_equal(2 * own, known[time_of[indices]])
            if any(map(is_total, group)) or "world" in group or (is_sum and len(members) > _FEWEST_PARTS):
                message = f"'{', '.join(group)}' under {heading} seems to be the total of other rows."
                remedy = "So that they count once, keep it alone with --where, or give --where for each group to add."
                raise refusal("ambiguous-data", message, remedy, file)
        # Suppressed parts beside nothing but zeros make a suppressed sum.
        most = np.bincount(time_of, np.where(np.isnan(limits), np.where(values == 0, 0, np.nan), limits - 1))
        series[name], below[name] = total.tolist(), np.where(np.isnan(total), most + 1, np.nan).tolist()
        if lost := int((np.isnan(total) & np.isnan(most) & (known != 0)).sum()):
            text = Text(
                "At {count} times a part of {name} is empty or suppressed, so its sum is left out.",
                count=lost,
                name=name,
            )
            findings.append(Finding("summed-groups", name, text))
    # A group that has not yet had a case often has no rows, but one that stops or skips lowers the sum.
    if broken := [group for group, own in members.items() if len(own) < len(clock) - time_of[own].min()]:
        text = Text(
            "Some groups lack rows after their first, and add nothing there: {count}, such as {group}.",
            count=len(broken),
            group=", ".join(broken[0]),
        )
        findings.append(Finding("summed-groups", None, text))
    return Records([records.rows[k] for k in firsts], clock.tolist(), series, below), findings
