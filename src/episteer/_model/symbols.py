"""Symbols for what a report adds to a model, kept apart from the model's own."""

from __future__ import annotations

import unicodedata

from episteer._model.expressions.tree import Expression, Name, apply, operands_of
from episteer._model.groups.expansion import SUM, bare_index
from episteer._model.names import split_member
from episteer._model.specification import Specification

# No name in a model can be one of these, since a script letter is read as the plain one.
SCRIPT = dict(zip("ABCDEFGHIJKLMNOPQRSTUVWXYZ", "𝒜ℬ𝒞𝒟ℰℱ𝒢ℋℐ𝒥𝒦ℒℳ𝒩𝒪𝒫𝒬ℛ𝒮𝒯𝒰𝒱𝒲𝒳𝒴𝒵", strict=True))


def spelled_names(model: Specification) -> set[str]:
    """The model's names without their indices. `k_1` is there as `k1` too, since the two are printed alike."""
    names = {*model.quantities, *model.all_controls, *model.equations.definitions}
    stems = {split_member(name)[0] for name in names}
    return stems | {stem.replace("_", "") for stem in stems}


def own_symbol(model: Specification, usual: str, *others: str) -> Name:
    """The first of some names that the model does not use, and failing those the usual one with a script capital."""
    taken = spelled_names(model)
    last = SCRIPT[usual[0].upper()] + usual[1:]
    return Name(next((name for name in (usual, *others) if name.replace("_", "") not in taken), last))


def jacobian_symbol(model: Specification) -> Name:
    """J is the objective's, where there is one."""
    return own_symbol(model, "M", "A", "B") if model.objective else own_symbol(model, "J", "M", "A")


def unscripted(letter: str) -> str | None:
    """The plain letter, if this is a script one."""
    return unicodedata.normalize("NFKC", letter) if letter in SCRIPT.values() else None


def own_sums(model: Specification) -> dict[str, Expression]:
    """The model's definitions that are sums of its parameters, written out."""
    written = {} if model.groups else model.equations.expanded_definitions
    return {n: value for n, value in written.items() if operands_of(value, "+") and value.names <= {*model.parameters}}


def total_name(model: Specification, name: str) -> Expression:
    """A state, or for a family's head the sum of its members."""
    indices = () if name in model.quantities else split_member(name)[1]
    return apply(SUM, Name(name), *map(bare_index, indices)) if indices else Name(name)
