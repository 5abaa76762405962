"""A family's head, such as `gamma[a]`, standing for all its members.

As a parameter it is a factor on every member, which is 1 in the model as given. As a state it is their total.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from episteer._model.names import split_member
from episteer._model.specification import Specification

# Past this many states, the dense eigenvalues of a search or a bifurcation diagram take more than several seconds.
MOST_DENSE_STATES = 80


def is_large(model: Specification) -> bool:
    return bool(model.groups) and len(model.states) > MOST_DENSE_STATES


def members_of(model: Specification, name: str) -> tuple[str, ...]:
    """Empty unless the name has an index, as `C[a, b]` and `C[a, old]` do."""
    family = model.groups.family_of(name) if model.indexed and name not in model.quantities else None
    if family is None:
        return ()
    return family.members if name == family.head else tuple(model.groups.matching(name, family.members))


def by_family(model: Specification, names: Iterable[str]) -> dict[str, list[str]]:
    """Each head with those of the names that are its members. A plain name is its own."""
    return model.groups.by_head(names)


def briefly(model: Specification, names: Iterable[str]) -> list[str]:
    """The names, with its head in place of each family that is there whole."""
    return [
        name
        for head, some in by_family(model, names).items()
        for name in ([head] if len(some) == len(members_of(model, head)) else some)
    ]


def as_head(model: Specification, name: str) -> str:
    """`gamma` or `gamma[b]` as `gamma[a]`, where that is the family. Any other name is left."""
    family = model.groups.families.get(split_member(name.strip())[0])
    is_whole = family and (name.strip() == family.stem or len(members_of(model, name.strip())) == len(family.members))
    return family.head if family and is_whole else name


def level_of(model: Specification, name: str) -> float:
    return model.parameters.get(name, 1.0)


def scaled(model: Specification, levels: Mapping[str, float]) -> dict[str, float]:
    """The parameters' values that some levels mean."""
    values = {m: level * model.parameters[m] for name, level in levels.items() for m in members_of(model, name)}
    return values | {name: level for name, level in levels.items() if not members_of(model, name)}


def total_of(model: Specification, state: Mapping[str, float], name: str) -> float:
    return sum(state[member] for member in members_of(model, name) or (name,))
