"""Python functions as LLVM's text, so that the native program and the plain one are the same.

The functions keep to a small part of the language: floats, 64-bit integers and truth values; one record, called `c`,
with its numbers and arrays; `if`, `while`, and `for` over a range; and calls of each other. A variable keeps the type
that it first gets. Constants of a module are known here, so what they rule out is left out.
"""

from __future__ import annotations

import ast
import inspect
import sys
from collections.abc import Callable
from functools import cache
from typing import Any

from episteer._numerics.native.llvm_text import BOOL, FLOAT, INT, Function, Value, constant

Routine = Callable[..., Any]
_KINDS = {"float": FLOAT, "int": INT, "bool": BOOL, "None": "void"}
_OPERATORS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.LShift: "<<",
    ast.RShift: ">>",
    ast.BitAnd: "&",
    ast.BitOr: "|",
    ast.BitXor: "^",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}
TRUE, _FALSE = constant(True), constant(False)


@cache
def _definitions(module: str) -> dict[str, ast.FunctionDef]:
    statements = ast.parse(inspect.getsource(sys.modules[module])).body
    return {each.name: each for each in statements if isinstance(each, ast.FunctionDef)}


def signature_of(routine: Routine) -> tuple[dict[str, str], str]:
    kinds = {name: "ptr" if name == "c" else _KINDS[kind] for name, kind in routine.__annotations__.items()}
    return kinds, kinds.pop("return")


def name_of(routine: Routine) -> str:
    return f"{routine.__module__.rpartition('.')[2]}.{routine.__name__}"


class Body:
    def __init__(self, routine: Routine, code: Function, calls_rarely: bool = False) -> None:
        self._calls_rarely = calls_rarely
        self._routine, self._code = routine, code
        self._parameters, self._result = signature_of(routine)
        self._variables: dict[str, Value] = {}
        # For each loop, where `continue` and `break` lead.
        self._loops: list[tuple[str, str]] = []
        self.called: dict[Routine, None] = {}

    def text(self, attributes: str) -> str:
        for name, kind in self._parameters.items():
            if kind != "ptr":
                self._assign(ast.Name(name), Value(kind, f"%given.{name}"))
        self._statements(_definitions(self._routine.__module__)[self._routine.__name__].body)
        if self._result == "void":
            self._code.leave("ret void")
        code, record = self._code, f"ptr align 8 dereferenceable({self._code.record_bytes}) %c"
        listed = (
            record if kind == "ptr" else f"{code.type_of(kind)} %given.{n}" for n, kind in self._parameters.items()
        )
        head = f"internal {code.type_of(self._result)} {code.symbol(name_of(self._routine))}({', '.join(listed)})"
        return code.text(head, attributes)

    def _statements(self, nodes: list[ast.stmt]) -> None:
        for node in nodes:
            self._statement(node)

    def _statement(self, node: ast.stmt) -> None:
        code = self._code
        match node:
            case ast.Expr(ast.Constant()):
                pass
            case ast.Expr(value):
                self._value(value)
            case ast.Assign([ast.Tuple(targets)], ast.Tuple(values)):
                for each, result in zip(targets, [self._value(value) for value in values], strict=True):
                    self._assign(each, result)
            case ast.Assign([target], value):
                self._assign(target, self._value(value))
            case ast.AugAssign(changed, operator, value):
                self._assign(changed, self._value(ast.BinOp(changed, operator, value)))
            case ast.If(test, yes, no):
                self._either(self._value(test), lambda: self._statements(yes), lambda: self._statements(no))
            case ast.While(test, body, []):
                self._loop(lambda: self._value(test), lambda: self._statements(body))
            case ast.For(target, ast.Call(ast.Name("range"), limits), body, []):
                self._count(target, [constant(0), *map(self._value, limits)][-2:], body)
            case ast.Return(returned):
                given = code.operand(code.widened(self._value(returned), self._result)) if returned else "void"
                code.leave(f"ret {given}")
            case ast.Continue() | ast.Break():
                code.leave(f"br label %{self._loops[-1][isinstance(node, ast.Break)]}")
            case _:
                raise NotImplementedError(ast.unparse(node))

    def _assign(self, target: ast.expr, value: Value) -> None:
        if isinstance(target, ast.Name):
            if target.id not in self._variables:
                self._variables[target.id] = self._code.variable(value.kind)
            self._code.write(self._variables[target.id], value)
        else:
            self._code.store(*self._position(target), value)

    def _position(self, node: ast.expr) -> tuple[str, Value | None]:
        match node:
            case ast.Attribute(ast.Name("c"), field):
                return field, None
            case ast.Subscript(ast.Attribute(ast.Name("c"), field), index):
                return field, self._value(index)
        raise NotImplementedError(ast.unparse(node))

    def _either(self, test: Value, yes: Callable[[], None], no: Callable[[], None]) -> None:
        if test in (TRUE, _FALSE):
            (yes if test == TRUE else no)()
            return
        code = self._code
        first, second, after = code.fresh(), code.fresh(), code.fresh()
        code.leave(f"br {code.converted(test, BOOL)}, label %{first}, label %{second}", first)
        yes()
        code.leave(f"br label %{after}", second)
        no()
        code.leave(f"br label %{after}", after)

    def _loop(self, test: Callable[[], Value], body: Callable[[], None]) -> None:
        code = self._code
        head, inside, after = code.fresh(), code.fresh(), code.fresh()
        code.leave(f"br label %{head}", head)
        code.leave(f"br {code.converted(test(), BOOL)}, label %{inside}, label %{after}", inside)
        self._loops.append((head, after))
        body()
        self._loops.pop()
        code.leave(f"br label %{head}", after)

    def _count(self, target: ast.expr, limits: list[Value], body: list[ast.stmt]) -> None:
        code, counter = self._code, self._code.variable(INT)
        code.write(counter, limits[0])

        def step() -> None:
            number = code.read(counter)
            self._assign(target, number)
            code.write(counter, code.combined("+", number, constant(1)))
            self._statements(body)

        self._loop(lambda: code.compared("<", code.read(counter), limits[1]), step)

    def _lazily(self, test: Value, yes: Callable[[], Value], no: Callable[[], Value]) -> Value:
        if test in (TRUE, _FALSE):
            return (yes if test == TRUE else no)()
        result: list[Value] = []

        def keep(value: Value) -> None:
            result[:] = result or [self._code.variable(value.kind)]
            self._code.write(result[0], value)

        self._either(test, lambda: keep(yes()), lambda: keep(no()))
        return self._code.read(result[0])

    def _value(self, node: ast.expr) -> Value:
        code = self._code
        match node:
            case ast.Constant(bool() | int() | float() as number):
                return constant(number)
            case ast.Name("c"):
                return Value("ptr", "%c")
            case ast.Name(name):
                is_local = name in self._variables
                return code.read(self._variables[name]) if is_local else constant(self._routine.__globals__[name])
            case ast.BinOp(left, operator, right):
                return code.combined(_OPERATORS[type(operator)], self._value(left), self._value(right))
            case ast.Compare(left, [comparison], [right]):
                return code.compared(_OPERATORS[type(comparison)], self._value(left), self._value(right))
            case ast.UnaryOp(ast.USub(), operand):
                return code.negated(self._value(operand))
            case ast.UnaryOp(ast.Not(), operand):
                return code.combined("^", code.converted(self._value(operand), BOOL), TRUE)
            case ast.BoolOp(joint, [first, *rest]):
                others = rest[0] if len(rest) == 1 else ast.BoolOp(joint, rest)
                if isinstance(joint, ast.And):
                    return self._lazily(self._value(first), lambda: self._value(others), lambda: _FALSE)
                return self._lazily(self._value(first), lambda: TRUE, lambda: self._value(others))
            case ast.IfExp(test, yes, no):
                return self._lazily(self._value(test), lambda: self._value(yes), lambda: self._value(no))
            case ast.Call(ast.Name(name), arguments, []):
                return self._call(name, arguments)
        return code.load(*self._position(node))

    def _call(self, name: str, arguments: list[ast.expr]) -> Value:
        code, routine = self._code, self._routine.__globals__.get(name)
        if name == "len":
            return code.length(self._position(arguments[0])[0])
        values = [self._value(argument) for argument in arguments]
        if name in ("int", "float"):
            return code.converted(values[0], _KINDS[name])
        if name in ("min", "max"):
            return code.extreme("<" if name == "min" else ">", *values)
        if not inspect.isfunction(routine):
            result_of_call = code.mathematics(name, *values)
            # Registers are then saved around such a call, and not on every turn of the loop that holds it.
            code.lines[-1] += " cold" * self._calls_rarely
            return result_of_call
        self.called[routine] = None
        kinds, result = signature_of(routine)
        given = (v if kind == "ptr" else code.widened(v, kind) for v, kind in zip(values, kinds.values(), strict=True))
        call = f"call {code.type_of(result)} {code.symbol(name_of(routine))}({', '.join(map(code.operand, given))})"
        if result != "void":
            return code.emit(result, call)
        code.lines.append(call)
        return TRUE
