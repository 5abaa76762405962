"""Who moves where, recovered from the derivatives by matching each loss with an equal gain.

Each rate is expanded into monomials. A loss from one state and a gain of another with the same factors are a flow
between them, with the smaller of the two coefficients; pairs are matched greedily, in the order of the states. What is
left over enters or leaves the system. The populations are the connected components of the graph of flows.
"""

from __future__ import annotations

import math
import random
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

from episteer._model.equations import Equations, Flow
from episteer._model.expressions.algebra import evaluate
from episteer._model.expressions.terms import Factors, gathered, terms_of, times
from episteer._model.expressions.tree import TIME, ZERO, Expression, Name, add, operands_of

# A remainder this small, as of 1 - 0.7 - 0.3, has cancelled.
_ZERO_AMOUNT = 1e-14
# Two forms of a rate are the same if they agree to rounding at random values, which keep both p and 1 - p clear of 0.
_GENERIC_RANGE = (0.2, 0.8)
_SAME_VALUE = 1e-11


@dataclass(frozen=True)
class Movement:
    """One monomial of a flow: `amount × moving × fixed`, where only `moving` holds states."""

    source: str | None
    target: str | None
    amount: float
    moving: Factors
    fixed: Factors
    carriers: tuple[str, ...]

    @property
    def factors(self) -> Factors:
        return times(self.moving, self.fixed)


@dataclass
class _Entry:
    state: str
    fixed: Factors
    gain: bool
    # Positive for an ordinary gain or loss; negative for the -u in (1 - u).
    amount: float
    carriers: tuple[str, ...]
    is_birth: bool = False


class Structure:
    def __init__(self, equations: Equations) -> None:
        self.equations, self.states = equations, equations.states
        self.rates = {name: equations.expand(rate) for name, rate in equations.rates.items()}
        names = (*equations.parameters, *equations.controls, TIME, *equations.definitions, *self.states)
        self.order = {name: rank for rank, name in enumerate(names)}
        self.movements = self._match(self.rates, set(self.states))

    @cached_property
    def tallies(self) -> tuple[str, ...]:
        """The states that only count: no rate depends on them."""
        used = frozenset().union(*(rate.names for rate in self.rates.values()))
        return tuple(name for name in self.states if name not in used)

    def _match(self, rates: dict[str, Expression], moving_names: set[str]) -> list[Movement]:
        groups: dict[Factors, dict[tuple[str, Factors, bool], _Entry]] = defaultdict(dict)
        # Where a gain is written twice, the copy in a tally is the one that moves nobody.
        for state in sorted(rates, key=lambda name: name in self.tallies):
            for term in terms_of(rates[state], moving_names):
                moving, fixed = term.split(moving_names)
                entry = _Entry(state, fixed, term.gain, 0.0, term.carriers)
                groups[moving].setdefault((state, fixed, term.gain), entry).amount += term.amount * (
                    1 if term.gain else -1
                )
        # A state that gains mu*N gains mu times itself too. Those are births, though equal deaths match them.
        for (moving, entries), (state, fixed, gain) in ((group, key) for group in groups.items() for key in group[1]):
            is_linear = len(moving) == 1 and isinstance(moving[0][0], Name) and moving[0][1] == 1
            if gain and is_linear and (state, fixed, True) in groups.get(((Name(state), 1.0),), ()):
                entries[state, fixed, gain].is_birth = True
        return [movement for moving, entries in groups.items() for movement in _pair(moving, list(entries.values()))]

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
        return _by_pair(self._match(dict(self.equations.rates), {*self.states, *varying}))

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
        components = {name: {name} for name in self.states}
        for movement in self.movements:
            if movement.source and movement.target:
                joined = components[movement.source] | components[movement.target]
                components |= dict.fromkeys(joined, joined)
        return tuple(
            dict.fromkeys(tuple(name for name in self.states if name in component) for component in components.values())
        )


def _by_pair(movements: Iterable[Movement]) -> dict[tuple[str | None, str | None], list[Movement]]:
    pairs = defaultdict(list)
    for movement in movements:
        pairs[movement.source, movement.target].append(movement)
    return pairs


def _pair(moving: Factors, entries: list[_Entry]) -> list[Movement]:
    """Match the gains and losses that have the same states in them."""
    found: list[Movement] = []

    def move(source: str | None, target: str | None, amount: float, entry: _Entry) -> None:
        found.append(Movement(source, target, amount, moving, entry.fixed, entry.carriers))

    def match() -> None:
        for loss in (entry for entry in entries if not entry.gain):
            for gain in entries:
                if (
                    gain.gain
                    and not gain.is_birth
                    and gain.fixed == loss.fixed
                    and gain.state != loss.state
                    and gain.amount * loss.amount > 0
                ):
                    amount = min(gain.amount, loss.amount, key=abs)
                    move(loss.state, gain.state, amount, gain)
                    gain.amount, loss.amount = (
                        0.0 if abs(e.amount - amount) < _ZERO_AMOUNT else e.amount - amount for e in (gain, loss)
                    )

    def feeder(entry: _Entry) -> str | None:
        return next((m.source for m in found if m.target == entry.state and m.amount > 0), None)

    match()
    # A gain of (1 - p)*x has taken all of x from its source. The part p*x goes back, to be matched anew.
    while owing := [
        (entry, source) for entry in entries if entry.gain and entry.amount < 0 and (source := feeder(entry))
    ]:
        for entry, source in owing:
            move(source, entry.state, entry.amount, entry)
            entries.append(_Entry(source, entry.fixed, False, -entry.amount, entry.carriers))
            entry.amount = 0.0
        match()
    for entry in entries:
        if abs(entry.amount) > _ZERO_AMOUNT:
            move(None if entry.gain else entry.state, entry.state if entry.gain else None, entry.amount, entry)
    return found


@lru_cache(maxsize=8)
def structure_of(equations: Equations) -> Structure:
    return Structure(equations)
