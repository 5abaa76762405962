"""Whether the advice survives what is not known."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from episteer._control.problem.formulation import formulate
from episteer._control.problem.past import excesses_from_beginning
from episteer._control.problem.problem import chosen_controls
from episteer._control.settings import BREACH
from episteer._control.solution import Solution, optimal_run
from episteer._model.errors import EpisteerError
from episteer._model.expressions.tree import Expression, apply
from episteer._model.frozen import Named
from episteer._model.opaque import Opaque, internals
from episteer._model.specification import Specification
from episteer._numerics.arrays import Array, read_only
from episteer._numerics.workers import Workers
from episteer._studies.comparison.compare import by_family, compare_with, subsets
from episteer._studies.solves import Solves, Task, policy_to_test
from episteer._studies.uncertainty.runs import Job, run_job
from episteer._studies.uncertainty.statistics import LEVELS, Spread, spread_of

_TIMES = 141


@dataclass(frozen=True)
class Wins:
    """How often a strategy has the best objective (fewer controls win a tie), and how often the lowest ACER."""

    controls: tuple[str, ...]
    best: float
    most_cost_effective: float


@dataclass(frozen=True)
class Decisions(Opaque[tuple[Solution, Array]]):
    """`objective`, `outcomes` and `broken` (each constraint's chance) are of the nominal optimal policy, replayed.

    The rest come from optimising again for `resolved` samples, of which `unresolved` were not verified. `regret` is
    what the nominal policy loses against each sample's own, where it meets the constraints. `controls` holds quantiles.
    """

    objective: Spread
    outcomes: Mapping[str, Spread]
    broken: Mapping[str, float]
    resolved: int
    unresolved: int
    regret: Spread | None
    time: Array
    controls: Mapping[str, Mapping[str, Array]]
    wins: tuple[Wins, ...]
    # The nominal optimum, and its regret in each sample that was optimised again.
    _internals: tuple[Solution, Array]


@dataclass(frozen=True)
class _Resolved:
    cost: float
    controls: Array
    best: tuple[str, ...] | None
    cheapest: tuple[str, ...] | None


def _resolve(
    model: Specification, names: Sequence[str], strategies: list[tuple[str, ...]], times: Array, row: Array
) -> _Resolved:
    nothing = _Resolved(
        math.nan, np.full((len(times), len(model.controls) + len(model.constant_controls)), np.nan), None, None
    )
    try:
        sample, solves = model.at(zip(names, row, strict=True)).checked(), Solves(Workers(1))
        (own,) = solves.all([Task(sample, chosen_controls(sample, None))])
        compared = compare_with(solves, sample, strategies, with_rules=False)
        verified = [s for s in compared.strategies if s.status == "verified"]
    except EpisteerError:
        return nothing
    found, run = internals(own), optimal_run(own)
    if not own.ok or found is None or run is None:
        return nothing
    lowest = min((model.sign * s.objective for s in verified), default=math.nan)
    best = next((s.controls for s in verified if model.sign * s.objective <= lowest + 1e-6 * found.scale), None)
    ranked = [s for s in verified if s.acer is not None and s.dominance != "tie"]
    cheapest = min(ranked, key=lambda s: s.acer or 0.0).controls if ranked else None
    controls = np.where(times[:, None] <= run.end, run.policy(np.minimum(times, run.end)), np.nan)
    controls = np.hstack([controls, np.tile(list(own.constants.values()), (len(times), 1))])
    return _Resolved(found.cost, controls, best, cheapest)


def decide(
    model: Specification,
    names: tuple[str, ...],
    rows: Array,
    count: int,
    strategies: Iterable[Iterable[str]] | None,
    solves: Solves,
) -> Decisions:
    """Replay the nominal optimum on all `rows`, and optimise again on the first `count`."""
    controls = chosen_controls(model, None)
    task = Task(model, controls)
    problem, (nominal, run) = task.problem(), policy_to_test(solves, task)
    excesses = tuple(_worst_excess(model, name) for name in model.constraints)
    job = Job(run.model, names, (formulate(model).objective.measure, *model.outcomes.values(), *excesses), run.policy)
    objective, *columns = run_job(job, rows, solves.pool, "Replaying the policy").T
    outcomes, passes = columns[: len(model.outcomes)], columns[len(model.outcomes) :]
    breaches = {
        n: v > BREACH * problem.tolerance * problem.constraint_scales[n]
        for n, v in zip(model.constraints, passes, strict=True)
    }
    listed = subsets(model, controls, strategies or [*by_family(model, controls), controls])
    times = np.linspace(0, nominal.horizon, _TIMES)
    resolved = list(
        solves.pool.map(partial(_resolve, model, names, listed, times), list(rows[:count]), "Optimising each sample")
    )
    good = [each for each in resolved if not math.isnan(each.cost)]
    regrets = np.maximum(model.sign * objective[: len(resolved)] - np.array([each.cost for each in resolved]), 0)
    regrets[np.any([np.zeros(len(rows), dtype=bool), *breaches.values()], axis=0)[: len(resolved)]] = np.nan
    best, cheapest = Counter(each.best for each in good), Counter(each.cheapest for each in good)
    return Decisions(
        spread_of(objective),
        Named(zip(model.outcomes, map(spread_of, outcomes), strict=True)),
        Named(
            (name, float(breach.sum() / max(np.count_nonzero(~np.isnan(objective)), 1)))
            for name, breach in breaches.items()
        ),
        len(resolved),
        len(resolved) - len(good),
        spread_of(regrets) if good else None,
        read_only(times),
        Named(
            (
                name,
                bands(
                    np.array(
                        [each.controls[:, (*model.controls, *model.constant_controls).index(name)] for each in good]
                    )
                ),
            )
            for name in controls
            if good
        ),
        tuple(
            Wins(strategy, best[strategy] / len(good), cheapest[strategy] / len(good)) for strategy in listed if good
        ),
        (nominal, regrets),
    )


def _worst_excess(model: Specification, name: str) -> Expression:
    constraint = model.constraints[name]
    worst = constraint.excesses
    if constraint.always:
        worst = tuple(apply("peak", side) for side in excesses_from_beginning(model, constraint))
    return apply("max", *worst) if len(worst) > 1 else worst[0]


def bands(curves: Array) -> Mapping[str, Array]:
    """Quantiles at each time, of `[sample, time]`."""
    levels = (
        np.percentile(np.sort(curves.T), LEVELS, axis=1)
        if len(curves)
        else np.full((len(LEVELS), curves.shape[1]), np.nan)
    )
    for time in np.flatnonzero(np.isnan(curves).any(axis=0)):
        levels[:, time] = list(spread_of(curves[:, time]).quantiles.values())
    return Named(zip(map(str, LEVELS), map(read_only, levels), strict=True))
