"""The [fit] section of a model's text, as the data view fills it in. All else in the text stays as it is."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import tomlkit

from episteer._analysis.threshold.next_generation import infected_of
from episteer._language.data.preview import Preview
from episteer._language.model_file.rewriting import inline_table
from episteer._language.model_file.toml_text import as_valid_toml
from episteer._model.errors import EpisteerError
from episteer._model.eventless import without_events
from episteer._model.expressions.tree import Expression, add, operands_of
from episteer._model.names import split_member
from episteer._model.specification import Specification
from episteer._model.structure import structure_of

KINDS = ("incidence", "prevalence", "cumulative")
_CASES = re.compile("case|kasus|confirm|positi|infect|incid", re.IGNORECASE)


def with_fit_keys(text: str, changes: Mapping[str, Any]) -> str:
    """An empty value takes its key out. What an earlier fit wrote goes too, since it rests on the earlier keys."""
    document = tomlkit.parse(as_valid_toml(text))
    table = document.setdefault("fit", tomlkit.table())
    for key, value in {"joint": None, "today": None, **changes}.items():
        if key in table and (isinstance(table[key], Mapping) or not value):
            del table[key]
        if value:
            table[key] = inline_table(value) if isinstance(value, dict) else value
    return tomlkit.dumps(document)


def first_keys(model: Specification, file: str, found: Preview, known: Mapping[str, Any]) -> dict[str, Any]:
    """For a new file: the keys that still hold are kept, and the rest are guesses, which the form shows."""
    keys: dict[str, Any] = dict.fromkeys(known.keys() - {"estimate", "observe", "drift"}) | {"data": file}
    observed = known.get("observe", {})
    headings = {heading.casefold() for heading in found.header}
    if not observed or not (found.is_wide or all(split_member(name)[0].casefold() in headings for name in observed)):
        column = next(filter(_CASES.search, found.counts), found.counts[0] if found.counts else "cases")
        keys["observe"] = {column: next(iter(observed.values()), None) or usual_observation(model)}
    if "estimate" not in known and "drift" not in known:
        ranged = [name for name, quantity in model.declared_parameters.items() if quantity.range]
        used = model.equations.expand(_new_cases(model)).names
        keys["estimate"] = (
            ranged[:3]
            or [name for name in model.given_parameters if name in used][:1]
            or list(model.given_parameters)[:1]
        )
    return keys


def usual_observation(model: Specification) -> dict[str, str]:
    return {"incidence": formulas_to_observe(model)[0], "noise": "negative-binomial"}


def formulas_to_observe(model: Specification) -> list[str]:
    """New cases first, and then each compartment."""
    if not model.indexed:
        return list(dict.fromkeys([str(_new_cases(model)), *model.compartments, *model.equations.definitions]))
    infected = {model.indexed.head_of(name) for name in _infected(model)}
    flows = [
        _total(str(each.formula), each.target)
        for each in model.indexed.statements
        if each.kind == "flow" and each.target and each.subject
        if model.indexed.head_of(each.target) in infected and model.indexed.head_of(each.subject) not in infected
    ]
    return list(
        dict.fromkeys([*[" + ".join(flows)] * bool(flows), *(_total(head, head) for head in model.indexed.states)])
    )


def _total(formula: str, head: str) -> str:
    indices = [index for index in split_member(head)[1] if index.isidentifier()]
    return f"sum({formula}, {', '.join(indices)})" if indices else formula


def _infected(model: Specification) -> tuple[str, ...]:
    with suppress(EpisteerError):
        return infected_of(without_events(model))
    return ()


def _new_cases(model: Specification) -> Expression:
    if (cases := model.outcomes.get("cases")) and (rate := operands_of(cases, "integral")):
        return rate[0]
    infected, flows = _infected(model), structure_of(without_events(model).equations).flows
    into = [flow.rate for flow in flows if flow.target in infected and flow.source and flow.source not in infected]
    return add(into or [flow.rate for flow in flows[:1]])
