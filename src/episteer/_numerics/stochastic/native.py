"""The engine as machine code for one program, which leaves in a chain just what the plain one does.

One run's jumps cannot overlap, since each needs the rates that the last one left. So where a jump has no branches,
several runs are under way at once. Each goes on alone until ordinary jumps lie ahead. The processor's lanes then take
these for all of them, until one run meets something else, and that one goes on alone again.
"""

from __future__ import annotations

from collections.abc import Callable
from ctypes import CFUNCTYPE, c_void_p
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from episteer._model.context import checkpoint
from episteer._numerics.arrays import Array
from episteer._numerics.native.fallback import Code, checked_code
from episteer._numerics.native.llvm_text import Module
from episteer._numerics.native.machine_code import machine_code
from episteer._numerics.native.translation import Routine
from episteer._numerics.stochastic import course, draws, exact, passing
from episteer._numerics.stochastic.chain import LAYOUT, Chain
from episteer._numerics.stochastic.job import LANES
from episteer._numerics.stochastic.program import Program
from episteer._numerics.stochastic.translation import translated

# Does all the runs of a chain, or leaves it at the fault of the first run that has one.
Engine = Callable[[Chain], None]
# With these written into it, the loop of exact jumps calls nothing, and keeps all that it needs in registers.
# They are taken to need the maths library only rarely.
_INLINED: tuple[Routine, ...] = (
    *(draws.bits, draws.uniform, draws.exponential, draws.minus_log),
    *(exact.draw_jump, passing.pass_time, passing.accrue),
)
_HOT = (exact.jump_exactly, course.carry_on)
# Beside jumps in lanes, crossing the cells is half the time of a small run, and so is worth the same care.
_INLINED_BESIDE_LANES: tuple[Routine, ...] = (course.cross, exact.is_ordinary, passing.enter_cell, passing.set_forcings)
# Work between two checkpoints, in units of about one jump: a small fraction of a second.
_FUEL = 500_000
# Fresh code is checked against the plain engine on the first steps of a run.
_TEST_FUEL = 30
# Halting the lanes for one run costs about as much as so many jumps that it takes alone.
_WORTH_A_LANE = 6.0
_ALONE = """
define void @run(ptr %c) {
  call i1 @course.carry_on(ptr %c)
  ret void
}"""
# A set of lanes is a byte. Those with no run left work on whatever they hold, and are never heard.
_ABREAST = f"""
define void @run(ptr %c) alignstack(64) "min-legal-vector-width"="512" {{
entry:
  br label %alone
alone:
  %halted = phi i8 [-1, %entry], [%others, %next], [%halting, %jump]
  %lane = call i8 @llvm.cttz.i8(i8 %halted, i1 true)
  %chain = getelementptr i64, ptr %c, i8 %lane
  %goes = call i1 @course.carry_on(ptr %chain)
  br i1 %goes, label %next, label %finish
next:
  %less = sub i8 %halted, 1
  %others = and i8 %halted, %less
  %more = icmp ne i8 %others, 0
  br i1 %more, label %alone, label %gather
gather:
  %place = getelementptr <{LANES} x i64>, ptr %c, i64 {LAYOUT.offsets["is_waiting"]}
  %flags = load <{LANES} x i64>, ptr %place, align 8
  %waiting = icmp ne <{LANES} x i64> %flags, zeroinitializer
  %live = bitcast <{LANES} x i1> %waiting to i8
  %any = icmp ne i8 %live, 0
  br i1 %any, label %jump, label %finish
jump:
  call void @exact.jump_ordinarily.wide(ptr %c)
  %ordinary = call <{LANES} x i1> @exact.is_ordinary.wide(ptr %c)
  %going = bitcast <{LANES} x i1> %ordinary to i8
  %kept = and i8 %live, %going
  %halting = xor i8 %live, %kept
  %again = icmp eq i8 %halting, 0
  br i1 %again, label %jump, label %alone
finish:
  ret void
}}
declare i8 @llvm.cttz.i8(i8, i1)"""


def native_engine(program: Program) -> Engine | None:
    has = program.has
    has = replace(has, lanes=not (has.leaps or has.many_transitions or has.varying_forcings))
    module = Module(LAYOUT, LANES if has.lanes else 1, program.scratch)

    def compile_code() -> Code:
        wide = (exact.jump_ordinarily, exact.is_ordinary) if has.lanes else ()
        inlined = (*_INLINED, *(_INLINED_BESIDE_LANES if has.lanes else ()))
        routines = translated(course.carry_on, wide, has, program.formulas, module, inlined, _HOT)
        return _compiled(f"{_ABREAST if has.lanes else _ALONE}\n{routines}")

    def both_ways(code: Code) -> tuple[Array, Array]:
        # With `worth_a_lane` at 0, the lanes take every jump that they can.
        native, plain = program.chain(range(1)), program.chain(range(1))
        table, plain.fuel = _Table(native, module), _TEST_FUEL
        table.advance(code, _TEST_FUEL)
        table.copy_to_chain(0)
        course.carry_on(plain)
        return np.array([native.time, *native.values]), np.array([plain.time, *plain.values])

    code = checked_code(compile_code, both_ways)
    return None if code is None else partial(_do_runs, code, module)


@lru_cache(maxsize=32)
def _compiled(source: str) -> Code:
    return machine_code(source, 2, CFUNCTYPE(None, c_void_p), rewrite=True)


def _do_runs(code: Code, module: Module, chain: Chain) -> None:
    chain.worth_a_lane = _WORTH_A_LANE
    table = _Table(chain, module)
    run, runs, fault, is_waiting = map(table.row, ("run", "runs", "fault", "is_waiting"))
    while (run < runs).any():
        checkpoint()
        table.advance(code, _FUEL)
        if fault.any():
            # Only the runs before it go on, in case one of them has a fault too.
            lane = int(fault.argmax())
            table.copy_to_chain(lane)
            runs[:], fault[:] = run[lane], 0
            is_waiting[run >= runs] = 0


class _Table:
    """`[word, lane]`: copies of a chain's fields and of its scratch arrays. Its other arrays are used in place."""

    def __init__(self, chain: Chain, module: Module) -> None:
        self._chain, self._scratch, rows = chain, dict[str, slice](), LAYOUT.words
        for name in module.scratch:
            self._scratch[name] = slice(rows, rows := rows + len(getattr(chain, name)))
        # A row of lanes is read quickest from one line of the cache.
        room = np.zeros((rows + 8) * module.lanes, dtype=np.int64)
        self._words = room[-room.ctypes.data % 64 // 8 :][: rows * module.lanes].reshape(rows, module.lanes)
        first, lanes = self._words.ctypes.data, np.arange(module.lanes)
        for name, offset in LAYOUT.offsets.items():
            value = getattr(chain, name)
            if name in self._scratch:
                self._words[self._scratch[name]] = np.asarray(value).view(np.int64)[:, None]
                self._words[offset] = first + 8 * (self._scratch[name].start * module.lanes + lanes)
            else:
                self.row(name)[:] = value.buffer_info()[0] if name in LAYOUT.arrays else value
            if name in LAYOUT.arrays:
                self._words[offset + 1] = len(value)
        self.row("run")[:], chain.untaken[0] = lanes, module.lanes

    def row(self, name: str) -> Array:
        row: Array = self._words[LAYOUT.offsets[name]].view(float if LAYOUT.fields[name] == "float" else np.int64)
        return row

    def advance(self, code: Code, fuel: int) -> None:
        self.row("fuel")[:] = fuel
        code(self._words.ctypes.data)

    def copy_to_chain(self, lane: int) -> None:
        for name in LAYOUT.fields.keys() - LAYOUT.arrays:
            setattr(self._chain, name, self.row(name)[lane].item())
        for name, rows in self._scratch.items():
            np.asarray(getattr(self._chain, name)).view(np.int64)[:] = self._words[rows, lane]
