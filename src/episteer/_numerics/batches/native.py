"""A CasADi function as machine code that works on several lanes at once, repeated until every lane is done.

The function maps a lane's variables and some shared ones to whether it goes on, and new values of its first variables.
"""

from __future__ import annotations

import ctypes
import ctypes.util
import struct
import sys
from collections.abc import Iterator
from functools import cache
from typing import Any

import casadi as ca

from episteer._numerics.arrays import Array

LANES = 8
_VECTOR, _MASK = f"<{LANES} x double>", f"<{LANES} x i1>"
_ZERO = "zeroinitializer"
_ARITHMETIC = {ca.OP_ADD: "fadd", ca.OP_SUB: "fsub", ca.OP_MUL: "fmul", ca.OP_DIV: "fdiv"}
_COMPARISONS = {ca.OP_LT: "olt", ca.OP_LE: "ole", ca.OP_EQ: "oeq", ca.OP_NE: "une"}
_INTRINSICS = {
    ca.OP_SQRT: "sqrt",
    ca.OP_FABS: "fabs",
    ca.OP_FMIN: "minnum",
    ca.OP_FMAX: "maxnum",
    ca.OP_COPYSIGN: "copysign",
}
_LIBRARY = {ca.OP_EXP: "exp", ca.OP_LOG: "log", ca.OP_SIN: "sin", ca.OP_COS: "cos", ca.OP_TANH: "tanh"}
_LIBRARY |= {ca.OP_POW: "pow", ca.OP_CONSTPOW: "pow"}


def _constant(value: float) -> str:
    return "<" + ", ".join([f"double 0x{struct.pack('>d', value).hex()}"] * LANES) + ">"


class _Writer:
    """LLVM's text for the function's body. A truth value stays a mask until something needs it as a number."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.declared: set[str] = set()
        self._masks: dict[str, str] = {}

    def emit(self, text: str) -> str:
        self.lines.append(f"  %v{len(self.lines)} = {text}")
        return f"%v{len(self.lines) - 1}"

    def mask(self, value: str) -> str:
        return self._masks.get(value) or self.emit(f"fcmp une {_VECTOR} {value}, {_ZERO}")

    def _truth(self, text: str) -> str:
        mask = self.emit(text)
        value = self.emit(f"select {_MASK} {mask}, {_VECTOR} {_constant(1)}, {_VECTOR} {_ZERO}")
        self._masks[value] = mask
        return value

    def _call(self, name: str, kind: str, arguments: list[str]) -> str:
        self.declared.add(f"declare {kind} @{name}({', '.join([kind] * len(arguments))})")
        return self.emit(f"call {kind} @{name}({', '.join(f'{kind} {value}' for value in arguments)})")

    def operation(self, code: int, operands: list[str]) -> str:
        first, last = operands[0], operands[-1]
        if code in _ARITHMETIC:
            return self.emit(f"{_ARITHMETIC[code]} contract {_VECTOR} {first}, {last}")
        if code in _COMPARISONS:
            return self._truth(f"fcmp {_COMPARISONS[code]} {_VECTOR} {first}, {last}")
        if code in _INTRINSICS:
            return self._call(f"llvm.{_INTRINSICS[code]}.v{LANES}f64", _VECTOR, operands)
        if code in _LIBRARY:
            result = _ZERO
            for lane in range(LANES):
                parts = [self.emit(f"extractelement {_VECTOR} {value}, i32 {lane}") for value in operands]
                value = self._call(f"episteer_{_LIBRARY[code]}", "double", parts)
                result = self.emit(f"insertelement {_VECTOR} {result}, double {value}, i32 {lane}")
            return result
        if code in (ca.OP_AND, ca.OP_OR):
            return self._truth(f"{'and' if code == ca.OP_AND else 'or'} {_MASK} {self.mask(first)}, {self.mask(last)}")
        match code:
            case ca.OP_NOT:
                return self._truth(f"icmp eq {_MASK} {self.mask(first)}, {_ZERO}")
            case ca.OP_IF_ELSE_ZERO:
                return self.emit(f"select {_MASK} {self.mask(first)}, {_VECTOR} {last}, {_VECTOR} {_ZERO}")
            case ca.OP_NEG:
                return self.emit(f"fneg {_VECTOR} {first}")
            case ca.OP_SQ | ca.OP_TWICE:
                return self.operation(ca.OP_MUL if code == ca.OP_SQ else ca.OP_ADD, [first, first])
            case ca.OP_INV:
                return self.operation(ca.OP_DIV, [_constant(1), first])
            case ca.OP_SIGN:
                return self.operation(
                    ca.OP_SUB, [self.operation(ca.OP_LT, pair) for pair in ([_ZERO, first], [first, _ZERO])]
                )
        raise NotImplementedError(f"CasADi's operation {code}")

    def body(self, function: Any) -> Iterator[tuple[int, str]]:
        """Write the function's instructions, and give each output's number and value."""
        work: dict[int, str] = {}
        for step in range(function.n_instructions()):
            code, inputs, outputs = (
                function.instruction_id(step),
                function.instruction_input(step),
                function.instruction_output(step),
            )
            if code == ca.OP_OUTPUT:
                yield outputs[1], work[inputs[0]]
            elif code == ca.OP_CONST:
                work[outputs[0]] = _constant(function.instruction_constant(step))
            elif code == ca.OP_INPUT:
                place = self.emit(
                    f"getelementptr {_VECTOR}, {_VECTOR}* {'%shared' if inputs[0] else '%lanes'}, i64 {inputs[1]}"
                )
                work[outputs[0]] = self.emit(f"load {_VECTOR}, {_VECTOR}* {place}, align 8")
            else:
                work[outputs[0]] = self.operation(code, [work[index] for index in inputs])


def _source(function: Any) -> str:
    writer = _Writer()
    outputs = dict(writer.body(function))
    going = writer.emit(f"bitcast {_MASK} {writer.mask(outputs.pop(0))} to i{LANES}")
    for index, value in outputs.items():
        place = writer.emit(f"getelementptr {_VECTOR}, {_VECTOR}* %lanes, i64 {index - 1}")
        writer.lines.append(f"  store {_VECTOR} {value}, {_VECTOR}* {place}, align 8")
    newline = "\n"
    return f"""
define void @run({_VECTOR}* %table, {_VECTOR}* %shared, i64 %count) "min-legal-vector-width"="512" {{
entry:
  br label %block
block:
  %index = phi i64 [0, %entry], [%next, %done]
  %offset = mul i64 %index, {function.nnz_in(0)}
  %lanes = getelementptr {_VECTOR}, {_VECTOR}* %table, i64 %offset
  br label %step
step:
{newline.join(writer.lines)}
  %again = icmp ne i{LANES} {going}, 0
  br i1 %again, label %step, label %done
done:
  %next = add i64 %index, 1
  %more = icmp ult i64 %next, %count
  br i1 %more, label %block, label %finish
finish:
  ret void
}}
{newline.join(sorted(writer.declared))}
"""


@cache
def _llvm() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else ctypes.util.find_library("m"))
    for name in set(_LIBRARY.values()):
        llvm.add_symbol(f"episteer_{name}", ctypes.cast(getattr(library, name), ctypes.c_void_p).value)
    return llvm


class Native:
    def __init__(self, function: Any) -> None:
        llvm = _llvm()
        try:
            features = llvm.get_host_cpu_features().flatten()
        except RuntimeError:
            features = ""
        # Choosing instructions with care takes more than linear time, which a very long function does not repay.
        effort = 2 if function.n_instructions() < 30_000 else 0
        machine = llvm.Target.from_default_triple().create_target_machine(
            llvm.get_host_cpu_name(), features, effort, jit=True
        )
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(_source(function)), machine)
        self._engine.finalize_object()
        signature = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)
        self._run = signature(self._engine.get_function_address("run"))
        self._sizes = (function.nnz_in(0), function.nnz_in(1))

    def __call__(self, table: Array, shared: Array) -> None:
        """Advance `table[block, variable, lane]` in place. Other threads run meanwhile."""
        spread = shared.repeat(LANES)
        assert (
            table.flags.c_contiguous
            and len(table)
            and (table.shape[1:], len(shared)) == ((self._sizes[0], LANES), self._sizes[1])
        )
        self._run(table.ctypes.data, spread.ctypes.data, len(table))
