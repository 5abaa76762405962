"""The oracle's own reading of a model file, as Python syntax trees.

It knows only the part of the language that the families write. Its formulas are executed, so it is for the trial's own
text and never for a user's.
"""

from __future__ import annotations

import ast
import math
import re
import tomllib
from dataclasses import dataclass

MATHEMATICS = {name: getattr(math, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "pi")}


@dataclass(frozen=True)
class Control:
    """The bounds are formulas of `t`, or None where there is none."""

    name: str
    lower: str | None
    upper: str | None
    constant: bool

    @property
    def span(self) -> tuple[str, str]:
        """The bounds, with a missing one put at a distance of 1."""
        lower = self.lower or (f"({self.upper}) - 1" if self.upper else "-0.5")
        return lower, self.upper or f"({lower}) + 1"


class Problem:
    """Minimise `cost` in Mayer's form: each integral is one more state, which starts at 0.

    `end_constraints` and `path_constraints` are formulas that must not be positive, as shares of their limits.
    `cost` is `sign` times the objective. `switches` are the times at which an `if` changes branch.

    The controls are 0 until `begin`, a key of the oracle's own. Until then only `past_constraints` count: those on a
    peak, which is that of the whole run. With scenarios, the cost is their mean.
    """

    def __init__(self, text: str) -> None:
        file = tomllib.loads(text)
        self.horizon, self.begin = float(file["horizon"]), float(file.get("begin", 0))
        self.parameters = {name: float(eval(str(value), {})) for name, value in file.get("parameters", {}).items()}
        self.initial = {name: float(value) for name, value in file["initial"].items()}
        self.controls = [
            Control(name, *(_python(c[side]) if side in c else None for side in ("min", "max")), "constant" in c)
            for name, c in file["controls"].items()
        ]
        self.definitions: dict[str, str] = {}
        self.rates = dict.fromkeys(self.initial, "0")
        for line in file["equations"].strip().splitlines():
            self._read_statement(line)
        ((sense, objective),) = file["objective"].items()
        self.sign = 1 if sense == "minimize" else -1
        self.cost = f"{self.sign}*({self._at_end(objective)})"
        self.end_constraints: list[str] = []
        self.path_constraints: list[str] = []
        self.past_constraints: list[str] = []
        for constraint in file.get("constraints", {}).values():
            left, relation, right = re.split("(<=|>=)", constraint)
            excess = f"{1 if relation == '<=' else -1}*(({left.replace('peak(', '(')})/({right}) - 1)"
            at_end = "integral(" in left or "final(" in left
            (self.end_constraints if at_end else self.path_constraints).append(self._at_end(excess))
            self.past_constraints += [self._at_end(excess)] if "peak(" in left else []
        if "scenarios" in file:
            self._copy_for(list(file["scenarios"].values()))
        self.switches = [
            ast.unparse(side)
            for formula in (*self.definitions.values(), *self.rates.values())
            for node in ast.walk(ast.parse(formula))
            if isinstance(node, ast.Compare)
            for side in (node.left, node.comparators[-1])
        ]

    def _copy_for(self, scenarios: list[dict[str, float]]) -> None:
        """Each scenario gets its own states, parameters and definitions. The controls and their bounds are shared."""
        names = re.compile(rf"\b({'|'.join([*self.rates, *self.parameters, *self.definitions])})\b")
        numbers = range(len(scenarios))

        def copies(formulas: list[str]) -> list[str]:
            return [names.sub(rf"\1_{k}", formula) for k in numbers for formula in formulas]

        def values(usual: dict[str, float]) -> dict[str, float]:
            return {f"{name}_{k}": float(scenarios[k].get(name, usual[name])) for k in numbers for name in usual}

        self.initial, self.parameters = values(self.initial), self.parameters | values(self.parameters)
        self.rates, self.definitions = (
            dict(zip(copies([*table]), copies([*table.values()]), strict=True))
            for table in (self.rates, self.definitions)
        )
        self.cost = f"({' + '.join(copies([self.cost]))})/{len(scenarios)}"
        self.end_constraints, self.path_constraints = copies(self.end_constraints), copies(self.path_constraints)
        self.past_constraints = copies(self.past_constraints)

    def _read_statement(self, line: str) -> None:
        if flow := re.fullmatch(r"\s*(\w*)\s*->\s*(\w*)\s*:(.*)", line):
            for state, sign in ((flow[1], "-"), (flow[2], "+")):
                if state:
                    self.rates[state] += f" {sign} ({_python(flow[3])})"
        elif derivative := re.fullmatch(r"\s*(\w+)'\s*=(.*)", line):
            self.rates[derivative[1]] = _python(derivative[2])
        else:
            name, formula = line.split("=", 1)
            self.definitions[name.strip()] = _python(formula)

    def _at_end(self, measure: str) -> str:
        tree = ast.parse(_python(measure).replace("final(", "("))
        for node in ast.walk(tree):
            if isinstance(node, ast.Call) and ast.unparse(node.func) == "integral":
                name = f"integral_{len(self.rates)}"
                self.rates[name], self.initial[name] = ast.unparse(node.args[0]), 0.0
                node.func, node.args = ast.Name(""), [ast.Name(name)]
        return ast.unparse(tree)

    def source(self, formulas: list[str]) -> str:
        """Python for `function(t, states, controls, branch_time)`, which gives the values of the formulas."""
        lines = [
            "def function(t, states_, controls_, branch_time):",
            f"{', '.join(self.rates)}, = states_",
            f"{', '.join(control.name for control in self.controls)}, = controls_",
            *(f"{name} = {formula}" for name, formula in self.definitions.items()),
            f"return [{', '.join(formulas)}]",
        ]
        return "\n    ".join(lines).replace("< t <", "< branch_time <")


def _python(formula: object) -> str:
    return str(formula).strip().replace("^", "**").replace("if(", "if_(")
