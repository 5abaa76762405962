"""The [fit] section of a model's text, as the data view fills it in. All else in the text stays as it is."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import tomlkit

from episteer._analysis.threshold.next_generation import infected_of
from episteer._language.data.preview import UNNAMED, Preview, says_new
from episteer._language.model_file.editing import editable, edited_text
from episteer._language.model_file.rewriting import inline_table
from episteer._model.errors import EpisteerError
from episteer._model.eventless import without_events
from episteer._model.expressions.tree import Expression, add, operands_of
from episteer._model.names import split_member
from episteer._model.specification import Specification
from episteer._model.structure import structure_of

KINDS = ("incidence", "prevalence", "cumulative")
_CASES = re.compile("case|kasus|confirm|positi|infect|incid", re.IGNORECASE)
_PRESENT = re.compile(r"(?<![a-z])(activ|aktif|preval|current|beds?\b|hospital|dirawat)", re.IGNORECASE)
_ONSET = re.compile("onset|sympt|gejala", re.IGNORECASE)
# Strings are matched only so that a # within one is passed over.
_COMMENT = re.compile(r"""(?s:"{3}.*?"{3}|'{3}.*?'{3})|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|(#.*)""")
_HEADER = re.compile(r"^[ \t]*\[fit\].*\n|\Z", re.MULTILINE)


def with_fit_keys(text: str, changes: Mapping[str, Any]) -> str:
    """An empty value takes its key out. What an earlier fit wrote goes too, since it rests on the earlier keys."""
    document = editable(text)
    if not isinstance(document.get("fit"), Mapping):
        document["fit"] = tomlkit.table()
    table: Any = document["fit"]
    for key, value in {"joint": None, "today": None, **changes}.items():
        if key in table and (isinstance(table[key], Mapping) or not value):
            del table[key]
        if value:
            table[key] = inline_table(value) if isinstance(value, dict) else value
    return _with_comments_of(text, edited_text(document, text))


def with_estimates(text: str, fitted: str, data: Any) -> str:
    """A fit leaves the file's name out, since its model may be saved elsewhere. Here the two stay together."""
    document: Any = editable(fitted)
    document["fit"]["data"] = data
    return _with_comments_of(text, edited_text(document, fitted))


def without_fit(text: str) -> str:
    document = editable(text)
    document.pop("fit", None)
    return tomlkit.dumps(document)


def _with_comments_of(old: str, new: str) -> str:
    """A comment on a key that was taken out moves to the top of the section."""
    before, after = (Counter(filter(None, _COMMENT.findall(text))) for text in (old, new))
    lost = "".join(f"{comment}\n" for comment in (before - after).elements())
    return _HEADER.sub(lambda header: header[0] + lost, new if new.endswith("\n") else f"{new}\n", count=1)


def observed_in(fit: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Those entries that the form can show. The text may be half typed."""
    entries = fit.get("observe")
    return {
        name: entry
        for name, entry in (entries.items() if isinstance(entries, dict) else ())
        if isinstance(entry, dict) and entry.keys() & KINDS
    }


def kind_of(entry: Mapping[str, Any]) -> str:
    return next(kind for kind in KINDS if kind in entry)


def first_keys(model: Specification, file: str, found: Preview, known: Mapping[str, Any]) -> dict[str, Any]:
    """For a new file or sheet: the keys that still hold are kept, and the rest are guesses, which the form shows."""
    keys: dict[str, Any] = dict.fromkeys(known.keys() - {"estimate", "observe", "drift"}) | {"data": file}
    if len(found.sheets) > 1:
        keys["sheet"] = found.sheet
    if found.is_line_list:
        keys["line_list"] = "day"
        if len(found.times) > 1:
            keys["time_column"] = next(filter(_ONSET.search, found.times), found.times[0])
    observed, headings = observed_in(known), {heading.casefold() for heading in found.counts}
    if not observed or not all(split_member(name)[0].casefold() in headings for name in observed):
        column = _likeliest_column(model, found)
        keys["observe"] = {column: guessed_observation(model, found, column)}
    if "estimate" not in known and "drift" not in known:
        keys["estimate"] = _first_estimates(model)
    return keys


def _likeliest_column(model: Specification, found: Preview) -> str:
    def likeness(column: str) -> tuple[bool, ...]:
        is_cases = bool(_CASES.search(column))
        return column in infected, is_cases, is_cases and says_new(column)

    infected = _infected(model)
    return max(found.counts, key=likeness, default=UNNAMED)


def _first_estimates(model: Specification) -> list[str]:
    """One rate of transmission, and how many were infected at first: what the growth and the level of cases tell."""
    used = model.equations.expand(_new_cases(model)).names
    given = list(model.given_parameters)
    # A name in a starting value is a population or a share of it, not a rate.
    sizes = {name for start in model.starts.values() for name in start.value.names}
    rates = sorted(given, key=lambda name: (name not in used, name in sizes, not model.quantities[name].range))
    seeds = [name for name in _infected(model) if not model.indexed and model.initial[name] > 0]
    return [*rates[:1], *seeds[:1]]


def guessed_observation(model: Specification, found: Preview, column: str) -> dict[str, str]:
    if column in model.compartments:
        return {"prevalence": column, "noise": "negative-binomial"}
    kind = "prevalence" if _PRESENT.search(column) else "cumulative" if column in found.totals else "incidence"
    return {kind: usual_formula(model, kind), "noise": "negative-binomial"}


def usual_formula(model: Specification, kind: str) -> str:
    """New cases and their running total are both given by a rate. Cases at the time are a number of people."""
    if kind != "prevalence":
        return formulas_to_observe(model)[0]
    infected = _infected(model) or model.compartments[:1]
    if model.indexed:
        return " + ".join(_total(head, head) for head in dict.fromkeys(map(model.indexed.head_of, infected)))
    return " + ".join(infected)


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
