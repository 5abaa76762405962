"""A problem compiled for the oracle's search: its values and exact gradients on a grid of equal pieces.

Each control is a level from 0 at its lower bound to 1 at its upper, so a moving bound is a fixed one here. Kinks and
switches are blurred to give the search a gradient. That only steers it: the oracle's value comes from the replay.
"""

from __future__ import annotations

import ast
import ctypes
import subprocess
import tempfile
from pathlib import Path

import casadi
import numpy as np

from trials.control.problem import MATHEMATICS, Problem


def build(problem: Problem) -> ctypes.CDLL:
    elapsed, blur = casadi.SX.sym("t"), casadi.SX.sym("blur", 2)
    t = problem.begin + elapsed
    states, levels = casadi.SX.sym("x", len(problem.rates)), casadi.SX.sym("v", len(problem.controls))
    scope = {name: getattr(casadi, name) for name in MATHEMATICS} | problem.parameters
    exact = scope | {"t": t, "min": casadi.fmin, "max": casadi.fmax}
    spans = [[eval(side, exact) for side in control.span] for control in problem.controls]
    controls = [lower + levels[j] * (upper - lower) for j, (lower, upper) in enumerate(spans)]

    def magnitude(x, *terms):
        return casadi.sqrt(x**2 + blur[0] ** 2 * sum(term**2 for term in terms) + 1e-200)

    def window(begin, end, inside, outside):
        share = (casadi.tanh((t - begin) / blur[1]) - casadi.tanh((t - end) / blur[1])) / 2
        return outside + share * (inside - outside)

    scope |= {
        "abs": magnitude,
        "max": lambda a, b, *terms: (a + b + magnitude(a - b, *terms)) / 2,
        "min": lambda a, b, *terms: (a + b - magnitude(a - b, *terms)) / 2,
        "if_": window,
    }
    generator, inputs = casadi.CodeGenerator("problem"), [elapsed, states, levels, blur]
    ends = [problem.cost, *problem.end_constraints]
    for name, formulas in ("rates", [*problem.rates.values()]), ("path", problem.path_constraints), ("ends", ends):
        exec(ast.unparse(_Blurring().visit(ast.parse(problem.source(formulas or ["0"])))), scope)
        values = casadi.SX(casadi.vertcat(*scope["function"](t, casadi.vertsplit(states), controls, t)))
        weights = casadi.SX.sym("w", values.numel())
        back = casadi.densify(casadi.gradient(casadi.dot(weights, values), casadi.vertcat(states, levels)))
        parts = [back[: states.numel()], back[states.numel() :]]
        generator.add(casadi.Function(name, inputs, [casadi.densify(values)], {"cse": True}))
        generator.add(casadi.Function(f"{name}_back", [*inputs, weights], parts, {"cse": True}))
    sizes = (
        f"enum {{NX={states.numel()}, NU={levels.numel()}, NPATH={len(problem.path_constraints)}, NEND={len(ends)}}};"
    )
    code = "\n".join([generator.dump(), sizes, Path(__file__).with_suffix(".c").read_text()])
    with tempfile.TemporaryDirectory() as folder:
        library = f"{folder}/problem.so"
        options = ["-O2", "-fno-math-errno", "-fno-semantic-interposition", "-shared", "-fPIC"]
        subprocess.run(["gcc", *options, "-x", "c", "-", "-o", library, "-lm"], input=code, text=True, check=True)
        return ctypes.CDLL(library)


class _Blurring(ast.NodeTransformer):
    """Gives each kink the terms that its width is a share of, and each `if(a < t < b, …)` its two times."""

    def visit_Call(self, node: ast.Call) -> ast.Call:
        self.generic_visit(node)
        if ast.unparse(node.func) in ("abs", "max", "min"):
            node.args += [term for argument in node.args for term in _terms(argument)]
        elif ast.unparse(node.func) == "if_":
            node.args[:1] = [node.args[0].left, node.args[0].comparators[-1]]
        return node


def _terms(node: ast.expr) -> list[ast.expr]:
    is_sum = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub)
    return [*_terms(node.left), *_terms(node.right)] if is_sum else [node]


class Grid:
    """Levels have one row a piece and one column a control. `blur` is the width of a kink, as a share of its terms."""

    def __init__(self, problem: Problem, library: ctypes.CDLL, pieces: int, substeps: int, blur: float) -> None:
        steps = pieces * substeps
        step = (problem.horizon - problem.begin) / steps
        self.pieces, self._library = pieces, library
        self._blur = np.array([blur, step])
        self._levels, self._gradient = np.zeros((2, pieces, len(problem.controls)))
        self._stages = np.zeros((4 * steps + 1, len(problem.rates)))
        self._stages[0] = list(problem.initial.values())
        self._values, self._weights = np.zeros(
            (2, 1 + len(problem.end_constraints) + steps * len(problem.path_constraints))
        )
        # Each constraint's share of a penalty: a path constraint counts once, however many steps test it.
        self.shares = np.full(len(self._values) - 1, 1 / steps)
        self.shares[: len(problem.end_constraints)] = 1
        shared = (
            pieces,
            substeps,
            ctypes.c_double(step),
            *_pointers(self._blur, self._levels, self._stages),
        )
        self._forward = (*shared, *_pointers(self._values))
        self._backward = (*shared, *_pointers(self._weights, self._gradient))

    def values(self, levels: np.ndarray) -> tuple[float, np.ndarray]:
        """The cost and the constraints."""
        self._levels[:] = levels
        self._library.forward(*self._forward)
        return float(self._values[0]), self._values[1:].copy()

    def gradient(self, weight: float, multipliers: np.ndarray) -> np.ndarray:
        """Of the weighted cost plus the multipliers times the constraints, at the last levels given to `values`."""
        self._weights[0], self._weights[1:] = weight, multipliers
        self._library.backward(*self._backward)
        return self._gradient.copy()


def _pointers(*arrays: np.ndarray) -> list[ctypes.c_void_p]:
    return [ctypes.c_void_p(array.ctypes.data) for array in arrays]
