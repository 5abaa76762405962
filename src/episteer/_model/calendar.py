"""The link between a model's time and the calendar.

A date stands for the end of that day's count: with `start = 2021-05-31`, the cases of 1 June are those of 0 < t <= 1.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta

from episteer._model.errors import Mistake

DATE = r"(?<![\w.])[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[T ][0-9]{2}:[0-9]{2}(?::[0-9]{2})?)?(?![0-9.])"
# A month and a year are the Julian calendar's means.
DAYS_IN = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "biweek": 14.0, "month": 30.4375, "year": 365.25}
_UNITS = {**{unit: unit for unit in DAYS_IN}, "h": "hour", "d": "day", "wk": "week", "yr": "year"}
_UNITS |= {"jam": "hour", "hari": "day", "minggu": "week", "pekan": "week", "bulan": "month", "tahun": "year"}
_UNITS |= {"fortnight": "biweek"}


def unit_in(text: str) -> str | None:
    """The unit of time that a heading such as "Time (weeks)" names."""
    words = (word.removesuffix("s") for word in re.findall(r"[a-z]+", text.lower()))
    return next((_UNITS[word] for word in words if word in _UNITS), None)


def as_moment(day: date) -> datetime:
    return day.replace(tzinfo=None) if isinstance(day, datetime) else datetime(day.year, day.month, day.day)


def read_date(given: object) -> datetime | None:
    """A date, or text such as 2021-06-10 or 2021-06-10T18:00. None for anything else."""
    with suppress(ValueError):
        if isinstance(given, str) and re.fullmatch(DATE, given.strip()):
            return datetime.fromisoformat(given.strip())
    # pandas marks a missing date with one that differs from itself.
    return as_moment(given) if isinstance(given, date) and given == given else None


def shortest(moment: datetime) -> date:
    """Midnight as its day alone."""
    return moment.date() if moment == as_moment(moment.date()) else moment


def without_start(day: datetime, owner: str, file: str | None) -> Mistake:
    message = f"{owner} holds the date {shortest(day).isoformat()}, but the model has no `start`."
    remedy = "Give the date of time 0 above the first [section], as in start = 2021-05-31, or write a number here."
    return Mistake("no-start", message, remedy, file)


@dataclass(frozen=True)
class Calendar:
    """`start` is the date of time 0, and `unit` one of `DAYS_IN`."""

    start: datetime
    unit: str = "day"

    def time_of(self, day: date) -> float:
        return (as_moment(day) - self.start) / timedelta(DAYS_IN[self.unit])

    def moment_of(self, time: float) -> datetime:
        """To the minute, and held within the years 1 to 9999."""
        minute = timedelta(minutes=1)
        earliest, latest = (
            (end - self.start) // minute for end in (datetime.min + timedelta(1), datetime.max - timedelta(1))
        )
        return self.start + round(min(max(time * DAYS_IN[self.unit] * 24 * 60, earliest), latest)) * minute

    def date_of(self, time: float) -> str:
        """The nearest day in ISO form, with the time of day where the unit is the hour."""
        moment = self.moment_of(time)
        return moment.isoformat("T", "minutes") if self.unit == "hour" else (moment + timedelta(0.5)).date().isoformat()

    def dates_of(self, times: Iterable[float]) -> list[str]:
        return [self.date_of(float(time)) for time in times]

    def written(self, time: float) -> date:
        """As a model file holds it: with the time of day, unless that is midnight."""
        return shortest(self.moment_of(time))


# Stands in while a model waits for data to give it a start. No number that rests on it is ever shown.
UNPLACED = Calendar(datetime.min)
