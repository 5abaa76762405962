"""The disease-free state at which R0 is taken, and how it follows the parameters.

The reference state has everyone susceptible, except as the model's [r0] section says. With the infected held at zero,
the other states are integrated from there over ever longer spans, until Newton's method finds an equilibrium close to
where they are. So of several disease-free equilibria, the one that attracts the reference state is taken. A population
that reaches none, or runs out of susceptibles, keeps its reference values. Residents, such as a habit that spreads by
itself, keep their share of the start if they can establish themselves.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from episteer._analysis.equilibria.steady import Steady
from episteer._analysis.threshold.emptying import emptied_groups
from episteer._analysis.vector_field import Field
from episteer._model.expressions.algebra import evaluate
from episteer._model.expressions.tree import ZERO, Expression, Name, Number, add, apply, multiply, substitute
from episteer._model.sections import Quantity
from episteer._model.specification import Specification
from episteer._model.structure import Structure
from episteer._numerics.arrays import Array
from episteer._numerics.integration.adaptive import Stalled, integrate
from episteer._numerics.piecewise import Piecewise

# A parameter stands for a population's total if it equals it to rounding, and is too large to do so by chance.
_SAME_TOTAL = 1e-12
_LEAST_NAMED_TOTAL = 20
# A state is still changing if its rate exceeds this share of its terms, unless it is a negligible share of the
# population.
_STEADY_RATE = 1e-7
_NEGLIGIBLE_STATE = 1e-9
# Demography can be far slower than the outbreak, so the span grows tenfold this many times at most.
_SPAN_DECADES = 10
# The integration only chooses the equilibrium; Newton's method gives the digits. The floor is a share of the
# population.
_TOLERANCE = 1e-7
_FLOOR = 1e-12
# An equilibrium within this relative distance is the one being approached. One near zero is measured against a share of
# the population instead.
_NEAR = 1e-3
_LEAST_SCALE = 1e-3
# More steps in one span suggest an oscillation, and a state of more populations than this unbounded growth.
_MOST_STEPS = 3000
_DIVERGED = 1e15


def start_formulas(model: Specification) -> dict[str, Expression]:
    """The starting values in terms of parameters alone."""
    starts = {name: model.equations.expand(start.value) for name, start in model.starts.items()}
    while any(value.names & starts.keys() for value in starts.values()):
        starts = {name: substitute(value, starts) for name, value in starts.items()}
    return starts


def all_susceptible(
    model: Specification, structure: Structure, infected: Collection[str], sources: Collection[str], *, by_name: bool
) -> dict[str, Expression]:
    """Each population's starting total, shared among its susceptible classes as they share it at the start.

    The starts appear as their formulas or, so that the answer holds for any other starts, `by_name`.
    """
    starts: dict[str, Expression] = {name: Name(name) for name in model.states} if by_name else start_formulas(model)
    used = frozenset().union(*(rate.names for rate in structure.rates.values()))
    state: dict[str, Expression] = {}
    downstream = downstream_of(structure, infected)
    for population in _groups(model, structure, sources):
        susceptible = [name for name in population if name in sources]
        occupied = [name for name in susceptible if model.initial[name] > 0] or susceptible[:1]
        if not occupied:
            emptied = any(name in infected for name in population) or set(population) <= downstream
            state |= {name: ZERO if emptied else starts[name] for name in population}
            continue
        total, size = add(starts[name] for name in population), sum(model.initial[name] for name in population)
        if by_name and len(susceptible) > 1:
            whole = add(starts[name] for name in susceptible)
            state |= dict.fromkeys(population, ZERO)
            for name in susceptible:
                share, if_empty = multiply([total, starts[name]], [whole]), total if name == susceptible[0] else ZERO
                state[name] = apply("if", apply(">", whole, ZERO), share, if_empty)
            continue
        if not total.names:
            # Starts of 990 and 10 beside a parameter of 1000 mean that the parameter is the total.
            equal = [
                name
                for name, value in model.parameters.items()
                if name in used and abs(value - size) <= _SAME_TOTAL * size
            ]
            total = (
                Name(equal[0]) if len(equal) == 1 and size >= _LEAST_NAMED_TOTAL else Number(float(f"{abs(size):.14g}"))
            )
        whole = add(starts[name] for name in occupied)
        state |= dict.fromkeys(population, ZERO)
        state |= {name: multiply([total, starts[name]], [whole]) if len(occupied) > 1 else total for name in occupied}
    return {name: state[name] for name in model.states}


def _groups(model: Specification, structure: Structure, sources: Collection[str]) -> list[tuple[str, ...]]:
    """The populations. Groups that share only an empty count of their dead or recovered are not one."""
    empty = [name for name in structure.tallies if model.initial[name] == 0 and name not in sources]
    return [*structure.connected([name for name in model.states if name not in empty]), *((name,) for name in empty)]


def downstream_of(structure: Structure, infected: Collection[str]) -> set[str]:
    """The tallies, and the other counts that only the disease adds to: they are 0 where it has never been."""
    found = set(structure.tallies)
    for _ in range(2):
        after = {*infected, *(m.target for m in structure.movements if m.source in infected)} | found
        for name in structure.states:
            changes = [m for m in structure.movements if name in (m.source, m.target)]
            if changes and all(m.target == name and set(m.carriers) & after - {name} for m in changes):
                found.add(name)
    return found


@dataclass(frozen=True)
class DiseaseFree:
    """States outside `steady.free` keep their `reference` values. `unsettled` ones have no steady value to take.

    `reference` is in terms of the parameters, and holds for these `starts`. `for_any_starts` names the starts too.
    """

    reference: dict[str, Expression]
    for_any_starts: dict[str, Expression]
    starts: Mapping[str, Quantity]
    steady: Steady
    state: Array
    unsettled: tuple[str, ...]

    def at(self, field: Field) -> Array | None:
        """The same disease-free state under other parameters and starts."""
        reference = reference_values(
            field, self.reference if field.model.starts == self.starts else self.for_any_starts
        )
        if not self.steady.kept:
            return reference
        state = self.steady.solve(field, self.state, reference)
        if state is not None and state.min() >= 0 and self.steady.growth(field, state) <= 0:
            return state
        return _settle(field, self.steady, reference)[0]

    def at_each(self, fields: Sequence[Field]) -> list[Array | None]:
        """Fields that differ only in what drops out when nobody is infected, such as transmission, share one search."""
        empty = [k for k, value in enumerate(self.reference.values()) if value == ZERO and k not in self.steady.free]
        if not self.steady.kept or any(field.model.starts != self.starts for field in fields):
            return [self.at(field) for field in fields]
        read, found, states = fields[0].parameters_without(empty), dict[bytes, Array | None](), []
        for field in fields:
            given = (field.parameters[read], field.controls, reference_values(field, self.reference), [field.size])
            if (key := np.concatenate(given).tobytes()) not in found:
                found[key] = self.at(field)
            states.append(found[key])
        return states


def reference_values(field: Field, reference: dict[str, Expression]) -> Array:
    known: dict[Expression, float] = {}
    return np.array([evaluate(value, field.model.values, known) for value in reference.values()])


def find_disease_free(
    field: Field,
    structure: Structure,
    infected: Collection[str],
    sources: Collection[str],
    residents: Collection[str] = (),
    absent: Collection[str] = (),
) -> DiseaseFree:
    """`absent` compartments are held empty, as the infected are."""
    empty = {*infected, *absent}
    sources = [name for name in sources if name not in empty]
    hosts = {name for members in structure.populations if set(members) & set(sources) for name in members}
    if extra := [n for n in residents if n in hosts and n not in (*empty, *sources) and field.model.initial[n] > 0]:
        found = _from_everyone_susceptible(field, structure, empty, sources, extra)
        # With other values a habit that fades here may take hold, so its seed is kept wherever that changes nothing.
        plain = _from_everyone_susceptible(field, structure, empty, sources)
        is_same = np.allclose(found.state, plain.state, rtol=_STEADY_RATE, atol=_FLOOR * field.size)
        return found if not found.unsettled and (is_same or found.state[field.indices(extra)].any()) else plain
    return _from_everyone_susceptible(field, structure, empty, sources)


def _from_everyone_susceptible(
    field: Field, structure: Structure, infected: Collection[str], sources: Collection[str], kept: Collection[str] = ()
) -> DiseaseFree:
    model = field.model
    given = {name: model.equations.expand(value) for name, value in model.r0.at.items() if name not in infected}
    reference, for_any_starts = (
        all_susceptible(model, structure, infected, [*sources, *kept], by_name=by_name) | given
        for by_name in (False, True)
    )
    values = reference_values(field, reference)
    unsettled: list[str] = []
    while True:
        free = [name for name in model.states if name not in {*infected, *structure.tallies, *given, *unsettled}]
        steady = Steady.of(field, field.indices(free), values)
        state, last = _settle(field, steady, values)
        populations = [population for population in structure.populations if set(population) & set(free)]
        with np.errstate(all="ignore"):
            moving = ~(np.abs(field.rates(last)) <= _STEADY_RATE * field.sizes(last)) & (
                np.abs(last) > _NEGLIGIBLE_STATE * field.size
            )
        if state is None:
            lost = [
                group for group in populations if moving[field.indices(set(group) & set(free))].any()
            ] or populations
        else:
            # A population that has run out of susceptibles says nothing about how the disease spreads in it.
            exposed = [(group, field.indices(set(group) & set(sources))) for group in populations]
            lost = [group for group, places in exposed if places and not state[places].any() and values[places].any()]
            emptied = emptied_groups(model, structure.movements, infected, sources, values, state) & set(free)
            lost += [group for group in populations if emptied.intersection(group) and group not in lost]
            if not lost:
                return DiseaseFree(reference, for_any_starts, model.starts, steady, state, tuple(unsettled))
        unsettled += [name for group in lost for name in group if name in free]


def _settle(field: Field, steady: Steady, reference: Array) -> tuple[Array | None, Array]:
    """Where the infection-free system goes from the reference state, if anywhere; and where it was last seen."""
    if not steady.free:
        return reference, reference
    system, state = field.system(steady.free, is_timed=False), reference
    for span in field.model.span[1] * 10.0 ** np.arange(0, _SPAN_DECADES):
        try:
            inputs = Piecewise.steps([0, span], [field.controls])
            solution, state = integrate(
                system, state, inputs, field.parameters, tolerance=_TOLERANCE, floor=_FLOOR * field.size
            )
        except Stalled as stall:
            return None, stall.values
        near = steady.solve(field, state, reference)
        # A few predators linger near the state without them, before they take over.
        if near is not None and (state[near == 0] > 0).any() and steady.growth(field, near) > 0:
            near = None
        if near is not None and np.abs(near - state).max() <= _NEAR * max(
            np.abs(near).max(), _LEAST_SCALE * field.size
        ):
            return near, state
        if len(solution.centres) > _MOST_STEPS or np.abs(state).max() > _DIVERGED * field.size:
            break
    return None, state
