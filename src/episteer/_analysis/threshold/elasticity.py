"""The elasticity of R0 in each parameter, and the parameter's value at which R0 is 1.

The elasticity, or normalised forward sensitivity index, is (p / R0) ∂R0/∂p (Chitnis, Hyman and Cushing 2008). With r(h)
= R0(p (1 + h)) / R0(p), it is found by Richardson extrapolation of central differences:

    D(h) = (r(h) - r(-h)) / 2h,    elasticity = (4 D(h) - D(2h)) / 3 + O(h⁴).

The threshold is bracketed by stepping outward from p on both sides in turn, and then found by Brent's method.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from episteer._analysis.groups.large import LargeGeneration
from episteer._analysis.groups.members import by_family, level_of
from episteer._analysis.structure.spreading import reach
from episteer._analysis.threshold.next_generation import NextGeneration
from episteer._model.expressions.tree import find
from episteer._numerics.brent import zero_between

# The relative changes in a parameter for which R0 is tabulated.
CHANGES = (-0.1, -0.05, 0.05, 0.1)
# Near the fifth root of machine precision, which balances an error of order h⁴ against rounding.
_STEP = 1e-3
# Multiples of p that are tried for a bracket: close together at first, so that the nearest root is the one found.
_FACTORS = np.cumprod([1.02, 1.08, 1.2, 1.3, 1.5, 1.5, 2, 2, 3, 4, 10, 10, 30])
# Shorter steps are for a parameter near a corner or a pole of R0.
_STEPS = (_STEP, _STEP / 30, _STEP / 1000)
# R0 is smooth on the scale of a step if the differences at h and 2h agree this well.
_SMOOTHNESS = 1e-4
# The decimals that rounding leaves sound at the first step. A shorter step leaves fewer.
_DECIMALS = NextGeneration.elasticity_decimals
# A parameter that is 0 has no scale, so these values are tried.
_FROM_ZERO = 10.0 ** np.arange(-9, 4.1, 0.5)
# R0 this near 1 is 1 to rounding.
_AT_THRESHOLD = 1e-13
# A few halvings bring a bracket's outer end back to where R0 exists, unless the root is at the very edge.
_BISECTIONS = 8
# A few times the rounding of R0 itself.
_ROOT_RTOL = 1e-14
# A change of sign that leaves a larger residual is a jump or a pole.
_ROOT_RESIDUAL = 1e-8


def elasticity(generation: NextGeneration | LargeGeneration, name: str) -> float:
    """The relative change in R0 for a small relative change in a parameter, by central differences of order four."""
    value = level_of(generation.model, name)
    if value == 0 or generation.value == 0:
        return 0.0 if value == 0 else math.nan
    decimals = generation.elasticity_decimals if isinstance(generation, NextGeneration) else _DECIMALS
    for step in _STEPS:
        far_down, down, up, far_up = (
            generation.at(**{name: value * (1 + k * step)}) / generation.value for k in (-2, -1, 1, 2)
        )
        near, far = (up - down) / (2 * step), (far_up - far_down) / (4 * step)
        # Where R0 has a corner, as when two strains tie, the two one-sided slopes differ and there is no elasticity.
        corner = abs(4 * (up + down - 2) - (far_up + far_down - 2)) / step
        if max(abs(near - far), corner) < _SMOOTHNESS * max(1, abs(near)):
            return round((4 * near - far) / 3, decimals + round(math.log10(step / _STEP))) + 0.0
    return math.nan


def behind_corners(generation: NextGeneration) -> set[str]:
    """The parameters that may bring R0 to 1 from afar, even if a small change in them does nothing.

    They stand in a switch such as min(beta, cap) or, while R0 < 1, may raise a strain that is not the largest.
    """
    model, f = generation.model, generation.f
    rates = [model.equations.expand(rate) for rate in model.equations.rates.values()]
    linked = reach((f != 0) | (generation.v != 0))
    strains = {tuple(row) for row in linked & linked.T if f[np.ix_(row, row)].any()}
    formulas = rates if len(strains) > 1 and generation.value < 1 else find(rates, ("min", "max", "abs", "if"))
    names = {name for formula in formulas for name in formula.names if name in model.parameters}
    given = {name: model.declared_parameters[name].value.names & model.parameters.keys() for name in model.parameters}
    while more := {used for name in names for used in given[name]} - names:
        names |= more
    return set(by_family(model, names))


def threshold(generation: NextGeneration, name: str) -> float | None:
    """The nearest value of a parameter, of the same sign, at which R0 is 1."""
    value = level_of(generation.model, name)

    def excess(candidate: float) -> float:
        return generation.excess(**{name: candidate})

    if abs(generation.value - 1) < _AT_THRESHOLD:
        return value
    # A growth rate is 0 also where a stage has no exit, and there is no R0.
    return nearest_root(value, excess, lambda root: abs(generation.at(**{name: root}) - 1) < _ROOT_RESIDUAL)


def nearest_root(
    value: float,
    excess: Callable[[float], float],
    confirms: Callable[[float], bool],
    ends: tuple[float, float] = (-math.inf, math.inf),
) -> float | None:
    """The confirmed zero that is nearest to `value`, of the same sign and within the `ends`."""
    grids = [[*(value * _FACTORS)], [*(value / _FACTORS), 0.0]] if value else [[*_FROM_ZERO]]
    grids = [list(dict.fromkeys(np.clip(grid, *ends))) for grid in grids]
    last = [(value, excess(value))] * len(grids)
    for index in range(max(map(len, grids))):
        for side, grid in enumerate(grids):
            if index >= len(grid) or math.isnan(last[side][1]):
                continue
            here = (float(grid[index]), excess(grid[index]))
            root = _root(excess, last[side], here)
            if root is not None and confirms(root):
                return root
            last[side] = here
    return None


def _root(function: Callable[[float], float], inner: tuple[float, float], outer: tuple[float, float]) -> float | None:
    """A zero between two points with their values. The outer one may lie where the function has no value."""
    for _ in range(_BISECTIONS):
        if not math.isnan(outer[1]):
            break
        middle = (inner[0] + outer[0]) / 2
        here = (middle, function(middle))
        inner, outer = (here, outer) if here[1] * inner[1] > 0 else (inner, here)
    if not inner[1] * outer[1] <= 0:
        return None
    found = zero_between(function, inner, outer, _ROOT_RTOL)
    return float(found[0]) if found and abs(found[1]) < _ROOT_RESIDUAL else None
