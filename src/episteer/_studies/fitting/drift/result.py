"""What a fit says of a parameter that drifts."""

from __future__ import annotations

from dataclasses import dataclass

from episteer._model.opaque import Opaque
from episteer._numerics.arrays import Array


@dataclass(frozen=True)
class Band:
    """A quantity at each time, with a 95% interval for that time. `dates` is None where the model has no start."""

    time: Array
    dates: tuple[str, ...] | None
    value: Array
    low: Array
    high: Array


@dataclass(frozen=True)
class Step:
    """When the parameter jumps, with a 95% interval and its dates, and the levels on each side."""

    time: float
    low: float
    high: float
    dates: tuple[str, ...] | None
    before: float
    after: float


@dataclass(frozen=True)
class Drifting(Opaque[tuple[Band, Band | None]]):
    """A drifting parameter's `curve`, and the `effective` reproduction number, which is None where there is no R0.

    `freedom` is how many estimates the curve is worth. `wander` is the standard deviation of the change in the
    parameter's logarithm over one unit of time; over a time h it is `wander` √h.
    """

    shape: str
    freedom: float
    wander: float
    steps: tuple[Step, ...]
    curve: Band
    effective: Band | None
    # The same two bands on a grid fine enough to draw.
    _internals: tuple[Band, Band | None]
