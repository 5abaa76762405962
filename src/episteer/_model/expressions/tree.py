"""Expressions as immutable trees, and as the text that the model language reads back."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from typing import Any, Generic, TypeVar

from episteer._model.calendar import shortest
from episteer._model.printing import exact_number

# The least and the most arguments of each function.
FUNCTIONS = {
    **dict.fromkeys(("exp", "log", "sqrt", "sin", "cos", "tanh", "abs"), (1, 1)),
    "min": (2, 99),
    "max": (2, 99),
    "if": (3, 3),
}
MEASURES = {"integral": (1, 1), "final": (1, 1), "at": (2, 2), "peak": (1, 1), "peak_time": (1, 1)}
ANALYSES = {"elasticity": (1, 1), "endemic": (1, 1), "disease_free": (1, 1)}
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
CONDITIONS = (*COMPARISONS, "and", "or")
TIME = "t"
T = TypeVar("T")


class _Kept(Generic[T]):
    """`cached_property` without the lock that it has before Python 3.12, which shows in a million nodes."""

    def __init__(self, work_out: Callable[[Any], T]) -> None:
        self._work_out, self._name, self.__doc__ = work_out, work_out.__name__, work_out.__doc__

    def __get__(self, node: Any, owner: type | None = None) -> T:
        if node is None:
            return self  # type: ignore[return-value]
        value = node.__dict__[self._name] = self._work_out(node)
        return value


class _Printable:
    def __str__(self) -> str:
        return to_text(self)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Number(_Printable):
    """A number that is not negative: a minus sign is an operation."""

    value: float

    @property
    def names(self) -> frozenset[str]:
        return frozenset()


@dataclass(frozen=True)
class Day(Number):
    """A time that was written as a date. Where that is before time 0, this is its size, and `negated` is true."""

    moment: datetime
    negated: bool = False


@dataclass(frozen=True)
class Name(_Printable):
    name: str

    @_Kept
    def names(self) -> frozenset[str]:
        return frozenset((self.name,))

    def __hash__(self) -> int:
        return hash(self.name)


@dataclass(frozen=True)
class Operation(_Printable):
    """`operator` is + or * (any number of operands), neg, /, ^, a condition, or a function's name."""

    operator: str
    operands: tuple[Expression, ...]

    @_Kept
    def names(self) -> frozenset[str]:
        parts = [operand.names for operand in self.operands]
        return parts[0] if len(parts) == 1 else frozenset().union(*parts)

    @_Kept
    def size(self) -> int:
        """The number of nodes, counting a shared one each time that it appears."""
        return 1 + sum(operand.size if isinstance(operand, Operation) else 1 for operand in self.operands)

    @_Kept
    def depth(self) -> int:
        return 1 + max(operand.depth if isinstance(operand, Operation) else 1 for operand in self.operands)

    @_Kept
    def _hash(self) -> int:
        return hash((self.operator, self.operands))

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        # A string's hash differs between processes, so the cached one must not travel.
        return Operation, (self.operator, self.operands)


Expression = Number | Name | Operation
ZERO, ONE = Number(0.0), Number(1.0)


def apply(operator: str, *operands: Expression) -> Operation:
    return Operation(operator, operands)


def operands_of(expression: Expression, operator: str) -> tuple[Expression, ...]:
    """The operands if the expression is that operation, and none otherwise."""
    return expression.operands if isinstance(expression, Operation) and expression.operator == operator else ()


def number(value: float) -> Expression:
    return apply("neg", Number(-float(value))) if value < 0 else Number(abs(float(value)))


def negate(expression: Expression) -> Expression:
    if isinstance(expression, Operation):
        return expression.operands[0] if expression.operator == "neg" else Operation("neg", (expression,))
    return expression if expression == ZERO else apply("neg", expression)


def add(terms: Iterable[Expression]) -> Expression:
    parts: list[Expression] = []
    for term in terms:
        if isinstance(term, Operation) and term.operator == "+":
            parts += term.operands
        else:
            parts.append(term)
    kept = [part for part in parts if not isinstance(part, Number) or part != ZERO]
    return Operation("+", tuple(kept)) if len(kept) > 1 else kept[0] if kept else ZERO


def summands(expression: Expression) -> list[Expression]:
    """The terms of a sum with their signs, and those of any sum among them."""
    if inner := operands_of(expression, "neg"):
        return [negate(term) for term in summands(inner[0])]
    return [term for part in operands_of(expression, "+") for term in summands(part)] or [expression]


def subtract(left: Expression, right: Expression) -> Expression:
    return add([left, negate(right)])


def multiply(above: Iterable[Expression], below: Iterable[Expression] = ()) -> Expression:
    """The product of `above` over the product of `below`, as one fraction with its sign in front."""
    sides: tuple[list[Expression], list[Expression]] = ([], [])
    negative = False

    def place(factor: Expression, side: int) -> None:
        nonlocal negative
        if isinstance(factor, Name):
            sides[side].append(factor)
        elif inner := operands_of(factor, "neg"):
            negative = not negative
            place(inner[0], side)
        elif inner := operands_of(factor, "/"):
            place(inner[0], side)
            place(inner[1], 1 - side)
        elif inner := operands_of(factor, "*"):
            for part in inner:
                place(part, side)
        elif factor != ONE:
            sides[side].append(factor)

    for side, factors in enumerate((above, below)):
        for factor in factors:
            place(factor, side)
    top, bottom = (Operation("*", tuple(side)) if len(side) > 1 else side[0] if side else ONE for side in sides)
    product = top if bottom == ONE else apply("/", top, bottom)
    return negate(product) if negative else product


def walk(expression: Expression) -> Iterator[Expression]:
    """Every node, parents first, from left to right."""
    pending = [expression]
    while pending:
        node = pending.pop()
        yield node
        if isinstance(node, Operation):
            pending.extend(reversed(node.operands))


def find(expressions: Iterable[Expression], operators: Iterable[str]) -> tuple[Operation, ...]:
    """The distinct uses of some operators, in order of appearance."""
    return _find(tuple(expressions), tuple(operators))


@lru_cache(maxsize=1024)
def _find(expressions: tuple[Expression, ...], wanted: tuple[str, ...]) -> tuple[Operation, ...]:
    # A definition that is written out is one node wherever it is used, and is searched once.
    seen: set[int] = set()
    found, pending = [], list(reversed(expressions))
    while pending:
        node = pending.pop()
        if isinstance(node, Operation) and id(node) not in seen:
            seen.add(id(node))
            pending += node.operands[::-1]
            if node.operator in wanted:
                found.append(node)
    return tuple(dict.fromkeys(found))


@lru_cache(maxsize=4096)
def normal(expression: Expression) -> Expression:
    """The expression with its sums and products in one fixed order, so that reordered ones compare equal."""
    if not isinstance(expression, Operation):
        return expression
    operands = [normal(operand) for operand in expression.operands]
    return apply(expression.operator, *(sorted(operands, key=str) if expression.operator in ("+", "*") else operands))


def substitute(expression: Expression, replacements: Mapping[str, Expression]) -> Expression:
    if isinstance(expression, Name):
        return replacements.get(expression.name, expression)
    if isinstance(expression, Number) or replacements.keys().isdisjoint(expression.names):
        return expression
    return Operation(expression.operator, tuple([substitute(part, replacements) for part in expression.operands]))


_RANKS = {"or": 0, "and": 1, **dict.fromkeys(COMPARISONS, 2), "+": 3, "neg": 4, "*": 5, "/": 5, "^": 6}
SUM, NEGATION, PRODUCT, POWER, ATOM = 3, 4, 5, 6, 7


def rank(expression: Expression) -> int:
    """How tightly the outermost operation binds."""
    return _RANKS.get(expression.operator, ATOM) if isinstance(expression, Operation) else ATOM


def to_text(expression: Expression) -> str:
    if isinstance(expression, Day):
        day = shortest(expression.moment).isoformat()
        return f"(-{day})" if expression.negated else day
    if isinstance(expression, Number):
        return exact_number(expression.value)
    if isinstance(expression, Name):
        # An index or a label that stands alone is kept in brackets, apart from any parameter of that name.
        return expression.name[1:-1] if expression.name.startswith("[") else expression.name
    operator, operands = expression.operator, expression.operands
    match operator:
        case "+":
            text = _bracketed(operands[0], NEGATION)
            for term in operands[1:]:
                inner = operands_of(term, "neg")
                text += f" - {_bracketed(inner[0], PRODUCT)}" if inner else f" + {_bracketed(term, PRODUCT)}"
            return text
        case "neg" if isinstance(operands[0], Day) and operands[0].negated:
            return shortest(operands[0].moment).isoformat()
        case "neg":
            return f"-{_bracketed(operands[0], PRODUCT)}"
        case "*":
            return "*".join(_bracketed(factor, POWER) for factor in operands)
        case "/":
            top = _bracketed(operands[0], POWER if operands_of(operands[0], "/") else PRODUCT)
            return f"{top}/{_bracketed(operands[1], POWER)}"
        case "d/dt":
            return f"d{to_text(operands[0])}/dt"
        case "before" | "after":
            return _bracketed(operands[0], ATOM) + ("-" if operator == "before" else "+")
        case "at" if operands[1:] and (operands_of(operands[1], "before") or operands_of(operands[1], "after")):
            return f"{_bracketed(operands[0], ATOM)}({to_text(operands[1])})"
        case "list":
            return ", ".join(map(to_text, operands))
        case "star" | "free":
            stem, bracket, subscripts = to_text(operands[0]).partition("[")
            return f"{stem}_{operator}{bracket}{subscripts}"
        case "^":
            return f"{_bracketed(operands[0], ATOM)}^{_bracketed(operands[1], ATOM)}"
    if operator in _RANKS:
        return f" {operator} ".join(_bracketed(operand, _RANKS[operator] + 1) for operand in operands)
    return f"{operator}({', '.join(map(to_text, operands))})"


def _bracketed(expression: Expression, least: int) -> str:
    text = to_text(expression)
    return text if rank(expression) >= least else f"({text})"
