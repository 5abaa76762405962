"""One state of the editor's text: its model or its mistakes, and the numbers in it that a slider can set."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any

import numpy as np

from episteer._app.desk import Desk
from episteer._app.folder import Folder
from episteer._language.confinement import is_readable
from episteer._language.loading import data_paths
from episteer._language.model_file.blanks import BLANK
from episteer._language.model_file.toml_text import Document, Path, read_toml
from episteer._language.source import Source
from episteer._model.errors import InputError, Mistake
from episteer._model.names import canonical, split_member
from episteer._model.specification import Specification
from episteer._studies.failures import explain

# More sliders than these could not be found by eye. The entries of larger tables are changed in the text.
_MOST_IN_A_LIST, _MOST_KNOBS = 36, 300


@dataclass(frozen=True)
class Knob:
    """A value that is written from `start` to `end`, which count UTF-16 units as a browser does.

    `value` is a number, a date, or None where it is not known. `formula` is what stands there, if not a plain value.
    """

    key: str
    section: str
    name: str
    about: str
    start: int
    end: int
    value: float | str | None
    formula: str = ""
    span: tuple[float, float] | None = None
    is_blank: bool = False


@dataclass(frozen=True)
class Reading:
    """`sketch` is the model with a number in each blank, which is good for its equations and for nothing else.

    `stamps` tell when each file that the model reads was changed. `knobs` is None where the text is not TOML.
    """

    text: str
    model: Specification | None = None
    mistakes: tuple[Mistake, ...] = ()
    knobs: list[Knob] | None = None
    sketch: Specification | None = None
    fit: dict[str, Any] = field(default_factory=dict)
    stamps: tuple[Any, ...] = ()


def read(folder: Folder, desk: Desk, text: str) -> Reading:
    model = sketch = None
    mistakes: tuple[Mistake, ...] = ()
    try:
        model = folder.read(desk, text)
    except InputError as error:
        mistakes = error.mistakes
    except Exception as error:
        mistakes = (Mistake("internal", explain(error), "Please report it with the model file."),)
    try:
        source = Source(text, None)
        document = read_toml(source)
        source.raise_mistakes()
    except InputError:
        return Reading(text, model, mistakes)
    knobs = list(_knobs(document, text, model))
    if model is None and any(knob.is_blank for knob in knobs):
        with suppress(InputError):
            sketch = folder.read(desk, re.sub(r"""(=\s*)["']\s*\?\s*["']""", r"\g<1>0.5", text))
    # Blanks are never left out, since the model cannot be run without them.
    kept = [knob for place, knob in enumerate(knobs) if place < _MOST_KNOBS or knob.is_blank]
    fit = document.data.get("fit")
    return Reading(text, model, mistakes, kept, sketch, fit if isinstance(fit, dict) else {}, stamps_of(model))


def doubts_in(text: str) -> list[str]:
    """Those that a draft from pasted equations lists in its first comment, for as long as the user keeps them."""
    listed = re.search(r"^# Open to doubt.*\n((?:#   .*\n)+)", text, re.MULTILINE)
    return re.findall(r"#   (.*)", listed[1].replace("\n#     ", " ")) if listed else []


def stamps_of(model: Specification | None) -> tuple[Any, ...]:
    def stamp(path: os.PathLike[str]) -> Any:
        try:
            status = os.stat(path)  # noqa: PTH116
        except (OSError, ValueError):
            return None
        return status.st_mtime_ns, status.st_size

    return tuple(map(stamp, [*model.files[1:], *filter(is_readable, data_paths(model))])) if model else ()


def _knobs(document: Document, text: str, model: Specification | None) -> Iterator[Knob]:
    astral = [found.start() for found in re.finditer("[\U00010000-\U0010ffff]", text)]

    def knob(path: Path, name: str, written: Any, about: Any = "", span: Any = None) -> Iterator[Knob]:
        place = document.values.get(path)
        if place is None or isinstance(written, bool | datetime) or not isinstance(written, int | float | str | date):
            return
        start, end = (at + int(np.searchsorted(astral, at)) for at in (place.offset, place.offset + len(place.text)))
        is_blank = isinstance(written, str) and written.strip() == BLANK
        formula = written if isinstance(written, str) and not is_blank else ""
        value = None if is_blank else _value(model, name) if formula else written
        if isinstance(value, int | float):
            value = float(value) if abs(value) < 1e300 else None
        shown = value.isoformat() if isinstance(value, date) else value
        about = about if isinstance(about, str) else ""
        yield Knob(
            repr(path), str(path[0]), name, about, start, end, shown, formula, _span(model, name, span), is_blank
        )

    for section in ("parameters", "initial", "controls"):
        table = document.data.get(section)
        for key, entry in table.items() if isinstance(table, dict) else ():
            more, name = entry if isinstance(entry, dict) else {}, canonical(key)
            path, value = ((section, key, "value"), more.get("value")) if more else ((section, key), entry)
            if section == "controls":
                for end in ("min", "max"):
                    yield from knob((section, key, end), f"{name} ({end})", more.get(end), more.get("about"))
            elif isinstance(value, list):
                cells = list(_cells(path, value))
                names = _member_names(model, name, cells)
                for (place, cell), member in zip(cells if len(cells) <= _MOST_IN_A_LIST else (), names, strict=False):
                    yield from knob(place, member, cell, more.get("about"))
            else:
                yield from knob(path, name, value, more.get("about"), more.get("range"))
    yield from knob(("horizon",), "horizon", document.data.get("horizon"))


def _cells(path: Path, value: Any) -> Iterator[tuple[Path, Any]]:
    if isinstance(value, list):
        for index, item in enumerate(value):
            yield from _cells((*path, index), item)
    else:
        yield path, value


def _member_names(model: Specification | None, key: str, cells: list[tuple[Path, Any]]) -> list[str]:
    """Each list runs over the next of the key's indices."""
    stem, subscripts = split_member(key)
    groupings = model.groups.groupings.values() if model else ()
    labels = {index: grouping.labels for grouping in groupings for index in grouping.indices}

    def named(path: Path) -> str:
        places = iter(part for part in path if isinstance(part, int))
        if not any(each in labels for each in subscripts):
            return f"{key} {', '.join(str(place + 1) for place in places)}"
        return f"{stem}[{', '.join(labels[s][next(places, 0)] if s in labels else s for s in subscripts)}]"

    return [named(path) for path, _ in cells]


def _value(model: Specification | None, name: str) -> float | date | None:
    """That of a formula. A grouped one has a value if all its members agree."""
    if model is None or model.undated:
        return None
    names = model.groups.matching(name, list(model.quantities)) if "[" in name else [name]
    values = {model.values[each] for each in names or () if each in model.values}
    if len(values) != 1:
        return None
    return model.calendar.written(values.pop()) if name in model.dated and model.calendar else values.pop()


def _span(model: Specification | None, name: str, written: Any) -> tuple[float, float] | None:
    if model and name in model.quantities:
        return None if name in model.dated else model.quantities[name].range
    is_pair = isinstance(written, list) and len(written) == 2
    is_plain = is_pair and all(
        isinstance(end, int | float) and abs(end) < 1e300 and not math.isnan(end) for end in written
    )
    return (float(written[0]), float(written[1])) if is_plain else None
