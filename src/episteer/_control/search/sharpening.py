"""A coarse optimum to more digits, and the finer optima that lie next to it.

Each round halves the pieces beside which a control moves, and those inside which the gradient is not flat; joins
pieces that have come to be alike; and descends again with the edges free to move. Fast dynamics can reward brief pulses
that no coarse piece shows. Where one appears, more may pay, so it is repeated at other times nearby.
"""

from __future__ import annotations

import numpy as np

from episteer._control.methods.coarse.solving import AugmentedLagrangian, CoarseOptimum, solve_coarsely
from episteer._control.problem.problem import Problem
from episteer._numerics.arrays import Array, Mask, distinct

# The accuracy and the iterations of a descent.
_DESCENT = (1e-7, 400)
# A thorough one is so many times more accurate, in its steps too, and may go on so many times as long. It is for
# problems whose passes have under so many instructions, which keeps it within a few seconds at the worst.
_CARE, _LONGER, _CHEAP_PASS = 1000, 5, 300_000
# Rounds end when one gains less than this share of the scale.
_WORTHWHILE = 1e-5
# As shares of a control's own extent: a move beside which pieces are halved, and one across which they are joined.
_NOTABLE_MOVE, _NO_MOVE = 0.05, 2e-3
# The pieces that hold this share of the squared gradient are halved, up to so many pieces in all.
_BULK, _MOST_PIECES = 0.8, 600
# Pieces are joined up to this share of the horizon, and none is halved under the second.
_LONGEST, _SHORTEST = 1 / 60, 1e-7
# A pulse leaves a bound by this share of the range, and is back within this share of the horizon.
_PULSE_HEIGHT, _PULSE_LENGTH = 0.1, 0.01
# A copy lies from one to thirty lengths off, and is up to three times as long. So many failures in a row end the trial.
_PULSE_OFFSETS, _PULSE_GROWTH, _PULSE_FAILURES = (1.0, 30.0), 3.0, 4
# The instructions that the copies may take: some five seconds.
_PULSE_WORK = 2e10


def sharpened(
    problem: Problem, optimum: CoarseOptimum, rounds: int, fixed_pieces: bool, thorough: bool = False
) -> CoarseOptimum:
    """Along a singular arc the cost can be flatter than the steps' errors, and only a `thorough` descent follows it."""
    form, is_cheap = problem.form, optimum.merit.grid.instructions < _CHEAP_PASS
    thorough = thorough and is_cheap and not (form.measure_constraints or form.path_constraints or len(form.kinks))
    for _ in range(1 if fixed_pieces else rounds):
        edges, shares = (optimum.edges, optimum.shares) if fixed_pieces else _recut(problem, optimum)
        before, optimum = optimum, _descended(problem, optimum, edges, shares, not fixed_pieces, thorough) or optimum
        if before.cost - optimum.cost < _WORTHWHILE * optimum.scale or problem.seconds_left <= 0:
            break
    return optimum


def _descended(
    problem: Problem, near: CoarseOptimum, edges: Array, shares: Array, movable: bool, thorough: bool = False
) -> CoarseOptimum | None:
    (accuracy, most), (care, longer) = _DESCENT, (_CARE, _LONGER) if thorough else (1, 1)
    # A path constraint's multipliers belong to fixed times.
    merit = AugmentedLagrangian(
        problem, edges, problem.fixed_times, movable and not problem.form.path_constraints, care
    )
    merit.inherit(near.merit)
    return solve_coarsely(merit, shares, accuracy / care, most * longer, warm=True)


def _recut(problem: Problem, optimum: CoarseOptimum) -> tuple[Array, Array]:
    edges, shares, end = optimum.edges, optimum.shares, optimum.edges[-1]
    moves = (np.abs(np.diff(shares, axis=0)) / (np.ptp(shares, axis=0) + 1e-6)).max(axis=1, initial=0)
    residuals = optimum.merit.residuals(optimum.point)
    order = np.argsort(-residuals)
    halved: Mask = np.append(moves > _NOTABLE_MOVE, False) | np.append(False, moves > _NOTABLE_MOVE)
    halved[order[: np.searchsorted(np.cumsum(residuals[order]), _BULK * residuals.sum()) + 1]] = True
    halved &= (np.diff(edges) > _SHORTEST * end) & (len(shares) + halved.sum() <= _MOST_PIECES)
    is_calm = np.convolve(halved, np.ones(3), "full")[1:-1] == 0
    joined = is_calm[1:] & is_calm[:-1] & (moves < _NO_MOVE) & (edges[2:] - edges[:-2] < _LONGEST * end)
    joined &= (np.arange(len(joined)) % 2 == 0) & ~np.isin(edges[1:-1], problem.fixed_times)
    new = np.sort([0.0, *edges[1:-1][~joined], *((edges[1:] + edges[:-1]) / 2)[halved], end])
    totals = np.vstack([0 * shares[0], np.cumsum(shares * np.diff(edges)[:, None], axis=0)])
    means = np.column_stack([np.diff(np.interp(new, edges, column)) for column in totals.T]) / np.diff(new)[:, None]
    return new, np.clip(np.round(means, 9), 0, 1)


def _pulses(optimum: CoarseOptimum) -> list[tuple[int, float, float, float]]:
    """For each: its control, start, length and mean share."""
    found, lengths = [], np.diff(optimum.edges)
    for control, shares in enumerate(optimum.shares.T):
        resting = np.where((shares == 0) | (shares == 1), shares, -1)
        places = np.split(np.arange(len(shares)), np.nonzero(np.diff(resting))[0] + 1)
        for before, inside, after in zip(places, places[1:], places[2:], strict=False):
            rest, length = shares[before[-1]], float(lengths[inside].sum())
            mean = float(lengths[inside] @ shares[inside]) / length
            if (
                rest in (0, 1)
                and shares[after[0]] == rest
                and abs(mean - rest) > _PULSE_HEIGHT
                and length < _PULSE_LENGTH * optimum.edges[-1]
            ):
                found.append((control, float(optimum.edges[inside[0]]), length, mean))
    return found


def with_more_pulses(problem: Problem, optimum: CoarseOptimum) -> tuple[CoarseOptimum, int, bool]:
    """The best optimum found by repeating pulses, how many were tried, and whether they had stopped paying."""
    random, tried, failures, work = np.random.default_rng(2), 0, 0, 0
    while (pulses := _pulses(optimum)) and failures < _PULSE_FAILURES:
        if work > _PULSE_WORK or problem.seconds_left <= 0:
            return optimum, tried, False
        control, start, length, level = pulses[random.integers(len(pulses))]
        start += (-1) ** tried * length * np.exp(random.uniform(*np.log(_PULSE_OFFSETS)))
        span = start + length * random.uniform(1, _PULSE_GROWTH) * np.linspace(-0.25, 1.25, 7)
        end = optimum.edges[-1]
        edges = distinct([*optimum.edges, *span[(span > 0) & (span < end)]], 1e-3 * _SHORTEST * end)
        centres = (edges[1:] + edges[:-1]) / 2
        shares = optimum.shares[np.searchsorted(optimum.edges[1:-1], centres)]
        shares[(centres > span[1]) & (centres < span[-2]), control] = level
        found, tried, failures = _descended(problem, optimum, edges, shares, True), tried + 1, failures + 1
        work += found.merit.grid.work if found else 0
        if found is not None and found.is_feasible and found.cost < optimum.cost - _WORTHWHILE * optimum.scale:
            optimum, failures = sharpened(problem, found, 2, False), 0
    return optimum, tried, True
