"""A model's groupings, and the names that have a member for each of their labels."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import NamedTuple

from episteer._model.frozen import Named
from episteer._model.names import NAME, canonical, member_name, split_member

# Primes mark an index that was made up because the grouping's own had run out.
_INDEX = re.compile(rf"({NAME}'*)(?:\s*([-+])\s*([0-9]{{1,6}}))?")


class Index(NamedTuple):
    """`a`, or with a shift, `a + 1`."""

    name: str
    shift: int = 0

    def __str__(self) -> str:
        return f"{self.name} {'+' if self.shift > 0 else '-'} {abs(self.shift)}" if self.shift else self.name


@dataclass(frozen=True)
class Grouping:
    name: str
    labels: tuple[str, ...]
    indices: tuple[str, ...]

    @cached_property
    def positions(self) -> dict[str, int]:
        return {label: position for position, label in enumerate(self.labels)}


@dataclass(frozen=True)
class Family:
    """A name with indices. `kind` is that of its members, or outcome, constraint or observed column.

    The zeros of a large table are `absent`: they are no part of the model, and nor are the terms that they multiply.
    """

    stem: str
    kind: str
    indices: tuple[str, ...]
    groupings: tuple[Grouping, ...]
    absent: frozenset[str] = frozenset()

    @property
    def head(self) -> str:
        """The general member, such as `C[a, b]`."""
        return member_name(self.stem, self.indices)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(grouping.labels) for grouping in self.groupings)

    @cached_property
    def cells(self) -> tuple[str, ...]:
        """Every name, absent ones too, with the last index changing fastest."""
        return tuple(member_name(self.stem, labels) for labels in product(*(g.labels for g in self.groupings)))

    @cached_property
    def members(self) -> tuple[str, ...]:
        return tuple(name for name in self.cells if name not in self.absent)


@dataclass(frozen=True)
class Groups:
    """False for a model that has none.

    `families` are the states, parameters, controls, inputs and definitions. Outcomes, constraints and observed
    columns may share a name with those and with each other, and are in `others`.
    """

    groupings: Named[Grouping] = field(default_factory=Named)
    families: Named[Family] = field(default_factory=Named)
    others: tuple[Family, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.groupings)

    @cached_property
    def _by_index(self) -> dict[str, Grouping]:
        return {index: grouping for grouping in self.groupings.values() for index in grouping.indices}

    @cached_property
    def absent(self) -> frozenset[str]:
        return frozenset().union(*(family.absent for family in self.families.values()))

    def grouping_of(self, index: str) -> Grouping:
        return self._by_index[index.rstrip("'")]

    def as_index(self, subscript: str) -> Index | None:
        """None for a label. No label looks like an index, so a subscript is only ever one of the two."""
        found = _INDEX.fullmatch(subscript)
        if not found or canonical(found[1]).rstrip("'") not in self._by_index:
            return None
        return Index(canonical(found[1]), int(found[2] + found[3]) if found[2] else 0)

    def of_kind(self, *kinds: str) -> list[Family]:
        return [family for family in (*self.families.values(), *self.others) if family.kind in kinds]

    def family_of(self, name: str, kind: str | None = None) -> Family | None:
        """The family of a member, such as `S[0-4]` or `S[a]`. Without `kind`, one of the model's own names."""
        stem, subscripts = split_member(name)
        candidates = self.of_kind(kind) if kind else [self.families[stem]] if stem in self.families else []
        return next((f for f in candidates if f.stem == stem and len(f.indices) == len(subscripts)), None)

    def head_of(self, name: str, kind: str | None = None) -> str:
        """`S[a]` for any member of S, and a plain name for itself."""
        family = self.family_of(name, kind)
        return family.head if family else name

    def by_head(self, names: Iterable[str]) -> dict[str, list[str]]:
        """Each head with those of the names that are its members. A plain name is its own."""
        found: dict[str, list[str]] = {}
        for name in names:
            found.setdefault(self.head_of(name), []).append(name)
        return found

    def bindings(self, indices: Iterable[str]) -> Iterator[dict[str, str]]:
        """Each way to give the indices a label, the last changing fastest."""
        names = tuple(indices)
        for labels in product(*(self.grouping_of(name).labels for name in names)):
            yield dict(zip(names, labels, strict=True))

    def matching(self, name: str, known: Iterable[str]) -> list[str]:
        """Those of `known` that `I[a]`, or `I[a, south]`, stands for. Empty for a name without an index."""
        stem, subscripts = split_member(name)
        indices = [self.as_index(subscript) for subscript in subscripts]
        if not any(indices) or any(index.shift for index in indices if index):
            return []
        free = dict.fromkeys(index.name for index in indices if index)
        meant = {
            member_name(stem, (binding[i.name] if i else label for i, label in zip(indices, subscripts, strict=True)))
            for binding in self.bindings(free)
        }
        return [member for member in known if member in meant]

    def standing_for(self, name: str, known: Iterable[str]) -> list[str]:
        """`matching`, for a list of names. There a bare `I` cannot be taken for a total, so it is every member too."""
        if "[" in name:
            return self.matching(name, known)
        return [member for member in known if member.startswith(f"{name}[")] if self else []
