"""A grouped model's compartments, each taken as one: the flows between them, and whose members can be added up."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from episteer._model.equations import Flow
from episteer._model.expressions.tree import ZERO, Expression, Name, add, find, operands_of
from episteer._model.frozen import Named
from episteer._model.groups.expansion import SUM
from episteer._model.groups.groupings import Family
from episteer._model.groups.indexed import Indexed
from episteer._model.names import split_member
from episteer._model.specification import Specification
from episteer._model.structure import Movement, components, joined, structure_of

# Shares that were typed to a few digits, or that leave out the first cases, add up to 1 within this.
_ROUNDED_SHARES = 0.02


def flows_of(indexed: Indexed) -> list[Flow]:
    """One flow for each pair of ends, as written. A compartment that has a derivative gets its flows from that."""
    equations = indexed.equations
    derived = {indexed.head_of(s.subject or "") for s in indexed.statements if s.kind == "derivative"}
    rates: dict[tuple[str | None, str | None], list[Expression]] = defaultdict(list)
    for flow in equations.flows:
        source, target = (None if indexed.head_of(end or "") in derived else end for end in (flow.source, flow.target))
        rates[source, target].append(flow.rate)
    if derived:
        own = Named((head, rate) for head, rate in equations.rates.items() if head in derived)
        structure = structure_of(replace(equations, rates=own, flows=()))
        movements: dict[tuple[str | None, str | None], list[Movement]] = defaultdict(list)
        for movement in structure.movements:
            movements[movement.source, movement.target].append(movement)
        for pair, together in movements.items():
            rates[pair].append(structure.rate(together))
    return [Flow(*pair, add(terms)) for pair, terms in rates.items() if any(pair) and add(terms) != ZERO]


def populations_of(indexed: Indexed) -> list[tuple[str, ...]]:
    """The sets of compartments, by their heads, between which individuals move."""
    ends = ((indexed.head_of(flow.source or ""), indexed.head_of(flow.target or "")) for flow in flows_of(indexed))
    return components(indexed.states, ends)


def countable(model: Specification) -> list[list[Family]]:
    """The populations whose members have a total.

    Individuals that flow between compartments or members can be counted together, and so can what the model adds up
    itself. Shares of each member's own people cannot, and nor can a level that stands alone, such as a concentration.
    """
    indexed = model.indexed
    assert indexed
    pairs = dict.fromkeys((move.source, move.target) for event in model.events.values() for move in event.moves)
    moves = [
        Flow(indexed.head_of(source), indexed.head_of(target), ZERO) for source, target in pairs if source and target
    ]
    moving = {indexed.head_of(flow.source) for flow in (*flows_of(indexed), *moves) if flow.source and flow.target}
    found = []
    for heads in joined(populations_of(indexed), moves):
        families = [family for head in heads if (family := model.groups.family_of(head))]
        is_counted = not moving.isdisjoint(heads) or any(_is_summed(family, indexed) for family in families)
        if families and is_counted and not _are_shares(model, families):
            found.append(families)
    return found


def _is_summed(family: Family, indexed: Indexed) -> bool:
    formulas = [*indexed.formulas.values(), *(statement.formula for statement in indexed.statements)]
    terms = (
        (operands_of(term, "final") or [term])[0]
        for node in find(formulas, [SUM])
        if len(node.operands) > len(family.indices)
        for term in operands_of(node.operands[0], "+") or node.operands[:1]
    )
    return any(isinstance(term, Name) and split_member(term.name)[0] == family.stem for term in terms)


def _are_shares(model: Specification, families: list[Family]) -> bool:
    """Whether each member starts as a whole of its own, of 1 or of 100%. Shares of one whole for all do add up."""
    alike = [family for family in families if family.groupings == families[0].groupings]
    sizes = np.sum([[model.initial.get(name, 0.0) for name in family.cells] for family in alike], axis=0)
    if len(sizes) == 1:
        return False
    if 0 < sizes.max() <= 1 + _ROUNDED_SHARES:
        return not math.isclose(sizes.sum(), 1, rel_tol=_ROUNDED_SHARES) or sizes.max() > 1 - _ROUNDED_SHARES
    return bool(np.allclose(sizes, 100, rtol=_ROUNDED_SHARES))
