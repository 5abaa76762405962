"""The equations as the user wrote them, evaluated in Python's floats and differentiated by differences."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from episteer._analysis.structure.totals import Totals
from episteer._model.expressions.algebra import evaluate
from episteer._model.expressions.tree import TIME, Expression
from episteer._model.specification import Specification
from episteer._numerics.arrays import Array

# Steps as shares of a state's size. A sharp saturation needs a short one, and 1 - exp(-x) a long one, so a result is
# confirmed if any of them gives it.
STEPS = (1e-6, 1e-10, 1e-16, 1e-4)


class Plain:
    """States are those of the model without its `totals`, which follow their parts."""

    def __init__(self, model: Specification, totals: Totals) -> None:
        self._model, self._totals = model, totals
        self._constants = {**model.parameters, **model.resting, TIME: 0.0}
        self.states = [name for name in model.states if name not in totals]
        self.size = sum(abs(model.initial[name]) for name in self.states) or 1.0
        self.rates = self.expanded(model.equations.rates[name] for name in self.states)

    def expanded(self, expressions: Iterable[Expression]) -> list[Expression]:
        return [self._model.equations.expand(expression) for expression in expressions]

    def values(self, expressions: Sequence[Expression], state: Array) -> Array:
        values = self._constants | dict(zip(self.states, state.tolist(), strict=True))
        values |= {name: sum(values[part] for part in parts) for name, parts in self._totals.items()}
        known: dict[Expression, Any] = {}
        return np.array([evaluate(expression, values, known) for expression in expressions])

    def slopes(self, expressions: Sequence[Expression], state: Array, directions: Array, step: float) -> Array:
        """Along each column of `directions`, by a one-sided difference of order two, since a state may be 0."""
        centre, columns = self.values(expressions, state), []
        for direction in directions.T:
            length = step * (np.abs(state[direction > 0]).max(initial=0) or self.size)
            near, far = (self.values(expressions, state + k * length * direction) - centre for k in (1, 2))
            columns.append((4 * near - far) / (2 * length))
        return np.array(columns).T

    def jacobians(self, state: Array, rows: list[int], directions: Array) -> Iterator[Array]:
        for step in STEPS:
            with np.errstate(all="ignore"):
                slopes = self.slopes([self.rates[row] for row in rows], state, directions, step)
            if np.isfinite(slopes).all():
                yield slopes

    def is_steady(self, state: Array, rows: list[int], tolerance: float) -> bool:
        """Whether each rate is less than moving the states by this share of themselves would make it."""
        rates = [self.rates[row] for row in rows]
        centre = self.values(rates, state)
        # Rounding in the largest state reaches every other through a conserved total.
        moves = np.diag(tolerance * (np.abs(state) + tolerance * np.abs(state).max()))
        swing = sum(np.abs(np.nan_to_num(self.values(rates, state + move) - centre)) for move in moves)
        return bool((np.abs(centre) <= swing).all())
