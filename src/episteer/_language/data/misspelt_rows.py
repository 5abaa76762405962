"""The rows that an input loses through a slip in a label. Its neighbours would be joined across the gap, unseen.

Another place has rows at the same times as the one that is read. A misspelling has rows only where that one has none.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from episteer._language import limits
from episteer._language.data.cells import cell_at
from episteer._language.data.layouts import Layout
from episteer._language.data.selection import RARER, alike, label_of
from episteer._model.data_options import DataOptions
from episteer._model.errors import refusal

# One wrong letter in three. The times are the stronger evidence, so this is looser than for data.
_ALIKE = 0.66
# By the place of a column of labels, the member that each of its wanted labels stands for.
Wanted = Mapping[int, Mapping[str, Hashable]]
# The members of a row, with None for the one label that is not wanted.
_Members = tuple[Hashable, ...]


@dataclass
class _Stray:
    """`rivals` are the members that have no row at any of its times so far."""

    row: int
    cell: Any
    rivals: set[Hashable]
    count: int = 0


def refuse_misspelt_rows(layout: Layout, options: DataOptions, members: Wanted, times: list[int]) -> None:
    """`layout` has all the file's rows, and `times` are its columns of times. `members` are wanted beside `where`."""
    sheet, chosen = layout.sheet, defaultdict[int, dict[str, Hashable]](dict)
    for heading, value in options.where:
        chosen[sheet.place(heading)][label_of(value)] = ""
    wanted = {**chosen, **members}
    if not wanted:
        return
    parts, label = list(map(sheet.place, options.sum_over)), cache(label_of)

    def rows(unwanted: int) -> Iterator[tuple[int, list[Any], _Members, tuple[str, ...]]]:
        for number, cells in sheet.scan():
            own = tuple(known.get(label(cell_at(cells, place))) for place, known in wanted.items())
            if own.count(None) == unwanted:
                yield number, cells, own, tuple(label(cell_at(cells, place)) for place in (*times, *parts))

    counts, present = Counter[_Members](), defaultdict[tuple[_Members, tuple[str, ...]], set[Hashable]](set)
    every, places = defaultdict[_Members, set[Hashable]](set), list(wanted)
    for _, _, own, slot in rows(0):
        counts[own] += 1
        for k, member in enumerate(own):
            every[rest := _with(own, k, None)].add(member)
            present[rest, slot].add(member)
    strays: dict[tuple[_Members, str], _Stray] = {}
    for number, cells, rest, slot in rows(1):
        cell = cell_at(cells, places[rest.index(None)])
        is_note = not label(cell) and not any(re.search(r"\d", time) for time in slot[: len(times)])
        if (key := (rest, label(cell))) not in strays and not is_note and len(strays) < limits.NAMES:
            strays[key] = _Stray(number, cell, every[rest])
        if stray := strays.get(key):
            stray.rivals, stray.count = stray.rivals - present.get((rest, slot), set()), stray.count + 1
    for (rest, text), stray in strays.items():
        k = rest.index(None)
        # Two places have different parts, so there only its rarity shows a slip.
        rivals = {m for m in stray.rivals if not parts or RARER * stray.count <= counts[_with(rest, k, m)]}
        labels = [known for known, member in wanted[places[k]].items() if member in rivals] if rivals else []
        if meant := alike(text, labels, _ALIKE) if text else labels:
            message = (
                f"Row {stray.row}: '{str(stray.cell).strip()[:60]}' under '{sheet.header[places[k]]}' would be left "
                f"out, but may be a slip for '{meant[0]}', which has no such row."
            )
            remedy = 'Correct it, or add others = "skip" if it is another label.'
            raise refusal("unknown-label", message, remedy, sheet.file)


def _with(members: _Members, k: int, member: Hashable) -> _Members:
    return (*members[:k], member, *members[k + 1 :])
