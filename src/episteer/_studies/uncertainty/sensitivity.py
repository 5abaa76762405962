"""`sensitivity`: how uncertain the results are, and which values make them so."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from itertools import chain
from typing import Any

import numpy as np

from episteer._control.problem.past import beginning_at
from episteer._language.formula_options import read_measure_text
from episteer._model.arguments import public
from episteer._model.context import Context, Progress, silent
from episteer._model.errors import Finding, InputError, SolverError, refusal
from episteer._model.expressions.tree import ANALYSES, Expression, Name, apply, find, number
from episteer._model.frozen import Named
from episteer._model.groups.tables import table_findings
from episteer._model.model import Model, spec_of
from episteer._model.opaque import Opaque
from episteer._model.result import Result, jsonable
from episteer._model.sizes import require_few_states
from episteer._model.specification import Specification
from episteer._model.text import Text
from episteer._model.times import dates_of
from episteer._numerics.arrays import Array, read_only
from episteer._numerics.batches.values import Samples
from episteer._numerics.families import Together
from episteer._numerics.fast_start import times_to_draw
from episteer._numerics.fitted_samples import sampling_cautions
from episteer._numerics.runs.run import resting_policy, run_model
from episteer._numerics.sobol import sobol_points
from episteer._numerics.space import Space, latin_hypercube, space_of
from episteer._numerics.workers import Workers
from episteer._studies.quantities import Quantities, with_objective
from episteer._studies.solves import Solves
from episteer._studies.uncertainty.decisions import Decisions, bands, decide
from episteer._studies.uncertainty.followed import compartments, for_each_member, with_shared_jumps
from episteer._studies.uncertainty.runs import Job, run_job
from episteer._studies.uncertainty.statistics import Index, PartialRanks, sobol_indices, spread_of

_MOST_VALUES = 40_000_000
_MOST_SOBOL, _MOST_CURVES, _MOST_FOLLOWED, _TIMES = 2**14, 2000, 12, 101


@dataclass(frozen=True)
class Sobol:
    first: Index
    total: Index


@dataclass(frozen=True)
class Target(Opaque[Expression]):
    """One result over the samples. Fitted values are correlated, so they share one entry of `sobol`."""

    nominal: float
    mean: float
    quantiles: Mapping[str, float]
    failed: int
    prcc: Mapping[str, Index]
    sobol: Mapping[str, Sobol]
    _internals: Expression


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(Result, Opaque[str]):
    """`bands` holds each state's quantiles on `time`, and `prcc_over_time` its correlation with each uncertain value.

    `failed` counts the samples in which some target has no value; they are left out of that target's statistics.
    `together` holds the grouped values that were varied as one, and a grouped state is followed as its total.
    """

    model: Model
    samples: int
    seed: int
    ranges: Mapping[str, tuple[float, float]]
    fitted: tuple[str, ...]
    together: Mapping[str, Together]
    failed: int
    targets: Mapping[str, Target]
    time: Array
    bands: Mapping[str, Mapping[str, Array]]
    prcc_over_time: Mapping[str, Mapping[str, Array]]
    decisions: Decisions | None
    findings: tuple[Finding, ...]
    # The state whose correlations over time are drawn.
    _internals: str

    @property
    def dates(self) -> tuple[str, ...] | None:
        """The day of each of `time`, where the model has a start."""
        return dates_of(spec_of(self), self.time)

    @property
    def ok(self) -> bool:
        return all(target.failed < self.samples for target in self.targets.values())

    def _fields(self) -> dict[str, Any]:
        names = ("samples", "seed", "ranges", "fitted", "failed", "findings", "targets", "decisions")
        fields = {name: getattr(self, name) for name in (*names, "time", "dates", "bands", "prcc_over_time")}
        if spec_of(self).groups:
            fields["together"] = self.together
        if self.decisions:
            fields["decisions"] = {**jsonable(self.decisions), "dates": dates_of(spec_of(self), self.decisions.time)}
        return fields

    def _columns(self) -> list[tuple[str, Any]]:
        rows = [
            (name, statistic, key, index.value, index.low, index.high)
            for name, target in self.targets.items()
            for statistic, indices in (
                ("prcc", target.prcc),
                ("sobol_first", {key: pair.first for key, pair in target.sobol.items()}),
                ("sobol_total", {key: pair.total for key, pair in target.sobol.items()}),
            )
            for key, index in indices.items()
        ]
        return list(
            zip(("target", "statistic", "parameter", "value", "low", "high"), zip(*rows, strict=True), strict=True)
        )


@public
def sensitivity(
    model: Model,
    targets: Iterable[str] | None = None,
    *,
    parameters: Iterable[str] | None = None,
    spread: float | None = None,
    samples: int = 2000,
    seed: int = 0,
    decisions: int | None = None,
    strategies: Iterable[Iterable[str]] | None = None,
    begin: float | date | str | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress = silent,
    context: Context | None = None,
) -> Sensitivity:
    """Sample the uncertain values, and see what that does to the results with the controls off.

    Args:
        model: A model with values that were fitted or have a range, unless `spread` is given.
        targets: The measures to follow; by default R0 and the outcomes.
        parameters: Vary only these. The members of one named with its indices, as `C[a, b]`, move as one.
        spread: Vary every parameter by this share either way, such as 0.2.
        samples: The size of the Latin hypercube.
        seed: The same seed gives the same answer.
        decisions: Replay the optimal policy on every sample, and find it again for so many.
        strategies: The strategies among which each of those samples chooses.
        begin: With `decisions`, keep the controls off before this time, date or "today".
        workers: How many cores to use; by default all.
        scheduler: A Dask client or address to run on.
        progress: Called with the task's name, the steps done and the steps in all.
        context: A limit on the whole call, and a way to cancel it.

    Example:
        >>> found = es.sensitivity(es.load("sir-quarantine"), ["R0"], spread=0.2, samples=200)
        >>> found.targets["R0"].prcc["beta"].value > 0.9
        True
    """
    if begin is not None and decisions is None:
        raise refusal("bad-option", "--begin is about the controls, which are off here.", "Add --decisions N.")
    spec = beginning_at(spec_of(model), begin)
    space = space_of(spec, spread, parameters)
    with Workers(workers, scheduler) as pool:
        return sensitivity_with(Solves(pool), spec, space, targets, samples, seed, decisions, strategies)


def sensitivity_with(
    solves: Solves,
    model: Specification,
    space: Space,
    targets: Iterable[str] | None = None,
    samples: int = 2000,
    seed: int = 0,
    decisions: int | None = None,
    strategies: Iterable[Iterable[str]] | None = None,
) -> Sensitivity:
    require_few_states(model, "Sampling")
    nominal, pool, size = Quantities(model), solves.pool, len(space.axes)
    infected, states = list(compartments(model, nominal.infected)), compartments(model, model.compartments)
    watched = next(iter(infected[::-1] if len(infected) < 3 else infected[1:]), next(iter(states)))
    measures = _targets(nominal, targets, {f"peak({watched})": apply("peak", states[watched])})
    most = _MOST_VALUES // (2 * len(space.names) + len(measures))
    if not size + 10 <= samples <= most or seed < 0 or not 0 <= (decisions or 0) <= samples:
        remedy = f"Ask for {size + 10} to {most} samples, a seed from 0 up, and no more decisions than samples."
        raise refusal("bad-option", "The samples, seed or decisions are out of bounds.", remedy)
    values = {name: nominal(measure) for name, measure in measures.items()}
    generator, job = np.random.default_rng(seed), Job(model, space.names, tuple(measures.values()))
    rows = space.values(latin_hypercube(samples, size, generator))
    decided = None if decisions is None else decide(model, space.names, rows, decisions, strategies, solves)
    results = run_job(job, rows, pool, "Running the samples")
    correlations, sobol = PartialRanks(space.along_axes(rows)), _sobol(job, space, samples, generator, pool)
    found = {}
    for (name, measure), column, indices in zip(measures.items(), results.T, sobol, strict=True):
        summary, prcc = spread_of(column), Named(zip(space.axes, correlations(column), strict=True))
        found[name] = Target(values[name], summary.mean, summary.quantiles, summary.failed, prcc, indices, measure)
    failed = int(np.isnan(results).any(axis=1).sum())
    message = Text(
        "{failed} of {samples} samples failed for some target, and are left out of it.", failed=failed, samples=samples
    )
    findings = [Finding("failed-runs", None, message)] if failed else []
    findings += nominal.r0_cautions() if targets is None or job.needs_r0 or find(job.quantities, ANALYSES) else []
    findings += [*sampling_cautions(model, space), *table_findings(model), *job.speed_findings()]
    # A release took this call, so it cannot be refused.
    if strategies is not None and decisions is None:
        findings.append(Finding("unused-option", None, Text("--strategy has no effect without --decisions.")))
    if space.fitted > 1:
        message = Text(
            "The fitted values depend on each other. Their PRCCs can then drift with the number of samples, "
            "beyond their intervals: read only their signs."
        )
        findings.append(Finding("dependent-inputs", None, message))
    return Sensitivity(
        Model(model),
        samples,
        seed,
        Named(zip(space.names, map(tuple, space.ends.tolist()), strict=True)),
        space.names[: space.fitted],
        Named(space.together),
        failed,
        Named(found),
        *_over_time(model, space, rows[:_MOST_CURVES], watched, pool),
        decided,
        tuple(findings),
        watched,
    )


def _targets(
    nominal: Quantities, given: Iterable[str] | None, otherwise: dict[str, Expression]
) -> dict[str, Expression]:
    model = nominal.model
    if given is not None:
        texts = [
            each for text in ([given] if isinstance(given, str) else given) for each in for_each_member(model, text)
        ]
        if not texts:
            raise refusal("bad-option", "No target is named.", "Name one, such as R0 or peak(I), or leave them out.")
        return {
            text: with_objective(model, read_measure_text(model, text, "--target", analyses=True)) for text in texts
        }
    try:
        r0: dict[str, Expression] = {"R0": Name("R0")} if nominal.r0 > 0 and "R0" not in model.constants else {}
    except SolverError:
        r0 = {}
    return r0 | (dict(model.outcomes) or otherwise)


def _sobol(job: Job, space: Space, samples: int, generator: np.random.Generator, pool: Workers) -> list[Named[Sobol]]:
    size = len(space.axes)
    cube = sobol_points(2 ** math.ceil(math.log2(min(samples, _MOST_SOBOL))), 2 * size, generator)
    first, second = space.values(cube[:, :size]), space.values(cube[:, size:])
    swapped = (np.where(np.isin(np.arange(size), group), cube[:, size:], cube[:, :size]) for group in space.groups)
    designs = chain((first, second), map(space.values, swapped))
    if len(cube) * size * len(space.names) <= _MOST_VALUES / 10:
        results = np.split(
            run_job(job, np.vstack(list(designs)), pool, "Running Sobol's design"), len(space.groups) + 2
        )
    else:
        results = [run_job(job, design, pool, "Running Sobol's design") for design in designs]
    labels = [", ".join(space.axes[index] for index in group) for group in space.groups]
    return [
        Named((label, Sobol(*sobol_indices(a, b, mixed))) for label, mixed in zip(labels, others, strict=True))
        for a, b, *others in zip(*(table.T for table in results), strict=True)
    ]


def _over_time(model: Specification, space: Space, rows: Array, watched: str, pool: Workers) -> tuple[Array, Any, Any]:
    try:
        nominal = [run_model(model, resting_policy(model)).states]
    except (SolverError, InputError):
        nominal = []
    times = times_to_draw(nominal, model.span[1], _TIMES)
    times = with_shared_jumps(times, Samples(model, dict(zip(space.names, rows.T, strict=True))))
    states = compartments(model, model.compartments)
    followed = list(dict.fromkeys([*list(states)[:_MOST_FOLLOWED], watched]))
    points = tuple(apply("at", states[name], number(time)) for name in followed for time in times)
    curves = run_job(Job(model, space.names, points), rows, pool, "Following the states").reshape(
        len(rows), len(followed), -1
    )
    correlations = PartialRanks(space.along_axes(rows))
    over_time = {}
    for name, values in zip(followed, curves.transpose(1, 2, 0), strict=True):
        table = np.array([[index.value for index in correlations(now)] for now in values])
        over_time[name] = Named(zip(space.axes, map(read_only, table.T), strict=True))
    return read_only(times), Named((name, bands(curves[:, k])) for k, name in enumerate(followed)), Named(over_time)
