"""Where a model's formulas stop being smooth.

Each branch has a switching function g, whose sign picks its side. Where g depends on time alone, its zeros are found
before the run: exactly if it is linear, and otherwise by bisection of each change of sign on an even grid.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable
from functools import partial
from itertools import combinations

import casadi as ca
import numpy as np

from episteer._model.events import SAME_TIME
from episteer._model.expressions.functions import STEPPED, jumps_in
from episteer._model.expressions.tree import COMPARISONS, Expression, Number, apply, find, operands_of, subtract
from episteer._model.specification import Specification
from episteer._numerics.arrays import Array, distinct
from episteer._numerics.compilation.compiled import Compiled, compiled, parameter_vector
from episteer._numerics.compilation.floors import jumps_of_line, jumps_on_grid

# Two switches of one condition within the same cell of this grid cancel, and are missed.
_PROBES = 2**15
# These narrow a cell to 2^-57 of the horizon, which is below rounding.
_BISECTIONS = 42
# Either side of a jump: beyond rounding, and yet the same time.
_BESIDE = np.array([-1e-14, 1e-14])


def switching_functions(code: Compiled, expressions: tuple[Expression, ...]) -> tuple[Expression, ...]:
    """Expressions whose sign decides a branch of `if`, `abs`, `min` or `max` in the rates or in `expressions`.

    That of a floor is its parity, which changes sign at each jump.
    """

    def collect() -> tuple[Expression, ...]:
        transfers = code.symbols.transfers
        rates = (*transfers.rest, *transfers.coefficients) if transfers else code.equations.rates.values()
        formulas = tuple(map(code.equations.expand, (*rates, *expressions)))
        found: list[Expression] = []
        for branch in find(formulas, (*COMPARISONS, "abs", "min", "max")):
            pairs = combinations(branch.operands, 2)
            found += branch.operands if branch.operator == "abs" else [subtract(*pair) for pair in pairs]
        for jump in jumps_in(formulas):
            found.append(_parity(jump) if jump.operator == "floor" else subtract(*jump.operands))
        return tuple(dict.fromkeys(found))

    return code.once(("switches", expressions), collect)


def _parity(floor: Expression) -> Expression:
    return apply("cos", apply("*", Number(np.pi), floor))


def _floor_of(function: Expression) -> Expression | None:
    """The floor whose parity a switching function is."""
    floors = find([function], ["floor"]) if operands_of(function, "cos") else ()
    return floors[0] if floors and function == _parity(floors[0]) else None


def is_straight(code: Compiled, function: Expression) -> bool:
    """Whether a function of time alone is one straight line."""

    def judge() -> bool:
        symbol = code.symbols(function)
        return bool(ca.is_linear(symbol, code.symbols.time) and not ca.depends_on(symbol, code.symbols.piece_time))

    # Every run asks, and the answer does not rest on the values.
    return code.once(("straight", function), judge)


def switch_times(
    model: Specification, expressions: Iterable[Expression], end: float, without: Collection[Expression] = ()
) -> list[float]:
    """The times between 0 and `end` at which a condition on time alone changes, or an input has a jump or a kink.

    The switching functions in `without` are left out.
    """
    code = compiled(model.equations)
    expressions = tuple(expressions)
    model.require_inputs(end, "the run", expressions)
    breaks = [time for known in model.equations.inputs_read(expressions) for time in known.breaks if 0 < time < end]
    found = list(breaks)
    timed = {f: _floor_of(f) for f in switching_functions(code, expressions) if code.symbols.on_time_alone(f)}
    if not (found or timed):
        return []
    parameters = parameter_vector(model)

    def along(function: Expression, times: Array) -> Array:
        rows = code.layout.rows(times, np.zeros((len(times), len(model.states))), np.zeros(len(model.controls)))
        return np.nan_to_num(code.kernel([function])(rows, parameters)[:, 0])

    # Inner floors come first, and the grid takes both sides of their jumps, so that a brief window after one is seen.
    for floor in sorted(filter(None, timed.values()), key=lambda node: len(find([node], STEPPED))):
        (argument,) = operands_of(floor, "floor")
        if is_straight(code, argument):
            jumps = jumps_of_line(floor, partial(along, argument), end)
        else:
            jumps = jumps_on_grid(floor, partial(along, floor), np.union1d(np.linspace(0, end, _PROBES), breaks))
        found += jumps[(jumps > 0) & (jumps < end)].tolist()
        breaks += np.add.outer(jumps, _BESIDE * end).clip(0, end).ravel().tolist()
    for function in (function for function, floor in timed.items() if floor is None and function not in without):
        values = partial(along, function)
        if is_straight(code, function):
            first, last = values(np.array([0.0, end]))
            if first * last < 0:
                root = end * first / (first - last)
                # Newton's step takes off the rounding, so that t < 127.4 switches at 127.4 itself.
                found.append(root + values(np.array([root]))[0] * end / (first - last))
            continue
        grid = np.union1d(np.linspace(0, end, _PROBES), breaks)
        sides = np.sign(values(grid))
        changes = np.nonzero(sides[1:] != sides[:-1])[0]
        low, high = grid[changes], grid[changes + 1]
        for _ in range(_BISECTIONS if len(changes) else 0):
            middle = (low + high) / 2
            same = np.sign(values(middle)) == sides[changes]
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        found += high.tolist()
    return [float(time) for time in distinct([0.0, *found, end], SAME_TIME * end)[1:-1]]
