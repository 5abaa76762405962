"""Time one tool on exact runs of an SIR, in a process of its own: chance_once.py TOOL PEOPLE RUNS.

Each tool records every state at 101 times of every run. The work is done twice, and the first time includes preparing.
"""

import gc
import json
import os
import shutil
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np

BETA, GAMMA, CASES, END, STEPS = 0.5, 0.2, 10, 250.0, 100
# The final size does not depend on the waiting times, so those ill on this day are compared too.
DAY = 25.0
AT_DAY = round(STEPS * DAY / END)


def summary(*columns):
    return [(float(np.mean(each)), float(np.std(each, ddof=1) / np.sqrt(len(each)))) for each in columns]


def with_episteer(people):
    import scipy.integrate  # noqa: F401 (imports are timed for no tool)

    import episteer as es

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "sir.toml"
        path.write_text(
            f"horizon = {END}\nequations = '''\nS -> I : {BETA}*S*I/{people}\nI -> R : {GAMMA}*I\n'''\n"
            f"initial = {{S = {people - CASES}, I = {CASES}, R = 0}}\n"
            f"outcomes = {{size = 'final(R)', ill = 'at(I, {DAY})'}}\n",
            encoding="utf-8",
        )
        model, stochastic = es.load(path), es.stochastic

    def run(runs):
        found = stochastic(model, runs=runs, method="exact", workers=1)
        assert len(found.time) > STEPS and "no-native-code" not in [finding.code for finding in found.findings]
        return [(each.mean, each.error) for each in found.outcomes.values()]

    return run


def with_rebop(people):
    import rebop

    system = rebop.Gillespie()
    system.add_reaction(BETA / people, ["S", "I"], ["I", "I"])
    system.add_reaction(GAMMA, ["I"], ["R"])
    # Its public `run` wraps each result in an xarray, which takes longer than a small run. This is what that calls.
    engine = system.gillespie
    engine.set_init({"S": people - CASES, "I": CASES, "R": 0})

    def run(runs):
        paths = (engine.run(END, STEPS, params={}, seed=seed, sparse=False)[1] for seed in range(runs))
        return summary(*zip(*((path["R"][-1], path["I"][AT_DAY]) for path in paths), strict=True))

    return run


def with_gillespy2(people):
    # It looks for SCons on the path.
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    import gillespy2

    model = gillespy2.Model()
    model.add_parameter([gillespy2.Parameter(name, value) for name, value in (("b", BETA / people), ("g", GAMMA))])
    starts = {"S": people - CASES, "I": CASES, "R": 0}
    model.add_species([gillespy2.Species(name, count, mode="discrete") for name, count in starts.items()])
    model.add_reaction(gillespy2.Reaction("infection", {"S": 1, "I": 1}, {"I": 2}, rate="b"))
    model.add_reaction(gillespy2.Reaction("recovery", {"I": 1}, {"R": 1}, rate="g"))
    model.timespan(np.linspace(0, END, STEPS + 1))
    solver = cache(lambda: (gillespy2.SSACSolver if shutil.which("g++") else gillespy2.NumPySSASolver)(model=model))

    def run(runs):
        paths = solver().run(number_of_trajectories=runs, seed=1)
        return summary([path["R"][-1] for path in paths], [path["I"][AT_DAY] for path in paths])

    return run


def processor_time():
    """With that of children, since GillesPy2 compiles and runs in those."""
    return time.process_time() + os.times().children_user + os.times().children_system


if __name__ == "__main__":
    tool, people, runs = sys.argv[1], *map(int, sys.argv[2:])
    run, seconds = globals()[f"with_{tool}"](people), []
    for _ in range(2):
        gc.collect()
        started = processor_time()
        means = run(runs)
        seconds.append(processor_time() - started)
    print(json.dumps({"seconds": seconds, "means": means}))
