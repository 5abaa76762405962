"""Factoring and solving with FLINT's polynomials, which are a hundred times as fast as SymPy's in many symbols.

They serve rational functions with rational coefficients. Nothing can interrupt FLINT, so whatever is large is left to
SymPy, as is whatever is not rational.

A known solution of polynomial equations is found in symbols by elimination. Of each equation only the irreducible
factor that vanishes at that solution is kept. One that is linear in an unknown gives it, and is put into the others.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import sympy as sp
from flint import fmpz, fmpz_mpoly_ctx

from episteer._symbolic.bridge import Formula

Polynomial = Any
# Within these sizes, a product or a factorisation takes FLINT a fraction of a second.
_MOST_PAIRS, _MOST_TERMS, _MOST_DEGREE = 200_000, 2_000, 40
# A polynomial vanishes at a solution in floats if its value is below this share of its terms' size.
_VANISHES = 1e-9


class _LeftToSympy(Exception):
    """Not rational, or too large."""


class _Ring:
    """Polynomials over the integers. The symbols are in SymPy's order, which decides the sign of each factor."""

    def __init__(self, symbols: frozenset[Formula]) -> None:
        self.symbols = sp.Poly(sp.Add(*symbols)).gens if symbols else ()
        self._context = fmpz_mpoly_ctx.get(("x", max(len(symbols), 1)), "lex")
        self._variables = dict(zip(self.symbols, self._context.gens(), strict=False))
        self._one = self._context.constant(1)

    def fraction(self, formula: Formula) -> tuple[Polynomial, Polynomial]:
        """The numerator and the denominator, which may share factors."""
        if formula.is_Symbol:
            return self._variables[formula], self._one
        if formula.is_Rational:
            return self._one * int(formula.p), self._one * int(formula.q)
        if formula.is_Pow and formula.exp.is_Integer and abs(formula.exp) <= _MOST_DEGREE:
            base = self.fraction(formula.base)
            if base[0].is_zero():
                raise _LeftToSympy
            parts = [base if formula.exp > 0 else base[::-1]] * abs(int(formula.exp))
        elif formula.is_Mul or formula.is_Add:
            parts = [self.fraction(part) for part in formula.args]
        else:
            raise _LeftToSympy
        top, bottom = self._one * int(not formula.is_Add), self._one
        for above, below in parts:
            if formula.is_Add:
                common = bottom.gcd(below)
                top = _product(top, below / common) + _product(above, bottom / common)
                bottom = _product(bottom, below / common)
            else:
                top, bottom = _product(top, above), _product(bottom, below)
        return top, bottom

    def formula(self, polynomial: Polynomial) -> Formula:
        return sp.Add(
            *(
                sp.Mul(sp.Integer(int(size)), *(x ** int(k) for x, k in zip(self.symbols, powers, strict=False) if k))
                for powers, size in polynomial.terms()
            )
        )


_ring = lru_cache(maxsize=1024)(_Ring)


def _product(left: Polynomial, right: Polynomial) -> Polynomial:
    if len(left) * len(right) > _MOST_PAIRS:
        raise _LeftToSympy
    return _small(left * right)


def _small(polynomial: Polynomial) -> Polynomial:
    if len(polynomial) > _MOST_TERMS or polynomial.total_degree() > _MOST_DEGREE:
        raise _LeftToSympy
    return polynomial


@lru_cache(maxsize=4096)
def _factors(formula: Formula) -> tuple[Formula, Mapping[Formula, int]]:
    """A number, and the power of each irreducible factor."""
    if formula.is_Rational:
        return formula, {}
    if formula.is_Symbol:
        return sp.S.One, {formula: 1}
    size, powers = sp.S.One, Counter[Formula]()
    if formula.is_Add:
        ring = _ring(frozenset(formula.free_symbols))
        top, bottom = ring.fraction(formula)
        common = top.gcd(bottom)
        for part, side in ((top, 1), (bottom, -1)):
            content, factors = _small(part / common).factor()
            size *= sp.Integer(int(content)) ** side
            powers.update({ring.formula(each): side * int(power) for each, power in factors})
        return size, powers
    is_power = formula.is_Pow and formula.exp.is_Integer and abs(formula.exp) <= _MOST_DEGREE
    if not (formula.is_Mul or is_power):
        raise _LeftToSympy
    for part, exponent in [(formula.base, int(formula.exp))] if is_power else [(part, 1) for part in formula.args]:
        content, inner = _factors(part)
        if content == 0 and exponent < 0:
            raise _LeftToSympy
        size *= content**exponent
        powers.update({each: power * exponent for each, power in inner.items()})
    return size, {each: power for each, power in powers.items() if power}


@lru_cache(maxsize=4096)
def factor(formula: Formula) -> Formula:
    """What `sympy.factor` gives."""
    try:
        size, powers = _factors(formula)
    except _LeftToSympy:
        return sp.factor(formula)
    product = sp.Mul(*(each**power for each, power in powers.items()))
    # SymPy would multiply a number into a lone bracket.
    return sp.Mul(size, product, evaluate=False) if product.is_Add and abs(size) not in (0, 1) else size * product


def are_coprime(left: Formula, right: Formula) -> bool:
    """Whether two polynomials share no factor but numbers."""
    try:
        (a, first), (b, second) = _factors(left), _factors(right)
    except _LeftToSympy:
        return bool(sp.gcd(left, right).is_number)
    return first.keys().isdisjoint(second) if a and b else not (first or second)


def solution_through(
    equations: Sequence[Formula], unknowns: Sequence[Formula], point: Mapping[Formula, float]
) -> dict[Formula, Formula] | None:
    """The unknowns as the rational functions that solve the equations and pass through `point`, which gives a value
    to every symbol. None where elimination does not get there.
    """
    ring = _ring(frozenset(unknowns).union(*(equation.free_symbols for equation in equations)))
    if not point.keys() >= set(ring.symbols):
        return None
    values, places = [point[x] for x in ring.symbols], [ring.symbols.index(x) for x in unknowns]
    solved: dict[int, tuple[Polynomial, Polynomial]] = {}
    try:
        left = [ring.fraction(equation)[0] for equation in equations]
        while len(solved) < len(places):
            left = [_vanishing_factor(each, places, values) for each in left if not each.is_zero()]
            place, top, bottom = _pivot(left, places, values)
            left = [_put_in([each], place, top, bottom)[0] for each in left]
            solved = {k: _lowest(*_put_in(pair, place, top, bottom)) for k, pair in solved.items()}
            solved[place] = top, bottom
    except (_LeftToSympy, OverflowError):
        return None
    if not all(each.is_zero() for each in left):
        return None
    return {ring.symbols[k]: ring.formula(top) / ring.formula(bottom) for k, (top, bottom) in solved.items()}


def _vanishes(polynomial: Polynomial, values: Sequence[float]) -> bool:
    terms = [
        int(size) * math.prod(value ** int(k) for value, k in zip(values, powers, strict=True) if k)
        for powers, size in polynomial.terms()
    ]
    return not abs(sum(terms)) > _VANISHES * sum(map(abs, terms))


def _vanishing_factor(polynomial: Polynomial, places: Sequence[int], values: Sequence[float]) -> Polynomial:
    factors = (each for each, _ in _small(polynomial).factor()[1] if any(each.degrees()[k] for k in places))
    vanishing = [each for each in factors if _vanishes(each, values)]
    if len(vanishing) != 1:
        raise _LeftToSympy
    return vanishing[0]


def _pivot(
    equations: Sequence[Polynomial], places: Sequence[int], values: Sequence[float]
) -> tuple[int, Polynomial, Polynomial]:
    """An unknown's place, and the fraction that it equals. One that is linear in the other unknowns comes first."""
    options = [(each.derivative(k), k, each) for each in equations for k in places if each.degrees()[k] == 1]
    options.sort(key=lambda option: (any(option[0].degrees()[k] for k in places), len(option[2])))
    for slope, place, equation in options:
        if not _vanishes(slope, values):
            return place, *_lowest(-equation.subs({place: fmpz(0)}), slope)
    raise _LeftToSympy


def _put_in(polynomials: Sequence[Polynomial], place: int, top: Polynomial, bottom: Polynomial) -> list[Polynomial]:
    """Each with top/bottom for a variable, and all times the one power of `bottom` that clears their fractions."""
    degree, results = max(int(each.degrees()[place]) for each in polynomials), []
    for polynomial in polynomials:
        coefficients, rest = [], polynomial
        for power in range(1, degree + 2):
            coefficients.append(rest.subs({place: fmpz(0)}))
            rest = rest.derivative(place) / power
        total, scale = 0 * top, bottom**0
        for done, coefficient in enumerate(reversed(coefficients)):
            scale = _product(scale, bottom) if done else scale
            total = _product(total, top) + _product(coefficient, scale)
        results.append(total)
    return results


def _lowest(top: Polynomial, bottom: Polynomial) -> tuple[Polynomial, Polynomial]:
    if bottom.is_zero():
        raise _LeftToSympy
    common = top.gcd(bottom) * (1 if bottom.leading_coefficient() > 0 else -1)
    return top / common, bottom / common
