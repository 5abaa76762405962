"""The forward-backward sweep, with Anderson's acceleration and a safeguard, or as the textbooks give it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from episteer._control.methods.collocation.refinement import even_knots
from episteer._control.methods.sweep.passes import Pass, Passed
from episteer._control.problem.candidate import Candidate
from episteer._control.problem.problem import Problem
from episteer._control.search.multistart import KnownOptima
from episteer._control.verification.checks import Assessment, better, verify
from episteer._model.text import Text
from episteer._numerics.arrays import Array, distinct
from episteer._numerics.piecewise import TERMS, Piecewise
from episteer._numerics.polynomials import powers
from episteer._numerics.runs.run import Run

MOST_STEPS = 40_000
_MOST_ITERATIONS = 400
_MEMORY = 8
# Steps come in blocks of four, over which one polynomial describes the control.
_BLOCK = 4
_POINTS = ((np.arange(_BLOCK)[:, None] + [0, 0.5, 1]) / _BLOCK * 2 - 1).ravel()
_FIT, _QUARTIC = np.linalg.pinv(powers(_POINTS, TERMS)), np.linalg.pinv(powers(_POINTS, 5))[-1]


def why_no_sweep(problem: Problem, textbook: bool) -> str | None:
    """The reason that the sweep cannot take a problem, if there is one."""
    form = problem.form
    if problem.model.constraints or form.path_constraints:
        return "it has no way to find the multipliers of constraints or of a peak"
    if problem.has_free_time:
        return "it needs a fixed final time"
    if any(time is not None for time in problem.instants):
        return "it cannot make the costates jump, as at(x, time) in the objective requires"
    if textbook:
        return None
    if problem.linear.any():
        name = problem.model.controls[int(problem.linear.argmax())]
        return f"{name} enters linearly, so its law only jumps between the bounds and never settles"
    return "the model is too stiff for RK4" if problem.is_stiff else None


@dataclass(frozen=True)
class _Converged:
    passed: Passed
    history: list[float]
    settled: bool


def _iterate(problem: Problem, sweep: Pass, controls: Array, accuracy: float, most: int) -> _Converged:
    """Each pass proposes new controls. Anderson's method mixes the last few proposals; a bad mix gives way to a short
    step towards the last good proposal, which always lowers the cost."""
    low, high = problem.low, problem.high
    weights = np.sqrt((sweep.times[:, 2] - sweep.times[:, 0]) / (3 * problem.latest))[:, None, None] / problem.range
    passed = sweep(controls)
    residual = np.minimum(np.maximum(passed.laws, low), high) - controls
    scaled = (residual * weights).ravel()
    size, history, damping = math.sqrt(scaled @ scaled), [passed.cost], 1.0
    moves, changes, stored = np.empty((_MEMORY, scaled.size)), np.empty((_MEMORY, scaled.size)), 0
    for _ in range(most):
        if not size > accuracy or damping < 1e-9 or problem.seconds_left <= 0:
            break
        step = damping * residual
        if known := min(stored, _MEMORY):
            gram = changes[:known] @ changes[:known].T
            gram.flat[:: known + 1] *= 1 + 1e-10
            mix = np.linalg.solve(gram + 1e-300 * np.eye(known), changes[:known] @ scaled)
            step = (
                step
                - (mix @ moves[:known]).reshape(step.shape)
                - damping * (mix @ changes[:known]).reshape(step.shape) / weights
            )
        trial = np.minimum(np.maximum(controls + step, low), high)
        tried = sweep(trial)
        new_residual = np.minimum(np.maximum(tried.laws, low), high) - trial
        new_scaled = (new_residual * weights).ravel()
        new_size = math.sqrt(new_scaled @ new_scaled)
        # Close to the end, RK4's own error hides what a step gains, and the residual is the better judge.
        is_level = tried.cost <= passed.cost + 1e-6 * abs(passed.cost) and new_size < size
        if not (math.isfinite(new_size) and (tried.cost < passed.cost or is_level)):
            damping, stored = damping if known else damping / 3, 0
            continue
        moves[stored % _MEMORY], changes[stored % _MEMORY] = (trial - controls).ravel(), new_scaled - scaled
        damping = min(1.0, 1.3 * damping) if new_size < size else damping
        controls, passed, residual, scaled, size, stored = trial, tried, new_residual, new_scaled, new_size, stored + 1
        history.append(passed.cost)
    return _Converged(passed, history, size <= accuracy)


def _on_blocks(
    problem: Problem, knots: Array, policy: Piecewise, accuracy: float, most: int
) -> tuple[_Converged, Piecewise]:
    grid = np.append((knots[:-1, None] + np.diff(knots)[:, None] * np.arange(_BLOCK) / _BLOCK).ravel(), knots[-1])
    sweep = Pass(problem, grid, textbook=False)
    controls = policy.within(policy.piece_at(sweep.times[:, 1]), sweep.times)
    found = _iterate(problem, sweep, np.clip(controls, problem.low, problem.high), accuracy, most)
    laws = np.where(problem.free, np.nan_to_num(found.passed.laws), problem.low).reshape(
        len(knots) - 1, len(_POINTS), -1
    )
    coefficients = _FIT @ (laws - laws[:, :1])
    coefficients[:, 0] += laws[:, 0]
    return found, Piecewise(knots, coefficients)


def _spread(problem: Problem, knots: Array, needs: Array) -> Array:
    """New knots, about `needs` of them to each old interval, in a count that is likely to be compiled already."""
    needs = np.maximum(needs, np.diff(knots) * max(problem.fastest_rate / (1.8 * _BLOCK), 6 / knots[-1]))
    totals, fixed = np.append(0, np.cumsum(needs)), problem.fixed_times
    marks = np.interp(fixed, knots, totals)
    counts = np.maximum(np.ceil(np.diff(marks) / 4) * 4, 1).astype(int)
    inner = [
        np.interp(np.linspace(a, b, n + 1)[1:-1], totals, knots)
        for a, b, n in zip(marks[:-1], marks[1:], counts, strict=True)
    ]
    return np.sort(np.concatenate([fixed, *inner]))


def _needs(problem: Problem, passed: Passed, tolerance: float) -> Array:
    """Into how many blocks each should be cut. RK4's error goes with the fourth-degree terms of what it follows."""
    laws = passed.laws.reshape(-1, len(_POINTS), passed.laws.shape[2])
    states = passed.states.reshape(len(laws), len(_POINTS), -1)
    inside = ((laws > problem.low) & (laws < problem.high)).any(axis=1)
    spans = np.abs(np.clip(laws, problem.low, problem.high)).max(axis=(0, 1)) + 1e-300
    roughness = np.hstack(
        [
            np.abs(_QUARTIC @ states) / (np.abs(states).max(axis=(0, 1)) + 1e-300),
            inside * np.abs(_QUARTIC @ laws) / spans,
        ]
    )
    needs: Array = np.minimum(roughness.max(axis=1) / (30 * tolerance), 1e4) ** 0.25
    return needs


def sweep_from(problem: Problem, start: Run, known: KnownOptima) -> Assessment | None:
    knots = even_knots(problem, problem.latest, 1)
    knots = _spread(problem, knots, np.diff(knots) / problem.latest * 12)
    # A later start need only come near enough to an earlier one's answer to be recognised.
    found, law = _on_blocks(problem, knots, start.policy, 1e-3 if known.best == np.inf else 5e-3, _MOST_ITERATIONS // 3)
    history, best, sharpness = found.history, None, 1.0
    if not np.isfinite(found.passed.laws).all():
        return None
    if found.settled:
        known.visit(law, found.passed.cost)
    for attempt in range(5):
        knots = _spread(problem, knots, _needs(problem, found.passed, problem.tolerance * sharpness))
        if len(knots) * _BLOCK > MOST_STEPS:
            break
        found, law = _on_blocks(problem, knots, law, 0.3 * problem.tolerance * sharpness, _MOST_ITERATIONS)
        history += found.history
        policy = law.clipped(problem.low, problem.high)
        if found.settled and not attempt:
            known.visit(policy, found.passed.cost)
        answer = verify(problem, Candidate("sweep", policy, found.passed.cost, history=tuple(history)))
        best = better(best, answer)
        if (answer.verified and (attempt > 1 or answer.is_sharp)) or known.beat(answer) or problem.seconds_left <= 0:
            break
        if (attempt and not found.settled) or not np.isfinite(found.passed.laws).all() or answer.failed("smoothness"):
            break
        sharpness /= 30
    return best


def textbook_sweep(problem: Problem, steps: int, relaxation: float) -> Assessment:
    """Even steps from no control, each new control a weighted mean of the old one and the law, until it settles."""
    fixed = problem.fixed_times
    grid = distinct([*np.linspace(0, problem.latest, steps + 1), *fixed], 1e-9 * problem.latest / steps)
    sweep, nodes, history = Pass(problem, grid, textbook=True), np.tile(problem.off, (len(grid), 1)), []
    for _ in range(_MOST_ITERATIONS):
        used = nodes
        passed = sweep(np.stack([used[:-1], (used[:-1] + used[1:]) / 2, used[1:]], axis=1))
        history.append(passed.cost)
        law = np.clip(np.vstack([passed.laws[:, 0], passed.laws[-1:, 2]]), problem.low, problem.high)
        nodes = used + relaxation * (law - used)
        if not (np.abs(law - used) > 10 * problem.tolerance * problem.range).any() or problem.seconds_left <= 0:
            break
    answer = verify(problem, Candidate("sweep", Piecewise.lines(grid, used), history[-1], history=tuple(history)))
    if len(history) < _MOST_ITERATIONS and math.isfinite(history[-1]):
        return answer
    advice = Text("The textbook loop did not settle. Lower --relaxation, raise --steps, or leave both out.")
    return replace(answer, checks=tuple(c if c.passed else replace(c, advice=advice) for c in answer.checks))
