"""Equilibria of some of the states, with conserved totals taken out so that they are isolated.

Each linear conservation law L x = L x_reference eliminates one state, which leaves x = origin + B y in the kept states
y. Newton's method on their equations is

    J Δy = -f(x),    J = Df(x) B,

with no line search, and with the pseudoinverse if J is singular. A point is an equilibrium if each rate is negligible
beside the sum of its terms' magnitudes. The eigenvalues of J decide stability within the level set of the totals.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from episteer._analysis.vector_field import Field
from episteer._numerics.arrays import Array, Mask

# A real or imaginary part below this share of the fastest rate is rounding.
_ZERO_EIGENVALUE = 1e-12
# Ample for a guess that is already near an equilibrium.
_ITERATIONS = 25
# A state that is kept positive loses at most this share of itself in a step.
_FRACTION_TO_BOUNDARY = 0.9
# A step this small has converged. The absolute part, a share of the population, serves states that tend to zero.
_STEP_RTOL = 1e-11
_STEP_ATOL = 1e-17
# A state below this share of the largest is set to zero, if the result is an equilibrium too.
_ROUNDING = 1e-14
# Iterates that diverge can have small relative residuals, so beyond this many populations the steps must converge too.
_DIVERGED = 1e6
# Relative to the size of a rate's terms: above their rounding, with room for ill conditioning.
_RESIDUAL_TOLERANCE = 1e-11


@dataclass(frozen=True)
class Steady:
    """Of the `free` states, each in `determined` follows from one of the `laws`, and the rest are `kept` as unknowns.

    A `reference` state gives the laws their totals, and the other states their values.
    """

    free: list[int]
    laws: Array
    determined: list[int]

    @staticmethod
    def of(field: Field, free: list[int], reference: Array) -> Steady:
        return Steady(free, *field.conserved(free, reference))

    @cached_property
    def kept(self) -> list[int]:
        return [index for index in self.free if index not in self.determined]

    @cached_property
    def basis(self) -> Array:
        """How every state moves with each kept one."""
        basis = np.eye(self.laws.shape[1])[:, self.kept]
        basis[self.determined] = -self.laws[:, self.kept]
        return basis

    def complete(self, kept: Array, reference: Array) -> Array:
        origin = reference.copy()
        origin[self.kept], origin[self.determined] = 0.0, self.laws @ reference
        return origin + kept @ self.basis.T

    def jacobian(self, field: Field, states: Array) -> Array:
        return field.jacobian(states)[..., self.kept, :][..., self.free] @ self.basis[self.free]

    def eigenvalues(self, field: Field, state: Array) -> np.ndarray:
        """Rightmost first, with real parts that are only rounding set to zero."""
        jacobian = self.jacobian(field, state)
        if not np.isfinite(jacobian).all():
            return np.full(len(jacobian), np.nan, dtype=complex)
        values = np.linalg.eigvals(jacobian).astype(complex)
        noise = _ZERO_EIGENVALUE * max(
            np.abs(values).max(initial=0), (field.sizes(state) / np.maximum(np.abs(state), field.size)).max()
        )
        values = np.where(np.abs(values.real) <= noise, 0, values.real) + 1j * np.where(
            np.abs(values.imag) <= noise, 0, values.imag
        )
        return values[np.lexsort((-values.imag, -values.real))]

    def growth(self, field: Field, state: Array) -> float:
        return float(self.eigenvalues(field, state).real.max(initial=-np.inf))

    def solve(self, field: Field, guess: Array, reference: Array) -> Array | None:
        states, found = self.newton(field, guess[None], reference, _ITERATIONS)
        return states[0] if found[0] else None

    def newton(
        self,
        field: Field,
        guesses: Array,
        reference: Array,
        steps: int,
        positive: bool = False,
        occupied: Sequence[int] = (),
    ) -> tuple[Array, Mask]:
        """Newton's method from many guesses at once: where each ended, and whether that is an equilibrium.

        The rates are divided by the total of the `occupied` states, which removes the roots at which that is 0.
        """
        kept, active = guesses[:, self.kept].copy(), np.arange(len(guesses))
        converged = np.zeros(len(guesses), dtype=bool)
        with np.errstate(all="ignore"):
            for _ in range(steps):
                states = self.complete(kept[active], reference)
                moves = -_solved(self.jacobian(field, states), field.rates(states)[:, self.kept])
                if len(occupied):
                    moves /= 1 + (moves @ self.basis[occupied].sum(axis=0) / states[:, occupied].sum(axis=1))[:, None]
                if positive:
                    moves = np.maximum(moves, -_FRACTION_TO_BOUNDARY * np.abs(kept[active]))
                kept[active] += moves
                done = (np.abs(moves) <= _STEP_RTOL * np.abs(kept[active]) + _STEP_ATOL * field.size).all(axis=1)
                converged[active[done]] = True
                active = active[~done & np.isfinite(moves).all(axis=1)]
                if not len(active):
                    break
            states = self.complete(kept, reference)
            cleaned = np.where(
                np.abs(states) < _ROUNDING * np.abs(states).max(axis=1, keepdims=True, initial=field.size), 0, states
            )
            states = np.where(self.balances(field, cleaned)[:, None], cleaned, states)
            return states, self.balances(field, states) & (
                converged | (np.abs(states).max(axis=1) < _DIVERGED * field.size)
            )

    def balances(self, field: Field, states: Array) -> Mask:
        rates, sizes = (part[..., self.kept] for part in (field.rates(states), field.sizes(states)))
        return np.asarray(
            (np.abs(rates) <= _RESIDUAL_TOLERANCE * sizes).all(axis=-1) & np.isfinite(states).all(axis=-1)
        )


def _solved(matrices: Array, vectors: Array) -> Array:
    try:
        return np.linalg.solve(matrices, vectors[..., None])[..., 0].astype(float)
    except np.linalg.LinAlgError:
        clean = np.nan_to_num(matrices, posinf=0, neginf=0)
        return np.asarray((np.linalg.pinv(clean) @ vectors[..., None])[..., 0])
