"""Where a mesh needs its knots: at first from a trial run, then from what the verification finds."""

from __future__ import annotations

import numpy as np

from episteer._control.methods.collocation.coordinates import Coordinates
from episteer._control.methods.collocation.discrete import Discrete
from episteer._control.methods.collocation.mesh import Mesh
from episteer._control.problem.problem import Problem
from episteer._control.verification.checks import Assessment
from episteer._control.verification.optimality import Optimality
from episteer._numerics.arrays import Array, Mask
from episteer._numerics.piecewise import Piecewise
from episteer._numerics.polynomials import extremes, powers, radau
from episteer._numerics.runs.run import Run

_MOST_FIRST_INTERVALS = 400
_PROBES = extremes(12)


def even_knots(problem: Problem, end: float, count: int) -> Array:
    """About `count` intervals, even between the times at which every mesh needs a knot."""
    fixed = np.append(problem.fixed_times[problem.fixed_times < end * (1 - 1e-9)], end)
    sizes = np.ceil(np.diff(fixed) / end * count - 1e-9).astype(int)
    stretches = zip(fixed[:-1], fixed[1:], np.maximum(sizes, 1), strict=True)
    return np.append(np.concatenate([np.linspace(a, b, n, endpoint=False) for a, b, n in stretches]), end)


def follow(mesh: Mesh, coordinates: Coordinates, run: Run, tolerance: float) -> Mesh:
    """The mesh, halved wherever its polynomials cannot follow the run's states."""
    rule = radau(mesh.degree)
    between = powers(_PROBES, mesh.degree + 1) @ rule.fit_with_start
    allowed = np.where(coordinates.grouped, 3, 1) * tolerance

    def states(points: Array) -> Array:
        times = mesh.frame.times(points)
        return coordinates.encode(run.states(times.ravel())).reshape(*times.shape, -1)

    for _ in range(24):
        errors = (np.abs(between @ states(rule.with_start) - states(_PROBES)) / allowed).max(axis=(1, 2))
        rough = (errors > 1) & (mesh.frame.halves > 1e-8 * run.end)
        if not rough.any() or len(mesh) + rough.sum() > max(_MOST_FIRST_INTERVALS, 2 * len(mesh)):
            break
        mesh = mesh.cut(mesh.frame.centres[rough])
        if len(mesh) > _MOST_FIRST_INTERVALS:
            break
    return mesh


def is_faithful(discrete: Discrete, assessment: Assessment) -> bool:
    """Whether the replay is near enough to the mesh's answer to say anything about it."""
    return abs(assessment.cost - discrete.cost) < 1e-2 * assessment.scale


def refine(discrete: Discrete, assessment: Assessment, aim: float) -> Mesh:
    """The mesh, cut where the answer's errors arise. `aim` is the gap, as a share of the cost, worth chasing."""
    mesh, frame = discrete.mesh, discrete.mesh.frame
    errors, optimality = discrete.errors(), assessment.optimality
    if not is_faithful(discrete, assessment):
        return mesh.cut(frame.centres[_bulk(errors)])
    gaps = np.zeros(len(mesh))
    if optimality is not None and optimality.gap > aim * assessment.scale and mesh.pieces is None:
        gaps += np.bincount(frame.piece_at(optimality.times.ravel()), optimality.gaps.ravel(), len(mesh))
    negligible = 0.1 * discrete.coordinates.problem.tolerance * assessment.scale
    is_accurate = abs(assessment.cost - discrete.cost) < negligible
    # While the states are off, so are the costates everywhere, and the gaps do not show where the cause is.
    chosen = (
        _bulk(errors + gaps)
        if not is_accurate
        else (_bulk(gaps) & (gaps > 0)) | (_bulk(errors) & (errors > negligible))
    )
    breaches = _breaches(discrete, assessment)
    chosen[frame.piece_at(breaches)] = True
    if not chosen.any():
        chosen = _bulk(errors)
    if mesh.pieces is not None:
        # A breach at a piece's very start needs a node just inside the piece.
        inside = np.maximum(breaches, frame.breaks[frame.piece_at(breaches)] + 2e-8 * frame.end)
        return mesh.cut(inside).cut(frame.centres[_bulk(errors)] if not is_accurate else [])
    junctions = _bound_junctions(discrete.coordinates.problem, assessment)
    cuts: list[float] = []
    for interval in np.nonzero(chosen)[0].tolist():
        centre, half = frame.centres[interval], frame.halves[interval]
        meetings = [*junctions[np.abs(junctions - centre) < 0.999 * half], *_path_junctions(discrete, interval)]
        places = meetings if len(meetings) < 4 else []
        if optimality is not None and gaps[interval] > 0.01 * gaps.max():
            places = _around_gap(optimality, centre - half, centre + half) or places
        places = places or list(breaches[np.abs(breaches - centre) < 0.98 * half])
        cuts += places if any(abs(place - centre) < 0.7 * half for place in places) else [*places, centre]
    return mesh.cut(cuts)


def _bulk(errors: Array) -> Mask:
    """The fewest intervals that hold nearly all of the error."""
    ordered = np.sort(errors)[::-1]
    return errors >= float(ordered[np.searchsorted(np.cumsum(ordered)[:-1], 0.95 * ordered.sum())])


def _around_gap(optimality: Optimality, start: float, end: float) -> list[float]:
    """Cuts around and through a gap that lies in a small part of its interval, which halving is slow to find."""
    inside = (optimality.times > start) & (optimality.times < end)
    times, shares = optimality.times[inside], np.cumsum(optimality.gaps[inside])
    first, middle, last = np.searchsorted(shares, shares[-1] * np.array([0.03, 0.5, 0.97]))
    edges = np.concatenate([[start], times, [end]])
    is_narrow = edges[last + 2] - edges[first] < 0.2 * (end - start)
    return [edges[first], times[middle], edges[last + 2]] if is_narrow else []


def _bound_junctions(problem: Problem, assessment: Assessment) -> Array:
    """The times at which the stationary point of H crosses a control's bound."""
    optimality, run = assessment.optimality, assessment.run
    if optimality is None or run is None:
        return np.zeros(0)
    times = optimality.times.ravel()
    slopes, curvatures = (part.reshape(len(times), -1) for part in (optimality.slopes, optimality.curvatures))
    with np.errstate(all="ignore"):
        stationary = np.where((curvatures > 0) & problem.free, run.policy(times) - slopes / curvatures, np.nan)
        beyond = np.hstack([stationary - problem.low, stationary - problem.high])
        places, columns = np.nonzero(beyond[1:] * beyond[:-1] < 0)
    before, after = beyond[places, columns], beyond[places + 1, columns]
    crossings: Array = times[places] + (times[places + 1] - times[places]) * before / (before - after)
    return crossings


def _path_junctions(discrete: Discrete, interval: int) -> list[float]:
    """The nodes on either side of the one place in an interval where the run meets or leaves a path."""
    touching = discrete.active[interval]
    changes = np.nonzero((touching[1:] != touching[:-1]).any(axis=1))[0]
    times = discrete.mesh.frame.times(radau(discrete.mesh.degree).nodes)[interval]
    return list(times[:-1][changes[0] : changes[0] + 2]) if len(changes) == 1 else []


def _breaches(discrete: Discrete, assessment: Assessment) -> Array:
    """In each interval where the replay passes a path by much more than it does at the nodes, the worst time."""
    problem, run, frame = discrete.coordinates.problem, assessment.run, discrete.mesh.frame
    path_constraints = problem.form.path_constraints
    if run is None or not path_constraints:
        return np.zeros(0)
    times = frame.times(np.linspace(-1 + 1e-9, 1 - 1e-9, 41))
    values = run.values([path.expression for path in path_constraints], times.ravel()).reshape(*times.shape, -1)
    ceilings = np.array([0.0 if path.ceiling is None else discrete.atoms[path.ceiling] for path in path_constraints])
    excess = values / discrete.coordinates.path_units - ceilings
    excess = np.where([path.equality for path in path_constraints], np.abs(excess), excess).max(axis=2)
    worst = excess.max(axis=1)
    breached = worst > max(0.3 * problem.tolerance, 0.02 * worst.max())
    found: Array = times[np.arange(len(times)), excess.argmax(axis=1)][breached]
    return found


def distance(problem: Problem, first: Piecewise, second: Piecewise) -> float:
    """The mean difference between two policies as a share of the controls' ranges, or that between their ends."""
    shares = (np.arange(200) + 0.5) / 200
    values = [policy(shares * policy.end).clip(problem.low, problem.high) for policy in (first, second)]
    differences = np.abs(values[0] - values[1]) / problem.range
    return max(float(differences.mean(axis=0).max()), abs(first.end - second.end) / max(first.end, second.end))
