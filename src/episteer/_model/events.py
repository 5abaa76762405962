"""Things that happen at an instant: at given times, again and again, or when a condition turns true.

A parameter that an event sets is called a setting. To the equations it is a state whose rate is 0, so that every
method sees an event as one thing only: a jump in the states.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from episteer._model.equations import Flow
from episteer._model.expressions.tree import Expression, Name, add, negate
from episteer._model.frozen import Named

# A run restarts at each, which takes about a millisecond.
MOST_FIRINGS, MOST_FIRINGS_IN_ALL = 20_000, 40_000
# Times that differ by less than this share of the horizon differ only by rounding.
SAME_TIME = 1e-12


@dataclass(frozen=True)
class Event:
    """It has `at`, `every` or `when`. The rate of each of `moves` is the amount moved.

    All right sides are taken from just before the event. `at_start` lets a condition that holds at time 0 fire then.
    """

    moves: tuple[Flow, ...] = ()
    sets: Named[Expression] = field(default_factory=Named)
    at: tuple[Expression, ...] = ()
    every: Expression | None = None
    first: Expression | None = None
    last: Expression | None = None
    when: Expression | None = None
    at_start: bool = False
    about: str = ""
    # Only in a model with groups.
    written: WrittenEvent | None = field(default=None, compare=False)

    @cached_property
    def jump(self) -> Named[Expression]:
        """The value just after the event of each state that it changes."""
        terms: dict[str, list[Expression]] = {}
        for move in self.moves:
            for name, term in ((move.source, negate(move.rate)), (move.target, move.rate)):
                if name is not None:
                    terms.setdefault(name, [Name(name)]).append(term)
        return Named({name: add(parts) for name, parts in terms.items()} | dict(self.sets))

    @property
    def timing(self) -> tuple[Expression, ...]:
        """The constants that say when it is due."""
        return (*self.at, *(time for time in (self.every, self.first, self.last) if time is not None))

    @property
    def formulas(self) -> tuple[Expression, ...]:
        return (*self.jump.values(), *self.timing, *([self.when] if self.when else []))

    def count(self, value: Callable[[Expression], float], end: float) -> float:
        """About how many times it is due up to `end`, without listing them."""
        if self.every is None:
            return len(self.at)
        stop = min(end, value(self.last)) if self.last else end
        return (stop - max(0.0, value(self.first or self.every))) / value(self.every) + 1

    def times(self, value: Callable[[Expression], float], end: float) -> list[float]:
        """When it is due from 0 to `end`, both included, where `value` gives a constant's number."""
        slack = SAME_TIME * end
        if self.every is None:
            return sorted(time for time in map(value, self.at) if -slack <= time <= end + slack)
        period, first = value(self.every), value(self.first or self.every)
        stop = min(end, value(self.last)) if self.last else end
        earliest = max(0, math.ceil((-slack - first) / period))
        return [first + k * period for k in range(earliest, math.floor((stop + slack - first) / period) + 1)]


@dataclass(frozen=True)
class WrittenEvent:
    """The key that an event stands under, such as `close[p]`, and its condition and actions with their indices."""

    key: str
    event: Event


@dataclass(frozen=True)
class Firing:
    """An event that happened, with the value of each state or setting that it changed, before it and after."""

    time: float
    name: str
    before: Named[float]
    after: Named[float]
