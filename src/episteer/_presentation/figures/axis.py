"""An axis: its range, its scale, and the ticks that it has room for."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from episteer._numerics.arrays import Array
from episteer._presentation.figures.lettering import extent

# A range under this share of its values is rounding, and is drawn as a constant.
_ROUNDING = 1e-11
# Numbers are written in full between these powers of ten.
_SMALL, _LARGE = -3, 6


@dataclass(frozen=True)
class Scale:
    """`place` is linear on the page, and `value_at` undoes it."""

    place: Callable[[Any], Array]
    value_at: Callable[[Any], Array]


def _floats(values: Any) -> Array:
    return np.asarray(values, dtype=float)


def _logarithm(values: Any) -> Array:
    return _floats(np.log10(np.maximum(values, 1e-307)))


def _signed_logarithm(within: float, band: float, values: Any) -> Array:
    sizes = np.abs(values) / within
    return _floats(np.sign(values) * (band * np.minimum(sizes, 1) + np.log10(np.maximum(sizes, 1))))


def _signed_power(within: float, band: float, places: Any) -> Array:
    sizes = np.abs(places)
    return _floats(np.sign(places) * within * np.minimum(sizes / band, 1) * 10 ** np.maximum(sizes - band, 0))


# No scale or ruler is a closure, so that a user's Matplotlib figure can be pickled.
LINEAR, LOGARITHMIC = Scale(_floats, _floats), Scale(_logarithm, partial(np.power, 10.0))


def signed_logarithmic(within: float, band: float) -> Scale:
    """Linear up to the size `within`, which takes the room of `band` decades."""
    return Scale(partial(_signed_logarithm, within, band), partial(_signed_power, within, band))


@dataclass(frozen=True)
class Ticks:
    """`factor` multiplies every label, and is written once."""

    values: Sequence[float] = ()
    labels: Sequence[str] = ()
    factor: str = ""


@dataclass(frozen=True)
class Axis:
    """From `low` at the left or bottom to `high`. Sizes are in points.

    `ruler` is the ticks, or gives them for a length. Without one they are round numbers, up to `steps` to the range.
    """

    label: str
    low: float
    high: float
    decimal: str = "."
    scale: Scale = LINEAR
    ruler: Ticks | Callable[[Axis, float], Ticks] | None = None
    steps: int = 5
    is_whole: bool = False
    is_numbered: bool = True
    size: float = 9
    angle: float = 0
    tick: float = 3.5
    gap: float = 3.5

    def share(self, values: Any) -> Array:
        """How far along the axis, from 0 to 1."""
        low, high = self.scale.place([self.low, self.high])
        return _floats((self.scale.place(values) - low) / (high - low))

    def value_at(self, shares: Any) -> Array:
        low, high = self.scale.place([self.low, self.high])
        return self.scale.value_at(low + (high - low) * _floats(shares))

    def around(self, values: Iterable[Any], margin: float) -> Axis:
        """With a range that holds the finite values, and this share more on each side."""
        every = np.concatenate([[], *map(np.ravel, values)])
        finite = every[np.isfinite(every)]
        low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
        if high - low <= max(_ROUNDING * abs(high), 1e-290):
            room = 0.05 * (abs(high) if abs(high) > 1e-280 else 1)
            low, high = low - room, high + room
        low, high = replace(self, low=low, high=high).value_at([-margin, 1 + margin]).tolist()
        return replace(self, low=low, high=high)

    def marked(self, values: Sequence[float], labels: Sequence[str], **style: Any) -> Axis:
        return replace(self, ruler=Ticks(values, labels), **style)

    def ticks(self, length: float, is_level: bool) -> Ticks:
        """Numbers side by side are thinned until they stand apart."""
        if self.ruler:
            return self.ruler if isinstance(self.ruler, Ticks) else self.ruler(self, length)
        for steps in range(self.steps, 1, -1):
            found = round_numbers(self, steps)
            if not is_level or len(found.values) < 3:
                break
            room = length * abs((found.values[1] - found.values[0]) / (self.high - self.low))
            if room > max(extent(label, self.size)[0] for label in found.labels) + self.size / 3:
                break
        return found


def round_step(least: float, factors: Sequence[float] = (1, 2, 2.5, 5, 10)) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next(factor * power for factor in factors if factor * power >= least * (1 - 1e-9))


def round_numbers(axis: Axis, steps: int) -> Ticks:
    low, high = sorted((axis.low, axis.high))
    counts = range(0)
    while len(counts) < 2:
        step, steps = round_step((high - low) / steps), steps + 1
        if axis.is_whole and math.floor(high) > math.ceil(low) and step % 1:
            step = round_step(max(step, 1), (1, 2, 5, 10))
        counts = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    values = [count * step for count in counts]
    power = math.floor(math.log10(max(map(abs, values))) + 1e-12)
    power = 0 if _SMALL < power < _LARGE else power
    unit = step / 10.0**power
    decimals = -math.floor(math.log10(unit) + 1e-9)
    decimals = max(decimals + (round(unit * 10.0**decimals, 3) % 1 > 0), 0)
    labels = [f"{count * unit:.{decimals}f}".replace("-", "−").replace(".", axis.decimal) for count in counts]
    return Ticks(values, labels, f"×$10^{{{power}}}$" if power else "")


def _powers(least: float, most: float, stride: int) -> list[int]:
    every = range(math.ceil(math.log10(least) - 1e-9), math.floor(math.log10(most) + 1e-9) + 1)
    return [power for power in every if power % stride == 0]


def decades(axis: Axis, length: float) -> Ticks:
    """The ruler of a logarithmic axis."""
    low, high = sorted((axis.low, axis.high))
    most = min(max(length // (2.2 * axis.size), 3), 9)
    powers = _powers(low, high, math.ceil((math.log10(high) - math.log10(low)) / most))
    if len(powers) < 2:
        return round_numbers(axis, 3)
    return Ticks([10.0**power for power in powers], [f"$10^{{{power}}}$" for power in powers])


def signed_decades(within: float, axis: Axis, length: float) -> Ticks:
    """The ruler of an axis that is logarithmic beyond the size `within`."""
    low, high = sorted((axis.low, axis.high))
    reach = max(high, -low, within)
    stride = math.ceil(sum(math.log10(max(end, within) / within) for end in (high, -low)) / 4) or 1
    named = {0.0: "0"} if low <= 0 <= high else {}
    for power in reversed(_powers(within / 10, reach, stride)):
        for value, sign in ((10.0**power, ""), (-(10.0**power), "−")):
            gaps = length * np.abs(axis.share(list(named)) - axis.share(value))
            if low <= value <= high and (gaps > 1.4 * axis.size).all():
                named[value] = f"{sign}$10^{{{power}}}$"
    if len(named) < 2:
        return round_numbers(axis, 3)
    return Ticks(sorted(named), [named[value] for value in sorted(named)])
