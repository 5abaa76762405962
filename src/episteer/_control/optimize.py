"""`optimize`: choose a method, follow it from several starts, and put the best answer in the user's terms."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from episteer._control.candidate import Candidate, Impulse
from episteer._control.collocation import collocate
from episteer._control.feasibility import broken_at_start, unmet_constraint
from episteer._control.phases import describe
from episteer._control.problem import Problem
from episteer._control.search import Search, search
from episteer._control.shooting import MOST_PIECES, shoot
from episteer._control.solution import ConstraintOutcome, OtherOptimum, Solution, phases_of
from episteer._control.verification import Assessment, verify
from episteer._model.errors import Finding, refusal
from episteer._model.frozen import Named
from episteer._model.model import Model
from episteer._model.names import suggestion
from episteer._model.text import Term, Text
from episteer._numerics.piecewise import Piecewise
from episteer._numerics.simulation import measure_outcomes

METHODS = ("auto", "collocation", "shooting")
_DEFAULT_PIECES = 20


def optimize(
    model: Model,
    *,
    method: str = "auto",
    only: Iterable[str] | None = None,
    pieces: int | None = None,
    tolerance: float = 1e-6,
    time_limit: float = 120.0,
) -> Solution:
    """Find the best schedule of the controls, and verify it.

    `only` names the controls to use; the others stay off. `pieces` makes the policy constant on so many equal
    stretches of time. `tolerance` is the relative accuracy of the objective, and `time_limit` is in seconds.
    A problem that cannot be solved gives a result with that status, not an exception.
    """
    method = "shooting" if method == "auto" and pieces is not None else method
    _check_options(method, pieces, tolerance, time_limit)
    return solve(Problem(model, only, tolerance, time_limit), method, pieces)


def solve(problem: Problem, method: str, pieces: int | None = None, hints: Iterable[Piecewise] = ()) -> Solution:
    """`hints` are policies to start from, before the usual ones."""
    blank = Solution(problem.model, "failed", "collocation" if method == "auto" else method, "", problem.chosen)
    if not problem.trials:
        cause = problem.fault.message if problem.fault else Text("The objective has no value.")
        message = Text("The model cannot be run under any simple policy. {cause}", cause=cause)
        return replace(blank, message=message, findings=tuple(filter(None, [problem.fault])))
    if unmet := broken_at_start(problem):
        return _infeasible(blank, unmet)
    trials = [*filter(None, (problem.attempt("hint", hint) for hint in hints)), *problem.trials]
    starts = [trial.run for trial in trials]
    if not problem.free.any() and not problem.has_free_time:
        found = Search(_only_policy(problem, blank.method), (), 1)
    elif method == "shooting":
        found = search(problem, partial(shoot, pieces=pieces or _DEFAULT_PIECES), starts)
    else:
        found = search(problem, collocate, starts)
    best = found.best
    if (best is None or not best.feasible) and problem.model._constraints and (unmet := unmet_constraint(problem)):
        return _infeasible(blank, unmet)
    if best is None or best.run is None:
        return replace(blank, message=_why_nothing(problem, method), checks=best.checks if best else ())
    solution = _solution(problem, best, found.others)
    if method == "shooting":
        continuous = solve(problem, "auto", hints=[best.candidate.policy])
        solution = replace(solution, continuous_objective=continuous.objective if continuous.ok else None)
    return solution


def _check_options(method: str, pieces: int | None, tolerance: float, time_limit: float) -> None:
    if method not in METHODS:
        raise refusal("bad-option", f"There is no method '{method}'.", suggestion(method, METHODS, "methods"))
    if pieces is not None and method != "shooting":
        raise refusal("bad-option", f"The {method} method takes no pieces.", "Use --method shooting with --pieces.")
    if pieces is not None and not 1 <= pieces <= MOST_PIECES:
        raise refusal("bad-option", f"{pieces} pieces were asked for.", f"Ask for 1 to {MOST_PIECES}.")
    if not 1e-9 <= tolerance <= 1e-3:
        raise refusal("bad-option", f"The tolerance is {tolerance}.", "Give one from 1e-9 to 1e-3.")
    if not 0 < time_limit < math.inf:
        raise refusal("bad-option", f"The time limit is {time_limit}.", "Give a number of seconds above 0.")


def _infeasible(blank: Solution, unmet: Finding) -> Solution:
    message = Text("{cause} Loosen it, or widen the controls' bounds.", cause=unmet.message)
    return replace(blank, status="infeasible", message=message, findings=(unmet,))


def _why_nothing(problem: Problem, method: str) -> Text:
    if problem.seconds_left <= 0:
        return Text("The time limit was reached before any answer. Raise it with --time-limit.")
    if method == "shooting" and problem.model._constraints:
        return Text("No policy with so few pieces was found that meets the constraints. Try more pieces.")
    return Text("No start led to a control that can be run. Narrow the controls' bounds, or shorten the horizon.")


def _only_policy(problem: Problem, method: str) -> Assessment:
    """With no control free there is one policy. Nothing can be traded, so a peak's multiplier sits on the peak."""
    run = problem.replay(Piecewise.steps([0, problem.latest], [problem.low]))
    weights = problem.combine(problem.atoms(run))[1][0]
    peaks = [(index, path) for index, path in enumerate(problem.form.paths) if path.ceiling is not None]
    impulses = tuple(Impulse(run.peak(path.expression)[1], index, weights[path.ceiling]) for index, path in peaks)
    prices = np.zeros(len(problem.form.limits))
    return verify(problem, Candidate(method, run.policy, problem.cost(run), prices, impulses=impulses))


def _solution(problem: Problem, best: Assessment, others: tuple[Assessment, ...]) -> Solution:
    assert best.run is not None
    model, sign = problem.model, problem.form.objective.sign
    outcomes, findings = measure_outcomes(best.run)

    def other_optimum(other: Assessment) -> OtherOptimum:
        phases = phases_of(model, other.candidate.policy, problem.chosen)
        words = Named((name, describe(course, model.time_unit)) for name, course in phases.items())
        return OtherOptimum(sign * other.cost, other.verified, words)

    return Solution(
        model,
        "verified" if best.verified else "unverified",
        best.candidate.method,
        _verdict(problem, best),
        problem.chosen,
        sign * best.cost + 0.0,
        best.checks,
        outcomes,
        _constraint_outcomes(problem, best),
        tuple(map(other_optimum, others)),
        tuple(findings),
        _assessment=best,
    )


def _verdict(problem: Problem, best: Assessment) -> Text:
    failed = [check for check in best.checks if not check.passed]
    if not failed and best.candidate.pieces is not None:
        count = len(best.candidate.pieces) - 1
        return Text(
            "A local optimum among policies that are constant on {count} pieces: every check passed.", count=count
        )
    if not failed:
        return Text("A local optimum: every check passed.")
    advice = Text("The time limit was reached: raise it with --time-limit.") if problem.seconds_left <= 0 else None
    return Text(
        "Failed checks: {names}. {cause} {advice}",
        names=[Term(check.name) for check in failed],
        cause=failed[0].message,
        advice=advice or failed[0].advice,
    )


def _constraint_outcomes(problem: Problem, best: Assessment) -> Named[ConstraintOutcome]:
    assert best.run is not None
    form, multipliers = problem.form, {}
    if best.optimality is not None:
        multipliers = dict(zip(form.limits, best.optimality.prices, strict=True))
        multipliers |= {
            p.name: mass for p, mass in zip(form.paths, best.optimality.masses, strict=True) if p.ceiling is None
        }
    outcomes = {}
    for name, (excess, _) in problem.excesses(best.run).items():
        active = excess > -100 * problem.tolerance * problem.constraint_scales[name]
        direction = 1 if problem.model._constraints[name].operator == ">=" else -1
        price = form.objective.sign * direction * float(multipliers.get(name, math.nan)) if active else 0.0
        outcomes[name] = ConstraintOutcome(bool(active), -excess + 0.0, price + 0.0)
    return Named(outcomes)
