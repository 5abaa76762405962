"""A first objective for a model that has controls and none, written into its text for the user to change."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import count

from episteer._analysis.threshold.next_generation import infected_of
from episteer._model.errors import EpisteerError
from episteer._model.eventless import without_events
from episteer._model.names import split_member
from episteer._model.specification import Specification

# What a draft from pasted equations says in the objective's place.
_INVITATION = re.compile(r'^# To optimize, .*\n# \[objective\]\n# minimize = "integral\(….*\n?', re.MULTILINE)
_PARAMETERS = re.compile(r"^[ \t]*\[parameters\].*\n(?:[ \t]*[^\s\[].*\n)*", re.MULTILINE)
# A control at 1 costs about as much as this share of everybody being infected. Far less, and it would always be full.
_SHARE = 0.1


def with_objective(model: Specification, text: str, comment: str, about: str) -> str:
    """The infected, and the square of each control times a weight, which is a parameter so that it has a slider.

    Where the infected cannot be told, a question mark stands for them, which is a mistake until it is replaced.
    """
    infected: tuple[str, ...] = ()
    with suppress(EpisteerError):
        infected = infected_of(without_events(model))
    taken, costs, weights = set(re.findall(r"\w+", text)), [], []
    people = sum(abs(model.initial[name]) for name in model.compartments)
    size = 10.0 ** round(math.log10(_SHARE * people)) if people else 1.0
    names = (name for number in count(1) if (name := f"C{number}") not in taken)
    for control, term in _terms(model, model.all_controls, "^2").items():
        weight = next(names)
        weights.append(f'{weight} = {{ value = {size:g}, about = "{about} {control}" }}\n')
        costs.append(f"{weight}*{term}")
    burden = list(_terms(model, infected).values()) or ["?"]
    text = _INVITATION.sub("", text).rstrip() + "\n"
    if table := _PARAMETERS.search(text):
        # A later table's own comments, or a list that goes on, make the end unsure. The heading is sure.
        lines = table.group().splitlines()
        is_plain = all("=" in line and line.count("[") == line.count("]") for line in lines[1:])
        at = table.end() if is_plain else table.start() + len(lines[0]) + 1
        text = text[:at] + "".join(weights) + text[at:]
    else:
        text += "\n[parameters]\n" + "".join(weights)
    return f'{text}\n# {comment}\n[objective]\nminimize = "integral({" + ".join([*burden, *costs])})"\n'


def _terms(model: Specification, names: Iterable[str], power: str = "") -> dict[str, str]:
    """By stem. A whole family is one sum."""
    members: dict[str, list[str]] = {}
    for name in names:
        members.setdefault(split_member(name)[0], []).append(name)
    terms = {}
    for stem, own in members.items():
        family = model.groups.family_of(own[0])
        if family and len(own) == math.prod(len(grouping.labels) for grouping in family.groupings):
            terms[stem] = (
                "sum(" * len(family.indices) + family.head + power + "".join(f", {i})" for i in family.indices)
            )
        else:
            written = " + ".join(name + power for name in own)
            terms[stem] = f"({written})" if len(own) > 1 else written
    return terms
