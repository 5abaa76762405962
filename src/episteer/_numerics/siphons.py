"""Siphons: sets of states that, once all empty, stay empty. An infection is one.

Z is a siphon if f_i(x) = 0 for every i in Z whenever x_j = 0 for every j in Z (Angeli, De Leenheer and Sontag, 2007, A
Petri net approach to the study of persistence in chemical reaction networks). This is tested at typical values of the
other states, and the largest siphon is what remains when the states that fail are dropped again and again.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from episteer._numerics.arrays import Array

# The rates at rows of states.
Rates = Callable[[Array], Array]
# A limit is taken with the states scaled down by the first factor, and is zero if the rate is below the second number:
# a rate that vanishes with the states lies far below it, and any other far above.
_NEARLY_EMPTY, _VANISHING = 1e-100, 1e-70


def largest_siphon(rates: Rates, typical: Array, within: Iterable[int]) -> tuple[int, ...]:
    """The union of all siphons among some states. `typical[row, state]` are unremarkable values for the others."""
    members = list(within)
    while members:
        emptied = typical.copy()
        emptied[:, members] = 0.0
        with np.errstate(all="ignore"):
            inflow = rates(emptied)
            # 0/0 where a whole population is empty is settled by its limit.
            emptied[:, members] = _NEARLY_EMPTY * typical[:, members]
            inflow = np.where(np.isnan(inflow), np.where(np.abs(rates(emptied)) < _VANISHING, 0.0, 1.0), inflow)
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
