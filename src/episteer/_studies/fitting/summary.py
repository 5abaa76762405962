"""A column of data in a few numbers, by which a reader can tell that the right rows were read."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from episteer._model.calendar import Calendar
from episteer._numerics.arrays import Array
from episteer._studies.fitting.spans import usual_spacing


@dataclass(frozen=True)
class Summary:
    """The rows that have a value, as the file gives them. Times and the usual `interval` are in the model's unit.

    `total` is the sum of an incidence, without suppressed counts, the last of a running total, or else None.
    """

    rows: int
    first: float
    last: float
    first_date: str | None
    last_date: str | None
    interval: float | None
    longest_interval: float | None
    total: float | None
    largest: float | None
    suppressed: int


def summary_of(kind: str, times: Array, values: Array, calendar: Calendar | None) -> Summary:
    """A suppressed count is NaN."""
    first, last, known = float(times[0]), float(times[-1]), values[~np.isnan(values)]
    return Summary(
        len(times),
        first,
        last,
        calendar.date_of(first) if calendar else None,
        calendar.date_of(last) if calendar else None,
        usual_spacing(times) if len(times) > 1 else None,
        float(np.diff(times).max()) if len(times) > 1 else None,
        None if kind == "prevalence" or not len(known) else float(known.sum() if kind == "incidence" else known[-1]),
        float(known.max()) if len(known) else None,
        len(values) - len(known),
    )
