"""episteer beside its peers: run.py PEERS_PYTHON [ROUNDS]. Prints the tables of docs/performance.md.

Every measurement is a process of its own with one thread. Each round makes all of them in turn, and the medians count.
"""

import json
import os
import platform
import subprocess
import sys
import time
from pathlib import Path
from statistics import geometric_mean, median

from problems import ACCURACY, CHANGES, HARD, SMOOTH, worst_error

HERE = Path(__file__).parent
SETTINGS = json.loads((HERE / "settings.json").read_text())
PEERS = ("yapss", "rockit")
# episteer compiles what it runs often, so its later solves are faster than its second. The peers' are not.
MANY = 150
SCALES = {"base": (1, 100), "compartments": (10, 100), "horizon": (1, 1000)}
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
ENVIRONMENT |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def jobs(peers_python):
    """Each measurement's command, by its key."""
    ours = sys.executable

    def solve(python, tool, name, setting, changes):
        return [python, HERE / "solve_once.py", tool, name, json.dumps(setting), changes]

    commands = {}
    for name in (*SMOOTH, *HARD):
        commands["episteer", name, "first"] = solve(ours, "episteer", name, [], MANY * (name in SMOOTH))
        for tool in PEERS:
            for kind, changes in {"first": 0, **({"again": len(CHANGES)} if name in SMOOTH else {})}.items():
                commands[tool, name, kind] = solve(peers_python, tool, name, SETTINGS[f"{tool}:{name}"][kind], changes)
    name = "sir-quarantine"
    commands["sweep", name, "again"] = solve(ours, "episteer", name, ["sweep"], MANY)
    commands["textbook", name, "again"] = solve(ours, "textbook", name, SETTINGS[f"textbook:{name}"]["again"], 5)
    commands["process", "episteer"] = [Path(ours).with_name("episteer"), "optimize", name]
    commands["process", "yapss"] = solve(peers_python, "yapss", name, SETTINGS[f"yapss:{name}"]["first"], "cold")
    for tool in ("episteer", "two_cores", "solve_ivp", "diffrax", "heyoka"):
        commands["batch", tool] = [
            peers_python if tool in ("diffrax", "heyoka") else ours,
            HERE / "batch_once.py",
            tool,
        ]
    return commands | {("scale", key): [ours, HERE / "scale_once.py", *size] for key, size in SCALES.items()}


def on_one_core():
    """JAX starts a thread for each core whatever it is told."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def measure(key, command):
    started, pin = time.perf_counter(), None if "two_cores" in key else on_one_core
    arguments = list(map(str, command))
    done = subprocess.run(
        arguments, cwd=HERE.parent, env=ENVIRONMENT, stdout=subprocess.PIPE, check=True, timeout=900, preexec_fn=pin
    )
    return (
        {"seconds": time.perf_counter() - started} if key[0] == "process" else json.loads(done.stdout.splitlines()[-1])
    )


def shown(seconds):
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def row(*cells):
    print(f"| {' | '.join(cells)} |")


def heading(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def print_tables(results):
    def solves(tool, name, kind, part):
        """The median seconds of some of the solves, and the worst error among all."""
        runs = results.get((tool, name, kind)) or results[tool, name, "first"]
        error = max(worst_error(name, run["objectives"]) for run in runs)
        return median(median(run["seconds"][part]) for run in runs), error

    def best_peer(name, kind, part):
        timings = [solves(tool, name, kind, part) for tool in PEERS]
        return min((seconds for seconds, error in timings if error <= ACCURACY), default=None)

    def value(*key, field="seconds", place=None):
        return median(run[field] if place is None else run[field][place] for run in results[key])

    def target(work, peer, theirs, ours, wanted):
        verdict = "" if wanted is None else f"{wanted:g}×: {'met' if theirs / ours >= wanted else '**missed**'}"
        row(work, peer, shown(theirs), shown(ours), f"{theirs / ours:.3g}×", verdict)

    first, early, later = slice(1), slice(1, 6), slice(1, None)
    heading("Work", "Peer", "Peer's time", "episteer", "Speed-up", "Target")
    for work, kind, part, wanted in (
        ("First solve", "first", first, 2),
        (f"Solving again, median of {MANY} solves", "again", later, 10),
        ("Solving again, solves 2 to 6", "again", early, 10),
    ):
        assert all(solves("episteer", name, kind, part)[1] <= ACCURACY for name in SMOOTH)
        names = [name for name in SMOOTH if best_peer(name, kind, part)]
        theirs = geometric_mean(best_peer(name, kind, part) for name in names)
        ours = geometric_mean(solves("episteer", name, kind, part)[0] for name in names)
        target(f"{work} (geometric mean of {len(names)})", "the faster of yapss and rockit", theirs, ours, wanted)
    for work, part in ((f"median of {MANY} solves", later), ("solves 2 to 6", early)):
        (theirs, ours), errors = zip(
            *(solves(t, "sir-quarantine", "again", part) for t in ("textbook", "sweep")), strict=True
        )
        assert max(errors) <= ACCURACY
        target(f"Sweep, solving again, {work}", "a textbook NumPy sweep", theirs, ours, 50)
    target("Whole process", "a yapss script", value("process", "yapss"), value("process", "episteer"), 1)
    for tool, wanted in (("solve_ivp", 200), ("diffrax", 5), ("heyoka", 0.5)):
        assert value("batch", tool, field="error") <= ACCURACY
        target("100,000 runs", tool, value("batch", tool, place=1), value("batch", "episteer", place=1), wanted)
    for tool in ("diffrax", "heyoka"):
        target(
            "The same with compiling", tool, value("batch", tool, place=0), value("batch", "episteer", place=0), None
        )
    target("The same on two cores", "one core", *(value("batch", t, place=1) for t in ("episteer", "two_cores")), 1.7)

    heading("Problem", "Solve", "episteer", *PEERS)
    for name in (*SMOOTH, *HARD):
        for kind, part in {"first": first, **({"again": later} if name in SMOOTH else {})}.items():
            timings = [solves(tool, name, kind, part) for tool in ("episteer", *PEERS)]
            row(name, kind, *(shown(s) + f" (off by {error:.0e})" * (error > ACCURACY) for s, error in timings))

    heading("Batch", "Worst relative error of the final states")
    for tool in ("episteer", "solve_ivp", "diffrax", "heyoka"):
        row(tool, f"{value('batch', tool, field='error'):.0e}")

    heading("Compartments", "Horizon", "Time (at most 20×)", "Peak memory (at most 10×)", "Of that, added by the solve")
    for key, (patches, horizon) in SCALES.items():
        seconds, peak, added = (
            (size := value("scale", key, field=field), f" ({size / value('scale', 'base', field=field):.2g}×)")
            for field in ("seconds", "megabytes", "added")
        )
        row(
            str(5 * patches),
            str(horizon),
            shown(seconds[0]) + seconds[1],
            *(f"{mb:.0f} MB{times}" for mb, times in (peak, added)),
        )


if __name__ == "__main__":
    commands, rounds = jobs(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 5
    measured = {key: [] for key in commands}
    for number in range(rounds):
        for key, command in commands.items():
            print(f"round {number + 1} of {rounds}: {' '.join(key)}", file=sys.stderr)
            # The stiff problem takes minutes for all three, and its times differ by far more than their noise.
            if number == 0 or "stiff" not in key:
                measured[key].append(measure(key, command))
    print(f"{platform.platform()}, Python {platform.python_version()}, {os.cpu_count()} cores, {rounds} rounds")
    print_tables(measured)
