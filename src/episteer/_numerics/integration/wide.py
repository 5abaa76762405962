"""The steppers for a system of very many unknowns. The methods are those of `explicit` and `implicit`.

The stages are combined as arrays, since one function for a whole step would take longer to build than a run takes.

Newton's matrices are sparse. Simplified Newton iterations need only a rough Jacobian, and their convergence is checked,
so the entries that are small beside their row's diagonal are dropped. That keeps weak ties, such as travel, from
filling the factors.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from episteer._model.context import checkpoint
from episteer._numerics.arrays import Array
from episteer._numerics.compilation.kernel import Bound
from episteer._numerics.integration.dop853_table import ERRORS, STAGES, THIRD_ORDER_WEIGHT, TIMES
from episteer._numerics.integration.explicit import Explicit
from episteer._numerics.integration.stepper import ROUNDING
from episteer._numerics.integration.system import System
from episteer._numerics.native.tiered import Tiered, TieredBound
from episteer._numerics.piecewise import TERMS

_WEIGHTS = [np.array([1.0, *row[:stage]]) for stage, row in enumerate(STAGES)]
# What is dropped from a row adds up to at most this share of its diagonal, and slows Newton's method by about as much.
_DROPPED = 0.05
# A Jacobian with more entries than this takes CasADi many seconds and gigabytes, so only the transfers are used.
_MOST_ENTRIES = 300_000


def _functions(system: System) -> tuple[Tiered, Any]:
    return Tiered(system.driven(system.rest)), system.driven(system.rest_sizes)


def _coefficients(system: System) -> Any:
    assert system.linear
    return ca.Function("coefficients", [system.parameters], [system.linear.coefficients, system.linear.sizes])


def _jacobian(system: System) -> Any:
    rates = system.built(_functions)[0].function
    if rates.jac_sparsity(0, 1).nnz() > _MOST_ENTRIES:
        return None
    return system.driven(ca.jacobian(system.rest, system.unknowns), dense=False)


class Rates:
    """A system's rates, their sizes and their slopes. Fill `piece` and `parameters` before the first call."""

    def __init__(self, system: System) -> None:
        rates, sizes = system.built(_functions)
        self._system, self._rates, self._sizes = system, TieredBound(rates), Bound(sizes)
        self._time, self._values, self.piece, self.parameters = self._rates.inputs

    @cached_property
    def _transfers(self) -> tuple[Any, Any] | None:
        if (linear := self._system.linear) is None:
            return None
        bound, count = Bound(self._system.built(_coefficients)), self._system.count
        bound.inputs[0][:] = self.parameters
        bound.run()
        values, sizes = bound.outputs
        return linear.transfers.matrix(values, count), linear.transfers.matrix(sizes, count, signed=False)

    def __call__(self, time: float, values: Array) -> Array:
        self._time[0], self._values[:] = time, values
        self._rates.run()
        rest = self._rates.outputs[0]
        return rest + self._transfers[0] @ values if self._transfers else rest.copy()

    def _at(self, bound: Bound, time: float, values: Array) -> Array:
        for own, given in zip(bound.inputs, (time, values, self.piece, self.parameters), strict=True):
            own[:] = given
        bound.run()
        return bound.outputs[0].copy()

    def sizes(self, time: float, values: Array) -> Array:
        rest = self._at(self._sizes, time, values)
        return rest + self._transfers[1] @ np.abs(values) if self._transfers else rest

    @cached_property
    def _slopes(self) -> tuple[Bound, Any, Any] | None:
        if (function := self._system.built(_jacobian)) is None:
            return None
        pattern = function.sparsity_out(0)
        return Bound(function), np.array(pattern.row(), dtype=np.int32), np.array(pattern.colind(), dtype=np.int32)

    def jacobian(self, time: float, values: Array) -> Any:
        from scipy import sparse

        shape = (len(values), len(values))
        matrix = self._transfers[0] if self._transfers else sparse.csr_matrix(shape)
        if self._slopes:
            bound, rows, starts = self._slopes
            matrix = matrix + sparse.csc_matrix((self._at(bound, time, values), rows, starts), shape=shape)
        return matrix


class WideExplicit:
    """Its record, like that of the implicit method, is the step's polynomial itself."""

    polynomial = None

    def __init__(self, system: System, tolerance: float) -> None:
        self._rates, self._tolerance, count = Rates(system), tolerance, system.count
        self.piece, self.parameters = self._rates.piece, self._rates.parameters
        self.start, self.floor, self.end = np.zeros(count), np.zeros(count), np.zeros(count)
        self.record, self._known = np.zeros(TERMS * count), np.zeros((1 + len(STAGES), count))

    def attempt(self, time: float, step: float) -> float:
        known = self._known
        known[0] = self.start
        with np.errstate(all="ignore"):
            for stage, weights in enumerate(_WEIGHTS):
                values = weights @ known[: 1 + stage]
                known[1 + stage] = step * self._rates(time + TIMES[stage] * step, values)
                if stage == 12:
                    self.end[:] = values
            allowed = self.floor + ROUNDING * abs(step) * self._rates.sizes(time, self.start)
            allowed += self._tolerance * np.maximum(np.abs(self.start), np.abs(self.end))
            fifth, third = ((ERRORS @ known[1:] / allowed) ** 2).sum(axis=1)
            self.record[:] = (Explicit.polynomial @ known).ravel()
            error = float(fifth / np.sqrt(fifth + THIRD_ORDER_WEIGHT * third + 1e-300))
        return error if np.isfinite(known).all() and np.isfinite(third) else math.nan


def sparse_solvers(jacobian: Any, scale: Array, shifts: Any) -> list[Callable[[Any], Any]]:
    """For each shift λ, what solves (λ I - J) z = r roughly, with J in units of `scale`.

    Raises `LinAlgError` where that is singular.
    """
    from scipy import sparse
    from scipy.sparse.linalg import splu

    cells, count = jacobian.tocoo(), len(scale)
    entries = np.nan_to_num(cells.data * scale[cells.col] / scale[cells.row], posinf=0, neginf=0)
    diagonal = np.maximum(np.abs(shifts).min(), np.abs(np.nan_to_num(jacobian.diagonal())))
    shares = np.minimum(np.abs(entries) / diagonal[cells.row], 1.0)
    # By row, and within a row by size.
    order = np.argsort(cells.row + shares / 2)
    totals, rows = np.concatenate([[0.0], np.cumsum(shares[order])]), cells.row[order]
    kept = order[totals[1:] - totals[np.searchsorted(rows, np.arange(count))][rows] > _DROPPED]
    matrix = sparse.csc_matrix((entries[kept], (cells.row[kept], cells.col[kept])), shape=(count, count))
    factors: dict[complex, Any] = {}

    def solver(shift: complex) -> Callable[[Any], Any]:
        if shift.imag < 0:
            mirrored = solver(shift.conjugate())
            return lambda residual: mirrored(residual.conj()).conj()
        if shift not in factors:
            checkpoint()
            try:
                factors[shift] = splu((shift * sparse.identity(count, format="csc") - matrix).tocsc())
            except RuntimeError as error:
                raise np.linalg.LinAlgError from error
        return lambda residual: factors[shift].solve(residual.astype(complex))

    return [solver(complex(shift)) for shift in shifts]
