"""Equilibria and their linear stability.

The verdict is the sign of the largest real part among the eigenvalues of the reduced Jacobian (see `steady`). For the
Routh-Hurwitz criterion, the characteristic polynomial λⁿ + a₁ λⁿ⁻¹ + … + aₙ is formed from those eigenvalues, so it is
no independent check. The determinants are the leading principal minors of H[i, j] = a[2j - i], for i, j = 1 … n
(Gantmacher 1959, The Theory of Matrices, chapter XV).
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
import sympy as sp

from episteer._analysis.equilibria.search import is_feasible
from episteer._analysis.equilibria.steady import Steady
from episteer._analysis.vector_field import Field
from episteer._model.expressions.tree import Expression
from episteer._model.frozen import Named
from episteer._numerics.arrays import Array, read_only

# Beyond this degree the exact determinants are slow, and too many to read.
_MOST_HURWITZ = 12


@dataclass(frozen=True)
class Equilibrium:
    """`jacobian` covers `variables`: the states, less one for each conserved total and those that only count.

    `polynomial` holds the characteristic polynomial's coefficients, highest power first. The state is stable if all
    of the `hurwitz` determinants are positive. A state that only counts has no steady value, and is NaN.
    """

    kind: str
    state: Mapping[str, float]
    feasible: bool
    stability: str
    eigenvalues: tuple[complex, ...]
    variables: tuple[str, ...]
    jacobian: Array
    polynomial: tuple[float, ...]
    hurwitz: tuple[float, ...]
    formulas: Mapping[str, Expression] = field(default_factory=Named)


def stability(growth: float) -> str:
    return "stable" if growth < 0 else "unstable" if growth > 0 else "marginal"


def characterise(field: Field, steady: Steady, state: Array, infected: list[int], is_reference: bool) -> Equilibrium:
    eigenvalues = steady.eigenvalues(field, state)
    polynomial = np.atleast_1d(np.poly(eigenvalues)).real
    kind = "unclassified" if not infected else "endemic" if state[infected].any() else "disease-free"
    shown = np.where(np.isin(np.arange(field.count), steady.free) | is_reference, state + 0.0, np.nan)
    is_small = len(eigenvalues) <= _MOST_HURWITZ and np.isfinite(polynomial).all()
    return Equilibrium(
        kind,
        Named(zip(field.model.states, shown.tolist(), strict=True)),
        is_feasible(field, state),
        stability(float(eigenvalues.real.max(initial=-np.inf))),
        tuple(eigenvalues.tolist()),
        tuple(field.model.states[index] for index in steady.kept),
        read_only(steady.jacobian(field, state) + 0.0),
        tuple((polynomial + 0.0).tolist()),
        hurwitz_determinants(polynomial) if is_small else (),
    )


def hurwitz_determinants(polynomial: Array) -> tuple[float, ...]:
    """In exact arithmetic, since the terms of a stiff system's determinants all but cancel."""
    degree, terms = len(polynomial) - 1, [sp.Rational(Fraction(value)) for value in polynomial]
    matrix = sp.Matrix(degree, degree, lambda i, j: terms[2 * j - i + 1] if 0 <= 2 * j - i + 1 <= degree else 0).to_DM()
    return tuple(float(matrix[:size, :size].to_field().det()) for size in range(1, degree + 1))
