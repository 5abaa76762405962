"""The limits on a whole model. Each is tested before the work that it bounds, so that a refusal comes at once."""

from __future__ import annotations

from collections.abc import Collection

from episteer._language import limits
from episteer._language.model_file.entries import Entry
from episteer._model.names import split_member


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
    """Each scenario, rule and claim is read against all the model's names."""
    sections = [root[key] for key in ("scenarios", "rules", "claims")]
    counts = [len(section.value) if isinstance(section.value, dict | list) else 0 for section in sections]
    names = len(root.scope.kinds)
    if sum(counts) * names > limits.NAMES_IN_VERSIONS:
        message = (
            f"A model of {names} names can have {limits.NAMES_IN_VERSIONS // names} scenarios, rules and claims, "
            f"and this has {sum(counts)}."
        )
        refuse_size(sections[counts.index(max(counts))].as_key(), message, "Move some to a copy of the file.")
