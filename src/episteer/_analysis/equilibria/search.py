"""Equilibria by Newton's method from many starts."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from episteer._analysis.equilibria.steady import Steady
from episteer._analysis.vector_field import Field
from episteer._numerics.arrays import Array
from episteer._numerics.compilation.compiled import start_vector

_STARTS = 400


def is_feasible(field: Field, state: Array) -> bool:
    """A state that starts negative is no compartment, and may stay so."""
    return bool((state[start_vector(field.model) >= 0] >= 0).all())


def searched_equilibria(
    field: Field, steady: Steady, reference: Array, infected: list[int], hints: Iterable[Array]
) -> list[Array]:
    """Newton's method from seeded starts of every size: half of them kept positive, half free."""
    generator = np.random.default_rng(4)
    known = np.nan_to_num([start_vector(field.model), *hints])
    sizes = np.where(np.abs(known).max(axis=0) > 0, np.abs(known).max(axis=0), field.size / field.count)
    count = _STARTS if field.count <= 40 else _STARTS // 10
    starts = sizes * 10 ** generator.uniform(-1.5, 0.5, (count, field.count))
    starts[:, infected] *= 10 ** generator.uniform(-6, 1, (count, 1))
    starts[::5, infected] = 0
    found = []
    for guesses, positive in ((np.vstack([known, starts[::2]]), False), (starts[1::2], True)):
        states, converged = steady.newton(field, guesses, reference, 80, positive)
        found += list(states[converged])
    return found


def distinct_states(states: Iterable[Array], steady: Steady, size: float) -> list[Array]:
    kept: list[Array] = []
    for state in states:
        if not any(np.allclose(state[steady.free], other[steady.free], rtol=1e-6, atol=1e-13 * size) for other in kept):
            kept.append(state)
    return kept
