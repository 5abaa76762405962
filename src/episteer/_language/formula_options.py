"""Formulas that come from outside a model's file: a measure to weigh, --vary and --set."""

from __future__ import annotations

import re
from collections.abc import Iterable

from episteer._language.model_file.entries import Entry
from episteer._language.model_file.families import members_named
from episteer._language.model_file.questions import read_measure
from episteer._language.model_file.scope import CONSTANT_CONTROL, Context, Scope
from episteer._language.model_file.toml_text import Document
from episteer._language.source import Snippet, Source
from episteer._model.errors import refusal
from episteer._model.expressions.tree import ZERO, Expression
from episteer._model.groups.expansion import Binding
from episteer._model.names import SUBSCRIPTS, canonical, split_member, split_setting
from episteer._model.specification import Specification


def _scope_of(model: Specification, source: Source) -> Scope:
    """The names of a model, for reading formulas that come from outside its file."""
    equations = model.equations
    groups = {"state": model.states, "parameter": equations.parameters, "control": model.controls}
    groups |= {CONSTANT_CONTROL: tuple(model.constant_controls), "definition": tuple(equations.definitions)}
    groups |= {"known input": tuple(equations.inputs)}
    kinds = {name: kind for kind, names in groups.items() for name in names}
    fixed = set(equations.parameters)
    for name in equations.expanded_definitions:
        if equations.definitions[name].names <= fixed:
            fixed.add(name)
    return Scope(source, kinds, fixed, calendar=model.calendar, groups=model.groups)


def read_measure_text(model: Specification, text: str, origin: str, analyses: bool = False) -> Expression:
    """A measure, or an outcome's name, given outside the model's file."""
    source = Source(text, origin)
    measure = read_measure(
        Entry(text, (origin,), Document({}, {}, {(origin,): Snippet(f" {text}", -1)}), _scope_of(model, source)),
        model.outcomes,
        analyses,
    )
    source.raise_mistakes()
    assert measure
    return measure


def read_series(model: Specification, text: str) -> tuple[str, list[float]]:
    """The name and the values in NAME=A,B,C."""
    name, equals, values = split_setting(text)
    if not equals:
        raise refusal("bad-option", f"--vary got '{text}'.", "Write NAME=A,B,C, as in --vary beta=0.2,0.4,0.6.")
    source, numbers = Source(text, "--vary"), []
    for part in re.finditer(rf"(?:{SUBSCRIPTS}|[^,])+", values):
        formula = _scope_of(model, source).read(
            Snippet(text, 0).part(*(len(name) + 1 + k for k in part.span())), Context(model.parameters, "Give numbers.")
        )
        numbers.append(model.constant(formula) if formula else 0.0)
    source.raise_mistakes()
    return canonical(name.strip()), numbers


def apply_settings(model: Specification, settings: Iterable[str]) -> Specification:
    """The model after each NAME=VALUE, where a value is a number or a formula."""
    changes: dict[str, Expression] = {}
    for setting in settings:
        name, equals, _ = split_setting(setting)
        if not equals or not name.strip():
            raise refusal("bad-option", f"--set got '{setting}'.", "Write NAME=VALUE, as in --set beta=0.7.")
        source = Source(setting, "--set")
        scope, at = _scope_of(model, source), Snippet(setting, 0).part(len(name) + 1)
        name, scope.may_wait = canonical(name.strip()), True
        members: list[tuple[str, Binding]] = [(name, {})]
        if family := scope.groups.families.get(split_member(name)[0]):
            members = members_named(name, family, scope, Snippet(setting, 0).part(0, at.offset - 1))
        for member, binding in members:
            formula = scope.read(at, scope.value_of(scope.kind_of(name) or "state"), binding)
            if formula is not None and not (binding and member in scope.groups.absent and formula == ZERO):
                changes[member] = formula
        source.raise_mistakes()
        model = model.admitting(scope.undated) if scope.undated else model
    return model.changed(changes) if changes else model
