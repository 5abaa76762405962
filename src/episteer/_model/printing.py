"""Expressions and numbers as text. The model language reads an expression's text back."""

import math

from episteer._model.expressions.tree import COMPARISONS, Expression, Name, Number, Operation, operands_of

_RANKS = {"or": 0, "and": 1, **dict.fromkeys(COMPARISONS, 2), "+": 3, "neg": 4, "*": 5, "/": 5, "^": 6}
SUM, NEGATION, PRODUCT, POWER, ATOM = 3, 4, 5, 6, 7


def rank(expression: Expression) -> int:
    """How tightly the outermost operation binds."""
    return _RANKS.get(expression.operator, ATOM) if isinstance(expression, Operation) else ATOM


def format_number(value: float, digits: int = 6) -> str:
    """A number to so many significant digits, with an exponent only where it is very large or small."""
    if not math.isfinite(value):
        return str(value)
    if value == 0:
        return "0"
    if 10**digits - 0.5 <= abs(value) < 1e9:
        return f"{value:.0f}"
    return _tidy_exponent(f"{value:.{digits}g}")


def exact_number(value: float) -> str:
    """The shortest text that reads back as the same number."""
    if value >= 1e6 and float(short := f"{value:.4g}") == value:
        return _tidy_exponent(short)
    return _tidy_exponent(repr(value).removesuffix(".0"))


def _tidy_exponent(text: str) -> str:
    mantissa, _, exponent = text.partition("e")
    return f"{mantissa}e{int(exponent)}" if exponent else text


def to_text(expression: Expression) -> str:
    if isinstance(expression, Number):
        return exact_number(expression.value)
    if isinstance(expression, Name):
        return expression.name
    operator, operands = expression.operator, expression.operands
    match operator:
        case "+":
            text = _bracketed(operands[0], NEGATION)
            for term in operands[1:]:
                inner = operands_of(term, "neg")
                text += f" - {_bracketed(inner[0], PRODUCT)}" if inner else f" + {_bracketed(term, PRODUCT)}"
            return text
        case "neg":
            return f"-{_bracketed(operands[0], PRODUCT)}"
        case "*":
            return "*".join(_bracketed(factor, POWER) for factor in operands)
        case "/":
            top = _bracketed(operands[0], POWER if operands_of(operands[0], "/") else PRODUCT)
            return f"{top}/{_bracketed(operands[1], POWER)}"
        case "d/dt":
            return f"d{to_text(operands[0])}/dt"
        case "star":
            return f"{to_text(operands[0])}_star"
        case "^":
            return f"{_bracketed(operands[0], ATOM)}^{_bracketed(operands[1], ATOM)}"
    if operator in _RANKS:
        return f" {operator} ".join(_bracketed(operand, _RANKS[operator] + 1) for operand in operands)
    return f"{operator}({', '.join(map(to_text, operands))})"


def _bracketed(expression: Expression, least: int) -> str:
    text = to_text(expression)
    return text if rank(expression) >= least else f"({text})"
