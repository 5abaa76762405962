"""Time one tool on one problem, in a process of its own: solve_once.py TOOL PROBLEM SETTING CHANGES [warm].

With `warm`, each solve starts from the solution before it.
"""

import gc
import json
import sys
import tempfile
import time
from importlib import import_module
from itertools import cycle, islice
from pathlib import Path

from problems import CHANGES, PROBLEMS, Problem

WARM_UP = """
horizon = 1
equations = "x' = u - a*x"
initial.x = 1
parameters.a = 1
controls.u = { min = -1, max = 1 }
objective.minimize = "integral(x^2 + u^2)"
"""


def warm_up(tool, setting):
    """Load what a tool imports late, such as IPOPT and LLVM, on a problem that shares nothing with the real one."""
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder) / "small.toml").write_text(WARM_UP)
        equations = lambda x, u, a: ([u[0] - a * x[0]], x[0] ** 2 + u[0] ** 2)  # noqa: E731
        small = Problem(str(file), equations, ("a", 1), 1, (1,), ((-1, 1),), (1,), 1)
        if tool.__name__.endswith("episteer"):
            import_module("episteer._numerics.native.machine_code")._llvm()
        settings = {"episteer": [["collocation"], ["sweep"]], "textbook": []}
        for each in settings.get(tool.__name__.partition("_")[2], [[3, *setting[1:]]]):
            tool.prepare(small, *each)(1.0)


def timed(tool, problem, setting, changes, give_up=lambda objectives: False, **options):
    solve, seconds, objectives = tool.prepare(problem, *setting, **options), [], []
    # Otherwise the garbage of the imports is collected during one tool's solve and not during another's.
    gc.collect()
    for factor in (1, *islice(cycle(CHANGES), changes)):
        started = time.perf_counter()
        objectives.append(solve(factor * problem.varied[1]))
        seconds.append(time.perf_counter() - started)
        if give_up(objectives):
            break
    return {"seconds": seconds, "objectives": objectives}


if __name__ == "__main__":
    module, chosen = import_module(f"tools.with_{sys.argv[1]}"), json.loads(sys.argv[3])
    if sys.argv[4] != "cold":
        warm_up(module, chosen)
    changes, options = 0 if sys.argv[4] == "cold" else int(sys.argv[4]), dict.fromkeys(sys.argv[5:], True)
    print(json.dumps(timed(module, PROBLEMS[sys.argv[2]], chosen, changes, **options)))
