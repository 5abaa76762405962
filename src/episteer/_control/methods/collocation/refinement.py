"""Mesh refinement at a fixed degree: at first from the start's run, then from what the verification finds.

The first mesh is bisected until its polynomials interpolate the run. After a solve, each interval has two indicators,
both in the cost's units: its dual-weighted residual (see `discrete`) and its part of the Hamiltonian's gap (see
`optimality`). Intervals are marked by the bulk criterion, the fewest whose indicators sum to θ times the total
(Dörfler 1996, A convergent adaptive algorithm for Poisson's equation), and wherever the replay violates a path
constraint. A marked interval is cut around a narrow gap, at a junction or at the violation, or else in half; and in
quarters too if its gap is large.
"""

from __future__ import annotations

import numpy as np

from episteer._control.methods.collocation.coordinates import Coordinates
from episteer._control.methods.collocation.discrete import Discrete
from episteer._control.methods.collocation.mesh import Mesh
from episteer._control.problem.problem import Problem
from episteer._control.verification.checks import Assessment, gap_limit
from episteer._control.verification.optimality import Optimality
from episteer._model.expressions.tree import subtract
from episteer._numerics.arrays import Array, Mask
from episteer._numerics.polynomials import extremes, powers, radau
from episteer._numerics.runs.run import Run

# The first mesh only follows a guess, so its size and depth (as a share of the horizon) are capped.
_MOST_FIRST_INTERVALS, _MOST_BISECTIONS, _LEAST_HALF_WIDTH = 400, 24, 1e-8
# Where interpolation is tested: about twice as many points as a polynomial has coefficients.
_PROBES = extremes(12)
# An error in a logarithm is relative to the present size and not the largest, so it may be greater.
_LOGARITHM_ALLOWANCE = 3
# Relative differences this small, in times and counts, are taken for rounding.
_ROUNDING = 1e-9
# A replay whose cost differs by more than this share has followed some other trajectory.
_FAITHFUL = 1e-2
# θ. It is high because each round costs a solve and a verification.
_BULK = 0.95
# Shares of the tolerance under which an error or a violation passes its check with a margin.
_NEGLIGIBLE_ERROR, _NEGLIGIBLE_VIOLATION = 0.1, 0.3
# Gaps and violations under these shares of the worst wait for a later round.
_MINOR_GAP, _MINOR_VIOLATION = 0.01, 0.02
# An interval that alone holds this share of the gap's limit is cut in four, which saves a round.
_LARGE_GAP = 0.3
# As a share of the horizon: next to a knot, yet far enough from it for `Mesh.cut` to accept.
_INSIDE_PIECE = 2e-8
# In half-widths from the centre. Anything farther out is at the knot that is there already.
_JUNCTION_REACH, _VIOLATION_REACH = 0.999, 0.98
# Without a cut within this many half-widths of its centre an interval barely shrinks, so it is halved too.
_CENTRAL = 0.7
# So many junctions in one interval are oscillation, which is not worth locating.
_TOO_MANY_JUNCTIONS = 4
# Where nearly all of a gap lies within this share of an interval, cuts around it save several bisections.
_GAP_QUANTILES, _NARROW_GAP = np.array([0.03, 0.5, 0.97]), 0.2
# Several points between each pair of nodes, and none on a knot, where a control may jump.
_VIOLATION_POINTS = np.linspace(-1 + _ROUNDING, 1 - _ROUNDING, 41)


def follow(mesh: Mesh, coordinates: Coordinates, run: Run, tolerance: float) -> Mesh:
    """The mesh, halved wherever its polynomials cannot follow the run's states."""
    rule = radau(mesh.degree)
    between = powers(_PROBES, mesh.degree + 1) @ rule.fit_with_start
    allowed = np.where(coordinates.grouped, _LOGARITHM_ALLOWANCE, 1) * tolerance

    def states(points: Array) -> Array:
        times = coordinates.times_on(mesh, points)
        return coordinates.encode(run.states(times.ravel())).reshape(*times.shape, -1)

    for _ in range(_MOST_BISECTIONS):
        errors = (np.abs(between @ states(rule.with_start) - states(_PROBES)) / allowed).max(axis=(1, 2))
        rough = (errors > 1) & (mesh.frame.halves > _LEAST_HALF_WIDTH * run.end)
        if not rough.any() or len(mesh) + rough.sum() > max(_MOST_FIRST_INTERVALS, 2 * len(mesh)):
            break
        mesh = mesh.cut(mesh.frame.centres[rough])
        if len(mesh) > _MOST_FIRST_INTERVALS:
            break
    return mesh


def is_faithful(discrete: Discrete, assessment: Assessment) -> bool:
    """Whether the replay is near enough to the mesh's answer to say anything about it."""
    return abs(assessment.cost - discrete.cost) < _FAITHFUL * assessment.scale


def refine(discrete: Discrete, assessment: Assessment, aim: float) -> Mesh:
    """The mesh, cut where the answer's errors arise. `aim` is the gap, as a share of the cost, to get under."""
    mesh, frame = discrete.mesh, discrete.mesh.frame
    errors, optimality = discrete.errors(), assessment.optimality
    if not is_faithful(discrete, assessment):
        return mesh.cut(frame.centres[_bulk(errors)])
    gaps = np.zeros(len(mesh))
    if optimality is not None and optimality.gap > aim * assessment.scale and mesh.pieces is None:
        gaps += np.bincount(frame.piece_at(optimality.times.ravel()), optimality.gaps.ravel(), len(mesh))
    negligible = _NEGLIGIBLE_ERROR * discrete.coordinates.problem.tolerance * assessment.scale
    error = abs(assessment.cost - discrete.cost)
    is_accurate = error < negligible
    chosen = _bulk(errors) & (errors > negligible) if is_accurate else _bulk(errors + gaps)
    # While the states are off, so are the costates everywhere. Only a gap beyond that error shows where its cause is.
    # A linear control's gap can come from a wrong arc, which no finer mesh closes, so it is never hurried.
    hurries = not discrete.coordinates.problem.linear.any()
    if is_accurate or (hurries and gaps.sum() > error):
        chosen |= _bulk(gaps) & (gaps > 0)
    violations = _violations(discrete, assessment)
    chosen[frame.piece_at(violations)] = True
    if not chosen.any():
        chosen = _bulk(errors)
    if mesh.pieces is not None:
        # A violation at a piece's very start needs a node just inside the piece.
        inside = np.maximum(violations, frame.breaks[frame.piece_at(violations)] + _INSIDE_PIECE * frame.end)
        return mesh.cut(inside).cut(frame.centres[_bulk(errors)] if not is_accurate else [])
    junctions = np.append(_bound_junctions(discrete.coordinates.problem, assessment), _crossings(discrete, assessment))
    cuts: list[float] = []
    limit = gap_limit(discrete.coordinates.problem, optimality) * assessment.scale
    for interval in np.nonzero(chosen)[0].tolist():
        centre, half = frame.centres[interval], frame.halves[interval]
        inner_junctions = [
            *junctions[np.abs(junctions - centre) < _JUNCTION_REACH * half],
            *_constraint_junctions(discrete, interval),
        ]
        places = inner_junctions if len(inner_junctions) < _TOO_MANY_JUNCTIONS else []
        if optimality is not None and gaps[interval] > _MINOR_GAP * gaps.max():
            places = _around_gap(optimality, centre - half, centre + half) or places
        places = places or list(violations[np.abs(violations - centre) < _VIOLATION_REACH * half])
        cuts += places if any(abs(place - centre) < _CENTRAL * half for place in places) else [*places, centre]
        if hurries and gaps[interval] > _LARGE_GAP * limit:
            cuts += [centre - half / 2, centre + half / 2]
    return mesh.cut(cuts)


def _bulk(errors: Array) -> Mask:
    """The fewest intervals that hold nearly all of the error."""
    ordered = np.sort(errors)[::-1]
    return errors >= float(ordered[np.searchsorted(np.cumsum(ordered)[:-1], _BULK * ordered.sum())])


def _around_gap(optimality: Optimality, start: float, end: float) -> list[float]:
    """Cuts around and through a gap that lies in a small part of its interval, which halving is slow to find."""
    inside = (optimality.times > start) & (optimality.times < end)
    times, shares = optimality.times[inside], np.cumsum(optimality.gaps[inside])
    first, middle, last = np.searchsorted(shares, shares[-1] * _GAP_QUANTILES)
    edges = np.concatenate([[start], times, [end]])
    is_narrow = edges[last + 2] - edges[first] < _NARROW_GAP * (end - start)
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


def _crossings(discrete: Discrete, assessment: Assessment) -> Array:
    """The times at which the replay crosses a kink, in intervals that do not rest on it."""
    pairs, frame = discrete.coordinates.problem.form.kinks.pairs, discrete.mesh.frame
    if assessment.run is None or not pairs:
        return np.zeros(0)
    times = frame.times(_VIOLATION_POINTS)
    gaps = assessment.run.values([subtract(*pair) for pair in pairs], times.ravel()).reshape(*times.shape, -1)
    crosses = (gaps[:, 1:] * gaps[:, :-1] < 0) & (discrete.on_kinks.sum(axis=1) < 2)[:, None]
    intervals, places, kinks = np.nonzero(crosses)
    before, after = gaps[intervals, places, kinks], gaps[intervals, places + 1, kinks]
    crossings: Array = times[intervals, places] + np.diff(times)[intervals, places] * before / (before - after)
    return crossings


def _constraint_junctions(discrete: Discrete, interval: int) -> list[float]:
    """The nodes on either side of the one place in an interval where a boundary arc begins or ends."""
    touching = np.hstack([discrete.active[interval], discrete.on_kinks[interval]])
    changes = np.nonzero((touching[1:] != touching[:-1]).any(axis=1))[0]
    times = discrete.mesh.frame.times(radau(discrete.mesh.degree).nodes)[interval]
    return list(times[:-1][changes[0] : changes[0] + 2]) if len(changes) == 1 else []


def _violations(discrete: Discrete, assessment: Assessment) -> Array:
    """In each interval where the replay violates a path constraint markedly, the time of the worst violation."""
    problem, run, frame = discrete.coordinates.problem, assessment.run, discrete.mesh.frame
    path_constraints = problem.form.path_constraints
    if run is None or not path_constraints:
        return np.zeros(0)
    times = frame.times(_VIOLATION_POINTS)
    values = run.values([constraint.expression for constraint in path_constraints], times.ravel()).reshape(
        *times.shape, -1
    )
    ceilings = np.array(
        [0.0 if constraint.ceiling is None else discrete.atoms[constraint.ceiling] for constraint in path_constraints]
    )
    excess = values / discrete.coordinates.path_units - ceilings
    excess = np.where([constraint.equality for constraint in path_constraints], np.abs(excess), excess).max(axis=2)
    worst = excess.max(axis=1)
    violated = worst > max(_NEGLIGIBLE_VIOLATION * problem.tolerance, _MINOR_VIOLATION * worst.max())
    found: Array = times[np.arange(len(times)), excess.argmax(axis=1)][violated]
    return found
