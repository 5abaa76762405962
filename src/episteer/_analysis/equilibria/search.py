"""Equilibria by multistart Newton's method, which cannot show that it has found them all.

Starts are seeded and log-uniform about each state's typical size. The infected states of a start share one more
log-uniform factor, and are zero in every fifth start, to find the disease-free equilibria. Those attract most starts,
so one batch has them deflated.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from episteer._analysis.equilibria.steady import Steady
from episteer._analysis.vector_field import Field
from episteer._numerics.arrays import Array
from episteer._numerics.compilation.compiled import start_vector

# Starts are iterated as one batch, so many are cheap.
_STARTS = 400
# Each iteration costs the cube of the number of states, so a larger model gets fewer starts.
_MANY_STATES = 40
_FEW_STARTS = _STARTS // 10
# Powers of ten about the typical size. The infected span more, since prevalence may be a tiny share.
_DECADES = (-1.5, 0.5)
_INFECTED_DECADES = (-6, 1)
# From a distant start Newton's method converges only linearly at first.
_ITERATIONS = 80
# Equilibria this close are one: far looser than Newton's tolerance. The absolute part is a share of the population.
_SAME_RTOL = 1e-6
_SAME_ATOL = 1e-13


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
    count = _STARTS if field.count <= _MANY_STATES else _FEW_STARTS
    starts = sizes * 10 ** generator.uniform(*_DECADES, (count, field.count))
    starts[:, infected] *= 10 ** generator.uniform(*_INFECTED_DECADES, (count, 1))
    starts[::5, infected] = 0
    found = []
    batches: list[tuple[Array, bool, list[int]]] = [
        (np.vstack([known, starts[::2]]), False, []),
        (starts[1::2], True, []),
    ]
    batches += [(np.vstack([known, starts[1::2]]), True, infected)] if infected else []
    for guesses, positive, occupied in batches:
        states, converged = steady.newton(field, guesses, reference, _ITERATIONS, positive, occupied)
        found += list(states[converged])
    return found


def distinct_states(states: Iterable[Array], steady: Steady, size: float) -> list[Array]:
    kept: list[Array] = []
    for state in states:
        if not any(
            np.allclose(state[steady.free], other[steady.free], rtol=_SAME_RTOL, atol=_SAME_ATOL * size)
            for other in kept
        ):
            kept.append(state)
    return kept
