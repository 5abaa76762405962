"""How far a run is from Pontryagin's conditions, from costates integrated backward along it.

The problem is to minimise J(a) subject to G(a) ≤ 0 and c(t, x, u) ≤ 0, where the atoms a are integrals of g, values φ
at one time, and peaks (see `formulation`). The method offers the multipliers: ν for G, and a density η with impulses m
for c. Those of inequalities are raised to zero if negative. With w = ∂(J + ν·G)/∂a and H = w·g + λ·f + η·c:

    costates         dλ/dt = -∂H/∂x, with λ = 0 after T
    jumps            λ(t-) = λ(t+) + w ∂φ/∂x + m ∂c/∂x, which at T is the transversality condition
    events           λ(t-) is a linear map of λ(t+), and affine where a condition sets the time (see `firings`)

These hold by construction. What is measured, in the units of the cost, is the residual of the other conditions:

    minimum          ∫ (H(u) - min H(v)) dt, over all v within the bounds
    slackness        Σ |ν G| + ∫ |η c| dt + Σ |m c|, where a peak a of p has c = p - a
    peaks            |(∫ η dt + Σ m - w) a|, as the Lagrangian is stationary in a; for a corner, |w a|
    free final time  |dJ/dT| × the room to move downhill (at most T), with dJ/dT = H(T) + w ∂φ/∂t + m ∂c/∂t

The gap is the sum of the first three. For a policy that is constant on pieces, the minimum is that of a quadratic model
of ∫ H dt over each piece, control by control, and dJ/dT includes the jumps of H at the pieces' moving ends.

This is the direct adjoining form, with the cost's multiplier taken as 1: Hartl, Sethi and Vickson (1995), A survey of
the maximum principles for optimal control problems with state constraints, section 4.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from episteer._control.problem.candidate import Candidate
from episteer._control.problem.hamiltonian import Hamiltonian
from episteer._control.problem.jumps import JUST_AFTER
from episteer._control.problem.problem import Problem
from episteer._control.verification.firings import costate_maps, firing_at
from episteer._numerics.arrays import Array, Mask, distinct
from episteer._numerics.compilation.rows import TIME_COLUMN
from episteer._numerics.integration.adaptive import TOLERANCE, integrate
from episteer._numerics.piecewise import Piecewise, side_by_side
from episteer._numerics.polynomials import gauss
from episteer._numerics.runs.run import Run

# Quadrature on each step of the costates' integration, exact to degree 11.
POINTS, _WEIGHTS = gauss(6)
# Times this close, as a share of the horizon, differ by rounding alone.
_SAME_TIME = 1e-14
# A costate's absolute tolerance: its error times its state's size is this share of the error allowed in the cost.
_COSTATE_FLOOR = 1e-2


@dataclass(frozen=True)
class Optimality:
    """Arrays are `[step, point, …]` over the costates' steps. Gaps are in the units of the cost.

    `gaps` is the time-weighted amount by which H could be lowered, and `best` the controls that would do it.
    `slack` is the residual of slackness and of the peaks. `time_gain` is what moving a free final time would gain.
    """

    costates: Piecewise
    times: Array
    weights: Array
    gaps: Array
    best: Array
    slopes: Array
    curvatures: Array
    slack: float
    time_gain: float
    multipliers: Array
    masses: Array
    # The slope of H in each kink's value, and that of the Lagrangian in each atom.
    kink_slopes: Array
    atom_weights: Array
    # The path constraints' multipliers as masses `[time, constraint]`, by quadrature and with the impulses.
    mass_times: Array
    path_masses: Array
    # The costates before any event at time 0.
    start_costates: Array

    @property
    def gap(self) -> float:
        return float(self.gaps.sum()) + self.slack

    @property
    def convex(self) -> Mask:
        """The controls in which H curves upward somewhere."""
        return np.asarray((self.curvatures > 0).any(axis=(0, 1)))


def examine(problem: Problem, candidate: Candidate, run: Run, scale: float, tolerance: float = TOLERANCE) -> Optimality:
    form, hamiltonian = problem.form, Hamiltonian.of(problem.form)
    atoms = problem.atoms(run)
    values, slopes = problem.combine(atoms)
    # A multiplier of the wrong sign proves nothing, so it counts as zero.
    is_equality = np.array(
        [constraint.operator == "==" for constraint in form.measure_constraints.values()], dtype=bool
    )
    multipliers = np.where(is_equality, candidate.multipliers, np.maximum(candidate.multipliers, 0))
    least = np.array([-np.inf if constraint.equality else 0.0 for constraint in form.path_constraints])
    densities = Piecewise.steps([0, run.end], [np.zeros(len(least))])
    if candidate.densities is not None:
        densities = candidate.densities.clipped(np.maximum(least, -1e300), np.full(len(least), 1e300))
    thetas = candidate.kink_weights or Piecewise.steps([0, run.end], [np.full(len(form.kinks), -1.0)])
    weights = slopes[0] + multipliers @ slopes[1:]
    shared = np.concatenate([problem.parameters, weights[form.integrals], problem.low, problem.high])

    # At an event's time, `at` reads the side after it, and an impulse sits on the side before.
    readings = [
        run.end if at is None else at + JUST_AFTER * run.end * bool(firing_at(run, at)) for at in problem.instants
    ]
    point_terms = [(time, k, weights[form.instants[k]]) for k, time in enumerate(readings)]
    offered = [
        replace(i, time=firing_at(run, i.time) or i.time, mass=max(i.mass, least[i.path])) for i in candidate.impulses
    ]
    impulses = [(i.time, i.path, i.mass) for i in offered]
    point_terms += [(time, len(form.instants) + index, mass) for time, index, mass in impulses]
    breaks = distinct(
        np.concatenate([run.solution.breaks, densities.breaks, thetas.breaks, [term[0] for term in point_terms]]),
        _SAME_TIME * run.end,
    )
    jumps, end_slope = _jumps(hamiltonian, run, breaks, point_terms)
    floor = _COSTATE_FLOOR * tolerance * scale / np.where(run.extents > 0, run.extents, run.extents.max() or 1.0)
    inputs = side_by_side(breaks, run.states, run.policy, densities, thetas)
    maps = costate_maps(problem, run, weights[form.integrals], offered, breaks)
    costates, first = integrate(
        hamiltonian.adjoint,
        0 * floor,
        inputs,
        shared,
        tolerance=tolerance,
        floor=floor,
        backward=True,
        jumps=jumps,
        maps=maps,
    )

    def rows_at(points: Array, steps: slice) -> Array:
        times, centres = costates.times(points)[steps], costates.centres[steps]
        driven = inputs.within(inputs.piece_at(centres), times)
        states, controls, multipliers = np.split(driven, np.cumsum([len(run.extents), len(problem.low)]), axis=-1)
        rows = run.code.layout.rows(times, states, controls, centres[:, None])
        return np.concatenate([rows, costates.sample(points)[steps], multipliers], axis=-1)

    rows = rows_at(POINTS, slice(None))
    table = hamiltonian.examination(rows, shared)
    spans = costates.halves[:, None] * _WEIGHTS
    best, control_slopes, curvatures, kink_slopes = np.split(
        table[..., 2:], len(problem.low) * np.arange(1, 4), axis=-1
    )
    gaps = np.maximum(table[..., 1], 0) * spans
    if candidate.pieces is not None:
        gaps = _piece_gaps(problem, candidate.pieces, run, costates, spans, control_slopes, curvatures)

    slack = float(np.abs(multipliers * values[1:]).sum())
    slack += float(np.abs(weights * problem.atom_scales)[form.corners].sum()) if form.corners else 0.0
    masses, spread = np.zeros(len(least)), np.zeros((*spans.shape, 0))
    point_masses = np.zeros((len(impulses), len(least)))
    for place, (_, index, mass) in enumerate(impulses):
        point_masses[place, index] = mass
    if form.path_constraints:
        ceilings = np.array(
            [0.0 if constraint.ceiling is None else atoms[constraint.ceiling] for constraint in form.path_constraints]
        )
        path_values = form.code.kernel(constraint.expression for constraint in form.path_constraints)
        spread = densities(rows[..., TIME_COLUMN].ravel()).reshape(*spans.shape, -1) * spans[..., None]
        masses = spread.sum(axis=(0, 1))
        slack += float(
            np.abs(spread * (path_values(rows[..., : run.code.layout.width], run.parameters) - ceilings)).sum()
        )
        for time, index, mass in impulses:
            masses[index] += mass
            slack += abs(
                mass * (path_values(run.rows(np.array([time]), before=True), run.parameters)[0] - ceilings)[index]
            )
        for index, peak in enumerate(form.path_constraints):
            slack += 0 if peak.ceiling is None else abs((masses[index] - weights[peak.ceiling]) * ceilings[index])

    time_gain = 0.0
    if problem.has_free_time:
        if candidate.pieces is None:
            end_slope += hamiltonian.examination(rows_at(np.ones(1), slice(-1, None)), shared)[0, 0, 0]
        else:
            end_slope += _stretching_slope(problem, candidate.pieces, hamiltonian, rows_at, costates, shared)
        room_to_move = problem.latest - run.end if end_slope < 0 else run.end - problem.earliest
        time_gain = abs(end_slope) * min(room_to_move, run.end)
    return Optimality(
        costates,
        rows[..., TIME_COLUMN],
        spans,
        gaps,
        best,
        control_slopes,
        curvatures,
        slack,
        time_gain,
        multipliers,
        masses,
        kink_slopes,
        weights,
        np.append(rows[..., TIME_COLUMN], [time for time, _, _ in impulses]),
        np.vstack([spread.reshape(spans.size, -1), point_masses]),
        maps[0](first) if 0 in maps else costates(np.zeros(1))[0],
    )


def _jumps(
    hamiltonian: Hamiltonian, run: Run, breaks: Array, point_terms: list[tuple[float, int, float]]
) -> tuple[dict[int, Array], float]:
    """What each weighted value at one instant adds to the costates before it, and to the cost's slope in the end."""
    jumps: dict[int, Array] = {}
    end_slope = 0.0
    for time, index, weight in point_terms:
        row = run.rows(np.array([time]), before=True)
        slopes = hamiltonian.impulses(row, run.parameters).reshape(-1, 1 + len(run.extents))[index]
        place = int(np.abs(breaks - time).argmin())
        jumps[place] = jumps.get(place, 0.0) + weight * slopes[1:]
        end_slope += weight * slopes[0] if place == len(breaks) - 1 else 0.0
    return jumps, end_slope


def _piece_gaps(
    problem: Problem, pieces: Array, run: Run, costates: Piecewise, spans: Array, slopes: Array, curvatures: Array
) -> Array:
    """The gaps where a control can only move over a whole piece at once, shared out over the piece's points."""
    owner = np.searchsorted(pieces[1:-1], costates.centres)
    slope, curve = np.zeros((2, len(pieces) - 1, len(problem.low)))
    np.add.at(slope, owner, (slopes * spans[..., None]).sum(axis=1))
    np.add.at(curve, owner, (curvatures * spans[..., None]).sum(axis=1))
    curve = np.maximum(curve, 1e-30 * np.abs(slope) / problem.range + 1e-300)
    controls = run.policy((pieces[1:] + pieces[:-1]) / 2)
    moves = np.clip(-slope / curve, problem.low - controls, problem.high - controls)
    gains = -(moves * (slope + curve * moves / 2)).sum(axis=1)
    gaps: Array = (gains / np.diff(pieces))[owner, None] * spans
    return gaps


def _stretching_slope(
    problem: Problem,
    pieces: Array,
    hamiltonian: Hamiltonian,
    rows_at: Callable[[Array, slice], Array],
    costates: Piecewise,
    shared: Array,
) -> float:
    """The cost's slope in a free end that takes the pieces' ends along, each of which adds its jump in H."""
    ends = hamiltonian.examination(rows_at(np.array([-1.0, 1.0]), slice(None)), shared)[..., 0]
    anchor = problem.fixed_times[problem.fixed_times < pieces[-1] * (1 - 1e-9)][-1]
    places = np.abs(costates.breaks[:, None] - pieces[1:-1]).argmin(axis=0)
    shares = np.maximum(pieces[1:-1] - anchor, 0) / (pieces[-1] - anchor)
    return float(ends[-1, 1] + shares @ (ends[places - 1, 1] - ends[places, 0]))
