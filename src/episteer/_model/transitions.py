"""A model read as single people who move at random: the transitions of a Markov chain.

Flows are taken as written. From derivatives, `matching` recovers who moves where. A state that no rate depends on, and
whose inflow is the sum of some transitions' rates, counts those very transitions. Settings stay real numbers.
"""

from __future__ import annotations

import math
import random
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

from episteer._model.equations import Flow
from episteer._model.errors import InputError, refusal
from episteer._model.expressions.algebra import FLOATS, evaluate
from episteer._model.expressions.terms import Factors, gathered, terms_of
from episteer._model.expressions.tree import TIME, ZERO, Expression
from episteer._model.matching import Movement, movements_of
from episteer._model.specification import Specification

# Two forms of a rate are the same if they agree to this share at random values, which keep p and 1 - p clear of 0.
_SAME_VALUE, _GENERIC_RANGE = 1e-9, (0.2, 0.8)
# Of more transitions than this with one term in common, only all together are tried as what a tally counts.
_MOST_COMBINED = 10
_AS_FLOWS = "Write the model as flows, as in `S -> I : beta*S*I/N`, with `-> S : …` and `S -> : …` for the outside."


@dataclass(frozen=True)
class Transition(Flow):
    """One person moves, at `rate`. Each of the states `tallies` then rises by one too."""

    tallies: tuple[str, ...] = ()

    @property
    def changes(self) -> dict[str, int]:
        """What it adds to each state that it changes."""
        ends = ((self.source, -1), (self.target, 1), *((name, 1) for name in self.tallies))
        return {name: change for name, change in ends if name is not None}

    @property
    def arrow(self) -> str:
        return f"{self.source or ''} -> {self.target or ''}".strip()


def is_recovered(model: Specification) -> bool:
    """Whether some transitions have to be read from derivatives."""
    return any(rate != ZERO for rate in model.equations.derivatives.values())


def transitions_of(model: Specification) -> tuple[Transition, ...]:
    """Their rates may hold definitions. Raises `InputError` where the equations do not say who moves."""
    equations = model.equations
    used = frozenset().union(*(equations.expand(rate).names for rate in equations.rates.values()))
    tallies = [name for name in model.compartments if name not in used]
    flows = _recovered(model, tallies) if is_recovered(model) else equations.flows
    found = _counted(model, [Transition(f.source, f.target, f.rate) for f in flows if f.rate != ZERO], tallies)
    _require_balance(model, found)
    return tuple(found)


def not_people(model: Specification, message: str, remedy: str) -> InputError:
    return refusal("not-a-chain", message, remedy, model.file)


def _recovered(model: Specification, tallies: Collection[str]) -> list[Flow]:
    equations, people = model.equations, set(model.compartments)
    whole = [flow for flow in equations.flows if flow.source and flow.target]
    loose = [replace(flow, rate=equations.expand(flow.rate)) for flow in equations.flows if flow not in whole]
    derivatives = {name: equations.expand(rate) for name, rate in equations.derivatives.items()}
    movements = movements_of(derivatives, loose, people, tallies)
    _require_one_reading(model, movements, {*derivatives} - {*tallies})
    pairs: dict[tuple[str | None, str | None], list[tuple[float, Factors]]] = defaultdict(list)
    for movement in movements:
        pairs[movement.source, movement.target].append((movement.amount, movement.factors))
    names = (*equations.parameters, *model.settings, *equations.controls, TIME, *model.compartments)
    order = {name: rank for rank, name in enumerate(names)}
    return [*whole, *(Flow(*pair, equations.fold(gathered(terms, order))) for pair, terms in pairs.items())]


def _require_one_reading(model: Specification, movements: Sequence[Movement], derived: Collection[str]) -> None:
    lost = {m.moving: m.source for m in movements if m.target is None and m.amount > 0 and len(set(m.carriers)) > 1}
    for movement in movements:
        if movement.is_guessed:
            message = (
                f"The equations can be read in two ways: what {movement.target} gains may come out of "
                f"{movement.source}, or from elsewhere. Only the size of a number speaks for it."
            )
            raise not_people(model, message, _AS_FLOWS)
        source = lost.get(movement.moving) if movement.source is None and movement.amount > 0 else None
        if source and movement.target in derived and movement.target != source:
            message = (
                f"The flows cannot be recovered: {source} loses and {movement.target} gains at the same contacts, but "
                "by different amounts."
            )
            raise not_people(model, message, _AS_FLOWS)


def _generic_values(model: Specification) -> dict[str, float]:
    generator = random.Random(0)
    names = (*model.equations.parameters, *model.controls, *model.states)
    return {name: generator.uniform(*_GENERIC_RANGE) for name in names} | {TIME: generator.uniform(0, model.span[1])}


def _counted(model: Specification, transitions: list[Transition], tallies: Collection[str]) -> list[Transition]:
    """Each inflow of a tally is folded into the transitions that it counts, if there are such."""
    inflows = [each for each in transitions if each.source is None and each.target in tallies]
    others, own = [each for each in transitions if each.source or each.target not in tallies], []
    for inflow, places in zip(inflows, sums_of(model, others, [each.rate for each in inflows]), strict=True):
        if places is None:
            message = f"The equations can be read in two ways: {inflow.target} may count one flow or another."
            raise not_people(model, message, "Give each rate a parameter of its own, so that they can be told apart.")
        if places and not any(inflow.target in others[place].changes for place in places):
            others = counted_in(others, places, inflow.target or "")
        else:
            own.append(inflow)
    return [*others, *own]


def counted_in(transitions: Sequence[Transition], places: Collection[int], tally: str) -> list[Transition]:
    return [replace(t, tallies=(*t.tallies, tally)) if k in places else t for k, t in enumerate(transitions)]


def sums_of(
    model: Specification, transitions: Sequence[Transition], rates: Sequence[Expression]
) -> list[set[int] | None]:
    """For each rate, the places of the transitions that add up to it at any values: None if in more than one way."""
    people, values = set(model.compartments), _generic_values(model)

    def coefficients(rate: Expression) -> dict[Factors, float]:
        sizes: dict[Factors, float] = defaultdict(float)
        for term in terms_of(model.equations.expand(rate), people):
            moving, fixed = term.split(people)
            sizes[moving] += term.amount * math.prod(
                FLOATS["^"](evaluate(base, values), power) for base, power in fixed
            )
        return sizes

    parts = [coefficients(each.rate) for each in transitions] if rates else []
    return [_adding_up_to(coefficients(rate), parts) for rate in rates]


def _adding_up_to(whole: Mapping[Factors, float], parts: Sequence[Mapping[Factors, float]]) -> set[int] | None:
    fitting = [place for place, part in enumerate(parts) if part.keys() <= whole.keys()]
    chosen: set[int] = set()
    for term, size in whole.items():
        sharing = [place for place in fitting if term in parts[place]]
        ways = [way for way in _subsets(sharing) if _is_same(sum(parts[place][term] for place in way), size)]
        if len(ways) > 1:
            return None
        chosen.update(*ways)
    is_whole = all(_is_same(sum(parts[place].get(term, 0.0) for place in chosen), size) for term, size in whole.items())
    return chosen if is_whole else set()


def _subsets(places: Sequence[int]) -> Iterator[tuple[int, ...]]:
    sizes = range(1, len(places) + 1) if len(places) <= _MOST_COMBINED else [1, len(places)]
    return (subset for size in sizes for subset in combinations(places, size))


def _is_same(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=_SAME_VALUE)


def _require_balance(model: Specification, transitions: Sequence[Transition]) -> None:
    """The transitions add up to each state's own rate, at the model's values and some random states."""
    generic, expand = _generic_values(model), model.equations.expand
    values, known = generic | dict(model.parameters), dict[Expression, float]()
    terms: dict[str, list[float]] = {name: [] for name in model.states}
    for transition in transitions:
        rate = evaluate(expand(transition.rate), values, known)
        for name, change in transition.changes.items():
            terms[name].append(change * rate)
    for name, parts in terms.items():
        rate = evaluate(expand(model.equations.rates[name]), values, known)
        if abs(sum(parts) - rate) > _SAME_VALUE * (sum(map(abs, parts)) + abs(rate)):
            raise not_people(model, f"The flows that were recovered do not add up to the rate of {name}.", _AS_FLOWS)
