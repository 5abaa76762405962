"""Every real equilibrium of a small rational system, in exact arithmetic."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import sympy as sp

from episteer._numerics.arrays import Array
from episteer._symbolic.bridge import Formula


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
    inverses, key = [sp.Dummy() for _ in guards], sp.Dummy()
    # With one unknown that tells the solutions apart, each of the others is a polynomial in it.
    weights = np.random.default_rng(3).integers(1, 40, len(plain)).tolist()
    system = [top for top, _ in fractions] + [
        inverse * guard - 1 for inverse, guard in zip(inverses, guards, strict=True)
    ]
    system = [e for e in map(sp.expand, system) if e != 0] + [
        key - sum(w * x for w, x in zip(weights, plain, strict=True))
    ]
    variables = [*inverses, *plain, key]
    for _ in range(2):
        basis = sp.groebner(system, *variables, order="grevlex", domain=sp.QQ)
        if basis.exprs == [1]:
            return [], 0
        if not basis.is_zero_dimensional:
            return None
        *others, last = basis.fglm("lex").exprs
        polynomial = sp.Poly(last, key).sqf_part()
        if len(others) == len(variables) - 1 and all(
            sp.degree(e, x) == 1 for e, x in zip(others, variables, strict=False)
        ):
            parts = [sp.Poly(x - e / e.coeff(x), key) for e, x in zip(others, variables, strict=False) if x in plain]
            roots = [(low + high) / 2 for (low, high), _ in polynomial.intervals(eps=sp.Rational(1, 10**90))]
            return [np.array([float(part.eval(root)) for part in parts]) for root in roots], polynomial.degree()
        system = [*basis.exprs, polynomial.as_expr()]
    return None


def _rational(formula: Formula) -> Formula:
    """Constants such as sqrt(2) or exp(-1) as nearby fractions."""
    constants = {part for part in formula.atoms(sp.Pow, sp.Function, sp.NumberSymbol, sp.Float) if part.is_number}
    return formula.xreplace({part: sp.Rational(repr(float(part))) for part in constants})
