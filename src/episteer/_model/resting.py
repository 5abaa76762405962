"""Whether a control's default `off`, its min, is plainly an intervention.

It is if raising the control raises transmission, as with a factor on contacts; or if the objective charges for it, and
nothing for another value; or if it is the day on which something starts that lowers transmission.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache

from episteer._model.equations import Equations
from episteer._model.errors import Finding
from episteer._model.expressions.algebra import evaluate
from episteer._model.expressions.terms import monomial
from episteer._model.expressions.tree import COMPARISONS, TIME, Expression, Name, find, operands_of
from episteer._model.specification import Specification
from episteer._model.structure import Movement, structure_of
from episteer._model.text import Text
from episteer._model.times import value_shown

# A cost this small beside that of `off` is nothing, and a rate that rises by less than this share does not rise.
_ROUNDING = 1e-12
# An intervention that lasts a hundredth of the horizon is seen at one of so many times.
_TIMES = 100


def doubtful_offs(model: Specification) -> list[Finding]:
    """A warning to stand beside any R0, and any run "without control"."""
    # A solution's model holds each constant control at its optimum, which is not where it rests.
    if unheld := {name: model.constant(c.off) for name, c in model.constant_controls.items() if c.held is None}:
        model = model.at(unheld)
    doubts: dict[tuple[str, float, Text, float], list[str]] = defaultdict(list)
    for name, control in model.every_control.items():
        off, (low, high) = model.control_values[name], model.bounds[name]
        if control.off_is_written or control.held is not None or not off < high:
            continue
        top = high if math.isfinite(high) else max(1.0, 2 * abs(off))
        others = [value for value in (0.0, 1.0, top) if low <= value <= high and value != off]
        cost, *costs = (_cost(model, name, value) for value in (off, *others))
        free = [value for value, each in zip(others, costs, strict=True) if abs(each) <= _ROUNDING * cost]
        if name in model.constant_controls and _starts_intervention(model, name):
            reason, better = Text("it lowers transmission from some time on"), model.span[1]
        elif cost > 0 and free:
            reason, better = Text("the objective charges for that, and nothing for {value}", value=free[0]), free[0]
        elif not costs[-1] > cost == 0 and _raises_transmission(model, name, top):
            reason, better = Text("transmission is lowest there"), 1.0 if off < 1 <= high else top
        else:
            continue
        doubts[model.groups.head_of(name), off, reason, better].append(name)
    findings = []
    for (head, off, reason, better), names in doubts.items():
        family = model.groups.family_of(names[0])
        is_whole = family is not None and len(names) == len(family.members)
        message = Text(
            "With no `off`, {name} rests at {off}, which looks like an intervention: {reason}. R0 and every run "
            "without control use that value. If no intervention is {better}, write off = {better}.",
            name=Name(head) if is_whole else _some(names),
            off=value_shown(model, names[0], off),
            reason=reason,
            better=better,
        )
        findings.append(Finding("doubtful-off", head if is_whole or len(names) > 1 else names[0], message))
    return findings


def _some(names: list[str]) -> Name | Text:
    first = Name(names[0])
    return Text("{name} (like {count} more members)", name=first, count=len(names) - 1) if names[1:] else first


def _values(model: Specification, **changes: float) -> dict[str, float]:
    """Every state is a small share, at which no bracket such as 1 - x - y changes sign."""
    return {
        **model.parameters,
        **dict.fromkeys(model.states, 0.1 / len(model.states)),
        **model.resting,
        TIME: 0.0,
    } | changes


def _cost(model: Specification, name: str, value: float) -> float:
    """The part of the running cost that holds this control and no state."""
    if model.objective is None:
        return 0.0
    measure, values = model.equations.expand(model.objective.measure), _values(model, **{name: value})
    total = 0.0
    for integral in find([measure], ["integral"]):
        parts = operands_of(integral.operands[0], "+") or integral.operands
        total += sum(
            evaluate(part, values) for part in parts if name in part.names and part.names.isdisjoint(model.states)
        )
    return model.sign * total


def _raises_transmission(model: Specification, name: str, top: float) -> bool:
    if not any(name in model.equations.expand(rate).names for rate in model.equations.rates.values()):
        return False
    routes = _routes(model.equations)
    before, after = (_size(routes, _values(model, **{name: value})) for value in (model.control_values[name], top))
    # A campaign that spreads a habit also starts from 0, but leaves the disease spreading there.
    return after > before * (1 + _ROUNDING) and (model.control_values[name] != 0 or before == 0)


def _starts_intervention(model: Specification, name: str) -> bool:
    """Whether a constant is a time, and transmission is at times lower for its coming before the horizon."""
    conditions = find(map(model.equations.expand, model.equations.rates.values()), COMPARISONS)
    if not any({name, TIME} <= condition.names for condition in conditions):
        return False
    routes, end = _routes(model.equations), model.span[1]
    times = ((k + 0.5) * end / _TIMES for k in range(_TIMES))
    sizes = [[_size(routes, _values(model, **{TIME: t}) | late) for late in ({}, {name: end})] for t in times]
    lower = [now < never * (1 - _ROUNDING) for now, never in sizes]
    return any(lower) and all(now <= never * (1 + _ROUNDING) for now, never in sizes)


def _size(routes: Iterable[tuple[float, Expression]], values: dict[str, float]) -> float:
    return sum(amount * evaluate(formula, values) for amount, formula in routes)


@lru_cache(maxsize=32)
def _routes(equations: Equations) -> tuple[tuple[float, Expression], ...]:
    """The amount and the formula of each flow of transmission."""
    return tuple((m.amount, monomial(1.0, m.factors, {})) for m in _transmissions(structure_of(equations).movements))


def _transmissions(movements: list[Movement]) -> list[Movement]:
    """The flows whose targets come, in time, to cause more of them. Tracing acts on those who do, and is left out."""
    leads: dict[str, set[str]] = defaultdict(set)
    causes = {m: set(m.carriers) - {m.source} for m in movements if m.target}
    for movement, names in causes.items():
        for name in names or {movement.source or ""}:
            leads[name].add(movement.target or "")

    def reached(name: str) -> set[str]:
        seen, pending = set(), {name}
        while pending:
            seen |= pending
            pending = {after for each in pending for after in leads[each]} - seen
        return seen

    after = {name: reached(name) for name in {movement.target or "" for movement in causes}}
    closing = [m for m, names in causes.items() if (m.source or m.is_share) and names & after[m.target or ""]]
    infectious = {name for movement in closing for name in causes[movement]}
    return [m for m in closing if m.source not in infectious]
