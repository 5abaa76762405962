"""A model's file made to stand alone: each input that it reads from another file is written into it."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import tomlkit

from episteer._language import limits
from episteer._language.model_file.toml_text import as_valid_toml
from episteer._language.model_file.writing import input_text
from episteer._model.names import canonical
from episteer._model.specification import Specification


def can_list_inputs(model: Specification) -> bool:
    return sum(len(known.values) for known in model.equations.inputs.values()) <= limits.LISTED_VALUES


def portable_text(model: Specification, target: Path | None = None) -> str:
    """The text for a file at `target`, or anywhere. Beside the model's own file, the paths still hold and are kept.

    Inputs too long for a model file stay in their files, which are then named by their whole paths.
    """
    inputs = model.equations.inputs
    is_beside = target and os.path.realpath(target.parent) == os.path.realpath(Path(model.file or "model").parent)
    if is_beside or not model.input_files:
        return model.text
    document: Any = tomlkit.parse(as_valid_toml(model.text))
    if not can_list_inputs(model):
        if target is None:
            return model.text
        for key, table in document["inputs"].unwrap().items():
            if "file" in table:
                document["inputs"][key]["file"] = model.input_files[canonical(key)].resolve().as_posix()
        return tomlkit.dumps(document)
    del document["inputs"]
    tables = (input_text(known, model.calendar) for known in inputs.values())
    return "\n\n".join([tomlkit.dumps(document).rstrip(), *tables]) + "\n"
