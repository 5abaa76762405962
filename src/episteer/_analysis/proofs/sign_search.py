"""The search for a certificate that a function of positive symbols is positive.

Each negative term is paid for by positive ones whose geometric mean it is (Reznick 1989, Forms derived from the
arithmetic-geometric inequality). A linear programme shares out the positive terms, and the checker has the last word.
"""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction

import numpy as np

from episteer._analysis.proofs.checker.rational import ONE, Monomial, Rational, constant, polynomial, symbol, total
from episteer._analysis.proofs.checker.signs import (
    BY_COEFFICIENTS,
    Mean,
    SignCertificate,
    Square,
    is_positive,
    sign,
)

# Beyond this many pairs of a negative and a positive term, the search takes seconds.
_MOST_PAIRS = 300_000
# The ratios in which a negative term may be split between two positive ones, and the terms up to which Pólya's
# multiplier is tried.
_RATIOS = tuple(map(Fraction, ("1", "2", "1/2", "3", "1/3", "4", "1/4")))
_MOST_MULTIPLIED = 300
_DENOMINATOR = 5040
_SAMPLES, _DECADES = 24, 3


def find_sign(value: Rational) -> SignCertificate | None:
    """A certificate that `is_positive` accepts."""
    if is_positive(value):
        return BY_COEFFICIENTS
    below = sign(value.denominator)
    if not below or not value or _is_ever_negative(value):
        return None
    number, factors = value.factors()
    base = ONE
    for factor, power in factors:
        base *= factor ** (power // 2) if sign(factor) is None else 1
    if base != 1 and is_positive(value, square := SignCertificate((Square(value / base**2, base),))):
        return square
    # Factors of known sign only add terms.
    known = constant(abs(number))
    for factor, power in factors:
        known *= (factor * side) ** power if (side := sign(factor)) else 1
    rest = value / known
    multipliers = [ONE, 1 + total(map(symbol, sorted(rest.names)))] if len(rest) <= _MOST_MULTIPLIED else [ONE]
    for multiplier in multipliers:
        found = _by_means(rest * multiplier)
        if found and is_positive(value, found := replace(found, multiplier=multiplier / known)):
            return found
    return None


def _is_ever_negative(value: Rational) -> bool:
    generator, names = np.random.default_rng(0), sorted(value.names)
    powers = generator.integers(-_DECADES, _DECADES + 1, (_SAMPLES, len(names))).tolist()
    return any(value.at({n: Fraction(10) ** p for n, p in zip(names, row, strict=True)}) < 0 for row in powers)


def _by_means(value: Rational) -> SignCertificate | None:
    from scipy.optimize import linprog
    from scipy.sparse import coo_matrix

    terms, names = value.terms(), sorted(value.names)
    rows: dict[tuple[int, ...], Monomial] = {tuple(dict(m).get(name, 0) for name in names): m for m in terms}
    gains = {row: k for k, row in enumerate(row for row in rows if terms[rows[row]] > 0)}
    losses = [row for row in rows if row not in gains]
    if not losses:
        return BY_COEFFICIENTS
    if len(gains) * len(losses) > _MOST_PAIRS:
        return None
    # Each option is a loss, and the gains with their shares in a mean that equals it.
    options: list[tuple[int, list[tuple[tuple[int, ...], Fraction]]]] = []
    for k, loss in enumerate(losses):
        before = len(options)
        for first in gains:
            second = tuple(2 * a - b for a, b in zip(loss, first, strict=True))
            if first < second and second in gains:
                options += [(k, [(first, ratio), (second, 1 / ratio)]) for ratio in _RATIOS]
            third = tuple(3 * a - 2 * b for a, b in zip(loss, first, strict=True))
            if third in gains:
                options.append((k, [(first, Fraction(1)), (first, Fraction(1)), (third, Fraction(1))]))
        if len(options) == before:
            return None
    entries = [(gains[row], j, float(share)) for j, (_, parts) in enumerate(options) for row, share in parts]
    entries += [(len(gains) + k, j, -float(len(parts))) for j, (k, parts) in enumerate(options)]
    places, columns, sizes = zip(*entries, strict=True)
    matrix = coo_matrix((sizes, (places, columns)), shape=(len(rows), len(options)))
    costs = [float(sum(share for _, share in parts)) for _, parts in options]
    solved = linprog(costs, A_ub=matrix, b_ub=[float(terms[rows[row]]) for row in (*gains, *losses)])
    if not solved.success:
        return None
    means = (
        Mean(
            constant(weight),
            tuple(polynomial({rows[row]: share}) for row, share in parts),
            polynomial({rows[losses[k]]: 1}),
        )
        for size, (k, parts) in zip(solved.x, options, strict=True)
        if (weight := Fraction(size).limit_denominator(_DENOMINATOR)) > 0
    )
    return SignCertificate(means=tuple(means))
