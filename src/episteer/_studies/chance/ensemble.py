"""Many runs, of which only one row of outcomes each is kept.

The bands are exact quantiles of the first runs, so many as fit a fixed room. A run depends on its number alone, so
neither they nor anything else depends on the workers or the chunks.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from episteer._model.expressions.algebra import interpret
from episteer._model.expressions.tree import Expression, Operation
from episteer._numerics.arrays import Array
from episteer._numerics.batches.values import NUMPY
from episteer._numerics.stochastic.job import Job
from episteer._numerics.stochastic.running import run_chunk
from episteer._numerics.workers import Workers


@dataclass(frozen=True)
class Limit:
    """A constraint is broken where one of its excesses is above `slack`.

    They are `measures`, or for a constraint at all times the job's excesses at `places`.
    """

    slack: float
    measures: tuple[Expression, ...] = ()
    places: tuple[int, ...] = ()


@dataclass
class Ensemble:
    """`values[run, measure]`, `curves[run, time, series]`, and counts of runs.

    `limits[limit]` holds how often it was broken and how often it had a value. `firings[event]` holds in how many runs
    it fired, and how often in all.
    """

    values: Array
    curves: Array
    limits: Array
    firings: Array
    early: int
    undecided: int
    is_native: bool = True


@dataclass(frozen=True, eq=False)
class Survey:
    """What to keep of a job's runs. `atoms` are the job's, as the measures write them.

    A series is the sum of the states at some places, and is kept for the first `band_runs` runs. An infection that
    is gone before `outbreak` more people have it dies out early.
    """

    job: Job
    atoms: tuple[Operation, ...]
    measures: tuple[Expression, ...]
    limits: tuple[Limit, ...]
    series: tuple[tuple[int, ...], ...]
    band_runs: int
    outbreak: int

    def __call__(self, runs: range) -> Ensemble:
        chunk = run_chunk(self.job, runs)
        known: dict[Expression, Array] = dict(zip(self.atoms, chunk.atoms.T, strict=True))
        states = chunk.states[: max(self.band_runs - runs.start, 0)]
        counts = np.zeros((len(self.limits), 2))
        for count, limit in zip(counts, self.limits, strict=True):
            excesses = np.hstack([self._table(limit.measures, known, len(runs)), chunk.excesses[:, list(limit.places)]])
            count[:] = (excesses > limit.slack).any(axis=1).sum(), (~np.isnan(excesses)).all(axis=1).sum()
        is_small, is_over = chunk.infections < self.outbreak, np.isfinite(chunk.extinct_at)
        return Ensemble(
            self._table(self.measures, known, len(runs)),
            np.stack([states[..., list(places)].sum(axis=2) for places in self.series], axis=2),
            counts,
            np.column_stack([(chunk.firings > 0).sum(axis=0), chunk.firings.sum(axis=0)]).astype(float),
            int((is_small & is_over).sum()),
            int((is_small & ~is_over).sum()),
            chunk.is_native,
        )

    def _table(self, measures: Sequence[Expression], known: Mapping[Expression, Array], count: int) -> Array:
        table = np.empty((count, len(measures)))
        with np.errstate(all="ignore"):
            for place, measure in enumerate(measures):
                table[:, place] = interpret(measure, self.job.model.constants, NUMPY, dict(known))
        table[~np.isfinite(table)] = np.nan
        return table


def run_survey(survey: Survey, chunks: Sequence[range], pool: Workers) -> Ensemble:
    job = survey.job
    whole = Ensemble(
        np.empty((chunks[-1].stop, len(survey.measures))),
        np.empty((survey.band_runs, len(job.grid), len(survey.series))),
        np.zeros((len(survey.limits), 2)),
        np.zeros((len(job.model.events), 2)),
        0,
        0,
    )
    for runs, part in zip(chunks, pool.map(survey, chunks, "Running the chain", "native"), strict=True):
        whole.values[runs.start : runs.stop] = part.values
        whole.curves[runs.start : runs.start + len(part.curves)] = part.curves
        whole.limits += part.limits
        whole.firings += part.firings
        whole.early += part.early
        whole.undecided += part.undecided
        whole.is_native &= part.is_native
    return whole
