"""How often a drift's 95% bands hold the truth, on seeded synthetic outbreaks: drift_coverage.py SHAPE [TRIALS]."""

import sys
import tempfile
from pathlib import Path

import numpy as np

import episteer as es

MODEL = """
horizon = 90
equations = '''
DEFINITION
S -> I : beta*S*I/N
I -> R : gamma*I
'''
initial = { S = "N - I", I = { value = 200, range = [1, 1e4] }, R = 0 }
parameters = { N = 1e6, gamma = 0.2 PARAMETER }
"""
FIT = """
[fit]
estimate = ["I"]
drift.beta = "SHAPE"
observe.cases = { incidence = "beta*S*I/N", noise = "negative-binomial" }
"""
TIMES = np.arange(91.0)
STEPS = (25.5, 58.0)
TRUTH = {
    "smooth": ("0.23*exp(0.4*cos(t/10))", 0.23 * np.exp(0.4 * np.cos(TIMES / 10))),
    "steps": ("if(t < 25.5, 0.32, if(t < 58, 0.15, 0.28))", np.array([0.32, 0.15, 0.28])[np.digitize(TIMES, STEPS)]),
}
DISPERSION = 20


def trials(shape, count, file):
    formula, beta = TRUTH[shape]
    true_model = es.parse(MODEL.replace("DEFINITION", f"beta = {formula}").replace("PARAMETER", ""))
    susceptible = es.simulate(true_model, points=len(TIMES)).states["S"]
    model = es.parse(
        (MODEL + FIT).replace("DEFINITION", "").replace("PARAMETER", ", beta = 0.3").replace("SHAPE", shape)
    )
    generator, means = np.random.default_rng(7), -np.diff(susceptible)
    for _ in range(count):
        counts = generator.negative_binomial(DISPERSION, DISPERSION / (DISPERSION + means))
        file.write_text("day,cases\n" + "".join(f"{day},{cases}\n" for day, cases in enumerate(counts, 1)))
        drift = es.fit(model, file, starts=1).drift["beta"]
        pairs = ((drift.curve, beta), (drift.effective, beta * susceptible / (1e6 * 0.2)))
        held = [(band.low <= truth) & (truth <= band.high) for band, truth in pairs]
        found = {"beta": held[0].mean(), "effective number": held[1].mean(), "beta on the last day": held[0][-1]}
        if shape == "steps":
            found["number of steps"] = len(drift.steps) == len(STEPS)
            found["step times"] = np.mean([any(s.low <= time <= s.high for s in drift.steps) for time in STEPS])
        yield found


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        rows = list(trials(sys.argv[1], int(sys.argv[2]) if sys.argv[2:] else 100, Path(folder) / "cases.csv"))
    for key in rows[0]:
        print(f"{key:22} {np.mean([row[key] for row in rows]):.1%}")
