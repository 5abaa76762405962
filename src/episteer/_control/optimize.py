"""`optimize`: choose a method, follow it from several starts, and put the best answer in the user's terms."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from episteer._control.methods.collocation.solving import collocate
from episteer._control.methods.shooting import MOST_PIECES, shoot
from episteer._control.methods.sweep.iteration import MOST_STEPS, sweep_from, textbook_sweep, why_no_sweep
from episteer._control.phases import describe
from episteer._control.problem.candidate import Candidate, Impulse
from episteer._control.problem.problem import Problem
from episteer._control.search.feasibility import broken_at_start, unmet_constraint
from episteer._control.search.multistart import Search, search
from episteer._control.solution import ConstraintOutcome, OtherOptimum, Solution, optimal_run, phases_of
from episteer._control.verification.checks import Assessment, verify
from episteer._model.arguments import public
from episteer._model.budget import SOLVE_LIMIT, CpuSeconds
from episteer._model.context import Context, Progress, limited, silent, time_limit_reached
from episteer._model.errors import Finding, refusal
from episteer._model.frozen import Named
from episteer._model.model import Model, spec_of
from episteer._model.names import suggestion
from episteer._model.opaque import internals
from episteer._model.text import Term, Text
from episteer._numerics.piecewise import Piecewise
from episteer._numerics.runs.run import Run
from episteer._numerics.runs.simulation import measure_outcomes

METHODS = ("auto", "collocation", "sweep", "shooting")
_DEFAULT_PIECES = 20


@dataclass(frozen=True)
class Settings:
    method: str = "auto"
    pieces: int | None = None
    steps: int | None = None
    relaxation: float | None = None
    tolerance: float = 1e-6
    time_limit: float = SOLVE_LIMIT

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise refusal(
                "bad-option", f"There is no method '{self.method}'.", suggestion(self.method, METHODS, "methods")
            )
        for name, method, low, high in (
            ("pieces", "shooting", 1, MOST_PIECES),
            ("steps", "sweep", 1, MOST_STEPS),
            ("relaxation", "sweep", 1e-4, 1),
            ("tolerance", self.method, 1e-9, 1e-3),
            ("time_limit", self.method, 1e-9, 1e9),
        ):
            value, flag = getattr(self, name), f"--{name.replace('_', '-')}"
            if value is not None and method != self.method:
                raise refusal("bad-option", f"{flag} belongs to the {method} method.", f"Add --method {method}.")
            if value is not None and not low <= value <= high:
                raise refusal("bad-option", f"{flag} is {value}.", f"Give a value from {low:g} to {high:g}.")

    @property
    def textbook(self) -> bool:
        return self.steps is not None or self.relaxation is not None


@public
def optimize(
    model: Model,
    *,
    method: str = "auto",
    only: Iterable[str] | None = None,
    pieces: int | None = None,
    steps: int | None = None,
    relaxation: float | None = None,
    tolerance: float = 1e-6,
    time_limit: float = SOLVE_LIMIT,
    progress: Progress = silent,
    context: Context | None = None,
) -> Solution:
    """Find the best schedule of the controls, and verify it.

    A problem that cannot be solved gives a result with that status, not an exception.

    Args:
        model: A model with controls and an objective.
        method: auto, collocation, sweep or shooting.
        only: The controls to use; the others stay off.
        pieces: Keep the controls constant on so many equal stretches of time.
        steps: Use the textbook's sweep, with so many even RK4 steps.
        relaxation: Use the textbook's sweep, with this weight on each new control.
        tolerance: The relative accuracy of the objective, from 1e-9 to 1e-3.
        time_limit: The seconds after which the best answer so far is given. The default counts processor time; a
            limit that is given goes by the wall clock.
        progress: Called with the task's name, the steps done and the steps in all.
        context: A limit on the whole call, and a way to cancel it.

    Example:
        >>> best = es.optimize(es.load("sir-quarantine"))
        >>> best.status, round(best.objective, 4)
        ('verified', 99.1103)
    """
    method = "shooting" if method == "auto" and pieces is not None else method
    settings = Settings(method, pieces, steps, relaxation, tolerance, time_limit)
    problem = Problem(spec_of(model), only, tolerance)
    started, solution = time.monotonic(), solve(problem, settings)
    if method == "shooting" and (run := optimal_run(solution)) is not None:
        left = time_limit if isinstance(time_limit, CpuSeconds) else max(time_limit + started - time.monotonic(), 1e-9)
        continuous = solve(problem, Settings(tolerance=tolerance, time_limit=left), [run.policy])
        late = [f for f in continuous.findings if f.code == "time-limit" and f not in solution.findings]
        solution = replace(solution, findings=(*solution.findings, *late))
        solution = replace(solution, continuous_objective=continuous.objective if continuous.ok else None)
    return solution


def solve(problem: Problem, settings: Settings, hints: Iterable[Piecewise] = ()) -> Solution:
    """`hints` are policies to start from, before the usual ones."""
    method = "collocation" if settings.method == "auto" else settings.method
    blank = Solution(Model(problem.model), "failed", method, "", problem.chosen)

    def in_time() -> Solution:
        solution = _solve(problem, settings, hints, blank)
        return solution if problem.seconds_left > 0 else replace(solution, findings=(*solution.findings, late))

    late, message = (
        time_limit_reached(),
        Text("The time limit was reached before any answer. Raise it with --time-limit."),
    )
    return limited(settings.time_limit, in_time, lambda: replace(blank, message=message, findings=(late,)))


def _solve(problem: Problem, settings: Settings, hints: Iterable[Piecewise], blank: Solution) -> Solution:
    method = blank.method
    if not problem.starts:
        cause = problem.fault.message if problem.fault else Text("The objective has no value.")
        message = Text("The model cannot be run under any simple policy. {cause}", cause=cause)
        return replace(blank, message=message, findings=tuple(filter(None, [problem.fault])))
    if unmet := broken_at_start(problem):
        return _infeasible(blank, unmet)
    if not problem.free.any() and not problem.has_free_time:
        found = Search(_only_policy(problem, method), ())
    else:
        starts = [*filter(None, (problem.try_start("hint", hint) for hint in hints)), *problem.starts]
        found = _search(problem, settings, [start.run for start in starts])
    best = found.best
    if (best is None or not best.feasible) and problem.model.constraints and (unmet := unmet_constraint(problem)):
        return _infeasible(blank, unmet)
    if best is None or best.run is None:
        return replace(blank, message=_why_nothing(problem, method), checks=best.checks if best else ())
    return _solution(problem, best, found.others)


def _search(problem: Problem, settings: Settings, starts: list[Run]) -> Search:
    if settings.method == "shooting":
        return search(problem, partial(shoot, pieces=settings.pieces or _DEFAULT_PIECES), starts)
    if settings.method == "collocation":
        return search(problem, collocate, starts)
    obstacle = why_no_sweep(problem, settings.textbook)
    if obstacle and settings.method == "sweep":
        raise refusal("unsuitable-method", f"The sweep cannot take this problem: {obstacle}.", "Use --method auto.")
    if settings.textbook:
        return Search(textbook_sweep(problem, settings.steps or 1000, settings.relaxation or 0.5), ())
    if settings.method == "sweep":
        return search(problem, sweep_from, starts)
    swept = None if obstacle else search(problem, sweep_from, starts, impatient=True)
    if swept and swept.best and swept.best.verified and not swept.abandoned:
        return swept
    found = tuple(answer for answer in (swept.best, *swept.others) if answer and answer.verified) if swept else ()
    return search(problem, collocate, starts, found)


def adopt(problem: Problem, other: Solution) -> Solution:
    """Another problem's answer, checked as an answer to this one."""
    assessment = internals(other)
    assert assessment
    return _solution(problem, verify(problem, assessment.candidate), ())


def _infeasible(blank: Solution, unmet: Finding) -> Solution:
    message = Text("{cause} Loosen it, or widen the controls' bounds.", cause=unmet.message)
    return replace(blank, status="infeasible", message=message, findings=(unmet,))


def _why_nothing(problem: Problem, method: str) -> Text:
    if problem.seconds_left <= 0:
        return Text("The time limit was reached before any answer. Raise it with --time-limit.")
    if method == "shooting" and problem.model.constraints:
        return Text("No policy with so few pieces was found that meets the constraints. Try more pieces.")
    if method == "sweep":
        return Text("The sweep diverged. Use --method auto.")
    return Text("No start led to a control that can be run. Narrow the controls' bounds, or shorten the horizon.")


def _only_policy(problem: Problem, method: str) -> Assessment:
    """With no control free there is one policy. Nothing can be traded, so a peak's multiplier sits on the peak."""
    run = problem.replay(Piecewise.steps([0, problem.latest], [problem.low]))
    weights = problem.combine(problem.atoms(run))[1][0]
    peaks = [(index, path) for index, path in enumerate(problem.form.path_constraints) if path.ceiling is not None]
    impulses = tuple(Impulse(run.peak(path.expression)[1], index, weights[path.ceiling]) for index, path in peaks)
    multipliers = np.zeros(len(problem.form.measure_constraints))
    return verify(problem, Candidate(method, run.policy, problem.cost(run), multipliers, impulses=impulses))


def _solution(problem: Problem, best: Assessment, others: tuple[Assessment, ...]) -> Solution:
    assert best.run is not None
    model, sign = problem.model, problem.form.objective.sign
    outcomes, findings = measure_outcomes(best.run)

    def other_optimum(other: Assessment) -> OtherOptimum:
        phases = phases_of(model, other.candidate.policy, problem.chosen)
        words = Named((name, describe(course, model.time_unit)) for name, course in phases.items())
        return OtherOptimum(sign * other.cost, other.verified, words)

    return Solution(
        Model(model),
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
        _internals=best,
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
        multipliers = dict(zip(form.measure_constraints, best.optimality.multipliers, strict=True))
        multipliers |= {
            p.name: mass
            for p, mass in zip(form.path_constraints, best.optimality.masses, strict=True)
            if p.ceiling is None
        }
    outcomes = {}
    for name, (excess, _) in problem.excesses(best.run).items():
        active = excess > -100 * problem.tolerance * problem.constraint_scales[name]
        direction = 1 if problem.model.constraints[name].operator == ">=" else -1
        price = form.objective.sign * direction * float(multipliers.get(name, math.nan)) if active else 0.0
        outcomes[name] = ConstraintOutcome(bool(active), -excess + 0.0, price + 0.0)
    return Named(outcomes)
