"""An axis that runs in the model's time and is marked with dates."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from itertools import islice

from episteer._model.calendar import Calendar, as_moment
from episteer._model.text import Term
from episteer._presentation.figures.axis import Axis, Ticks
from episteer._presentation.writers.prose import Writer

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_HOURS = (1, 3, 6, 12, 24, 48, 7 * 24, 14 * 24)
_MONTH_STEPS = (1, 2, 3, 6, *(12 * years * 10**power for power in range(4) for years in (1, 2, 5)))
# The room that a label such as "28 Nov" needs, with a gap beside it, in points.
_LABEL_ROOM = 30


def round_dates(calendar: Calendar, write: Writer, axis: Axis, length: float) -> Ticks:
    first, last = sorted(map(calendar.moment_of, (axis.low, axis.high)))
    most = min(max(int(length / _LABEL_ROOM), 3), 8)
    spacings = [_every_hours(first, last, step) for step in _HOURS]
    spacings += [_every_months(first, last, step) for step in _MONTH_STEPS]
    moments = next(found for spacing in spacings if len(found := list(islice(spacing, most + 1))) <= most)
    return Ticks([calendar.time_of(moment) for moment in moments], _labels(moments, write))


def _every_hours(first: datetime, last: datetime, hours: int) -> Iterator[datetime]:
    """Counted from the calendar's first day, which is a Monday."""
    step = timedelta(hours=hours)
    counts = range(-((datetime.min - first) // step), (last - datetime.min) // step + 1)
    return (datetime.min + count * step for count in counts)


def _every_months(first: datetime, last: datetime, months: int) -> Iterator[datetime]:
    low, high = (12 * end.year + end.month - 1 for end in (first, last))
    moments = (datetime(count // 12, count % 12 + 1, 1) for count in range(low + -low % months, high + 1, months))
    return (moment for moment in moments if moment >= first)


def _labels(moments: Sequence[datetime], write: Writer) -> list[str]:
    """What changes from tick to tick, and under it what does not, only where that is new."""
    is_daily = all(moment == as_moment(moment.date()) for moment in moments)
    is_monthly = is_daily and all(moment.day == 1 for moment in moments)
    if is_monthly and all(moment.month == 1 for moment in moments):
        return [str(moment.year) for moment in moments]
    labels, shown = [], ""
    for moment in moments:
        day = f"{moment.day} {write(Term(_MONTHS[moment.month - 1]))}"
        upper, lower = (day, str(moment.year)) if is_daily else (f"{moment:%H:%M}", day)
        # Labels line up only if each has two lines.
        labels.append(f"{upper}\n{' ' if lower == shown else lower}")
        shown = lower
    return labels
