"""A model's file with new values written into it, and everything else, comments too, as it was."""

from __future__ import annotations

import math
from collections.abc import Mapping
from datetime import date
from typing import Any

import tomlkit
from tomlkit.items import InlineTable

from episteer._language.model_file.editing import editable, edited_text
from episteer._model.calendar import shortest
from episteer._model.names import canonical
from episteer._model.sections import Quantity
from episteer._model.specification import Specification


def rewritten(model: Specification, updates: Mapping[str, Mapping[str, Any]], fit: Mapping[str, Any]) -> str:
    """`updates` gives new keys to parameters and starting states (None removes one); `fit` does so to that section.

    A member of a group gets a key of its own, which takes it from the general key.
    """
    document = editable(model.text)
    starts = {name: start for name, start in model.starts.items() if name not in model.settings}
    parameters = {name: quantity for name, quantity in model.quantities.items() if name not in starts}
    for section, quantities in (("initial", starts), ("parameters", parameters)):
        table = document.get(section, {})
        written = {canonical(key) for key in table}
        for key in [key for key in table if canonical(key) in updates]:
            changes, old = updates[canonical(key)], table[key]
            if not isinstance(old, Mapping) and set(changes) == {"value"}:
                table[key] = changes["value"]
            elif isinstance(old, InlineTable) or not isinstance(old, Mapping):
                table[key] = inline_table({**(old.unwrap() if isinstance(old, InlineTable) else {}), **changes})
            else:
                _update(old, changes)
        for name, changes in updates.items() if model.groups else ():
            if name in quantities and name not in written and name not in model.constant_controls:
                table[name] = _member(quantities[name], changes)
    if model.horizon_changed:
        document["horizon"] = shortest(model.horizon_date) if model.horizon_date else model.horizon
    if model.calendar:
        document["start"] = model.calendar.written(0)
    _update(
        document["fit"], {key: inline_table(value) if isinstance(value, dict) else value for key, value in fit.items()}
    )
    return edited_text(document, model.text)


def time_as_written(model: Specification, time: float) -> date | float:
    return model.calendar.written(time) if model.calendar and math.isfinite(time) else float(time)


def _member(given: Quantity, changes: Mapping[str, Any]) -> Any:
    """Its key replaces the general one whole, so it repeats what that said of this member."""
    kept = {key: getattr(given, key) or None for key in ("range", "about", "assumed", "interval")}
    keys = {key: value for key, value in {"value": str(given.value), **kept, **changes}.items() if value is not None}
    return keys["value"] if len(keys) == 1 else inline_table(keys)


def inline_table(values: Mapping[str, Any]) -> InlineTable:
    table = tomlkit.inline_table()
    table.update({k: inline_table(v) if isinstance(v, dict) else v for k, v in values.items() if v is not None})
    return table


def _update(table: Any, changes: Mapping[str, Any]) -> None:
    for key, value in changes.items():
        if value is not None:
            table[key] = value
        elif key in table:
            del table[key]
