"""Inputs: known functions of time, such as rainfall, given by their values at some times.

To the equations an input is a definition, `rain = rain(t)`, whose operator carries the table. So a formula stays as
small with a thousand values as with two, and whatever treats rates that depend on time treats inputs too.
"""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

from episteer._model.expressions.tree import Expression, Operation, walk


@dataclass(frozen=True)
class Input:
    """`times` rise. With `steps` a value lasts from its time to the next; otherwise straight lines join the values.

    Beyond the ends the nearest value is held. Unless the input `holds`, a run that would go there is refused.
    """

    name: str
    times: tuple[float, ...]
    values: tuple[float, ...]
    steps: bool = False
    holds: bool = False
    about: str = field(default="", compare=False)
    # Whether the times were given as dates, and so rest on the model's `start`.
    is_dated: bool = field(default=False, compare=False)
    file: str | None = field(default=None, compare=False)

    def __call__(self, time: float) -> float:
        if math.isnan(time):
            return math.nan
        after = bisect_right(self.times, time)
        if self.steps or after in (0, len(self.times)):
            return self.values[max(after - 1, 0)]
        (begin, end), (first, last) = self.times[after - 1 : after + 1], self.values[after - 1 : after + 1]
        return first + (last - first) * ((time - begin) / (end - begin))

    def extremes(self, begin: float, end: float) -> tuple[float, float]:
        """The least and the greatest value between two times."""
        met = (self(begin), self(end), *self.values[bisect_right(self.times, begin) : bisect_left(self.times, end)])
        return min(met), max(met)

    @cached_property
    def slope(self) -> Input:
        """The derivative, between the breaks."""
        spans = zip(self.times, self.times[1:], self.values, self.values[1:], strict=False)
        slopes = [0.0 if self.steps else (last - first) / (end - begin) for begin, end, first, last in spans]
        times = (self.times[0] - 1, *self.times)
        return replace(self, name=f"{self.name}'", times=times, values=(0.0, *slopes, 0.0), steps=True)

    @cached_property
    def breaks(self) -> tuple[float, ...]:
        """The times of its jumps or kinks."""
        jumping = self if self.steps else self.slope
        sides = zip(jumping.times[1:], jumping.values, jumping.values[1:], strict=False)
        return tuple(time for time, before, after in sides if before != after)


class InputOperator(str):
    """The operator in `rain(t)`. It prints as the input's name, but equals no plain text, so any name is safe."""

    input: Input
    _hash: int

    def __new__(cls, known: Input) -> InputOperator:
        operator = super().__new__(cls, known.name)
        operator.input, operator._hash = known, hash(known)
        return operator

    def __eq__(self, other: object) -> bool:
        return isinstance(other, InputOperator) and (self.input is other.input or self.input == other.input)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[type, tuple[Input]]:
        return InputOperator, (self.input,)


def value_of(known: Input, time: Expression) -> Operation:
    return Operation(InputOperator(known), (time,))


def input_of(node: Expression) -> Input | None:
    """The input that a node reads, if it is such a node."""
    return node.operator.input if isinstance(node, Operation) and isinstance(node.operator, InputOperator) else None


def input_uses(expanded: Iterable[Expression]) -> dict[Expression, Input]:
    """The nodes that read an input, in formulas whose definitions are written out."""
    return {node: known for formula in expanded for node, known in _uses(formula)}


@lru_cache(maxsize=4096)
def _uses(formula: Expression) -> tuple[tuple[Expression, Input], ...]:
    return tuple((node, known) for node in walk(formula) if (known := input_of(node)))
