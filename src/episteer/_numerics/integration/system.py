"""A system of differential equations, driven by piecewise polynomial inputs, as the steppers need it."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import casadi as ca

from episteer._numerics.arrays import Symbolic
from episteer._numerics.compilation.operators import magnitude, minus, over, plus, times
from episteer._numerics.compilation.transfers import Transfers
from episteer._numerics.piecewise import TERMS

T = TypeVar("T")
# With more unknowns, or more operations in the rates, one function for a whole step is too long to be compiled.
_MOST_NARROW, _MOST_OPERATIONS = 600, 12_000


class Linear(NamedTuple):
    """Transfers, with the symbols of their coefficients and of those coefficients' sizes."""

    transfers: Transfers
    coefficients: Symbolic
    sizes: Symbolic


class System:
    """`sizes` bounds the terms of each rate, and so its rounding error, below which no accuracy is asked for.

    The terms of `linear` are added to the `rates` and `sizes` that are given, which are kept as `rest`.
    """

    def __init__(
        self,
        *,
        time: Symbolic,
        piece_time: Symbolic,
        unknowns: Symbolic,
        inputs: Symbolic,
        parameters: Symbolic,
        rates: Symbolic,
        sizes: Symbolic,
        linear: Linear | None = None,
    ) -> None:
        self.count = unknowns.numel()
        self.depends_on_time = bool(ca.depends_on(rates, time))
        # CasADi's options for a whole step. What rests on the piece time, as an input's place in its table does, is the
        # same at every stage, and is worked out once.
        self.sharing = {"cse": bool(ca.depends_on(rates, piece_time))}
        self.arguments = [time, piece_time, unknowns, inputs, parameters]
        self.unknowns, self.rest, self.rest_sizes, self.linear = unknowns, rates, sizes, linear
        self._built: dict[object, Any] = {}
        # One piece of the inputs: its centre, its half-width, and its coefficients.
        self.piece = ca.SX.sym("piece", 2 + TERMS * inputs.numel())
        self.parameters = parameters

    def built(self, builder: Callable[[System], T]) -> T:
        """What a stepper compiles from this system, made once."""
        if builder not in self._built:
            self._built[builder] = builder(self)
        result: T = self._built[builder]
        return result

    @cached_property
    def _inputs(self) -> Symbolic:
        """The piece's centre, and the inputs' values at the time."""
        time, _, _, inputs, _ = self.arguments
        point = over(minus(time, self.piece[0]), self.piece[1])
        *lower, values = ca.horzsplit(ca.reshape(self.piece[2:, 0], inputs.numel(), TERMS))
        for coefficient in reversed(lower):
            values = plus(times(values, point), coefficient)
        return ca.vertcat(self.piece[0], values)

    def driven(self, output: Symbolic, dense: bool = True) -> Any:
        """A function of time, unknowns, piece and parameters, as are `rates`, `sizes` and `jacobian`."""
        time, piece_time, unknowns, inputs, parameters = self.arguments
        driven = ca.substitute(ca.densify(output) if dense else output, ca.vertcat(piece_time, inputs), self._inputs)
        return ca.Function("driven", [time, unknowns, self.piece, parameters], [driven])

    @cached_property
    def is_wide(self) -> bool:
        """Whether it is for the steppers of `wide`."""
        return bool(self.linear or self.count > _MOST_NARROW or self.operations > _MOST_OPERATIONS)

    @cached_property
    def operations(self) -> int:
        """About how many it takes to evaluate the inputs and then `rest`."""
        return int(ca.n_nodes(self.rest) + self.count + 3 * self.piece.numel())

    @cached_property
    def _rates(self) -> Symbolic:
        linear = self.linear
        return self.rest + linear.transfers.applied(linear.coefficients, self.unknowns) if linear else self.rest

    @cached_property
    def rates(self) -> Any:
        return self.driven(self._rates)

    @cached_property
    def sizes(self) -> Any:
        if not (linear := self.linear):
            return self.driven(self.rest_sizes)
        return self.driven(self.rest_sizes + linear.transfers.applied(linear.sizes, magnitude(self.unknowns), False))

    @cached_property
    def jacobian(self) -> Any:
        return self.driven(ca.jacobian(self._rates, self.unknowns).T)
