"""Several starts, the best answer, and the other optima that were met."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from episteer._control.methods.collocation.refinement import distance
from episteer._control.problem.problem import Problem
from episteer._control.verification.checks import Assessment
from episteer._model.context import report_progress
from episteer._numerics.piecewise import Piecewise
from episteer._numerics.runs.run import Run

_NEAR = 2e-4


class AlreadyFound(Exception):
    """This start has joined one that was already followed to its end."""


class KnownOptima:
    """What earlier starts have found, so that a later one is followed only while it may bring something new."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._trails: list[tuple[Piecewise, float, float]] = []
        self._trail: list[tuple[Piecewise, float]] = []
        self.best = np.inf

    def visit(self, policy: Piecewise, cost: float) -> None:
        """Note a stop on the way. Raises `AlreadyFound` if an earlier start came by here."""
        self._trail.append((policy, cost))
        for other, other_cost, scale in self._trails:
            if abs(cost - other_cost) < 1e-3 * scale and distance(self._problem, policy, other) < 0.01:
                raise AlreadyFound

    def finish(self, answer: Assessment | None) -> None:
        if answer is not None and (answer.verified or is_near_optimum(answer)):
            stops = [*self._trail, (answer.candidate.policy, answer.cost)]
            self._trails += [(policy, cost, answer.scale) for policy, cost in stops]
            self.best = min(self.best, answer.cost) if answer.verified else self.best
        self._trail = []

    def beat(self, answer: Assessment) -> bool:
        """Whether an answer is near an optimum that is clearly worse than one already verified."""
        return is_near_optimum(answer) and answer.cost > self.best + 10 * _NEAR * answer.scale


Method = Callable[[Problem, Run, KnownOptima], Assessment | None]


@dataclass(frozen=True)
class Search:
    best: Assessment | None
    others: tuple[Assessment, ...]
    abandoned: bool = False


def search(
    problem: Problem, method: Method, starts: list[Run], found: tuple[Assessment, ...] = (), impatient: bool = False
) -> Search:
    """Follow a method from each start. `found` holds the answers of another method, which compete too.

    An `impatient` search is abandoned at the first start that leads to no optimum, for a surer method to take over.
    """
    answers, known, abandoned = list(found), KnownOptima(problem), False
    for answer in found:
        known.finish(answer)
    for index, start in enumerate(starts):
        if abandoned or (index and problem.seconds_left <= 0):
            break
        report_progress("Searching from each start", index, len(starts))
        try:
            reached = method(problem, start, known)
            abandoned = impatient and not (reached and (reached.verified or known.beat(reached)))
        except AlreadyFound:
            reached = None
        known.finish(reached)
        answers += filter(None, [reached])
    best = _choose(problem, answers)
    others: list[Assessment] = []
    for answer in sorted(answers, key=lambda answer: answer.cost):
        if best is not None and is_near_optimum(answer) and all(_differ(problem, answer, k) for k in [best, *others]):
            others.append(answer)
    return Search(best, tuple(others), abandoned)


def _choose(problem: Problem, answers: list[Assessment]) -> Assessment | None:
    """The best verified answer, unless one that is feasible but unverified clearly beats it."""
    feasible = [answer for answer in answers if answer.feasible]
    if not feasible:
        return min(answers, key=lambda answer: answer.shortfall, default=None)
    lowest = min(feasible, key=lambda answer: answer.cost)
    verified = min((answer for answer in feasible if answer.verified), key=lambda answer: answer.cost, default=lowest)
    return verified if verified.cost <= lowest.cost + 10 * problem.tolerance * lowest.scale else lowest


def is_near_optimum(answer: Assessment) -> bool:
    """Whether an answer is near enough to a local optimum to be reported as another one, to three or four digits."""
    own = [check for check in answer.checks if check.name not in ("no-control", "full-control")]
    return all(check.passed or (check.value is not None and check.value < _NEAR) for check in own)


def _differ(problem: Problem, first: Assessment, second: Assessment) -> bool:
    apart = distance(problem, first.candidate.policy, second.candidate.policy)
    return apart > 0.01 and abs(first.cost - second.cost) > _NEAR * first.scale
