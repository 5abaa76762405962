"""Direct collocation from one start: solve the programme, verify its answer, refine the mesh, and repeat.

A control in which H is linear or concave is bang-bang or singular. A step function shows the order of its arcs: the
search's own if that is plainly bang-bang, or else one that is solved for here. The junction times then become unknowns
of the programme (see `arcs`). This is switching time optimisation: Maurer, Büskens, Kim and Kaya (2005), Optimization
methods for the verification of second order sufficient conditions for bang-bang controls.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from episteer._control.methods.collocation.arcs import mesh_of_arcs
from episteer._control.methods.collocation.coordinates import Coordinates
from episteer._control.methods.collocation.discrete import Discrete
from episteer._control.methods.collocation.mesh import Form, Mesh
from episteer._control.methods.collocation.refinement import follow, is_faithful, refine
from episteer._control.methods.collocation.transcription import guess_from, guess_from_run, solve_first, solve_on
from episteer._control.problem.candidate import Candidate
from episteer._control.problem.problem import Problem, Start
from episteer._control.verification.checks import AIM, FIRST_ORDER_ALLOWANCE, Assessment, better, verify
from episteer._numerics.arrays import Mask
from episteer._numerics.piecewise import Piecewise
from episteer._numerics.runs.run import Run

# Radau nodes in an interval, for order 2 × 5 - 1 at the knots. At that order a few intervals make a first mesh.
DEGREE, FIRST_INTERVALS = 5, 12
# A step function needs many intervals to show its arcs, and short intervals need fewer nodes.
STEPWISE_DEGREE, _FIRST_STEPS = 3, 60
# The interpolation error of the scaled states on a new mesh. It is loose, as the solve will move them.
_FIRST_MESH_TOLERANCE, _ARC_MESH_TOLERANCE = 1e-3, 2e-3
# Caps on the time and memory that one start may take.
_MOST_ROUNDS, _MOST_VARIABLES = 30, 400_000
# The arcs may have been misread, so each reading gets few rounds, and there are several readings.
_ARC_ATTEMPTS, _ARC_ROUNDS = 7, 9
# How many interior steps are read as a switch and not as an arc. No one count suits all, so attempts take turns.
_LONGEST_SWITCHES = (2, 2, 4, 1)
# Once each count has had its turn, any verified answer will do.
_STRICT_ATTEMPTS = len(_LONGEST_SWITCHES)
# Steps that differ by this share of the range may hide a junction, and are halved.
_STEP_JUMP = 0.05
# Each further round sharpens a verified control, but a large mesh is not worth solving again for that.
_POLISHING_ROUNDS, _MOST_POLISHED_INTERVALS, _MOST_POLISHED_UNKNOWNS = 3, 120, 20_000
# A round makes progress if it shrinks an error by this factor, or lowers the cost by this many tolerances.
_PROGRESS, _GAIN = 0.7, 10
# Rounds in a row without progress. Fewer are allowed while the replay disagrees, as refinement is then blind.
_MOST_STALLS, _MOST_UNFAITHFUL_STALLS = 5, 2
# A mesh that has grown by this factor with no progress is not what the answer lacks.
_MOST_STALLED_GROWTH = 2.5
# The cost's unit shrinks by at most this factor a round, so that the last answer stays a good guess.
_LEAST_RESCALING = 1e-2
# A kink in a rate is near while its sides differ by less than this share of their size, or of the most that they do.
_NEAR_KINK = 0.3
# A start's share this near a bound is on it, and one that changes by this much between two pieces jumps.
_ON_BOUND, _FIRST_JUMP = 1e-6, 0.15
# A start that chatters must not flood the first mesh, nor give it slivers (as a share of the horizon).
_MOST_FIRST_JUNCTIONS, _CLOSEST_FIRST_KNOTS = 200, 1e-5


def collocate(problem: Problem, start: Start, attempts: int = _ARC_ATTEMPTS) -> Assessment | None:
    """`attempts` is how often the arcs of linear controls may be read."""
    return in_either_coordinates(problem, start, lambda coordinates: _collocate(coordinates, start, attempts))


def in_either_coordinates(
    problem: Problem, start: Start, solve: Callable[[Coordinates], Assessment | None]
) -> Assessment | None:
    """Solve with the logarithms of vanishing groups of states, and without them if that does not verify."""
    groups = problem.vanishing_groups([start.run, *(other.run for other in problem.starts)])
    relaxed = None
    if len(problem.form.kinks):
        relaxed = _relaxed_kinks(
            problem, verify(problem, start.candidate or Candidate("", start.run.policy, start.cost))
        )
    first = solve(replace(Coordinates.around(problem, start.run, groups), relaxed=relaxed))
    if not groups or (first is not None and first.verified) or problem.seconds_left <= 0:
        return first
    return better(first, solve(replace(Coordinates.around(problem, start.run, ()), relaxed=relaxed)))


def _relaxed_kinks(problem: Problem, near: Assessment) -> Piecewise | None:
    """A slack stands for a kink where the run is near it and H rises with it. Elsewhere the kink is only crossed."""
    kinks, optimality = problem.form.kinks, near.optimality
    if not len(kinks) or optimality is None or near.run is None:
        return None
    times, slopes = optimality.times.ravel(), optimality.kink_slopes.reshape(-1, len(kinks))
    first, second = (near.run.values(sides, times) for sides in zip(*kinks.pairs, strict=True))
    # A slack has absolute accuracy only, which would swamp a rate that is vanishing.
    is_near = np.abs(first - second) <= _NEAR_KINK * np.maximum(
        np.abs(first) + np.abs(second), np.abs(first - second).max(axis=0)
    )
    is_relaxed = np.where(kinks.in_rates, (slopes > 0) & is_near, slopes >= 0)
    is_last = np.append((is_relaxed[1:] != is_relaxed[:-1]).any(axis=1), True)
    return Piecewise.steps(np.append(0, times[is_last]), is_relaxed[is_last])


def first_solve(mesh: Mesh, coordinates: Coordinates, start: Run) -> Discrete:
    return solve_first(
        follow(mesh, coordinates, start, _FIRST_MESH_TOLERANCE), coordinates, guess_from_run(coordinates, start)
    )


def _first_mesh(problem: Problem, start: Run, stepwise: Mask) -> Mesh:
    """Besides its even knots, it has one wherever the start's controls jump, or meet or leave a bound."""
    forms = np.where(problem.free, np.where(stepwise, Form.CONSTANT, Form.POLYNOMIAL), Form.LOW)
    count, degree = (_FIRST_STEPS, STEPWISE_DEGREE) if stepwise.any() else (FIRST_INTERVALS, DEGREE)
    mesh = Mesh.of(problem.even_times(start.end, count), problem.fixed_times, problem.has_free_time, forms, degree)
    shares = (start.policy.coefficients[:, 0] - problem.low) / problem.range
    resting = (shares < _ON_BOUND) * 1 - (shares > 1 - _ON_BOUND)
    changes = (np.diff(resting, axis=0) != 0) | (np.abs(np.diff(shares, axis=0)) > _FIRST_JUMP)
    return mesh.cut(start.policy.breaks[1:-1][changes.any(axis=1)][:_MOST_FIRST_JUNCTIONS], _CLOSEST_FIRST_KNOTS)


def _collocate(coordinates: Coordinates, near: Start, attempts: int) -> Assessment | None:
    problem, start = coordinates.problem, near.run
    stepwise, best = problem.linear, None
    if near.candidate is not None and _is_clear(switched := _through_switches(coordinates, start)):
        return switched
    if stepwise.any() and len(problem.form.kinks):
        # A kink can hold a linear control on a curve, which polynomials follow and steps do not.
        best = converge(
            first_solve(_first_mesh(problem, start, np.zeros_like(stepwise)), coordinates, start), "collocation"
        )
        if best is not None and best.verified:
            return best
    discrete = first_solve(_first_mesh(problem, start, stepwise), coordinates, start)
    if not stepwise.any():
        best = converge(discrete, "collocation", until=lambda found: bool(_concave(problem, found).any()))
        if best is None or best.verified or best.run is None or not (stepwise := _concave(problem, best)).any():
            return best
        discrete = first_solve(_first_mesh(problem, start, stepwise), coordinates, start)
    return better(best, _through_arcs(discrete, stepwise, attempts))


def _concave(problem: Problem, assessment: Assessment) -> Mask:
    """Where H curves downward in a control, its minimum is at a bound, as where it is linear."""
    return problem.free & ~assessment.optimality.convex if assessment.optimality else problem.linear


def _through_switches(coordinates: Coordinates, start: Run) -> Assessment | None:
    """Where the search has put the linear controls on their bounds, its steps show the switches without a solve."""
    problem, policy = coordinates.problem, start.policy
    if not problem.linear.any() or problem.form.path_constraints or len(problem.form.kinks):
        return None
    shares = Piecewise.steps(policy.breaks, (policy(policy.centres) - problem.low) / problem.range)
    untouched = np.zeros((len(policy.centres), 0), dtype=bool)
    arcs = mesh_of_arcs(problem, shares, untouched, problem.linear, DEGREE, _LONGEST_SWITCHES[0])
    if (arcs.forms == Form.CUBIC).any():
        return None
    arcs = follow(arcs, coordinates, start, _ARC_MESH_TOLERANCE)
    discrete = solve_on(arcs, coordinates, guess_from_run(coordinates, start))
    return converge(discrete, "collocation", _ARC_ROUNDS, until=lambda found: found.failed("hamiltonian"))


def _is_clear(found: Assessment | None) -> bool:
    """Wrong arcs can pass too, with a polynomial standing in for a short one, but not by so wide a margin."""
    return found is not None and found.verified and found.share("hamiltonian") < 1 / FIRST_ORDER_ALLOWANCE


def _through_arcs(discrete: Discrete, stepwise: Mask, attempts: int) -> Assessment | None:
    """Steps show the arcs; a mesh with free knots then finds their ends. Finer steps follow if the arcs were wrong."""
    coordinates, exact, stepped = discrete.coordinates, None, None
    problem = coordinates.problem
    for attempt in range(attempts):
        if not discrete.converged:
            break
        steps = verify(problem, discrete.candidate("collocation"))
        stepped = better(stepped, steps)
        if steps.run is not None and is_faithful(discrete, steps):
            longest_switch = _LONGEST_SWITCHES[attempt % len(_LONGEST_SWITCHES)]
            touches = np.asarray(discrete.active.any(axis=1))
            arcs = mesh_of_arcs(problem, discrete.shares, touches, stepwise, DEGREE, longest_switch)
            arcs = follow(arcs, coordinates, steps.run, _ARC_MESH_TOLERANCE)
            exact = better(
                exact, converge(solve_on(arcs, coordinates, guess_from(discrete)), "collocation", _ARC_ROUNDS)
            )
            if _is_clear(exact) or (exact and exact.verified and attempt >= _STRICT_ATTEMPTS):
                return exact
        if problem.seconds_left <= 0 or (attempt >= _STRICT_ATTEMPTS and steps.verified):
            break
        moves = np.abs(np.diff(discrete.shares.coefficients[:, 0, stepwise], axis=0))
        changes = np.nonzero((moves > _STEP_JUMP).any(axis=1))[0]
        mesh = refine(discrete, steps, 0.0).cut(discrete.mesh.frame.centres[np.union1d(changes, changes + 1)])
        discrete = solve_on(mesh, coordinates, guess_from(discrete))
    return exact if exact is not None and exact.verified else better(stepped, exact)


def converge(
    discrete: Discrete,
    method: str,
    rounds: int = _MOST_ROUNDS,
    until: Callable[[Assessment], bool] = lambda _: False,
) -> Assessment | None:
    """Refine an answer's mesh until it is verified and sharp, or stops getting better."""
    problem, best = discrete.coordinates.problem, None
    polished, stalled, least, lowest, warm_start = 0, 0, np.inf, np.inf, discrete
    size_at_progress = len(discrete.mesh)
    for _ in range(rounds):
        if discrete.infeasible or not np.isfinite(discrete.states.coefficients).all():
            break
        found = verify(problem, discrete.candidate(method))
        error = np.inf if is_faithful(discrete, found) else discrete.errors().sum()
        gains = found.feasible and found.cost < lowest - _GAIN * problem.tolerance * found.scale
        stalled = (
            0
            if best is None or found.shortfall < _PROGRESS * best.shortfall or error < _PROGRESS * least or gains
            else stalled + 1
        )
        lowest = min(lowest, found.cost) if found.feasible else lowest
        best, least, polished = better(best, found), min(least, error), polished + found.verified
        unknowns = discrete.defect_multipliers[0].size * len(discrete.mesh)
        is_large = len(discrete.mesh) > _MOST_POLISHED_INTERVALS or unknowns > _MOST_POLISHED_UNKNOWNS
        if found.verified and (found.is_sharp or polished > _POLISHING_ROUNDS or stalled or is_large):
            break
        if (
            until(found)
            or found.failed("smoothness")
            or stalled > (_MOST_STALLS if is_faithful(discrete, found) else _MOST_UNFAITHFUL_STALLS)
        ):
            break
        size_at_progress = size_at_progress if stalled else len(discrete.mesh)
        if len(discrete.mesh) > _MOST_STALLED_GROWTH * size_at_progress:
            break
        if not warm_start.converged and not is_faithful(discrete, found):
            break
        mesh = refine(discrete, found, AIM * problem.tolerance)
        if problem.seconds_left <= 0 or discrete.defect_multipliers[0].size * len(mesh) > _MOST_VARIABLES:
            break
        coordinates = discrete.coordinates
        if is_faithful(discrete, found):
            coordinates = replace(
                coordinates,
                relaxed=_relaxed_kinks(problem, found),
                cost_unit=max(found.scale, _LEAST_RESCALING * coordinates.cost_unit),
            )
        warm_start = discrete if discrete.converged or is_faithful(discrete, found) else warm_start
        discrete = solve_on(mesh, coordinates, guess_from(warm_start))
    return best
