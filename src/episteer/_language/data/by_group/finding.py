"""Where a table says whose counts it holds: in its headings, in columns of labels, or in its file's name."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, zip_longest
from pathlib import PurePath
from typing import Any

from episteer._language.data.by_group.observed import Counted
from episteer._language.data.by_group.placing import Placer, is_number
from episteer._language.data.cells import Sheet, cell_at, encoding_doubt, folded
from episteer._language.data.numerals import is_blank, may_count
from episteer._language.data.selection import is_total
from episteer._language.data.time_columns import holds_dates, is_date, names_time
from episteer._model.data_options import DataOptions
from episteer._model.errors import InputError, refusal
from episteer._model.groups.groupings import Grouping
from episteer._model.names import member_name
from episteer._model.text import first_few

_BETWEEN = r"[\s_.,:;/|-]"
# A column with more different cells than this holds no labels. Ages to a tenth of a year have fewer.
_MOST_LABELS = 5000
_ROWS_AT_ONCE = 2000


@dataclass(frozen=True)
class Source:
    """The columns of one name's counts, each with the labels that it fixes, by the place of their grouping.

    `label_columns` has the heading of the column that gives each of its other labels.
    """

    counted: Counted
    columns: Mapping[str, Mapping[int, str]]
    label_columns: Mapping[int, str]


class Finder:
    """Finds the counts of `counted` in one of the data's files. A file that `is_alone` must hold them all."""

    def __init__(self, counted: Sequence[Counted], options: DataOptions, is_alone: bool) -> None:
        self.counted, self.options, self.is_alone = counted, options, is_alone
        self.families = [each for each in counted if each.groupings]
        self.placers = {grouping: Placer(grouping) for each in counted for grouping in each.groupings}

    @cached_property
    def stems(self) -> list[str]:
        """The names that a file must hold. In a file that is alone, a total may be among its family's groups."""
        own = (each for each in self.counted if not (self.is_alone and self._family_of_total(each, self.families)))
        return list(dict.fromkeys(each.stem for each in own))

    def held_by(self, sheet: Sheet) -> set[str]:
        """The names that a header holds without a column of that very name."""
        return {each.stem for each in self.families if self._headings(sheet, each)}

    def sources(self, sheet: Sheet, held: Sequence[str], has_counts: bool) -> list[Source]:
        """`has_counts` is false where each name in `held` is yet to be made a column, as in a line list."""
        found: list[Source] = []
        chosen: dict[Grouping, str | None] = {}
        for each in (each for each in self.families if each.stem in held):
            columns = (self._headings(sheet, each) if has_counts else None) or {each.stem: {}}
            headed, labels = next(iter(columns.values())), {}
            for axis, grouping in ((k, g) for k, g in enumerate(each.groupings) if k not in headed):
                if grouping not in chosen:
                    taken = [*columns, *filter(None, chosen.values())]
                    chosen[grouping] = self._label_column(sheet, grouping, taken)
                if heading := chosen[grouping]:
                    labels[axis] = heading
                elif member := self._member_in_name(sheet, grouping):
                    columns = {name: {**fixed, axis: member} for name, fixed in columns.items()}
                elif not self.is_alone and any(o.stem == each.stem and not o.groupings for o in self.counted):
                    break
                else:
                    raise _no_labels(sheet, each, grouping)
            else:
                found.append(Source(each, columns, labels))
        grouped = {source.counted.stem: source for source in found}
        for each in (each for each in self.counted if not each.groupings and (each.stem in held or self.is_alone)):
            family = self._family_of_total(each, [source.counted for source in found])
            if family and (each.stem in grouped or not sheet.find(each.stem)):
                found += [_total_of(each, grouped[family.stem], sheet)] if self.is_alone else []
            else:
                found.append(Source(each, {each.stem: {}}, {}))
        return found

    def _family_of_total(self, plain: Counted, families: Sequence[Counted]) -> Counted | None:
        """The family of which `cases`, `total_cases` or, if there is but one, `total` is the total."""
        name = folded(plain.stem)
        for family in () if plain.groupings else families:
            stem = re.escape(folded(family.stem))
            if re.fullmatch(f"{stem}(total|all)?|(total|all){stem}" + "|total|all" * (len(families) == 1), name):
                return family
        return None

    def _headings(self, sheet: Sheet, family: Counted) -> dict[str, dict[int, str]]:
        """The columns that are one group's each, or a total's or the like beside those."""
        stem = re.escape(family.stem).replace("_", r"[\s_]?")
        around = re.compile(rf"(?is){stem}(?![^\W\d_]){_BETWEEN}*(.+)|(.+?){_BETWEEN}+{stem}")
        others = {folded(each.stem) for each in self.counted if not is_total(each.stem)}
        free = [heading for heading in sheet.header if heading and folded(heading) not in others]
        named = {heading: found[1] or found[2] for heading in free if (found := around.fullmatch(heading))}
        if columns := self._labelled(sheet, family, named, is_bare=False):
            return columns
        is_meant = len(self.families) == 1 or folded(family.stem) in folded(PurePath(sheet.file).stem)
        if not is_meant or (sheet.find(family.stem) and not self._heads_most(sheet, family, free)):
            return {}
        columns = self._labelled(sheet, family, {h: h for h in free if not names_time(h)}, is_bare=True)
        return columns if columns and _is_header(sheet, columns, self.options) else {}

    def _heads_most(self, sheet: Sheet, family: Counted, headings: Sequence[str]) -> bool:
        """Beside a column for each group, the column of the name itself is their total."""
        return any(len(self.placers[grouping].members_in(headings)) > 1 for grouping in family.groupings)

    def _labelled(
        self, sheet: Sheet, family: Counted, texts: Mapping[str, str], is_bare: bool
    ) -> dict[str, dict[int, str]]:
        placers = [Placer(grouping, texts.values()) for grouping in family.groupings]
        read = {
            h: labels for h, text in texts.items() if (labels := max(_readings(text, placers), key=len, default={}))
        }
        # Plain numbers are ages in a heading only beside other bands, after the name, or in an unbroken run from 0.
        if is_bare and not ({"0", "1", "2"} <= read.keys() or not all(map(is_number, read))):
            read = {h: own for h, own in read.items() if all(placers[k](t).kind == "member" for k, t in own.items())}
        axes = max((tuple(labels) for labels in read.values()), key=len, default=())
        columns = {heading: labels for heading, labels in read.items() if tuple(labels) == axes}
        if len(columns) < min(1 + is_bare, len(family.series)):
            return {}
        for heading, text in texts.items():
            kind = placers[axes[0]](_unwrapped(text, placers))
            is_part = not is_bare or heading in read or kind.kind != "other" or kind.band
            if heading not in columns and is_part and _holds_numbers(sheet.sample(sheet.header.index(heading))):
                # A heading with too few labels is a subtotal.
                columns[heading] = dict.fromkeys(axes, "total") | read.get(
                    heading, {axes[0]: _unwrapped(text, placers)}
                )
        return columns

    def _label_column(self, sheet: Sheet, grouping: Grouping, taken: Sequence[str]) -> str | None:
        placer = self.placers[grouping]
        counts_of = (each.stem for each in self.counted)
        used = {k for name in (*taken, *counts_of, *self.options.sum_over) for k in sheet.find(name)}
        told: list[int] = []
        for whose, _, column in (text.rpartition("=") for text in self.options.group_column):
            if sheet.find(column.strip()) or self.is_alone:
                told += [sheet.place(column.strip())] * (folded(whose) in ("", folded(grouping.name)))
        free = [k for k, heading in enumerate(sheet.header) if heading and k not in used and not names_time(heading)]
        own = [k for k in free if folded(sheet.header[k]) == folded(grouping.name)]
        for places in ([k for k in told if k not in used], own, free):
            counts = {}
            for place, cells in _distinct_cells(sheet, places).items():
                if place not in told and not placer.names(sheet.header[place]):
                    # Any small number lies in some band of ages.
                    exact = {cell for cell in cells if placer(cell).kind == "member"}
                    cells = {c for c in cells if not is_number(c) or (c in exact and 2 * len(exact) > len(cells))}
                counts[place] = len(placer.members_in(cells))
            if best := max(counts.values(), default=0):
                rivals = sorted((k for k, count in counts.items() if 2 * count >= best), key=lambda k: -counts[k])
                _refuse_doubt(sheet, rivals, placer)
                return sheet.header[rivals[0]]
        return None

    def _member_in_name(self, sheet: Sheet, grouping: Grouping) -> str | None:
        """Among several files, each may be one group's."""
        name = PurePath(sheet.file).stem
        named = [m for m in grouping.labels if re.search(rf"(?i)(?<![^\W_]){re.escape(m)}(?![^\W_])", name)]
        return named[0] if len(named) == 1 and not self.is_alone else None


def _total_of(plain: Counted, family: Source, sheet: Sheet) -> Source:
    """A long table's rows of totals are told apart later. A wide one must have a column of them."""
    if not any(family.columns.values()):
        return Source(plain, {heading: {} for heading in family.columns}, {})
    totals = [heading for heading, fixed in family.columns.items() if all(map(is_total, fixed.values()))]
    if not (totals := [plain.stem] if sheet.find(plain.stem) else totals):
        remedy = f"Add a column 'total', or take '{plain.stem}' out of `observe` in [fit]."
        raise refusal("no-column", f"There is no column '{plain.stem}' beside those of the groups.", remedy, sheet.file)
    return Source(plain, {totals[0]: {}}, {})


def _readings(text: str, placers: Sequence[Placer], first: int = 0) -> Iterator[dict[int, str]]:
    """Each way to read a heading as labels of different groupings, in any order."""
    text = _unwrapped(text, placers)
    yield from ({axis: text} for axis, placer in enumerate(placers) if placer(text).member)
    for cut in re.finditer(f"{_BETWEEN}+", text) if first + 1 < len(placers) else ():
        head = _unwrapped(text[: cut.start()], placers)
        for axis in (axis for axis, placer in enumerate(placers) if placer(head).member):
            rests = _readings(text[cut.end() :], placers, first + 1)
            yield from (dict(sorted({axis: head, **rest}.items())) for rest in rests if axis not in rest)


def _unwrapped(text: str, placers: Sequence[Placer]) -> str:
    """Without brackets around it, or the name of a grouping before it."""
    text = text.strip()
    text = text[1:-1] if text[:1] + text[-1:] in ("[]", "()") else text
    if any(placer(text).member for placer in placers):
        return text
    return re.sub(rf"(?i)^({'|'.join(re.escape(p.grouping.name) for p in placers)})[\s_.:=]+", "", text)


def _is_header(sheet: Sheet, columns: Mapping[str, object], options: DataOptions) -> bool:
    """A row of data can hold labels too, but does not head a column of times."""
    rest = [k for k, heading in enumerate(sheet.header) if heading not in columns]
    return not any(is_date(sheet.header[k]) for k in rest) and any(
        names_time(sheet.header[k]) or sheet.header[k] == options.time_column or holds_dates(sheet.sample(k))
        for k in rest
    )


def _holds_numbers(cells: Sequence[Any]) -> bool:
    return all(is_blank(cell) or may_count(cell) for cell in cells)


def _distinct_cells(sheet: Sheet, places: Sequence[int]) -> dict[int, set[Any]]:
    """From the whole file, which may be in the order of its groups."""
    seen: dict[int, set[Any]] = {place: set() for place in places}
    rows = sheet.scan()
    while seen and (some := [cells for _, cells in islice(rows, _ROWS_AT_ONCE)]):
        for place, cells in enumerate(zip_longest(*some, fillvalue="")):
            if place in seen:
                seen[place].update(cells)
                if len(seen[place]) > _MOST_LABELS:
                    del seen[place]
    return seen


def _refuse_doubt(sheet: Sheet, places: Sequence[int], placer: Placer) -> None:
    """Columns that agree in every row, as an age and its band do, leave no doubt."""
    if places[1:] and any(len({placer(cell_at(cells, k)).member for k in places}) > 1 for _, cells in sheet.scan()):
        name, headings = placer.grouping.name, ", ".join(sheet.header[k] for k in places)
        remedy = f"Name it with --group-column, as in --group-column '{name}={sheet.header[places[0]]}'."
        raise refusal(
            "ambiguous-data", f"It is not clear which column holds the {name}: {headings}.", remedy, sheet.file
        )


def _no_labels(sheet: Sheet, family: Counted, grouping: Grouping) -> InputError:
    head = member_name(family.stem, (each.indices[0] for each in family.groupings))
    shown = ", ".join(first_few(grouping.labels, 6))
    message = f"The model observes {head}, but no column or heading holds the members of {grouping.name}: {shown}."
    remedy = f"Add a column of them, or head a column for each, as {family.stem}_{grouping.labels[0]}. "
    remedy += f"--group-column names a column of ages in years.{encoding_doubt(sheet, grouping.labels)}"
    return refusal("no-column", message, remedy, sheet.file)
