"""Run with `python -m trials.analysis --count 300 --seed 0`."""

import argparse
import sys
from collections import Counter

from trials.analysis.families import FAMILIES, draw
from trials.analysis.judge import Verdict, judge, model_file

COLUMNS = ("models", "right", "asked", "wrong R0", "other fault")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m trials.analysis", description="Judge `analyze` on random models.")
    parser.add_argument("--count", type=int, default=300, help="how many models, with seeds that follow one another")
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--time-limit", type=float, default=0.0, help="seconds for each piece of algebra")
    parser.add_argument("--show", type=int, metavar="SEED", help="print the model file of one seed, and stop")
    options = parser.parse_args()
    if options.show is not None:
        print(model_file(options.show), end="")
        return 0
    counts, failing = Counter(), []
    for seed in range(options.seed, options.seed + options.count):
        try:
            verdict = judge(seed, options.time_limit)
        except Exception as error:
            verdict = Verdict(draw(seed)[0], (f"crash: {error!r}",), False)
        column = "asked" if verdict.refused else "right"
        if verdict.faults:
            column = "wrong R0" if any(fault.startswith("R0") for fault in verdict.faults) else "other fault"
            failing.append(seed)
            print(f"seed {seed} ({verdict.family}): {'; '.join(verdict.faults)}", flush=True)
        counts.update((row, each) for row in (verdict.family, "all") for each in ("models", column))
    print(f"{'family':<12}" + "".join(f"{column:>13}" for column in COLUMNS))
    for row in (*FAMILIES, "all"):
        print(f"{row:<12}" + "".join(f"{counts[row, column]:>13}" for column in COLUMNS))
    print("Failing seeds:", ", ".join(map(str, failing)) or "none")
    return int(bool(failing))


if __name__ == "__main__":
    sys.exit(main())
