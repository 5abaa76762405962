"""Numbers as people write them in tables."""

from __future__ import annotations

import re
from collections.abc import Iterable

from episteer._language.model_file.toml_text import SIGNS

DECIMAL_MARKS = {"point": ".", "comma": ","}
_BLANKS = {"", "-", "--", ".", "..", "?", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "nd", "missing"}
_GROUPING = re.compile(r"(?<=\d)[ '’_](?=\d{3}(?!\d))")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_SUPPRESSED = re.compile(r"(?i)(<=|≤|<|less than|fewer than)\s*([0-9]{1,6})")
_NARROW = {wide: wide - 0xFEE0 for wide in range(ord("！"), ord("～") + 1)}
_OTHER = {".": ",", ",": "."}


def tidy(text: str) -> str:
    return _GROUPING.sub("", text.translate(_NARROW).translate(SIGNS).strip().removeprefix("'"))


def is_blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and tidy(cell).lower() in _BLANKS)


def read_number(text: str, mark: str) -> float | None:
    """The number, if the text is one when `mark` is the decimal mark."""
    text, point, group = tidy(text), re.escape(mark), re.escape(_OTHER[mark])
    whole = rf"(?:[1-9]\d{{0,2}}(?:{group}\d{{2,3}})*{group}\d{{3}}|\d+)"
    if not re.fullmatch(rf"[-+]?(?:{whole}(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?", text, re.ASCII):
        return None
    value = float(text.replace(_OTHER[mark], "").replace(mark, "."))
    return value if abs(value) < 1e300 else None


def suppressed_below(text: str) -> float | None:
    """The number that a withheld count is less than: 5 for "<5", and also for "≤4"."""
    found = _SUPPRESSED.fullmatch(tidy(text))
    return float(int(found[2]) + (found[1] in ("<=", "≤"))) or None if found else None


def either_number(cell: object) -> float | None:
    """With whichever decimal mark reads it, for telling what a column holds."""
    return next((number for mark in ".," if (number := read_number(str(cell), mark)) is not None), None)


def may_count(cell: object) -> bool:
    return either_number(cell) is not None or bool(suppressed_below(str(cell)))


def as_whole(text: str) -> str:
    """A spreadsheet's 2021.0 as 2021."""
    return re.sub(r"^(-?\d+)\.0$", r"\1", text)


def is_ambiguous(text: str) -> bool:
    """1.095 is either one and a bit or a thousand and ninety-five."""
    return bool(_EITHER.fullmatch(tidy(text)))


def evident_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks of those numbers that can be read in one way only."""
    readable = (
        [mark for mark in _OTHER if read_number(text, mark) is not None] for text in texts if "." in text or "," in text
    )
    return {marks[0] for marks in readable if len(marks) == 1}
