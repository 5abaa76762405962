"""An axis that runs in the model's time and is marked with dates."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from itertools import islice
from typing import TYPE_CHECKING, Any

from matplotlib.ticker import Formatter, Locator

from episteer._model.calendar import Calendar, as_moment
from episteer._model.text import Term, Text
from episteer._presentation.writers.prose import Writer

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_HOURS = (1, 3, 6, 12, 24, 48, 7 * 24, 14 * 24)
_MONTH_STEPS = (1, 2, 3, 6, *(12 * years * 10**power for power in range(4) for years in (1, 2, 5)))
# The room that a label such as "28 Nov" needs, with a gap beside it.
_LABEL_INCHES = 0.42


def mark_with_dates(axes: Axes, calendar: Calendar, write: Writer) -> None:
    axes.xaxis.set_major_locator(_RoundDates(axes, calendar))
    axes.xaxis.set_major_formatter(_DateLabels(calendar, write))
    axes.set_xlabel(write(Text("Date")))


class _RoundDates(Locator):
    def __init__(self, axes: Axes, calendar: Calendar) -> None:
        self._axes, self._calendar = axes, calendar

    def __call__(self) -> Sequence[float]:
        return self.tick_values(*self._axes.get_xlim())

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        first, last = sorted(map(self._calendar.moment_of, (vmin, vmax)))
        most = min(max(int(self._axes.bbox.width / self._axes.figure.dpi / _LABEL_INCHES), 3), 8)
        spacings = [_every_hours(first, last, step) for step in _HOURS]
        spacings += [_every_months(first, last, step) for step in _MONTH_STEPS]
        moments = next(found for spacing in spacings if len(found := list(islice(spacing, most + 1))) <= most)
        return [self._calendar.time_of(moment) for moment in moments]


def _every_hours(first: datetime, last: datetime, hours: int) -> Iterator[datetime]:
    """Counted from the calendar's first day, which is a Monday."""
    step = timedelta(hours=hours)
    counts = range(-((datetime.min - first) // step), (last - datetime.min) // step + 1)
    return (datetime.min + count * step for count in counts)


def _every_months(first: datetime, last: datetime, months: int) -> Iterator[datetime]:
    low, high = (12 * end.year + end.month - 1 for end in (first, last))
    moments = (datetime(count // 12, count % 12 + 1, 1) for count in range(low + -low % months, high + 1, months))
    return (moment for moment in moments if moment >= first)


class _DateLabels(Formatter):
    def __init__(self, calendar: Calendar, write: Writer) -> None:
        self._calendar, self._write = calendar, write

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self._calendar.date_of(x)

    def format_ticks(self, values: Any) -> list[str]:
        """What changes from tick to tick, and under it what does not, only where that is new."""
        moments = [self._calendar.moment_of(value) for value in values]
        is_daily = all(moment == as_moment(moment.date()) for moment in moments)
        is_monthly = is_daily and all(moment.day == 1 for moment in moments)
        if is_monthly and all(moment.month == 1 for moment in moments):
            return [str(moment.year) for moment in moments]
        labels, shown = [], ""
        for moment in moments:
            day = f"{moment.day} {self._write(Term(_MONTHS[moment.month - 1]))}"
            upper, lower = (day, str(moment.year)) if is_daily else (f"{moment:%H:%M}", day)
            # Labels line up only if each has two lines.
            labels.append(f"{upper}\n{' ' if lower == shown else lower}")
            shown = lower
        return labels
