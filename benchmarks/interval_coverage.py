"""How often `fit`'s 95% intervals hold the truth, on seeded synthetic outbreaks: interval_coverage.py [TRIALS]."""

import sys
import tempfile
from pathlib import Path

import numpy as np

import episteer as es

MODEL = """
horizon = 40
equations = '''
S -> I : beta*S*I/N
I -> R : gamma*I
'''
initial = { S = 9990, I = 10, R = 0 }
parameters = { N = 10000, beta = 0.8, gamma = 0.3 }
fit.estimate = ["beta", "gamma"]
fit.observe.cases = { incidence = "beta*S*I/N", noise = "NOISE" }
"""
TRUTH = {"beta": 0.5, "gamma": 0.2, "R0": 2.5}
DRAWS = {
    "normal": lambda generator, means: generator.normal(means, 20),
    "poisson": lambda generator, means: generator.poisson(means),
    "negative-binomial": lambda generator, means: generator.negative_binomial(10, 10 / (10 + means)),
}


def coverage(noise, starts, file):
    model, generator = es.parse(MODEL.replace("NOISE", noise)), np.random.default_rng(7)
    means = -np.diff(es.simulate(model.with_values(beta=0.5, gamma=0.2), points=41).states["S"])
    covered = []
    for _ in range(starts):
        counts = DRAWS[noise](generator, means)
        file.write_text("day,cases\n" + "".join(f"{day},{count}\n" for day, count in enumerate(counts, 1)))
        fitted = es.fit(model, file, starts=1)
        found = {**fitted.estimates, "R0": fitted.r0}
        covered.append([found[name].low <= value <= found[name].high for name, value in TRUTH.items()])
    return np.mean(covered, axis=0)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for noise in DRAWS:
            shares = coverage(noise, int(sys.argv[1]) if sys.argv[1:] else 1000, Path(folder) / "cases.csv")
            print(f"| {noise} | {' | '.join(f'{share:.1%}' for share in shares)} |", flush=True)
