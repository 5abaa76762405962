"""The words and mathematics of a figure as placed glyphs, which need no font on the reader's side.

A label is text with formulas between dollar signs, in the small part of LaTeX that `Mathtext` writes. Matplotlib reads
the same labels. Scripts and spaces follow TeX's rules in outline (Knuth 1984, The TeXbook, appendix G).
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache

from episteer._model.expressions.tree import Expression
from episteer._model.symbols import SCRIPT
from episteer._presentation.figures.fonts import Glyph, Style, glyph
from episteer._presentation.mathematics.notation import CHARACTERS, Latex
from episteer._presentation.mathematics.typesetting import Typesetter, on_one_line
from episteer._presentation.writers.prose import Writer

_DOLLAR = re.compile(r"(?<!\\)\$")
_TOKEN = re.compile(r"\\text\{(?:\\.|[^\\}])*\}|\{,\}|\\[A-Za-z]+|\\.|\S")
_STYLES: dict[str, Style] = {r"\mathrm": "upright", r"\mathit": "italic", r"\mathbf": "bold", r"\mathcal": "italic"}
_RELATIONS, _OPERATORS, _OPENERS = "=<>≤≥≠→", "+−⋅×∧∨∗", "([⌊⌈,;"
# In ems: the room that any line takes above and below its baseline, and the gap between two lines.
_ASCENT, _DESCENT, _LEADING = 0.69, 0.22, 0.24
_SCRIPT_SIZE, _LOWERED, _LOWERED_UNDER_ANOTHER, _RAISED = 0.7, 0.16, 0.27, 0.4
_THIN, _BESIDE_A_SIGN, _AXIS, _RULE = 0.13, 0.17, 0.25, 0.05


class Labels(Writer):
    def escape(self, text: str) -> str:
        return super().escape(text).replace("$", r"\$")

    def formula(self, expression: Expression) -> str:
        code = on_one_line(expression, self.language).code
        is_drawable = r"\begin" not in code and "?" not in code
        return f"${code}$" if is_drawable else self.escape(str(expression))

    def figures(self, text: str) -> str:
        if "e" in text:
            return f"${Typesetter(Latex(), self.language).number(text).code}$"
        return super().figures(text).replace("-", "−")


@dataclass(frozen=True)
class Lettering:
    """In ems from the left end of the baseline, with y upward. `ink` has a shape, its x and y, and its size.

    A shape is a glyph, the length of a rule, or words in a script that is left to the reader's own fonts.
    `overhang` is how far the last letter leans out beyond the width.
    """

    ink: tuple[tuple[Glyph | float | str, float, float, float], ...] = ()
    width: float = 0.0
    top: float = 0.0
    bottom: float = 0.0
    overhang: float = 0.0

    @property
    def height(self) -> float:
        return self.top - self.bottom


def _placed(parts: Iterable[tuple[Lettering, float, float, float]], width: float) -> Lettering:
    """Each part has its x, its y and its size."""
    ink, top, bottom = [], 0.0, 0.0
    for part, x, y, size in parts:
        ink += [(shape, x + size * u, y + size * v, size * own) for shape, u, v, own in part.ink]
        top, bottom = max(top, y + size * part.top), min(bottom, y + size * part.bottom)
    return Lettering(tuple(ink), width, top, bottom)


def _in_a_row(parts: Iterable[Lettering]) -> Lettering:
    placed, x = [], 0.0
    for part in parts:
        placed.append((part, x, 0.0, 1.0))
        x += part.width + part.overhang / 2
    return _placed(placed, x)


@lru_cache(maxsize=4096)
def lettered(label: str, align: float = 0.5) -> Lettering:
    """Its baseline is that of the first line. `align` is 0 for lines that are flush left, and 1 for flush right."""
    lines = [_line(line) for line in label.split("\n")]
    width, y, placed = max(line.width for line in lines), 0.0, list[tuple[Lettering, float, float, float]]()
    for line in lines:
        y -= max(line.top, _ASCENT) + _LEADING if placed else 0
        placed.append((line, align * (width - line.width), y, 1.0))
        y += min(line.bottom, -_DESCENT)
    return Lettering(_placed(placed, width).ink, width, max(lines[0].top, _ASCENT), y)


def extent(label: str, size: float, angle: float = 0) -> tuple[float, float]:
    """The width and the height in points, of a label that is level or upright."""
    if not label:
        return 0.0, 0.0
    found = lettered(label)
    return (size * found.height, size * found.width) if angle == 90 else (size * found.width, size * found.height)


def _line(text: str) -> Lettering:
    parts = _DOLLAR.split(text)
    return _in_a_row(
        _formula(iter(_TOKEN.findall(part))) if place % 2 else _words(part.replace(r"\$", "$"))
        for place, part in enumerate(parts if len(parts) % 2 else [text])
    )


def _words(text: str, style: Style = "upright") -> Lettering:
    text = unicodedata.normalize("NFC", text)
    ink, x, top, bottom, right = [], 0.0, 0.0, 0.0, 0.0
    for character in text:
        if not (found := glyph(character, style)):
            # Such a script may join its letters or run leftward, so the words are kept together.
            width = sum(1.15 if unicodedata.east_asian_width(each) in "WF" else 0.55 for each in text)
            return Lettering(((text, width / 2, 0.0, 1.0),), width, _ASCENT, -_DESCENT)
        ink.append((found, x, 0.0, 1.0))
        top, bottom, right = max(top, found.top), min(bottom, found.bottom), x + found.right
        x += found.advance
    return Lettering(tuple(ink), x, top, bottom, max(right - x, 0.0))


def _formula(tokens: Iterator[str], font: str = "", is_script: bool = False) -> Lettering:
    """Up to the brace that closes the group. `font` is the command that it is under."""
    atoms: list[dict[str, Lettering]] = []
    follows_a_term = False
    for token in tokens:
        if token == "}":
            break
        if token in "_^":
            atoms = atoms or [{"base": Lettering()}]
            atoms[-1][token] = _atom(next(tokens, "}"), tokens, font, True)
            continue
        sign, atom = CHARACTERS.get(token, token), _atom(token, tokens, font, is_script)
        is_spaced = sign in _RELATIONS or (sign in _OPERATORS and follows_a_term)
        before = _BESIDE_A_SIGN * (is_spaced and not is_script)
        after = _THIN if sign in ",;" and not is_script else before
        atoms.append({"base": _placed([(atom, before, 0, 1)], before + atom.width + after) if after else atom})
        follows_a_term = sign not in _RELATIONS + _OPERATORS + _OPENERS
    return _in_a_row(_scripted(atom["base"], atom.get("_"), atom.get("^")) for atom in atoms)


def _atom(token: str, tokens: Iterator[str], font: str, is_script: bool) -> Lettering:
    def argument(font: str = font) -> Lettering:
        return _atom(next(tokens, "}"), tokens, font, is_script)

    if token in _STYLES:
        return argument(token)
    if token.startswith(r"\text{"):
        return _words(re.sub(r"\\(.)", r"\1", token[6:-1]))
    match token:
        case "{":
            return _formula(tokens, font, is_script)
        case "}" | r"\left" | r"\right":
            return Lettering()
        case r"\,":
            return Lettering(width=_THIN)
        case r"\frac":
            return _fraction(argument(), argument())
        case r"\sqrt":
            return _root(argument())
        case r"\prime":
            # The font's prime is small and raised already, and this one is about to be.
            prime = _words("′")
            return _placed([(prime, 0, -0.55, 1 / _SCRIPT_SIZE)], prime.width / _SCRIPT_SIZE)
    text = "," if token == "{,}" else CHARACTERS.get(token, token.removeprefix("\\"))
    is_variable = text.isalpha() and (text.isascii() or text.islower())
    text = SCRIPT.get(text, text) if font == r"\mathcal" else text
    return _words(text, _STYLES.get(font, "italic" if is_variable else "upright"))


def _scripted(base: Lettering, below: Lettering | None, above: Lettering | None) -> Lettering:
    scripts = []
    if below:
        scripts.append((below, base.width, -(_LOWERED_UNDER_ANOTHER if above else _LOWERED), _SCRIPT_SIZE))
    if above:
        scripts.append((above, base.width + base.overhang + 0.03, _RAISED, _SCRIPT_SIZE))
    if not scripts:
        return base
    return _placed([(base, 0, 0, 1), *scripts], max(x + size * part.width for part, x, _, size in scripts) + 0.04)


def _rule(length: float) -> Lettering:
    return Lettering(((length / _RULE, 0.0, 0.0, _RULE),), length, _RULE)


def _fraction(top: Lettering, bottom: Lettering) -> Lettering:
    size = _SCRIPT_SIZE
    width = size * max(top.width, bottom.width)
    heights = (top, _AXIS + 3 * _RULE - size * top.bottom), (bottom, _AXIS - 2 * _RULE - size * bottom.top)
    parts = [(part, _RULE + (width - size * part.width) / 2, y, size) for part, y in heights]
    return _placed([*parts, (_rule(width), _RULE, _AXIS, 1)], width + 2 * _RULE)


def _root(inside: Lettering) -> Lettering:
    sign, top = _words("√"), max(inside.top, _ASCENT) + 3 * _RULE
    size = (top - inside.bottom + _RULE) / sign.height
    left = size * (sign.width + sign.overhang)
    bar = _rule(inside.width + _RULE), left - _RULE, top - _RULE, 1
    return _placed([(sign, 0, top - size * sign.top, size), bar, (inside, left, 0, 1)], left + inside.width + _RULE)
