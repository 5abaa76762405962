"""`optimize`: the search for the best controls, under its time limit."""

from __future__ import annotations

import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date
from functools import partial

import numpy as np

from episteer._control.across.members import members_of
from episteer._control.across.solving import solve_across
from episteer._control.answers import blank_solution, solution_of
from episteer._control.problem.formulation import formulate
from episteer._control.problem.jumps import refuse_unsuited_events
from episteer._control.problem.past import beginning_at, refuse_constants_in_past
from episteer._control.problem.problem import chosen_controls
from episteer._control.problem.standard_form import StandardForm
from episteer._control.search.functions import Found, Hint, Tracker, best_functions
from episteer._control.settings import Settings
from episteer._control.solution import Solution, optimal_run
from episteer._control.verification.certification import certify
from episteer._control.verification.checks import verify
from episteer._model.arguments import public
from episteer._model.budget import SOLVE_LIMIT, CpuSeconds
from episteer._model.context import Context, Progress, limited, silent, time_limit_reached
from episteer._model.errors import refusal
from episteer._model.model import Model, spec_of
from episteer._model.opaque import internals
from episteer._model.sizes import require_few_states
from episteer._model.specification import Specification
from episteer._model.text import Text
from episteer._numerics.runs.run import Run


@public
def optimize(
    model: Model,
    *,
    method: str = "auto",
    only: Iterable[str] | None = None,
    begin: float | date | str | None = None,
    across: int | str | Iterable[str] | None = None,
    seed: int = 0,
    pieces: int | None = None,
    steps: int | None = None,
    relaxation: float | None = None,
    tolerance: float = 1e-6,
    time_limit: float = SOLVE_LIMIT,
    warm_start: Solution | None = None,
    progress: Progress = silent,
    context: Context | None = None,
) -> Solution:
    """Find the best schedule of the controls, and verify it.

    A problem that cannot be solved gives a result with that status, not an exception.

    Args:
        model: A model with controls and an objective.
        method: auto, collocation, sweep or shooting.
        only: The controls to use; the others stay off.
        begin: Keep them off before this time, date or "today", the end of the fitted data. The objective still runs
            from time 0.
        across: Find one schedule with the best mean objective over these scenarios, or over so many samples of the
            uncertain values. The constraints hold in each.
        seed: The same seed gives the same samples.
        pieces: Keep the controls constant on so many equal stretches of time.
        steps: Use the textbook's sweep, with so many even RK4 steps.
        relaxation: Use the textbook's sweep, with this weight on each new control.
        tolerance: The relative accuracy of the objective, from 1e-9 to 1e-3.
        time_limit: The seconds after which the best answer so far is given. The default counts processor time; a
            limit that is given goes by the wall clock.
        warm_start: An earlier solution with the same controls, to try first. The search and the checks are the same.
        progress: Called with the task's name, the steps done and the steps in all.
        context: A limit on the whole call, and a way to cancel it.

    Example:
        >>> best = es.optimize(es.load("sir-quarantine"))
        >>> best.status, round(best.objective, 4)
        ('verified', 99.1103)
    """
    method = "shooting" if method == "auto" and pieces is not None else method
    settings, spec = Settings(method, pieces, steps, relaxation, tolerance, time_limit), spec_of(model)
    formulate(spec)
    spec, chosen = beginning_at(spec, begin), chosen_controls(spec, only)
    refuse_unsuited_events(spec, chosen)
    solver = partial(_with_price_of_pieces, hints=_hints_from(warm_start, spec))
    if across is None:
        return solver(spec, chosen, settings)
    return solve_across(spec, members_of(spec, across, seed), chosen, settings, solver, seed)


def _hints_from(earlier: Solution | None, model: Specification) -> list[Hint]:
    """Its schedule is stretched to a horizon that has changed."""
    if earlier is None:
        return []
    if not isinstance(earlier, Solution) or not can_start(earlier, model):
        remedy = "Give a result of optimize for a model with the same controls, or leave it out."
        raise refusal("bad-option", "warm_start is not a solution with this model's controls.", remedy)
    if (run := optimal_run(earlier)) is None:
        return []
    end = min(max(run.end, model.span[0]), model.span[1])
    breaks = np.append(run.policy.breaks[:-1] * (end / run.policy.end), end)
    return [Hint(replace(run.policy, breaks=breaks), run.model)]


def can_start(earlier: Solution, model: Specification) -> bool:
    own = spec_of(earlier)
    return (own.controls, tuple(own.constant_controls)) == (model.controls, tuple(model.constant_controls))


def _with_price_of_pieces(
    spec: Specification, chosen: tuple[str, ...], settings: Settings, hints: Sequence[Hint]
) -> Solution:
    started, time_limit = time.monotonic(), settings.time_limit
    solution = solve(spec, chosen, settings, hints)
    if solution.pieces and (run := optimal_run(solution)) is not None:
        left = time_limit if isinstance(time_limit, CpuSeconds) else max(time_limit + started - time.monotonic(), 1e-9)
        continuous = solve(spec, chosen, Settings(tolerance=settings.tolerance, time_limit=left), [run])
        late = [f for f in continuous.findings if f.code == "time-limit" and f not in solution.findings]
        best = continuous.objective if continuous.ok else None
        solution = replace(solution, continuous_objective=best, findings=(*solution.findings, *late))
    return solution


def solve(
    model: Specification, chosen: tuple[str, ...], settings: Settings, hints: Sequence[Run | Hint] = ()
) -> Solution:
    """The controls of the `hints` are tried first."""
    require_few_states(model, "An optimisation")
    method, tracker = settings.default_method, Tracker()
    # A variant may have changed the horizon since the beginning was set.
    model = beginning_at(model, model.begin)
    refuse_unsuited_events(model, chosen)
    refuse_constants_in_past(model, chosen)

    def late(solution: Solution) -> Solution:
        return replace(solution, findings=(*solution.findings, time_limit_reached()))

    def in_time() -> Solution:
        if set(chosen) & set(model.constant_controls):
            # SciPy's optimisers are slow to import, and nothing else here needs them.
            from episteer._control.search.constants.best import best_constants

            found = best_constants(model, chosen, settings, hints, tracker)
        else:
            found = best_functions(model, chosen, settings, [run.policy for run in hints], tracker)
        solution = solution_of(model, chosen, method, found)
        return late(solution) if found.problem.seconds_left <= 0 or found.problem.cut_short else solution

    def overdue() -> Solution:
        if (found := tracker.so_far()) is not None and found.best is not None:
            found.problem.cut_short = True
            return late(solution_of(model, chosen, method, replace(found, search=replace(found.search, settled=False))))
        message = Text("The time limit was reached before any answer. Raise it with --time-limit.")
        return late(blank_solution(model, chosen, method, message))

    return limited(settings.time_limit, in_time, overdue)


def adopt(own: Solution, other: Solution, settings: Settings) -> Solution | None:
    """The answer with fewer controls, if it is a verified answer to the problem of `own` too."""
    model, found, form = spec_of(own), internals(other), StandardForm(spec_of(own), own.optimized)
    if found is None or form.is_rewritten or form.reaches or set(own.optimized) & set(model.constant_controls):
        return None
    problem = form.problem(settings.tolerance)
    best = certify(problem, verify(problem, found.candidate))
    if not best.verified:
        return None
    adopted = solution_of(model, own.optimized, own.method, Found(form, problem, best, own.search))
    return replace(adopted, other_optima=own.other_optima)
