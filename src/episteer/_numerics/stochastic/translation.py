"""The engine's own Python as LLVM's text. A chain's traits are known here, so what they rule out is left out."""

from __future__ import annotations

import ast
from collections.abc import Collection

from episteer._numerics.native.llvm_text import Function, Module, Value, constant
from episteer._numerics.native.translation import TRUE, Body, Routine, signature_of
from episteer._numerics.stochastic.chain import Traits, as_bits, as_float, formula, work_out
from episteer._numerics.stochastic.formula_code import block_text, shapes_text
from episteer._numerics.stochastic.formulas import Formulas


def translated(
    narrow: Routine,
    wide: Collection[Routine],
    has: Traits,
    formulas: Formulas,
    module: Module,
    inlined: Collection[Routine],
    hot: Collection[Routine],
) -> str:
    """Some routines and all that they call, each as `@module.name` or `@module.name.wide`.

    Wide and `inlined` routines go into their callers. Some `hot` ones get care.
    """
    blocks, parts = dict[tuple[str, bool], None](), []
    routines = [(narrow, False), *((routine, True) for routine in wide)]
    for routine, is_wide in routines:
        if routine is formula:
            parts.append(shapes_text(formulas.shapes, module))
            continue
        body = _Body(routine, has, Function(module, is_wide), routine in inlined)
        care = "noinline" if routine in hot else "noinline minsize optsize"
        parts.append(body.text("alwaysinline" if is_wide or routine in inlined else care))
        routines += [(called, is_wide) for called in body.called if (called, is_wide) not in routines]
        blocks |= {(name, is_wide): None for name in body.blocks}
    parts += [block_text(name, formulas.blocks[name], module, is_wide) for name, is_wide in blocks]
    return "\n".join([*parts, *sorted(module.declared), module.layout.metadata])


class _Body(Body):
    def __init__(self, routine: Routine, has: Traits, code: Function, calls_rarely: bool) -> None:
        super().__init__(routine, code, calls_rarely)
        self._has = has
        self.blocks: dict[str, None] = {}

    def _value(self, node: ast.expr) -> Value:
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) == "c.has":
            return constant(getattr(self._has, node.attr))
        return super()._value(node)

    def _call(self, name: str, arguments: list[ast.expr]) -> Value:
        code, routine = self._code, self._routine.__globals__.get(name)
        if routine is work_out:
            block = ast.literal_eval(arguments[1])
            self.blocks[block] = None
            code.lines.append(f"call void {code.symbol(f'block.{block}')}(ptr %c)")
            return TRUE
        if routine in (as_bits, as_float):
            return code.cast("bitcast", self._value(arguments[0]), signature_of(routine)[1])
        return super()._call(name, arguments)
