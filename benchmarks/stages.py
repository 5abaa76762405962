"""Where the time of the four smooth problems goes, in milliseconds: stages.py."""

import gc
import time
from collections import Counter

from problems import SMOOTH
from solve_once import warm_up
from tools import with_episteer

from episteer._control.methods.coarse import steps
from episteer._control.methods.sweep import iteration as sweep
from episteer._control.methods.sweep import passes as sweep_pass
from episteer._control.problem import hamiltonian, problem
from episteer._control.search import polishing
from episteer._numerics.compilation import compiled
from episteer._numerics.integration import system
from episteer._numerics.native import tiered as hot

spent, inner = Counter(), [0.0]


def watch(owner, name, stage):
    """Book a function's time to a stage, less what is booked inside it."""
    function = getattr(owner, name)

    def timed(*arguments, **named):
        started = time.perf_counter()
        inner.append(0.0)
        try:
            return function(*arguments, **named)
        finally:
            seconds = time.perf_counter() - started
            spent[stage] += seconds - inner.pop()
            inner[-1] += seconds

    setattr(owner, name, timed)


STAGES = ("Building functions", "Simple policies", "Search", "Polishing", "Verification", "The rest")
for owner, name in (
    (compiled.Compiled, "__init__"),
    (compiled.Compiled, "system"),
    (system.System, "built"),
    (hamiltonian.Hamiltonian, "__init__"),
    (steps.Steps, "__init__"),
    (steps.Steps, "backward"),
    (sweep_pass._Steps, "__init__"),
    (hot.Tiered, "_compile"),
):
    watch(owner, name, STAGES[0])
watch(problem.Problem, "try_start", STAGES[1])
watch(polishing.Polishing, "explore", STAGES[2])
watch(polishing.Polishing, "polish_leaders", STAGES[3])
watch(polishing, "certify", STAGES[4])
watch(sweep, "verify", STAGES[4])
watch(with_episteer.es, "optimize", STAGES[5])

if __name__ == "__main__":
    warm_up(with_episteer, [])
    print(f"| Problem | Solve | {' | '.join(STAGES)} |\n{'| --- ' * 8}|")
    for name, each in SMOOTH.items():
        solve = with_episteer.prepare(each)
        gc.collect()
        for label, count in (("first", 1), (None, 120), ("later", 30)):
            spent.clear()
            for _ in range(count):
                solve(each.varied[1])
            if label:
                print(f"| {name} | {label} | {' | '.join(f'{spent[s] / count * 1e3:.1f}' for s in STAGES)} |")
