"""The infected compartments, from the structure alone.

They are a siphon, a set that stays empty once it is empty (Angeli, De Leenheer and Sontag 2007, A Petri net approach to
the study of persistence in chemical reaction networks), whose members bring about their own recruitment. For each flow
that grows with a state other than its source, a minimal siphon is found that holds its target and not its source. The
best tier that occurs is taken. In tier 0 the Jacobian near the empty siphon has a cycle through the flow, which
recruits from outside the siphon; in tier 1 it has the cycle alone; in tier 2 the flow has a source but no cycle.
"""

from __future__ import annotations

import numpy as np

from episteer._analysis.vector_field import Field
from episteer._model.specification import Specification
from episteer._model.structure import Movement, Structure
from episteer._numerics.arrays import Array, Mask
from episteer._numerics.siphons import largest_siphon

# Given to parameters that are 0: a valid share, and unlikely to cancel anything.
_GENERIC_VALUE = 0.137
# A rate that vanishes at a few random states is taken to vanish at all.
_SAMPLES = 3
# Members are scaled by the first, not set to 0, where a rate may be 0/0. Slopes of higher order in them then fall far
# below the second, a share of the largest slope, and linear ones stay far above it.
_NEARLY_EMPTY = 1e-40
_ZERO_SLOPE = 1e-25


def reach(links: Mask) -> Mask:
    """`[i, j]` tells whether a chain of one or more links leads from j to i."""
    closure = links.copy()
    for _ in range(max(1, len(links)).bit_length()):
        closure |= (closure.astype(float) @ closure.astype(float)) > 0
    return closure


def find_infected(model: Specification, structure: Structure) -> tuple[str, ...]:
    """A parameter that happens to be 0 should not hide a route of infection, unless it is one that imports cases."""
    field = Field(model)
    zeros = {name: _GENERIC_VALUE for name, value in model.parameters.items() if value == 0}
    for candidate in (field.varied(**zeros), field) if zeros else (field,):
        if infected := _search(candidate, structure):
            return tuple(model.states[index] for index in sorted(infected))
    return ()


def _catalysts(movement: Movement, structure: Structure) -> set[str]:
    """The states, other than its source, that a movement grows with."""
    names = {name for base, power in movement.moving if power > 0 for name in base.names}
    return (names & set(structure.states)) - {movement.source}


def _search(field: Field, structure: Structure) -> set[int]:
    typical = field.samples(_SAMPLES)
    driven = [m for m in structure.movements if m.target and m.amount > 0 and _catalysts(m, structure)]
    sources = {m.source for m in driven if m.source}
    # Susceptibles are tried for removal first: an empty population stays empty too, but is no infection.
    order = field.indices(sorted(structure.states, key=lambda name: name not in sources))
    siphons: dict[tuple[int, ...], tuple[int, ...]] = {}

    def largest(within: tuple[int, ...]) -> tuple[int, ...]:
        if within not in siphons:
            siphons[within] = largest_siphon(field.rates, typical, within)
        return siphons[within]

    def smallest(target: int, source: int | None) -> tuple[int, ...]:
        members = largest(tuple(index for index in order if index != source))
        for index in order if target in members else ():
            if index in members and target in (smaller := largest(tuple(k for k in members if k != index))):
                members = smaller
        return members if target in members else ()

    routes: dict[tuple[str | None, str], set[str]] = {}
    for movement in driven:
        routes.setdefault((movement.source, movement.target or ""), set()).update(_catalysts(movement, structure))
    found: list[tuple[int, tuple[int, ...]]] = []
    for (source, name), catalysts in routes.items():
        target = field.indices([name])[0]
        if any(tier == 0 and target in members for tier, members in found):
            continue
        if members := smallest(target, field.indices([source])[0] if source else None):
            closes = _has_cycle(field, typical[0], members, target, field.indices(catalysts))
            recruits = source is not None or not set(field.indices(catalysts)) <= set(members)
            found += [(0 if recruits else 1, members)] if closes else [(2, members)] if source else []
    best = min((tier for tier, _ in found), default=0)
    if best == 2:
        # Incidence such as S*I^2 has no linear loop. What feeds on it without feeding it is still left out.
        return set(min(found, key=lambda entry: len(entry[1]))[1])
    return {index for tier, members in found if tier == best for index in members}


def _has_cycle(field: Field, typical: Array, members: tuple[int, ...], target: int, catalysts: list[int]) -> bool:
    """Whether, while the members are few, someone who enters `target` leads to more who do."""
    state = typical.copy()
    state[list(members)] *= _NEARLY_EMPTY
    with np.errstate(all="ignore"):
        slopes = np.nan_to_num(field.jacobian(state))
    inside = np.isin(np.arange(field.count), members)
    scale = np.abs(np.nan_to_num(field.jacobian(typical))).max()
    leads = reach((slopes > _ZERO_SLOPE * scale) & np.outer(inside, inside))
    is_linear = np.abs(slopes[target, target]) > 0
    return any(inside[k] and (is_linear if k == target else leads[k, target] and leads[target, k]) for k in catalysts)


def fed_from_outside(field: Field, infected: tuple[str, ...]) -> list[str]:
    """The infected compartments that gain people even while nobody is infected: none in a sound choice."""
    states = field.samples(_SAMPLES)
    states[:, field.indices(infected)] = 0
    with np.errstate(all="ignore"):
        rates = field.rates(states)
    return [name for name in infected if np.nan_to_num(rates[:, field.indices([name])]).any()]
