"""A model's file made to stand alone: each input and each table that it reads from another file is written into it.

A country's data are named in a way that holds anywhere, so they stay as they are.
"""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from episteer._language import limits
from episteer._language.model_file.editing import editable
from episteer._language.model_file.group_tables import BESIDE, is_table
from episteer._language.model_file.toml_writing import toml_entries, toml_key, toml_list, toml_value, wrapped
from episteer._model.calendar import Calendar
from episteer._model.expressions.inputs import Input
from episteer._model.groups.groupings import Family
from episteer._model.groups.origins import Origin
from episteer._model.specification import Specification

# A table's cell takes this share of the words and signs that an input's date and value do.
_CELL_SHARE = 0.4


def can_list_inputs(model: Specification) -> bool:
    cells = sum(np.size(np.asarray(origin.values)) for origin in _from_files(model))
    values = sum(len(known.values) for known in model.equations.inputs.values())
    return values + _CELL_SHARE * cells <= limits.LISTED_VALUES


def portable_text(model: Specification, target: Path | None = None) -> str:
    """The text for a file at `target`, or anywhere. Beside the model's own file, the paths still hold and are kept.

    Inputs and tables too long for a model file stay in their files, which are then named by their whole paths.
    """
    is_beside = target and os.path.realpath(target.parent) == os.path.realpath(Path(model.file or "model").parent)
    return model.text if is_beside or (target is None and not can_list_inputs(model)) else standing_alone(model)


def standing_alone(model: Specification) -> str:
    if not model.input_files and not _from_files(model):
        return model.text
    document: Any = editable(model.text)
    if not can_list_inputs(model):
        for key, name in _files_named(document.unwrap(), ()):
            path = Path(model.file or "model").parent / name.strip().replace("\\", "/")
            _at(document, key)["file"] = path.resolve().as_posix()
        return tomlkit.dumps(document)
    for origin in _from_files(model):
        _embed(document, origin)
    if not model.input_files:
        return tomlkit.dumps(document)
    del document["inputs"]
    return "\n\n".join([tomlkit.dumps(document).rstrip(), *input_texts(model)]) + "\n"


def input_texts(model: Specification) -> Iterator[str]:
    """Each input's own section, with its values listed wherever they came from."""
    inputs = model.equations.inputs
    for name, known in inputs.items():
        family = model.groups.family_of(name)
        if family is None:
            yield _input_text(name, known, known.values, model.calendar)
        elif name == family.members[0]:
            yield from _grouped_texts(family, [inputs[member] for member in family.members], model.calendar)


def _grouped_texts(family: Family, members: list[Input], calendar: Calendar | None) -> Iterator[str]:
    """The general key lists them all. A member with other times then has a key of its own."""
    kinds = [(known.times, known.steps, known.holds, known.about) for known in members]
    rows = [(known if kind == kinds[0] else members[0]).values for known, kind in zip(members, kinds, strict=True)]
    is_shared = len(set(kinds)) == 1
    values = np.reshape(rows, (*family.shape, -1)).tolist() if is_shared else members[0].values
    yield _input_text(family.head, members[0], values, calendar)
    yield from (_input_text(known.name, known, known.values, calendar) for known in members[1:] if not is_shared)


def _input_text(name: str, known: Input, values: Any, calendar: Calendar | None) -> str:
    times = tuple(map(calendar.written, known.times)) if calendar and known.is_dated else known.times
    keys = {"about": known.about, "between": "steps" * known.steps, "after": "hold" * known.holds}
    lists = (wrapped(toml_entries({key: value})) for key, value in (("times", times), ("values", values)))
    return "\n".join(filter(None, [f"[inputs.{toml_key(name)}]", toml_entries(keys), *lists]))


def _from_files(model: Specification) -> list[Origin]:
    return [origin for origin in model.indexed.origins if origin.files] if model.indexed else []


def _at(document: Any, key: tuple[str | int, ...]) -> Any:
    return _at(document[key[0]], key[1:]) if key else document


def _files_named(value: Any, key: tuple[str | int, ...]) -> Iterator[tuple[tuple[str | int, ...], str]]:
    """A name such as "N[a]", or an input's, stands between a section and a table. A parameter may be called file."""
    is_inside = any("[" in str(part) for part in key) or (key[:1] in (("inputs",), ("groups",)) and len(key) > 1)
    if is_inside and is_table(value) and isinstance(value.get("file"), str):
        yield key, value["file"]
    inner = value.items() if isinstance(value, Mapping) else enumerate(value) if isinstance(value, list) else ()
    for part, item in inner:
        yield from _files_named(item, (*key, part))


def _embed(document: Any, origin: Origin) -> None:
    owner, last = _at(document, origin.key[:-1]), origin.key[-1]
    table, text = owner[last].unwrap(), toml_list(origin.values)
    if beside := [f"{key} = {toml_value(table[key])}" for key in BESIDE if key in table]:
        text = f"{{ {', '.join([f'value = {text}', *beside])} }}"
    owner[last] = tomlkit.value(text)
