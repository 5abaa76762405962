"""What a method hands to the verification."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from episteer._numerics.arrays import Array
from episteer._numerics.piecewise import Piecewise


@dataclass(frozen=True)
class Impulse:
    """The multiplier of the path constraint numbered `path`, concentrated at one time."""

    time: float
    path: int
    mass: float


@dataclass(frozen=True)
class Candidate:
    """A policy, the cost that its method claims for it, and the multipliers offered as proof.

    `multipliers` belong to the constraints on measures, `densities` and `impulses` to the path constraints. With
    `pieces`, the times between which the policy is constant, it claims to be best among such policies only.
    """

    method: str
    policy: Piecewise
    cost: float
    multipliers: Array = field(default_factory=lambda: np.zeros(0))
    densities: Piecewise | None = None
    impulses: tuple[Impulse, ...] = ()
    pieces: Array | None = None
    history: tuple[float, ...] = ()
    # For each kink, the weight θ of its first side; or a negative number where the larger side simply holds.
    kink_weights: Piecewise | None = None
