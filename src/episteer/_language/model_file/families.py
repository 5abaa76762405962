"""Keys with indices, such as "S[a]": the family that they declare, and the entry that gives each member its value.

A key with labels, such as "I[20-39]", takes its members from a more general key.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

from episteer._language import limits
from episteer._language.model_file.entries import Entry
from episteer._language.model_file.group_tables import with_tables_read
from episteer._language.model_file.scope import Scope
from episteer._language.model_file.subscripts import read_member, report_ungrouped
from episteer._language.source import Snippet
from episteer._model.groups.expansion import Binding
from episteer._model.groups.groupings import Family, Grouping
from episteer._model.groups.reindexing import fresh_index, indices_in
from episteer._model.names import canonical, label, member_name, split_member, suggestion

# A table of more cells than this loses its zeros. Contacts among 16 ages, whose every cell a user may set, stay whole.
_DENSE_CELLS = 400
_OUTSIDE_THE_MODEL = ("outcome", "constraint", "observed column", "event")


def declare_section(section: Entry, kind: str, as_states: Collection[str] = ()) -> dict[str, Entry]:
    """Declare each name of a section, and give each its entry. The stems in `as_states` are of that kind instead."""
    declared: dict[str, Entry] = {}
    for keys in by_stem(section):
        declared |= declare_keys(keys, "state" if split_member(canonical(keys[0].key))[0] in as_states else kind)
    return declared


def by_stem(section: Entry) -> list[list[Entry]]:
    """A section's entries, with those of one family together."""
    gathered: dict[str, list[Entry]] = {}
    for entry in section.table():
        stem, subscripts = split_member(entry.key)
        gathered.setdefault(f"{canonical(stem)}[" if subscripts else entry.key, []).append(entry)
    return list(gathered.values())


def declare_keys(keys: Sequence[Entry], kind: str) -> dict[str, Entry]:
    """Declare one plain name, or one family."""
    first, scope = keys[0], keys[0].scope
    if not split_member(first.key)[1]:
        name = scope.declare(first.key, kind, first.key_place)
        return {name: first} if name else {}
    family, entries = _covered(keys, kind)
    if kind == "parameter" and len(family.indices) > 1 and len(family.cells) > _DENSE_CELLS:
        zeros = (name for name, entry in entries.items() if len(entry.binding) > 1 and entry.is_listed_zero())
        family = replace(family, absent=frozenset(zeros))
    if not scope.declare_family(family, first.key_place):
        return {}
    return {name: entries[name] for name in family.members}


def named_entries(section: Entry, kind: str) -> list[tuple[str, Entry]]:
    """The outcomes, constraints or observed columns. Their names are free text, so brackets need not be indices."""
    assert kind in _OUTSIDE_THE_MODEL
    scope = section.scope
    named: list[tuple[str, Entry]] = []
    for keys in by_stem(section):
        if scope.groups and any(_is_subscript(text, scope) for key in keys for text in split_member(key.key)[1]):
            if any(indices_in(key.key, scope.groups) for key in keys):
                family, entries = _covered(keys, kind)
                scope.groups = replace(scope.groups, others=(*scope.groups.others, family))
                named += entries.items()
                continue
            named += [(canonical(key.key), key) for key in keys]
        else:
            named += [(key.key, key) for key in keys]
    return named


def members_of(keys: Sequence[Entry], family: Family) -> dict[str, Entry]:
    """The members that some keys name, in the family's order."""
    scope = keys[0].scope
    given: dict[str, Entry] = {}
    for key in keys:
        members = members_named(key.key, family, scope, key.key_place)
        _refuse_labels_as_keys(key, family)
        if members and members[0][1] and family.kind not in ("known input", *_OUTSIDE_THE_MODEL):
            key = with_tables_read(key, [scope.groups.grouping_of(index) for index in members[0][1]])
        for name, binding in members:
            if name in given and len(given[name].binding) == len(binding):
                message = f"'{name}' is given twice: here, and by '{given[name].key}'."
                scope.source.report("duplicate-name", message, "Keep one of the two.", key.key_place, name)
                break
            if name not in given or len(binding) < len(given[name].binding):
                given[name] = replace(key, binding=binding)
    return {name: given[name] for name in family.cells if name in given}


def _refuse_labels_as_keys(key: Entry, family: Family) -> None:
    written = list(key.value) if isinstance(key.value, dict) and family.kind in ("parameter", "state") else []
    is_labelled = all(label(name) in family.groupings[0].positions for name in written)
    if written and is_labelled and not {"value", "file", "country"}.intersection(written):
        message = f"The members of '{family.head}' cannot be listed by label in braces."
        remedy = f'Give a list in the order of the members, or a key for each, such as "{family.cells[0]}".'
        key.scope.source.report("wrong-type", message, remedy, key.key_place, family.stem)
        key.scope.source.raise_mistakes()


def members_named(written: str, family: Family, scope: Scope, at: Snippet | None) -> list[tuple[str, Binding]]:
    """Each member that a key, or the left of a definition or a derivative, stands for."""
    head = read_head(written, family, scope, at)
    if head is None:
        return []
    subscripts, indices = split_member(head)[1], indices_in(head, scope.groups)
    if any(index.shift for index in indices):
        remedy = f"Write {family.head}, and shift the indices on the right."
        scope.source.report("wrong-indices", "An index cannot be shifted here.", remedy, at, family.stem)
        return []
    bindings = scope.groups.bindings(index.name for index in indices)
    return [(member_name(family.stem, (binding.get(s, s) for s in subscripts)), binding) for binding in bindings]


def read_head(written: str, family: Family, scope: Scope, at: Snippet | None) -> str | None:
    """A name on the left, whose indices are the free ones."""
    head = read_member(written, family, scope.groups, scope.source, at)
    indices = [index.name for index in indices_in(head or "", scope.groups)]
    if len(set(indices)) < len(indices):
        remedy = f"Write {family.head}. To single out equal members, use if(a == b, x, 0) on the right."
        scope.source.report("wrong-indices", "One index stands twice here.", remedy, at, family.stem)
        return None
    return head


def read_end(end: Snippet, scope: Scope, otherwise: str = "") -> str | None:
    """A side of a flow, or the left of a statement. `otherwise` adds to the remedy for indices on a plain name."""
    name = canonical(end.text)
    stem, subscripts = split_member(name)
    if family := scope.groups.families.get(stem):
        return read_head(end.text, family, scope, end)
    if subscripts and stem in scope.kinds:
        scope.source.report("wrong-indices", f"'{stem}' is not grouped.", f"Write {stem} alone{otherwise}.", end, stem)
    return None if subscripts else name


def family_from(heads: Sequence[tuple[str, Snippet | None]], kind: str, scope: Scope) -> Family:
    """The family that its most general head describes. Without it nothing more can be read."""
    groups = scope.groups
    written, at = max(heads, key=lambda head: len(indices_in(head[0], groups)))
    if not groups:
        report_ungrouped(scope.source, at)
        scope.source.raise_mistakes()
    stem, subscripts = split_member(written)
    if len(subscripts) > limits.INDICES:
        message = f"A name can have {limits.INDICES} indices, and '{stem}' has {len(subscripts)}."
        scope.source.report("too-large", message, "Write it as a product of smaller tables.", at)
        scope.source.raise_mistakes()
    groupings = [_grouping_of(subscript, scope, at) for subscript in subscripts]
    indices: list[str] = []
    for subscript, grouping in zip(subscripts, groupings, strict=True):
        index, rest = groups.as_index(subscript), [index.name for index in indices_in(written, groups)]
        taken = indices if index else [*indices, *rest]
        indices.append(fresh_index(index.name if index else grouping.indices[0], taken, groups))
    family = Family(canonical(stem), kind, tuple(indices), tuple(groupings))
    most = limits.CELLS if kind in ("parameter", "definition") else limits.GROUPED_STATES
    before = sum(math.prod(other.shape) for other in (*groups.families.values(), *groups.others))
    if (size := math.prod(family.shape)) > most or before + size > limits.CELLS:
        message = f"'{family.head}' has {size} members. One {kind} can have {most}, and a model {limits.CELLS} in all."
        scope.source.report("too-large", message, "Merge some members, or write it as a product of smaller tables.", at)
        scope.source.raise_mistakes()
    return family


def _covered(keys: Sequence[Entry], kind: str) -> tuple[Family, dict[str, Entry]]:
    scope = keys[0].scope
    before = len(scope.source.mistakes)
    family = family_from([(key.key, key.key_place) for key in keys], kind, scope)
    entries = members_of(keys, family)
    if (lacking := [name for name in family.cells if name not in entries]) and len(scope.source.mistakes) == before:
        remedy = f'Add "{lacking[0]}", or "{family.head}" for all the others.'
        scope.source.report("missing-key", f"'{lacking[0]}' is not given.", remedy, keys[0].key_place, family.stem)
    if lacking:
        scope.source.raise_mistakes()
    return family, entries


def _is_subscript(text: str, scope: Scope) -> bool:
    groups = scope.groups
    return bool(groups.as_index(text)) or any(
        label(text) in grouping.positions for grouping in groups.groupings.values()
    )


def _grouping_of(subscript: str, scope: Scope, at: Snippet | None) -> Grouping:
    groups = scope.groups
    if index := groups.as_index(subscript):
        return groups.grouping_of(index.name)
    owners = [grouping for grouping in groups.groupings.values() if label(subscript) in grouping.positions]
    if not owners:
        known = [name for grouping in groups.groupings.values() for name in (*grouping.indices, *grouping.labels)]
        message = f"'{subscript}' is neither an index nor a member of a grouping."
        code = "unknown-index" if subscript.isidentifier() and len(subscript) < 3 else "unknown-label"
        scope.source.report(code, message, suggestion(subscript, known, "indices and members"), at)
    elif owners[1:]:
        message = f"'{subscript}' is a member of both {owners[0].name} and {owners[1].name}."
        scope.source.report("wrong-indices", message, "Declare this name with its indices first.", at)
    if len(owners) != 1:
        scope.source.raise_mistakes()
    return owners[0]
