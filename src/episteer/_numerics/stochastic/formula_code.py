"""The model's blocks and shapes as LLVM's text, with the values that `formulas` gives them."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

from episteer._model.expressions.algebra import Algebra, interpret
from episteer._model.expressions.functions import FACTORIALS
from episteer._model.expressions.tree import COMPARISONS, Expression
from episteer._numerics.native.llvm_text import BOOL, FLOAT, LIBRARY, Function, Module, Value, constant
from episteer._numerics.stochastic.formulas import Block, located

# In lines of text. A short block is written into its callers. Optimising a long one takes more than linear time.
_LONGEST_INLINED, _LONGEST_OPTIMISED = 2500, 20_000


class _Loaded(dict[str, Value]):
    def __init__(self, load: Callable[[str], Value]) -> None:
        self._load = load

    def __missing__(self, name: str) -> Value:
        value = self[name] = self._load(name)
        return value


def _algebra(code: Function) -> Algebra:
    def folded(operation: Callable[[Value, Value], Value], kind: str = FLOAT) -> Callable[..., Value]:
        return lambda *values: reduce(operation, (code.converted(value, kind) for value in values))

    def among(part: Value, whole: Value) -> Value:
        return code.chosen(part, code.combined("/", part, whole), constant(0.0))

    def factorial(x: Value) -> Value:
        result = constant(math.nan)
        for whole, value in FACTORIALS.items():
            result = code.chosen(code.compared("==", x, constant(float(whole))), constant(float(value)), result)
        return result

    def log10(x: Value) -> Value:
        """Exact at the powers of ten."""
        rough = code.combined("/", code.mathematics("log", x), constant(math.log(10)))
        decade = code.mathematics("floor", code.combined("+", rough, constant(0.5)))
        return code.chosen(code.compared("==", code.mathematics("pow", constant(10.0), decade), x), decade, rough)

    return {
        **{name: partial(code.mathematics, name) for name in (*LIBRARY, "sqrt", "abs")},
        **{name: folded(partial(code.mathematics, name)) for name in ("min", "max")},
        **{name: folded(partial(code.combined, name)) for name in "+*/"},
        **{name: partial(code.compared, name) for name in COMPARISONS},
        "number": lambda value: constant(float(value)),
        "neg": lambda value: code.negated(code.converted(value, FLOAT)),
        "^": partial(code.mathematics, "pow"),
        "and": folded(partial(code.combined, "&"), BOOL),
        "or": folded(partial(code.combined, "|"), BOOL),
        "if": code.chosen,
        "least": folded(partial(code.extreme, "<")),
        "among": among,
        "factorial": factorial,
        "log10": log10,
    }


def _attributes(code: Function, may_inline: bool) -> str:
    if may_inline and len(code.lines) < _LONGEST_INLINED:
        return "alwaysinline"
    return "noinline" if len(code.lines) < _LONGEST_OPTIMISED else "noinline optnone"


def block_text(name: str, block: Block, module: Module, is_wide: bool) -> str:
    def position(name: str) -> tuple[str, Value | None]:
        field, index = located(name)
        return field, None if index is None else constant(index)

    code, known = Function(module, is_wide), dict[Expression, Any]()
    fields, algebra = _Loaded(lambda name: code.load(*position(name))), _algebra(code)
    for target, value in [(target, interpret(value, fields, algebra, known)) for target, value in block]:
        code.store(*position(target.name), value)
    code.leave("ret void")
    return code.text(f"internal void {code.symbol(f'block.{name}')}(ptr %c)", _attributes(code, True))


def shapes_text(shapes: tuple[Expression, ...], module: Module) -> str:
    """The function `formula`."""
    code, number = Function(module), Value("i64", "%number")
    first, algebra = code.load("operand_from", number), _algebra(code)

    def operand(name: str) -> Value:
        return code.load("values", code.load("operands", code.combined("+", first, constant(int(name)))))

    cases = " ".join(f"i64 {k}, label %shape{k}" for k in range(len(shapes)))
    code.leave(f"switch {code.load('shapes', number)}, label %shape{len(shapes)} [{cases}]", "shape0")
    for k, shape in enumerate(shapes):
        code.leave(f"ret {code.converted(interpret(shape, _Loaded(operand), algebra), FLOAT)}", f"shape{k + 1}")
    return code.text("internal double @chain.formula(ptr %c, i64 %number)", _attributes(code, False))
