"""Direct collocation from one start: solve, verify, refine, until the answer holds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from episteer._control.methods.collocation.arcs import mesh_of_arcs
from episteer._control.methods.collocation.coordinates import Coordinates, vanishing_groups
from episteer._control.methods.collocation.discrete import Discrete
from episteer._control.methods.collocation.mesh import Form, Mesh
from episteer._control.methods.collocation.refinement import even_knots, follow, is_faithful, refine
from episteer._control.methods.collocation.transcription import guess_from, guess_from_run, solve_from_afar, solve_on
from episteer._control.problem.problem import Problem
from episteer._control.search.multistart import KnownOptima
from episteer._control.verification.checks import AIM, FIRST_ORDER_ALLOWANCE, Assessment, better, verify
from episteer._numerics.arrays import Mask
from episteer._numerics.runs.run import Run

DEGREE = 5
_STEPWISE_DEGREE = 3
_MOST_ROUNDS = 30
_MOST_VARIABLES = 400_000
_POLISHING_ROUNDS = 3


def collocate(problem: Problem, start: Run, known: KnownOptima) -> Assessment | None:
    return in_either_coordinates(problem, start, known, lambda coordinates: _collocate(coordinates, start, known))


def in_either_coordinates(
    problem: Problem, start: Run, known: KnownOptima, solve: Callable[[Coordinates], Assessment | None]
) -> Assessment | None:
    """Solve with the logarithms of vanishing groups of states, and without them if nothing else has worked."""
    groups = vanishing_groups(problem, [trial.run for trial in problem.starts])
    first = solve(Coordinates.around(problem, start, groups))
    if not groups or (first is not None and first.feasible) or known.best < np.inf or problem.seconds_left <= 0:
        return first
    return better(first, solve(Coordinates.around(problem, start, ())))


def first_solve(mesh: Mesh, coordinates: Coordinates, start: Run, known: KnownOptima) -> Discrete:
    guess = guess_from_run(coordinates, start)
    return solve_from_afar(follow(mesh, coordinates, start, 1e-3), coordinates, guess, persist=known.best == np.inf)


def _first_mesh(problem: Problem, end: float, stepwise: Mask) -> Mesh:
    forms = np.where(problem.free, np.where(stepwise, Form.CONSTANT, Form.POLYNOMIAL), Form.LOW)
    count, degree = (60, _STEPWISE_DEGREE) if stepwise.any() else (12, DEGREE)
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
    for attempt in range(7):
        if not discrete.converged:
            break
        known.visit(discrete.policy, discrete.cost)
        steps = verify(problem, discrete.candidate("collocation"))
        stepped = better(stepped, steps)
        if steps.run is not None and is_faithful(discrete, steps):
            arcs = follow(
                mesh_of_arcs(discrete, stepwise, DEGREE, (2, 2, 4, 1)[attempt % 4]), coordinates, steps.run, 2e-3
            )
            exact = better(exact, converge(solve_on(arcs, coordinates, guess_from(discrete)), "collocation", known, 9))
            # Wrong arcs can pass too, with a polynomial standing in for a short one, but not by so wide a margin.
            is_clear = (
                exact and exact.verified and (attempt > 3 or exact.share("hamiltonian") < 1 / FIRST_ORDER_ALLOWANCE)
            )
            if exact and (is_clear or known.beat(exact)):
                return exact
        if problem.seconds_left <= 0 or (attempt > 3 and steps.verified) or (attempt and steps.cost > known.best):
            break
        moves = np.abs(np.diff(discrete.shares.coefficients[:, 0, stepwise], axis=0))
        changes = np.nonzero((moves > 0.05).any(axis=1))[0]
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
    polished, stalled, least, lowest, anchor = 0, 0, np.inf, np.inf, discrete
    for _ in range(rounds):
        if discrete.infeasible or not np.isfinite(discrete.states.coefficients).all():
            break
        if discrete.converged:
            known.visit(discrete.policy, discrete.cost)
        found = verify(problem, discrete.candidate(method))
        error = np.inf if is_faithful(discrete, found) else discrete.errors().sum()
        gains = found.feasible and found.cost < lowest - 10 * problem.tolerance * found.scale
        stalled = (
            0 if best is None or found.shortfall < 0.7 * best.shortfall or error < 0.7 * least or gains else stalled + 1
        )
        lowest = min(lowest, found.cost) if found.feasible else lowest
        best, least, polished = better(best, found), min(least, error), polished + found.verified
        # Each further round sharpens a verified control, but a large mesh is not worth solving again for that.
        if found.verified and (found.is_sharp or polished > _POLISHING_ROUNDS or stalled or len(discrete.mesh) > 120):
            break
        if (
            until(found)
            or found.failed("smoothness")
            or known.beat(found)
            or stalled > (5 if is_faithful(discrete, found) else 2)
        ):
            break
        if not anchor.converged and (known.best < found.cost or not is_faithful(discrete, found)):
            break
        mesh = refine(discrete, found, AIM * problem.tolerance)
        if problem.seconds_left <= 0 or discrete.defect_multipliers[0].size * len(mesh) > _MOST_VARIABLES:
            break
        coordinates = discrete.coordinates
        if is_faithful(discrete, found):
            coordinates = replace(coordinates, cost_unit=max(found.scale, 1e-2 * coordinates.cost_unit))
        anchor = discrete if discrete.converged or is_faithful(discrete, found) else anchor
        discrete = solve_on(mesh, coordinates, guess_from(anchor))
    return best
