"""One walk that gives an expression its value in any algebra: floats here, symbols on the floors above."""

import math
import operator
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

from episteer._model.expressions.functions import DEFINED, FACTORIALS
from episteer._model.expressions.inputs import InputOperator, input_of
from episteer._model.expressions.tree import Expression, Name, Number

Algebra = Mapping[str, Callable[..., Any]]

ARITHMETIC: Algebra = {
    "+": lambda *terms: reduce(operator.add, terms),
    "*": lambda *factors: reduce(operator.mul, factors),
    "neg": operator.neg,
    "/": operator.truediv,
    "^": operator.pow,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


def _or_nan(function: Callable[..., float]) -> Callable[..., float]:
    def guarded(*values: float) -> float:
        try:
            return math.nan if any(map(math.isnan, values)) else function(*values)
        except (ArithmeticError, ValueError):
            return math.nan

    return guarded


FLOATS: Algebra = {
    **ARITHMETIC,
    **{name: _or_nan(getattr(math, name)) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh")},
    **{name: _or_nan(getattr(math, name)) for name in ("atan", "asinh", "log10")},
    "floor": _or_nan(lambda x: float(math.floor(x))),
    "factorial": lambda x: FACTORIALS.get(x, math.nan),
    "number": float,
    "input": lambda known, time: known(time),
    "/": _or_nan(operator.truediv),
    "^": _or_nan(math.pow),
    "abs": abs,
    "min": _or_nan(min),
    "max": _or_nan(max),
    "and": lambda *conditions: all(conditions),
    "or": lambda *conditions: any(conditions),
    "if": lambda *parts: parts[1] if parts[0] else parts[2],
}


def interpret(
    expression: Expression,
    values: Mapping[str, Any],
    algebra: Algebra,
    known: dict[Expression, Any] | None = None,
) -> Any:
    """The expression's value. `known` gives the value of whole subtrees, and learns those worked out here."""
    return _value(expression, values, algebra, {} if known is None else known)


# Not a closure, which would refer to itself, and so keep every array in the memo until garbage is collected.
def _value(node: Expression, values: Mapping[str, Any], algebra: Algebra, memo: dict[Expression, Any]) -> Any:
    if isinstance(node, Number):
        return algebra["number"](node.value)
    if isinstance(node, Name):
        return values[node.name]
    if node not in memo:
        if node.operator in DEFINED and node.operator not in algebra:
            memo[node] = _value(DEFINED[node.operator](*node.operands), values, algebra, memo)
            return memo[node]
        name, operands = node.operator, [_value(operand, values, algebra, memo) for operand in node.operands]
        is_input = isinstance(name, InputOperator)
        memo[node] = algebra["input"](input_of(node), *operands) if is_input else algebra[name](*operands)
    return memo[node]


def evaluate(expression: Expression, values: Mapping[str, float], known: dict[Expression, Any] | None = None) -> float:
    """The expression's value as a float: NaN where it has none."""
    return float(interpret(expression, values, FLOATS, known))
