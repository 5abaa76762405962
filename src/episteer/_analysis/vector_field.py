"""A model's rates with its controls at rest and t = 0: the autonomous system dx/dt = f(x) that is analysed.

Derivatives are by automatic differentiation. A linear conservation law is a vector l with l·f(x) = 0 for all x. The
laws are found as the null space of f at seeded random states, by singular value decomposition, and brought to reduced
row echelon form by Gauss-Jordan elimination with partial pivoting.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property

import casadi as ca
import numpy as np

from episteer._analysis.groups.members import by_family, scaled
from episteer._model.errors import Finding
from episteer._model.expressions.inputs import Input
from episteer._model.expressions.tree import TIME, ZERO, Expression, Name, substitute
from episteer._model.specification import Specification
from episteer._model.text import Text
from episteer._numerics.arrays import Array
from episteer._numerics.compilation.compiled import compiled, parameter_vector, resting_controls, start_vector
from episteer._numerics.compilation.kernel import Kernel
from episteer._numerics.integration.system import System

# Generic states, as multiples of the mean state: of one order of size, so that no term hides another.
_GENERIC_RANGE = (0.1, 1)
# Beyond two samples for each state, so that even a small model's null space is well overdetermined.
_SPARE_SAMPLES = 8
# The scaled rates are at most 1, so a singular value below this, times the root of the samples' number, is rounding.
_ZERO_SINGULAR_VALUE = 1e-13
# The null vectors carry rounding: a pivot must stand well clear of it, a tiny weight is zero, and one that is all but a
# whole number is that number.
_LEAST_PIVOT = 1e-7
_ZERO_WEIGHT = 1e-9
_WHOLE_WEIGHT = 1e-7


class Field:
    """Every method takes states as `[..., state]`."""

    # The times at which the rates are taken.
    moments: tuple[float, ...] = (0.0,)

    def __init__(self, model: Specification) -> None:
        self.model, self.code = model, compiled(model.equations)
        self.parameters, self.controls = parameter_vector(model), resting_controls(model)
        self.count = len(model.states)

    def varied(self, **values: float) -> Field:
        return Field(self.model.at(scaled(self.model, values)))

    @cached_property
    def size(self) -> float:
        """A typical number of individuals."""
        return float(np.abs(start_vector(self.model)).sum()) or 1.0

    def indices(self, names: Iterable[str]) -> list[int]:
        places = self.code.once("places", lambda: {name: k for k, name in enumerate(self.model.states)})
        return [places[name] for name in names]

    def evaluate(self, kernel: Kernel, states: Array) -> Array:
        return kernel(self.code.layout.rows(0.0, states, self.controls), self.parameters)

    def rates(self, states: Array) -> Array:
        return self.evaluate(self.kernel("rates"), states)

    def sizes(self, states: Array) -> Array:
        """The total size of each rate's terms, against which a rate counts as zero."""
        return self.evaluate(self.kernel("sizes"), states)

    def jacobian(self, states: Array) -> Array:
        return self.evaluate(self.code.jacobian, states).reshape(*states.shape, self.count)

    def kernel(self, kind: str) -> Kernel:
        symbols, rates = self.code.symbols, self.model.equations.rates.values()
        return self.code.once(
            kind,
            lambda: Kernel(
                symbols.point, symbols.parameters, list(map(symbols if kind == "rates" else symbols.size, rates))
            ),
        )

    def slopes(self, expressions: tuple[Expression, ...]) -> Kernel:
        """Each expression's slopes in the states."""
        symbols = self.code.symbols
        return self.code.once(
            ("slopes", expressions),
            lambda: Kernel(
                symbols.point, symbols.parameters, [ca.jacobian(symbols.vector(expressions), symbols.states).T]
            ),
        )

    def system(self, free: Sequence[int], is_timed: bool) -> System:
        """The equations to integrate, in which only the `free` states move. Time stands still, unless `is_timed`."""
        symbols, rates = self.code.symbols, self.model.equations.rates.values()

        def build() -> System:
            is_free = ca.DM(np.isin(np.arange(self.count), free).astype(float))
            clocks = ca.vertcat(symbols.time, symbols.piece_time)
            moving = symbols.rates if is_timed else ca.substitute(symbols.rates, clocks, ca.SX.zeros(2))
            # A cycle is followed to 12 digits, where its terms' rounding counts. A steady state is only neared.
            sizes = ca.vertcat(*map(symbols.size, rates)) if is_timed else ca.SX.zeros(self.count)
            return System(
                time=symbols.time,
                piece_time=symbols.piece_time,
                unknowns=symbols.states,
                inputs=symbols.controls,
                parameters=symbols.parameters,
                rates=ca.if_else(is_free, moving, 0),
                sizes=ca.if_else(is_free, sizes, 0),
            )

        return self.code.once(("partly held", tuple(free), is_timed), build)

    def parameters_without(self, empty: Sequence[int]) -> list[int]:
        """The places of the parameters that the rates still depend on when these states are 0."""
        symbols = self.code.symbols
        rates = ca.substitute(symbols.rates, symbols.states[list(empty)], ca.SX.zeros(len(empty)))
        return [k for k in range(len(self.parameters)) if ca.depends_on(rates, symbols.parameters[k])]

    def curvature(self, state: Array, direction: Array) -> Array:
        """The rates' second derivative along a direction."""
        symbols, along = self.code.symbols, ca.DM(direction)
        second = ca.jtimes(ca.jtimes(symbols.rates, symbols.states, along), symbols.states, along)
        return self.evaluate(Kernel(symbols.point, symbols.parameters, [second]), state)

    def samples(self, count: int) -> Array:
        """Unremarkable positive states, the same at every call."""
        return np.random.default_rng(1).uniform(*_GENERIC_RANGE, (count, self.count)) * self.size / self.count

    def scales(self, count: int) -> Array:
        """So many states that total about 1 at most, and so many of the population's size, where exp(-x) may be 0."""
        small, large = np.split(self.samples(2 * count), 2)
        return np.vstack([small / max(self.size, 1.0), large])

    def conserved(self, free: Sequence[int], others: Array) -> tuple[Array, list[int]]:
        """Totals of the `free` states that never change while the rest are held at `others`, in echelon form.

        Also returns, for each total, the state that it determines.
        """
        states = np.tile(others, (2 * (len(free) + _SPARE_SAMPLES), 1))
        states[:, free] = self.scales(len(states) // 2)[:, free]
        with np.errstate(all="ignore"):
            rates, sizes = self.rates(states)[:, free], self.sizes(states)[:, free]
        usable = np.isfinite(rates).all(axis=1)
        laws = np.zeros((0, self.count))
        if not len(free) or usable.sum() < len(free):
            return laws, []
        scales = np.where(sizes[usable].max(axis=0) > 0, sizes[usable].max(axis=0), 1.0)
        weights = (sizes[usable] / scales).max(axis=1, keepdims=True) + 1e-300
        _, singular_values, vectors = np.linalg.svd(rates[usable] / scales / weights, full_matrices=False)
        basis, pivots = vectors[singular_values < _ZERO_SINGULAR_VALUE * np.sqrt(usable.sum())], []
        for row in range(len(basis)):
            column = int(np.argmax(np.abs(basis[row:]).max(axis=0) > _LEAST_PIVOT))
            best = row + int(np.abs(basis[row:, column]).argmax())
            basis[[row, best]] = basis[[best, row]]
            basis[row] /= basis[row, column]
            basis -= np.outer(basis[:, column] * (np.arange(len(basis)) != row), basis[row])
            pivots.append(column)
        laws = np.zeros((len(basis), self.count))
        laws[:, free] = np.where(np.abs(basis) > _ZERO_WEIGHT, basis, 0) / scales * scales[pivots, None]
        return np.where(np.abs(laws - np.round(laws)) < _WHOLE_WEIGHT * np.abs(laws), np.round(laws), laws), [
            free[k] for k in pivots
        ]


def stopped_clock(model: Specification) -> list[Finding]:
    """What must be said beside any R0 of a model whose rates depend on time."""
    timed = {TIME, *(name for name, value in model.equations.expanded_definitions.items() if TIME in value.names)}
    if all(timed.isdisjoint(rate.names) for rate in model.equations.rates.values()):
        return []
    message = Text(
        "Some rates depend on time. R0 and the equilibria take them at t = 0, and describe that moment only."
    )
    inputs = {known.name: known for known in model.equations.inputs_read()}
    return [Finding("time-dependent", None, message, "note")] + [
        Finding("time-dependent", head, _at_start(head, [inputs[name] for name in names]), "note")
        for head, names in by_family(model, inputs).items()
    ]


def _at_start(head: str, members: Sequence[Input]) -> Text:
    low, high = min(known(0.0) for known in members), max(known(0.0) for known in members)
    return Text(
        "The input {name} is {value} at t = 0, and R0 is what it would be if the input stayed there.",
        name=Name(head),
        value=low if low == high else Text("{low} to {high}", low=low, high=high),
    )


def at_rest(model: Specification, expression: Expression) -> Expression:
    """An expression in states and parameters alone: definitions written out, controls at rest, and t = 0."""
    expand = model.equations.expand
    resting = {name: expand(control.held or control.off) for name, control in model.declared_controls.items()}
    return substitute(expand(expression), resting | {TIME: ZERO})
