"""How often a fit is called poor: when the model is the true one, and when transmission halved without its knowing.

usage: python benchmarks/poor_fits.py [OUTBREAKS]
"""

import sys

import numpy as np

import episteer as es
from episteer._language.data.case_data import CaseData
from episteer._model.model import spec_of
from episteer._studies.fitting.likelihood import Likelihood
from episteer._studies.fitting.misfit import misfits
from episteer._studies.fitting.observations import series_of

MODEL = """
horizon = 80
equations = '''
S -> I : {rate}*S*I/N
I -> R : gamma*I
'''
initial = {{ S = "N - I", I = 10, R = 0 }}
parameters = {{ N = 1e4, beta = 0.5, gamma = 0.2 }}
[fit]
estimate = ["beta", "gamma"]
observe.y = {{ incidence = "{rate}*S*I/N", noise = "{noise}" }}
"""
DRAWS = {
    "normal": lambda generator, means: generator.normal(means, 20),
    "poisson": lambda generator, means: generator.poisson(means),
    "negative-binomial": lambda generator, means: generator.negative_binomial(5, 5 / (5 + means)),
}


def likelihood_of(values, noise, rate="beta"):
    model, days = spec_of(es.parse(MODEL.format(rate=rate, noise=noise))), list(range(1, len(values) + 1))
    series, _ = series_of(model, CaseData("", days, [*map(float, days)], {"y": [*map(float, values)]}, {"y": 0.0}))
    return Likelihood(model, ["beta", "gamma"], series)


def alarms(noise, days, rate, outbreaks):
    truth, generator = likelihood_of(np.ones(days), noise, rate), np.random.default_rng(days)
    start = truth.coordinates.start
    means, count = truth.predict(start)[0], 0
    for _ in range(outbreaks):
        likelihood = likelihood_of(DRAWS[noise](generator, means), noise)
        count += any(misfits(likelihood, likelihood.maximise(start, accuracy=1e-6)))
    return count


if __name__ == "__main__":
    outbreaks = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    for noise in DRAWS:
        true = [alarms(noise, days, "beta", outbreaks) for days in (14, 40, 80)]
        halved = alarms(noise, 80, "if(t < 15, beta, beta/2)", outbreaks // 5)
        print(
            f"{noise}: true model, 14, 40 and 80 days: {true} of {outbreaks}; wrong: {halved} of {outbreaks // 5}",
            flush=True,
        )
