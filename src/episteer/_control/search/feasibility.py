"""Which constraint cannot be met: each in turn is made the objective, subject to those before it."""

from __future__ import annotations

from dataclasses import replace

from episteer._control.methods.collocation.solving import collocate
from episteer._control.problem.problem import Problem
from episteer._control.search.multistart import KnownOptima
from episteer._model.errors import Finding, InputError
from episteer._model.expressions.tree import Expression, apply
from episteer._model.frozen import Named
from episteer._model.sections import Constraint, Objective
from episteer._model.text import Digits, Text

_ROUGHLY = 1e-4


def broken_at_start(problem: Problem) -> Finding | None:
    """A path that the starting state itself breaks."""
    run = problem.starts[0].run
    for path in problem.form.path_constraints:
        if path.ceiling is None and not path.mixed:
            excess = float(run.on_steps([path.expression])[1][0, 0, 0])
            if (abs(excess) if path.equality else excess) > problem.tolerance * problem.constraint_scales[path.name]:
                message = Text("The constraint {name} is already broken at the start.", name=path.name)
                return Finding("infeasible", path.name, message, "error")
    return None


def unmet_constraint(problem: Problem) -> Finding | None:
    """The first constraint that no start could meet beside the earlier ones, or None if each could be."""
    earlier: dict[str, Constraint] = {}
    for name, constraint in problem.model.constraints.items():
        for excess in constraint.excesses:
            measure = apply("peak", excess) if constraint.always else excess
            allowed = problem.tolerance * problem.constraint_scales[name]
            for others in ({}, earlier) if earlier else ({},):
                least = _least(problem, measure, others, allowed)
                if least is not None and least > allowed:
                    return Finding("infeasible", name, _explain(name, list(others), least), "error")
        earlier[name] = constraint
    return None


def _explain(name: str, others: list[str], least: float) -> Text:
    miss = Digits(least, 3)
    if not others:
        return Text(
            "The constraint {name} cannot be met: the best control found misses it by {miss}.", name=name, miss=miss
        )
    return Text(
        "The constraint {name} cannot be met together with {others}: the best control found misses it by {miss}.",
        name=name,
        others=others,
        miss=miss,
    )


def _least(problem: Problem, measure: Expression, constraints: dict[str, Constraint], enough: float) -> float | None:
    """The least value of a measure, or any value that is low `enough`. None where nothing reliable was found."""
    model = replace(
        problem.model, objective=Objective(measure, False), constraints=Named(constraints), outcomes=Named()
    )
    try:
        relaxed = Problem(model, problem.chosen, _ROUGHLY)
        met = [trial.cost for trial in relaxed.starts if relaxed.violation(trial.run) <= _ROUGHLY]
    except InputError:
        return None
    if not relaxed.free.any() and not relaxed.has_free_time:
        return min(met, default=None)
    found: list[float] = []
    for trial in relaxed.starts[:2]:
        if min([*met, *found], default=enough + 1) <= enough:
            return enough
        answer = collocate(relaxed, trial.run, KnownOptima(relaxed))
        if answer is not None and answer.feasible and not answer.failed("objective"):
            found.append(answer.cost - _ROUGHLY * answer.scale)
    return min([*met, *found]) if found else None
