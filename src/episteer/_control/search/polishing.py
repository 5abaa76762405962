"""From the search's coarse optima to one answer: the leading ones are polished by a method, and checked.

A saddle is left along its descent direction. Whatever happens, the answer is no worse than any feasible control that
has been run on the way.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from episteer._control.methods.coarse.solving import CoarseOptimum
from episteer._control.methods.riccati.scope import suits_riccati
from episteer._control.problem.candidate import Candidate
from episteer._control.problem.problem import Problem, Start
from episteer._control.search.exploration import Exploration, Search, nearest_to, rank
from episteer._control.search.final_time import search_stretches
from episteer._control.search.sharpening import sharpened, with_more_pulses
from episteer._control.verification.certification import certify
from episteer._control.verification.checks import Assessment, Check, gap_limit, verify
from episteer._model.context import report_progress
from episteer._model.text import Text
from episteer._numerics.piecewise import Piecewise

Method = Callable[[Problem, Start], Assessment | None]
# So many optima are sharpened if they come within this share of the scale of the best: coarse pieces can misrank them.
_MOST_SHARPENED, _COARSE_ERROR = 5, 1e-2
# Once sharpened, one is polished too if it comes this near to the best answer so far.
_SHARP_ERROR = 2e-4
# Rounds of sharpening. Each halves pieces, and a stiff problem has features that are many halvings finer.
_ROUNDS, _STIFF_ROUNDS = 2, 8
# How many optima are polished, and how many saddles are left, at the most.
_MOST_POLISHED, _MOST_SADDLES = 3, 3
# A control that was seen beats an answer only by more than this many tolerances, since both have errors of their own.
_MARGIN = 3
# Just inside a step, on its own side of any jump.
_STEP_ENDS = np.array([-0.999, 0.999])


class Polishing:
    """`methods` are tried in turn on each optimum. `answer` is the best so far at any moment."""

    def __init__(self, problem: Problem, methods: Sequence[Method], pieces: int | None = None) -> None:
        self.problem, self.exploration = problem, Exploration(problem, pieces)
        self._methods, self._pieces = methods, pieces
        self._answers: list[Assessment] = []
        # Feasible controls that have been run, though they are not known to be optimal.
        self._seen = [start for start in problem.starts if self._is_feasible(start)]

    def explore(self, hints: Sequence[Piecewise], starts: int) -> None:
        # A hint may come from a problem with wider bounds, or with other controls in use.
        for policy in hints:
            self._see(self.problem.try_start("hint", policy.clipped(self.problem.low, self.problem.high)))
        self.exploration.run(hints, starts)
        search_stretches(self.exploration)

    @property
    def has_feasible_start(self) -> bool:
        return bool(self._seen) or any(optimum.is_feasible for optimum in self.exploration.optima)

    def polish_leaders(self) -> None:
        leaders = self._leaders()
        for done, optimum in enumerate(leaders[:_MOST_POLISHED]):
            best = self._best_answer()
            if (
                best is not None
                and best.verified
                and not (optimum.is_feasible and self._cost(optimum) < best.cost + _SHARP_ERROR * best.scale)
            ):
                break
            report_progress("Polishing the best", done, len(leaders))
            self._leave_saddles(self._polish(optimum))
        best = self._best_answer()
        # The coarse search may have failed, or have missed what a simple policy leads to.
        for start in [*sorted(self._seen, key=lambda start: start.cost), *self.problem.starts][
            : 1 if leaders else None
        ]:
            if best is None or not best.feasible or (start.candidate is None and self._beats(start, best)):
                best = self.polish_from(start) or best

    def _leaders(self) -> list[CoarseOptimum]:
        optima = self.exploration.optima
        # A lone optimum of a problem with one time scale is near enough as it is.
        if not optima or (len(optima) < 2 and not self.problem.is_stiff):
            return optima[:1]
        near = [each for each in optima if each.is_feasible and each.cost < optima[0].cost + _COARSE_ERROR * each.scale]
        best, *others = sorted(map(self._sharpened, near[:_MOST_SHARPENED] or optima[:1]), key=rank)
        if self._pieces is None:
            best, starts, settled = with_more_pulses(self.problem, best)
            self.exploration.count_more(starts, settled)
        return [best, *others]

    def _sharpened(self, optimum: CoarseOptimum, thorough: bool = False) -> CoarseOptimum:
        rounds = _STIFF_ROUNDS if self.problem.is_stiff else _ROUNDS
        return sharpened(self.problem, optimum, rounds, self._pieces is not None, thorough)

    def _polish(self, optimum: CoarseOptimum) -> Assessment | None:
        """If no method verifies it, they all try again from a sharper start."""
        found = None
        for attempt in range(2):
            optimum = self._sharpened(optimum, thorough=True) if attempt else optimum
            if (
                start := self._see(self.problem.try_start("coarse", optimum.candidate.policy), optimum.candidate)
            ) is None:
                break
            found = self.polish_from(start)
            is_done = found is not None and found.is_stationary and not self._strayed(found, optimum)
            if is_done or self.problem.seconds_left <= 0:
                break
        return found

    def _strayed(self, found: Assessment, optimum: CoarseOptimum) -> bool:
        error = _COARSE_ERROR if self.problem.form.path_constraints else _SHARP_ERROR
        return optimum.is_feasible and found.cost > self._cost(optimum) + error * found.scale

    def _cost(self, optimum: CoarseOptimum) -> float:
        """The search's long steps for a wide problem err by more than an answer may, so a replay corrects them."""
        problem, candidate = self.problem, optimum.candidate
        if not suits_riccati(problem) or (start := problem.try_start("coarse", candidate.policy)) is None:
            return optimum.cost
        errors = problem.combine(problem.atoms(start.run))[0] - problem.combine(optimum.atoms)[0]
        cost = optimum.cost + float(errors[0] + candidate.multipliers @ errors[1:])
        if self._pieces is not None and (densities := candidate.densities) is not None:
            # Those steps meet a constraint on average, but fixed pieces must meet it at its worst.
            times, paths = densities.times(_STEP_ENDS), [path.expression for path in problem.form.path_constraints]
            worst = start.run.values(paths, times.ravel()).reshape(*times.shape, -1).max(axis=1)
            cost += float(np.diff(densities.breaks) @ (densities.coefficients[:, 0] * np.maximum(worst, 0)).sum(axis=1))
        return cost

    def polish_from(self, start: Start) -> Assessment | None:
        found = None
        for method in self._methods:
            if self.problem.seconds_left <= 0:
                break
            if (answer := method(self.problem, start)) is not None:
                self._answers.append(found := certify(self.problem, answer))
                if found.is_stationary and not (self._beats(start, found) and self._is_feasible(start)):
                    break
        return found

    def _leave_saddles(self, found: Assessment | None) -> None:
        for _ in range(_MOST_SADDLES):
            sides = [self.exploration.start_from(policy) for policy in (found.descents if found else ())]
            if not any(sides) or self.problem.seconds_left <= 0:
                return
            found = self._polish(self._sharpened(min(filter(None, sides), key=rank)))

    def _is_feasible(self, start: Start) -> bool:
        return self.problem.violation(start.run) <= 0 and self._has_our_pieces(start)

    def _has_our_pieces(self, start: Start) -> bool:
        if self._pieces is None or (start.candidate and start.candidate.pieces is not None):
            return True
        if start.run.policy.coefficients[:, 1:].any():
            return False
        jumps, begin = start.run.policy.jumps(np.zeros(len(self.problem.low))), self.problem.model.begin
        changes = np.maximum(jumps - begin, 0) * self._pieces / (start.run.end - begin)
        return bool(np.allclose(changes, np.round(changes), rtol=0, atol=1e-9))

    def _see(self, start: Start | None, candidate: Candidate | None = None) -> Start | None:
        start = start and replace(start, candidate=candidate)
        if start is not None and self._is_feasible(start):
            self._seen.append(start)
        return start

    def _beats(self, start: Start, answer: Assessment) -> bool:
        return start.cost < answer.cost - _MARGIN * gap_limit(self.problem, answer.optimality) * answer.scale

    def _best_answer(self) -> Assessment | None:
        """The best verified answer, unless one that is feasible but unverified clearly beats it."""
        feasible = [answer for answer in self._answers if answer.feasible]
        if not feasible:
            return min(self._answers, key=lambda answer: answer.shortfall, default=None)
        lowest = min(feasible, key=lambda answer: answer.cost)
        verified = min(
            (answer for answer in feasible if answer.verified), key=lambda answer: answer.cost, default=lowest
        )
        # An answer that is verified only to first order may be beaten by as much as that check allows.
        return verified if verified.cost <= lowest.cost + _slack(self.problem, verified) * lowest.scale else lowest

    def _unbeaten(self) -> tuple[Assessment | None, Start | None]:
        """The best answer, and a feasible control that beats it, if there is one."""
        rounds = [start for start in [self.problem.cheapest] if start and self._has_our_pieces(start)]
        best, seen = self._best_answer(), min([*self._seen, *rounds], key=lambda start: start.cost, default=None)
        # An answer that has failed a check has no claim to the benefit of the doubt.
        slack = _slack(self.problem, best) * best.scale if best and best.verified else 0.0
        is_beaten = seen is not None and not (best and best.feasible and seen.cost >= best.cost - slack)
        return best, seen if is_beaten else None

    def _candidate(self, seen: Start) -> Candidate:
        if seen.candidate and seen is self.problem.cheapest and seen.candidate.method != "shooting":
            return seen.candidate
        multipliers = np.zeros(len(self.problem.form.measure_constraints))
        pieces = None if self._pieces is None else self.problem.piece_ends(seen.run.end, self._pieces)
        return replace(
            seen.candidate or Candidate("shooting", seen.run.policy, seen.cost, multipliers),
            cost=seen.cost,
            pieces=pieces,
        )

    def answer(self) -> Assessment | None:
        best, seen = self._unbeaten()
        if seen is None:
            return best
        found = certify(self.problem, verify(self.problem, self._candidate(seen)))
        return found if best is None or not best.feasible or found.cost < best.cost else best

    def answer_so_far(self) -> Assessment | None:
        """The same without any further work, and so unchecked if no method has got there."""
        best, seen = self._unbeaten()
        if seen is None:
            return best
        untested = Check(
            "hamiltonian", False, None, None, Text("The time limit was reached before this could be tested.")
        )
        run = self.problem.replay(seen.run.policy)
        return Assessment(self._candidate(seen), (untested,), run, None, self.problem.cost(run))

    def outcome(self, best: Assessment | None) -> tuple[Search, list[CoarseOptimum]]:
        """How the search went, and the optima that it met besides the answer."""
        search, optima = self.exploration.summary, self.exploration.optima
        if best is None or best.run is None or not optima:
            return search, []
        own = nearest_to(best.run.policy, self.problem, optima)
        others = [each for each in optima if each is not own and each.is_feasible and each.converged]
        # If polishing has lost what the search had found, there is probably a better optimum.
        settled = search.settled and not self.problem.cut_short and not self._strayed(best, optima[0])
        return Search(search.starts, 1 + len(others), settled), others


def _slack(problem: Problem, answer: Assessment) -> float:
    return max(_MARGIN * problem.tolerance, gap_limit(problem, answer.optimality) / _MARGIN)
