"""A grouped model as a model file. Its indices are only in its text, so the text is kept, and brought up to date."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import tomlkit

from episteer._language.model_file.editing import editable, edited_text
from episteer._language.model_file.embedding import standing_alone
from episteer._language.model_file.reading import read_model
from episteer._language.model_file.toml_writing import toml_value
from episteer._model.names import canonical
from episteer._model.specification import Specification

# What each name of a model's sections would be written as.
Values = Callable[[Specification], Mapping[str, Mapping[str, Any]]]


def grouped_text(model: Specification, values_of: Values) -> str:
    """A member that was given another value gets a key of its own, which takes it from the general key."""
    text = standing_alone(model)
    written, document = read_model(text, model.file, model.calendar), editable(text)
    before = values_of(written)
    for section, values in values_of(model).items():
        changed = {name: value for name, value in values.items() if value != before[section].get(name)}
        keys = {canonical(key): key for key in document.get(section, {})}
        for name, value in changed.items():
            document[section][keys.get(name, name)] = tomlkit.value(toml_value(value))
    if model.horizon != written.horizon:
        document["horizon"] = model.horizon
    if model.calendar and "start" not in document:
        document["start"] = model.calendar.written(0)
    if not str(document.get("title", "")).strip():
        document["title"] = model.title
    return edited_text(document, text)
