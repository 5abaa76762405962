"""Dates that are not written year-month-day, and would pass for a subtraction or a division."""

from __future__ import annotations

import re

from episteer._language.source import Snippet, Source
from episteer._model.calendar import DATE, read_date

# Two or three whole numbers joined by one sign. They are found by looking ahead, since two chains may share a number.
_CHAIN = re.compile(r"(?<![\w.])(?<![\d.][eE][-+])(?=(\d{1,4}([-/.])\d{1,4}(?:\2\d{1,4})?)(?![\d.]|[eE][-+]?\d))")
# From the Black Death to any forecast. Outside these years, 5000-10-10 is more likely arithmetic.
_YEARS = range(1300, 2200)


def masked_dates(snippet: Snippet, source: Source) -> str | None:
    """The text with each date masked by as many @, or None after reporting something that only looks like one."""
    text = re.sub(DATE, lambda found: "@" * len(found[0]) if _is_meant(found[0]) else found[0], snippet.text)
    for chain in _CHAIN.finditer(text):
        written, sign = chain.groups()
        if _looks_like_date(written.split(sign), sign, written == text.strip()):
            remedy = "Write a date as year-month-day, such as 2021-06-10."
            if sign != ".":
                remedy += f" For arithmetic, leave spaces: {written.replace(sign, f' {sign} ')}."
            message = f"{written} looks like a date, but cannot be read as one."
            source.report("bad-date", message, remedy, snippet.part(*chain.span(1)))
            return None
    return text


def _is_meant(text: str) -> bool:
    return read_date(text) is not None and (int(text[:4]) in _YEARS or "-0" in text)


def _looks_like_date(parts: list[str], sign: str, is_alone: bool) -> bool:
    is_padded = any(len(part) == 2 and part[0] == "0" for part in parts)
    if len(parts) == 2:
        return is_padded and sign != "."
    first, middle, last = map(int, parts)
    if is_padded or (first in _YEARS and max(middle, last) <= 32):
        return True
    has_year = last in _YEARS or (is_alone and all(len(part) == 2 for part in parts))
    return has_year and max(first, middle) <= 31 and min(first, middle) <= 12
