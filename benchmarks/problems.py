"""The benchmark's control problems, written out again for the peers. Unlike episteer, they get scales and a guess."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain, cycle

ACCURACY = 1e-6
# Solving again takes one parameter at each of these multiples of its value.
CHANGES = (1.01, 1.02, 1.03, 1.04, 1.05)
# IPOPT throws a good start away unless its barrier begins small.
WARM_BARRIER = 1e-6


@dataclass(frozen=True)
class Problem:
    """`equations(states, controls, varied)` gives the rates and the running cost. `sign` is -1 for a maximum."""

    source: str
    equations: Callable
    varied: tuple[str, float]
    horizon: float
    start: tuple
    bounds: tuple
    scales: tuple
    cost_scale: float
    sign: float = 1.0
    budget: float | None = None

    def guess(self):
        """Times, states and controls to start from: a run with the controls a little above their minima."""
        from scipy.integrate import solve_ivp

        controls = [low + 0.1 * (high - low) for low, high in self.bounds]
        rates = lambda _, states: self.equations(states, controls, self.varied[1])[0]  # noqa: E731
        run = solve_ivp(rates, (0, self.horizon), self.start, "LSODA", rtol=1e-6)
        return run.t, run.y, controls


def quarantine(x, u, beta):
    s, i, r = x
    vaccinated = (1 + u[1]) * 0.3 * 0.4 + (1 + u[2]) * 0.3 * 0.15
    infection, cured = (1 - (1 + u[3]) * 0.3) * beta * s * i, u[0] * 0.03 * i
    rates = [0.55 - vaccinated - infection - 0.55 * s, infection - cured - 0.55 * i, vaccinated + cured - 0.55 * r]
    return rates, 40 * i + u[0] ** 2 + u[1] ** 2 + u[2] ** 2 + u[3] ** 2


def tuberculosis(x, u, beta1):
    s, t, l1, i1, l2, i2 = x
    mu, first, again, second = 0.0143, beta1 * s * i1 / 3e4, 13 * t * i1 / 3e4, 0.029 * i2 / 3e4
    rates = [
        mu * 3e4 - first - (second + mu) * s,
        2 * u[0] * l1 + (1 - (1 - u[1]) * 0.5) * i1 - again - (second + mu) * t,
        first + again + (1 - u[1]) * 0.4 * i1 - (mu + 0.5 + 2 * u[0] + second) * l1,
        0.5 * l1 - (mu + 1) * i1,
        (1 - u[1]) * 0.1 * i1 - (mu + 1) * l2 + second * (s + l1 + t),
        l2 - mu * i2,
    ]
    return rates, l2 + i2 + 25 * u[0] ** 2 + 250 * u[1] ** 2


def covid(x, u, beta1):
    s, i, v, r = x
    mu, gamma, infection = 3.68e-5, 0.05555556, beta1 * s * i
    rates = [
        1095.89 - infection - (u[0] + mu) * s + (1 - gamma) * i,
        infection - (0.0477 + mu + 1) * i,
        u[0] * s - mu * v,
        gamma * i - mu * r,
    ]
    return rates, 5e9 * u[0] ** 2 - v


def hand_foot_mouth(x, u, beta):
    s, e, i, q, r = x
    total, mu = s + e + i + q + r, 1.9e-5
    infection = beta * s * ((1 - u[0]) * i + q) / total
    rates = [
        3.3e-5 * total - infection - mu * s + r / 365,
        infection - (0.25 + mu) * e,
        0.2475 * e - (1 / 7 + mu + 1e-5 + u[1]) * i,
        0.0025 * e - (0.1 + mu + 1e-4) * q,
        (1 / 7 + u[1]) * i + 0.1 * q - (mu + 1 / 365) * r,
    ]
    return rates, e + i + 0.1 * u[0] ** 2 + 0.5 * u[1] ** 2


def lockdown(x, u, beta):
    infection = beta * (1 - u[0]) * x[0] * x[1]
    return [-infection, infection - 0.25 * x[1], 0.25 * x[1]], infection


def singular(x, u, beta):
    return [beta * x[0] * (1 - x[0]) - (0.2 + u[0]) * x[0]], 2.5 * x[0] ** 2 + u[0]


def influenza(x, u, beta):
    s, e, i, r, c = x
    infection, crossed = (1 - u[0]) * beta * s * i, beta * c * i
    rates = [
        5 * s * (1 - s / 100) - infection + 0.5 * c,
        infection - (1.02 + 365 / 7) * e,
        e - (182.52 + u[1]) * i + 0.05 * crossed,
        0.95 * crossed + (182.5 + u[1]) * i + 365 / 7 * e - 1.02 * r,
        r - crossed - 0.52 * c,
    ]
    return rates, e + i + (u[0] ** 2 + u[1] ** 2) / 2


UNIT = (0, 1)
# fmt: off
SMOOTH = {
    "sir-quarantine": Problem("sir-quarantine", quarantine, ("beta", 0.8), 70, (0.8, 0.2, 0),
                              ((1, 2), UNIT, UNIT, UNIT), (1, 1, 1), 1),
    "tb-two-strain": Problem("tests/model_files/tb-two-strain.toml", tuberculosis, ("beta1", 13), 5,
                             (19000, 250, 9000, 1000, 500, 250), ((0.05, 0.95),) * 2,
                             (2e4, 2e4, 1e4, 1e3, 1e3, 1e3), 1e2),
    "sivr-covid": Problem("sivr-covid", covid, ("beta1", 5.501773e-8), 600, (36351920, 97059, 978, 66078),
                          (UNIT,), (3e7, 1e6, 3e7, 1e6), 1e8, sign=-1),
    "seiqr-hfmd": Problem("seiqr-hfmd", hand_foot_mouth, ("beta", 0.1538), 100, (1.4e8, 1.979e4, 1800.1, 1.673, 0),
                          (UNIT, UNIT), (1.4e8, 2e4, 4e3, 1e2, 2e4), 1e3),
}
HARD = {
    "bang-bang": Problem("tests/model_files/sir-lockdown.toml", lockdown, ("beta", 0.5), 100, (0.99, 0.01, 0),
                         ((0, 0.5),), (1, 1, 1), 1e-2, budget=10),
    "singular": Problem("tests/model_files/sis-singular.toml", singular, ("beta", 0.5), 60, (0.4,), ((0, 0.6),),
                        (1,), 1),
    "stiff": Problem("seirc-influenza", influenza, ("beta", 100), 100, (130, 100, 230, 100, 210),
                     (UNIT, UNIT), (100,) * 5, 1),
}
# The objectives at the value and at each change, by collocation at a tolerance of 1e-8. The peers confirm them.
# The stiff problem has many local optima close together; this is the one that episteer verifies.
REFERENCES = {
    "sir-quarantine": (99.1102571, 99.33539996, 99.56299654, 99.79310465, 100.0257843, 100.2610981),
    "tb-two-strain": (5152.073124, 5152.634219, 5153.186532, 5153.730271, 5154.265636, 5154.79282),
    "sivr-covid": (1.975851134e+10, 1.974405837e+10, 1.972932673e+10, 1.97143213e+10, 1.969904696e+10, 1.968350861e+10),
    "seiqr-hfmd": (99426.91692, 99442.36904, 99457.82519, 99473.28539, 99488.74967, 99504.21803),
    "bang-bang": (0.5949025192,),
    "singular": (17.08463702,),
    "stiff": (17.698461,),
}
# fmt: on
PROBLEMS = SMOOTH | HARD


def worst_error(name, objectives):
    first, *changed = REFERENCES[name]
    errors = [abs(value / exact - 1) for value, exact in zip(objectives, chain([first], cycle(changed)), strict=False)]
    return max(math.inf if math.isnan(error) else error for error in errors)
