"""The endemic equilibrium that `endemic(X)` means, found by numbers alone."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from episteer._analysis.equilibria.search import distinct_states, is_feasible, searched_equilibria
from episteer._analysis.equilibria.steady import Steady
from episteer._analysis.vector_field import Field
from episteer._model.structure import structure_of
from episteer._numerics.arrays import Array
from episteer._numerics.compilation.compiled import start_vector


def endemic_states(field: Field, infected: list[int], hints: Iterable[Array] = ()) -> list[Array]:
    """The feasible and stable ones; failing those the feasible; failing those the stable. Tallies are NaN."""
    tallies, start = structure_of(field.model.equations).tallies, start_vector(field.model)
    steady = Steady.of(field, field.indices(name for name in field.model.states if name not in tallies), start)

    def merit(state: Array) -> tuple[bool, bool]:
        return is_feasible(field, state), steady.growth(field, state) < 0

    def is_endemic(state: Array | None) -> bool:
        return state is not None and bool(state[infected].any() if infected else True)

    states = [state for hint in hints if (state := steady.solve(field, np.nan_to_num(hint), start)) is not None]
    states = [state for state in states if is_endemic(state) and all(merit(state))]
    if not states and steady.kept:
        states = list(filter(is_endemic, searched_equilibria(field, steady, start, infected, hints)))
    states = distinct_states(states, steady, field.size)
    best = max(map(merit, states), default=(False, False))
    is_free = np.isin(np.arange(field.count), steady.free)
    return [np.where(is_free, state, np.nan) for state in states if any(best) and merit(state) == best]
