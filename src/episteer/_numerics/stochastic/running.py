"""Runs of the chain, by their numbers."""

from __future__ import annotations

import threading
from functools import lru_cache

import numpy as np

from episteer._model.context import checkpoint
from episteer._model.errors import SolverError
from episteer._model.expressions.tree import Operation
from episteer._numerics.arrays import Array
from episteer._numerics.stochastic.chain import Chain, Floats
from episteer._numerics.stochastic.course import carry_on
from episteer._numerics.stochastic.faults import fault_of
from episteer._numerics.stochastic.job import Chunk, Job
from episteer._numerics.stochastic.native import Engine, native_engine
from episteer._numerics.stochastic.program import Program

# Work between two checkpoints, in units of about one jump: a small fraction of a second.
_PLAIN_FUEL = 1000
# The threads that share a job wait for the first to prepare it.
_PREPARING = threading.Lock()


@lru_cache(maxsize=4)
def _prepared(job: Job) -> tuple[Program, Engine | None]:
    program = Program(job)
    return program, native_engine(program)


def run_chunk(job: Job, runs: range) -> Chunk:
    """Lets other threads run. Raises `SolverError` for the first of the runs that meets a fault."""
    with _PREPARING:
        program, native = _prepared(job)
    chain = program.chain(runs)
    (native or _plain_engine)(chain)
    if chain.fault:
        raise SolverError(fault_of(program, chain))
    return _chunk(program, chain, native is not None)


def _plain_engine(chain: Chain) -> None:
    while chain.run < chain.runs and not chain.fault:
        checkpoint()
        chain.fuel = _PLAIN_FUEL
        carry_on(chain)


def _chunk(program: Program, chain: Chain, is_native: bool) -> Chunk:
    job, count = program.job, chain.runs

    def table(values: Floats, *shape: int) -> Array:
        return np.asarray(values, dtype=float).reshape(count, *shape)

    highs, times = (table(values, len(program.subjects)) for values in (chain.highs, chain.high_times))
    columns = dict(zip(program.marks, table(chain.marks, len(program.marks)).T, strict=True))
    asked = len(program.integrands) - len(job.running_totals)
    for operator, subjects, values in (
        ("integral", program.integrands[:asked], table(chain.integrals, len(program.integrands))[:, :asked]),
        ("peak", program.subjects, highs),
        ("peak_time", program.subjects, np.where(np.isnan(highs), np.nan, times)),
    ):
        columns |= {Operation(operator, (each,)): column for each, column in zip(subjects, values.T, strict=True)}
    atoms = np.empty((count, len(job.atoms)))
    for k, atom in enumerate(job.atoms):
        # An `at` outside the run has no value.
        atoms[:, k] = columns.get(atom, np.nan)
    return Chunk(
        atoms=atoms,
        excesses=highs[:, [program.subjects.index(excess) for excess in job.excesses]],
        states=table(chain.paths, len(job.grid), len(job.model.states)),
        extinct_at=table(chain.extinctions),
        infections=table(chain.infections),
        firings=table(chain.firings, len(job.model.events)),
        is_native=is_native,
    )
