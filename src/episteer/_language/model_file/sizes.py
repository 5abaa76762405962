"""The limits on a whole model. Each is tested before the work that it bounds, so that a refusal comes at once."""

from __future__ import annotations

import math
from collections.abc import Collection

from episteer._language import limits
from episteer._language.model_file.entries import Entry
from episteer._language.model_file.scope import CONTROLS
from episteer._model.groups.groupings import Groups
from episteer._model.groups.reindexing import indices_in
from episteer._model.names import canonical, split_member


def refuse_size(entry: Entry, message: str, remedy: str) -> None:
    entry.report("too-large", message, remedy)
    entry.scope.source.raise_mistakes()


def check_files(root: Entry) -> None:
    keys = [path for path in root.document.keys if path[-1] in ("file", "country")]
    if len(keys) > limits.FILES:
        entry = Entry(None, keys[limits.FILES], root.document, root.scope)
        message = f"Over {limits.FILES} values are read from files."
        refuse_size(entry.as_key(), message, "Put them in fewer tables, under keys with indices.")


def check_counts(root: Entry, states: Collection[str], statements: int) -> None:
    compartments, names = ({split_member(name)[0] for name in some} for some in (states, root.scope.kinds))
    if (
        len(compartments) > limits.STATES
        or len(names) + statements > limits.NAMES
        or len(states) > limits.GROUPED_STATES
    ):
        message = f"A model can have at most {limits.STATES} states, and {limits.NAMES} names and statements."
        if len(states) > len(compartments):
            message += (
                f" With its groups written out it can have {limits.GROUPED_STATES} states; this has {len(states)}."
            )
        refuse_size(root["initial"], message, "Merge some compartments.")


def check_versions(root: Entry) -> None:
    """Each scenario, rule and claim is read against all the model's names, controls and events."""
    sections = [root[key] for key in ("scenarios", "rules", "claims")]
    counts = [len(section.value) if isinstance(section.value, dict | list) else 0 for section in sections]
    scope = root.scope
    checked = len(scope.named(*CONTROLS)) + scope.events
    size = len(scope.kinds) + scope.event_parts + limits.NAMES_A_CONTROL_OR_EVENT * checked
    if sum(counts) * size > limits.NAMES_IN_VERSIONS:
        message = (
            f"A model of this size can have {limits.NAMES_IN_VERSIONS // size} scenarios, rules and claims, "
            f"and this has {sum(counts)}."
        )
        refuse_size(sections[counts.index(max(counts))].as_key(), message, "Move some to a copy of the file.")
    values = [_members_given(section.value, scope.groups) for section in sections]
    if sum(values) > limits.VALUES_IN_VERSIONS:
        message = (
            f"With one for each member, the scenarios, rules and claims can give {limits.VALUES_IN_VERSIONS} values, "
            f"and these give {sum(values)}."
        )
        refuse_size(sections[values.index(max(values))].as_key(), message, "Move some to a copy of the file.")


def _members_given(value: object, groups: Groups) -> int:
    """How many members of the model's families the keys in a value stand for, at any depth."""
    if not isinstance(value, dict):
        return sum(_members_given(item, groups) for item in value) if isinstance(value, list) else 0
    count = 0
    for key, inner in value.items():
        if split_member(canonical(key))[0] in groups.families:
            indices = {index.name for index in indices_in(key, groups)}
            count += math.prod(len(groups.grouping_of(index).labels) for index in indices)
        count += _members_given(inner, groups)
    return count
