"""The time before the controls may begin, and the time that data already cover. Neither can be changed."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from datetime import date

import numpy as np

from episteer._model.errors import Finding, SolverError, refusal
from episteer._model.expressions.tree import TIME, ZERO, Expression, Name, Operation, add, apply, find, number
from episteer._model.frozen import Named
from episteer._model.printing import format_number
from episteer._model.sections import Constraint
from episteer._model.specification import Specification
from episteer._model.text import Digits, Text
from episteer._model.times import moment_in, time_in, value_shown
from episteer._numerics.arrays import Array
from episteer._numerics.piecewise import NODES
from episteer._numerics.runs.run import Run, resting_policy, run_model

# Two runs of the same past agree to about their tolerance. A difference of this share of a state's size is real.
SAME_PAST = 1e-6
# A control this share of its largest move away from `off` is acting.
_ACTING = 1e-3
PAST_CODES = ("broken-in-past", "acts-on-past")


def beginning_at(model: Specification, given: float | date | str | None) -> Specification:
    """The model whose controls are off until `begin`. A free final time cannot come before that."""
    (earliest, latest), begin = model.span, 0.0 if given is None else time_in(model, given, "--begin")
    if not 0 <= begin < latest:
        message = (
            f"The controls would begin at t = {format_number(begin)}, outside the horizon of {format_number(latest)}."
        )
        remedy = "Give a longer --horizon, which counts from time 0." if begin > 0 else "Give a time from 0 on."
        raise refusal("bad-option", message, remedy, model.file)
    return replace(model, begin=begin, horizon=(begin, latest) if earliest < begin else model.horizon)


def before_and_after(model: Specification, before: Expression, after: Expression) -> Expression:
    return apply("if", apply("<", Name(TIME), number(model.begin)), before, after)


def excesses_from_beginning(model: Specification, constraint: Constraint) -> tuple[Expression, ...]:
    """Those of a constraint at all times, as 0 until the controls begin."""
    return tuple(before_and_after(model, ZERO, each) if model.begin else each for each in constraint.excesses)


def after_beginning(model: Specification, expression: Expression) -> Expression:
    """Each choice that `before_and_after` makes, as it stands from the beginning on."""
    if not model.begin or not isinstance(expression, Operation):
        return expression
    if expression.operator == "if" and expression == before_and_after(model, *expression.operands[1:]):
        return after_beginning(model, expression.operands[2])
    return apply(expression.operator, *(after_beginning(model, operand) for operand in expression.operands))


def _past(model: Specification, end: float, measures: Iterable[Expression] = ()) -> Run:
    objective = [model.objective.measure] if model.objective else []
    return run_model(model, resting_policy(model, end), [*objective, *measures])


def run_before(model: Specification) -> Run:
    """The run until the controls begin, on which the constraints' peaks so far can be measured."""
    return _past(model, model.begin, find([c.excess for c in model.constraints.values()], ["peak"]))


def _met_in_past(model: Specification) -> dict[str, tuple[float, float]]:
    """Each constraint at all times that is met or passed before the controls begin: by how much, and its size."""
    always = {name: constraint for name, constraint in model.constraints.items() if constraint.always}
    if not model.begin or not always:
        return {}
    try:
        run = _past(model, model.begin)
    except SolverError:
        return {}
    return {
        name: (worst, float(np.abs(run.on_steps([constraint.left, constraint.right])[1]).max()))
        for name, constraint in always.items()
        if (worst := max(run.peak(excess)[0] for excess in constraint.excesses)) >= 0
    }


def constraints_from_beginning(model: Specification) -> Named[Constraint]:
    """A constraint at all times that the past has met or broken asks nothing of the past."""
    constraints = dict(model.constraints)
    for name, (_, size) in _met_in_past(model).items():
        constraint = constraints[name]
        room = {"<=": -1, ">=": 1}.get(constraint.operator, 0) * (size or 1.0)
        met = add([constraint.right, number(room)])
        constraints[name] = replace(constraint, left=before_and_after(model, met, constraint.left))
    return Named(constraints)


def refuse_constants_in_past(model: Specification, chosen: tuple[str, ...]) -> None:
    """One number holds at all times, so it can wait for the beginning only if it has no effect before."""
    constants = [name for name in chosen if name in model.constant_controls]
    if not model.begin or not constants:
        return
    usual = _past(model, model.begin)
    for name in constants:
        off = model.parameters[name]
        others = (off - 1 - abs(off), off + 1 + abs(off))
        for value in (
            end if math.isfinite(end) else other for end, other in zip(model.bounds[name], others, strict=True)
        ):
            try:
                other = _past(model.at({name: value}), model.begin)
                is_same = np.allclose(other.last, usual.last, SAME_PAST, 0) and _fire_alike(other, usual)
            except SolverError:
                is_same = False
            if not is_same:
                message = (
                    f"The constant '{name}' acts before --begin: the past at {_written(model, name, value)} "
                    f"differs from that at its off value, {_written(model, name, off)}."
                )
                time = model.calendar.written(model.begin).isoformat() if model.calendar else format_number(model.begin)
                remedy = (
                    f"Keep a day's min and off from {time} on. "
                    f"For a level, write if(t < {time}, 0, {name}) where it is used."
                )
                if any(event.when for event in model.events.values()):
                    remedy += f" For a threshold, add `and t > {time}` to its condition."
                raise refusal("unsupported-problem", message, remedy, model.file)


def _fire_alike(first: Run, second: Run) -> bool:
    """A campaign's day changes no state while its size is off, and yet cannot be chosen in the past."""
    return len(first.firings) == len(second.firings) and all(
        one.name == other.name and abs(one.time - other.time) <= SAME_PAST * first.end
        for one, other in zip(first.firings, second.firings, strict=True)
    )


def _written(model: Specification, name: str, value: float) -> str:
    shown = value_shown(model, name, value)
    return format_number(value) if isinstance(shown, Digits) else str(shown)


def change_of_past(model: Specification, run: Run, end: float) -> float:
    """The most by which a run's states differ, until `end`, from those without control, as a share of their size."""
    usual = _past(model, end)
    # At an event's own time, the two runs may be on different sides of it.
    times = np.append(usual.solution.centres, end) if model.events else usual.solution.breaks
    before = bool(model.events)
    changes: Array = np.abs(run.states(times, before) - usual.states(times, before)).max(axis=0)
    sizes = np.maximum(np.maximum(usual.extents, SAME_PAST * run.extents), 1e-300)
    return float((changes / sizes).max())


def past_findings(model: Specification, run: Run) -> list[Finding]:
    findings = [
        Finding(
            "broken-in-past",
            name,
            Text(
                "The constraint {name} is broken before the controls begin, and is held from {time} on.",
                name=name,
                time=moment_in(model, model.begin),
            ),
        )
        for name, (excess, _) in _met_in_past(model).items()
        if excess > 0
    ]
    today = model.fit.today if model.fit else None
    if today is not None and model.begin < today * (1 - 1e-9) and _acts_before(model, run, min(today, run.end)):
        message = Text(
            "This optimum acts on times that the data already cover, up to {time}, so it rewrites the past. "
            "For what to do from there, add --begin today.",
            time=moment_in(model, today),
        )
        findings.append(Finding("acts-on-past", None, message))
    return findings


def _acts_before(model: Specification, run: Run, end: float) -> bool:
    policy = run.policy.cut([end])
    moves = np.abs(policy.sample(NODES) - resting_policy(model).coefficients[0, 0]).max(axis=1)
    if (moves[policy.centres < end] > _ACTING * moves.max(axis=0)).any():
        return True
    try:
        return change_of_past(model, run, end) > SAME_PAST
    except SolverError:
        return True
