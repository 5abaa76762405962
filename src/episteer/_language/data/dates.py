"""Dates in the usual spellings, with English and Indonesian month names."""

from __future__ import annotations

import re
from datetime import date, datetime, timedelta

from episteer._language.model_file.toml_text import SIGNS
from episteer._model.calendar import as_moment

_MONTHS = (
    "january januari", "february februari pebruari", "march maret", "april", "may mei", "june juni", "july juli",
    "august agustus agt ags", "september", "october oktober", "november nopember", "december desember",
)  # fmt: skip
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday senin selasa rabu kamis jumat sabtu minggu ahad"
_CLOCK = re.compile(
    r"(?:t|\s)(\d{1,2}):(\d\d)(?::(\d\d)(?:\.\d+)?)?\s*([ap]m)?\s*(?:z|utc|wib|wita|wit|[-+]\d\d:?\d\d)?$"
)
ORDERS = ("dmy", "mdy")
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)


def as_date(cell: object, order: str) -> datetime | None:
    if isinstance(cell, date):
        return as_moment(cell)
    return read_date(str(cell).removesuffix(".0"), order)


def as_days(moment: datetime) -> float:
    """A spreadsheet's serial number for a date."""
    return (moment - _SPREADSHEET_EPOCH) / timedelta(1)


def from_days(days: float) -> datetime:
    return _SPREADSHEET_EPOCH + timedelta(max(days, as_days(datetime.min)))


def read_date(text: str, order: str) -> datetime | None:
    """The date, if the text is one. `order` decides only where numbers alone put the year last."""
    text, clock = text.translate(SIGNS).strip().lower().replace("'", ""), timedelta()
    if found := _CLOCK.search(text):
        hours = int(found[1]) % 12 + 12 * (found[4] == "pm") if found[4] else int(found[1])
        text, clock = text[: found.start()], timedelta(hours=hours, minutes=int(found[2]), seconds=int(found[3] or 0))
    if re.fullmatch(r"(19|20)\d{6}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    try:
        if week := re.fullmatch(r"(\d{4})-?w(\d\d?)", text):
            return datetime.fromisocalendar(int(week[1]), int(week[2]), 1)
        parts = _parts(text, order)
        return datetime(*parts) + clock if parts else None
    except (ValueError, OverflowError):
        return None


def month_named(word: str) -> int | None:
    word = word.lower()
    months = [k for k, names in enumerate(_MONTHS, 1) if any(name.startswith(word) for name in names.split())]
    return months[0] if len(word) > 2 and len(months) == 1 else None


def month_and_number(text: str) -> tuple[int, int | None, bool] | None:
    """The month of "Jan", "Jan-21" or "21 Jan", the number if any, and whether that comes first."""
    pattern = r"(?:(\d\d?)(?:st|nd|rd|th)?[-/. ]*)?([^\W\d_]+)[-/.' ]*(?:(\d\d?)(?:st|nd|rd|th)?)?"
    found = re.fullmatch(pattern, text.translate(SIGNS).strip().removeprefix("'"))
    if not found or (found[1] and found[3]) or (month := month_named(found[2])) is None:
        return None
    return month, int(number) if (number := found[1] or found[3]) else None, bool(found[1])


def _parts(text: str, order: str) -> tuple[int, int, int] | None:
    numbers, words = (
        re.findall(r"[0-9]+", text),
        re.findall(r"[^\W\d_]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b|[年月日]", " ", text)),
    )
    words = [
        word
        for word in words
        if word != "of" and not (len(word) > 2 and any(day.startswith(word) for day in _WEEKDAYS.split()))
    ]
    if len(words) > 1 or any(len(number) > 4 for number in numbers):
        return None
    if words:
        named = month_named(words[0])
        if named is None or len(numbers) not in (1, 2) or len(max(numbers, key=len)) < (4 if len(numbers) == 1 else 2):
            return None
        day, year = ["1", *numbers][-2:] if len(numbers[0]) < 4 or len(numbers) == 1 else numbers[::-1]
        return whole_year(year), named, int(day)
    if len(numbers) == 2 and re.fullmatch(r"\d{4}[-/]\d\d?", text):
        return int(numbers[0]), int(numbers[1]), 1
    if len(numbers) != 3 or (len(numbers[0]) < 4 and len(numbers[2]) not in (2, 4)):
        return None
    year, month, day = (
        numbers if len(numbers[0]) == 4 else numbers[::-1] if order == "dmy" else (numbers[2], *numbers[:2])
    )
    return whole_year(year), int(month), int(day)


def whole_year(text: str) -> int:
    return int(text) if len(text) == 4 else int(text) + (2000 if int(text) < 69 else 1900)
