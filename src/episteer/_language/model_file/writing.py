"""A model as the text of a model file, which reads back as the same model."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date
from typing import Any

from episteer._language.model_file.drifting import drift_table
from episteer._language.model_file.reading import FORMAT
from episteer._model.calendar import Calendar
from episteer._model.equations import Equations
from episteer._model.expressions.days import days_in
from episteer._model.expressions.inputs import Input
from episteer._model.expressions.tree import Expression, Number, operands_of
from episteer._model.printing import exact_number
from episteer._model.sections import Claim, Extra, FitSettings, Quantity, Variant
from episteer._model.specification import Specification

_WIDTH = 116


def model_text(model: Specification) -> str:
    """A control that is held gets that value as both its bounds."""
    low, high = model.span
    head = {
        "format": FORMAT,
        "title": model.title,
        "source": model.source,
        "time_unit": model.time_unit,
        "start": model.calendar and model.calendar.written(0),
        "infected": model.infected,
        "costate": None if model.costate_stem == "lambda" else model.costate_stem,
        "horizon": high if low == high else {"min": low, "max": high},
    }
    remark = "  # SBML has no horizon, so this is only a default" * model.horizon_assumed
    parts = [_entries(head) + remark, f"equations = '''\n{_statements(model.equations)}\n'''"]
    parts += [f"{heading}\n{body}" for heading, table in _sections(model) if (body := _entries(table))]
    parts += [input_text(known, model.calendar) for known in model.equations.inputs.values()]
    return "\n\n".join(parts) + "\n"


def input_text(known: Input, calendar: Calendar | None) -> str:
    """An input's own section, with its values listed wherever they came from."""
    times = tuple(map(calendar.written, known.times)) if calendar and known.is_dated else known.times
    keys = {"about": known.about, "between": "steps" * known.steps, "after": "hold" * known.holds}
    lists = (_wrapped(_entries({key: value})) for key, value in (("times", times), ("values", known.values)))
    name = known.name if known.name.isascii() else _value(known.name)
    return "\n".join(filter(None, [f"[inputs.{name}]", _entries(keys), *lists]))


def _statements(equations: Equations) -> str:
    width = max((len(flow.source or "") for flow in equations.flows), default=0)
    arrows = [f"{flow.source or '':{width}} -> {flow.target or ''}" for flow in equations.flows]
    widest = max(map(len, arrows), default=0)
    groups = [
        [f"{name} = {value}" for name, value in equations.written_definitions.items()],
        [f"{a:{widest}} : {flow.rate}" for a, flow in zip(arrows, equations.flows, strict=True)],
        [f"d{name}/dt = {rate}" for name, rate in equations.derivatives.items()],
    ]
    text = "\n\n".join("\n".join(map(_wrapped, group)) for group in groups if group)
    remark = "# 0/0 stands where there is no value: a run that gets there stops.\n"
    return remark * bool(re.search(r"\b0/0\b", text)) + text


def _wrapped(statement: str) -> str:
    """A line that ends in an operator or a comma continues."""
    lines = [""]
    for piece in re.split(r"(?<=[-+,]) ", statement):
        if len(lines[-1]) + len(piece) > _WIDTH and lines[-1]:
            lines.append("    ")
        lines[-1] += f"{piece} "
    return "\n".join(line.rstrip() for line in lines)


def _sections(model: Specification) -> Iterator[tuple[str, Mapping[str, Any]]]:
    yield "[initial]", {name: _quantity(start) for name, start in model.starts.items()}
    yield "[parameters]", {name: _quantity(model.declared_parameters[name]) for name in model.given_parameters}
    yield "[controls]", {name: _control(model, name) for name in model.all_controls}
    if objective := model.objective:
        yield "[objective]", {"maximize" if objective.maximize else "minimize": objective.measure}
    yield "[constraints]", {name: f"{c.left} {c.operator} {c.right}" for name, c in model.constraints.items()}
    yield "[outcomes]", model.outcomes
    yield "[scenarios]", model.scenarios
    yield "[r0]", {key: value or None for key, value in vars(model.r0).items()}
    if model.fit:
        yield "[fit]", _fit(model.fit, model.calendar)
    yield "[report]", {key: value for key, value in vars(model.report).items() if key != "extras"}
    yield from (("[[report.extra]]", _extra(extra)) for extra in model.report.extras)
    yield from (("[[claims]]", _claim(claim)) for claim in model.claims)


def _quantity(quantity: Quantity) -> Any:
    return quantity.value if quantity == Quantity(quantity.value) else vars(quantity)


def _control(model: Specification, name: str) -> dict[str, Any]:
    control, is_constant = model.every_control[name], name in model.constant_controls
    if control.held is not None:
        control = replace(control, min=control.held, max=control.held, off=control.held)
    is_default = control.off == model.equations.default_off(control.min, control.max) and not control.off_is_written
    off = None if is_default else control.off
    return {"min": control.min, "max": control.max, "off": off, "constant": is_constant, "about": control.about}


def _fit(fit: FitSettings, calendar: Calendar | None) -> dict[str, Any]:
    observe = {column: {seen.kind: seen.expression, "noise": seen.noise} for column, seen in fit.observe.items()}
    return {
        "estimate": fit.estimate,
        "observe": observe,
        "drift": fit.drift and drift_table(fit.drift),
        "data": fit.data,
        **fit.reading.as_keys(),
        "today": calendar.written(fit.today) if calendar and fit.today is not None else fit.today,
        "joint": fit.joint and vars(fit.joint),
    }


def _variant(variant: Variant) -> dict[str, Any]:
    changes = variant.changes or None
    return {"scenario": variant.scenario, "set": changes, "horizon": variant.horizon, "only": variant.only}


def _extra(extra: Extra) -> dict[str, Any]:
    vary = dict([extra.vary]) if extra.vary else None
    return {"run": extra.command, "title": extra.title, "vary": vary, **_variant(extra.variant)}


def _claim(claim: Claim) -> dict[str, Any]:
    keys = {"where": claim.where or " ", "quantity": claim.quantity, "printed": claim.printed}
    return {**keys, "under": "optimal" if claim.optimal else None, **_variant(claim.variant)}


def _entries(table: Mapping[str, Any], separator: str = "\n") -> str:
    """None, false and empty text are what a missing key means."""
    kept = ((key, value) for key, value in table.items() if value is not None and value is not False and value != "")
    return separator.join(
        f"{key if re.fullmatch('[A-Za-z0-9_-]+', key) else _value(key)} = {_value(v)}" for key, v in kept
    )


def _value(value: Any) -> str:
    if isinstance(value, Expression):
        is_number = isinstance((operands_of(value, "neg") or [value])[0], Number)
        return str(value) if is_number and not days_in(value) else f'"{value}"'
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, Mapping):
        return f"{{ {entries} }}" if (entries := _entries(value, ", ")) else "{}"
    if isinstance(value, tuple):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, str):
        escaped = (f"\\{c}" if c in '"\\' else c if c.isprintable() else f"\\U{ord(c):08X}" for c in value)
        return f'"{"".join(escaped)}"'
    return exact_number(value) if isinstance(value, float) else str(value).lower()
