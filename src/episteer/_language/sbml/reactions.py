"""Reactions as flows."""

from __future__ import annotations

import math
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

from episteer._language.sbml.draft import Draft
from episteer._model.equations import Flow
from episteer._model.expressions.algebra import evaluate
from episteer._model.expressions.tree import ZERO, Expression, Name, Number, add, multiply, negate, number, operands_of


def add_reaction(draft: Draft, reaction: Any, changing: Mapping[str, tuple[str, Expression] | None]) -> None:
    """`changing` gives each species' state, and its change for one unit of reaction; None where reactions leave it."""
    label, law = f"Reaction '{reaction.getId()}'", reaction.getKineticLaw()
    if reaction.isSetFast() and reaction.getFast():
        draft.faults.unsupported(f"{label} is marked fast", "Give it a large rate instead.", reaction)
    if law is None:
        draft.faults.unsupported(f"{label} has no kinetic law", "Give it one.", reaction)
        return
    rate = draft.formula(law, label, ChainMap(_local_parameters(draft, reaction), draft.symbols))
    name = str(draft.symbols[reaction.getId()])
    draft.definitions[name] = rate
    losses, gains = _changes(draft, reaction, changing, label)
    if max(len(losses), len(gains)) > 1 or (losses and gains and losses[0][1] != gains[0][1]):
        rate = Name(name)
    for source, factor in losses:
        target = next((state for state, other in gains if other == factor), None)
        gains = [gain for gain in gains if gain[0] != target]
        draft.flows.append(Flow(source, target, cancelled(multiply([factor, rate]))))
    draft.flows += [Flow(None, target, cancelled(multiply([factor, rate]))) for target, factor in gains]


def _local_parameters(draft: Draft, reaction: Any) -> dict[str, Expression]:
    law, symbols = reaction.getKineticLaw(), dict[str, Expression]()
    for local in law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters():
        identifier = local.getId()
        name = draft.fresh(f"{identifier}_{reaction.getId()}" if draft.is_taken(identifier) else identifier)
        if not (local.isSetValue() and math.isfinite(local.getValue())):
            draft.faults.invalid(f"The parameter '{identifier}' has no finite value.", local)
        symbols[identifier], draft.values[name] = Name(name), number(local.getValue())
        draft.about[name] = f"in {reaction.getName() or reaction.getId()}"
    return symbols


def _changes(
    draft: Draft, reaction: Any, changing: Mapping[str, tuple[str, Expression] | None], label: str
) -> tuple[list[tuple[str, Expression]], list[tuple[str, Expression]]]:
    """The states that lose and those that gain, each with its factor on the rate."""
    counts: dict[str, list[Expression]] = {}
    for references, is_gain in ((reaction.getListOfReactants(), False), (reaction.getListOfProducts(), True)):
        for reference in references:
            count = _stoichiometry(draft, reference, label)
            counts.setdefault(reference.getSpecies(), []).append(count if is_gain else negate(count))
    losses, gains = [], []
    for species, terms in counts.items():
        total = add(terms) if add(terms).names else number(evaluate(add(terms), {}))
        if species not in changing:
            draft.faults.invalid(f"{label} changes '{species}', which is not a species that it may change.", reaction)
        elif (change := changing[species]) and total != ZERO:
            if operands_of(total, "neg"):
                losses.append((change[0], multiply([negate(total), change[1]])))
            else:
                gains.append((change[0], multiply([total, change[1]])))
    return losses, gains


def _stoichiometry(draft: Draft, reference: Any, label: str) -> Expression:
    if reference.isSetStoichiometryMath():
        return draft.formula(reference.getStoichiometryMath(), label)
    if reference.getId() in draft.symbols:
        return draft.symbols[reference.getId()]
    if not math.isfinite(reference.getStoichiometry()):
        draft.faults.invalid(f"{label} gives '{reference.getSpecies()}' no stoichiometry.", reference)
        return ZERO
    return number(reference.getStoichiometry() / reference.getDenominator())


def cancelled(product: Expression) -> Expression:
    """Without a name that stands both above and below the line, as a compartment's size so often does."""
    if inner := operands_of(product, "neg"):
        return negate(cancelled(inner[0]))
    if not (sides := operands_of(product, "/")):
        return product
    above, below = (list(operands_of(side, "*") or [side]) for side in sides)
    for factor in list(below):
        if factor in above and not isinstance(factor, Number):
            above.remove(factor)
            below.remove(factor)
    return multiply(above, below)
