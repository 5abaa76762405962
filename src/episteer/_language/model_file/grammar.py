"""Text to expressions. The text is parsed and never evaluated."""

from __future__ import annotations

import math
import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cache, lru_cache
from typing import Any

from lark import Lark, Token, Transformer, UnexpectedInput, v_args

from episteer._language import limits
from episteer._language.model_file.lookalikes import masked_dates
from episteer._language.model_file.toml_text import SIGNS, report_decimal_comma
from episteer._language.source import Snippet, Source
from episteer._model.calendar import UNPLACED
from episteer._model.errors import InputError
from episteer._model.expressions.days import day_on
from episteer._model.expressions.tree import Expression, Name, Number, Operation, apply, multiply, negate, number
from episteer._model.groups.expansion import bare_label
from episteer._model.names import NAME, SUBSCRIPTS, SUPERSCRIPTS, canonical, label

_GRAMMAR = rf"""
?start: either
?either: both (_OR both)*
?both: comparison (_AND comparison)*
?comparison: sum (COMPARE sum)*
?sum: term (SIGN term)*
?term: product | SIGN term -> signed
?product: power (TIMES factor)*
?factor: power | SIGN factor -> signed
?power: atom | atom _POWER factor | atom SUPERSCRIPT -> raised
?atom: NUMBER -> number | DATE -> day | NAME -> name | NAME "(" either ("," either)* ")" -> call | "(" either ")"
    | NAME SUBSCRIPTS -> member | LABEL -> label

_OR: /or\b/
_AND: /and\b/
_POWER.2: "**" | "^"
COMPARE: /<=|>=|==|!=|[<>≤≥≠]/
SIGN: /[-+]/
TIMES: /[*\/]/
SUPERSCRIPT: /⁻?[{SUPERSCRIPTS}]+/
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?/
DATE: /@+/
NAME: /{NAME}/
SUBSCRIPTS: /\[_*\]/
LABEL: /"_*"/
%ignore /\s+/
"""
_PASTED = SIGNS | str.maketrans(dict.fromkeys("·×∗⋅∙•", "*") | dict.fromkeys("÷∕⁄", "/") | dict.fromkeys("‘’′´", "'"))
_COMPARISONS = {"≤": "<=", "≥": ">=", "≠": "!="}
_LABELS = re.compile(rf"(?<=\w) ?{SUBSCRIPTS}|[\"“][^\"“”\n]*[\"”]|(?<=[=<>≤≥≠]) *'[^'\n]*'")
# An index such as a', which `derive` prints where a grouping's own have run out, in a sum or a comparison.
_PRIMES = re.compile(r"(?<=\w)'+(?=(?: [-+] \d+)? ?(?:[,)<>]|[=!]=|and\b|or\b))")
_COMMA_IN_NUMBER = re.compile(r"(?<![\w.])\d+,\d+")


@dataclass(frozen=True)
class Parsed:
    """An expression, and where each name and call in it was written."""

    expression: Expression
    snippet: Snippet
    places: dict[Expression, Snippet]

    def place(self, node: Expression) -> Snippet:
        return self.places.get(node, self.snippet)


def unpaste(text: str) -> str:
    """Typographic operators as plain ones, letter for letter."""
    return text.translate(_PASTED)


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, parser="lalr")


def parse_expression(snippet: Snippet, source: Source, grouped: bool = False) -> Parsed | None:
    """The expression, or None after reporting why there is none. Only a `grouped` model has subscripts and labels."""
    if (found := _sound_formula(snippet.text, grouped)) is None:
        return _parse(snippet, source, grouped)
    places = {node: Snippet(at.text, at.offset + snippet.offset) for node, at in found.places.items()}
    return Parsed(found.expression, Snippet(found.snippet.text, snippet.offset), places)


@lru_cache(maxsize=1024)
def _sound_formula(text: str, grouped: bool) -> Parsed | None:
    """A text that is being edited is read again at each change, with nearly all its formulas as they were."""
    source = Source(text, None)
    with suppress(InputError):
        found = _parse(Snippet(text, 0), source, grouped)
        return None if source.mistakes else found
    return None


def _parse(snippet: Snippet, source: Source, grouped: bool) -> Parsed | None:
    whole = snippet = Snippet(unpaste(snippet.text), snippet.offset)
    if grouped:
        text = _LABELS.sub(_masked_label, whole.text)
        snippet = Snippet(_PRIMES.sub(lambda primes: "_" * len(primes[0]), text), whole.offset)
    if not _brackets_are_sound(snippet, source, grouped) or (masked := masked_dates(snippet, source)) is None:
        return None
    if stray := re.search("@" if grouped else '[@"]', snippet.text):
        _explain(snippet, stray.start(), source)
        return None
    try:
        tree = _parser().parse(masked)
    except UnexpectedInput as error:
        at_end = getattr(getattr(error, "token", None), "type", "") == "$END"
        _explain(snippet, len(snippet.text) if at_end else error.pos_in_stream or 0, source)
        return None
    depths = {id(tree): 0}
    for node in tree.iter_subtrees_topdown():  # type: ignore[no-untyped-call]
        depths |= {id(child): depths[id(node)] + 1 for child in node.children}
    if max(depths.values()) > 2 * limits.NESTING:
        source.report("too-large", "This formula is nested too deeply.", "Split it into definitions.", snippet)
        return None
    builder = _Builder(whole)
    return Parsed(builder.transform(tree), whole, builder.places)


def _masked_label(found: re.Match[str]) -> str:
    """A label may hold anything, so the parser sees only its length."""
    text = found[0].lstrip()
    opening, closing = "[]" if text[0] == "[" else '""'
    return f"{opening}{'_' * (len(text) - 2)}{closing}".rjust(len(found[0]))


def _brackets_are_sound(snippet: Snippet, source: Source, grouped: bool) -> bool:
    opened: list[int] = []
    for bracket in re.finditer(r"\[_*\]|" * grouped + r"[()\[\]{}]", snippet.text):
        at = snippet.part(*bracket.span())
        if len(at.text) > 1:
            continue
        if at.text in "[]":
            message, remedy = (
                "Square brackets are reserved for age groups and patches.",
                "Group terms with round brackets.",
            )
            if grouped:
                remedy += " Indices come in one pair, straight after their name: C[a, b]."
            elif re.search(r"\w$", snippet.text[: bracket.start()]):
                remedy += " For indices, declare the groups under [groups]."
            source.report("reserved-bracket", message, remedy, at)
        elif at.text in "{}":
            source.report("bad-syntax", "Curly brackets have no meaning here.", "Group terms with round brackets.", at)
        elif at.text == "(":
            opened.append(bracket.start())
            if len(opened) <= limits.NESTING:
                continue
            message = f"Brackets are nested more than {limits.NESTING} deep."
            source.report("too-large", message, "Split the formula into definitions.", at)
        elif opened:
            opened.pop()
            continue
        else:
            source.report("unbalanced-bracket", "This ')' closes nothing.", "Remove it, or add a '(' before it.", at)
        return False
    if opened:
        at = snippet.part(opened[-1], opened[-1] + 1)
        source.report("unbalanced-bracket", "This '(' is never closed.", "Add the ')' that belongs to it.", at)
    return not opened


def _explain(snippet: Snippet, position: int, source: Source) -> None:
    text = snippet.text
    before, after = text[:position].rstrip(), text[position:]
    at = snippet.part(position, position + 1)
    comma = next((m for m in _COMMA_IN_NUMBER.finditer(text) if m.start() < position < m.end()), None)
    if not text.strip():
        source.report("bad-syntax", "A formula is missing here.", "Write one, such as beta*S*I.", snippet)
    elif not after:
        at = snippet.part(len(before) - 1, len(before))
        source.report("bad-syntax", f"Nothing follows '{at.text}'.", "Finish the formula, or remove the sign.", at)
    elif comma:
        report_decimal_comma(source, snippet.part(*comma.span()))
    elif (left := re.search(r"(\w[\w.]*|\))$", before[-60:])) and (right := re.match(r"\w[\w.]*|\(", after)):
        message = f"An operator is missing between '{left[0]}' and '{right[0]}'."
        source.report("missing-operator", message, f"To multiply, write {left[0]}*{right[0]}.", at)
    else:
        remedies = {
            "=": "Write one statement a line. To compare, write <=, >= or ==.",
            "'": "A derivative can stand only on the left of '='.",
            "%": "Write a share as a fraction of 1, such as 0.05 for 5%.",
            "\\": "Write names without LaTeX: beta or β.",
            ";": "Write one statement a line, and part a function's arguments with commas.",
        }
        remedy = remedies.get(at.text, "A formula has numbers, names, + - * / ^, round brackets and functions.")
        source.report("bad-syntax", f"{at.text!r} is not expected here.", remedy, at)


@v_args(inline=True)
class _Builder(Transformer[Token, Expression]):
    def __init__(self, snippet: Snippet) -> None:
        super().__init__()
        self._snippet = snippet
        self.places: dict[Expression, Snippet] = {}

    def _at(self, token: Token) -> Snippet:
        return self._snippet.part(token.start_pos or 0, token.end_pos)

    def number(self, token: Token) -> Expression:
        node = Number(float(token))
        if math.isinf(node.value):
            self.places.setdefault(node, self._at(token))
        return node

    def day(self, token: Token) -> Expression:
        at = self._at(token)
        node = day_on(UNPLACED, datetime.fromisoformat(at.text))
        self.places.setdefault(node, at)
        return node

    def name(self, token: Token) -> Expression:
        node = Name(canonical(self._at(token).text))
        self.places.setdefault(node, self._at(token))
        return node

    def member(self, token: Token, subscripts: Token) -> Expression:
        node = Name(canonical(str(token)) + self._at(subscripts).text)
        self.places.setdefault(node, self._snippet.part(token.start_pos or 0, subscripts.end_pos))
        return node

    def label(self, token: Token) -> Expression:
        node = bare_label(label(self._at(token).text))
        self.places.setdefault(node, self._at(token))
        return node

    def call(self, token: Token, *arguments: Expression) -> Expression:
        # A user's name followed by a bracket must not pass for one of the tree's own operators.
        name = "log" if canonical(str(token)) == "ln" else canonical(str(token))
        node = Operation(f"{name} " if name in ("neg", "and", "or") else name, arguments)
        self.places.setdefault(node, self._at(token))
        return node

    def raised(self, base: Expression, exponent: Token) -> Expression:
        return apply("^", base, number(float(unicodedata.normalize("NFKC", exponent).translate(SIGNS))))

    def power(self, base: Expression, exponent: Expression) -> Expression:
        return apply("^", base, exponent)

    def signed(self, sign: Token, operand: Expression) -> Expression:
        return negate(operand) if sign == "-" else operand

    def product(self, first: Expression, *rest: Any) -> Expression:
        pairs = list(zip(rest[::2], rest[1::2], strict=True))
        above = [first, *(factor for sign, factor in pairs if sign == "*")]
        return multiply(above, [factor for sign, factor in pairs if sign == "/"])

    def sum(self, first: Expression, *rest: Any) -> Expression:
        return apply("+", first, *(self.signed(*pair) for pair in zip(rest[::2], rest[1::2], strict=True)))

    def comparison(self, *parts: Any) -> Expression:
        links = [
            apply(_COMPARISONS.get(sign, str(sign)), left, right)
            for left, sign, right in zip(parts[:-1:2], parts[1::2], parts[2::2], strict=True)
        ]
        for link, sign in zip(links, parts[1::2], strict=True):
            self.places.setdefault(link, self._at(sign))
        return links[0] if len(links) == 1 else apply("and", *links)

    def both(self, *conditions: Expression) -> Expression:
        return apply("and", *conditions)

    def either(self, *conditions: Expression) -> Expression:
        return apply("or", *conditions)
