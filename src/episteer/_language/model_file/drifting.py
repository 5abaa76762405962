"""`drift` under [fit]: reading it, and writing a drifting parameter into a model's file as a definition in t."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import Any

import tomlkit
from tomlkit.items import Table

from episteer._language.model_file.editing import editable, edited_text
from episteer._language.model_file.entries import Entry
from episteer._language.model_file.rewriting import inline_table
from episteer._model.names import canonical, split_member
from episteer._model.sections import Drift

# For each shape: the key that counts its parts, and the least and the most of them. More are slow and add nothing.
COUNTS = {"smooth": ("knots", 3, 60), "steps": ("steps", 1, 12)}


def read_drift(section: Entry) -> Drift | None:
    entries, scope = section.table(), section.scope
    for extra in entries[1:]:
        extra.as_key().report("bad-drift", "Only one parameter can drift.", f"Keep '{entries[0].key}' or this one.")
    if not entries:
        return None
    entry, parameters = entries[0], scope.named("parameter")
    if family := scope.groups.families.get(split_member(canonical(entry.key))[0]):
        remedy = f"Multiply {family.head} by a plain parameter of 1 in the equations, and let that drift."
        entry.as_key().report("bad-drift", f"'{entry.key}' is grouped, and only a plain parameter can drift.", remedy)
        return None
    if canonical(entry.key) in scope.settings:
        remedy = f"Multiply {entry.key} by a new parameter of 1 in the equations, and let that drift."
        entry.as_key().report("bad-drift", f"An event sets '{entry.key}', so it cannot drift too.", remedy)
        return None
    is_table = isinstance(entry.value, dict)
    shape = (entry["shape"].required('shape = "smooth"') if is_table else entry).choice(list(COUNTS), "shapes")
    if shape is None:
        return None
    key, least, most = COUNTS[shape]
    if is_table:
        for given in entry.table(("shape", "knots", "steps", "levels", "times", "wander", "astray")):
            if given.key in ("knots", "steps") and given.key != key:
                given.as_key().report("unknown-key", f"The shape '{shape}' has no {given.key}.", f"Write {key} here.")
    count, wander = entry[key].count(), entry["wander"].number()
    if count is not None and not least <= count <= most:
        entry[key].report("bad-value", f"The {key} must number {least} to {most}.", "Leave it out to have it chosen.")
    if wander is not None and wander < 0:
        entry["wander"].report("bad-value", "'wander' cannot be negative.", "Run `fit` again.")
    levels, times = (
        tuple(filter(None, (item.choice(parameters, "parameters", "unknown-name") for item in entry[part].items())))
        for part in ("levels", "times")
    )
    # Once fitted, the name is that of a definition.
    kind = "definition" if entry["levels"].value else "parameter"
    name = entry.as_key().choice(scope.named(kind), f"{kind}s", "unknown-name")
    return Drift(name, shape, count, levels, times, wander, entry["astray"].flag()) if name else None


def drift_table(drift: Drift) -> dict[str, Any]:
    """The value of `drift` under [fit]."""
    keys: dict[str, Any] = {"shape": drift.shape, COUNTS[drift.shape][0]: drift.count, "levels": drift.levels or None}
    keys |= {"times": drift.times or None, "wander": drift.wander, "astray": drift.astray or None}
    return {drift.name: {key: value for key, value in keys.items() if value is not None}}


def with_definition(
    text: str, drift: Drift, formula: str, parameters: Mapping[str, Mapping[str, Any]], removed: Collection[str]
) -> str:
    """The file with `drift.name` defined by `formula`, and with `parameters` in the place of those `removed`."""
    document = editable(text)
    equations = f"\n{drift.name} = {formula}\n" + _without_definition(str(document["equations"]), drift.name)
    document["equations"] = tomlkit.string(equations, literal="'''" not in equations, multiline=True)
    table, fit = _section(document, "parameters"), _section(document, "fit")
    for key in [key for key in table if canonical(key) in removed]:
        del table[key]
    for name, keys in parameters.items():
        table[name] = inline_table(keys)
    estimate = [str(name) for name in fit.get("estimate", []) if canonical(name.strip()) not in removed]
    for key in {"drift", "joint"} & set(fit):
        del fit[key]
    fit["estimate"], fit["drift"] = estimate, inline_table(drift_table(drift))
    return edited_text(document, text)


def _section(document: Any, key: str) -> Any:
    """A table under a heading of its own: dozens of entries would not read well on one line."""
    old = document[key]
    if not isinstance(old, Table) or old.is_super_table():
        values, table = old.unwrap(), tomlkit.table()
        del document[key]
        table.update(
            {name: inline_table(value) if isinstance(value, dict) else value for name, value in values.items()}
        )
        document[key] = table
    return document[key]


def _without_definition(equations: str, name: str) -> str:
    kept, depth, is_inside = [], 0, False
    for line in equations.splitlines(keepends=True):
        code = canonical(line.partition("#")[0]).strip()
        if is_inside := is_inside or bool(re.match(rf"{re.escape(name)}\s*=(?!=)", code)):
            depth += code.count("(") - code.count(")")
            is_inside = depth > 0 or code[-1:] in "+-*/^,=<>"
        else:
            kept.append(line)
    return "".join(kept).lstrip("\n")
