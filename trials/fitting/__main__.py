"""Run with `python -m trials.fitting --count 48 --seed 0`."""

import argparse
import sys
import time
from collections import Counter

from trials.fitting.families import FAMILIES, draw
from trials.fitting.judge import Verdict, fit, judge

COLUMNS = ("fits", "faulty", "ends", "open", "unconfirmed")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m trials.fitting", description="Judge `fit` on random outbreaks.")
    parser.add_argument("--count", type=int, default=48, help="how many fits, with seeds that follow one another")
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--show", type=int, metavar="SEED", help="print the model file of one seed, and stop")
    options = parser.parse_args()
    if options.show is not None:
        print(draw(options.show).text, end="")
        return 0
    counts = Counter()
    for seed in range(options.seed, options.seed + options.count):
        case, began = draw(seed), time.process_time()
        try:
            found = fit(case)
            seconds = time.process_time() - began
            verdict = judge(case, {**found.estimates, "R0": found.r0}, found.log_likelihood)
        except Exception as error:
            verdict, seconds = Verdict([f"crash: {error!r}"]), time.process_time() - began
        tally = (1, bool(verdict.faults), verdict.ends, verdict.open_ends, verdict.unconfirmed)
        for row in (case.family, "all"):
            counts.update({(row, column): number for column, number in zip(COLUMNS, tally, strict=True)})
        said = "; ".join(verdict.faults) or f"{verdict.open_ends} open, {verdict.unconfirmed} unconfirmed"
        print(f"seed {seed} ({case.family}, {case.noise}, {seconds:.1f} s): {said}", flush=True)
    print(f"{'family':<12}" + "".join(f"{column:>13}" for column in COLUMNS))
    for row in (*FAMILIES, "all"):
        print(f"{row:<12}" + "".join(f"{counts[row, column]:>13}" for column in COLUMNS))
    return int(bool(counts["all", "faulty"]))


if __name__ == "__main__":
    sys.exit(main())
