"""A rate multiplied out into monomials, each remembering whether it was written as a gain or as a loss."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import lru_cache

from episteer._model.expressions.tree import (
    Expression,
    Name,
    Number,
    Operation,
    add,
    apply,
    multiply,
    negate,
    normal,
    number,
    operands_of,
)

# Factors with their powers, in one fixed order so that equal products compare equal.
Factors = tuple[tuple[Expression, float], ...]
# Expanding a product of sums grows exponentially, so a factor that would give more terms than this stays whole.
_MOST_TERMS = 4000
# A coefficient this small, as of 1 - 0.7 - 0.3, has cancelled.
_ZERO_AMOUNT = 1e-14
# A coefficient is written as a divisor if that saves more characters than this: x/7, not 0.142857142857143*x.
_CHARACTERS_SAVED = 4


@dataclass(frozen=True)
class Term:
    """`amount × factors`. `gain` is the sign of the written term: u*beta*S*I in (1 - u)*beta*S*I is part of a gain.

    `carriers` are the states that the written term is proportional to. `is_share` tells that it has a bracket such as
    1 - x, with a state in it.
    """

    amount: float
    factors: Factors
    gain: bool = True
    carriers: tuple[str, ...] = ()
    is_share: bool = False

    def split(self, states: Collection[str]) -> tuple[Factors, Factors]:
        """The factors that hold a state, and the others."""
        moving = tuple(factor for factor in self.factors if not factor[0].names.isdisjoint(states))
        return moving, tuple(factor for factor in self.factors if factor not in moving)


def times(left: Factors, right: Factors) -> Factors:
    powers: dict[Expression, float] = {}
    for base, power in (*left, *right):
        powers[base] = powers.get(base, 0.0) + power
    return tuple(sorted(((base, power) for base, power in powers.items() if power), key=lambda pair: _key(pair[0])))


@lru_cache(maxsize=4096)
def _key(expression: Expression) -> str:
    return str(expression)


def terms_of(expression: Expression, states: Collection[str]) -> list[Term]:
    """Denominators and functions stay whole."""

    def whole(node: Expression, power: float = 1.0) -> list[Term]:
        is_state = isinstance(node, Name) and node.name in states and power > 0
        return [Term(1.0, ((normal(node), power),), carriers=(str(node),) if is_state else ())]

    def product(parts: Iterable[tuple[Expression, list[Term]]]) -> list[Term]:
        result = [Term(1.0, ())]
        for node, terms in parts:
            terms = whole(node) if len(result) * len(terms) > _MOST_TERMS else terms
            result = [
                Term(
                    a.amount * b.amount,
                    times(a.factors, b.factors),
                    a.gain == b.gain,
                    a.carriers + b.carriers,
                    a.is_share or b.is_share,
                )
                for a in result
                for b in terms
            ]
        return result

    def inverse(node: Expression) -> list[Term]:
        if parts := operands_of(node, "*"):
            return product((part, inverse(part)) for part in parts)
        terms = visit(node)
        if len(terms) > 1 or not terms or terms[0].amount == 0:
            return whole(node, -1.0)
        return [Term(1 / terms[0].amount, tuple((base, -power) for base, power in terms[0].factors), terms[0].gain)]

    def factor(node: Expression) -> list[Term]:
        terms = visit(node)
        gains, losses = ([bool(term.split(states)[0]) for term in terms if term.gain == side] for side in (True, False))
        # 1 - u and N - I - R are shares of one thing; beta*S - gamma is a gain beside a loss.
        if gains and losses and not any(gains) and (all(losses) or not any(losses)):
            is_plain = all(
                isinstance(base, Name) for term in terms for base, power in term.split(states)[0] if power > 0
            )
            if not is_plain:
                return whole(node)
            # 1 - 0.3 is one number.
            amounts: dict[Factors, float] = {}
            for term in terms:
                amounts[term.factors] = amounts.get(term.factors, 0.0) + term.amount
            return [Term(a, f, is_share=any(losses)) for f, a in amounts.items() if abs(a) > 0]
        return terms

    def visit(node: Expression) -> list[Term]:
        if isinstance(node, Number):
            return [Term(node.value, ())] if node.value else []
        if not isinstance(node, Operation):
            return whole(node)
        first, *rest = node.operands
        match node.operator:
            case "+":
                return [term for operand in node.operands for term in visit(operand)]
            case "neg":
                return [replace(term, amount=-term.amount, gain=not term.gain) for term in visit(first)]
            case "*":
                return product((operand, factor(operand)) for operand in node.operands)
            case "/":
                return product([(first, factor(first)), (node, inverse(rest[0]))])
            case "^" if isinstance(first, Name) and isinstance(rest[0], Number) and rest[0].value:
                return whole(first, rest[0].value)
            case "if" if not node.names.isdisjoint(states) and first.names.isdisjoint(states):
                switches = (apply("if", first, number(on), number(1 - on)) for on in (1, 0))
                return [
                    t
                    for s, branch in zip(switches, rest, strict=True)
                    for t in product([(s, whole(s)), (branch, visit(branch))])
                ]
        return whole(node)

    return visit(expression)


def monomial(amount: float, factors: Factors, order: dict[str, int]) -> Expression:
    """`order` ranks the names, as they should follow one another in a product."""
    ordered = sorted(factors, key=lambda pair: max((order.get(name, len(order)) for name in pair[0].names), default=0))
    above, below = (
        [
            base if abs(power) == 1 else apply("^", base, Number(abs(power)))
            for base, power in ordered
            if power * side > 0
        ]
        for side in (1, -1)
    )
    divisor = float(f"{1 / abs(amount):.14g}")
    if len(repr(divisor)) + _CHARACTERS_SAVED < len(repr(amount)) or (below and divisor in (2, 4)):
        return multiply([number(math.copysign(1, amount)), *above], [Number(divisor), *below])
    return multiply([number(float(f"{amount:.15g}")), *above], below)


def gathered(terms: Iterable[tuple[float, Factors]], order: dict[str, int]) -> Expression:
    """A sum of monomials, with what they all share taken outside a bracket."""
    amounts: dict[Factors, float] = {}
    for amount, factors in terms:
        amounts[factors] = amounts.get(factors, 0.0) + amount
    kept = sorted(
        ((a, f) for f, a in amounts.items() if abs(a) > _ZERO_AMOUNT), key=lambda term: (term[0] < 0, len(term[1]))
    )
    if len(kept) < 2:
        return add(monomial(amount, factors, order) for amount, factors in kept)
    if all(amount < 0 for amount, _ in kept):
        return negate(gathered(((-amount, factors) for amount, factors in kept), order))
    shared = tuple(factor for factor in kept[0][1] if all(factor in factors for _, factors in kept))
    inside = add(monomial(a, tuple(factor for factor in f if factor not in shared), order) for a, f in kept)
    return monomial(1.0, (*shared, (inside, 1.0)), order) if shared else inside
