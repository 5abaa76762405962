"""What a schedule averts, with 95% intervals.

Each sample of the uncertain values is run twice, with the schedule and without control, and the intervals are the
quantiles of the differences. Pairing matters: the two runs rise and fall together, so their difference is far better
known than their separate intervals suggest.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from episteer._control.solution import Solution, optimal_run
from episteer._model.errors import Finding, SolverError
from episteer._model.expressions.tree import Expression, apply
from episteer._model.model import spec_of
from episteer._model.specification import Specification
from episteer._model.text import Text
from episteer._numerics.arrays import Array
from episteer._numerics.fitted_samples import space_for_plans
from episteer._numerics.runs.run import resting_policy, run_model
from episteer._numerics.space import latin_hypercube
from episteer._numerics.workers import Workers
from episteer._studies.fitting.observations import is_flow
from episteer._studies.uncertainty.runs import Job, run_job
from episteer._studies.uncertainty.statistics import Index

# The 2.5% point of so many samples is known to about a twentieth of the interval's width.
SAMPLES = 1000
# The batches work to 1e-8 a step. At the model's own values they must give the single runs' answer to this share.
_AGREEMENT = 1e-4


@dataclass(frozen=True)
class Saving:
    """Each `value` is at the model's own values. `averted` is what there is without control, less what is left."""

    name: str
    measure: Expression
    uncontrolled: Index
    controlled: Index
    averted: Index


@dataclass(frozen=True)
class Savings:
    rows: tuple[Saving, ...]
    failed: int
    findings: tuple[Finding, ...]


def savings_of(solution: Solution, pool: Workers) -> Savings:
    model, best = spec_of(solution), optimal_run(solution)
    assert best
    measures, (space, findings) = _measures(model), space_for_plans(model)
    rows = space.values(latin_hypercube(SAMPLES, len(space.axes), np.random.default_rng(0)))
    rows = np.vstack([[model.values[name] for name in space.names], rows])
    sides = []
    for each, policy in ((model, resting_policy(model, best.end)), (best.model, best.policy)):
        job = Job(each, space.names, tuple(measures.values()), policy)
        table, run = run_job(job, rows, pool, "Replaying the policy"), run_model(each, policy, measures.values())
        own = np.array([run.measure(measure) for measure in measures.values()])
        if (np.abs(table[0] - own) > _AGREEMENT * np.nanmax(np.abs(table), axis=0)).any():
            message = Text("The runs of the samples disagree with a single run at the model's own values.")
            raise SolverError(Finding("failed-runs", None, message, "error"))
        sides.append(np.vstack([own, table[1:]]))
    without, left = sides
    savings = (
        Saving(name, measure, _index(without[:, k]), _index(left[:, k]), _index(without[:, k] - left[:, k]))
        for k, (name, measure) in enumerate(measures.items())
    )
    return Savings(tuple(savings), int(np.isnan(without - left).any(axis=1).sum()), (*findings, *job.speed_findings()))


def _index(values: Array) -> Index:
    """From the value at the model's own values, and then the samples'."""
    good = values[1:][~np.isnan(values[1:])]
    return Index(float(values[0]), *(np.percentile(good, [2.5, 97.5]).tolist() if len(good) else ()))


def _measures(model: Specification) -> dict[str, Expression]:
    """The outcomes, and then what the data count: its total, or for a prevalence its peak."""
    measures = dict(model.outcomes)
    for name, seen in model.fit.observe.items() if model.fit else ():
        is_rate = seen.kind == "incidence" or (seen.kind == "cumulative" and is_flow(model, seen.expression))
        measure = apply("integral" if is_rate else "peak" if seen.kind == "prevalence" else "final", seen.expression)
        if measure not in measures.values():
            measures.setdefault(name, measure)
    assert model.objective
    measures.setdefault("J", model.objective.measure)
    return measures
