"""Which gains of the infected compartments are new infections (F), which are transfers (V), and why."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

from episteer._model.errors import refusal
from episteer._model.expressions.terms import terms_of
from episteer._model.expressions.tree import Expression, Name
from episteer._model.opaque import Opaque, internals
from episteer._model.specification import Specification
from episteer._model.structure import Movement, Structure
from episteer._model.text import Text


@dataclass(frozen=True)
class Parts:
    movements: tuple[Movement, ...]
    is_gain: bool


@dataclass(frozen=True)
class Placed(Opaque[Parts]):
    """A term of an infected compartment's equation, and the matrix that it belongs to."""

    compartment: str
    term: Expression
    matrix: str
    reason: str
    _internals: Parts


def place_terms(model: Specification, structure: Structure, infected: tuple[str, ...]) -> tuple[Placed, ...]:
    gains = [movement for movement in structure.movements if movement.target in infected]
    decided = _decisions(model, structure, gains)
    reservoirs = _reservoirs(structure, infected, gains)
    groups: dict[tuple[str, bool, str, Text], list[Movement]] = defaultdict(list)
    for movement in structure.movements:
        source, target = movement.source, movement.target
        if target is not None and target in infected:
            if movement in decided:
                matrix, reason = decided[movement], Text("placed here by the model's [r0] section")
            elif source in infected:
                matrix, reason = "V", Text("comes from {name}, which is infected already", name=Name(source or ""))
            elif source is not None:
                matrix, reason = "F", Text("comes from {name}, which is not infected", name=Name(source))
            elif target in reservoirs and (target,) not in structure.populations:
                matrix, reason = "V", Text("is a later stage of those who are infected already")
            elif target in reservoirs:
                matrix, reason = "V", Text("is shed into a reservoir, and infects nobody yet")
            else:
                matrix, reason = "F", Text("is caused by the infected, and takes nobody from them")
            groups[target, True, matrix, reason].append(movement)
        if source is not None and source in infected:
            reason = Text("leaves for {name}", name=Name(target)) if target else Text("leaves the population")
            groups[source, False, "V", reason].append(movement)
    placed = (
        Placed(name, structure.label(movements), matrix, reason, Parts(tuple(movements), gain))
        for (name, gain, matrix, reason), movements in groups.items()
    )
    return tuple(
        sorted(placed, key=lambda term: (infected.index(term.compartment), term.matrix, not internals(term).is_gain))
    )


def _reservoirs(structure: Structure, infected: tuple[str, ...], gains: list[Movement]) -> set[str]:
    """Infected states that nobody enters by being infected: they fill in proportion to the infected alone.

    A later stage is among them, if its gain is written so that it matches no loss.
    """
    alone = {population[0] for population in structure.populations if len(population) == 1}

    def is_shed(movement: Movement) -> bool:
        names = {name for base, _ in movement.moving for name in base.names} & set(structure.states)
        if movement.source is not None or movement.target in movement.carriers:
            return movement.source in infected or (movement.source is None and movement.target in alone)
        return names <= set(infected) and movement.target not in names and not movement.is_share

    shed = {
        name
        for name in infected
        if all(is_shed(m) for m in gains if m.target == name)
        and any(name not in m.carriers for m in gains if m.target == name)
    }
    infects = any(m.target not in shed and m.source not in infected for m in gains)
    return shed if infects else set()


def _decisions(model: Specification, structure: Structure, gains: list[Movement]) -> dict[Movement, str]:
    decided: dict[Movement, str] = {}
    for matrix, listed in (("F", model.r0.new_infections), ("V", model.r0.transfers)):
        for expression in listed:
            wanted = {term.factors for term in terms_of(model.equations.expand(expression), structure.states)}
            matches = [movement for movement in gains if movement.factors in wanted]
            # A term may be written without its factor of (1 - u), and takes that along.
            controls = {(Name(name), 1.0) for name in model.controls}
            matches += [m for m in gains if m.amount < 0 and tuple(f for f in m.factors if f not in controls) in wanted]
            if not wanted <= {movement.factors for movement in matches}:
                known = dict.fromkeys(str(structure.rate([m])) for m in gains if m.amount > 0)
                message = f"[r0] lists {expression}, which is not a gain of an infected compartment."
                raise refusal("unknown-term", message, f"The gains are: {', '.join(known)}.", model.file)
            decided |= dict.fromkeys(matches, matrix)
    return decided
