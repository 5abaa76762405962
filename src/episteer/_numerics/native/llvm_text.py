"""LLVM's text for one function on a record, whose fields are 64-bit words: one for a number, two for an array.

Several records may be interleaved word by word, and their scratch arrays with them. A narrow function is given the
first word of any one of them. A wide one is given the very first, and works on them all, one in each lane.
"""

from __future__ import annotations

import struct
from dataclasses import dataclass, field
from itertools import accumulate
from typing import NamedTuple

FLOAT, INT, BOOL = "double", "i64", "i1"
_KINDS = {"float": FLOAT, "Floats": FLOAT, "int": INT, "Ints": INT}
_PREDICATES = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}
_CONVERSIONS = {(BOOL, INT): "zext", (BOOL, FLOAT): "uitofp", (INT, FLOAT): "sitofp", (FLOAT, INT): "fptosi"}
_ON_FLOATS = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
_ON_INTS = {"+": "add", "-": "sub", "*": "mul", "&": "and", "|": "or", "^": "xor", "<<": "shl", ">>": "lshr"}
_INTRINSICS = {"sqrt": "sqrt", "abs": "fabs", "min": "minimum", "max": "maximum"}
LIBRARY = ("exp", "log", "sin", "cos", "tanh", "pow", "atan", "asinh", "floor")


class Layout:
    """Of a class whose fields are annotated as float, int, Floats or Ints. An array's words are address and length."""

    def __init__(self, record: type) -> None:
        self.fields: dict[str, str] = {name: kind for name, kind in record.__annotations__.items() if kind in _KINDS}
        self.arrays = frozenset(name for name, kind in self.fields.items() if kind in ("Floats", "Ints"))
        *starts, self.words = accumulate((1 + (name in self.arrays) for name in self.fields), initial=0)
        self.offsets = dict(zip(self.fields, starts, strict=True))
        # No two fields overlap, and each has a type of its own to say so. That is what lets them stay in registers.
        self.tags = {name: 3 + 2 * number for number, name in enumerate(self.fields)}

    @property
    def metadata(self) -> str:
        types = (
            f'!{tag - 1} = !{{!"{name}", !1, i64 0}}\n!{tag} = !{{!{tag - 1}, !{tag - 1}, i64 0}}'
            for name, tag in self.tags.items()
        )
        return "\n".join(['!0 = !{}\n!1 = !{!"record"}', *types])


class Value(NamedTuple):
    kind: str
    text: str

    def __str__(self) -> str:
        return f"{self.kind} {self.text}"


def constant(value: float) -> Value:
    if isinstance(value, bool):
        return Value(BOOL, str(value).lower())
    if isinstance(value, int):
        return Value(INT, str(value - 2**64 if value >= 2**63 else value))
    return Value(FLOAT, f"0x{struct.pack('>d', value).hex()}")


@dataclass(frozen=True)
class Module:
    """So many records are interleaved. `declared` gathers what the functions call from outside."""

    layout: Layout
    lanes: int = 1
    scratch: frozenset[str] = frozenset()
    declared: set[str] = field(default_factory=set)


class Function:
    """Its first argument is the record, `%c`, if it has that. A wide one has no branches, and only constant indices."""

    def __init__(self, module: Module, is_wide: bool = False) -> None:
        self._module, self._layout, self.is_wide = module, module.layout, is_wide
        self.record_bytes = 8 * module.layout.words * module.lanes
        self.prologue, self.lines, self._count = list[str](), list[str](), 0

    def text(self, head: str, attributes: str) -> str:
        return "\n".join([f"define {head} nounwind {attributes} {{", *self.prologue, *self.lines, "unreachable\n}"])

    def symbol(self, name: str) -> str:
        """Of a function that is as wide as this one."""
        return f"@{name}{'.wide' * self.is_wide}"

    def type_of(self, kind: str) -> str:
        return f"<{self._module.lanes} x {kind}>" if self.is_wide and kind in (FLOAT, INT, BOOL) else kind

    def _bare(self, value: Value) -> str:
        is_spread = self.is_wide and not value.text.startswith("%")
        return f"<{', '.join([str(value)] * self._module.lanes)}>" if is_spread else value.text

    def operand(self, value: Value) -> str:
        return f"{self.type_of(value.kind)} {self._bare(value)}"

    def fresh(self) -> str:
        self._count += 1
        return f"v{self._count}"

    def emit(self, kind: str, instruction: str) -> Value:
        name = f"%{self.fresh()}"
        self.lines.append(f"{name} = {instruction}")
        return Value(kind, name)

    def variable(self, kind: str) -> Value:
        name = f"%{self.fresh()}"
        self.prologue.append(f"{name} = alloca {self.type_of(kind)}")
        return Value(kind, name)

    def read(self, variable: Value) -> Value:
        return self.emit(variable.kind, f"load {self.type_of(variable.kind)}, ptr {variable.text}")

    def write(self, variable: Value, value: Value) -> None:
        self.lines.append(f"store {self.operand(self.widened(value, variable.kind))}, ptr {variable.text}")

    def leave(self, instruction: str, following: str | None = None) -> None:
        """End a basic block, and begin another."""
        self.lines += [instruction, f"{following or self.fresh()}:"]

    def _word(self, offset: int) -> Value:
        return self.emit("ptr", f"getelementptr inbounds i64, ptr %c, i64 {offset * self._module.lanes}")

    def _address(self, field: str, index: Value | None) -> str:
        address = self._word(self._layout.offsets[field])
        if index is not None:
            first = self.emit("ptr", f"load ptr, {address}, !invariant.load !0")
            row = f"[{self._module.lanes} x i64]" if field in self._module.scratch else INT
            address = self.emit("ptr", f"getelementptr inbounds {row}, {first}, {self.widened(index, INT)}")
        return f"{address}, align 8, !tbaa !{self._layout.tags[field]}"

    def length(self, field: str) -> Value:
        return self.emit(
            INT, f"load {self.type_of(INT)}, {self._word(self._layout.offsets[field] + 1)}, !invariant.load !0"
        )

    def load(self, field: str, index: Value | None) -> Value:
        kind = _KINDS[self._layout.fields[field]]
        return self.emit(kind, f"load {self.type_of(kind)}, {self._address(field, index)}")

    def store(self, field: str, index: Value | None, value: Value) -> None:
        stored = self.operand(self.widened(value, _KINDS[self._layout.fields[field]]))
        self.lines.append(f"store {stored}, {self._address(field, index)}")

    def converted(self, value: Value, kind: str) -> Value:
        if value.kind == kind:
            return value
        if kind == BOOL:
            return self.compared("!=", value, constant(0))
        return self.cast(_CONVERSIONS[value.kind, kind], value, kind)

    def cast(self, instruction: str, value: Value, kind: str) -> Value:
        return self.emit(kind, f"{instruction} {self.operand(value)} to {self.type_of(kind)}")

    def widened(self, value: Value, kind: str) -> Value:
        if _widest(value, Value(kind, "")) != kind:
            raise TypeError(f"{value} does not fit in {kind}")
        return self.converted(value, kind)

    def _pair(self, left: Value, right: Value, kind: str) -> str:
        return f"{self.operand(self.converted(left, kind))}, {self._bare(self.converted(right, kind))}"

    def combined(self, operator: str, left: Value, right: Value) -> Value:
        kind = FLOAT if operator == "/" else _widest(left, right)
        kind = INT if kind == BOOL and operator not in "&|^" else kind
        instruction = (_ON_FLOATS if kind == FLOAT else _ON_INTS)[operator]
        return self.emit(kind, f"{instruction} {self._pair(left, right, kind)}")

    def compared(self, operator: str, left: Value, right: Value) -> Value:
        kind, predicate = FLOAT if FLOAT in (left.kind, right.kind) else INT, _PREDICATES[operator]
        if kind == FLOAT:
            test = f"fcmp {'u' if predicate == 'ne' else 'o'}{predicate}"
        else:
            test = f"icmp {'' if predicate in ('eq', 'ne') else 's'}{predicate}"
        return self.emit(BOOL, f"{test} {self._pair(left, right, kind)}")

    def chosen(self, condition: Value, yes: Value, no: Value) -> Value:
        kind = _widest(yes, no)
        parts = (self.converted(condition, BOOL), self.converted(yes, kind), self.converted(no, kind))
        return self.emit(kind, f"select {', '.join(map(self.operand, parts))}")

    def extreme(self, operator: str, first: Value, second: Value) -> Value:
        """As Python's min and max have it: the first, unless the second is beyond it."""
        return self.chosen(self.compared(operator, second, first), second, first)

    def negated(self, value: Value) -> Value:
        if value.kind != FLOAT:
            return self.combined("-", constant(0), value)
        return self.emit(FLOAT, f"fneg {self.operand(value)}")

    def mathematics(self, name: str, *values: Value) -> Value:
        operands, lanes = [self.operand(self.converted(value, FLOAT)) for value in values], self._module.lanes
        if name not in LIBRARY:
            symbol = f"llvm.{_INTRINSICS[name]}.{f'v{lanes}' * self.is_wide}f64"
            return self._pure_call(symbol, self.type_of(FLOAT), operands)
        if not self.is_wide:
            return self._pure_call(f"episteer_{name}", FLOAT, operands)
        result = constant(0.0)
        for lane in range(lanes):
            parts = [str(self.emit(FLOAT, f"extractelement {operand}, i32 {lane}")) for operand in operands]
            value = self._pure_call(f"episteer_{name}", FLOAT, parts)
            result = self.emit(FLOAT, f"insertelement {self.operand(result)}, {value}, i32 {lane}")
        return result

    def _pure_call(self, symbol: str, of_type: str, operands: list[str]) -> Value:
        types = ", ".join([of_type] * len(operands))
        self._module.declared.add(f"declare {of_type} @{symbol}({types}) nounwind willreturn memory(none)")
        return self.emit(FLOAT, f"call {of_type} @{symbol}({', '.join(operands)})")


def _widest(*values: Value) -> str:
    return max((value.kind for value in values), key=(BOOL, INT, FLOAT).index)
