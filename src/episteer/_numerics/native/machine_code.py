"""CasADi's instructions as machine code, through LLVM, for one number or for several lanes at once."""

from __future__ import annotations

import ctypes
import ctypes.util
import struct
import sys
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import casadi as ca

from episteer._numerics.native import store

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
_LIBRARY |= {ca.OP_POW: "pow", ca.OP_CONSTPOW: "pow", ca.OP_ATAN: "atan", ca.OP_ASINH: "asinh"}
# As an intrinsic, floor needs a symbol that the engine lacks on processors without an instruction for it.
_LIBRARY |= {ca.OP_FLOOR: "floor"}
ZERO = "zeroinitializer"
_FIRST_NUMBER = 100
_UNWANTED_PASSES = ("loop_vectorization", "slp_vectorization", "loop_unrolling")


def literal(value: float) -> str:
    return f"0x{struct.pack('>d', value).hex()}"


class Writer:
    """LLVM's text for a function's body. A truth value stays a mask until something needs it as a number.

    With one lane the operations are CasADi's own, in its order. So are the results, bit for bit, except on Windows,
    where CasADi links another exp, log and pow. With more lanes, operations may be fused.
    """

    def __init__(self, lanes: int) -> None:
        self.lanes, self.lines = lanes, list[str]()
        self.number, self.truth = (f"<{lanes} x {kind}>" if lanes > 1 else kind for kind in ("double", "i1"))
        self._liberties = " contract arcp" if lanes > 1 else ""
        self._declared: set[str] = set()
        self._masks: dict[str, str] = {}

    def emit(self, text: str) -> str:
        # LLVM reads numbers faster than names. They must rise, from above those that it gives to what has no name.
        name = f"%{_FIRST_NUMBER + len(self.lines)}"
        self.lines.append(f"  {name} = {text}")
        return name

    def load(self, array: str, index: int) -> str:
        return self.emit(f"load {self.number}, {self._place(array, index)}, align 8")

    def store(self, array: str, index: int, value: str) -> None:
        self.lines.append(f"  store {self.number} {value}, {self._place(array, index)}, align 8")

    def _place(self, array: str, index: int) -> str:
        return f"ptr {self.emit(f'getelementptr {self.number}, ptr {array}, i64 {index}') if index else array}"

    def mask(self, value: str) -> str:
        return self._masks.get(value) or self.emit(f"fcmp une {self.number} {value}, {ZERO}")

    def _constant(self, value: float) -> str:
        bits = literal(value)
        return f"<{', '.join([f'double {bits}'] * self.lanes)}>" if self.lanes > 1 else bits

    def _masked(self, value: str, kept: str) -> str:
        """LLVM's quick translator lacks some operations on doubles, and hands all their block to the slow one."""
        bits = self.emit(f"bitcast double {value} to i64")
        return self.emit(f"bitcast i64 {self.emit(f'and i64 {bits}, {kept}')} to double")

    def _select(self, mask: str, value: str) -> str:
        if self.lanes == 1:
            return self._masked(value, self.emit(f"sext i1 {mask} to i64"))
        return self.emit(f"select {self.truth} {mask}, {self.number} {value}, {self.number} {ZERO}")

    def _truth(self, text: str) -> str:
        mask = self.emit(text)
        value = self._select(mask, self._constant(1))
        self._masks[value] = mask
        return value

    def _call(self, name: str, kind: str, arguments: list[str]) -> str:
        self._declared.add(f"declare {kind} @{name}({', '.join([kind] * len(arguments))})")
        return self.emit(f"call {kind} @{name}({', '.join(f'{kind} {value}' for value in arguments)})")

    def _library_call(self, name: str, operands: list[str]) -> str:
        if self.lanes == 1:
            return self._call(f"episteer_{name}", "double", operands)
        result = ZERO
        for lane in range(self.lanes):
            parts = [self.emit(f"extractelement {self.number} {value}, i32 {lane}") for value in operands]
            value = self._call(f"episteer_{name}", "double", parts)
            result = self.emit(f"insertelement {self.number} {result}, double {value}, i32 {lane}")
        return result

    def _arithmetic(self, code: int, first: str, last: str) -> str:
        return self.emit(f"{_ARITHMETIC[code]}{self._liberties} {self.number} {first}, {last}")

    def _operation(self, code: int, operands: list[str]) -> str:
        first, last, is_wide = operands[0], operands[-1], self.lanes > 1
        if code in _ARITHMETIC:
            return self._arithmetic(code, first, last)
        if code in _COMPARISONS:
            return self._truth(f"fcmp {_COMPARISONS[code]} {self.number} {first}, {last}")
        if code == ca.OP_FABS and not is_wide:
            return self._masked(first, str(2**63 - 1))
        if code in _INTRINSICS:
            return self._call(f"llvm.{_INTRINSICS[code]}.{f'v{self.lanes}' * is_wide}f64", self.number, operands)
        if code in _LIBRARY:
            return self._library_call(_LIBRARY[code], operands)
        match code:
            case ca.OP_AND | ca.OP_OR:
                joint = "and" if code == ca.OP_AND else "or"
                return self._truth(f"{joint} {self.truth} {self.mask(first)}, {self.mask(last)}")
            case ca.OP_NOT:
                true = f"<{', '.join(['i1 true'] * self.lanes)}>" if is_wide else "true"
                return self._truth(f"xor {self.truth} {self.mask(first)}, {true}")
            case ca.OP_IF_ELSE_ZERO:
                return self._select(self.mask(first), last)
            case ca.OP_NEG:
                return self.emit(f"fneg {self.number} {first}")
            case ca.OP_SQ | ca.OP_TWICE:
                return self._operation(ca.OP_MUL if code == ca.OP_SQ else ca.OP_ADD, [first, first])
            case ca.OP_INV:
                return self._operation(ca.OP_DIV, [self._constant(1), first])
            case ca.OP_SIGN:
                sides = [self._operation(ca.OP_LT, pair) for pair in ([ZERO, first], [first, ZERO])]
                is_nan = self.emit(f"fcmp uno {self.number} {first}, {first}")
                return self._operation(ca.OP_ADD, [self._operation(ca.OP_SUB, sides), self._select(is_nan, first)])
        raise NotImplementedError(f"CasADi's operation {code}")

    def body(self, function: Any, arrays: list[str]) -> Iterator[tuple[int, int, str]]:
        """Write the instructions, which read their inputs from `arrays`. Gives each output, place in it, and value."""
        work: dict[int, str] = {}
        for step in range(function.n_instructions()):
            code, inputs = function.instruction_id(step), function.instruction_input(step)
            outputs = function.instruction_output(step)
            if code in _ARITHMETIC:
                work[outputs[0]] = self._arithmetic(code, work[inputs[0]], work[inputs[1]])
            elif code == ca.OP_OUTPUT:
                yield outputs[0], outputs[1], work[inputs[0]]
            elif code == ca.OP_CONST:
                work[outputs[0]] = self._constant(function.instruction_constant(step))
            elif code == ca.OP_INPUT:
                work[outputs[0]] = self.load(arrays[inputs[0]], inputs[1])
            else:
                work[outputs[0]] = self._operation(code, [work[index] for index in inputs])

    def compile(self, before: str, after: str, effort: int, signature: Any) -> Callable[..., Any]:
        """The function `run`, with a ctypes `signature`, from the text around the body. It lets other threads run."""
        return machine_code("\n".join([before, *self.lines, after, *sorted(self._declared)]), effort, signature)


def machine_code(source: str, effort: int, signature: Any, rewrite: bool = False) -> Callable[..., Any]:
    """The function `run` of a module. Text with variables, loops and calls needs LLVM to `rewrite` it first."""
    llvm, machine = _llvm(), _machine(effort)
    versions = f"{sys.modules['llvmlite'].__version__} {llvm.llvm_version_info} {machine.triple}"
    name = store.name_of(versions, *_processor(), f"{effort} {rewrite and _UNWANTED_PASSES}", source)
    if (code := store.fetch(name)) is None:
        module = llvm.parse_assembly(source)
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        if rewrite:
            module.verify()
            tuning = llvm.create_pipeline_tuning_options(speed_level=effort)
            for option in _UNWANTED_PASSES:
                setattr(tuning, option, False)
            passes = llvm.create_pass_builder(machine, tuning)
            passes.getModulePassManager().run(module, passes)
        store.keep(name, code := machine.emit_object(module))
    # An engine only links the code, and takes its machine with it when it goes.
    linker = llvm.Target.from_default_triple().create_target_machine(opt=0, jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), linker)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    if not (address := engine.get_function_address("run")):
        raise OSError("LLVM gave no address for the code")
    run: Callable[..., Any] = signature(address)
    # The code lives only as long as its engine does.
    run.engine = engine  # type: ignore[attr-defined]
    return run


@cache
def _machine(effort: int) -> Any:
    """Its first use costs as much as compiling a few hundred instructions."""
    return _llvm().Target.from_default_triple().create_target_machine(*_processor(), effort, jit=True)


def is_loaded() -> bool:
    """Whether the process has paid for loading LLVM."""
    return bool(_llvm.cache_info().currsize)


@cache
def _processor() -> tuple[str, str]:
    llvm = _llvm()
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        return llvm.get_host_cpu_name(), ""


@cache
def can_run() -> bool:
    """Whether LLVM and the maths library load, and the system grants executable memory. It is tried only once."""
    try:
        _llvm()
    except Exception:
        # A missing or blocked library raises ImportError, OSError, RuntimeError or AttributeError, by platform.
        return False
    return True


@cache
def _llvm() -> Any:
    import llvmlite.binding as llvm

    llvm.check_jit_execution()
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else ctypes.util.find_library("m"))
    for name in set(_LIBRARY.values()):
        llvm.add_symbol(f"episteer_{name}", ctypes.cast(getattr(library, name), ctypes.c_void_p).value)
    return llvm
