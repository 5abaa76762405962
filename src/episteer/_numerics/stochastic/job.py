"""What is asked of the chain, and what comes back. A run depends on the job and its own number, and on nothing else."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal
from uuid import UUID, uuid4

from episteer._model.expressions.tree import Expression, Operation
from episteer._model.specification import Specification
from episteer._model.transitions import Transition
from episteer._numerics.arrays import Array
from episteer._numerics.piecewise import Piecewise

Method = Literal["exact", "tau-leaping"]
# The share by which a rate may change within one leap.
LEAP_TOLERANCE = 0.03
# So many exact runs may be under way at once on one core: eight doubles fill a 512-bit register.
LANES = 8


@dataclass(frozen=True, eq=False)
class Job:
    """Without a `policy` the controls rest, to the model's last horizon. Every state but the settings starts whole.

    `atoms` are uses of integral, final, at, peak and peak_time. `grid` rises from 0 to at most the end. `seed` is any
    whole number that is not negative.
    """

    model: Specification
    transitions: tuple[Transition, ...]
    grid: Array
    policy: Piecewise | None = None
    atoms: tuple[Operation, ...] = ()
    excesses: tuple[Expression, ...] = ()
    infected: tuple[str, ...] = ()
    method: Method = "exact"
    seed: int = 0
    tolerance: float = LEAP_TOLERANCE
    # States that nothing in the chain reads or changes, such as a cost. They are real, and add up their derivatives.
    running_totals: tuple[str, ...] = ()
    # A worker gets a copy of the job with each chunk, and knows by this that it has prepared it before.
    identity: UUID = field(default_factory=uuid4, init=False, repr=False)

    def __hash__(self) -> int:
        return hash(self.identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Job) and self.identity == other.identity


@dataclass(frozen=True, eq=False)
class Chunk:
    """Some runs, which are the first axis of each array."""

    # [run, atom]
    atoms: Array
    # [run, excess]: the largest value that it ever has.
    excesses: Array
    # [run, time of the grid, state], with the settings. At an event's instant, the values after it.
    states: Array
    # The first time at which none of the `infected` states has anyone, or infinity.
    extinct_at: Array
    # How many people had moved into the `infected` states from elsewhere by then, or else by the end.
    infections: Array
    # [run, event]: how often it fired.
    firings: Array
    # Otherwise the runs were made in plain Python.
    is_native: bool
