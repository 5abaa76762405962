"""The best control functions for given constants: the standard form, the search, and the choice of method."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from episteer._control.methods.collocation.solving import collocate
from episteer._control.methods.riccati.scope import is_rationed, suits_riccati
from episteer._control.methods.riccati.solving import shoot_by_riccati
from episteer._control.methods.shooting import shoot
from episteer._control.methods.sweep.iteration import sweep_from, textbook_sweep, why_no_sweep
from episteer._control.problem.candidate import Candidate, Impulse
from episteer._control.problem.problem import Problem
from episteer._control.problem.standard_form import StandardForm
from episteer._control.search.exploration import MOST_STARTS, NOT_SEARCHED, Search
from episteer._control.search.feasibility import broken_at_start, unmet_constraint
from episteer._control.search.polishing import Method, Polishing
from episteer._control.settings import Settings
from episteer._control.verification.certification import certify
from episteer._control.verification.checks import Assessment, Check, verify
from episteer._control.verification.firings import on_its_side
from episteer._model.errors import Finding, refusal
from episteer._model.expressions.tree import Name
from episteer._model.specification import Specification
from episteer._model.text import Text
from episteer._numerics.piecewise import Piecewise

# Working bounds move out tenfold each time. A control that still presses on them has no optimum, or wants an impulse.
_MOST_REFITS = 5
# The textbook sweep's steps and weight, where only one of them is given.
_TEXTBOOK_STEPS, _TEXTBOOK_RELAXATION = 1000, 0.5
_ONE_START = Search(1, 1, False)


@dataclass(frozen=True)
class Alternative:
    """Another local optimum, known to three or four digits."""

    cost: float
    policy: Piecewise
    constants: dict[str, float]


@dataclass(frozen=True)
class Found:
    """What has been found for one problem. `unmet` is a constraint that cannot be met."""

    form: StandardForm
    problem: Problem
    best: Assessment | None = None
    search: Search = NOT_SEARCHED
    others: tuple[Alternative, ...] = ()
    unmet: Finding | None = None
    findings: tuple[Finding, ...] = ()

    @property
    def policy(self) -> Piecewise | None:
        """The best, in the user's own controls."""
        return self.form.in_users_terms(self.problem, self.best.run.policy) if self.best and self.best.run else None


@dataclass(frozen=True)
class Hint:
    """Controls to try first. As in a `Run`, the constant ones are among the model's parameters."""

    policy: Piecewise
    model: Specification


class Tracker:
    """Holds a quick way to the best answer so far, for when the time limit ends the work."""

    def __init__(self) -> None:
        self.so_far: Callable[[], Found | None] = lambda: None


def best_functions(
    model: Specification,
    chosen: tuple[str, ...],
    settings: Settings,
    hints: Sequence[Piecewise],
    tracker: Tracker,
    starts: int = MOST_STARTS,
) -> Found:
    """`hints` are policies to start from, before up to `starts` others."""
    form = StandardForm(model, chosen)
    for policy in hints[:1]:
        form = form.refitted(policy) or form
    for _ in range(_MOST_REFITS):
        found = _solve(form, settings, [form.in_standard_terms(hint) for hint in hints], tracker, starts)
        if not form.reaches:
            return found
        # Constraints that cannot be met within the working bounds may be met beyond them.
        wider = form.widened() if found.unmet else form.refitted(found.policy) if found.policy else None
        if wider is None or found.problem.seconds_left <= 0:
            break
        form, hints = wider, [found.policy] if found.policy else hints
    if found.best and found.policy and (crowded := found.form.crowded(found.policy)):
        message = Text("{name} grows without limit as its working bound is moved out.", name=Name(crowded[0]))
        advice = Text("There may be no optimum. Give it bounds, or a cost that grows faster than its effect.")
        checks = [
            Check("bounds", False, None, None, message, advice),
            *(c for c in found.best.checks if c.name != "bounds"),
        ]
        return replace(found, best=replace(found.best, checks=tuple(checks)))
    return found


def _solve(form: StandardForm, settings: Settings, hints: list[Piecewise], tracker: Tracker, starts: int) -> Found:
    problem = form.problem(settings.tolerance)
    blank = Found(form, problem)
    if not problem.starts:
        return blank
    if unmet := broken_at_start(problem):
        return replace(blank, unmet=unmet)
    if not problem.free.any() and not problem.has_free_time:
        found = replace(blank, best=_only_policy(problem, settings.default_method), search=Search(1, 1, True))
        return replace(found, unmet=None if found.best and found.best.feasible else unmet_constraint(problem))
    methods = _methods(problem, settings)
    if settings.textbook:
        swept = textbook_sweep(problem, settings.steps or _TEXTBOOK_STEPS, settings.relaxation or _TEXTBOOK_RELAXATION)
        return replace(blank, best=certify(problem, swept), search=_ONE_START)
    polishing = Polishing(problem, methods, settings.piece_count)
    tracker.so_far = lambda: replace(blank, best=polishing.answer_so_far(), search=polishing.exploration.summary)
    polishing.explore(hints, starts)
    is_doubtful = bool(problem.model.constraints) and not polishing.has_feasible_start
    if is_doubtful and (unmet := unmet_constraint(problem)):
        return replace(blank, unmet=unmet)
    polishing.polish_leaders()
    best = polishing.answer()
    if problem.model.constraints and not is_doubtful and not (best and best.feasible):
        unmet = unmet_constraint(problem)
    search, others = polishing.outcome(best)
    return Found(form, problem, best, search, tuple(Alternative(o.cost, o.candidate.policy, {}) for o in others), unmet)


def _methods(problem: Problem, settings: Settings) -> list[Method]:
    wide: list[Method] = [partial(shoot_by_riccati, pieces=settings.piece_count)] if suits_riccati(problem) else []
    if settings.piece_count is not None:
        return [*wide, partial(shoot, pieces=settings.piece_count)]
    if settings.method == "collocation":
        return [collocate]
    obstacle = why_no_sweep(problem, settings.textbook)
    if obstacle and settings.method == "sweep":
        raise refusal("unsuitable-method", f"The sweep cannot take this problem: {obstacle}.", "Use --method auto.")
    if settings.method == "sweep":
        return [sweep_from]
    if not wide and is_rationed(problem):
        # Collocation is the more accurate where it reads the arcs, and it does so at once or hardly at all.
        return [partial(collocate, attempts=2), shoot_by_riccati, collocate]
    return [*wide, collocate] if obstacle else [sweep_from, collocate]


def _only_policy(problem: Problem, method: str) -> Assessment:
    """With no control free there is one policy. Nothing can be traded, so a peak's multiplier sits on the peak."""
    run, form = problem.replay(Piecewise.steps([0, problem.latest], [problem.low])), problem.form
    values, slopes = problem.combine(problem.atoms(run))
    multipliers, weights = np.zeros(len(form.measure_constraints)), slopes[0]
    # Each corner, from the outermost in, hands its weight to the side that it rests on.
    for corner in reversed(form.corners):
        sides = [
            row for row, name in enumerate(form.measure_constraints) if name.startswith(form.corner_prefix(corner))
        ]
        row = max(sides, key=lambda row: values[1 + row])
        multipliers[row] = abs(weights[corner])
        weights = slopes[0] + multipliers @ slopes[1:]
    peaks = [(index, path) for index, path in enumerate(form.path_constraints) if path.ceiling is not None]
    impulses = tuple(
        Impulse(on_its_side(run, path.expression, run.peak(path.expression)[1]), index, weights[path.ceiling])
        for index, path in peaks
    )
    return certify(
        problem, verify(problem, Candidate(method, run.policy, problem.cost(run), multipliers, impulses=impulses))
    )
