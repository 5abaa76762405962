"""Expressions set as mathematics, in pieces between which a line may break."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from episteer._model.expressions.inputs import input_of
from episteer._model.expressions.tree import (
    ATOM,
    COMPARISONS,
    CONDITIONS,
    NEGATION,
    ONE,
    POWER,
    PRODUCT,
    ZERO,
    Day,
    Expression,
    Name,
    Number,
    Operation,
    operands_of,
    rank,
)
from episteer._model.groups import expansion
from episteer._model.groups.expansion import bare
from episteer._model.groups.reindexing import is_on_indices
from episteer._model.names import GREEK, NAME, split_member
from episteer._model.printing import exact_number
from episteer._model.text import Text
from episteer._presentation.language import ENGLISH, Language
from episteer._presentation.mathematics.notation import Mathtext, Notation, split_name

# Brackets fit a fraction best if the line cannot break between them, so such a piece may be this much wider.
_TALL_ROOM = 1.5
_SPELT = {"log": "ln"} | {f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sec", "csc", "cot")}
_OTHERWISE = Text("otherwise")
_INDEX = re.compile(rf"({NAME})('*)(?: ([-+]) ([0-9]+))?")


@dataclass(frozen=True)
class Box:
    """Marked-up mathematics with its rough width in letters."""

    code: str
    width: float
    tall: bool = False

    def __add__(self, other: Box) -> Box:
        return Box(self.code + other.code, self.width + other.width, self.tall or other.tall)


def joined(boxes: Sequence[Box]) -> Box:
    return Box("".join(box.code for box in boxes), sum(box.width for box in boxes), any(box.tall for box in boxes))


class Typesetter:
    """A sum or product wider than `wrap` comes in pieces. A fraction wider than `widest` is written with a slash."""

    def __init__(
        self, notation: Notation, language: Language, wrap: float = math.inf, widest: float = math.inf
    ) -> None:
        self._marks, self._language, self._wrap, self._widest = notation, language, wrap, widest
        self._unbroken = self if wrap == widest == math.inf else Typesetter(notation, language)
        self.boxes: dict[Expression, Box] = {}

    def whole(self, expression: Expression) -> Box:
        boxes = self._unbroken.boxes
        if expression not in boxes:
            boxes[expression] = joined(self._unbroken.split(expression))
        return boxes[expression]

    def pieces(self, expression: Expression) -> list[Box]:
        whole = self.whole(expression)
        return [whole] if whole.width <= self._wrap else self.split(expression)

    def sign(self, sign: str, prefix: bool = False) -> Box:
        return Box(self._marks.sign(sign, prefix), 1.4 if prefix or sign in (",", ";", "dot", "/") else 2.4)

    def number(self, text: str) -> Box:
        if text == repr(math.pi):
            return self._letters("pi")
        if text.startswith("-"):
            return self.sign("-", prefix=True) + self.number(text[1:])
        mantissa, _, exponent = text.partition("e")
        digits = Box(self._marks.digits(mantissa.replace(".", self._language.decimal)), len(mantissa))
        if not exponent:
            return digits
        power = Box(self._marks.scripts(self._marks.digits("10"), above=self.number(exponent).code), 4)
        return power if mantissa == "1" else digits + self.sign("times") + power

    def _letters(self, word: str, upright: bool = False) -> Box:
        return Box(self._marks.letters(word, upright), 1.3 if word in GREEK or len(word) == 1 else 0.95 * len(word))

    def _name(self, name: str, above: str = "") -> Box:
        if (alone := bare(Name(name))) is not None:
            return self._label(alone[1:-1]) if alone.startswith('"') else self._subscript(alone, is_index=True)
        plain, members = split_member(name)
        stem, subscript = split_name(plain or name)
        base = self._letters(stem)
        if not subscript and not members and not above:
            return base
        own = subscript and (self._marks.digits if subscript.isdigit() else self._marks.letters)(subscript)
        below = self._listed([*[Box(own, len(subscript))] * bool(own), *map(self._subscript, members)])
        return Box(self._marks.scripts(base.code, below.code, above), base.width + 0.8 * max(below.width, 1))

    @property
    def _final_time(self) -> Box:
        return self._name(self._language.symbols.get("T", "T"))

    def _label(self, text: str) -> Box:
        return Box(self._marks.label(text), len(text))

    def _subscript(self, text: str, is_index: bool = False) -> Box:
        """A label is set upright. Where the model's labels are not known, any word is taken for one."""
        found = None if text in self._language.labels and not is_index else _INDEX.fullmatch(text)
        if not found or not (is_index or found[2] or found[3] or text in GREEK or (len(text) == 1 and text.islower())):
            return self._label(text)
        word, primes, sign, shift = found.groups()
        index = self._letters(word)
        if primes:
            index = Box(self._marks.scripts(index.code, above=self.sign("prime", True).code * len(primes)), 2)
        return index + self.sign(sign, prefix=True) + self.number(shift) if sign else index

    def _listed(self, parts: Sequence[Box]) -> Box:
        comma = Box(self._marks.sign(",", prefix=True), 0.5)
        return joined([comma + part if place else part for place, part in enumerate(parts)])

    def _sum(self, term: Expression, indices: Sequence[Expression]) -> list[Box]:
        """A condition on its indices goes under the sign, as in a sum over q ≠ p."""
        below = self._listed([self.whole(index) for index in indices])
        if guard := _guard(term):
            condition, term = guard
            is_short = isinstance(condition, Operation) and condition.operands[:1] == tuple(indices)
            below = (
                self._condition(condition) if is_short else below + self.sign(":", True) + self._condition(condition)
            )
        sign = Box(self._marks.sum(below.code), max(2.5, 0.7 * below.width), True)
        return _led(sign, self._operand(term, PRODUCT))

    def _condition(self, condition: Expression) -> Box:
        """On indices, set closely for a subscript."""
        if both := operands_of(condition, "and"):
            return self._listed(
                [
                    joined(self.fenced([self.whole(part)])) if operands_of(part, "or") else self._condition(part)
                    for part in both
                ]
            )
        assert isinstance(condition, Operation)
        if condition.operator == "or":
            return self.whole(condition)
        left, right = map(self.whole, condition.operands)
        return left + self.sign(condition.operator, prefix=True) + right

    def fenced(self, pieces: list[Box], brackets: str = "()") -> list[Box]:
        inside = joined(pieces)
        if len(pieces) == 1 or self is self._unbroken or (inside.tall and inside.width <= _TALL_ROOM * self._wrap):
            return [Box(self._marks.fenced(inside.code, inside.tall, brackets), inside.width + 1.6, inside.tall)]
        left, right = (Box(self._marks.bracket(mark, inside.tall), 0.9, inside.tall) for mark in brackets)
        return [left + pieces[0], *pieces[1:-1], pieces[-1] + right]

    def _operand(self, expression: Expression, least: int, is_last: bool = True) -> list[Box]:
        """A sum's sign reaches to the end of its product, so a factor after it needs brackets to stay outside."""
        binds = PRODUCT if _guard(expression) or operands_of(expression, expansion.SUM) else rank(expression)
        is_clear = binds >= least and (is_last or not _ends_in_sum(expression))
        return self.pieces(expression) if is_clear else self.fenced(self.pieces(expression))

    def split(self, node: Expression) -> list[Box]:
        day = (operands_of(node, "neg") or [node])[0]
        if isinstance(day, Day) and (day.negated or day is node):
            return [self._label(str(node))]
        if isinstance(node, Number):
            return [self.number(exact_number(node.value))]
        if isinstance(node, Name):
            return [self._name(node.name)]
        operator, operands = node.operator, node.operands
        if operator == "+":
            pieces = self._operand(operands[0], NEGATION)
            for term in operands[1:]:
                inner = operands_of(term, "neg")
                pieces = pieces + _led(self.sign("-" if inner else "+"), self._operand((inner or [term])[0], PRODUCT))
            return pieces
        if operator == "neg":
            return _led(self.sign("-", prefix=True), self._operand(operands[0], PRODUCT))
        if operator == "*":
            pieces = self._operand(operands[0], PRODUCT, is_last=False)
            for place, (before, factor) in enumerate(pairwise(operands), 2):
                needs_dot = _is_word(before) or _is_word(factor) or _starts_with_number(factor)
                between = self.sign("dot") if needs_dot else Box(self._marks.thin, 0.35)
                pieces = pieces + _led(between, self._operand(factor, PRODUCT, place == len(operands)))
            return pieces
        if operator == "/":
            top, bottom = map(self.whole, operands)
            if max(top.width, bottom.width) > self._widest:
                below = self._operand(operands[1], POWER)
                # 2e-5 is set as a product, all of which divides.
                if isinstance(operands[1], Number) and re.match(r"(?!1e)[\d.]+e", exact_number(operands[1].value)):
                    below = self.fenced(below)
                return self._operand(operands[0], PRODUCT, is_last=False) + _led(self.sign("/"), below)
            return [Box(self._marks.fraction(top.code, bottom.code), max(top.width, bottom.width) + 0.5, True)]
        if operator == expansion.SUM:
            return self._sum(operands[0], operands[1:])
        if guard := _guard(node):
            condition = self._condition(guard[0])
            mark = Box(self._marks.indicator(condition.code), 1.3 + 0.7 * condition.width)
            if guard[1] == ONE:
                return [mark]
            between = self.sign("dot") if _starts_with_number(guard[1]) else Box(self._marks.thin, 0.35)
            return _led(mark + between, self._operand(guard[1], PRODUCT))
        if operator in CONDITIONS:
            # Comparisons in a row are a chain, as in 0 < x < 1.
            least = rank(node) if operator in COMPARISONS else rank(node) + 1
            first, *rest = (self._operand(operand, least) for operand in operands)
            return first + [piece for side in rest for piece in _led(self.sign(operator), side)]
        if known := input_of(node):
            name = known.name.rstrip("'")
            return self._call(self._name(name, self._marks.sign("prime", prefix=True) * (name != known.name)), operands)
        function = self._letters(_SPELT.get(operator, operator), upright=True)
        return self._special(node) or self._call(function, operands)

    def _special(self, node: Operation) -> list[Box] | None:
        marks, (first, *rest) = self._marks, node.operands
        inside = self.whole(first)
        match node.operator:
            case "^":
                return self._power(first, rest[0])
            case "sqrt" if inside.width <= self._widest:
                return [Box(marks.root(inside.code), inside.width + 2, inside.tall)]
            case "abs" if not inside.tall or self._widest:
                return self._unbroken.fenced([inside], "||")
            case "floor" | "ceil" | "ceiling" if inside.width <= self._widest:
                return self._unbroken.fenced([inside], "⌊⌋" if node.operator == "floor" else "⌈⌉")
            case "log10":
                return self._call(
                    Box(marks.scripts(self._letters("log", upright=True).code, marks.digits("10")), 4.4), [first]
                )
            case "if" if self.whole(rest[0]).width + self.whole(rest[1]).width + inside.width <= 1.5 * self._widest:
                otherwise = self._letters(self._language(_OTHERWISE), upright=True)
                rows = [(self.whole(rest[0]), inside), (self.whole(rest[1]), otherwise)]
                width = 4 + sum(max(row[side].width for row in rows) for side in (0, 1))
                return [Box(marks.cases([(value.code, when.code) for value, when in rows]), width, True)]
            case "integral":
                pieces = _led(
                    Box(marks.integral(marks.digits("0"), self._final_time.code), 3.5, True),
                    self._operand(first, PRODUCT),
                )
                return [*pieces[:-1], pieces[-1] + Box(marks.thin + marks.letters("d") + marks.letters("t"), 2.5)]
            case "final" | "at" if isinstance(first, Name):
                return [inside + joined(self.fenced([self.whole(rest[0]) if rest else self._final_time]))]
            case "at":
                *pieces, last = self.fenced(self.pieces(first))
                time = self._letters("t") + self.sign("==", prefix=True) + self.whole(rest[0])
                return [*pieces, Box(marks.scripts(last.code, time.code), last.width + 0.7 * time.width, last.tall)]
            case "d/dt":
                over = marks.letters("d") + marks.letters("t")
                return [Box(marks.fraction(marks.letters("d") + inside.code, over), inside.width + 1.5, True)]
            case "list":
                return [inside, *(self.sign(self._language.separator.strip()) + self.whole(part) for part in rest)]
            case "star" if isinstance(first, Name):
                return [self._name(first.name, marks.sign("star", prefix=True))]
            case "before" | "after":
                *pieces, last = self._operand(first, ATOM)
                side = marks.sign("-" if node.operator == "before" else "+", prefix=True)
                if isinstance(first, Name):
                    return [self._name(first.name, side)]
                return [*pieces, Box(marks.scripts(last.code, above=side), last.width + 0.8, last.tall)]
            case "free" if isinstance(first, Name):
                return [self._name(first.name, marks.digits("0"))]
        return None

    def _power(self, base: Expression, exponent: Expression) -> list[Box]:
        parts = operands_of(exponent, "/")
        above = self.whole(exponent)
        if parts and all(rank(part) == ATOM for part in parts):
            above = self.whole(parts[0]) + self.sign("/", prefix=True) + self.whole(parts[1])
        if starred := operands_of(base, "star"):
            return [
                self._name(str(starred[0]), self._marks.sign("star", prefix=True) + above.code) + Box("", above.width)
            ]
        if isinstance(base, Name):
            return [self._name(base.name, above.code) + Box("", 0.6 * above.width)]
        is_bare = isinstance(base, Number) and "e" not in exact_number(base.value)
        *pieces, last = self.pieces(base) if is_bare else self.fenced(self.pieces(base))
        return [
            *pieces,
            Box(self._marks.scripts(last.code, above=above.code), last.width + 0.7 * above.width, last.tall),
        ]

    def _call(self, name: Box, arguments: Sequence[Expression]) -> list[Box]:
        pieces: list[Box] = []
        for argument in arguments:
            if pieces:
                pieces[-1] += self.sign(self._language.separator.strip())
            pieces += self.pieces(argument)
        return _led(name, self.fenced(pieces))


def _led(first: Box, pieces: list[Box]) -> list[Box]:
    return [first + pieces[0], *pieces[1:]]


def _guard(node: Expression) -> tuple[Expression, Expression] | None:
    """The condition and the term of if(a condition on indices, term, 0)."""
    parts = operands_of(node, "if")
    return (parts[0], parts[1]) if parts and parts[2] == ZERO and is_on_indices(parts[0]) else None


def _ends_in_sum(node: Expression) -> bool:
    if last := (_guard(node) or operands_of(node, "*"))[-1:]:
        return _ends_in_sum(last[0])
    return bool(operands_of(node, expansion.SUM))


def _is_word(expression: Expression) -> bool:
    base = (operands_of(expression, "^") or [expression])[0]
    return (
        isinstance(base, Name)
        and len(stem := split_name(split_member(base.name)[0] or base.name)[0]) > 1
        and stem not in GREEK
    )


def _starts_with_number(expression: Expression) -> bool:
    base = (operands_of(expression, "^") or [expression])[0]
    return isinstance(base, Number) and base.value != math.pi


def on_one_line(expression: Expression, language: Language = ENGLISH) -> Box:
    """For a figure, where a stacked fraction would be too small to read."""
    return joined(Typesetter(Mathtext(), language, wrap=0, widest=0).pieces(expression))
