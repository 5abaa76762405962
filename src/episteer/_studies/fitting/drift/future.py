"""How a drift may go on after the data: its logarithm as a random walk that wanders as much as it did before.

The walk is taken at the ends of equal periods, and each value holds from the middle of one period to that of the next.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from episteer._model.expressions.tree import TIME, Expression, Name, apply, number
from episteer._model.frozen import Named
from episteer._model.sections import Quantity
from episteer._model.specification import Specification
from episteer._studies.fitting.drift.curves import drift_of

# With so many, the variance of the walk's integral is right to 0.2%.
_PERIODS = 12


class FutureDrift:
    """For a model whose drift has been fitted to data that end at `today`, up to the time `end`."""

    def __init__(self, model: Specification, today: float, end: float) -> None:
        drift, period = drift_of(model), (end - today) / _PERIODS
        self._last, self._deviation = drift.levels[-1], (drift.wander or 0.0) * math.sqrt(period)
        self._range = model.declared_parameters[self._last].range or (0.0, math.inf)
        # No name in a model file has a space.
        self._names = [f"{drift.name} {index}" for index in range(_PERIODS)]
        formula: Expression = model.equations.definitions[drift.name]
        for index, name in enumerate(self._names):
            formula = apply("if", apply("<", Name(TIME), number(today + (index + 0.5) * period)), formula, Name(name))
        equations = replace(
            model.equations,
            definitions=Named({**model.equations.definitions, drift.name: formula}),
            parameters=(*self._names, *model.equations.parameters),
        )
        added = dict.fromkeys(self._names, Quantity(Name(self._last)))
        self._model = replace(
            model, equations=equations, declared_parameters=Named(added | dict(model.declared_parameters))
        )

    def drawn(self, values: Mapping[str, float], generator: np.random.Generator) -> Specification:
        """The model with these estimates, and one course of the drift from their last level."""
        walk = np.cumsum(self._deviation * generator.standard_normal(_PERIODS))
        levels = np.clip(values[self._last] * np.exp(walk), *self._range)
        return self._model.at({**values, **dict(zip(self._names, levels.tolist(), strict=True))})
