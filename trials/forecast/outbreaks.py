"""Seeded outbreaks, made with NumPy and SciPy alone. Each has a past to fit and many possible futures."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

# So many futures give the chance that an interval holds the next report to about 0.5%.
_FUTURES = 2000
_RANGES = {"beta": (0.05, 5), "gamma": (0.05, 2), "N": (1e3, 1e7), "I": (0.5, 1e4)}


@dataclass(frozen=True)
class Family:
    """`spread` is the dispersion or the standard deviation. The true values lie within 25% of those given here."""

    kind: str
    noise: str
    spread: float
    estimate: tuple[str, ...]
    values: dict[str, float]
    reports: int
    ahead: int
    period: int = 1


_LARGE = {"beta": 0.4, "gamma": 0.2, "N": 1e6, "I": 100}
_SCHOOL = {"beta": 1.4, "gamma": 0.4, "N": 2e3, "I": 30}
FAMILIES = {
    "short": Family("incidence", "negative-binomial", 10, ("beta", "I"), _LARGE, 8, 7),
    "few cases": Family("incidence", "poisson", 0, ("beta", "I"), {"beta": 0.4, "gamma": 0.2, "N": 2e3, "I": 2}, 14, 7),
    "ridge": Family("incidence", "negative-binomial", 50, ("beta", "gamma", "I"), {**_LARGE, "N": 1e5}, 18, 14),
    "unknown size": Family("incidence", "poisson", 0, ("beta", "N", "I"), {**_LARGE, "N": 3e4, "I": 20}, 16, 10),
    "prevalence": Family("prevalence", "normal", 10, ("beta", "gamma"), _SCHOOL, 6, 4),
    "weekly total": Family("cumulative", "negative-binomial", 20, ("beta", "I"), {**_LARGE, "beta": 0.33}, 7, 4, 7),
}


@dataclass(frozen=True)
class Outbreak:
    """The text of a model file that does not know the estimates, that of a CSV file, and `futures[future, time]`."""

    model: str
    data: str
    futures: np.ndarray


def outbreak(family: Family, seed: int) -> Outbreak:
    generator = np.random.default_rng(seed)
    true = {n: v * (generator.uniform(0.8, 1.25) if n in family.estimate else 1) for n, v in family.values.items()}
    times = family.period * np.arange(family.reports + family.ahead + 1)
    susceptible, infected = _course(true, times)
    means = np.tile(infected[1:] if family.kind == "prevalence" else -np.diff(susceptible), (_FUTURES, 1))
    if family.noise == "normal":
        reports = generator.normal(means, family.spread)
    elif family.noise == "poisson":
        reports = generator.poisson(means)
    else:
        reports = generator.negative_binomial(family.spread, family.spread / (family.spread + means))
    reports[:, : family.reports] = reports[0, : family.reports]
    reports = reports.cumsum(axis=1) if family.kind == "cumulative" else reports
    rows = (f"{time},{value}" for time, value in zip(times[1:], reports[0, : family.reports], strict=False))
    return Outbreak(_model_file(family), "\n".join(["day,cases", *rows, ""]), reports[:, family.reports :])


def _course(values: dict[str, float], times: np.ndarray) -> np.ndarray:
    def rates(_: float, state: np.ndarray) -> list[float]:
        infections = values["beta"] * state[0] * state[1] / values["N"]
        return [-infections, infections - values["gamma"] * state[1]]

    start = [values["N"] - values["I"], values["I"]]
    return np.asarray(solve_ivp(rates, (0, times[-1]), start, t_eval=times, rtol=1e-10, atol=1e-10).y)


def _model_file(family: Family) -> str:
    entry = {
        name: f"{{ value = {value}, range = {list(_RANGES[name])} }}" if name in family.estimate else value
        for name, value in family.values.items()
    }
    return f"""horizon = 100
time_unit = "day"
equations = '''
S -> I : beta*S*I/N
I -> R : gamma*I
'''
initial = {{ S = "N - I", I = {entry["I"]}, R = 0 }}
parameters = {{ N = {entry["N"]}, beta = {entry["beta"]}, gamma = {entry["gamma"]} }}
[fit]
estimate = {list(family.estimate)}
observe.cases = {{ {family.kind} = "{"I" if family.kind == "prevalence" else "beta*S*I/N"}", noise = "{family.noise}" }}
"""
