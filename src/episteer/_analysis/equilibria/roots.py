"""Every real equilibrium of a small rational system, in exact arithmetic.

The equations' numerators generate an ideal over the rationals. Each factor g that must not vanish adds z g - 1 = 0 with
a new unknown z (Rabinowitsch's trick), and a separating unknown u = Σ wᵢ xᵢ has seeded integer weights. A Gröbner basis
in grevlex order is converted to lex order by FGLM (Faugère, Gianni, Lazard and Mora 1993). By the shape lemma, if the
ideal is radical and u separates the solutions, that basis is

    xᵢ = qᵢ(u),    q(u) = 0.

If it has another form, the square-free part of q is added and the basis computed once more. The real roots of q are
isolated in rational intervals, and the qᵢ evaluated at their midpoints.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import sympy as sp

from episteer._analysis.equilibria.steady import Steady
from episteer._analysis.threshold.formulas import Formulas
from episteer._numerics.arrays import Array
from episteer._symbolic.bridge import Formula, exact

# Weights vary enough that two solutions are unlikely to share a u, yet keep the coefficients short.
_WEIGHT_LIMIT = 40
# The qᵢ have huge coefficients that cancel, so u is needed to far more digits than a float holds.
_ROOT_DIGITS = 90
# A root is only isolated in a tiny interval, so an exact zero comes back below this share of the population.
_ZERO_STATE = 1e-40


def exact_equilibria(
    formulas: Formulas, steady: Steady, reference: Array, infected: list[int], endemic: bool
) -> tuple[list[Array], int] | None:
    """All real equilibria with, or without, infection; and how many there are among the complex numbers."""
    zeros = [] if endemic else infected
    known = formulas.numbers | {formulas.states[index]: sp.S.Zero for index in zeros}
    unknown = [index for index in steady.free if index not in zeros]
    laws = formulas.laws(steady, [exact(value) for value in reference])
    equations = [e.xreplace(known) for e in (*(formulas.rates[index] for index in steady.kept), *laws)]
    burden = (
        sum(((k + 2) * formulas.states[index] for k, index in enumerate(infected)), sp.S.Zero)
        if endemic and infected
        else sp.S.One
    )
    found = real_solutions(equations, [formulas.states[index] for index in unknown], burden)
    if found is None:
        return None
    states = np.zeros((len(found[0]), len(reference)))
    states[:, unknown] = np.reshape(found[0], (len(states), len(unknown)))
    return list(np.where(np.abs(states) < _ZERO_STATE * np.abs(reference).sum(), 0.0, states)), found[1]


def real_solutions(
    equations: Sequence[Formula], unknowns: Sequence[Formula], nonzero: Formula
) -> tuple[list[Array], int] | None:
    """The real solutions at which `nonzero` and all denominators are not zero, and the number of complex ones.

    None where the equations are not rational, or their solutions are not isolated.
    """
    if not all(equation.is_rational_function(*unknowns) for equation in equations):
        return None
    plain = [sp.Dummy() for _ in unknowns]
    renamed = dict(zip(unknowns, plain, strict=True))
    fractions = [sp.fraction(sp.together(_rational(equation).xreplace(renamed))) for equation in equations]
    guards = [
        nonzero.xreplace(renamed),
        *(factor for _, bottom in fractions for factor, _ in sp.factor_list(bottom)[1]),
    ]
    guards = [guard for guard in dict.fromkeys(guards) if guard.free_symbols]
    inverses, separating = [sp.Dummy() for _ in guards], sp.Dummy()
    # With one unknown that tells the solutions apart, each of the others is a polynomial in it.
    weights = np.random.default_rng(3).integers(1, _WEIGHT_LIMIT, len(plain)).tolist()
    system = [top for top, _ in fractions] + [
        inverse * guard - 1 for inverse, guard in zip(inverses, guards, strict=True)
    ]
    system = [e for e in map(sp.expand, system) if e != 0] + [
        separating - sum(w * x for w, x in zip(weights, plain, strict=True))
    ]
    variables = [*inverses, *plain, separating]
    for _ in range(2):
        basis = sp.groebner(system, *variables, order="grevlex", domain=sp.QQ)
        if basis.exprs == [1]:
            return [], 0
        if not basis.is_zero_dimensional:
            return None
        *others, last = basis.fglm("lex").exprs
        polynomial = sp.Poly(last, separating).sqf_part()
        if len(others) == len(variables) - 1 and all(
            sp.degree(e, x) == 1 for e, x in zip(others, variables, strict=False)
        ):
            parts = [
                sp.Poly(x - e / e.coeff(x), separating) for e, x in zip(others, variables, strict=False) if x in plain
            ]
            roots = [(low + high) / 2 for (low, high), _ in polynomial.intervals(eps=sp.Rational(1, 10**_ROOT_DIGITS))]
            return [np.array([float(part.eval(root)) for part in parts]) for root in roots], polynomial.degree()
        system = [*basis.exprs, polynomial.as_expr()]
    return None


def _rational(formula: Formula) -> Formula:
    """Constants such as sqrt(2) or exp(-1) as nearby fractions."""
    constants = {part for part in formula.atoms(sp.Pow, sp.Function, sp.NumberSymbol, sp.Float) if part.is_number}
    return formula.xreplace({part: sp.Rational(repr(float(part))) for part in constants})
