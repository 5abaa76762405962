"""Telling when a model file's mistakes come from equations that were pasted as a paper prints them."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import replace

from episteer._language import limits
from episteer._model.errors import InputError, Mistake, refusal

_DERIVATIVE = re.compile(
    r"\\[dt]?frac\s*\{[^=\n]{0,20}d|\\dot\b|d[^=\n]{1,20}/[ (]{0,2}d ?t\b|^ *dt\b|"
    r"\w ?['′’](?:\(t\))? *&?=|\u0307",
    re.MULTILINE,
)
_MODEL_KEY = re.compile(r"^\W{0,9}(?:equations|horizon|initial)\b\W{0,3}[=.\]]", re.MULTILINE)
_PRINTED = re.compile(r"\\[A-Za-z\\]|[_^]\{|\w\(t\)|[Α-ω][\d_]* ?[^\W\d_]")
_OF_FORMULAS = ("bad-syntax", "bad-statement", "unknown-function", "reserved-bracket")
POINTER = "Equations as a paper prints them can be read from a text file: episteer new PATH --equations FILE"


def with_pointer(error: InputError, text: str, file: str | None) -> InputError:
    """The error, which names the command for pasted equations if they seem to be its cause."""
    codes = {mistake.code for mistake in error.mistakes}
    if codes & {"bad-toml", "missing-key"} and not _MODEL_KEY.search(text) and _DERIVATIVE.search(_plain(text)):
        remedy = f"Make a model file of them: episteer new model.toml --equations {file or 'FILE'}"
        return refusal(
            "pasted-equations", "These are equations as a paper prints them, not a model file.", remedy, file
        )
    mistakes = list(error.mistakes)
    for index, mistake in enumerate(mistakes):
        if _is_printed(mistake, text):
            mistakes[index] = replace(mistake, remedy=f"{mistake.remedy}\n{POINTER}")
            return InputError(*mistakes)
    return error


def _plain(text: str) -> str:
    """No more than could be pasted, so that a huge file is still refused quickly."""
    return unicodedata.normalize("NFKD", text[: limits.PASTED_CHARACTERS])


def _is_printed(mistake: Mistake, text: str) -> bool:
    line = _plain(mistake.excerpt.partition("#")[0])
    if mistake.code in ("no-equation", "bad-statement") and re.search(r"\u0307\w* *=", _plain(text)):
        return True
    if mistake.code == "bad-toml":
        return bool(_DERIVATIVE.search(line))
    if mistake.code == "unknown-name":
        return "To multiply" in mistake.remedy or bool(re.search(r"\be\^", line))
    return mistake.code == "missing-operator" or (mistake.code in _OF_FORMULAS and bool(_PRINTED.search(line)))
