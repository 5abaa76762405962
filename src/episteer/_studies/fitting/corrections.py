"""Negative counts, which agencies publish to take back cases that they reported earlier.

One that undoes an outsized count beside it is a slip: the two rows are fitted as one. Any other is taken off all the
earlier counts in proportion to their size, and its own row, whose new cases are unknown, is left out. Either way the
counts still add up to the file's total.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from episteer._numerics.arrays import Array, Mask

# A count is outsized at this multiple of the median rate of so many rows on either side.
_OUTSIZED = 1.5
_NEIGHBOURS = 4
# A fall of more than this share of all earlier cases is a count that starts again, or concerns cases before the data.
_LARGEST_SHARE = 0.5

Treatment = Literal["joined", "spread", "left out"]


@dataclass(frozen=True)
class Corrected:
    starts: Array
    counts: Array
    kept: Mask
    # By the place of each negative count.
    treatments: dict[int, Treatment]


def corrected(starts: Array, ends: Array, counts: Array, adjustable: Mask) -> Corrected:
    """Only counts that are `adjustable` are changed."""
    starts, counts, kept = starts.copy(), counts.copy(), np.ones(len(counts), bool)
    treatments: dict[int, Treatment] = {}
    for index in np.flatnonzero(counts < 0).tolist():
        earlier = np.flatnonzero((kept & adjustable)[:index])
        if (other := _undone(starts, ends, counts, kept & adjustable, index)) is not None:
            first, second = sorted((index, other))
            starts[second], counts[second], kept[first] = starts[first], counts[first] + counts[second], False
            treatments[index] = "joined"
        elif -counts[index] <= _LARGEST_SHARE * counts[earlier].sum():
            counts[earlier] -= _shares(-counts[index], counts[earlier])
            kept[index], treatments[index] = False, "spread"
        else:
            kept[index], treatments[index] = False, "left out"
    return Corrected(starts, counts, kept, treatments)


def _undone(starts: Array, ends: Array, counts: Array, usable: Mask, index: int) -> int | None:
    """The neighbour whose rate comes nearer to the usual one, and by the most, once the negative count joins it."""
    lengths = ends - starts
    usable = usable & (counts >= 0) & (lengths > 0)
    around = np.flatnonzero(usable & (np.abs(np.arange(len(counts)) - index) <= _NEIGHBOURS))
    gains = {}
    for other in {index - 1, index + 1} & set(around.tolist()):
        first, second = sorted((index, other))
        usual, own = np.median(counts[around] / lengths[around]), counts[other] / lengths[other]
        joined = (counts[index] + counts[other]) / (lengths[index] + lengths[other])
        if np.isclose(starts[second], ends[first]) and joined >= 0 and own > _OUTSIZED * usual:
            gains[other] = abs(own - usual) - abs(joined - usual)
    return max((other for other, gain in gains.items() if gain > 0), key=gains.__getitem__, default=None)


def _shares(amount: float, counts: Array) -> Array:
    """Whole numbers stay whole: the running sum is rounded, so that the shares still add up to the amount."""
    running = np.cumsum(counts) * amount / counts.sum()
    shares: Array = np.diff(running if amount % 1 or (counts % 1).any() else np.floor(running + 0.5), prepend=0.0)
    return shares
