"""Seeded random outbreaks: a model file for episteer, and the same model as plain functions for the oracle."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import odeint

FAMILIES = ("shares", "mass action", "start", "pool", "reporting", "latent", "switch", "early")


@dataclass(frozen=True)
class Case:
    """`means` and `r0` take the estimates in the order of `truth`. `ends` bound them in both programs."""

    family: str
    text: str
    truth: dict[str, float]
    ends: np.ndarray
    noise: str
    times: np.ndarray
    counts: np.ndarray
    means: Callable
    r0: Callable


def _run(values, times, kind):
    """Susceptible, latent, infectious and infected so far. Without `sigma` there is no latent stage."""
    sigma, gamma, switch = values.get("sigma"), values["gamma"], values.get("day", math.inf)

    def rates(state, _, contact):
        susceptible, latent, infectious, _ = state
        new = contact * susceptible * infectious
        onset = sigma * latent if sigma else new
        return [-new, new - onset, onset - gamma * infectious, new]

    rows, state, now = [], [values["S"], 0, values["I"], 0], 0.0
    for end, contact in ((min(switch, times[-1]), values["contact"]), (times[-1], values["contact"] / 3)):
        if end > now:
            inside = times[(times > now) & (times <= end)]
            path = odeint(rates, state, [now, *inside, end], (contact,), rtol=1e-10, atol=1e-10, mxstep=1000)
            rows, state, now = [*rows, *path[1:-1]], path[-1], end
    table = np.array(rows)
    return values.get("rho", 1) * (table[:, 2] if kind == "prevalence" else np.diff(table[:, 3], prepend=0))


def _range(generator, name, truth):
    """No range, a narrow one, one of many decades, or one from 0. A wide one lets the file's value stray."""
    if name == "day":
        return truth * generator.uniform(0.7, 1.3), (truth / 3, truth * 1.6)
    style, near, far = generator.integers(4), 3 ** generator.uniform(-1, 1), 10 ** generator.uniform(-1, 3)
    top = truth * 10 ** generator.uniform(3, 7)
    return [
        (truth * near, None),
        (truth * near, (truth / 10, truth * 10)),
        (truth * far, (truth / 1e5, top)),
        (truth * far, (0.0, top)),
    ][style]


def draw(seed):
    generator, family = np.random.default_rng(seed), FAMILIES[seed % len(FAMILIES)]
    size, gamma, r0 = 10 ** generator.uniform(2, 9), 10 ** generator.uniform(-1.5, 0.3), generator.uniform(1.5, 4)
    first = max(2.0, size * 10 ** generator.uniform(-6, -2.5))
    by_numbers = family in ("mass action", "pool")
    fixed = {"N": size, "beta": r0 * gamma / (size if by_numbers else 1), "gamma": gamma, "I": first}
    fixed |= {"pool": {"S": size}, "reporting": {"rho": 0.4}, "latent": {"sigma": 2 * gamma}}.get(family, {})
    rise = math.log(size / first) / (gamma * (r0 - 1)) * (2 if family == "latent" else 1)
    times = np.arange(1, 21) * float(f"{rise * (0.4 if family == 'early' else 1.8) / 20:.2g}")
    fixed |= {"day": 0.7 * rise} if family == "switch" else {}
    third = {"start": "I", "pool": "S", "reporting": "rho", "latent": "sigma", "switch": "day"}.get(family)
    names = ["beta", "gamma", *filter(None, [third])]
    kind = str(generator.choice(["prevalence", "incidence"]))
    noise = str(generator.choice(["normal", "poisson", "negative-binomial"]))

    def complete(estimates):
        values = fixed | dict(zip(names, estimates, strict=True))
        return {"S": size - values["I"], "contact": values["beta"] / (1 if by_numbers else size)} | values

    def means(estimates):
        return _run(complete(estimates), times, kind)

    def reproduction_number(estimates):
        values = complete(estimates)
        return values["contact"] * (values["S"] + values["I"]) / values["gamma"]

    expected = np.maximum(means([fixed[name] for name in names]), 1e-9)
    counts = {
        "normal": lambda: np.round(generator.normal(expected, expected.max() / 20), 3),
        "poisson": lambda: generator.poisson(expected),
        "negative-binomial": lambda: generator.negative_binomial(15, 15 / (15 + expected)),
    }[noise]()
    written, ends = {"S": '"N - I"'} | {name: repr(float(value)) for name, value in fixed.items()}, []
    for name in names:
        value, given = _range(generator, name, fixed[name])
        if name == "I" and (given is None or given[1] > size):
            value, given = min(value, size / 2), (given[0] if given else 0.0, size)
        written[name] = f"{{ value = {value}, range = [{given[0]}, {given[1]}] }}" if given else repr(value)
        ends.append(given or (value / 1e6, value * 1e6))
    new = ("if(t < day, 1, 1/3)*" if family == "switch" else "") + ("beta*S*I" if by_numbers else "beta*S*I/N")
    flows = f"S -> E : {new}\nE -> I : sigma*E" if family == "latent" else f"S -> I : {new}"
    observed = ("rho*" if family == "reporting" else "") + ("I" if kind == "prevalence" else new)
    text = "\n".join(
        [
            f"horizon = {times[-1]}\nequations = '''\n{flows}\nI -> R : gamma*I\n'''",
            f"[initial]\nS = {written.pop('S')}\nI = {written.pop('I')}\nR = 0" + "\nE = 0" * (family == "latent"),
            "[parameters]",
            *(f"{name} = {value}" for name, value in written.items()),
            f'[fit]\nestimate = {names}\nobserve.cases = {{ {kind} = "{observed}", noise = "{noise}" }}\n',
        ]
    )
    truth = {name: fixed[name] for name in names}
    return Case(family, text, truth, np.array(ends), noise, times, counts.astype(float), means, reproduction_number)
