"""Who moves where: the flows as they are written, and those that `matching` recovers from the derivatives.

The populations are the connected components of the graph of flows.
"""

from __future__ import annotations

import math
import random
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property, lru_cache

from episteer._model.equations import Equations, Flow
from episteer._model.errors import refusal
from episteer._model.expressions.algebra import evaluate
from episteer._model.expressions.terms import Factors, gathered
from episteer._model.expressions.tree import TIME, ZERO, Expression, Operation, add, operands_of
from episteer._model.matching import Movement as Movement
from episteer._model.matching import movements_of

# Two forms of a rate are the same if they agree to rounding at random values, which keep both p and 1 - p clear of 0.
_GENERIC_RANGE = (0.2, 0.8)
_SAME_VALUE = 1e-11

# Sorting so many parts takes about a minute. Only a model with groups has so many states.
_MOST_PARTS, _MANY_STATES = 3_000_000, 500


class Structure:
    def __init__(self, equations: Equations) -> None:
        self.equations, self.states = equations, equations.states
        self.rates = {name: equations.expand(rate) for name, rate in equations.rates.items()}
        names = (*equations.parameters, *equations.controls, TIME, *equations.definitions, *self.states)
        self.order = {name: rank for rank, name in enumerate(names)}
        self.movements = movements_of(
            {name: self.rates[name] for name in equations.derivatives},
            [Flow(flow.source, flow.target, equations.expand(flow.rate)) for flow in equations.flows],
            set(self.states),
            self.tallies,
        )

    @cached_property
    def tallies(self) -> tuple[str, ...]:
        """The states that only count: no rate depends on them."""
        used = frozenset().union(*(rate.names for rate in self.rates.values()))
        return tuple(name for name in self.states if name not in used)

    def rate(self, movements: Iterable[Movement]) -> Expression:
        """The total of some movements, with like terms gathered."""
        groups: dict[Factors, list[tuple[float, Factors]]] = defaultdict(list)
        for movement in movements:
            groups[movement.moving].append((movement.amount, movement.factors))
        by_states = add(gathered(terms, self.order) for terms in groups.values())
        together = gathered((term for terms in groups.values() for term in terms), self.order)
        return self.equations.fold(min(by_states, together, key=lambda rate: len(str(rate))))

    @cached_property
    def flows(self) -> tuple[Flow, ...]:
        """One flow for each pair of compartments."""
        equations = self.equations
        written: dict[tuple[str | None, str | None], list[Expression]] = defaultdict(list)
        for flow in equations.flows:
            written[flow.source, flow.target].append(flow.rate)
        if {end for pair in written for end in pair} >= set(self.states):
            return tuple(Flow(*pair, add(rates)) for pair, rates in written.items())
        flows = (Flow(*pair, self.label(movements)) for pair, movements in _by_pair(self.movements).items())
        return tuple(flow for flow in flows if flow.rate != ZERO)

    @cached_property
    def _unexpanded(self) -> dict[tuple[str | None, str | None], list[Movement]]:
        varying = {
            name for name, value in self.equations.expanded_definitions.items() if value.names & set(self.states)
        }
        moving = {*self.states, *varying}
        return _by_pair(movements_of(self.equations.derivatives, self.equations.flows, moving, self.tallies))

    def label(self, movements: Sequence[Movement]) -> Expression:
        """The total of some movements between two compartments, in the user's own words where those say the same."""
        rate, pair, generator = self.rate(movements), (movements[0].source, movements[0].target), random.Random(0)
        values = {name: generator.uniform(*_GENERIC_RANGE) for name in self.order}
        rates = [self.equations.rates[end] for end in pair if end]
        terms = [
            (operands_of(term, "neg") or [term])[0] for whole in rates for term in operands_of(whole, "+") or [whole]
        ]
        forms = [rate, *terms, self.rate(self._unexpanded.get(pair, ()))]
        wanted, *sizes = (evaluate(self.equations.expand(form), values) for form in forms)
        same = (
            form for form, size in zip(forms[1:], sizes, strict=True) if math.isclose(size, wanted, rel_tol=_SAME_VALUE)
        )
        return next(same, rate) if rate != ZERO else rate

    @cached_property
    def populations(self) -> tuple[tuple[str, ...], ...]:
        """The sets of compartments between which individuals move."""
        return self.connected(self.states)

    def connected(self, states: Collection[str]) -> tuple[tuple[str, ...], ...]:
        """The populations that some compartments form without the others."""
        ends = ((movement.source, movement.target) for movement in self.movements)
        among = set(states)
        found = components([name for name in self.states if name in among], ends)
        homes = {name: members for members in found for name in members}
        return tuple(dict.fromkeys(homes[name] for name in states))


def components(names: Sequence[str], links: Iterable[tuple[str | None, str | None]]) -> list[tuple[str, ...]]:
    """The connected components, in the order of the names. A link with an end outside them is passed over."""
    homes = {name: {name} for name in names}
    for first, second in links:
        if first in homes and second in homes and homes[first] is not homes[second]:
            both = homes[first] | homes[second]
            homes |= dict.fromkeys(both, both)
    return list(dict.fromkeys(tuple(name for name in names if name in home) for home in homes.values()))


def joined(populations: Sequence[tuple[str, ...]], moves: Iterable[Flow]) -> list[tuple[str, ...]]:
    """With those between which some events move people made one."""
    homes = {name: members for members in populations for name in members}
    for move in moves:
        if move.source and move.target and (source := homes[move.source]) is not (target := homes[move.target]):
            homes |= dict.fromkeys(source + target, source + target)
    return list(dict.fromkeys(homes.values()))


def _by_pair(movements: Iterable[Movement]) -> dict[tuple[str | None, str | None], list[Movement]]:
    pairs = defaultdict(list)
    for movement in movements:
        pairs[movement.source, movement.target].append(movement)
    return pairs


@lru_cache(maxsize=8)
def structure_of(equations: Equations) -> Structure:
    rates = map(equations.expand, equations.rates.values())
    if len(equations.states) > _MANY_STATES and sum(r.size for r in rates if isinstance(r, Operation)) > _MOST_PARTS:
        message = f"Multiplied out, the rates have more than {_MOST_PARTS} parts, too many to sort into terms."
        remedy = "Try it with fewer members. `simulate` takes it as it is, and so does `analyze` if it has flows."
        raise refusal("too-large", message, remedy)
    return Structure(equations)
