"""The programme with control functions free too: a point costs a solve for them.

By the envelope theorem its slope is that of the Lagrangian under the fixed answer, whose time is warped so that it
keeps its place at each switch.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from episteer._control.problem.problem import Problem
from episteer._control.problem.standard_form import StandardForm
from episteer._control.search.constants.programme import Programme
from episteer._control.search.exploration import MOST_STARTS, Exploration
from episteer._control.search.functions import Found, Tracker, best_functions
from episteer._control.settings import Settings
from episteer._control.verification.certification import certify
from episteer._control.verification.checks import verify
from episteer._control.verification.differences import lagrangian
from episteer._model.events import SAME_TIME
from episteer._model.expressions.tree import MEASURES, find
from episteer._model.frozen import Named
from episteer._model.specification import Specification
from episteer._numerics.arrays import Array
from episteer._numerics.piecewise import Piecewise

# Starts of the coarse search at each sample of the constants, which need only be ranked.
_SAMPLE_STARTS = 3


class Nested(Programme):
    """Constraints on the constants alone are met here, and all others by the functions."""

    accuracy = 1e-9

    def __init__(self, model: Specification, chosen: tuple[str, ...], settings: Settings) -> None:
        super().__init__(model, chosen, settings)
        outer = {n: c for n, c in model.constraints.items() if not c.always and not find(c.excesses, MEASURES)}
        self._inner = replace(model, constraints=Named((n, c) for n, c in model.constraints.items() if n not in outer))
        self._excesses = [
            (name, sign, excess, abs(model.constant(c.right)) or float(np.abs(self.high).max()) or 1.0)
            for name, c in outer.items()
            for sign, excess in zip((1.0, -1.0), c.excesses, strict=False)
        ]
        self._found = dict[bytes, Found]()
        self._guide: Found | None = None

    def _outer(self, point: Array) -> Array:
        model = self.model.at(self.constants(point))
        return np.array([model.constant(excess) / unit for _, _, excess, unit in self._excesses])

    def _solved(self, point: Array, starts: int) -> Found:
        model, guide = self._inner.at(self.constants(point)), self._guide
        hints = [_warped(guide.policy, guide.problem, model)] if guide and guide.policy else []
        found = best_functions(model, self.chosen, self.settings, hints, Tracker(), starts if hints else MOST_STARTS)
        if found.best and found.best.feasible and (not (guide and guide.best) or found.best.cost < guide.best.cost):
            self._guide = found
        return found

    def _evaluate(self, point: Array) -> Array:
        if point.tobytes() not in self._found:
            self._found[point.tobytes()] = self._solved(point, 0)
        best = self._found[point.tobytes()].best
        return np.append(best.cost if best and best.feasible else np.nan, self._outer(point))

    def around(self, point: Array) -> Callable[[Array], Array]:
        self.values(point)
        found = self._found[point.tobytes()]
        return lambda at: np.append(lagrangian_at(found, self.constants(at)), self._outer(at))

    def sample(self, shares: Array) -> tuple[float, float]:
        problem = StandardForm(self._inner.at(self.constants(shares)), self.chosen).problem(self.settings.tolerance)
        if not problem.starts:
            return np.nan, np.nan
        exploration = Exploration(problem, self.settings.piece_count)
        exploration.run((), _SAMPLE_STARTS)
        for best in exploration.optima[:1]:
            return max(0.0 if best.is_feasible else best.violation, self._outer(shares).max(initial=0)), best.cost
        return np.nan, np.nan

    def point_at(self, shares: Array) -> Array:
        """The functions get a whole search here, which the descent then follows."""
        self._found[shares.tobytes()] = self._guide = self._solved(shares, MOST_STARTS)
        self._values.pop(shares.tobytes(), None)
        return shares

    def exactly(self, shares: Array) -> tuple[float, float]:
        values = self.values(shares)
        return float(values[1:].max(initial=0)), float(values[0])

    def found_at(self, point: Array, face: Programme | None = None) -> Found:
        self.values(point)
        found = self._found[point.tobytes()]
        if not self._excesses or found.best is None or found.best.run is None:
            return found
        form = StandardForm(self.model.at(self.constants(point)), self.chosen, found.form.reaches)
        problem, candidate = form.problem(self.settings.tolerance), found.best.candidate
        by_name = dict(zip(found.problem.form.measure_constraints, candidate.multipliers, strict=True))
        for (name, sign, _, unit), weight in zip(self._excesses, (face or self).multipliers(point), strict=True):
            by_name[name] = by_name.get(name, 0.0) + sign * weight / unit
        candidate = replace(
            candidate, multipliers=np.array([by_name[name] for name in problem.form.measure_constraints])
        )
        return replace(found, form=form, problem=problem, best=certify(problem, verify(problem, candidate)))


def _warp(old: Problem, new: Specification, end: float) -> Callable[[Array], Array]:
    """The map of time that takes each switch of one problem to its place under other constants."""
    before, after = (
        old.fixed_times,
        Problem(replace(old.model, declared_parameters=new.declared_parameters), (), old.tolerance).fixed_times,
    )
    if old.has_free_time and new.events:
        # The control jumps at an event, so it must move with it. The final time stays.
        before, after = (np.append(times[times < end * (1 - SAME_TIME)], end) for times in (before, after))
    if len(before) != len(after) or (old.has_free_time and not new.events):
        return lambda times: times
    return lambda times: np.interp(times, before, after)


def _warped(policy: Piecewise, old: Problem, new: Specification) -> Piecewise:
    return Piecewise(_warp(old, new, policy.end)(policy.breaks), policy.coefficients)


def lagrangian_at(found: Found, constants: dict[str, float]) -> float:
    """Under other constants, that of an answer's policy and multipliers."""
    answer, old = found.best, found.problem
    if answer is None or answer.run is None or answer.optimality is None:
        return np.nan
    model = old.model.at(constants)
    warp = _warp(old, model, answer.run.end)
    policy = answer.run.policy
    policy = Piecewise(
        policy.breaks if answer.candidate.pieces is not None else warp(policy.breaks), policy.coefficients
    )
    return lagrangian(Problem(model, old.chosen, old.tolerance), answer, policy, warp)
