"""The reports to come: when they fall, and the total from which a cumulative series goes on."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from episteer._language.data.case_data import CaseData
from episteer._model.calendar import Calendar
from episteer._numerics.arrays import Array
from episteer._studies.fitting.observations import Series

# The period to come is the median of so many of the last. Five reports make a week that skips its weekend.
_RECENT = 5
# Every month has the days up to this one.
_SHORTEST_MONTH = 28
_DAY = timedelta(1)


@dataclass(frozen=True)
class Reports:
    """As in `Series`, each is a level at `ends` less that at `starts`. Those of a cumulative series add to `total`."""

    starts: Array
    ends: Array
    total: float | None = None

    def as_reported(self, values: Array) -> Array:
        """From increments, along the last axis."""
        return values if self.total is None else self.total + np.cumsum(values, axis=-1)


def reported_totals(data: CaseData, name: str) -> tuple[Array, Array]:
    """Times and values as the file has them."""
    times, values = np.array(data.times), np.array(data.series[name])
    return times[~np.isnan(values)], values[~np.isnan(values)]


def totals_after(series: Series, data: CaseData, ends: Array) -> Reports:
    origin, total = _last_report(series, data)
    return Reports(np.append(origin, ends)[:-1], ends, total)


def next_reports(series: Series, data: CaseData, calendar: Calendar | None, ahead: int) -> Reports:
    """So many more, as far apart as the last ones were."""
    origin = _last_report(series, data)[0] if series.kind == "cumulative" else float(series.ends[-1])
    ends = _next_months(series.ends, origin, calendar, ahead) if calendar else None
    if ends is None:
        ends = origin + _period(series, data) * np.arange(1, ahead + 1)
    if series.kind == "cumulative":
        return totals_after(series, data, ends)
    return Reports(np.append(origin, ends[:-1]) if series.kind == "incidence" else np.full(ahead, np.nan), ends)


def _last_report(series: Series, data: CaseData) -> tuple[float, float]:
    """The file's last total and its time. Rows after the last one fitted that only repeat it are no reports."""
    times, totals = reported_totals(data, series.name)
    is_new = (times <= series.ends[-1]) | np.append(True, np.diff(totals) != 0)
    return float(times[is_new][-1]), float(totals[-1])


def _period(series: Series, data: CaseData) -> float:
    lengths = series.ends - series.starts if series.kind == "incidence" else np.diff(series.ends)
    recent = (lengths if len(lengths) else np.diff(data.times))[-_RECENT:]
    # Two alike in a row are a new habit, as when daily reports turn weekly.
    is_settled = len(recent) > 1 and np.isclose(recent[-1], recent[-2])
    return float(recent[-1] if is_settled else np.sort(recent)[(len(recent) - 1) // 2])


def _next_months(ends: Array, origin: float, calendar: Calendar, ahead: int) -> Array | None:
    """Where the last reports fall on one day of their months, or on the last, so do the next."""
    for shift in (_DAY, timedelta(0)):
        moments = [calendar.moment_of(time) + shift for time in (*ends[-3:], origin)]
        months = [12 * moment.year + moment.month - 1 for moment in moments]
        steps, last = np.diff(months[:-1]), moments[-1]
        if len(steps) > 1 and steps.min() > 0 and all(m.day == last.day <= _SHORTEST_MONTH for m in moments):
            later = [divmod(months[-1] + int(steps.min()) * k, 12) for k in range(1, ahead + 1)]
            if later[-1][0] < datetime.max.year:
                return np.array([calendar.time_of(last.replace(year, month + 1) - shift) for year, month in later])
    return None
