"""The sections that describe a paper: what it claims, and what its report should show."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace

from episteer._language import limits
from episteer._language.model_file.entries import Entry
from episteer._language.model_file.families import read_head
from episteer._language.model_file.grammar import unpaste
from episteer._language.model_file.grouped_claims import general_formula, with_labels
from episteer._language.model_file.questions import for_each_member, read_measure, read_names, read_values
from episteer._language.model_file.scope import CONSTANT_CONTROL, CONTROLS, SETTABLE, Context, Scope
from episteer._language.model_file.sizes import refuse_size
from episteer._language.model_file.theorem_claims import THEOREM_KEYS, read_theorem_claim
from episteer._model.expressions.tree import MEASURES, Expression, Name, find
from episteer._model.groups.reindexing import indices_in
from episteer._model.names import SUBSCRIPTS, canonical, costate_names, member_name, split_member, suggestion
from episteer._model.sections import Claim, Extra, ReportSettings, Variant

_VARIANT_KEYS = ("scenario", "set", "horizon", "only")


def _read_variant(entry: Entry, scenarios: list[str]) -> Variant:
    horizon = entry["horizon"].number()
    if horizon is not None and horizon <= 0:
        entry["horizon"].report("bad-value", "The horizon must be above 0.", "Time starts at 0; give the final time.")
    only = read_names(entry["only"], entry.scope.named(*CONTROLS), "controls") if entry["only"] else None
    scenario = entry["scenario"].choice(scenarios, "scenarios", "unknown-scenario")
    return Variant(scenario, read_values(entry["set"], SETTABLE), horizon, only)


def read_claims(section: Entry, outcomes: Mapping[str, Expression], scenarios: list[str], stem: str) -> list[Claim]:
    claims: list[Claim] = []
    for entry in section.items("[{…}]"):
        claims += _read_claim(entry, outcomes, scenarios, stem)
        if len(claims) > limits.CLAIMS:
            message = f"With one for each member, there are over {limits.CLAIMS} claims up to here."
            refuse_size(entry["quantity"], message, "Name the members that are meant.")
    return claims


def _read_claim(entry: Entry, outcomes: Mapping[str, Expression], scenarios: list[str], stem: str) -> list[Claim]:
    """One claim; or one for each member, where a quantity with indices is not a costate equation or a law."""
    scope = entry.scope
    entry.table(("where", "quantity", "printed", "under", *_VARIANT_KEYS, *THEOREM_KEYS))
    if not isinstance(entry.value, dict):
        return []
    where = entry["where"].required('where = "table 2"').text()
    if any(entry[key] for key in THEOREM_KEYS):
        return read_theorem_claim(entry, where)
    quantity = entry["quantity"].required('quantity = "peak(I)"').text()
    printed, variant = entry["printed"].required('printed = "238"'), _read_variant(entry, scenarios)
    optimal = entry["under"].choice(("optimal",), "choices") is not None or variant.only is not None
    states = scope.named("state")
    costates = dict(zip(costate_names(stem, states, scope.kinds, bool(scope.groups)), states, strict=True))
    stems = {split_member(costate)[0]: split_member(state)[0] for costate, state in costates.items()}
    brackets = re.search(SUBSCRIPTS, unpaste(quantity)) if scope.groups else None
    subscripts = brackets[0] if brackets else ""
    spelled = canonical(unpaste(quantity).replace(subscripts, "", 1)).replace(" ", "")

    def claim(kind: str, quantity: str, subject: Expression, printed: Entry, value: Expression) -> Claim:
        # A bare TOML number would lose its trailing zeros, and with them its precision.
        text = printed.value if isinstance(printed.value, str) else printed.place.text if printed.place else ""
        text = with_labels(unpaste(text).strip(), printed.binding, scope.groups)
        return Claim(where, kind, quantity, subject, text, value, variant, optimal)

    if derivative := re.fullmatch(r"d(\w+)/dt|(\w+)'", spelled):
        name = derivative[1] or derivative[2]
        if name not in stems:
            entry["quantity"].report("unknown-name", f"'{name}' is not a costate.", suggestion(name, stems, "costates"))
            return []
        kind, owner = "costate", stems[name]
    elif scope.kind_of(spelled) == "control":
        kind, name, owner = "law", spelled, spelled
    else:
        claims, before = [], len(scope.source.mistakes)
        for member in for_each_member(entry["quantity"]) if entry["quantity"] else [entry["quantity"]]:
            subject = read_measure(member, outcomes, analyses=True) if member else None
            item = replace(printed, binding=member.binding).for_member()
            value = item.formula(_context_of(subject, scope.kind_of(spelled), scope))
            if subject is None or value is None or len(scope.source.mistakes) > before:
                return []
            named = with_labels(quantity, member.binding, scope.groups)
            claims.append(claim("formula" if value.names else "number", named, subject, item, value))
        return claims
    if family := scope.groups.families.get(owner):
        head = read_head(name + subscripts, replace(family, stem=name), scope, entry["quantity"].place)
        owner = member_name(owner, split_member(head)[1]) if head else ""
    elif subscripts:
        entry["quantity"].report("wrong-indices", f"'{name}' is not grouped.", f"Write {name} alone.")
    if owner and any(index.shift for index in indices_in(owner, scope.groups)):
        entry["quantity"].report("wrong-indices", "An index cannot be shifted here.", "Shift those in the formula.")
    elif owner and (value := general_formula(printed, owner, costates)):
        return [claim(kind, quantity, Name(owner), printed, value)]
    return []


def _context_of(subject: Expression | None, kind: str | None, scope: Scope) -> Context:
    """What may be printed for a quantity that is not a costate equation or a law."""
    if subject is not None and (find([subject], MEASURES) or "objective" in subject.names):
        return Context((), "Give the number that the paper prints.")
    if kind == CONSTANT_CONTROL:
        return Context((), "A constant control has no law. Give the number that the paper prints.")
    names = {*scope.constants, *scope.settings, *scope.named("control"), "R0"}
    return Context(names, "Use parameters, controls and R0 here.")


def read_report(section: Entry, scenarios: list[str]) -> ReportSettings:
    scope = section.scope
    section.table(("bifurcation", "contour", "phase", "strategies", "extra", "decisions", "stochastic"))

    def pair(key: str, kind: str, *alike: str) -> tuple[str, ...] | None:
        names = read_names(section[key], scope.named(kind, *alike), f"{kind}s")
        if isinstance(section[key].value, list) and len(set(map(str, section[key].value))) != 2:
            section[key].report(
                "bad-value", f"'{key}' needs two different {kind}s.", f'For example: {key} = ["a", "b"]'
            )
        return names or None

    listed = section["strategies"].items('[["u1"], ["u1", "u2"]]')
    return ReportSettings(
        section["bifurcation"].choice(scope.named("parameter", CONSTANT_CONTROL), "parameters", "unknown-name"),
        pair("contour", "parameter", CONSTANT_CONTROL),
        pair("phase", "state"),
        tuple(read_names(item, scope.named(*CONTROLS), "controls") for item in listed)
        if section["strategies"]
        else None,
        tuple(filter(None, (_read_extra(item, scenarios) for item in section["extra"].items("[{ run = … }]")))),
        section["decisions"].count(),
        section["stochastic"].count(),
    )


def _read_extra(entry: Entry, scenarios: list[str]) -> Extra | None:
    entry.table(("run", "title", "vary", *_VARIANT_KEYS))
    if not isinstance(entry.value, dict):
        return None
    command = entry["run"].required('run = "simulate"').choice(("simulate", "analyze", "optimize"), "commands")
    vary = None
    for series in entry["vary"].table():
        name = series.as_key().choice(entry.scope.named(*SETTABLE), "names that can be set", "unknown-name")
        vary = (name or "", tuple(item.number() or 0.0 for item in series.items("[0, 0.5, 1]")))
    if vary and (command != "simulate" or len(entry["vary"].value) > 1 or not vary[1]):
        remedy = 'For example: run = "simulate" with vary.beta = [0.2, 0.4]'
        entry["vary"].report("bad-value", "Only a simulation can vary, and over the values of one name.", remedy)
    return Extra(command, entry["title"].text(), _read_variant(entry, scenarios), vary) if command else None
