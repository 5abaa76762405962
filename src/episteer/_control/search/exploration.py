"""The multistart search: coarse solves from seeded starts, until they stop finding anything new.

Two results are one optimum unless the merit rises somewhere on the straight line between them (the hill-valley test of
Ursem 1999), so an unfinished descent or a flat valley is not counted twice. If the first starts all agree, the search
ends there. Otherwise variations of the best optima take turns with fresh starts, until a long run of them has brought
no new optimum near the best. Its budget counts instructions, so it ends at the same start on any machine.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from episteer._control.methods.coarse.solving import PROBES, AugmentedLagrangian, CoarseOptimum, solve_coarsely
from episteer._control.methods.riccati.scope import suits_riccati
from episteer._control.problem.problem import Problem
from episteer._control.search.starts import Starts
from episteer._model.context import report_progress
from episteer._model.errors import SolverError
from episteer._numerics.arrays import Array
from episteer._numerics.piecewise import Piecewise

# So many starts that all agree end the search. Where there are waves, one wide basin may hide narrow ones.
_AGREEING, _AGREEING_WITH_WAVES = 12, 32
# Once there are several optima, so many starts in a row, or this share of all so far, must bring nothing new.
_QUIET_STARTS, _QUIET_SHARE = 30, 0.5
# Starts that are cheap must stay quiet for longer: for about a second's work, or up to so many.
_QUIET_WORK, _MOST_QUIET = 4e9, 150
# An optimum is news if it is among this many best, and worse than the best by no more than this share of the scale.
_LEADING, _NEAR_BEST = 3, 0.25
# The budget: starts, and instructions, which at about four a nanosecond make some five seconds.
MOST_STARTS, _MOST_WORK = 400, 2e10
# However costly they are: half, no and full control, and one start that has no symmetry.
_FEWEST_STARTS = 4
# The accuracy and the iterations of a descent.
_DESCENT = (1e-5, 150)
# Relative to the scale: a rise that is a ridge and not noise, and costs that the coarse grid cannot tell apart.
_RIDGE, _SAME_COST = 2e-5, 1e-3
# A replay of this accuracy that differs by this share of the scale shows a false optimum.
_REPLAY_TOLERANCE, _FALSE_COST = 1e-7, 0.05
# Mean differences in the shares: under the first there is one optimum, and under the second too if the costs agree.
_SAME_POLICY, _LIKE_POLICY = 0.005, 0.05
# A new result is tested against so many of the nearest optima.
_NEIGHBOURS = 3


@dataclass(frozen=True)
class Search:
    """How the search went: the `starts` that it tried, and the distinct local `optima` that they led to.

    It is `settled` if it ended because further starts brought nothing new. That proves no optimum global.
    """

    starts: int
    optima: int
    settled: bool


NOT_SEARCHED = Search(0, 0, False)


def rank(optimum: CoarseOptimum) -> tuple[bool, float]:
    return not optimum.is_feasible, optimum.cost if optimum.is_feasible else optimum.violation


class Exploration:
    """`optima` are distinct, and the best comes first. With `pieces`, every policy is constant on so many."""

    def __init__(self, problem: Problem, pieces: int | None = None) -> None:
        self.problem, self.optima = problem, list[CoarseOptimum]()
        self._starts = Starts(problem, pieces)
        self._tried, self._last_news, self._work, self._settled = 0, 0, 0, False
        self._nodes = problem.fixed_times
        # On the last start's edges, and never descended on itself.
        self._merit: AugmentedLagrangian | None = None

    @property
    def summary(self) -> Search:
        found = sum(optimum.is_feasible and optimum.converged for optimum in self.optima[1:]) + bool(self.optima)
        return Search(self._tried, found, self._settled)

    def run(self, hints: Iterable[Piecewise] = (), most: int = MOST_STARTS) -> None:
        for policy in hints:
            self.start_from(policy)
        most += self._tried
        fresh, random = self._starts.fresh(), np.random.default_rng(1)
        # Polishing needs its share of a time limit too.
        reserve = self.problem.seconds_left / 2 if self.problem.seconds_left < math.inf else 0.0
        while self._tried < most and (self._work < _MOST_WORK or self._tried < _FEWEST_STARTS):
            if self._tried and self.problem.seconds_left < reserve:
                self.problem.cut_short = True
                return
            report_progress("Searching for optima", self._tried, max(self._needed, self._tried + 1))
            if self.summary.optima > 1 and self._tried >= _AGREEING and self._tried % 3:
                parent, other = (self.optima[min(random.geometric(p) - 1, len(self.optima) - 1)] for p in (0.6, 0.3))
                self._try(parent.edges, self._starts.varied(parent.edges, parent.shares, _on(other, parent.edges)))
            else:
                self._try(*next(fresh))
            if self._tried >= self._needed:
                self._settled = bool(self.optima)
                return

    @property
    def _needed(self) -> int:
        if self.summary.optima <= 1:
            return _AGREEING_WITH_WAVES if self._starts.has_waves else _AGREEING
        affordable = min(int(_QUIET_WORK * self._tried / (self._work + 1)), _MOST_QUIET)
        return self._last_news + max(_QUIET_STARTS, affordable, math.ceil(_QUIET_SHARE * self._last_news))

    def start_from(self, policy: Piecewise) -> CoarseOptimum | None:
        edges, problem = self._starts.edges(policy.end), self.problem
        return self._try(edges, np.clip((policy((edges[1:] + edges[:-1]) / 2) - problem.low) / problem.range, 0, 1))

    def _try(self, edges: Array, shares: Array) -> CoarseOptimum | None:
        if self._merit is None or not np.array_equal(edges, self._merit.edges):
            self._merit = AugmentedLagrangian(self.problem, edges, self._nodes)
        merit = self._merit.twin()
        found = solve_coarsely(merit, shares, *_DESCENT)
        self._tried, self._work = self._tried + 1, self._work + merit.grid.work
        if found is None or not self._is_real(found):
            return None
        if not self.optima and not self.problem.has_free_time:
            # Much of what one start needs of the grid, the next will need too.
            self._nodes, self._merit = merit.nominal_nodes, merit.twin()
        nearest = sorted(((_distance(known, found), known) for known in self.optima), key=lambda pair: pair[0])
        same = next((known for distance, known in nearest[:_NEIGHBOURS] if _are_one(known, found, distance)), None)
        is_gain = not self.optima or (
            rank(found) < rank(self.optima[0]) and abs(found.cost - self.optima[0].cost) > _SAME_COST * found.scale
        )
        if same is None or rank(found) < rank(same):
            self.optima = sorted([found, *(known for known in self.optima if known is not same)], key=rank)
        is_leading = any(found is known for known in self.optima[:_LEADING])
        if is_gain or (same is None and is_leading and found.cost < self.optima[0].cost + _NEAR_BEST * found.scale):
            self._last_news = self._tried
        return found

    def _is_real(self, found: CoarseOptimum) -> bool:
        """A descent can exploit the grid's errors, so whatever would take the lead is replayed first."""
        if not found.is_feasible or (
            self.optima and rank(found) > (False, self.optima[0].cost - _FALSE_COST * found.scale)
        ):
            return True
        try:
            run = self.problem.replay(found.candidate.policy, _REPLAY_TOLERANCE)
        except SolverError:
            return False
        # The ceilings are off by the violation, so only the integrals are compared.
        integrals = self.problem.form.integrals
        errors = (self.problem.atoms(run) - found.atoms)[integrals] * self.problem.combine(found.atoms)[1][0, integrals]
        return bool(np.abs(errors).sum() < _FALSE_COST * self.problem.cost_scale(run))

    def count_more(self, starts: int, settled: bool) -> None:
        """Book starts that were tried from a sharpened optimum."""
        self._tried, self._settled = self._tried + starts, self._settled and settled


def _on(optimum: CoarseOptimum, edges: Array) -> Array:
    return optimum.at((edges[1:] + edges[:-1]) / 2 / edges[-1])


def nearest_to(policy: Piecewise, problem: Problem, optima: list[CoarseOptimum]) -> CoarseOptimum:
    shares = (policy(PROBES * policy.end) - problem.low) / problem.range
    return min(
        optima,
        key=lambda each: np.abs(each.probed - shares.T).mean(axis=1).sum() + abs(each.edges[-1] / policy.end - 1),
    )


def _distance(first: CoarseOptimum, second: CoarseOptimum) -> float:
    """The mean difference between two policies, relative to how far either goes, or that between their ends."""
    both = np.concatenate([first.probed, second.probed], axis=1)
    extents = np.maximum(both.max(axis=1) - both.min(axis=1), 1e-2)
    differences = np.abs(first.probed - second.probed).sum(axis=1) / len(PROBES)
    ends = first.edges[-1], second.edges[-1]
    return float(max((differences / extents).max(initial=0), 1 - min(ends) / max(ends)))


def _are_one(first: CoarseOptimum, second: CoarseOptimum, distance: float) -> bool:
    best, worse = sorted((first, second), key=rank)
    if distance < _SAME_POLICY or (distance < _LIKE_POLICY and worse.cost - best.cost < _SAME_COST * best.scale):
        return True
    if not worse.is_feasible:
        return True
    merit, far = best.merit, best.merit.point_of(_on(worse, best.edges))
    if far is None:
        return False
    far = merit.ending_at(far, float(worse.edges[-1]))
    between = [far + share * (best.point - far) for share in (0.5, 0.15, 0.03, 0.8)]
    if suits_riccati(merit.problem):
        # Many controls can share a constraint in many like ways. A straight line between two of them leaves the
        # constraint, and the penalty for that is no ridge.
        top = max(merit.lagrangian(far), merit.lagrangian(best.point)) + _RIDGE * worse.scale
        return all(merit.lagrangian(point) <= top for point in between)
    top = max(merit.value(far, math.inf), merit.value(best.point, -math.inf)) + _RIDGE * worse.scale
    return all(merit.value(point, top) <= top for point in between)
