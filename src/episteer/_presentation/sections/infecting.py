"""R0 with groups: the general entries of its matrix, who infects whom, and each group's share."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from episteer._analysis.analysis import Analysis, analysed
from episteer._analysis.groups.general_entry import Entry
from episteer._analysis.groups.mixing import Mixing
from episteer._model.expressions.tree import Expression, Name, apply, find, substitute
from episteer._model.names import member_name, split_member
from episteer._model.specification import Specification
from episteer._model.symbols import own_symbol
from episteer._model.text import Digits, Sentences, Text
from episteer._presentation.blocks import Block, Figure, Formulas, Paragraph, Table
from episteer._presentation.figures.charts import Chart
from episteer._presentation.figures.grouped import HeatMap
from episteer._presentation.sections.common import R0, named

# As many columns of numbers as fit a terminal, and as many rows as fit a page.
_MOST_COLUMNS, _MOST_ROWS = 6, 40


def axis_name(model: Specification, name: str) -> Any:
    """A parameter, or for a family's head the factor on its members."""
    return named(model, name) if name in model.parameters else Text("factor on {name}", name=Name(name))


def level(model: Specification, name: str, value: Any) -> Text:
    if name in model.parameters:
        return Text("{name} = {value}", name=Name(name), value=value)
    return Text("{value} times {name}", name=Name(name), value=value)


def general_entries(result: Analysis) -> Iterator[Block]:
    model, entries = analysed(result), result.r0.entries if result.r0 else ()
    if not entries:
        return
    state = min(
        (node.operands[0] for e in entries for node in find([_marked(model, e)], ["free"])), key=str, default=None
    )
    marks = Text("{mark} is the disease-free value of {name}.", mark=state and apply("free", state), name=state)
    explained = [marks] if state else []
    first = entries[0]
    if first.matrix != "K":
        lead = Text(
            "{name} is the spectral radius of K, which is F times the inverse of V. The infected move between groups, "
            "so K has no general entry. Those of F and V follow.",
            name=R0,
        )
    else:
        lead = Text(
            "{name} is the spectral radius of K. Its entry is the number of new infections in the row's group from "
            "one case in the column's.",
            name=R0,
        )
    yield Paragraph(Sentences([lead, *explained]))
    indices = (*split_member(first.row)[1], *split_member(first.column)[1])
    if len(entries) == 1:
        yield Formulas([(Name(member_name(own_symbol(model, "K").name, indices)), "=", _marked(model, first))])
        return
    rows = [[own_symbol(model, e.matrix), Name(e.row), Name(e.column), _marked(model, e)] for e in entries]
    header = [Text("Matrix"), Text("Row"), Text("Column"), Text("Entry")]
    yield Table(Text("The general entries. All others are 0."), header, rows)


def _marked(model: Specification, entry: Entry) -> Expression:
    assert model.indexed
    states = (name for name in entry.formula.names if model.indexed.head_of(name) in model.indexed.states)
    return substitute(entry.formula, {name: apply("free", Name(name)) for name in states})


def blocks(result: Analysis) -> Iterator[Block]:
    found = result.r0.groups if result.r0 else ()
    for mixing in found:
        words: list[Any] = [
            Text(
                "Who infects whom, by {grouping}: the new infections in each row's group from one case in each "
                "column's.",
                grouping=mixing.grouping,
            )
        ]
        if len(found) > 1:
            words.append(Text("A group's cases are spread over its parts as in a growing outbreak."))
        if len(mixing.members) <= _MOST_COLUMNS:
            pairs = zip(mixing.members, mixing.matrix.tolist(), strict=True)
            rows = [[member, *(Digits(value, 4) for value in row)] for member, row in pairs]
            header = [Text("Infected"), *(Text("by {name}", name=member) for member in mixing.members)]
            yield Table(Sentences(words), header, rows)
        yield _shares(mixing)
        name = "who-infects-whom" if mixing is found[0] else f"who-infects-whom-{found.index(mixing) + 1}"
        yield Figure(name, Sentences(words), partial(_heat_map, mixing))
    if found and np.isnan(found[0].infections).all():
        yield Paragraph(Text("Groups that do not reach one another have the same R0, so the shares are not decided."))


def _shares(mixing: Mixing) -> Table:
    caption: list[Any] = [
        Text(
            "Each group's share of the new infections while an outbreak grows, and of {name}. With 1% fewer infections "
            "from its cases, {name} falls by that share of 1%.",
            name=R0,
        )
    ]
    order = list(range(len(mixing.members)))
    if len(order) > _MOST_ROWS:
        order = np.argsort(-mixing.contributions, kind="stable")[:_MOST_ROWS].tolist()
        caption.append(Text("The first {count} by their share of R0 are shown.", count=_MOST_ROWS))
    caused = mixing.matrix.sum(axis=0)
    rows = [
        [
            mixing.members[k],
            Digits(float(caused[k]), 4),
            *(Digits(round(100 * float(each[k]), 2), 3) for each in (mixing.infections, mixing.contributions)),
        ]
        for k in order
    ]
    header = [
        mixing.grouping,
        Text("Infections from one case"),
        Text("New infections (%)"),
        Text("{name} (%)", name=R0),
    ]
    return Table(Sentences(caption), header, rows)


def _heat_map(mixing: Mixing) -> Chart:
    across, down = Text("The case's {name}", name=mixing.grouping), Text("The infected's {name}", name=mixing.grouping)
    return Chart(
        [HeatMap(across, down, mixing.members, mixing.members, mixing.matrix, Text("Infections from one case"))]
    )
