"""Flows recovered from derivatives, by matching each gain with the loss that supplies it.

Each rate is expanded into monomials, and only those with the same factors can match. Numbers are weak evidence, since
two rates may be equal by chance, so a gain is matched whole or not at all, on the strongest evidence first:

1. it equals a loss, as written;
2. several gains add up to a loss, or to all of a state's losses;
3. it fits within what a state loses at a rate per head, of which the rest die.

So a predator, which gains a part of what it eats, takes nobody. Nor do births, nor a gain such as v (1 - h), whose
bracket the loss lacks. What is left over enters or leaves the system.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import combinations

from episteer._model.equations import Flow
from episteer._model.expressions.terms import Factors, terms_of, times
from episteer._model.expressions.tree import Expression, Name, negate

# A remainder below this share of an amount, as of 1 - 0.7 - 0.3, has cancelled.
_ROUNDING = 1e-13
# Parts that were typed to four digits add up to their whole this nearly.
_TYPED = 1e-3
# Of more gains than this, only all together are tried against a loss: the subsets would be too many.
_MOST_COMBINED = 8


@dataclass(frozen=True)
class Movement:
    """One monomial of a flow: `amount × moving × fixed`, where only `moving` holds states.

    `is_share` tells that it comes of a bracket such as 1 - x. `is_guessed` tells that only the size of a number
    speaks for its source.
    """

    source: str | None
    target: str | None
    amount: float
    moving: Factors
    fixed: Factors
    carriers: tuple[str, ...]
    is_share: bool = False
    is_guessed: bool = False

    @property
    def factors(self) -> Factors:
        return times(self.moving, self.fixed)


@dataclass(eq=False)
class _Entry:
    state: str
    fixed: Factors
    gain: bool
    # Positive for an ordinary gain or loss; negative for the -u in (1 - u).
    amount: float
    carriers: tuple[str, ...]
    is_share: bool = False
    # Written as a flow from or to the outside.
    is_declared: bool = False
    is_birth: bool = False


def movements_of(
    derivatives: Mapping[str, Expression], flows: Iterable[Flow], moving_names: set[str], tallies: Collection[str]
) -> list[Movement]:
    written: list[Movement] = []
    loose = [(state, rate, False) for state, rate in derivatives.items()]
    for flow in flows:
        if not (flow.source and flow.target):
            loose.append((flow.source or flow.target or "", flow.rate if flow.target else negate(flow.rate), True))
            continue
        for term in terms_of(flow.rate, moving_names):
            # The second term of m*(x - y) runs the other way.
            source, target, sign = (flow.source, flow.target, 1) if term.gain else (flow.target, flow.source, -1)
            moving, fixed = term.split(moving_names)
            written.append(Movement(source, target, sign * term.amount, moving, fixed, term.carriers, term.is_share))
    groups: dict[Factors, list[_Entry]] = defaultdict(list)
    # Where a gain is written twice, the copy in a tally is the one that moves nobody.
    for state, rate, is_declared in sorted(loose, key=lambda each: each[0] in tallies):
        for term in terms_of(rate, moving_names):
            moving, fixed = term.split(moving_names)
            # In v*(N - h)/N the total cancels from the first monomial.
            is_share = term.is_share or not set(term.carriers) <= _names(moving)
            amount = term.amount if term.gain else -term.amount
            groups[moving].append(_Entry(state, fixed, term.gain, amount, term.carriers, is_share, is_declared))
    _mark_births(groups)
    _mark_expanded_shares(groups)
    evidence = _Evidence(groups, written, moving_names, tallies)
    matched = [m for moving, entries in groups.items() for m in _Matcher(moving, entries, evidence).movements()]
    return _merged([*written, *matched])


def _names(factors: Factors) -> set[str]:
    return {name for base, _ in factors for name in base.names}


def _alone(state: str) -> Factors:
    return ((Name(state), 1.0),)


def _is_equal(first: float, second: float, tolerance: float = _ROUNDING) -> bool:
    return math.isclose(first, second, rel_tol=tolerance)


def _less(whole: float, part: float) -> float:
    """In decimals, so that typed numbers leave one that could have been typed."""
    return 0.0 if _is_equal(whole, part) else float(Decimal(repr(whole)) - Decimal(repr(part)))


def _mark_births(groups: Mapping[Factors, list[_Entry]]) -> None:
    """A state that gains mu*N gains mu times itself too. Those are births, though equal deaths match them."""
    linear = [(moving, group) for moving, group in groups.items() if moving and moving == _alone(str(moving[0][0]))]
    for own in [e for moving, group in linear for e in group if e.gain and moving == _alone(e.state)]:
        for _, group in linear:
            alike = (e for e in group if e.gain and (e.state, e.fixed) == (own.state, own.fixed) and not e.is_birth)
            if birth := next((e for e in alike if _is_equal(e.amount, own.amount)), None):
                birth.is_birth = True


def _mark_expanded_shares(groups: Mapping[Factors, list[_Entry]]) -> None:
    """a*v - a*v*h is a*v*(1 - h), unless the second term goes somewhere."""
    for moving, group in groups.items():
        for gain in (entry for entry in group if entry.gain and moving and entry.state not in _names(moving)):
            crowded = groups.get(times(moving, _alone(gain.state)), ())
            alike = [e for e in crowded if e.fixed == gain.fixed and _is_equal(e.amount, gain.amount)]
            gain.is_share |= any(e.state == gain.state for e in alike) and not any(e.gain for e in alike)


def _merged(movements: Iterable[Movement]) -> list[Movement]:
    amounts: dict[Movement, list[float]] = defaultdict(list)
    for movement in movements:
        amounts[replace(movement, amount=0.0)].append(movement.amount)
    totals = ((movement, math.fsum(parts), max(map(abs, parts))) for movement, parts in amounts.items())
    return [replace(movement, amount=total) for movement, total, size in totals if abs(total) > _ROUNDING * size]


class _Evidence:
    """What the rest of the equations say about whether one state's loss can be another's gain."""

    def __init__(
        self,
        groups: Mapping[Factors, list[_Entry]],
        written: list[Movement],
        moving_names: set[str],
        tallies: Collection[str],
    ) -> None:
        self.tallies = tallies
        self._gainers = {
            moving: {e.state for e in group if e.gain and e.amount > 0} for moving, group in groups.items()
        }
        bases = {base for moving in (*groups, *(m.moving for m in written)) for base, _ in moving}
        # The states that stand together in a denominator or a function, as a population does in its total.
        self._brackets = [base.names & moving_names for base in bases if not isinstance(base, Name)]
        self._passing = {m.source for m in written} | {
            str(moving[0][0])
            for moving, group in groups.items()
            if len(moving) == 1 and any(e.gain and not e.is_share and moving != _alone(e.state) for e in group)
        }

    def is_dead_end(self, state: str) -> bool:
        """Whether a state acts on others but passes nobody on, as a reservoir or a level of alarm does."""
        return state not in self._passing and state not in self.tallies

    def are_counted_together(self, source: str, target: str) -> bool:
        return any(source in names and target in names for names in self._brackets)

    def allows(self, moving: Factors, loss: _Entry, gain: _Entry) -> bool:
        if gain.is_birth or gain.state == loss.state or gain.fixed != loss.fixed or gain.amount * loss.amount <= 0:
            return False
        is_linear = len(moving) == 1 and isinstance(moving[0][0], Name)
        has_bracket = loss.is_share or loss.state in self._gainers.get(times(moving, _alone(gain.state)), ())
        if is_linear and gain.is_share and gain.state not in _names(moving) and not has_bracket:
            return False
        if gain.fixed or (moving and not is_linear):
            return True
        is_apart = not self.are_counted_together(loss.state, gain.state) and any(
            gain.state in names or (loss.state in names and len(names) > 1) for names in self._brackets
        )
        return not (gain.is_declared and loss.is_declared) and not (is_apart and self.is_dead_end(gain.state))


class _Matcher:
    """Matches the gains and losses that have the same states in them."""

    def __init__(self, moving: Factors, entries: list[_Entry], evidence: _Evidence) -> None:
        self.moving, self.entries, self.evidence = moving, entries, evidence
        self.found: list[Movement] = []

    def movements(self) -> list[Movement]:
        self._match()
        # A gain of (1 - p)*x has taken all of x from its source. The part p*x goes back, to be matched anew.
        while owing := [(e, source) for e in self.entries if e.gain and e.amount < 0 and (source := self._feeder(e))]:
            for entry, source in owing:
                self._move(source, entry.state, entry.amount, entry)
                self.entries.append(_Entry(source, entry.fixed, False, -entry.amount, entry.carriers, entry.is_share))
                entry.amount = 0.0
            self._match()
        for entry in (entry for entry in self.entries if entry.amount):
            self._move(None if entry.gain else entry.state, entry.state if entry.gain else None, entry.amount, entry)
        return self.found

    def _feeder(self, entry: _Entry) -> str | None:
        return next((m.source for m in self.found if m.target == entry.state and m.amount > 0), None)

    def _move(self, source: str | None, target: str | None, amount: float, entry: _Entry, guess: bool = False) -> None:
        self.found.append(
            Movement(source, target, amount, self.moving, entry.fixed, entry.carriers, entry.is_share, guess)
        )

    def _match(self) -> None:
        by_state: dict[tuple[str, Factors, bool], list[_Entry]] = defaultdict(list)
        for entry in self.entries:
            if not entry.gain and entry.amount:
                by_state[entry.state, entry.fixed, entry.amount > 0].append(entry)
        # People leave in proportion to where they are. Another state with this loss, such as a total, only counts them.
        present = {name for base, power in self.moving if power > 0 for name in base.names}
        own = [losses for (state, _, _), losses in by_state.items() if state in present]
        others = [losses for losses in by_state.values() if losses not in own]
        for losses in own:
            self._match_wholes(losses)
        for losses in others:
            self._match_wholes(losses, self.evidence.tallies)
        for losses in own if len(present) == 1 else ():
            self._match_parts(losses)
        for losses in others:
            self._match_wholes(losses)

    def _gains(self, loss: _Entry, barred: Collection[str] = ()) -> list[_Entry]:
        """The gains that a loss may supply, the likeliest first."""
        gains = [
            e for e in self.entries if e.gain and e.state not in barred and self.evidence.allows(self.moving, loss, e)
        ]
        return sorted(gains, key=lambda gain: not self.evidence.are_counted_together(loss.state, gain.state))

    def _match_wholes(self, losses: list[_Entry], barred: Collection[str] = ()) -> None:
        for loss in losses:
            equal = [gain for gain in self._gains(loss, barred) if _is_equal(gain.amount, loss.amount)]
            spare = sum(abs(other.amount) for other in losses) - abs(loss.amount)
            if equal:
                self._supply([loss], equal[0], len(equal) > 1 and not loss.fixed and spare < abs(loss.amount))
        for tolerance in (_ROUNDING, _TYPED):
            for group in (losses, *([loss] for loss in losses)):
                if not (left := [loss for loss in group if loss.amount]):
                    continue
                gains, total = self._gains(left[0], barred), sum(loss.amount for loss in left)
                sizes = range(len(gains), 0, -1) if len(gains) <= _MOST_COMBINED else [len(gains)]
                subsets = (subset for size in sizes for subset in combinations(gains, size))
                for gain in next((s for s in subsets if _is_equal(sum(g.amount for g in s), total, tolerance)), ()):
                    self._supply(left, gain)

    def _match_parts(self, losses: list[_Entry]) -> None:
        if not (left := [loss for loss in losses if loss.amount]):
            return
        for gain in sorted(self._gains(left[0]), key=lambda gain: self.evidence.is_dead_end(gain.state)):
            if abs(gain.amount) <= (1 + _TYPED) * abs(sum(loss.amount for loss in left)):
                self._supply(left, gain, not gain.fixed)

    def _supply(self, losses: list[_Entry], gain: _Entry, is_guess: bool = False) -> None:
        for loss in losses:
            if amount := min(gain.amount, loss.amount, key=abs):
                self._move(loss.state, gain.state, amount, gain, is_guess)
                gain.amount, loss.amount = (_less(entry.amount, amount) for entry in (gain, loss))
