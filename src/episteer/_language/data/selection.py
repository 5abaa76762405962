"""Choosing among the places, ages or other groups that share a table."""

from __future__ import annotations

import re
import shlex
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from difflib import get_close_matches
from functools import cache
from itertools import islice
from typing import Any

from episteer._language import limits
from episteer._language.data.cells import Row, Sheet, cell_at, encoding_doubt, folded
from episteer._language.data.numerals import as_whole
from episteer._model.data_options import DataOptions
from episteer._model.errors import Finding, refusal
from episteer._model.names import nearest
from episteer._model.text import Text

_TOTAL = re.compile(r"(grand)?total.*|all(ages?|groups|regions)?|overall|sum|both(sexes)?|jumlah|semua.*|nas?t?ional")
_NUMBER = re.compile(r"\W?\d+\W?")
# Keeps a message to a few lines.
_MOST_CHOICES_SHOWN = 30
# So many cells show which column parts the groups, in a file of any order.
_SAMPLE_CELLS = 500_000
# A slip of the pen leaves a label this much alike, and is this many times rarer. Niger and Nigeria are only the first.
_ALIKE, RARER = 0.8, 4


def label_of(cell: Any) -> str:
    """Labels match in any case. A spreadsheet's 2021.0 is 2021, but signs count: "<5" is not "5+"."""
    text = " ".join(unicodedata.normalize("NFKC", str(cell)).casefold().split()).removesuffix(".")
    return as_whole(text)


def is_total(cell: Any) -> bool:
    return bool(_TOTAL.fullmatch(folded(str(cell))))


def selected(sheet: Sheet, where: Sequence[tuple[str, str]], doubts: list[Finding] | None = None) -> Sheet:
    """The rows in which each of those columns has one of its values. `doubts` gets the labels that seem misspelt."""
    values = defaultdict(list)
    for column, value in where:
        values[sheet.place(column)].append(value)
    for place, wanted in values.items():
        sheet = _narrowed(sheet, place, wanted, [] if doubts is None else doubts)
    return sheet


def _narrowed(sheet: Sheet, place: int, wanted: list[str], doubts: list[Finding]) -> Sheet:
    labels, label = set(map(label_of, wanted)), cache(label_of)

    def scan() -> Iterator[Row]:
        return (row for row in sheet.scan() if label(cell_at(row[1], place)) in labels)

    # The file is gone through once, and the rows are held if they are few.
    held: list[Row] = []
    most, seen, counts = limits.DATA_CELLS // len(sheet.header), dict[Any, bool](), Counter[Any]()
    for row in sheet.scan():
        counts[cell := cell_at(row[1], place)] += 1
        if (is_wanted := seen.get(cell)) is None:
            is_wanted = seen[cell] = label_of(cell) in labels
        if is_wanted and len(held) <= most:
            held.append(row)
    found = {label_of(cell) for cell, is_wanted in seen.items() if is_wanted}
    for value in wanted:
        if label_of(value) not in found:
            choices = _distinct(seen)
            meant = nearest(value, choices[: limits.NAMES])
            remedy = f"Did you mean '{meant}'?" if meant else f"Choose from: {_listed(choices)}."
            remedy += encoding_doubt(sheet, [value])
            raise refusal("bad-option", f"No row has '{value}' under '{sheet.header[place]}'.", remedy, sheet.file)
    doubts += _other_spellings(sheet.header[place], wanted, counts)
    return replace(sheet, scan=held.__iter__ if len(held) <= most else scan)


def alike(label: str, others: Iterable[str], least: float) -> list[str]:
    """The likest first. Labels that differ in a number, or in a sign beside one, are different."""
    numbers = _NUMBER.findall(label)
    return get_close_matches(label, [other for other in others if _NUMBER.findall(other) == numbers], cutoff=least)


def _other_spellings(heading: str, wanted: list[str], cells: Counter[Any]) -> Iterator[Finding]:
    """Either the value that was asked for, or one that is left out, may be a slip for the other."""
    counts, shown = Counter[str](), dict[str, str]()
    for cell, count in islice(cells.items(), limits.NAMES):
        counts[label_of(cell)] += count
        shown.setdefault(label_of(cell), str(cell).strip())
    others = counts.keys() - set(map(label_of, wanted))
    for value in wanted:
        own = label_of(value)
        for other in alike(own, others, _ALIKE) if counts[own] else ():
            few, many = sorted((counts[own], counts[other]))
            if folded(own) == folded(other) or RARER * few <= many:
                text = Text(
                    "Under {column}, '{value}' is kept and '{other}' is left out, with {kept} and {left} rows. If one "
                    "is misspelt, correct it, or give --where for both.",
                    column=heading,
                    value=value,
                    other=shown[other],
                    kept=counts[own],
                    left=counts[other],
                )
                yield Finding("similar-label", None, text)


def refuse_groups(
    sheet: Sheet, times: Sequence[int], values: Collection[int], options: DataOptions, whole: Sheet
) -> None:
    """Refuse rows that share a time because they are of several groups. Return if no column explains them.

    `whole` is the table as the file has it, in which to look for all the choices.
    """
    width = len(sheet.header)
    keys = [*times, *(place for column in options.sum_over for place in sheet.find(column))]
    rows = [cells for _, cells in islice(sheet.scan(), _SAMPLE_CELLS // width)]
    by_time = defaultdict(list)
    for cells in rows:
        by_time[tuple(cell_at(cells, k) for k in keys)].append(cells)
    shared = [group for group in by_time.values() if len(group) > 1]
    if len(shared) < 2:
        return
    ranks = {}
    for place in (k for k in range(width) if sheet.header[k] and k not in keys and k not in values):
        labels = _distinct(dict.fromkeys(cell_at(cells, place) for cells in rows))
        parted = sum(len({cell_at(cells, place) for cells in group}) - 1 for group in shared)
        is_words = 2 * sum(bool(re.search(r"[^\d\s.,+-]|\d[-+]", text)) for text in labels) >= len(labels)
        # A count differs from row to row, and a label recurs.
        if parted and 2 * len(labels) <= len(rows) and (is_words or len(labels) <= max(map(len, shared))):
            # Of a name and its code, the name is longer.
            ranks[place] = (is_words, parted, sum(map(len, labels)))
    if not ranks:
        return
    heading = sheet.header[max(ranks, key=ranks.__getitem__)]
    place = whole.place(heading)
    choices = _distinct(dict.fromkeys(cell_at(cells, place) for _, cells in whole.scan()))
    example = shlex.quote(f"{heading}={next(filter(None, choices), '')}")
    message = f"Several rows share each time. They differ in '{heading}', which has {len(choices)} values: "
    remedy = f"Keep one, as with --where {example}, or add them up with --sum-over {shlex.quote(heading)}."
    remedy += f" --where {shlex.quote(heading + '=')} keeps the rows where it is empty." * ("" in choices)
    raise refusal("ambiguous-data", f"{message}{_listed(choices)}.", remedy, sheet.file)


def _distinct(cells: Collection[Any]) -> list[str]:
    texts = (as_whole(str(cell).strip()) for cell in cells)
    return list({text.casefold(): text for text in texts}.values())


def _listed(choices: list[str]) -> str:
    shown = [choice[:40] or "(empty)" for choice in choices[:_MOST_CHOICES_SHOWN]]
    return ("; " if any("," in choice for choice in shown) else ", ").join(shown + ["…"] * (len(choices) > len(shown)))
