"""SBML without its layout and render markup, which only draws the model and which libSBML would hold against it."""

from __future__ import annotations

import re
from collections import ChainMap
from contextlib import suppress
from xml.parsers import expat

from episteer._language import limits

# The Level 3 packages, and the Level 2 annotations that came before them.
_NAMESPACE = re.compile(r"sbml\.org/sbml/level\d/version\d+/(layout|render)/|projects\.eml\.org/bcb/sbml/")
# These give the markup away where its namespace was left out.
_PREFIXES = ("layout", "render")
_LISTS = ("listOfLayouts", "listOfRenderInformation", "listOfGlobalRenderInformation")
_TAG = re.compile(rb"""<(?:[^"'>]++|"[^"]*+"|'[^']*+')*+>""")
_ATTRIBUTE = re.compile(rb"""\s([^\s=]++)\s*+=\s*+(?:"[^"]*+"|'[^']*+')""")


def without_diagrams(text: str) -> str:
    """Every line keeps its number. XML that is malformed or too large is left for the caller to refuse."""
    if not re.search(r"layout|render|eml\.org", text, re.IGNORECASE):
        return text
    data = text.encode(errors="replace")
    kept, parser = bytearray(data), expat.ParserCreate()
    # For each open element outside a diagram, the namespaces of its prefixes.
    scopes = [ChainMap[str, str]()]
    count = diagram_start = diagram_depth = 0

    def blank(start: int, end: int) -> None:
        kept[start:end] = b"\n".join(b" " * len(line) for line in data[start:end].split(b"\n"))

    def tag_end(start: int) -> int:
        tag = _TAG.match(data, start)
        return tag.end() if tag else start

    def draws(prefix: str, scope: ChainMap[str, str]) -> bool:
        return bool(_NAMESPACE.search(scope[prefix])) if prefix in scope else prefix in _PREFIXES

    def enter(tag: str, attributes: dict[str, str]) -> None:
        nonlocal count, diagram_start, diagram_depth
        if diagram_depth:
            diagram_depth += 1
            return
        count += 1
        if count > limits.SBML_ELEMENTS or len(scopes) > limits.SBML_NESTING:
            give_up()
        declared = {key[6:]: value for key, value in attributes.items() if key.partition(":")[0] == "xmlns"}
        scope = scopes[-1].new_child(declared) if declared else scopes[-1]
        (prefix, _, name), start = tag.rpartition(":"), parser.CurrentByteIndex
        if count > 1 and (name in _LISTS or draws(prefix, scope)):
            diagram_start, diagram_depth = start, 1
            return
        scopes.append(scope)
        for attribute in _ATTRIBUTE.finditer(data, start, tag_end(start)):
            prefix, _, name = attribute[1].decode().rpartition(":")
            if prefix and draws(name if prefix == "xmlns" else prefix, scope):
                blank(*attribute.span())

    def leave(tag: str) -> None:
        nonlocal diagram_depth
        if not diagram_depth:
            scopes.pop()
            return
        diagram_depth -= 1
        if not diagram_depth:
            end = tag_end(diagram_start)
            blank(diagram_start, end if data.endswith(b"/>", 0, end) else tag_end(parser.CurrentByteIndex))

    def give_up(*_: object) -> None:
        raise expat.ExpatError

    parser.StartElementHandler, parser.EndElementHandler, parser.StartDoctypeDeclHandler = enter, leave, give_up
    with suppress(expat.ExpatError):
        parser.Parse(data, True)
        return kept.decode()
    return text
