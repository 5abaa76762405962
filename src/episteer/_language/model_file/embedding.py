"""A model's file made to stand alone: each input that it reads from another file is written into it."""

from __future__ import annotations

import os
from pathlib import Path

import tomlkit

from episteer._language.model_file.toml_text import as_valid_toml
from episteer._language.model_file.writing import input_text
from episteer._model.specification import Specification


def portable_text(model: Specification, target: Path | None = None) -> str:
    """The text for a file at `target`, or anywhere. Beside the model's own file, the paths still hold and are kept."""
    inputs = model.equations.inputs
    is_beside = target and os.path.realpath(target.parent) == os.path.realpath(Path(model.file or "model").parent)
    if is_beside or not any(known.file for known in inputs.values()):
        return model.text
    document = tomlkit.parse(as_valid_toml(model.text))
    del document["inputs"]
    tables = (input_text(known, model.calendar) for known in inputs.values())
    return "\n\n".join([tomlkit.dumps(document).rstrip(), *tables]) + "\n"
