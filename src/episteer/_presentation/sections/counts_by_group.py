"""What keeps a fit and a forecast of many groups short: one line, one table and one figure for a family."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

from episteer._model.errors import Finding
from episteer._model.names import split_member
from episteer._model.opaque import internals
from episteer._model.text import Sentences, Text, first_few
from episteer._presentation.figures.charts import Panel
from episteer._presentation.figures.grouped import MOST_MULTIPLES, SmallMultiples
from episteer._studies.fitting.result import Fit

# Up to so many members are spoken of one by one.
FEW = 4
_MOST_NAMED = 16
# The findings that belong under the table of how the data were read.
READING = ("by-group", "ungrouped-rows", "missing-group")


def families_of(result: Fit) -> dict[str, list[str]]:
    """The series under their family's head. A plain one is under its own name."""
    families: dict[str, list[str]] = {}
    for each in internals(result).series:
        families.setdefault(each.family or each.name, []).append(each.name)
    return families


def is_grouped(result: Fit) -> bool:
    return any(each.family for each in internals(result).series)


def listed(names: list[str]) -> list[str]:
    return first_few(names, _MOST_NAMED)


def condensed(findings: Iterable[Finding], result: Fit) -> Iterator[tuple[Finding, str | Sentences]]:
    """Each finding and its message. Of many alike about one family, the first stands for the rest."""
    alike: dict[object, list[Finding]] = {}
    has_groups = is_grouped(result)
    for index, finding in enumerate(findings):
        stem, labels = split_member(finding.name or "")
        key = (finding.code, stem, getattr(finding.message, "template", None))
        alike.setdefault(key if labels and has_groups else index, []).append(finding)
    for first, *rest in alike.values():
        if len(names := list(dict.fromkeys(each.name or "" for each in rest))) < FEW:
            yield from ((each, each.message) for each in (first, *rest))
        else:
            more = Text("The like holds for {names}; the JSON has each.", names=listed(names))
            yield first, Sentences([first.message, more])


def caption_of(caption: Text, count: int) -> Text | Sentences:
    note = Text("The {shown} largest of {count} series are shown.", shown=MOST_MULTIPLES, count=count)
    return Sentences([caption, note]) if count > MOST_MULTIPLES else caption


def multiples(result: Fit, panels: Mapping[str, Panel], same_scale: bool = False) -> SmallMultiples:
    largest = sorted(panels, key=lambda name: -result.series[name].observed.sum())[:MOST_MULTIPLES]
    return SmallMultiples([panel for name, panel in panels.items() if name in largest], same_scale=same_scale)
