"""A model's file with new values written into it, and everything else, comments too, as it was."""

from __future__ import annotations

import math
from collections.abc import Mapping
from datetime import date
from typing import Any

import tomlkit
from tomlkit.items import InlineTable

from episteer._language.model_file.toml_text import as_valid_toml
from episteer._model.calendar import shortest
from episteer._model.names import canonical
from episteer._model.specification import Specification


def rewritten(model: Specification, updates: Mapping[str, Mapping[str, Any]], fit: Mapping[str, Any]) -> str:
    """`updates` gives new keys to parameters and starting states (None removes one); `fit` does so to that section."""
    document = tomlkit.parse(as_valid_toml(model.text))
    for section in ("initial", "parameters"):
        table = document.get(section, {})
        for key in [key for key in table if canonical(key) in updates]:
            changes, old = updates[canonical(key)], table[key]
            if not isinstance(old, Mapping) and set(changes) == {"value"}:
                table[key] = changes["value"]
            elif isinstance(old, InlineTable) or not isinstance(old, Mapping):
                table[key] = _inline({**(old.unwrap() if isinstance(old, InlineTable) else {}), **changes})
            else:
                _update(old, changes)
    if model.horizon_changed:
        document["horizon"] = shortest(model.horizon_date) if model.horizon_date else model.horizon
    if model.calendar:
        document["start"] = model.calendar.written(0)
    _update(document["fit"], {key: _inline(value) if isinstance(value, dict) else value for key, value in fit.items()})
    return tomlkit.dumps(document)


def time_as_written(model: Specification, time: float) -> date | float:
    return model.calendar.written(time) if model.calendar and math.isfinite(time) else float(time)


def _inline(values: Mapping[str, Any]) -> InlineTable:
    table = tomlkit.inline_table()
    table.update({k: _inline(v) if isinstance(v, dict) else v for k, v in values.items() if v is not None})
    return table


def _update(table: Any, changes: Mapping[str, Any]) -> None:
    for key, value in changes.items():
        if value is not None:
            table[key] = value
        elif key in table:
            del table[key]
