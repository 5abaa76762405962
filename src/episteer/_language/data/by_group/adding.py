"""A table's parts, each under its own labels, added up to the model's groups. Whatever goes into none is named."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from episteer._language.data.by_group.finding import Source
from episteer._language.data.by_group.placing import Placed, Placer
from episteer._language.data.records import SMALLEST_TOTAL, Records
from episteer._language.data.selection import is_total
from episteer._language.tables.bands import Band, bands_of
from episteer._model.errors import Finding, refusal
from episteer._model.names import nearest
from episteer._model.text import Digits, Printed, Text, first_few

# A group that has more cases than this around a time is not likely to have had none then.
_MOST_BESIDE_ZERO = 10
# Keeps a message to a line or two.
_MOST_SHOWN = 8


@dataclass(frozen=True)
class Part:
    """One column under one set of labels, at each of the table's times. `rows` is -1 where it has no row."""

    rows: NDArray[np.int_]
    values: NDArray[np.float64]
    below: NDArray[np.float64]

    @property
    def is_known(self) -> NDArray[np.bool_]:
        return np.asarray(~np.isnan(self.values) | ~np.isnan(self.below))


Labels = tuple[str, ...]


class Adder:
    """`clock` and `rows` are the table's times and their first rows. Findings count those `inside` the window."""

    def __init__(
        self, clock: list[float], rows: list[int], inside: list[bool], gaps: str | None, is_line_list: bool, file: str
    ) -> None:
        self.clock, self.rows, self.inside = clock, np.array(rows, int), np.array(inside, bool)
        self.gaps, self.is_line_list, self.file = gaps, is_line_list, file
        self.findings: list[Finding] = []

    def series(
        self, source: Source, parts: Mapping[str, Mapping[Labels, Part]], headings: Sequence[str]
    ) -> Iterator[Records]:
        """`parts` has each column's, by their cells under `headings`."""
        counted = source.counted
        others = [k for k, heading in enumerate(headings) if heading not in source.label_columns.values()]
        gathered: dict[Labels, dict[tuple[str, ...], Part]] = defaultdict(dict)
        for column, fixed in source.columns.items():
            for cells, piece in self._with_zeros(parts[column], counted.stem, counted.is_cumulative).items():
                texts = {**fixed, **{axis: cells[headings.index(h)] for axis, h in source.label_columns.items()}}
                labels = tuple(texts[axis] for axis in range(len(counted.groupings)))
                gathered[labels][(column, *(cells[k] for k in others))] = piece
        over = [headings[k] for k in others]
        labelled = {labels: self._whole(counted.stem, some, over) for labels, some in gathered.items()}
        own = [Placer(grouping, [key[axis] for key in labelled]) for axis, grouping in enumerate(counted.groupings)]
        members = self._members(source, labelled, own) if own else labelled
        for labels, name in counted.series.items():
            part = members.get(labels)
            if part is None and self.gaps == "zero" and self.is_line_list:
                part = Part(self.rows, np.zeros(len(self.rows)), np.full(len(self.rows), np.nan))
            if part is not None and (not own or part.is_known[self.inside].any()):
                rows = np.where(part.rows < 0, self.rows, part.rows).tolist()
                yield Records(rows, self.clock, {name: part.values.tolist()}, {name: part.below.tolist()})

    def _with_zeros(self, parts: Mapping[Labels, Part], name: str, is_cumulative: bool) -> Mapping[Labels, Part]:
        """A table that was made by counting cases has no row where there were none, so it holds no 0 at all."""
        values = np.concatenate([part.values for part in parts.values()] or [np.zeros(0)])
        lacks_zeros = self.gaps is None and (values == 1).any() and not (values == 0).any()
        if is_cumulative or not (lacks_zeros or self.gaps == "zero"):
            return parts
        filled, count, clock = dict(parts), 0, np.array(self.clock)
        for cells, part in parts.items():
            if (known := ~np.isnan(part.values)).any():
                is_small = np.interp(clock, clock[known], part.values[known]) <= _MOST_BESIDE_ZERO
                is_zero = (part.rows < 0) & (is_small | (self.gaps == "zero"))
                filled[cells] = replace(part, values=np.where(is_zero, 0.0, part.values))
                count += int(is_zero[self.inside].sum())
        if count and lacks_zeros:
            text = Text(
                "The file has no 0 under {name}, so a small group without a row at a time is taken to have had none: "
                "{count} times. --gaps missing leaves those out.",
                name=name,
                count=count,
            )
            self.findings.append(Finding("missing-rows", name, text))
        return filled

    def _whole(self, name: str, parts: Mapping[Labels, Part], over: Sequence[str]) -> Part:
        """A count that the model does not part as the table does. Each key is a column, then its cells under `over`."""
        filled = {key: part for key, part in parts.items() if part.is_known.any()} or parts
        if len(filled) == 1:
            return next(iter(filled.values()))
        if len(columns := dict.fromkeys(key[0] for key in filled)) > 1:
            message = f"Several columns hold the same group's {name}: {', '.join(columns)}."
            raise refusal("ambiguous-data", message, "Keep one, or rename the other.", self.file)
        # Under each heading the totals stand for the rest, if there are any.
        for place in range(1, 1 + len(over)):
            filled = {key: part for key, part in filled.items() if is_total(key[place])} or filled
        first, *rest = filled.values()
        is_repeated = np.nansum(first.values) > 0 and all(np.array_equal(first.values, p.values, True) for p in rest)
        if not rest:
            text = Text("{name} is read from the rows of totals under {column}.", name=name, column=list(over))
        elif is_repeated and not self.is_line_list:
            text = Text("{name} is the same in all rows of a time, and is taken once.", name=name)
        else:
            text = Text("{name} is added up over all of {column}.", name=name, column=list(over))
            first = self._sum(name, [first, *rest])
            if not self.is_line_list:
                self._refuse_subtotals(name, filled, first)
        self.findings.append(Finding("summed-groups", name, text, "note"))
        return first

    def _refuse_subtotals(self, name: str, parts: Mapping[Labels, Part], whole: Part) -> None:
        """A sum over every row would count twice a band that holds others, or a total under a name of its own."""
        bands = [bands_of(cells) for cells in zip(*parts, strict=True)]
        for key, part in parts.items():
            is_sum = len(parts) > 2 and self._size(part) >= SMALLEST_TOTAL and self._size(whole) == 2 * self._size(part)
            if (is_sum and np.array_equal(2 * part.values, whole.values, True)) or any(
                _holds(key, k, bands) for k in parts
            ):
                message = f"'{', '.join(key[1:])}' seems to be the total of other rows of {name}."
                raise refusal("ambiguous-data", message, "Label it 'total', or leave it out with --where.", self.file)

    def _members(self, source: Source, parts: Mapping[Labels, Part], placers: Sequence[Placer]) -> dict[Labels, Part]:
        counted = source.counted
        homes: dict[Labels, dict[tuple[Placed, ...], tuple[Labels, Part]]] = defaultdict(dict)
        left: dict[str, dict[Labels, Part]] = defaultdict(dict)
        for labels, part in parts.items():
            placed = tuple(placer(text) for placer, text in zip(placers, labels, strict=True))
            kinds, home = {each.kind for each in placed}, tuple(each.member or "" for each in placed)
            if "total" in kinds:
                left["total"][labels] = part
            elif kinds & {"unknown", "other"}:
                left["astray"][labels] = part
            elif "straddles" in kinds:
                self._refuse_straddling(labels, placed, placers)
            elif home not in counted.series:
                left["unobserved"][labels] = part
            else:
                twin = homes[home].get(placed)
                homes[home][placed] = (labels, self._joined(counted.stem, twin, (labels, part)) if twin else part)
        members = {}
        for home, some in homes.items():
            if not self.is_line_list:
                kept = self._without_overlaps(counted.series[home], some)
                left["finer"] |= dict(some[placed] for placed in some.keys() - kept.keys())
                self._check_cover(counted.series[home], list(some := kept), placers)
            members[home] = self._sum(counted.series[home], [part for _, part in some.values()])
            homes[home] = some
        self._say_how(source, homes)
        self._say_left(counted.stem, left, sum(map(self._size, members.values())), placers, counted.is_cumulative)
        return members

    def _refuse_straddling(self, labels: Labels, placed: Sequence[Placed], placers: Sequence[Placer]) -> None:
        axis = [each.kind for each in placed].index("straddles")
        message = f"The band '{labels[axis]}' of the data lies partly in the model's '{placed[axis].member}'."
        remedy = f"Counts cannot be split. Give {placers[axis].grouping.name} members that the data's bands add up to."
        raise refusal("ambiguous-data", message, remedy, self.file)

    def _joined(self, name: str, one: tuple[Labels, Part], other: tuple[Labels, Part]) -> Part:
        """Two spellings of one label."""
        first, second = one[1], other[1]
        if self.is_line_list:
            return self._sum(name, [first, second])
        if (first.is_known & second.is_known & (first.rows >= 0) & (second.rows >= 0)).any():
            message = f"'{', '.join(one[0])}' and '{', '.join(other[0])}' are one group, and both give its {name}."
            raise refusal("duplicate-time", message, "Keep one of the two, or add them into one.", self.file)
        is_second = second.is_known & (second.rows >= 0)
        return Part(
            np.where(is_second, second.rows, first.rows),
            np.where(is_second, second.values, first.values),
            np.where(is_second, second.below, first.below),
        )

    def _without_overlaps(
        self, name: str, parts: dict[tuple[Placed, ...], tuple[Labels, Part]]
    ) -> dict[tuple[Placed, ...], tuple[Labels, Part]]:
        if exact := {placed: part for placed, part in parts.items() if all(each.kind == "member" for each in placed)}:
            return exact
        for one, other in combinations(parts, 2):
            bands = ((a.band, b.band) for a, b in zip(one, other, strict=True))
            if all(a.meets(b) for a, b in bands if a and b):
                first, second = (", ".join(parts[placed][0]) for placed in (one, other))
                message = f"The bands '{first}' and '{second}' overlap, so they cannot be added up to {name}."
                raise refusal("ambiguous-data", message, "Give --where for each band to keep.", self.file)
        return parts

    def _check_cover(self, name: str, parts: Sequence[tuple[Placed, ...]], placers: Sequence[Placer]) -> None:
        for placer, placed in zip(placers, zip(*parts, strict=True), strict=True):
            if (own := placer.bands.get(placed[0].member or "")) is None:
                continue
            bands = sorted({(each.band.low, each.band.high) for each in placed if each.band})
            ends, starts = [own.low, *(high for _, high in bands)], [*(low for low, _ in bands), own.high]
            holes = [f"{a:g}-{b - 1:g}" for a, b in zip(ends, starts, strict=True) if a < b < math.inf]
            if holes:
                text = Text("{name} may be too low: no band of the data covers {ages}.", name=name, ages=_some(holes))
                self.findings.append(Finding("missing-group", name, text))

    def _sum(self, name: str, parts: Sequence[Part]) -> Part:
        if len(parts) == 1:
            return parts[0]
        values, below = np.array([part.values for part in parts]), np.array([part.below for part in parts])
        total = values.sum(axis=0)
        # Suppressed parts beside nothing but zeros make a suppressed sum.
        most = np.where(np.isnan(below), np.where(values == 0, 0, np.nan), below - 1).sum(axis=0)
        if lost := int((np.isnan(total) & np.isnan(most) & (np.nansum(values, axis=0) != 0))[self.inside].sum()):
            text = Text(
                "At {count} times a part of {name} is empty or suppressed, so its sum is left out.",
                count=lost,
                name=name,
            )
            self.findings.append(Finding("summed-groups", name, text))
        rows = np.array([part.rows for part in parts])
        first = rows[(rows >= 0).argmax(axis=0), np.arange(len(total))]
        return Part(first, total, np.where(np.isnan(total), most + 1, np.nan))

    def _say_how(
        self, source: Source, homes: Mapping[Labels, Mapping[tuple[Placed, ...], tuple[Labels, Part]]]
    ) -> None:
        counted = source.counted
        for axis, heading in source.label_columns.items():
            grouping = counted.groupings[axis].name
            text = Text("The column {column} gives the groups of {grouping}.", column=heading, grouping=grouping)
            self.findings.append(Finding("by-group", None, text, "note"))
        for home, name in counted.series.items():
            finer = [placed for placed in homes.get(home, ()) if any(each.kind == "within" for each in placed)]
            if finer and not self.is_line_list:
                finer.sort(key=lambda placed: [each.band.low for each in placed if each.band])
                bands = _some([" ".join(homes[home][placed][0]) for placed in finer])
                text = Text("{name} is the sum of {bands}.", name=name, bands=bands)
                self.findings.append(Finding("by-group", name, text, "note"))

    def _size(self, part: Part) -> float:
        return float(np.nansum(part.values[self.inside]))

    def _say_left(
        self,
        name: str,
        left: Mapping[str, Mapping[Labels, Part]],
        kept: float,
        placers: Sequence[Placer],
        is_cumulative: bool,
    ) -> None:
        for kind, parts in left.items():
            if not (parts := {labels: part for labels, part in parts.items() if part.is_known[self.inside].any()}):
                continue
            ordered = sorted(parts, key=lambda labels: -self._size(parts[labels]))
            named = {"name": name, "labels": _some([" ".join(text or "(empty)" for text in each) for each in ordered])}
            size = sum(map(self._size, parts.values()))
            if kind == "total":
                text = Text("These totals of {name} are not added to any group: {labels}.", **named)
            elif kind == "finer":
                text = Text("These bands of {name} are left out, as the file has their sum too: {labels}.", **named)
            elif kind == "unobserved":
                text = Text("These groups of {name} are not observed, and are left out: {labels}.", **named)
            else:
                text = Text(
                    "These are in none of the model's groups, and are left out: {labels}. "
                    "They hold {share}% of {name}.",
                    share=Digits(100 * size / (size + kept) if size + kept else 0.0, 2),
                    **named,
                )
                if not is_cumulative:
                    text = Text("{finding} That is {count} in all.", finding=text, count=Printed(f"{size:.15g}"))
                if slip := next(_slips(ordered, placers), None):
                    text = Text("{finding} Is '{label}' meant to be '{member}'?", finding=text, **slip)
            self.findings.append(
                Finding("ungrouped-rows", name, text, "warning" if kind == "astray" and size else "note")
            )


def _holds(outer: Labels, inner: Labels, bands: Sequence[Mapping[str, Band]]) -> bool:
    pairs = [(own.get(a), own.get(b)) for a, b, own in zip(outer, inner, bands, strict=True) if a != b]
    return bool(pairs) and all(a and b and a != b and a.holds(b) for a, b in pairs)


def _slips(strays: Sequence[Labels], placers: Sequence[Placer]) -> Iterator[dict[str, str]]:
    for labels in strays[:_MOST_SHOWN]:
        for text, placer in zip(labels, placers, strict=True):
            if placer(text) == Placed("other") and (member := nearest(text, placer.grouping.labels)):
                yield {"label": text, "member": member}


def _some(texts: Sequence[str]) -> list[str]:
    return first_few([text[:40] for text in texts], _MOST_SHOWN)
