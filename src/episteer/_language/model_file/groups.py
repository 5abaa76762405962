"""The [groups] section."""

from __future__ import annotations

import re

from episteer._language import limits
from episteer._language.model_file.entries import Entry
from episteer._language.model_file.group_tables import with_members_read
from episteer._language.model_file.sizes import refuse_size
from episteer._model.frozen import Named
from episteer._model.groups.groupings import Grouping, Groups
from episteer._model.names import NAME, canonical, label

_EXAMPLE = 'age = { members = ["0-19", "20+"], index = ["a", "b"] }'


def read_groups(section: Entry) -> Groups:
    """Nothing can be read against groups that are wrong, so a mistake here ends the reading."""
    source = section.scope.source
    before = len(source.mistakes)
    groupings: dict[str, Grouping] = {}
    members: dict[str, dict[str, Entry]] = {}
    entries = section.table()
    if len(entries) > limits.GROUPINGS:
        message = f"A model can have {limits.GROUPINGS} groupings, and this has {len(entries)}."
        refuse_size(entries[limits.GROUPINGS].as_key(), message, "Merge some.")
    for entry in entries:
        if not isinstance(entry.value, dict):
            entry.report("wrong-type", f"The grouping '{entry.key}' must be a table.", f"For example: {_EXAMPLE}")
            continue
        entry.table(("members", "index"))
        taken = [index for grouping in groupings.values() for index in grouping.indices]
        members[entry.key] = _read_labels(with_members_read(entry["members"].required('members = ["0-19", "20+"]')))
        indices = _read_indices(entry["index"].required('index = ["a", "b"]'), taken)
        groupings[entry.key] = Grouping(entry.key, tuple(members[entry.key]), indices)
    groups = Groups(Named(groupings))
    for text, item in (pair for labels in members.values() for pair in labels.items()):
        if index := groups.as_index(text):
            message = f"The member '{text}' could not be told from the index '{index.name}'."
            item.report("bad-label", message, "Choose another index.")
    if len(source.mistakes) > before:
        source.raise_mistakes()
    return groups


def _read_labels(entry: Entry) -> dict[str, Entry]:
    items = entry.items('["0-19", "20+"]')
    if entry.value == [] or len(items) > limits.MEMBERS:
        message = f"A grouping has from 1 to {limits.MEMBERS} members, and this has {len(items)}."
        entry.report("too-large" if items else "bad-value", message, "Merge some." if items else "List them.")
        return {}
    labels: dict[str, Entry] = {}
    for item in items:
        text = label(str(item.value) if type(item.value) is int else item.text())
        if not isinstance(item.value, str | int) or isinstance(item.value, bool):
            continue
        if not re.fullmatch(r'[^\[\],"#\\]{1,60}', text) or not text.isprintable():
            remedy = 'A label has 1 to 60 characters, and none of [ ] , " # \\. Write a band of ages as 0-4.'
            item.report("bad-label", f"{item.value!r} cannot be a member's label.", remedy)
        elif text in labels:
            item.report("duplicate-name", f"The member '{text}' is listed twice.", "Keep one of the two.")
        labels[text] = item
    return labels


def _read_indices(entry: Entry, taken: list[str]) -> tuple[str, ...]:
    indices: list[str] = []
    if entry.value == []:
        entry.report("bad-value", "A grouping needs an index.", 'For example: index = ["a", "b"]')
    elif isinstance(entry.value, list) and len(entry.value) > limits.INDICES:
        message = f"A grouping can have {limits.INDICES} indices, and this has {len(entry.value)}."
        refuse_size(entry, message, "Keep fewer: an index can serve in many formulas.")
    for item in [entry] if isinstance(entry.value, str) else entry.items():
        index = canonical(item.text())
        if isinstance(item.value, str) and not re.fullmatch(NAME, index):
            item.report("bad-name", f"'{index}' cannot be an index.", "Use a letter, such as a.")
        elif index in (*taken, *indices):
            item.report("duplicate-name", f"'{index}' is already an index.", "Give each grouping indices of its own.")
        indices.append(index)
    return tuple(indices)
