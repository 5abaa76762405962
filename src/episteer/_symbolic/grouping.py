"""Sums regrouped as a person would write them: a*(1 - p) + b*(1 - q), not a + b - a*p - b*q.

This is a greedy multivariate Horner scheme. A sum is split as x A + B on each of its most frequent factors x, A and B
are regrouped in turn, and the form with the fewest atoms is kept. It need not be the shortest there is.
"""

from __future__ import annotations

from collections import Counter
from functools import lru_cache

import sympy as sp

from episteer._symbolic.bridge import Formula
from episteer._symbolic.rational import factor

# The search grows fast with the terms, and a longer sum is unreadable in any form.
_MOST_TERMS = 24
# Factors tried at the top level. Each level below tries one fewer, down to one, to keep the search small.
_MOST_CANDIDATES = 3
# Factoring is slow, so it is tried only on sums as long as a binomial times a binomial or a trinomial.
_FACTORED_LENGTHS = (4, 6)


def regrouped(formula: Formula) -> Formula:
    """The formula with common factors drawn out of the parts of each sum in it."""
    if not formula.args or formula.is_Relational or formula.func == sp.Piecewise:
        return formula
    parts = [regrouped(part) for part in formula.args]
    if formula.is_Add:
        return _grouped(sp.Add(*parts))
    return formula.func(*parts, evaluate=False) if formula.func in (sp.Max, sp.Min) else formula.func(*parts)


def _size(formula: Formula) -> int:
    return sum(node.is_Atom and node != -1 for node in sp.preorder_traversal(formula))


def _divided(term: Formula, divisor: Formula) -> Formula:
    """SymPy inverts each branch of an `if`, so dividing by one would not cancel it."""
    return sp.Mul(*(base ** (power - int(base == divisor)) for base, power in term.as_powers_dict().items()))


@lru_cache(maxsize=4096)
def _grouped(total: Formula, depth: int = 0) -> Formula:
    terms = sp.Add.make_args(total)
    if not 1 < len(terms) <= _MOST_TERMS:
        return total
    counts = Counter(
        base
        for term in terms
        for base, power in term.as_powers_dict().items()
        if not base.is_number and power.is_positive
    )
    shared = sorted((base for base in counts if counts[base] > 1), key=lambda base: (-counts[base], str(base)))
    best = total
    for base in shared[: max(1, _MOST_CANDIDATES - depth)]:
        having = [term for term in terms if term.as_powers_dict().get(base, sp.S.Zero).is_positive]
        inside, rest = (
            sp.Add(*(_divided(term, base) for term in having)),
            sp.Add(*(term for term in terms if term not in having)),
        )
        form = base * _shortest_form(inside, depth + 1) + _shortest_form(rest, depth + 1)
        best = min(best, form, key=_size)
    return best


@lru_cache(maxsize=4096)
def _shortest_form(total: Formula, depth: int) -> Formula:
    factored = (
        factor(total) if total.is_Add and len(total.args) in _FACTORED_LENGTHS and total.is_polynomial() else total
    )
    if factored.is_Add:
        return _grouped(total, depth)
    return min(total, sp.Mul(*(_grouped(part, depth) for part in sp.Mul.make_args(factored))), key=_size)
