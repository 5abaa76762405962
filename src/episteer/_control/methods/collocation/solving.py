"""Direct collocation from one start: solve the programme, verify its answer, refine the mesh, and repeat.

A control in which H is linear or concave is bang-bang or singular. It is first solved for as a step function, which
shows the order of its arcs; the junction times then become unknowns of the programme (see `arcs`). This is switching
time optimisation: Maurer, Büskens, Kim and Kaya (2005), Optimization methods for the verification of second order
sufficient conditions for bang-bang controls.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from episteer._control.methods.collocation.arcs import mesh_of_arcs
from episteer._control.methods.collocation.coordinates import Coordinates, vanishing_groups
from episteer._control.methods.collocation.discrete import Discrete
from episteer._control.methods.collocation.mesh import Form, Mesh
from episteer._control.methods.collocation.refinement import even_knots, follow, is_faithful, refine
from episteer._control.methods.collocation.transcription import guess_from, guess_from_run, solve_cold, solve_on
from episteer._control.problem.problem import Problem
from episteer._control.search.multistart import KnownOptima
from episteer._control.verification.checks import AIM, FIRST_ORDER_ALLOWANCE, Assessment, better, verify
from episteer._numerics.arrays import Mask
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
_POLISHING_ROUNDS, _MOST_POLISHED_INTERVALS = 3, 120
# A round makes progress if it shrinks an error by this factor, or lowers the cost by this many tolerances.
_PROGRESS, _GAIN = 0.7, 10
# Rounds in a row without progress. Fewer are allowed while the replay disagrees, as refinement is then blind.
_MOST_STALLS, _MOST_UNFAITHFUL_STALLS = 5, 2
# The cost's unit shrinks by at most this factor a round, so that the last answer stays a good guess.
_LEAST_RESCALING = 1e-2


def collocate(problem: Problem, start: Run, known: KnownOptima) -> Assessment | None:
    return in_either_coordinates(problem, start, known, lambda coordinates: _collocate(coordinates, start, known))


def in_either_coordinates(
    problem: Problem, start: Run, known: KnownOptima, solve: Callable[[Coordinates], Assessment | None]
) -> Assessment | None:
    """Solve with the logarithms of vanishing groups of states, and without them if nothing else has worked."""
    groups = vanishing_groups(problem, [other.run for other in problem.starts])
    first = solve(Coordinates.around(problem, start, groups))
    if not groups or (first is not None and first.feasible) or known.best < np.inf or problem.seconds_left <= 0:
        return first
    return better(first, solve(Coordinates.around(problem, start, ())))


def first_solve(mesh: Mesh, coordinates: Coordinates, start: Run, known: KnownOptima) -> Discrete:
    guess = guess_from_run(coordinates, start)
    return solve_cold(
        follow(mesh, coordinates, start, _FIRST_MESH_TOLERANCE), coordinates, guess, persist=known.best == np.inf
    )


def _first_mesh(problem: Problem, end: float, stepwise: Mask) -> Mesh:
    forms = np.where(problem.free, np.where(stepwise, Form.CONSTANT, Form.POLYNOMIAL), Form.LOW)
    count, degree = (_FIRST_STEPS, STEPWISE_DEGREE) if stepwise.any() else (FIRST_INTERVALS, DEGREE)
    return Mesh.of(even_knots(problem, end, count), problem.fixed_times, problem.has_free_time, forms, degree)


def _collocate(coordinates: Coordinates, start: Run, known: KnownOptima) -> Assessment | None:
    problem = coordinates.problem
    stepwise, best = problem.linear, None
    discrete = first_solve(_first_mesh(problem, start.end, stepwise), coordinates, start, known)
    if not stepwise.any():
        best = converge(discrete, "collocation", known, until=lambda found: bool(_concave(problem, found).any()))
        if best is None or best.verified or best.run is None or not (stepwise := _concave(problem, best)).any():
            return best
        discrete = first_solve(_first_mesh(problem, best.run.end, stepwise), coordinates, best.run, known)
    return better(best, _through_arcs(discrete, stepwise, known))


def _concave(problem: Problem, assessment: Assessment) -> Mask:
    """Where H curves downward in a control, its minimum is at a bound, as where it is linear."""
    return problem.free & ~assessment.optimality.convex if assessment.optimality else problem.linear


def _through_arcs(discrete: Discrete, stepwise: Mask, known: KnownOptima) -> Assessment | None:
    """Steps show the arcs; a mesh with free knots then finds their ends. Finer steps follow if the arcs were wrong."""
    coordinates, exact, stepped = discrete.coordinates, None, None
    problem = coordinates.problem
    for attempt in range(_ARC_ATTEMPTS):
        if not discrete.converged:
            break
        known.visit(discrete.policy, discrete.cost)
        steps = verify(problem, discrete.candidate("collocation"))
        stepped = better(stepped, steps)
        if steps.run is not None and is_faithful(discrete, steps):
            longest_switch = _LONGEST_SWITCHES[attempt % len(_LONGEST_SWITCHES)]
            arcs = mesh_of_arcs(discrete, stepwise, DEGREE, longest_switch)
            arcs = follow(arcs, coordinates, steps.run, _ARC_MESH_TOLERANCE)
            exact = better(
                exact, converge(solve_on(arcs, coordinates, guess_from(discrete)), "collocation", known, _ARC_ROUNDS)
            )
            # Wrong arcs can pass too, with a polynomial standing in for a short one, but not by so wide a margin.
            is_clear = (
                exact
                and exact.verified
                and (attempt >= _STRICT_ATTEMPTS or exact.share("hamiltonian") < 1 / FIRST_ORDER_ALLOWANCE)
            )
            if exact and (is_clear or known.beat(exact)):
                return exact
        if (
            problem.seconds_left <= 0
            or (attempt >= _STRICT_ATTEMPTS and steps.verified)
            or (attempt and steps.cost > known.best)
        ):
            break
        moves = np.abs(np.diff(discrete.shares.coefficients[:, 0, stepwise], axis=0))
        changes = np.nonzero((moves > _STEP_JUMP).any(axis=1))[0]
        mesh = refine(discrete, steps, 0.0).cut(discrete.mesh.frame.centres[np.union1d(changes, changes + 1)])
        discrete = solve_on(mesh, coordinates, guess_from(discrete))
    return exact if exact is not None and exact.verified else better(stepped, exact)


def converge(
    discrete: Discrete,
    method: str,
    known: KnownOptima,
    rounds: int = _MOST_ROUNDS,
    until: Callable[[Assessment], bool] = lambda _: False,
) -> Assessment | None:
    """Refine an answer's mesh until it is verified and sharp, or stops getting better."""
    problem, best = discrete.coordinates.problem, None
    polished, stalled, least, lowest, warm_start = 0, 0, np.inf, np.inf, discrete
    for _ in range(rounds):
        if discrete.infeasible or not np.isfinite(discrete.states.coefficients).all():
            break
        if discrete.converged:
            known.visit(discrete.policy, discrete.cost)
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
        if found.verified and (
            found.is_sharp or polished > _POLISHING_ROUNDS or stalled or len(discrete.mesh) > _MOST_POLISHED_INTERVALS
        ):
            break
        if (
            until(found)
            or found.failed("smoothness")
            or known.beat(found)
            or stalled > (_MOST_STALLS if is_faithful(discrete, found) else _MOST_UNFAITHFUL_STALLS)
        ):
            break
        if not warm_start.converged and (known.best < found.cost or not is_faithful(discrete, found)):
            break
        mesh = refine(discrete, found, AIM * problem.tolerance)
        if problem.seconds_left <= 0 or discrete.defect_multipliers[0].size * len(mesh) > _MOST_VARIABLES:
            break
        coordinates = discrete.coordinates
        if is_faithful(discrete, found):
            coordinates = replace(coordinates, cost_unit=max(found.scale, _LEAST_RESCALING * coordinates.cost_unit))
        warm_start = discrete if discrete.converged or is_faithful(discrete, found) else warm_start
        discrete = solve_on(mesh, coordinates, guess_from(warm_start))
    return best
