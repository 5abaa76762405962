"""How R0 answers to each parameter."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from episteer._analysis.threshold.next_generation import NextGeneration

CHANGES = (-0.1, -0.05, 0.05, 0.1)
_STEP = 1e-3
_FACTORS = np.cumprod([1.02, 1.08, 1.2, 1.3, 1.5, 1.5, 2, 2, 3, 4, 10, 10, 30])


def elasticity(generation: NextGeneration, name: str) -> float:
    """The relative change in R0 for a small relative change in a parameter, by central differences of order four."""
    value = generation.model.parameters[name]
    if value == 0 or generation.value == 0:
        return 0.0 if value == 0 else math.nan
    for step in (_STEP, _STEP / 30, _STEP / 1000):
        far_down, down, up, far_up = (
            generation.at(**{name: value * (1 + k * step)}) / generation.value for k in (-2, -1, 1, 2)
        )
        near, far = (up - down) / (2 * step), (far_up - far_down) / (4 * step)
        # Where R0 has a corner, as when two strains tie, the two one-sided slopes differ and there is no elasticity.
        corner = abs(4 * (up + down - 2) - (far_up + far_down - 2)) / step
        if max(abs(near - far), corner) < 1e-4 * max(1, abs(near)):
            return round((4 * near - far) / 3, 11 + round(math.log10(step / _STEP))) + 0.0
    return math.nan


def threshold(generation: NextGeneration, name: str) -> float | None:
    """The nearest value of a parameter, of the same sign, at which R0 is 1."""
    value = generation.model.parameters[name]

    def excess(trial: float) -> float:
        return generation.at(**{name: trial}) - 1

    if abs(generation.value - 1) < 1e-13:
        return value
    ladders = [[*(value * _FACTORS)], [*(value / _FACTORS), 0.0]] if value else [[*10.0 ** np.arange(-9, 4.1, 0.5)]]
    last = [(value, generation.value - 1) for _ in ladders]
    for rung in range(max(map(len, ladders))):
        for side, ladder in enumerate(ladders):
            if rung >= len(ladder) or math.isnan(last[side][1]):
                continue
            here = (float(ladder[rung]), excess(ladder[rung]))
            if (root := _root(excess, last[side], here)) is not None:
                return root
            last[side] = here
    return None


def _root(function: Callable[[float], float], inner: tuple[float, float], outer: tuple[float, float]) -> float | None:
    """A zero between two points with their values. The outer one may lie where the function has no value."""
    from scipy.optimize import brentq

    for _ in range(8):
        if not math.isnan(outer[1]):
            break
        middle = (inner[0] + outer[0]) / 2
        here = (middle, function(middle))
        inner, outer = (here, outer) if here[1] * inner[1] > 0 else (inner, here)
    if not inner[1] * outer[1] <= 0:
        return None
    try:
        root = float(brentq(function, inner[0], outer[0], xtol=1e-300, rtol=1e-14))
    except (ValueError, RuntimeError):
        return None
    return root if abs(function(root)) < 1e-8 else None
