"""Which method a job can afford, and how many runs to take at a time. Neither depends on the machine."""

from __future__ import annotations

from episteer._model.expressions.tree import add, apply
from episteer._numerics.runs.run import resting_policy, run_model
from episteer._numerics.stochastic.job import LANES, Job, Method

# About half a minute of one core.
_AFFORDABLE_JUMPS = 2e9
# With fewer jumps in a run, leaps would be too short to gain anything.
_FEW_JUMPS = 20_000
# A chunk is a fraction of a second's work, and its states take at most 16 MB.
_JUMPS_IN_CHUNK, _VALUES_IN_CHUNK, _MOST_RUNS_IN_CHUNK = 1e7, 2_000_000, 4096


def expected_jumps(job: Job) -> float:
    """How many people move in the deterministic run."""
    total = apply("integral", add(apply("abs", transition.rate) for transition in job.transitions))
    return run_model(job.model, job.policy or resting_policy(job.model), [total]).atom(total)


def affordable_method(jumps: float, runs: int) -> Method:
    """For so many `jumps` in each run."""
    return "exact" if jumps <= _FEW_JUMPS or jumps * runs <= _AFFORDABLE_JUMPS else "tau-leaping"


def chunks(job: Job, jumps: float, runs: int) -> list[range]:
    """The run numbers, in parts that suit one task each."""
    work = jumps if job.method == "exact" else min(jumps, _FEW_JUMPS)
    values = max(len(job.grid), 1) * len(job.model.states)
    size = max(1, int(min(_JUMPS_IN_CHUNK / max(work, 1), _VALUES_IN_CHUNK / values, _MOST_RUNS_IN_CHUNK)))
    # Whole sets of lanes, unless a single run is more than a chunk's work.
    size += -size % LANES if size > 1 else 0
    return [range(first, min(first + size, runs)) for first in range(0, runs, size)]
