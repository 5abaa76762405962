"""Run with `python -m trials.forecast --count 10 --seed 0`."""

import argparse
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

import episteer as es
from trials.forecast.outbreaks import FAMILIES, Family, outbreak

# The trial fails if all families together fall short of 95% by more standard errors than this.
_MOST_ERRORS = 3


def held(family: Family, seed: int) -> tuple[np.ndarray, list[str]]:
    """For each time ahead, the share of the possible reports that the interval holds. And the warnings' codes."""
    made = outbreak(family, seed)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "cases.csv")
        path.write_text(made.data)
        result = es.forecast(es.parse(made.model), path, ahead=family.ahead, seed=seed, starts=1)
    series = result.series["cases"]
    codes = [finding.code for finding in result.findings[len(result.fit.findings) :]]
    return ((series.low <= made.futures) & (made.futures <= series.high)).mean(axis=0), codes


def _error(shares: list[float]) -> float:
    return float(np.std(shares, ddof=1) / np.sqrt(len(shares)))


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m trials.forecast", description="Measure the intervals' coverage.")
    parser.add_argument("--count", type=int, default=10, help="how many outbreaks of each family, at least 2")
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--family", action="append", choices=list(FAMILIES), help="only this one; repeatable")
    options = parser.parse_args()
    print(f"{'family':<14}{'all ahead':>16}{'first':>8}{'last':>8}{'CPU s':>7}  warnings")
    every = []
    for name in options.family or FAMILIES:
        first, began = options.seed + options.count * list(FAMILIES).index(name), time.process_time()
        found = [held(FAMILIES[name], seed) for seed in range(first, first + options.count)]
        shares, codes = np.array([each for each, _ in found]), Counter(code for _, each in found for code in each)
        means = shares.mean(axis=1).tolist()
        every += means
        print(
            f"{name:<14}{np.mean(means):>9.1%} ±{_error(means):>5.1%}{shares[:, 0].mean():>8.1%}"
            f"{shares[:, -1].mean():>8.1%}{time.process_time() - began:>7.1f}  {dict(codes) or ''}",
            flush=True,
        )
    print(f"{'all':<14}{np.mean(every):>9.1%} ±{_error(every):>5.1%}")
    return int(np.mean(every) < 0.95 - _MOST_ERRORS * _error(every))


if __name__ == "__main__":
    sys.exit(main())
