"""Strategies ranked by incremental cost-effectiveness.

A strategy is simply dominated if another is no less effective and costs no more. The rest are sorted by effect, and
each has an incremental cost-effectiveness ratio against the one before:

    ICERᵢ = (costᵢ - costᵢ₋₁) / (effectᵢ - effectᵢ₋₁).

One with ICERᵢ > ICERᵢ₊₁ is beaten by a mixture of its neighbours (extended dominance) and is dropped, until the ratios
never fall along the frontier (Drummond and others 2015, Methods for the Economic Evaluation of Health Care Programmes).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise


@dataclass(frozen=True)
class Rank:
    """`dominance` is None on the frontier, and otherwise tie, simple or extended; `by` indexes what dominates it."""

    icer: float | None = None
    dominance: str | None = None
    by: tuple[int, ...] = ()


def rank(
    effects: Sequence[float], costs: Sequence[float], same_effect: float = 0.0, same_cost: float = 0.0
) -> list[Rank]:
    """Differences up to `same_effect` and `same_cost` count as none. Of strategies that tie, the first is kept."""
    ranks: dict[int, Rank] = {}

    def dominates(first: int, second: int) -> bool:
        return effects[first] >= effects[second] - same_effect and costs[first] <= costs[second] + same_cost

    kept: list[int] = []
    for index in range(len(effects)):
        if (dominant := next((other for other in kept if dominates(other, index)), None)) is not None:
            ranks[index] = Rank(None, "tie" if dominates(index, dominant) else "simple", (dominant,))
            continue
        ranks |= {other: Rank(None, "simple", (index,)) for other in kept if dominates(index, other)}
        kept = [*(other for other in kept if other not in ranks), index]
    kept.sort(key=lambda index: effects[index])
    extended = []
    while True:
        icers = [(costs[b] - costs[a]) / (effects[b] - effects[a]) for a, b in pairwise(kept)]
        # Dropping one changes its neighbours' ratios, so they are worked out again each time.
        place = next((k for k, (into, onward) in enumerate(pairwise(icers), 1) if into > onward), None)
        if place is None:
            break
        extended.append(kept.pop(place))
    for index in extended:
        above = next(k for k, other in enumerate(kept) if effects[other] > effects[index])
        ranks[index] = Rank(None, "extended", (kept[above - 1], kept[above]))
    ranks |= {index: Rank(icer) for index, icer in zip(kept, [None, *icers], strict=False)}
    return [ranks[index] for index in range(len(effects))]
