"""The marks of mathematics, in MathML and in LaTeX."""

from __future__ import annotations

import re
import unicodedata
from html import escape
from typing import Protocol

from episteer._model.names import GREEK
from episteer._model.symbols import unscripted

_STEM = re.compile(
    rf"({'|'.join(sorted(GREEK, key=len, reverse=True))})(?=$|[\d_A-Z])|[^\d_]+(?=\d+$|_.)|[^\d_](?=\d)|.+"
)
_LATIN_LOOKING = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
# Each sign in MathML and in LaTeX.
_CORNERS = {"⌊": r"\lfloor ", "⌋": r"\rfloor ", "⌈": r"\lceil ", "⌉": r"\rceil "}
_SIGNS = {
    "-": ("−", "-"),
    "<=": ("≤", r"\leq "),
    ">=": ("≥", r"\geq "),
    "!=": ("≠", r"\neq "),
    "==": ("=", "="),
    "and": ("∧", r"\wedge "),
    "or": ("∨", r"\vee "),
    "dot": ("⋅", r"\cdot "),
    "times": ("×", r"\times "),
    "prime": ("′", r"\prime "),
    "star": ("∗", "*"),
    "->": ("→", r"\rightarrow "),
}
# The character that each of those codes stands for.
CHARACTERS = {
    **{code.strip(): sign for sign, code in (*_SIGNS.values(), *_CORNERS.items())},
    **{f"\\{name}": letter for name, letter in GREEK.items()},
    r"\int": "∫",
}
# A label's signs in LaTeX's text mode. The braces around a dash keep two of them from joining.
_IN_LABELS = {
    **{sign: f"\\{sign}" for sign in "#$%&_{}"},
    **{sign: f"\\ensuremath{{{code}}}" for sign, code in zip("<>|≤≥", ("<", ">", "|", r"\leq", r"\geq"), strict=True)},
    **{letter: f"\\ensuremath{{{_LATIN_LOOKING.get(letter, chr(92) + name)}}}" for name, letter in GREEK.items()},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "-": "{-}",
}


def split_name(name: str) -> tuple[str, str]:
    """A name's stem and subscript: beta1, mu_c and S2h have one; infection and Sh do not."""
    stem = _STEM.match(name)
    assert stem
    return stem[0], name[stem.end() :].removeprefix("_").replace("_", ",")


class Notation(Protocol):
    thin: str

    def letters(self, word: str, upright: bool = False) -> str: ...
    def label(self, text: str) -> str: ...
    def digits(self, text: str) -> str: ...
    def sign(self, sign: str, prefix: bool = False) -> str: ...
    def bracket(self, bracket: str, tall: bool = False) -> str: ...
    def fenced(self, inside: str, tall: bool, brackets: str = "()") -> str: ...
    def fraction(self, top: str, bottom: str) -> str: ...
    def scripts(self, base: str, below: str = "", above: str = "") -> str: ...
    def root(self, inside: str) -> str: ...
    def integral(self, low: str, high: str) -> str: ...
    def sum(self, below: str) -> str: ...
    def indicator(self, condition: str) -> str: ...
    def cases(self, rows: list[tuple[str, str]]) -> str: ...


class MathML:
    thin = '<mspace width="0.13em"/>'

    def letters(self, word: str, upright: bool = False) -> str:
        shown = escape(GREEK.get(word, word))
        if upright or (word in GREEK and word[0].isupper()):
            return f'<mi mathvariant="normal">{shown}</mi>'
        return f'<mi class="word">{shown}</mi>' if len(shown) > 1 else f"<mi>{shown}</mi>"

    def label(self, text: str) -> str:
        return f"<mtext>{escape(text)}</mtext>"

    def digits(self, text: str) -> str:
        return f"<mn>{escape(text)}</mn>"

    def sign(self, sign: str, prefix: bool = False) -> str:
        shown = escape(_SIGNS.get(sign, (sign,))[0])
        space = "0" if prefix else "0.12em" if sign in ("dot", "/") else "0.25em"
        return f'<mo stretchy="false" lspace="{"0" if sign in ",;" else space}" rspace="{space}">{shown}</mo>'

    def bracket(self, bracket: str, tall: bool = False) -> str:
        """One of a pair between which the line may break. A tall one is as high as a fraction, as its twin is."""
        if not tall:
            return self.sign(bracket, prefix=True)
        level = self.scripts(self.digits("|"), self.digits("0"))
        strut = f'<mpadded width="0"><mphantom>{self.fraction(level, level)}</mphantom></mpadded>'
        return f'<mrow class="bracket"><mo lspace="0" rspace="0" stretchy="true">{bracket}</mo>{strut}</mrow>'

    def fenced(self, inside: str, tall: bool, brackets: str = "()") -> str:
        left, right = (f'<mo lspace="0" rspace="0">{mark}</mo>' if tall else self.bracket(mark) for mark in brackets)
        return f"<mrow>{left}<mrow>{inside}</mrow>{right}</mrow>"

    def fraction(self, top: str, bottom: str) -> str:
        return f"<mfrac><mrow>{top}</mrow><mrow>{bottom}</mrow></mfrac>"

    def scripts(self, base: str, below: str = "", above: str = "") -> str:
        tag = "msubsup" if below and above else "msub" if below else "msup"
        return f"<{tag}>{''.join(f'<mrow>{part}</mrow>' for part in (base, below, above) if part)}</{tag}>"

    def root(self, inside: str) -> str:
        return f"<msqrt>{inside}</msqrt>"

    def integral(self, low: str, high: str) -> str:
        return f"<msubsup><mo>∫</mo><mrow>{low}</mrow><mrow>{high}</mrow></msubsup>"

    def sum(self, below: str) -> str:
        return f'<munder><mo lspace="0.1em" rspace="0.1em">∑</mo><mrow>{below}</mrow></munder>'

    def indicator(self, condition: str) -> str:
        return self.scripts('<mn style="font-weight:bold">1</mn>', condition)

    def cases(self, rows: list[tuple[str, str]]) -> str:
        body = "".join(f"<mtr><mtd>{value}</mtd><mtd>{condition}</mtd></mtr>" for value, condition in rows)
        return f'<mrow><mo>{{</mo><mtable class="cases">{body}</mtable></mrow>'


class Latex:
    thin = r"\,"

    def letters(self, word: str, upright: bool = False) -> str:
        if word in GREEK:
            return _LATIN_LOOKING.get(GREEK[word], f"\\{word} ")
        if letter := unscripted(word):
            return f"\\mathcal{{{letter}}}"
        bare = "".join(c for c in unicodedata.normalize("NFKD", word) if not unicodedata.combining(c))
        safe = re.sub(r"[^A-Za-z0-9,_ ]", "?", bare).replace("_", r"\_").replace(" ", r"\ ")
        return f"\\mathrm{{{safe}}}" if upright else f"\\mathit{{{safe}}}" if len(safe) > 1 else safe

    def label(self, text: str) -> str:
        bare = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
        return f"\\textrm{{{''.join(_IN_LABELS.get(c, c if c.isascii() else '?') for c in bare)}}}"

    def digits(self, text: str) -> str:
        return text.replace(",", "{,}")

    def sign(self, sign: str, prefix: bool = False) -> str:
        return _SIGNS.get(sign, (sign, sign))[1]

    def bracket(self, bracket: str, tall: bool = False) -> str:
        if not tall:
            return bracket
        strut = r"\vphantom{\frac{|}{|}}"
        return f"\\left({strut}\\right.\\!" if bracket == "(" else f"\\!\\left.{strut}\\right{bracket}"

    def fenced(self, inside: str, tall: bool, brackets: str = "()") -> str:
        left, right = (_CORNERS.get(mark, mark) for mark in brackets)
        return f"\\left{left}{inside}\\right{right}" if tall else f"{left}{inside}{right}"

    def fraction(self, top: str, bottom: str) -> str:
        return f"\\frac{{{top}}}{{{bottom}}}"

    def scripts(self, base: str, below: str = "", above: str = "") -> str:
        return base.rstrip() + (f"_{{{below}}}" if below else "") + (f"^{{{above}}}" if above else "")

    def root(self, inside: str) -> str:
        return f"\\sqrt{{{inside}}}"

    def integral(self, low: str, high: str) -> str:
        return f"\\int_{{{low}}}^{{{high}}} "

    def sum(self, below: str) -> str:
        return f"\\sum_{{{below}}} "

    def indicator(self, condition: str) -> str:
        return f"\\mathbf{{1}}_{{{condition}}}"

    def cases(self, rows: list[tuple[str, str]]) -> str:
        body = r" \\ ".join(f"{value} & {condition}" for value, condition in rows)
        return f"\\begin{{cases}} {body} \\end{{cases}}"


class Mathtext(Latex):
    """The part of LaTeX that Matplotlib and our own lettering both draw."""

    def bracket(self, bracket: str, tall: bool = False) -> str:
        return bracket

    def label(self, text: str) -> str:
        escaped = re.sub(r"[\\{}$]", r"\\\g<0>", text)
        return f"\\text{{{escaped}}}"

    def sum(self, below: str) -> str:
        # A sign with its indices beneath would make a label three lines high.
        return f"\\Sigma_{{{below}}}\\,"
