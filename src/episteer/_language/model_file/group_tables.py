"""A grouped value that comes from a file or from a country's data, as the nested lists that it stands for."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from episteer._language.model_file.entries import Entry
from episteer._language.model_file.flag_wording import with_keys
from episteer._language.tables import countries
from episteer._language.tables.layout import Request
from episteer._language.tables.merging import MERGES, example_of, finer_axes, merged
from episteer._language.tables.reading import Grid, read_grid, read_labels
from episteer._model.data_options import DataOptions
from episteer._model.errors import InputError, refusal
from episteer._model.groups.groupings import Grouping
from episteer._model.groups.origins import Origin
from episteer._model.groups.reindexing import indices_in
from episteer._model.names import canonical, split_member
from episteer._model.text import Text

_OF_A_FILE = ("file", "column", "labels", "sheet", "where", "sum_over", "decimal", "missing", "merge", "weights")
_OF_A_COUNTRY = ("country", "setting", "year")
# What a parameter or a start says beside its value.
BESIDE = ("range", "about", "assumed", "interval")
_KEYS = (*_OF_A_FILE, *_OF_A_COUNTRY, "others", *BESIDE)
_MERGED_CONTACTS = ("contacts", "transposed contacts")


class _ReportedError(Exception):
    """The mistake is with the file's others already."""


def with_tables_read(entry: Entry, axes: Sequence[Grouping]) -> Entry:
    """The entry with lists in the place of each `{ file }` in it. `axes` are the groupings of its key's indices."""
    if is_table(entry.value) and entry.path[0] in ("parameters", "initial"):
        values = _values(entry, axes, entry.key, BESIDE)
        beside = {key: entry.value[key] for key in BESIDE if key in entry.value}
        return replace(entry, value={"value": values, **beside} if beside else values)
    if is_table(entry.value):
        return entry if entry.path[0] == "controls" else replace(entry, value=_values(entry, axes, entry.key))
    inner = [key for key in ("value", "min", "max", "off") if is_table(entry[key].value)]
    if not inner:
        return entry
    return replace(entry, value=entry.value | {key: _values(entry[key], axes, entry.key) for key in inner})


def with_members_read(entry: Entry) -> Entry:
    """`members = { file, column }` as its list."""
    if not isinstance(entry.value, dict):
        return entry
    before = len(entry.scope.source.mistakes)
    entry.table(("file", "column", "sheet", "where"))
    entry["file"].required('file = "population.csv"')
    entry["column"].required('column = "age"')
    try:
        with _located(entry):
            labels = read_labels(_request(entry, before))
    except _ReportedError:
        return replace(entry, value=None)
    entry.scope.origins.append(Origin(entry.path, "", labels, (file_of(entry),)))
    return replace(entry, value=labels)


def is_table(value: object) -> bool:
    return isinstance(value, dict) and ("file" in value or "country" in value)


def file_of(entry: Entry) -> str:
    return entry["file"].text().replace("\\", "/")


def headings_of(entry: Entry) -> tuple[str, ...]:
    """One heading, or a list of them."""
    return tuple(item.text() for item in ([entry] if isinstance(entry.value, str) else entry.items('["from", "to"]')))


@contextmanager
def _located(entry: Entry) -> Iterator[None]:
    """A mistake in a table is shown at the key that names the table, with the table's name and its row."""
    try:
        yield
    except InputError as error:
        source = entry.scope.source
        # The file's own mistakes have become too many.
        if error.mistakes[0] in source.mistakes:
            raise
        where = f"{file_of(entry)}: " if entry["file"] else ""
        for mistake in map(with_keys, error.mistakes):
            keys = ["column"] * (mistake.code == "no-column") + ["file", "country"]
            place = next(entry[key] for key in keys if entry[key]).place
            source.report(mistake.code, where + mistake.message, mistake.remedy, place, canonical(entry.key))
        raise _ReportedError from None


def _values(entry: Entry, axes: Sequence[Grouping], key: str, beside: Sequence[str] = ()) -> object:
    """After a mistake it is a stand-in, so that reading can go on."""
    try:
        grid, credit = _grid(entry, axes, beside)
        merge, people, files = _merging(entry, grid)
        with _located(entry):
            person = int(merge == _MERGED_CONTACTS[1])
            values = merged(grid, "contacts" if merge in _MERGED_CONTACTS else merge, people, person).tolist()
    except _ReportedError:
        return 1
    files = tuple(filter(None, (file_of(entry), *files)))
    told = _told(grid, merge) if finer_axes(grid) else None
    is_contacts = merge in _MERGED_CONTACTS or bool(entry["country"] and axes[1:])
    stem = split_member(canonical(key))[0]
    entry.scope.origins.append(Origin(entry.path, stem, values, files, credit, told, person if is_contacts else None))
    return values


def _grid(entry: Entry, axes: Sequence[Grouping], beside: Sequence[str]) -> tuple[Grid, Text | None]:
    before = len(entry.scope.source.mistakes)
    own = _OF_A_FILE if entry["file"] else ("country", "year", *["setting"] * (len(axes) > 1))
    for given in entry.table(_KEYS):
        if given.key not in (*own, "others", *beside):
            remedy = f"Remove it. The keys here are: {', '.join((*own, 'others', *beside))}."
            given.as_key().report("unknown-key", f"'{given.key}' has no meaning here.", remedy)
    if entry["file"]:
        with _located(entry):
            return read_grid(_request(entry, before), axes), None
    country, skips = entry["country"].text(), skips_others(entry)
    setting = entry["setting"].choice(countries.SETTINGS, "settings") or "all"
    year = entry["year"].count() or countries.YEAR
    if len(axes) > 2 or len(set(axes)) > 1:
        message = "A country gives people by one index of age, and contacts by two."
        entry["country"].report("wrong-indices", message, 'Write "N[a]" or "C[a, b]", and scale it in a formula.')
    _stop_if_reported(entry, before)
    with _located(entry):
        if axes[1:]:
            return countries.contacts(country, setting, axes[0], skips)
        return countries.population(country, year, axes[0], skips)


def skips_others(entry: Entry) -> bool:
    return bool(entry["others"].choice(("skip",), "ways to treat other labels"))


def _stop_if_reported(entry: Entry, before: int) -> None:
    if len(entry.scope.source.mistakes) > before:
        raise _ReportedError


def _request(entry: Entry, before: int) -> Request:
    path = Path(entry.scope.source.file or "model").parent / file_of(entry)
    column = str(entry["column"].value) if type(entry["column"].value) is int else entry["column"].text()
    labels, skips = headings_of(entry["labels"]), skips_others(entry)
    is_zero = bool(entry["missing"].choice(("zero",), "ways to read an empty cell"))
    _stop_if_reported(entry, before)
    given = DataOptions().overridden({key: entry[key].value for key in ("sheet", "where", "sum_over", "decimal")})
    return Request(path, column, labels, given.sheet, given.where, given.sum_over, given.decimal, skips, is_zero)


def _merging(entry: Entry, grid: Grid) -> tuple[str, Grid | None, tuple[str, ...]]:
    """How to merge, the people to weight by, and their file. Numbers do not show whether they are counts or rates."""
    before, finer = len(entry.scope.source.mistakes), finer_axes(grid)
    if entry["country"]:
        if len(grid.axes) == 1 or not finer:
            return "sum", None, ()
        with _located(entry):
            year = entry["year"].value or countries.YEAR
            return "contacts", countries.population(entry["country"].text(), year, grid.axes[0], True)[0], ()
    merge = entry["merge"].choice((*MERGES, _MERGED_CONTACTS[1]), "ways to merge")
    is_square = len(grid.axes) > 1 and grid.axes[0] == grid.axes[1]
    if merge in _MERGED_CONTACTS and (not is_square or max(finer, default=0) > 1):
        entry["merge"].report("bad-value", "Contacts have the two ages as their first indices.", 'Write "C[a, b]".')
    if merge == "sum" and entry["weights"]:
        entry["weights"].report("bad-value", "A sum has no weights.", 'Remove them, or write merge = "mean".')
    _stop_if_reported(entry, before)
    if not finer or merge == "sum":
        return "sum", None, ()
    if merge is None and entry["weights"] and len(set(grid.axes)) == len(grid.axes):
        merge = "mean"
    if merge is None or not entry["weights"]:
        rate = 'merge = "contacts" (or "mean") and weights = "N"' if is_square else 'weights = "N"'
        remedy = f'For counts add merge = "sum". Otherwise add {rate}, where N is the table of the population.'
        with _located(entry):
            raise refusal("ambiguous-data", f"Its bands are finer than the model's: {example_of(grid)}.", remedy)
    table, axes, beside = _people(entry["weights"], grid.axes[finer[0]])
    return merge, _grid(table, axes, beside)[0], (file_of(table),)


def _people(entry: Entry, grouping: Grouping) -> tuple[Entry, list[Grouping], Sequence[str]]:
    """The table that `weights` is, or that it names, with its axes and the keys that may stand beside it."""
    if is_table(entry.value):
        return entry, [grouping], ()
    groups, root = entry.scope.groups, Entry(entry.document.data, (), entry.document, entry.scope)
    stem = split_member(canonical(str(entry.value).strip()))[0]
    sections = [root[name] for name in ("parameters", "initial") if isinstance(root[name].value, dict)]
    keys = [key for section in sections for key in section.table() if split_member(canonical(key.key))[0] == stem]
    # A member's own key, such as a fit writes, says nothing of the finer bands.
    keys = [key for key in keys if indices_in(key.key, groups)]
    if len(keys) == 1:
        axes = [groups.grouping_of(index.name) for index in indices_in(keys[0].key, groups)]
        for table, beside in ((keys[0], BESIDE), (keys[0]["value"], ())):
            if is_table(table.value):
                return table, axes, beside
    message = "The weights must be a table, since the people of the finer bands are needed."
    entry.report("bad-value", message, 'Name a parameter that is one { file }, or write { file = "…", column = "…" }.')
    raise _ReportedError


def _told(grid: Grid, merge: str) -> Text:
    axis = finer_axes(grid)[0]
    counts = {"finer": len(grid.labels(axis)), "own": len(grid.parts[axis])}
    if merge == "sum":
        return Text("The source's {finer} bands are summed into {own}.", **counts)
    if merge == "mean":
        return Text("The source's {finer} bands are averaged into {own}, weighted by population.", **counts)
    return Text(
        "The source's {finer} bands are merged into {own}: averaged by population over those who have the contacts, "
        "and summed over those whom they meet.",
        **counts,
    )
