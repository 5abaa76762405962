"""The best constants: a seeded sample of their ranges, a descent from each sample that beats its neighbours (Törn and
Viitanen 1992, Topographical global optimization), and two checks of the result.

    constants    no constant can move, within its bounds, so that the Lagrangian falls to first order
    neighbours   no feasible point a little way off, with the functions solved again, has a lower cost

On an edge that events make (see `edges`), the first holds on the answer's own side and along the edge. The second looks
along the edge too, and just across it.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np

from episteer._control.problem.standard_form import StandardForm
from episteer._control.search.constants.alone import Alone
from episteer._control.search.constants.edges import beside_edges, descend, edge_findings, faces_at
from episteer._control.search.constants.nested import Nested, lagrangian_at
from episteer._control.search.constants.programme import Programme
from episteer._control.search.exploration import Search
from episteer._control.search.feasibility import cannot_be_met
from episteer._control.search.functions import Alternative, Found, Hint, Tracker
from episteer._control.settings import Settings
from episteer._control.verification.checks import FIRST_ORDER_ALLOWANCE, Check, check_baselines, gap_limit, measured
from episteer._model.context import report_progress
from episteer._model.errors import refusal
from episteer._model.expressions.tree import Name
from episteer._model.specification import Specification
from episteer._model.text import Digits, Text
from episteer._numerics.arrays import Array
from episteer._numerics.runs.run import Run

# For constants alone, and nested, where each costs a solve: samples for each constant, and the most descents.
_SAMPLES, _NESTED_SAMPLES, _DESCENTS, _NESTED_DESCENTS = 64, 12, 8, 3
# So many descents in a row that find nothing new end the search.
_QUIET_DESCENTS = 3
# Timed events make many optima, as each count of campaigns has its own, but their runs are cheap. So there are up to
# so many descents, from samples as far behind the best as this share of the scale, and quiet ones do not end them.
_TIMED_DESCENTS, _TIMED_LAG = 24, 0.5
# A sample that is worse than the best by this share of the scale is not worth a nested descent.
_NEAR_BEST = 0.1
# Descents that end this near, as shares of the ranges, or whose costs agree to the second, have found one optimum.
_SAME_PLACE, _SAME_COST = 0.01, 1e-6
# How far off the neighbours lie, as a share of a range, and how often a better one starts the descent again.
_NEIGHBOUR, _MOST_RESTARTS = 0.01, 3
# Pairs of constants move together too, up to this many.
_MOST_PAIRED = 4


def best_constants(
    model: Specification, chosen: tuple[str, ...], settings: Settings, hints: Sequence[Run | Hint], tracker: Tracker
) -> Found:
    is_alone = set(chosen) <= set(model.constant_controls) and model.span[0] == model.span[1]
    if is_alone and (settings.method == "sweep" or settings.pieces is not None):
        remedy = "Leave out --method, --steps and --pieces."
        raise refusal("unsuitable-method", "Only constants are chosen here, and that needs a function of time.", remedy)
    programme: Programme = (Alone if is_alone else Nested)(model, chosen, settings)
    samples = _samples(len(programme.names), _SAMPLES if is_alone else _NESTED_SAMPLES)
    hinted = [np.array([run.model.parameters[name] for name in programme.names]) for run in hints]
    spans = np.where(programme.high > programme.low, programme.high - programme.low, 1.0)
    samples = np.vstack([samples, *(np.clip((values - programme.low) / spans, 0, 1) for values in hinted)])
    table = np.empty((len(samples), 2))
    for index, shares in enumerate(samples):
        report_progress("Sampling the constants", index, len(samples))
        table[index] = programme.sample(shares)
    usable = np.isfinite(table).all(axis=1)
    if not usable.any():
        return programme.found_at(programme.point_at(samples[0]))
    samples, (violations, costs) = samples[usable], table[usable].T
    # A rule that never fires may cost nothing and break a constraint, which says nothing of the answer's size.
    allowed = violations <= settings.tolerance
    size = np.abs(costs[allowed] if model.events and allowed.any() else costs).min()
    programme.scale = max(min(size, np.ptp(costs)), 1e-3 * size, 1e-9 * np.ptp(costs)) or 1.0
    starts = _valleys(samples, np.where(violations > settings.tolerance, violations, 0), costs, programme.scale)
    starts = [k for k in starts if violations[k] <= settings.tolerance] or starts[:_QUIET_DESCENTS]
    is_timed = is_alone and bool(model.events) and not any(event.when for event in model.events.values())
    if model.events and violations[starts[0]] <= settings.tolerance:
        starts = _with_other_tallies(
            programme,
            samples,
            np.where(violations > settings.tolerance, np.inf, costs),
            starts,
            _TIMED_LAG if is_timed else _NEAR_BEST,
        )
    if not is_alone:
        starts = [k for k in starts if k == starts[0] or costs[k] < costs[starts[0]] + _NEAR_BEST * programme.scale]
    most, optima = _TIMED_DESCENTS if is_timed else _DESCENTS if is_alone else _NESTED_DESCENTS, list[Array]()
    quiet = 0
    for done, index in enumerate(starts[:most]):
        if quiet == _QUIET_DESCENTS:
            break
        count = len(optima)
        report_progress("Choosing the constants", done, min(len(starts), most))
        optima = _merged(programme, [*optima, descend(programme, programme.point_at(samples[index]))])
        quiet = 0 if len(optima) > count or is_timed else quiet + 1
        tracker.so_far = partial(_unchecked, programme.found_at(optima[0]))
    found, point = _confirmed(programme, optima[0])
    others = [
        (programme.exactly(other[: len(programme.names)]), other) for other in _merged(programme, [point, *optima])[1:]
    ]
    policy = found.best.candidate.policy if found.best else None
    alternatives = [
        Alternative(cost, (programme.found_at(other).best or found.best).candidate.policy, programme.constants(other))  # type: ignore[union-attr]
        for (violation, cost), other in others
        if policy and violation <= settings.tolerance
    ]
    settled = (len(starts) <= most or quiet == _QUIET_DESCENTS) and (is_alone or found.search.settled)
    search = Search(len(samples) + found.search.starts, max(found.search.optima, 1) + len(alternatives), settled)
    found = replace(found, search=search, others=tuple(sorted((*found.others, *alternatives), key=lambda o: o.cost)))
    if found.best and found.best.run and not found.best.feasible and is_alone:
        excesses, scales = found.problem.excesses(found.best.run), found.problem.constraint_scales
        worst = max(excesses, key=lambda name: excesses[name][0] / scales[name])
        return replace(
            found, unmet=cannot_be_met(worst, [name for name in excesses if name != worst], excesses[worst][0])
        )
    return found


def _samples(size: int, each: int) -> Array:
    """A Latin hypercube, with the middle and the two far corners."""
    random, count = np.random.default_rng(0), each * size
    cube = (np.column_stack([random.permutation(count) for _ in range(size)]) + 0.5) / count
    return np.vstack([np.full(size, 0.5), np.zeros(size), np.ones(size), cube])


def _valleys(samples: Array, violations: Array, costs: Array, scale: float) -> list[int]:
    """The samples that none of their nearest neighbours beats, best first. A plateau gives only one."""
    ranks = np.argsort(np.lexsort((costs, violations)))
    nearest = np.argsort(np.linalg.norm(samples[:, None] - samples, axis=2), axis=1)[:, : 1 + 2 * samples.shape[1]]
    valleys: list[int] = []
    for index in np.argsort(ranks).tolist():
        is_new = all(abs(costs[index] - costs[other]) > _SAME_COST * scale for other in valleys)
        valleys += [index] if is_new and ranks[index] == ranks[nearest[index]].min() else []
    return valleys


def _with_other_tallies(programme: Programme, samples: Array, costs: Array, starts: list[int], lag: float) -> list[int]:
    """Each count of firings has an optimum of its own, which a better neighbour across the edge may hide."""
    leaders: dict[Hashable, int] = {}
    for index in np.argsort(costs).tolist():
        if costs[index] < costs[starts[0]] + lag * programme.scale:
            leaders.setdefault(programme.tally(samples[index]), index)
    return sorted({*starts, *leaders.values()}, key=lambda index: (costs[index], index))


def _merged(programme: Programme, points: list[Array]) -> list[Array]:
    size, kept = len(programme.names), list[Array]()
    for point in sorted(points, key=programme.order):
        if (not kept or not programme.order(point)[0]) and all(
            np.abs(point - other)[:size].max() > _SAME_PLACE
            and abs(programme.values(point)[0] - programme.values(other)[0]) > _SAME_COST * programme.scale
            for other in kept
        ):
            kept.append(point)
    return kept


def _unchecked(found: Found) -> Found:
    message = Text("The time limit was reached before this could be tested.")
    return _with_checks(found, Check("constants", False, None, None, message))


def _with_checks(found: Found, *checks: Check) -> Found:
    return replace(found, best=replace(found.best, checks=(*found.best.checks, *checks))) if found.best else found


def _confirmed(programme: Programme, point: Array) -> tuple[Found, Array]:
    """A whole search of the functions at the last point, or a neighbour, may show the way to a better one."""
    size, tolerance = len(programme.names), programme.settings.tolerance
    for attempt in range(_MOST_RESTARTS):
        cost = float(programme.values(point)[0])
        if (
            isinstance(programme, Nested)
            and programme.values(programme.point_at(point))[0]
            < cost - FIRST_ORDER_ALLOWANCE * tolerance * programme.scale
        ):
            point = descend(programme, point)
        faces = faces_at(programme, point)
        found = faces[-1].found_at(point)
        if found.best is None or not found.best.feasible:
            return found, point
        around = [*_neighbours(faces, point[:size]), *beside_edges(faces, point[:size], _NEIGHBOUR)]
        tried = [(programme.exactly(shares), shares) for shares in around]
        feasible = [(cost, shares) for (violation, cost), shares in tried if violation <= 1e-12 and np.isfinite(cost)]
        lowest, better = min(feasible, key=lambda pair: pair[0], default=(np.inf, point))
        gain = max(found.best.cost - lowest, 0.0)
        message = Text(
            "Of {count} nearby values of the constants, the best gains {gain}.", count=len(tried), gain=Digits(gain, 2)
        )
        limit = tolerance if isinstance(programme, Alone) else 2 * gap_limit(found.problem, found.best.optimality)
        nearby = measured("neighbours", gain / found.best.scale, limit, message, _advice())
        checked = _with_checks(_with_baselines(programme, found), _check_slopes(faces, found, point), nearby)
        checked = replace(checked, findings=tuple(edge_findings(faces, point[:size])))
        if (checked.best and checked.best.verified) or attempt + 1 == _MOST_RESTARTS:
            break
        point = descend(programme, point if nearby.passed else programme.point_at(better))
    return checked, point


def _with_baselines(programme: Programme, found: Found) -> Found:
    assert found.best
    given = np.array([programme.model.parameters[name] for name in programme.names], dtype=float)
    off: Array = np.minimum(np.maximum(given, programme.low), programme.high)
    full = np.array(
        [max(ends, key=lambda end: abs(end - at)) for at, *ends in zip(off, programme.high, programme.low, strict=True)]
    )
    models = (programme.model.at(zip(programme.names, values, strict=True)) for values in (off, full))
    at_rest, at_full = (
        StandardForm(m, programme.chosen, found.form.reaches).problem(found.problem.tolerance) for m in models
    )
    checks = check_baselines(at_rest, at_full, found.best.cost, found.best.scale, bool((off != given).any()))
    baselines = {check.name: check for check in checks}
    return replace(found, best=replace(found.best, checks=tuple(baselines.get(c.name, c) for c in found.best.checks)))


def _advice() -> Text:
    return Text("Hold the constants at a few values with --set, and compare.")


def _neighbours(faces: list[Programme], shares: Array) -> list[Array]:
    points = []
    for face in faces:
        unit = np.delete(np.eye(len(shares)), list(face.pinned), axis=0)
        pairs = [a + sign * b for a, b in combinations(unit[:_MOST_PAIRED], 2) for sign in (-1, 1)]
        moves = (side * _NEIGHBOUR * move for move in (*unit, *pairs) for side in (-1, 1))
        points += [face.placed(np.clip(shares + move, 0, 1)) for move in moves]
    return [point for point in points if point is not None and not np.array_equal(point, shares)]


def _gains(face: Programme, found: Found, shares: Array) -> Array:
    """What moving each constant gains to first order. One-sided, since a switch that meets another makes a kink."""
    gains, length = np.zeros(len(shares)), face.difference

    def lagrangian(moved: Array) -> float:
        placed = face.placed(moved)
        return np.nan if placed is None else lagrangian_at(found, face.constants(placed))

    centre = lagrangian(shares)
    for index, step in enumerate(length * np.eye(len(shares))):
        for side, room in ((-1, shares[index]), (1, 1 - shares[index])) if index not in face.pinned else ():
            points = [shares + k * side * step for k in (1, 2)]
            if room > 2 * length and all(face.pattern(point) == face.pattern(shares) for point in points):
                near, far = (lagrangian(point) - centre for point in points)
                # Along a parabola, a slope g with a curvature c gains g² / 2c, or g × the room if that is less.
                slope, curvature = (4 * near - far) / (2 * length), (far - 2 * near) / length**2
                reach = min(room, _NEIGHBOUR * 10, -slope / curvature if curvature > 0 else np.inf)
                gains[index] = np.max([gains[index], -slope * reach * (slope < 0)])
    return gains


def _check_slopes(faces: list[Programme], found: Found, point: Array) -> Check:
    assert found.best
    programme = faces[0]
    gains = np.max([_gains(face, found, point[: len(programme.names)]) for face in faces], axis=0)
    worst = int(np.argmax(np.nan_to_num(gains, nan=np.inf)))
    message = Text(
        "Moving {name} could improve the objective by about {gain}.",
        name=Name(programme.names[worst]),
        gain=Digits(float(gains[worst]), 2),
    )
    limit = gap_limit(found.problem, found.best.optimality)
    return measured("constants", float(gains[worst]) / found.best.scale, limit, message, _advice())
