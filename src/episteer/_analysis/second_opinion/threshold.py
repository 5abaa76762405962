"""R0 again, without the next-generation matrix.

R0 is the number by which new infections must be divided for the infected to neither grow nor dwindle. It is found so,
by bisection on the leading eigenvalue of differenced slopes. Then a few cases are put into the disease-free state and
the whole model is run, to see whether they multiply.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from episteer._analysis.second_opinion.plain import STEPS, Plain
from episteer._analysis.threshold.next_generation import NextGeneration
from episteer._analysis.vector_field import stopped_clock
from episteer._model.errors import Finding, SolverError
from episteer._model.text import Digits, Text
from episteer._numerics.arrays import Array
from episteer._numerics.runs.run import resting_policy, run_model

# Well above the error of the differences, and of rounding in the eigenvalues of a stiff system.
_AGREEMENT = 1e-5
# The powers of ten between which R0 is sought, and the halvings that bring them to within 1e-10.
_DECADES, _BISECTIONS = (-15.0, 15.0), 40
# An R0 this small is 0.
_NOTHING = 1e-7
# A state is steady if it is within this share of being so.
STEADY = 1e-7
# Shares of the population that are a few cases: the second is for a saturation that the first already feels.
_SEEDS = (1e-9, 1e-15)
# Nearer to 1 than this, what a few cases do within a run is decided by terms of second order.
_NEAR_THRESHOLD = 1e-3


def disagreement(message: Text) -> Finding:
    return Finding("routes-differ", None, message, "error")


def doubts_about_r0(generation: NextGeneration) -> Iterator[Finding]:
    plain, found, places = Plain(generation.written, generation.totals), generation.disease_free, generation.places
    if not plain.is_steady(found.state, [*found.steady.free, *places], STEADY):
        yield disagreement(Text("The state at which R0 is taken is not steady when the rates are worked out again."))
        return
    directions, gains = np.eye(len(found.state))[:, places], plain.expanded(generation.new_infections)
    others = []
    for step in STEPS:
        with np.errstate(all="ignore"):
            whole = plain.slopes([plain.rates[k] for k in places], found.state, directions, step)
            others.append(_neutral_divisor(whole, plain.slopes(gains, found.state, directions, step)))
        if math.isclose(others[-1], generation.value, rel_tol=_AGREEMENT, abs_tol=_NOTHING):
            break
    else:
        message = Text(
            "New infections must be divided by {other} to stop the growth, and not by R0.", other=Digits(others[0], 6)
        )
        yield disagreement(message)
        return
    # Where the disease-free state drifts or the rates move, R0 does not claim to say what a run does.
    is_steady = plain.is_steady(found.state, [k for k, n in enumerate(plain.states) if _matters(generation, n)], STEADY)
    if is_steady and not stopped_clock(generation.model) and abs(generation.value - 1) > _NEAR_THRESHOLD:
        outcomes = (_multiplies(generation, whole, seed * plain.size) for seed in _SEEDS)
        if all(outcome == (generation.value < 1) for outcome in outcomes):
            yield disagreement(Text("A run from a few cases does the opposite of what R0 says."))


def _matters(generation: NextGeneration, name: str) -> bool:
    return name not in generation.structure.tallies


def _neutral_divisor(whole: Array, gains: Array) -> float:
    if not (np.isfinite(whole).all() and np.isfinite(gains).all()):
        return math.nan
    low, high = _DECADES
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        grows = np.linalg.eigvals(whole - gains + gains / 10**middle).real.max() > 0
        low, high = (middle, high) if grows else (low, middle)
    return float(10**low)


def _multiplies(generation: NextGeneration, slopes: Array, seed: float) -> bool | None:
    """Whether cases in their lasting proportions multiply, within the time in which they would do so e-fold."""
    values, vectors = np.linalg.eig(slopes)
    leading, state = values.real.argmax(), generation.disease_free.state.copy()
    if values[leading].real == 0:
        return None
    shares = np.abs(vectors[:, leading])
    state[generation.places] = seed * shares / shares.sum()
    model = generation.model.at(zip(generation.model.states, state.tolist(), strict=True))
    model = replace(model, horizon=1 / abs(float(values[leading].real)))
    try:
        return bool(run_model(model, resting_policy(model), tolerance=1e-6).last[generation.places].sum() > seed)
    except SolverError:
        return None
