"""Sentences that read as English strings and keep their parts, so that a page can typeset or translate them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from episteer._model.printing import format_number

T = TypeVar("T")


@dataclass(frozen=True)
class Digits:
    """A number to be shown to so many significant digits."""

    value: float
    digits: int


class Sentences(tuple[Any, ...]):
    """Values that follow one another with a space between, where a list has commas."""


class Printed(str):
    """A number with exactly the digits that someone printed."""


class Term(str):
    """A word that is not ours, such as a time unit: translated if the catalogue happens to know it."""


class Text(str):
    """A template filled with strings, numbers, expressions, other texts, or lists of these."""

    template: str
    values: dict[str, Any]

    def __new__(cls, template: str, /, **values: Any) -> Text:
        text = super().__new__(cls, template.format(**{name: plain(value) for name, value in values.items()}))
        text.template, text.values = template, values
        return text

    def __getnewargs_ex__(self) -> tuple[tuple[str], dict[str, Any]]:
        return (self.template,), self.values


def first_few(items: Sequence[T], most: int) -> list[T | str]:
    """With an ellipsis for any that are left out."""
    return [*items[:most], *["…"] * (len(items) > most)]


def plain(value: Any) -> str:
    if isinstance(value, Digits):
        return format_number(value.value, value.digits)
    if isinstance(value, float):
        return format_number(value)
    if isinstance(value, list | tuple):
        return (" " if isinstance(value, Sentences) else ", ").join(map(plain, value))
    return "–" if value is None else str(value)
