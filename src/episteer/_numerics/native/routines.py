"""Short loops over arrays as machine code, where NumPy's cost for each call would be most of the time.

A record is a class that names the arrays and counts which its routines share. They are written in the part of Python
that `translation` takes, and are run as they stand where native code cannot be had. They know no model, so they are
compiled once. Both forms do the same operations in the same order.
"""

from __future__ import annotations

import threading
from ctypes import CFUNCTYPE, c_double, c_int64, c_void_p
from functools import partial
from types import SimpleNamespace
from typing import Any, TypeAlias

import numpy as np

from episteer._numerics.arrays import Array
from episteer._numerics.native.fallback import Code, checked_code
from episteer._numerics.native.llvm_text import FLOAT, INT, Function, Layout, Module
from episteer._numerics.native.machine_code import machine_code
from episteer._numerics.native.translation import Body, Routine, name_of, signature_of

Floats: TypeAlias = "list[float]"
Ints: TypeAlias = "list[int]"
_C_TYPES: dict[str, Any] = {FLOAT: c_double, INT: c_int64, "void": None}
# Fresh code is checked on arrays of this length, with every count at the second number and every index under it.
_TEST_LENGTH, _TEST_COUNT = 64, 3


class Routines:
    """The `entries` take the record and numbers, and give a number or nothing."""

    def __init__(self, record: type, *entries: Routine) -> None:
        self._layout, self._entries = Layout(record), entries
        self._native: list[Code] | None = None
        self._is_tried, self._lock = False, threading.Lock()

    def on(self, **fields: Any) -> SimpleNamespace:
        """Each entry by its name, tied to these fields. Arrays are used in place, and are indexed as if flat."""
        with self._lock:
            if not self._is_tried:
                lookup, self._is_tried = checked_code(self._compile, self._both_ways), True
                self._native = lookup and self._found(lookup)
        return self._natively(self._native, fields) if self._native else self._plainly(fields)

    def _natively(self, codes: list[Code], fields: dict[str, Any]) -> SimpleNamespace:
        layout, words = self._layout, list[int]()
        for name, kind in layout.fields.items():
            value = fields[name]
            if name in layout.arrays:
                assert value.flags.c_contiguous and value.dtype == (np.float64 if kind == "Floats" else np.int64)
                words += value.ctypes.data, value.size
            else:
                words.append(value)
        record = (c_int64 * layout.words)(*words)
        # Native code holds bare addresses, so what they point to must be kept alive here.
        record.fields = fields  # type: ignore[attr-defined]
        return SimpleNamespace(
            **{e.__name__: partial(code, record) for e, code in zip(self._entries, codes, strict=True)}
        )

    def _plainly(self, fields: dict[str, Any]) -> SimpleNamespace:
        record = SimpleNamespace(**fields | {name: fields[name].reshape(-1).data for name in self._layout.arrays})
        return SimpleNamespace(**{entry.__name__: partial(entry, record) for entry in self._entries})

    def _compile(self) -> Code:
        """`run` gives the address of each entry."""
        module, routines, parts = Module(self._layout), list(self._entries), []
        for routine in routines:
            body = Body(routine, Function(module))
            parts.append(body.text("noinline"))
            routines += [called for called in body.called if called not in routines]
        parts.append("define ptr @run(i64 %number) {")
        for number, entry in enumerate(self._entries):
            parts.append(f"%is{number} = icmp eq i64 %number, {number}")
            earlier = f"%found{number - 1}" if number else "null"
            parts.append(f"%found{number} = select i1 %is{number}, ptr @{name_of(entry)}, ptr {earlier}")
        parts += [f"ret ptr %found{len(self._entries) - 1}\n}}", *sorted(module.declared), self._layout.metadata]
        return machine_code("\n".join(parts), 1, CFUNCTYPE(c_void_p, c_int64), rewrite=True)

    def _found(self, lookup: Code) -> list[Code]:
        codes: list[Code] = []
        for number, (kinds, result) in enumerate(map(signature_of, self._entries)):
            arguments = [_C_TYPES.get(kind, c_void_p) for kind in kinds.values()]
            code: Any = CFUNCTYPE(_C_TYPES[result], *arguments)(lookup(number))
            # The code lives only as long as its module does.
            code.module = lookup
            codes.append(code)
        return codes

    def _both_ways(self, lookup: Code) -> tuple[Array, Array]:
        def results(bind: Any) -> Array:
            random, layout = np.random.default_rng(0), self._layout
            fields: dict[str, Any] = dict.fromkeys(layout.fields, _TEST_COUNT)
            for name in sorted(layout.arrays):
                indices = np.arange(_TEST_LENGTH, dtype=np.int64) % _TEST_COUNT
                fields[name] = random.uniform(0.1, 1, _TEST_LENGTH) if layout.fields[name] == "Floats" else indices
            bound = vars(bind(fields))
            given = [bound[e.__name__](*[1] * (len(signature_of(e)[0]) - 1)) or 0.0 for e in self._entries]
            return np.concatenate([given, *(fields[name] for name in sorted(layout.arrays))])

        return results(partial(self._natively, self._found(lookup))), results(self._plainly)
