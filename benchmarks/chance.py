"""The Markov chain on one core: chance.py [PYTHON WITH THE PEERS].

Exact runs beside rebop and GillesPy2; then the time of a run by each method, and how far leaps stray from exact runs.
Each difference of means is given in standard errors of that difference, so a few units either way are chance.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from chance_once import BETA, DAY, GAMMA
from chance_once import CASES as FIRST_CASES

import episteer as es
from episteer._model.expressions.tree import MEASURES, find
from episteer._model.model import spec_of
from episteer._model.transitions import transitions_of
from episteer._numerics.stochastic.job import Job
from episteer._numerics.stochastic.running import run_chunk

# By the number of people: the runs of each tool.
RUNS = {
    1000: {"episteer": 100_000, "rebop": 20_000, "gillespy2": 1000},
    100_000: {"episteer": 2000, "rebop": 400, "gillespy2": 40},
}
MOST_PEOPLE_SOLVED, LEAST_RUNS_JUDGED, MOST_ERRORS = 1000, 30, 4.5


def epidemic(people, season="", patches=1):
    """An SIR in each of some patches on a ring, which infect their neighbours."""
    size, flows, starts = people // patches, [], []
    for k in range(patches):
        ill = f"(0.9*I{k} + 0.1*I{(k - 1) % patches})" if patches > 1 else "I0"
        flows += [f"S{k} -> I{k} : 0.5{season}*S{k}*{ill}/{size}", f"I{k} -> G{k} : 0.2*I{k}"]
        starts += [f"S{k} = {size - 10}", f"I{k} = 10", f"G{k} = 0"]
    lines = ["horizon = 250", "equations = '''", *flows, "'''", "[initial]", *starts, "[outcomes]"]
    return "\n".join([*lines, 'size = "final(G0)"', 'top = "peak(I0)"', 'day = "peak_time(I0)"'])


# Each model, and its number of runs.
CASES = {
    "SIR of 1,000": (epidemic(1000), 20_000),
    "SIR of 100,000": (epidemic(100_000), 1000),
    "The same, seasonal": (epidemic(100_000, "*(1 + 0.3*sin(t/5))"), 200),
    "30 patches of 10,000": (epidemic(300_000, patches=30), 50),
}


def job_for(text):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.toml"
        path.write_text(text, encoding="utf-8")
        model = spec_of(es.load(path))
    return Job(model, transitions_of(model), np.array([0.0, 250.0]), atoms=find(model.outcomes.values(), MEASURES))


def timed(job, runs):
    """The atoms, the seconds of preparation, and the milliseconds of one run."""
    began = time.process_time()
    if not run_chunk(job, range(1)).is_native:
        sys.exit("Native code cannot run here.")
    ready = time.process_time()
    atoms = run_chunk(job, range(runs)).atoms
    return atoms, ready - began, 1000 * (time.process_time() - ready) / runs


def exact_final_size(people):
    """The mean, from the chance of each number of infections after each jump."""
    infections = np.arange(people - FIRST_CASES + 1)
    pressure = BETA * infections[::-1] / people
    infects, chances, mean = pressure / (pressure + GAMMA), (infections == 0).astype(float), 0.0
    for jumps in range(1, 2 * people):
        chances = np.roll(chances * infects, 1) + chances * (1 - infects)
        is_over = FIRST_CASES + 2 * infections == jumps
        mean += float(chances[is_over] @ (FIRST_CASES + infections[is_over]))
        chances[is_over] = 0
    return mean


def once(python, tool, people, runs):
    """With an empty store of compiled code."""
    command = [python, Path(__file__).with_name("chance_once.py"), tool, str(people), str(runs)]
    with tempfile.TemporaryDirectory() as store:
        environment = {**os.environ, "EPISTEER_CACHE": store, "OPENBLAS_NUM_THREADS": "1"}
        return json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)


def beside_peers(peers_python):
    has_compiler = bool(shutil.which("g++"))
    print(f"Processor time. GillesPy2 uses its {'C++' if has_compiler else 'NumPy'} solver.\n")
    print(
        "| People | Tool | Runs timed | ms a run | Speed-up | All runs with preparing, s | Speed-up "
        f"| Final size and I({DAY:g}) differ from episteer's by | Final size differs from the exact one by |"
    )
    print("| --- " * 9 + "|")
    for people, counts in RUNS.items():
        rows, exact = {}, exact_final_size(people) if people <= MOST_PEOPLE_SOLVED else None
        for tool, runs in counts.items():
            runs = runs if has_compiler or tool != "gillespy2" else max(runs // 100, 3)
            found = once(sys.executable if tool == "episteer" else peers_python, tool, people, runs)
            (first, again), (means, errors) = found["seconds"], np.array(found["means"]).T
            # A peer's time is proportional to its runs, so the rest of them are reckoned and not made.
            each, whole = again / runs, first + (counts["episteer"] - runs) * again / runs
            rows[tool] = each, whole, means, errors
            our_each, our_whole, our_means, our_errors = rows["episteer"]
            apart = (means - our_means) / np.hypot(errors, our_errors)
            off = 0.0 if exact is None else (means[0] - exact) / errors[0]
            ratios = [f"{each / our_each:.3g}×", f"{whole / our_whole:.3g}×", ", ".join(f"{z:+.1f}" for z in apart)]
            warm, cold, differences = ["", "", ""] if tool == "episteer" else ratios
            print(
                f"| {people:,} | {tool} | {runs:,} | {1000 * each:.3g} | {warm} | {whole:.3g} | {cold} | {differences} "
                f"| {'' if exact is None else f'{off:+.1f}'} |",
                flush=True,
            )
            if runs >= LEAST_RUNS_JUDGED and not np.abs([*apart, off]).max() < MOST_ERRORS:
                sys.exit(f"The means of {tool} are off by more than chance allows.")
    print()


def by_method():
    print(
        "| Model | Runs | Preparing, s | Exact, ms a run | Leaping, ms a run | Final size, peak and its day differ by |"
    )
    print("| --- | --- | --- | --- | --- | --- |")
    for name, (text, runs) in CASES.items():
        job = job_for(text)
        exact, preparing, slow = timed(job, runs)
        leaping, _, quick = timed(replace(job, method="tau-leaping", seed=1), runs)
        errors = (leaping.mean(axis=0) - exact.mean(axis=0)) / np.sqrt((leaping.var(axis=0) + exact.var(axis=0)) / runs)
        differences = ", ".join(f"{error:+.1f}" for error in errors)
        print(f"| {name} | {runs} | {preparing:.2f} | {slow:.3g} | {quick:.3g} | {differences} |", flush=True)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        beside_peers(sys.argv[1])
    by_method()
