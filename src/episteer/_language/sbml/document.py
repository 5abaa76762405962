"""An SBML file's text as libSBML's document, after the checks that keep libSBML itself safe."""

from __future__ import annotations

import re
from typing import Any
from xml.parsers import expat

from episteer._language import limits
from episteer._language.sbml.diagrams import without_diagrams
from episteer._model.errors import InputError, Mistake, refusal

SECONDS_IN = {"second": 1, "minute": 60, "hour": 3600, "day": 86400, "week": 604800, "year": 31557600}
_REPAIR = "Export it again from the program that made it."


def library() -> Any:
    try:
        import libsbml
    except ImportError:
        raise refusal("missing-extra", "SBML needs libSBML.", "Run: python -m pip install python-libsbml") from None
    return libsbml


class Faults:
    """The mistakes of one file, each at the line of its element."""

    def __init__(self, file: str | None) -> None:
        self.file, self._mistakes = file, dict[Mistake, None]()

    def add(self, code: str, message: str, remedy: str, line: int | None) -> None:
        self._mistakes[Mistake(code, message, remedy, self.file, line or None)] = None
        if code == "too-large" or len(self._mistakes) >= limits.MISTAKES:
            self.raise_any()

    def invalid(self, message: str, element: Any) -> None:
        self.add("bad-sbml", message, "Correct it in the program that made the file.", element.getLine())

    def unsupported(self, what: str, remedy: str, element: Any) -> None:
        self.add("unsupported-sbml", f"{what}, which episteer cannot represent.", remedy, element.getLine())

    def raise_any(self) -> None:
        if self._mistakes:
            raise InputError(*sorted(self._mistakes, key=lambda mistake: mistake.line or 0)) from None


def read_document(text: str, faults: Faults) -> Any:
    # The text is decoded already, so the encoding that it declares no longer holds.
    body = re.sub(r"\A\s*<\?xml\s.*?\?>", lambda old: "\n" * old[0].count("\n"), text, count=1, flags=re.DOTALL)
    text = without_diagrams(f'<?xml version="1.0" encoding="UTF-8"?>{body}')
    _scan(text, faults)
    faults.raise_any()
    document = library().readSBMLFromString(text)
    for error in map(document.getError, range(document.getNumErrors())):
        if error.isError() or error.isFatal():
            faults.add("bad-sbml", f"{error.getShortMessage().rstrip('.')}.", _REPAIR, error.getLine())
    if document.getModel() is None:
        faults.add("bad-sbml", "The file holds no model.", _REPAIR, None)
    elif document.getLevel() == 1 and not document.setLevelAndVersion(2, 4, False):
        faults.add("bad-sbml", "This Level 1 model cannot be converted.", "Export it as Level 2 or 3.", None)
    faults.raise_any()
    return document


def _scan(text: str, faults: Faults) -> None:
    """libSBML recurses over what it reads, and a stack that overflows there ends the process."""
    parser = expat.ParserCreate(namespace_separator=" ")
    # For each open element, its depth once libSBML has nested the terms of each sum and product.
    depths, count = [0], 0

    def enter(tag: str, attributes: dict[str, str]) -> None:
        nonlocal count
        name, line = tag.rpartition(" ")[2], parser.CurrentLineNumber
        count += 1
        if count == 1:
            _check_root(name, attributes, faults, line)
        if count > limits.SBML_ELEMENTS:
            faults.add("too-large", f"There are over {limits.SBML_ELEMENTS} elements.", "Remove the annotations.", line)
        depths.append(depths[-1] + 1)
        if len(depths) > limits.SBML_NESTING or depths[-1] > limits.SBML_SIBLINGS:
            message = (
                f"There are over {limits.SBML_NESTING} elements in each other, or {limits.SBML_SIBLINGS} in a row."
            )
            faults.add("too-large", message, "Split the longest formulas.", line)

    def leave(tag: str) -> None:
        depths.pop()
        depths[-1] += 1

    def declare(*_: object) -> None:
        faults.add(
            "bad-sbml", "SBML has no DOCTYPE.", "Remove it, or check the file's origin.", parser.CurrentLineNumber
        )
        faults.raise_any()

    parser.StartElementHandler, parser.EndElementHandler, parser.StartDoctypeDeclHandler = enter, leave, declare
    try:
        parser.Parse(text.encode(errors="replace"), True)
    except expat.ExpatError as error:
        faults.add("bad-sbml", f"This is not well-formed XML: {expat.ErrorString(error.code)}.", _REPAIR, error.lineno)


def _check_root(name: str, attributes: dict[str, str], faults: Faults, line: int) -> None:
    if name != "sbml":
        faults.add("bad-sbml", f"This is XML of the kind <{name}>, not SBML.", "Give the SBML file itself.", line)
    for key, value in attributes.items():
        if key.endswith(" required") and value.strip() in ("true", "1") and "l3v2extendedmath" not in key:
            package = re.sub(r".*/(\w+)/version\d+$", r"\1", key.partition(" ")[0])
            message = f"The model needs SBML's package '{package}', which episteer cannot represent."
            faults.add("unsupported-sbml", message, "Export it flattened, in core SBML.", line)
