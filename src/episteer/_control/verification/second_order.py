"""The second-order necessary condition: the Lagrangian curves upward along every change that keeps the constraints.

The changes tried are to each control, over each of several stretches of time, where it is inside its bounds; and moves
of each jump from one bound to the other. The Hessian in them is the difference of adjoint gradients on a fixed grid. A
jump of height Δu, moved by δ, adds |Δu dφ/dt| δ², for the switching function φ (Maurer, Büskens, Kim and Kaya 2005).
It is projected onto the changes that keep the active constraints to first order. If an eigenvalue is then negative, two
replays along its vector decide: their second difference is free of the grid's error and of any first-order residual.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from episteer._control.methods.coarse.grid import Grid
from episteer._control.problem.problem import Problem
from episteer._control.verification.checks import FIRST_ORDER_ALLOWANCE, Assessment, Check, measured
from episteer._control.verification.differences import lagrangian, moved
from episteer._model.text import Digits, Text
from episteer._numerics.arrays import Array, Indices, distinct
from episteer._numerics.piecewise import Piecewise

# Changes in all, and at least so many stretches for each control. Saddles between places or seasons are broad.
_DIRECTIONS, _FEWEST_STRETCHES = 32, 2
# To stay on a path constraint a change must be finer, since the constraint takes one from each stretch.
_PATH_FACTOR = 3
# Steps of the grid before it is refined, the difference in a direction, and how far kinks are rounded for it.
_STEPS, _DIFFERENCE, _ROUNDING = 128, 1e-5, 1e-3
# A control this near a bound, as a share of its range, is on it. A larger change than the second is a jump.
_ON_BOUND, _JUMP = 1e-4, 0.9
# The steps on either side of a jump, as a share of the shorter arc beside it.
_BESIDE_JUMP = 1e-2
# The replays go this share of the way to the bounds, or to the next jump; a restart goes the second.
_PROBE, _LEAVE = 0.2, 0.9
# Multipliers that are worth less than this share of the scale, and singular values under this one, count as zero.
_INACTIVE, _RANK = 1e-6, 1e-6


@dataclass(frozen=True)
class _Jump:
    """A change of 1 moves it later by `reach`."""

    control: int
    time: float
    before: float
    after: float
    reach: float


def check_second_order(problem: Problem, answer: Assessment) -> tuple[Check, tuple[Piecewise, ...]]:
    """The check and, if it fails, a policy on either side of the saddle."""
    assert answer.run
    # A change keeps to a path constraint or a kink only roughly.
    is_rough = bool(problem.form.path_constraints or len(problem.form.kinks))
    policy, limit = answer.run.policy, problem.tolerance * (FIRST_ORDER_ALLOWANCE if is_rough else 1)
    jumps = _jumps(problem, policy) if answer.candidate.pieces is None else []
    grid = _grid(problem, policy, jumps)
    advice = Text("This is a saddle, not an optimum. Try another method.")
    if grid is None:
        message = Text("The curvature could not be computed.")
        return Check("second-order", False, None, None, message, Text("Shorten the horizon, or smooth the rates.")), ()
    owners = _stretches(problem, answer, grid)
    directions = _directions(problem, grid, owners, jumps)
    weights, count = _least_curved(problem, answer, grid, owners, directions, jumps)
    if weights is None:
        message = Text(
            "The objective curves the right way in each of the {count} directions that were tested.", count=count
        )
        if not count:
            message = Text("The bounds and the constraints leave no direction in which to test the curvature.")
        return measured("second-order", 0.0, limit, message, advice), ()

    def changed(size: float) -> Piecewise:
        smooth = len(directions) - len(jumps)
        result = moved(policy.on(grid.nodes), np.tensordot(size * weights[:smooth], directions[:smooth], 1))
        for jump, weight in zip(jumps, weights[smooth:], strict=True):
            result = _with_jump_moved(result, jump, size * weight)
        return result

    gain = (
        lagrangian(problem, answer, policy)
        - (lagrangian(problem, answer, changed(_PROBE)) + lagrangian(problem, answer, changed(-_PROBE))) / 2
    )
    gain = max(float(np.nan_to_num(gain)), 0.0)
    message = Text(
        "Along the least curved of {count} directions, replays gain {gain}.", count=count, gain=Digits(gain, 2)
    )
    check = measured("second-order", gain / answer.scale, limit, message, advice)
    return check, () if check.passed else (changed(_LEAVE), changed(-_LEAVE))


def _jumps(problem: Problem, policy: Piecewise) -> list[_Jump]:
    ends, found = policy.sample(np.array([-1.0, 1.0])), []
    for control in np.nonzero(problem.free)[0].tolist():
        before, after = ends[:-1, 1, control], ends[1:, 0, control]
        places = np.nonzero(np.abs(after - before) > _JUMP * problem.range[control])[0]
        times = policy.breaks[1:-1][places]
        for place, time in zip(places, times, strict=True):
            others = np.concatenate([problem.fixed_times, [policy.end], times[times != time]])
            # A jump at a switch of the model itself is held there.
            if (reach := float(np.abs(others - time).min()) / 2) > 1e-7 * policy.end:
                found.append(_Jump(control, float(time), float(before[place]), float(after[place]), reach))
    return found


def _grid(problem: Problem, policy: Piecewise, jumps: list[_Jump]) -> Grid | None:
    beside = [jump.time + side * _BESIDE_JUMP * jump.reach for jump in jumps for side in (-1, 1)]
    times = np.concatenate([policy.breaks, problem.even_times(policy.end, _STEPS), beside])
    nodes = distinct(times, 1e-12 * policy.end)
    grid = Grid(problem, nodes)
    grid.round_kinks(_ROUNDING)
    grid.controls[:] = policy((nodes[1:] + nodes[:-1]) / 2)
    grid.run()
    return None if grid.refine() is None else grid


def _stretches(problem: Problem, answer: Assessment, grid: Grid) -> Indices:
    """The stretch of time that each step belongs to."""
    assert answer.optimality
    count = max(_DIRECTIONS // max(int(problem.free.sum()), 1), _FEWEST_STRETCHES)
    count *= (
        _PATH_FACTOR if np.abs(answer.optimality.masses * problem.path_scales).sum() > _INACTIVE * answer.scale else 1
    )
    edges = np.linspace(0, grid.nodes[-1], count + 1)
    if (pieces := answer.candidate.pieces) is not None:
        edges = pieces[np.abs(pieces[:, None] - edges).argmin(axis=0)]
    return np.searchsorted(edges[1:-1], grid.nodes[:-1] + grid.lengths / 2)


def _directions(problem: Problem, grid: Grid, owners: Indices, jumps: list[_Jump]) -> Array:
    """`[direction, step, control]`, each sized to reach the nearer bound. The jumps' come last."""
    room = np.minimum(grid.controls - problem.low, problem.high - grid.controls)
    room = np.where(room > _ON_BOUND * problem.range, room, 0.0)
    stretches = owners == np.unique(owners)[:, None]
    stretch, control = np.nonzero(stretches @ (room > 0))
    smooth = np.zeros((len(stretch), *room.shape))
    smooth[np.arange(len(stretch)), :, control] = room.T[control] * stretches[stretch]
    directions = list(smooth)
    for jump in jumps:
        beside = np.abs(grid.nodes[:-1] + grid.lengths / 2 - jump.time) < _BESIDE_JUMP * jump.reach
        directions.append(np.zeros(room.shape))
        directions[-1][beside, jump.control] = (jump.before - jump.after) * jump.reach / grid.lengths[beside].sum()
    return np.reshape(directions, (-1, *room.shape))


def _least_curved(
    problem: Problem, answer: Assessment, grid: Grid, owners: Indices, directions: Array, jumps: list[_Jump]
) -> tuple[Array | None, int]:
    """The weights of the directions in a feasible change that curves downward, if any; and how many are feasible."""
    optimality, form = answer.optimality, problem.form
    assert optimality and answer.run
    if not len(directions):
        return None, 0
    masses = np.zeros((len(owners), len(form.path_constraints)))
    np.add.at(
        masses,
        np.minimum(np.searchsorted(grid.nodes[1:], optimality.mass_times), len(owners) - 1),
        optimality.path_masses,
    )
    controls, ceilings = grid.controls.copy(), problem.atoms(answer.run)[form.ceilings]
    stretches = owners == np.unique(owners)[:, None]

    # The Lagrangian's gradient, and each constraint, at the answer and then a little way along each direction.
    gradients = np.empty((1 + len(directions), *controls.shape))
    excesses = np.empty((len(gradients), len(optimality.multipliers)))
    paths = np.empty((len(gradients), len(stretches), masses.shape[1]))
    for index, changed in enumerate([controls, *(controls + _DIFFERENCE * directions)]):
        grid.controls[:] = changed
        atoms = grid.run()
        if form.ceilings:
            atoms[form.ceilings] = ceilings
        values, slopes = problem.combine(atoms)
        if form.path_constraints:
            paths[index] = stretches @ (masses * grid.points[:, : masses.shape[1]])
        excesses[index] = values[1:]
        gradients[index] = grid.gradient(slopes[0] + optimality.multipliers @ slopes[1:], masses)
    # The slope of a root is infinite on its bound, where no direction goes.
    gradients[~np.isfinite(gradients)] = 0.0
    gradient, constraints = gradients[0], np.hstack([optimality.multipliers * excesses, paths.reshape(len(paths), -1)])
    flat, changes = directions.reshape(len(directions), -1), (gradients[1:] - gradient).reshape(len(directions), -1)
    hessian, normals = changes @ flat.T / _DIFFERENCE, (constraints[1:] - constraints[0]).T / _DIFFERENCE
    for index, jump in enumerate(jumps, len(directions) - len(jumps)):
        first, last = np.nonzero(directions[index, :, jump.control])[0][[0, -1]]
        rise = np.diff((gradient[:, jump.control] / grid.lengths)[[first, last]]) / np.diff(
            (grid.nodes[:-1] + grid.lengths / 2)[[first, last]]
        )
        hessian[index, index] += float(np.abs(rise[0] * (jump.before - jump.after))) * jump.reach**2
    if not (np.isfinite(hessian).all() and np.isfinite(normals).all()):
        return None, 0
    sizes = np.linalg.norm(normals, axis=1)
    normals = normals[sizes > _INACTIVE * answer.scale] / sizes[sizes > _INACTIVE * answer.scale, None]
    _, strengths, vectors = np.linalg.svd(np.vstack([normals, np.zeros(len(directions))]))
    basis = vectors[np.count_nonzero(strengths > _RANK) :]
    if not len(basis):
        return None, 0
    curvatures, vectors = np.linalg.eigh(basis @ (hessian + hessian.T) @ basis.T / 2)
    weights = vectors[:, 0] @ basis
    return (weights / np.abs(weights).max() if curvatures[0] < 0 else None), len(basis)


def _with_jump_moved(policy: Piecewise, jump: _Jump, amount: float) -> Piecewise:
    low, high = sorted((jump.time, jump.time + amount * jump.reach))
    cut = policy.cut([low, high])
    between, coefficients = (cut.centres > low) & (cut.centres < high), cut.coefficients.copy()
    coefficients[between, :, jump.control] = 0.0
    coefficients[between, 0, jump.control] = jump.before if amount > 0 else jump.after
    return Piecewise(cut.breaks, coefficients)
