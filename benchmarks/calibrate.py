"""Find each peer's cheapest setting that reaches the accuracy, and store it in settings.json.

calibrate.py [TOOL:PROBLEM ...]     in the peers' environment; all of them take about half an hour
"""

import json
import sys
import time
from importlib import import_module
from pathlib import Path
from statistics import median

from problems import ACCURACY, CHANGES, HARD, PROBLEMS, worst_error
from solve_once import timed, warm_up

FILE = Path(__file__).with_name("settings.json")
SECONDS = 120


def calibrate(tool, name):
    """The fastest accurate settings for the first solve and for solving again; failing that, the most accurate."""
    found = {"first": [], "again": []}
    deadline, shapes = time.monotonic() + SECONDS, list(tool.SHAPES)
    for size in tool.SIZES:
        for shape in list(shapes):
            if time.monotonic() > deadline:
                break
            setting, changes = [size, *shape], 0 if name in HARD else len(CHANGES)
            run = timed(tool, PROBLEMS[name], setting, changes, lambda values: worst_error(name, values) > ACCURACY)
            error, seconds = worst_error(name, run["objectives"]), run["seconds"]
            found["first"].append((max(worst_error(name, run["objectives"][:1]), ACCURACY), seconds[0], setting))
            found["again"].append((max(error, ACCURACY), sum(seconds[1:]) / len(CHANGES), setting))
            best_error, best_seconds, _ = min(found["first"])
            is_settled = min(found["again"])[0] <= ACCURACY and best_error <= ACCURACY
            if error <= ACCURACY or (is_settled and seconds[0] > 2 * best_seconds):
                shapes.remove(shape)
    return {kind: fastest(tool, name, kind, sorted(tried)) for kind, tried in found.items()}


def fastest(tool, name, kind, tried):
    """One timing is too noisy to choose by, so the best few accurate settings are timed again."""
    finalists = [setting for error, _, setting in tried[:4] if error <= ACCURACY]
    if not finalists or name in HARD:
        return tried[0][2]
    repeats, changes = (3, 0) if kind == "first" else (1, len(CHANGES))

    def seconds(setting):
        runs = (timed(tool, PROBLEMS[name], setting, changes)["seconds"] for _ in range(repeats))
        return median(seconds for run in runs for seconds in run[bool(changes) :])

    return min(finalists, key=seconds)


if __name__ == "__main__":
    everything = [*(f"{tool}:{name}" for tool in ("yapss", "rockit") for name in PROBLEMS), "textbook:sir-quarantine"]
    for job in sys.argv[1:] or everything:
        tool_name, problem_name = job.split(":")
        module = import_module(f"tools.with_{tool_name}")
        warm_up(module, [3, *module.SHAPES[0]])
        result = calibrate(module, problem_name)
        settings = (json.loads(FILE.read_text()) if FILE.exists() else {}) | {job: result}
        rows = ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in sorted(settings.items()))
        FILE.write_text(f"{{\n{rows}\n}}\n")
        print(job, result, flush=True)
