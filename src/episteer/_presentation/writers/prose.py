"""Running text for each output. Whatever a user wrote passes through `escape`, and so stays text."""

from __future__ import annotations

import math
import re
import string
from typing import Any

from episteer._model.expressions.tree import ONE, Expression, Name, apply, operands_of
from episteer._model.printing import format_number
from episteer._model.text import Digits, Printed, Sentences, Term, Text
from episteer._presentation.language import ENGLISH, SYMBOLS_IN_PROSE, Language

_SYMBOL = re.compile(rf"(?<![\w`-])({'|'.join(SYMBOLS_IN_PROSE)})(?![\w`])(?: ([<>=]) 1(?![\w/]|[.,]\d))?")


class Writer:
    """Plain text, for the terminal. The other outputs override `escape`, `formula` and `figures`."""

    def __init__(self, language: Language = ENGLISH) -> None:
        self.language = language

    def escape(self, text: str) -> str:
        return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)

    def formula(self, expression: Expression) -> str:
        sides = operands_of(expression, "==")
        return " = ".join(map(self.formula, sides)) if sides else str(expression)

    def figures(self, text: str) -> str:
        """A number, given as `format_number` writes it."""
        return text.replace(".", self.language.decimal)

    def _ours(self, words: str) -> str:
        """The words of a template, with the symbols among them."""
        written, end = "", 0
        for found in _SYMBOL.finditer(words):
            name = Name(self.language.symbols.get(found[1], found[1]))
            formula = apply(found[2].replace("=", "=="), name, ONE) if found[2] else name
            written, end = written + self.escape(words[end : found.start()]) + self.formula(formula), found.end()
        return written + self.escape(words[end:])

    def __call__(self, value: Any) -> str:
        if isinstance(value, Text):
            parts = string.Formatter().parse(self.language(value.template))
            return "".join(self._ours(words) + (self(value.values[key]) if key else "") for words, key, _, _ in parts)
        if isinstance(value, Printed):
            mantissa, _, exponent = value.lower().removeprefix("+").replace("_", "").partition("e")
            return self.figures(f"{mantissa}e{int(exponent)}" if exponent else mantissa)
        if isinstance(value, str):
            return self.escape(self.language(value) if isinstance(value, Term) else value)
        if isinstance(value, Expression):
            return self.formula(value)
        if isinstance(value, Sentences):
            return " ".join(map(self, value))
        if isinstance(value, list | tuple):
            has_numbers = any(isinstance(item, float | complex | Digits) for item in value)
            return (self.language.separator if has_numbers else ", ").join(map(self, value))
        if isinstance(value, complex):
            real, imaginary = self(Digits(value.real, 4)), self(Digits(abs(value.imag), 4))
            return f"{real} {self.escape('±')} {imaginary}i" if value.imag else real
        if isinstance(value, int):
            return str(value)
        number = value if isinstance(value, Digits) else Digits(math.nan if value is None else value, 6)
        if math.isnan(number.value):
            return self.escape("–")
        if math.isinf(number.value):
            return self.escape("∞" if number.value > 0 else "−∞")
        return self.figures(format_number(number.value, number.digits))
