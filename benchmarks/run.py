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
from tables import ENVIRONMENT, heading, row, shown

HERE = Path(__file__).parent
SETTINGS = json.loads((HERE / "settings.json").read_text())
PEERS = ("yapss", "rockit")
KINDS = {"first": "First verified solve", "again": "Solves 2 to 6", "warm": "The same from the last solution"}
SCALES = {"base": (1, 100), "compartments": (10, 100), "horizon": (1, 1000)}


def jobs(peers_python):
    """Each measurement's command, by its key."""
    ours = sys.executable

    def solve(python, tool, name, setting, *changes):
        return [python, HERE / "solve_once.py", tool, name, json.dumps(setting), *changes]

    commands, again = {}, len(CHANGES)
    for name in (*SMOOTH, *HARD):
        kinds = {"first": [0], "again": [again], "warm": [again, "warm"]} if name in SMOOTH else {"first": [0]}
        for kind, changes in kinds.items():
            commands["episteer", name, kind] = solve(ours, "episteer", name, [], *changes)
            for tool in PEERS:
                setting = SETTINGS[f"{tool}:{name}"]["first" if kind == "first" else "again"]
                commands[tool, name, kind] = solve(peers_python, tool, name, setting, *changes)
    name = "sir-quarantine"
    commands["sweep", name, "again"] = solve(ours, "episteer", name, ["sweep"], again)
    commands["textbook", name, "again"] = solve(ours, "textbook", name, SETTINGS[f"textbook:{name}"]["again"], again)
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


def print_tables(results):
    def solves(tool, name, kind):
        """The median seconds of the solves that count, and their worst error."""
        runs, part = results[tool, name, kind], slice(1) if kind == "first" else slice(1, None)
        error = max(worst_error(name, run["objectives"]) for run in runs)
        return median(median(run["seconds"][part]) for run in runs), error

    def best_peer(name, kind):
        return min(seconds for seconds, error in (solves(tool, name, kind) for tool in PEERS) if error <= ACCURACY)

    def checked(tool, name, kind):
        seconds, error = solves(tool, name, kind)
        assert error <= ACCURACY, f"{tool} is off by {error} on {name}"
        return seconds

    def value(*key, field="seconds", place=None):
        return median(run[field] if place is None else run[field][place] for run in results[key])

    def ratio(work, peer, theirs, ours):
        row(work, peer, shown(theirs), shown(ours), f"{theirs / ours:.3g}×")

    heading("Work", "Peer", "Peer's time", "episteer", "Speed-up")
    for kind, work in KINDS.items():
        theirs = geometric_mean(best_peer(name, kind) for name in SMOOTH)
        ours = geometric_mean(checked("episteer", name, kind) for name in SMOOTH)
        ratio(f"{work}, four smooth problems", "the faster of yapss and rockit", theirs, ours)
    ratio("The bang-bang problem", "yapss", *(checked(tool, "bang-bang", "first") for tool in ("yapss", "episteer")))
    sweeps = (checked(tool, "sir-quarantine", "again") for tool in ("textbook", "sweep"))
    ratio("`--method sweep`, solves 2 to 6", "a textbook NumPy sweep", *sweeps)
    ratio("One solve as a whole process", "a yapss script", value("process", "yapss"), value("process", "episteer"))
    for work, place, tools in (
        ("compiling included", 0, ("heyoka", "diffrax")),
        ("again", 1, ("heyoka", "diffrax", "solve_ivp")),
    ):
        for tool in tools:
            assert max(value("batch", each, field="error") for each in (tool, "episteer")) <= ACCURACY
            ratio(f"100,000 runs, {work}", tool, *(value("batch", each, place=place) for each in (tool, "episteer")))
    ratio("The same on two cores", "one core", *(value("batch", each, place=1) for each in ("episteer", "two_cores")))

    heading("Problem", "Solve", "episteer", *PEERS)
    for name in (*SMOOTH, *HARD):
        for kind in KINDS if name in SMOOTH else ["first"]:
            timings = [solves(tool, name, kind) for tool in ("episteer", *PEERS)]
            row(name, kind, *(shown(s) + f" (off by {error:.0e})" * (error > ACCURACY) for s, error in timings))

    heading("Batch", "Worst relative error of the final states")
    for tool in ("episteer", "solve_ivp", "diffrax", "heyoka"):
        row(tool, f"{value('batch', tool, field='error'):.0e}")

    heading("Compartments", "Horizon", "Time", "Peak memory", "Of that, added by the solve")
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
