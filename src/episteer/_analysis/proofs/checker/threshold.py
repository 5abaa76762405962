"""The disease-free state and R0, exactly.

Which compartments are infected, and which terms are new infections, is given. It is checked here that the state is an
equilibrium, that F ≥ 0, and that V has no positive entry off its diagonal and an inverse ≥ 0. So V is a nonsingular
M-matrix, F V⁻¹ ≥ 0, and R0, its spectral radius, is its largest real eigenvalue (Perron and Frobenius).
"""

from __future__ import annotations

from collections.abc import Mapping

from episteer._analysis.proofs.checker import matrices
from episteer._analysis.proofs.checker.rational import ZERO, Rational
from episteer._analysis.proofs.checker.signs import is_nonnegative, sign
from episteer._analysis.proofs.checker.system import System
from episteer._analysis.proofs.checker.verdicts import require
from episteer._model.expressions.tree import Expression, Name
from episteer._model.text import Text


class Threshold:
    """Raises `Undecided` unless all the above holds for all values.

    Attributes:
        disease_free: The value of each of the system's `states`.
        new: The new infections of each infected compartment.
        generations: F V⁻¹, in the order of `infected`.
        polynomial: R0 is the largest real root of this, whose coefficients run from the leading 1 down.
        number: R0 to the `power`, where the polynomial is z^power - number. Otherwise None.
    """

    def __init__(self, system: System, new: Mapping[str, Expression], disease_free: Mapping[str, Rational]) -> None:
        self.system, self.infected = system, tuple(new)
        self.uninfected = tuple(name for name in system.states if name not in new)
        self.disease_free = {name: ZERO if name in new else disease_free[name] for name in system.states}
        self.new = {name: system.parameters.exact(rate).substitute(system.eliminated) for name, rate in new.items()}
        self._check_state()
        rates = [system.rates[name] for name in self.infected]
        self.f = matrices.jacobian(self.new.values(), self.infected, self.disease_free)
        slopes = matrices.jacobian(rates, self.infected, self.disease_free)
        self.v = [[a - b for a, b in zip(*rows, strict=True)] for rows in zip(self.f, slopes, strict=True)]
        require(
            all(is_nonnegative(entry) for row in self.f for entry in row),
            Text("The matrix F of new infections was not shown to be non-negative."),
        )
        self.inverse = m_matrix_inverse(self.v) or []
        require(self.inverse, Text("The matrix V of transfers was not shown to be a nonsingular M-matrix."))
        self.generations = matrices.times(self.f, self.inverse)
        self.polynomial = radius_polynomial(self.generations)
        self.power = len(self.polynomial) - 1
        require(self.power, Text("R0 is 0 for all values."))
        self.number = None if any(self.polynomial[1:-1]) else -self.polynomial[-1]

    def _check_state(self) -> None:
        system, state, empty = self.system, self.disease_free, dict.fromkeys(self.infected, 0)
        for name, value in (state | {n: v.substitute(state) for n, v in system.eliminated.items()}).items():
            require(
                value.names.isdisjoint(system.whole) and is_nonnegative(value),
                Text("The disease-free value of {name} was not shown to be non-negative.", name=Name(name)),
            )
        for name, rate in system.rates.items():
            require(
                sign(rate.denominator.substitute(state)) and not rate.substitute(state),
                Text("The rate of {name} was not shown to vanish at the disease-free state.", name=Name(name)),
            )
        for name in self.infected:
            require(
                not system.rates[name].substitute(empty) and not self.new[name].substitute(empty),
                Text("{name} can change when nobody is infected.", name=Name(name)),
            )


def radius_polynomial(matrix: matrices.Rows) -> list[Rational]:
    """The characteristic polynomial without its roots at 0, from the leading 1 down."""
    found = matrices.characteristic(matrices.part(matrix, [k for k, row in enumerate(matrix) if any(row)]))
    while not found[-1]:
        found.pop()
    return found


def m_matrix_inverse(matrix: matrices.Rows) -> matrices.Matrix | None:
    """The inverse, if the matrix is a nonsingular M-matrix for all values. Its eigenvalues then lie to the right."""
    if not all(is_nonnegative(-entry) for i, row in enumerate(matrix) for j, entry in enumerate(row) if i != j):
        return None
    inverse = matrices.solve(matrix, matrices.identity(len(matrix)))
    return inverse if inverse and all(is_nonnegative(entry) for row in inverse for entry in row) else None
