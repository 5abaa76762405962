"""Siphons: sets of states that, once all empty, stay empty. An infection is one."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from episteer._numerics.arrays import Array

# The rates at rows of states.
Rates = Callable[[Array], Array]


def largest_siphon(rates: Rates, typical: Array, within: Iterable[int]) -> tuple[int, ...]:
    """The union of all siphons among some states. `typical[row, state]` are unremarkable values for the others."""
    members = list(within)
    while members:
        emptied = typical.copy()
        emptied[:, members] = 0.0
        with np.errstate(all="ignore"):
            inflow = rates(emptied)
            # 0/0 where a whole population is empty is settled by its limit.
            emptied[:, members] = 1e-100 * typical[:, members]
            inflow = np.where(np.isnan(inflow), np.where(np.abs(rates(emptied)) < 1e-70, 0.0, 1.0), inflow)
        kept = [index for index in members if not inflow[:, index].any()]
        if kept == members:
            break
        members = kept
    return tuple(members)


def smallest_siphons(rates: Rates, typical: Array, within: Iterable[int]) -> list[tuple[int, ...]]:
    """Disjoint siphons among some states, none of which holds a smaller one."""
    found, left = [], list(within)
    while members := largest_siphon(rates, typical, left):
        for index in members:
            members = largest_siphon(rates, typical, (other for other in members if other != index)) or members
        found.append(members)
        left = [index for index in left if index not in members]
    return sorted(found)
