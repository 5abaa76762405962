"""The programme with no control function free: a point costs one run, and slopes are central differences.

Peaks are ceilings over the highest value in each of several windows of time, so two equal peaks make no kink.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from episteer._control.problem.candidate import Candidate, Impulse
from episteer._control.problem.jumps import JUST_AFTER
from episteer._control.problem.problem import Problem
from episteer._control.problem.standard_form import StandardForm
from episteer._control.search.constants.margins import margins
from episteer._control.search.constants.programme import Programme
from episteer._control.search.functions import Found
from episteer._control.settings import Settings
from episteer._control.verification.certification import certify
from episteer._control.verification.checks import verify
from episteer._control.verification.firings import on_its_side
from episteer._model.context import checkpoint
from episteer._model.errors import SolverError
from episteer._model.expressions.tree import negate
from episteer._model.specification import Specification
from episteer._numerics.arrays import Array
from episteer._numerics.piecewise import Piecewise
from episteer._numerics.runs.run import Run

# Windows of time for a peak or a path constraint. Two waves seldom share one of so many.
_WINDOWS = 16
# Enough for the differences around a point.
_KEPT_RUNS = 8
# With events, windows are shifted by this share of their width, so that no campaign on a round day sits between two.
_WINDOW_SHIFT = 0.1371


class Alone(Programme):
    accuracy = 1e-13

    def __init__(self, model: Specification, chosen: tuple[str, ...], settings: Settings) -> None:
        super().__init__(model, chosen, settings)
        self._measured: dict[bytes, tuple[Problem, Array, Array] | None] = {}
        self._policy = Piecewise.steps([0, model.span[1]], [np.array(list(model.resting.values()))])
        self._windows = np.linspace(0, model.span[1], _WINDOWS + 1)
        self._windows[1:-1] += _WINDOW_SHIFT * self._windows[1] * bool(model.events)
        self._firings: dict[bytes, list[tuple[float, str]] | None] = {}
        self._has_conditions = any(event.when for event in model.events.values())
        self._latest: dict[bytes, tuple[Problem, Run] | None] = {}
        centres = (np.full(len(self.names), share) for share in (0.5, 0.1, 0.9))
        problems = [self._problem(shares) for shares in centres]
        self._usual = next((problem for problem in problems if problem.starts), problems[0])
        self._form = form = self._usual.form
        # A peak's own bound at time 0 is among its windows.
        self._lowest = np.append(np.zeros(len(self.names)), np.full(len(form.ceilings), -np.inf))
        rows = [(k, 1.0) for k in range(len(form.measure_constraints))]
        self._rows = rows + [(k, -1.0) for k, c in enumerate(form.measure_constraints.values()) if c.operator == "=="]
        paths = [(k, 1.0) for k in range(len(form.path_constraints))]
        self._paths = paths + [(k, -1.0) for k, path in enumerate(form.path_constraints) if path.equality]

    @property
    def lowest(self) -> Array:
        return self._lowest

    def _problem(self, point: Array) -> Problem:
        return Problem(self.model.at(self.constants(point)), (), self.settings.tolerance)

    def _run(self, point: Array) -> tuple[Problem, Run] | None:
        """Only the latest few are kept: the search for an edge makes many, and needs little more than what fired."""
        if (key := point[: len(self.names)].tobytes()) not in self._latest:
            checkpoint()
            self._latest = dict(list(self._latest.items())[-_KEPT_RUNS:])
            problem, windows = self._problem(point), self._windows if self._form.path_constraints else np.zeros(0)
            try:
                run = problem.replay(self._policy.cut(windows), outcomes=False)
                self._latest[key], self._firings[key] = (problem, run), [(f.time, f.name) for f in run.firings]
            except SolverError:
                self._latest[key] = self._firings[key] = None
        return self._latest[key]

    def _measure(self, point: Array) -> tuple[Problem, Array, Array] | None:
        """The atoms, and each path constraint's highest value and its time in each window."""
        key = point[: len(self.names)].tobytes()
        if key not in self._measured and (ran := self._run(point)):
            (problem, run), paths = ran, self._form.path_constraints
            sides = [paths[k].expression if sign > 0 else negate(paths[k].expression) for k, sign in self._paths]
            tops = np.array([[run.peak(side, window) for window in pairwise(self._windows)] for side in sides])
            for side, row, (k, _) in zip(sides, tops, self._paths, strict=True) if self.model.events else ():
                row[:] = _summits(row, self._windows, self._usual.path_scales[k] if self._usual.starts else 1.0)
                row[:, 1] = [on_its_side(run, side, time) for time in row[:, 1]]
            self._measured[key] = problem, problem.atoms(run), tops.reshape(len(sides), _WINDOWS, 2)
        return self._measured.setdefault(key, None)

    def _evaluate(self, point: Array) -> Array:
        if (measured := self._measure(point)) is None or not self._usual.starts:
            return np.full(1 + len(self._rows) + len(self._paths) * _WINDOWS, np.nan)
        (problem, atoms, tops), form, usual = measured, self._form, self._usual
        atoms = atoms.copy()
        atoms[form.ceilings] = point[len(self.names) :] * usual.atom_scales[form.ceilings]
        values, names = problem.combine(atoms)[0], list(form.measure_constraints)
        excesses = [sign * values[1 + k] / usual.constraint_scales[names[k]] for k, sign in self._rows]
        for (k, _), highest in zip(self._paths, tops[..., 0], strict=True):
            ceiling = form.path_constraints[k].ceiling
            excesses += list((highest - (0.0 if ceiling is None else atoms[ceiling])) / usual.path_scales[k])
        return np.array([values[0], *excesses])

    def around(self, point: Array) -> Callable[[Array], Array]:
        return self.values

    def _fired(self, model: Specification, point: Array) -> list[tuple[float, str]] | None:
        if not self._has_conditions:
            return super()._fired(model, point)
        if (key := point[: len(self.names)].tobytes()) not in self._firings:
            self._run(point)
        return self._firings[key]

    def margins(self, point: Array) -> Array:
        ran = self._run(point) if self._has_conditions else None
        return margins(ran[1]) if ran else np.zeros(0)

    def point_at(self, shares: Array) -> Array:
        measured, ceilings = self._measure(shares), self._form.ceilings
        if measured is None or not self._usual.starts:
            return np.append(shares, np.zeros(len(ceilings)))
        return np.append(shares, measured[1][ceilings] / self._usual.atom_scales[ceilings])

    def sample(self, shares: Array) -> tuple[float, float]:
        return self.exactly(shares)

    def found_at(self, point: Array, face: Programme | None = None) -> Found:
        model, measured = self.model.at(self.constants(point)), self._measure(point)
        if measured is None or not measured[0].starts:
            return Found(StandardForm(model, ()), self._problem(point))
        (problem, _, tops), weights, names = (
            measured,
            (face or self).multipliers(point),
            list(self._form.measure_constraints),
        )
        multipliers = np.zeros(len(names))
        for (k, sign), weight in zip(self._rows, weights, strict=False):
            multipliers[k] += sign * weight / self._usual.constraint_scales[names[k]]
        masses = weights[len(self._rows) :].reshape(tops.shape[:2])
        impulses = tuple(
            Impulse(float(tops[side, window, 1]), k, sign * masses[side, window] / self._usual.path_scales[k])
            for side, (k, sign) in enumerate(self._paths)
            for window in np.nonzero(masses[side])[0]
        )
        candidate = Candidate("shooting", self._policy, float(self.values(point)[0]), multipliers, impulses=impulses)
        problem.widen_scales(self.scale, self._usual.constraint_scales)
        return Found(StandardForm(model, ()), problem, certify(problem, verify(problem, candidate)))


def _summits(tops: Array, windows: Array, scale: float) -> Array:
    """Of each window's highest value and its time, the true peaks in their order, and then rows that cannot bind.

    Events carry sharp peaks from window to window, and the slopes beside them would hold a descent to short steps.
    """
    values, times, near = *tops.T, JUST_AFTER * windows[-1]
    is_slope = np.append(False, (times[1:] < windows[1:-1] + near) & (values[:-1] >= values[1:]))
    is_slope[:-1] |= (times[:-1] > windows[1:-1] - near) & (values[1:] >= values[:-1])
    is_slope[values.argmax()] = False
    return np.vstack([tops[~is_slope], np.tile(tops[values.argmax()] - [scale, 0], (is_slope.sum(), 1))])
