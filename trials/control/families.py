"""Seeded families of ordinary optimal control problems, each written as a model file.

Time is in days, except in the seasonal families, where it is in years. `N` is the population, from 1 to 1e9.
"""

from __future__ import annotations

import json
import math
import random
from collections.abc import Callable
from typing import TypeVar

Option = TypeVar("Option")


class Draft:
    """A model file being drawn. Starts are given as shares of the population."""

    def __init__(self, seed: int) -> None:
        self._random = random.Random(seed)
        self.population = 1.0 if self.chance(0.3) else 10.0 ** self._random.randint(2, 9)
        self.horizon = 0.0
        self.equations: list[str] = []
        self.parameters: dict[str, float] = {"N": self.population}
        self.initial: dict[str, float] = {}
        self.controls: dict[str, dict[str, float | str | bool]] = {}
        self.objective: dict[str, str] = {}
        self.constraints: dict[str, str] = {}

    def chance(self, probability: float) -> bool:
        return self._random.random() < probability

    def pick(self, *options: Option) -> Option:
        return self._random.choice(options)

    def between(self, low: float, high: float) -> float:
        """Even in the logarithm, to three digits."""
        return float(f"{low * (high / low) ** self._random.random():.3g}")

    def write(self, *statements: str, **parameters: float) -> None:
        self.equations += statements
        self.parameters |= {name: float(f"{value:.4g}") for name, value in parameters.items()}

    def start(self, **shares: float) -> None:
        self.initial |= {name: float(f"{share * self.population:.6g}") for name, share in shares.items()}

    def control(self, name: str, low: float, high: float) -> None:
        """From 0 to a bound drawn between `low` and `high`."""
        self.controls[name] = {"min": 0, "max": self.between(low, high)}

    def minimize(self, burden: str, weight: float, effort: str) -> None:
        """`burden` counts people and `effort` does not. The cost is for one head or for the whole population."""
        if self.chance(0.5):
            self.write(A=weight / self.population)
            self.objective = {"minimize": f"integral(A*({burden}) + {effort})"}
        else:
            self.write(A=weight, B=self.population)
            self.objective = {"minimize": f"integral(A*({burden}) + B*({effort}))"}

    def text(self, title: str) -> str:
        lines = [f'title = "{title}"', f"horizon = {self.horizon:.4g}", "equations = '''", *self.equations, "'''"]
        for section in ("initial", "parameters", "controls", "objective", "constraints"):
            if entries := getattr(self, section):
                lines += ["", f"[{section}]", *(f"{key} = {_toml(value)}" for key, value in entries.items())]
        return "\n".join(lines) + "\n"


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + "}"
    return json.dumps(value)


def outbreak(d: Draft, contact: str = "(1 - u)", latent: float = 0.4) -> tuple[float, float]:
    """One wave of SIR or, with the chance `latent`, SEIR. Returns the recovery rate and about the uncontrolled peak."""
    gamma, r0, seed = d.between(0.07, 0.25), d.between(1.7, 4), d.between(2e-4, 5e-3)
    peak = 1 - (1 + math.log(r0)) / r0
    d.horizon = round(d.between(10, 28) / gamma)
    d.write(f"infection = beta*{contact}*S*I/N", beta=r0 * gamma, gamma=gamma)
    if d.chance(latent):
        sigma = gamma * d.between(1, 3)
        d.write("S -> E : infection", "E -> I : sigma*E", "I -> R : gamma*I", sigma=sigma)
        d.start(S=1 - 2 * seed, E=seed, I=seed, R=0)
        return gamma, peak * sigma / (sigma + gamma)
    d.write("S -> I : infection", "I -> R : gamma*I")
    d.start(S=1 - seed, I=seed, R=0)
    return gamma, peak


def seasons(d: Draft, contact: str, mu: float) -> None:
    """A childhood disease near its endemic state, with births at the rate `mu`."""
    gamma, r0 = d.between(18, 36), d.between(10, 18)
    infected = mu / gamma * d.between(0.4, 2)
    d.write(f"infection = beta*(1 + amplitude*cos(2*pi*t))*{contact}*S*I/N", "-> S : mu*N", "S -> : mu*S")
    d.write("I -> : (gamma + mu)*I", beta=r0 * gamma, gamma=gamma, mu=mu, amplitude=d.between(0.08, 0.3))
    d.start(S=d.between(0.9, 1.1) / r0, I=infected)
    if d.chance(0.3):
        sigma = d.between(35, 60)
        d.write("S -> E : infection", "E -> I : sigma*E", "E -> : mu*E", sigma=sigma)
        d.start(E=infected * gamma / sigma)
    else:
        d.write("S -> I : infection")


def seasonal_vaccination(d: Draft) -> None:
    seasons(d, "1", d.between(0.015, 0.03))
    d.horizon = round(d.between(6, 15))
    d.write("S -> : u*S", c=d.between(40, 300))
    d.control("u", 0.1, 0.5)
    d.minimize("I", 1000, "c*u^2")


def seasonal_distancing(d: Draft) -> None:
    if d.chance(0.5):
        seasons(d, "(1 - u)", d.between(0.015, 0.03))
        d.horizon, weight = round(d.between(4, 10)), d.between(20, 300)
    else:
        gamma, r0 = d.between(25, 50), d.between(1.4, 2.2)
        d.write("S -> I : beta*(1 + amplitude*cos(2*pi*t))*(1 - u)*S*I/N", "I -> R : gamma*I", "R -> S : omega*R")
        d.write(beta=r0 * gamma, gamma=gamma, amplitude=d.between(0.1, 0.3), omega=d.between(0.25, 1))
        d.start(S=1 / r0, I=1e-3, R=0.999 - 1 / r0)
        d.horizon, weight = round(d.between(3, 6)), d.between(3, 30)
    d.control("u", 0.15, 0.35)
    d.minimize("I", weight, "u^2")


def waning(d: Draft) -> None:
    gamma, _ = outbreak(d)
    d.horizon = round(d.between(35, 90) / gamma)
    d.write("R -> S : omega*R", omega=gamma / d.between(10, 40))
    d.control("u", 0.4, 0.8)
    effort = "u^2"
    if d.chance(0.4):
        d.write("S -> R : v*S", c=d.between(1e3, 2e4))
        d.control("v", 0.003, 0.02)
        effort += " + c*v^2"
    d.minimize("I", d.between(3, 25), effort)


def towns(d: Draft, count: int, equal: bool) -> range:
    gamma, r0, seed = d.between(0.1, 0.25), d.between(1.8, 3.2), d.between(1e-3, 1e-2)
    numbers, most = range(1, count + 1), d.between(0.6, 0.9)
    d.horizon = round(d.between(10, 20) / gamma)
    d.write(gamma=gamma, mixing=0 if equal and d.chance(0.5) else d.between(0.002, 0.08))
    for k in numbers:
        visitors = " + ".join(f"I{j}" for j in numbers if j != k)
        d.write(f"infection{k} = beta{k}*(1 - u{k})*S{k}*(I{k} + mixing*({visitors}))/N")
        d.write(f"S{k} -> I{k} : infection{k}", f"I{k} -> : gamma*I{k}")
        d.write(**{f"beta{k}": gamma * (r0 if equal else d.between(1.5, 3.5))})
        infected = seed if equal else d.between(1e-5, 1e-2)
        d.start(**{f"S{k}": 1 - infected, f"I{k}": infected})
        d.controls[f"u{k}"] = {"min": 0, "max": most}
    return numbers


def patches(d: Draft) -> None:
    numbers = towns(d, d.pick(2, 3), equal=False)
    effort = d.pick(" + ".join(f"u{k}^2" for k in numbers), f"({' + '.join(f'u{k}' for k in numbers)})^2/2")
    d.minimize(" + ".join(f"I{k}" for k in numbers), d.between(2, 12), effort)


def equal_patches(d: Draft) -> None:
    """The even split is stationary by symmetry, and often a saddle."""
    numbers = towns(d, d.pick(2, 2, 3), equal=True)
    cases, effort = (" + ".join(form.format(k) for k in numbers) for form in ("infection{}", "u{}^2"))
    d.write(c=d.between(1.5, 10) / d.horizon**2)
    if d.chance(0.6):
        d.objective = {"minimize": f"integral({cases})/N + c*integral({effort})^2"}
    else:
        spared = " + ".join(f"S{k}" for k in numbers)
        d.objective = {"maximize": f"final({spared}) - c*N*integral({effort})^2"}


def kinked_cost(d: Draft) -> None:
    _, peak = outbreak(d)
    d.control("u", 0.6, 0.9)
    d.write(beds=d.population * peak * d.between(0.15, 0.6))
    burden = d.pick("max(I - beds, 0)", "max(I - beds, 0) + 0.01*I", "max(0.02*I, I - beds)", "0.1*abs(I - beds)")
    d.minimize(burden, d.between(20, 300), "u^2")


def kinked_rate(d: Draft) -> None:
    kind = d.pick("treatment", "doses", "deaths")
    gamma, peak = outbreak(d, "1" if kind == "doses" else "(1 - u)")
    if kind == "doses":
        d.write("S -> R : min(u*S, doses)", doses=d.population * gamma * d.between(0.03, 0.15), c=d.between(5, 100))
        d.control("u", 0.05, 0.15)
        d.minimize("I", d.between(1, 10), "c*u^2")
        return
    d.write(beds=d.population * peak * d.between(0.05, 0.4), rate=gamma * d.between(0.1, 0.5))
    d.control("u", 0.5, 0.85)
    if kind == "treatment":
        d.write("I -> R : rate*min(I, beds)")
        d.minimize("I", d.between(2, 15), "u^2")
    else:
        d.write("deaths = 0.01*gamma*I + 0.1*rate*max(I - beds, 0)", "I -> : deaths")
        d.minimize("deaths", d.between(1, 8) * 100 / gamma, "u^2")


def linear_cost(d: Draft) -> None:
    """Bang-bang controls, and singular arcs where immunity wanes or the burden is convex."""
    kind = d.pick("waning", "convex", "vaccination", "isolation")
    gamma, peak = outbreak(d, "(1 - u)" if kind in ("waning", "convex") else "1", latent=0.2)
    if kind == "waning":
        d.horizon = round(d.between(25, 50) / gamma)
        d.write("R -> S : omega*R", omega=gamma / d.between(8, 30))
        d.control("u", 0.5, 0.85)
        d.minimize("I", d.between(5, 25), "u")
    elif kind == "convex":
        d.control("u", 0.6, 0.9)
        d.minimize("I^2/N", d.between(2, 15) / peak, "u")
    else:
        d.write("S -> R : u*S" if kind == "vaccination" else "I -> R : u*I", c=d.between(0.3, 3))
        d.control("u", *((0.01, 0.08) if kind == "vaccination" else (gamma / 2, 2 * gamma)))
        d.minimize("I", d.between(1, 6), "c*u")


def budget(d: Draft) -> None:
    if d.chance(0.6):
        outbreak(d)
        d.control("u", 0.4, 0.85)
        d.write(budget=d.horizon * d.between(0.03, 0.15))
        d.constraints["budget"] = d.pick("integral(u) <= budget", "integral(u^2) <= budget/2")
        d.objective = d.pick({"minimize": "integral(infection)"}, {"maximize": "final(S)"})
    else:
        outbreak(d)
        d.control("u", 0.3, 0.7)
        d.control("v", 0.01, 0.05)
        d.write("S -> R : v*S", stock=d.population * d.between(0.08, 0.35), c=d.between(20, 300))
        d.constraints["stock"] = "integral(v*S) <= stock"
        d.minimize("I", d.between(2, 10), "u^2 + c*v^2")


def state_cap(d: Draft) -> None:
    """Full control brings R below 1 and the cap is above the start, so the cap can be kept."""
    _, peak = outbreak(d)
    d.control("u", 0.78, 0.9)
    d.write(beds=d.population * max(0.015, peak * d.between(0.2, 0.7)))
    d.constraints["beds"] = d.pick("I <= beds", "peak(I) <= beds")
    d.minimize("I", d.between(0.1, 2), d.pick("u^2", "u^2", "u"))


def stiff(d: Draft) -> None:
    """A pathogen in the water, or a latent stage, that is far quicker than the epidemic."""
    gamma, seed = d.between(0.1, 0.25), d.between(1e-3, 1e-2)
    d.horizon = round(d.between(10, 18) / gamma)
    d.write("I -> R : (gamma + v)*I", gamma=gamma, beta=gamma * d.between(1.8, 3.5), fast=gamma * d.between(100, 600))
    d.start(S=1 - seed, I=seed, R=0)
    if d.chance(0.5):
        d.write("S -> I : beta*(1 - u)*S*(0.3*I + 0.7*W)/N", "W' = fast*(I - W)")
        d.start(W=seed / 10)
    else:
        d.write("S -> E : beta*(1 - u)*S*I/N", "E -> I : fast*E")
        d.start(E=seed / 10)
    d.control("u", 0.5, 0.9)
    d.control("v", 0.03, 0.1)
    d.write(c=d.between(20, 300))
    d.minimize("I", d.between(1, 8), "u^2 + c*v^2")


def saturation(d: Draft) -> None:
    """Treatment or vaccination at a fixed number a day, until almost nobody is left for it."""
    gamma, _ = outbreak(d, "1", latent=0.2)
    if d.chance(0.5):
        d.horizon = round(d.between(8, 14) / gamma)
        d.write("I -> R : u*supply*I/(K + I)", K=d.population * d.between(1e-3, 1e-2))
        d.write(supply=d.parameters["K"] * gamma * d.between(1, 5))
    else:
        d.write("S -> R : u*supply*S/(K + S)", "-> S : 0.002*gamma*N", K=d.population * d.between(1e-4, 3e-3))
        d.write(supply=d.population * gamma * d.between(0.05, 0.2))
    d.controls["u"] = {"min": 0, "max": 1}
    d.minimize("I", d.between(2, 40), "u^2")


def tracing(d: Draft) -> None:
    gamma, seed = d.between(0.1, 0.2), d.between(2e-4, 3e-3)
    d.horizon = round(d.between(15, 30) / gamma)
    d.write("contact = k*S*(I + 0.5*P)/N", "S -> E : p*(1 - u)*contact", "S -> Q : p*u*contact")
    d.write("S -> Sq : (1 - p)*u*contact", "Sq -> S : Sq/14", "E -> I : (1 - silent)*sigma*E")
    d.write("E -> P : silent*sigma*E", "I -> R : gamma*I", "I -> Q : v*I", "P -> R : gamma*P", "Q -> R : gamma*Q")
    p = d.between(0.05, 0.3)
    d.write(p=p, k=gamma * d.between(2, 4) / p, gamma=gamma, sigma=d.between(0.2, 0.4), silent=d.between(0.1, 0.5))
    d.start(S=1 - 3 * seed, Sq=0, E=seed, I=seed, P=seed, Q=0, R=0)
    d.control("u", 0.4, 0.8)
    d.control("v", 0.05, 0.2)
    d.write(c=d.between(10, 100))
    d.minimize("I + P + 0.05*(Sq + Q)", d.between(1, 15), "u^2 + c*v^2")


def vector(d: Draft) -> None:
    gamma, death, density = d.between(0.05, 0.2), d.between(0.05, 0.12), d.between(1, 6)
    seed, births = d.between(1e-3, 2e-2), "death*m*N" + d.pick("", "*(1 + 0.5*sin(2*pi*t/365))")
    d.horizon = round(d.between(100, 400))
    d.write("S -> I : bite*(1 - u)*S*Y/N", "I -> R : (gamma + v)*I", "R -> S : omega*R", f"-> X : {births}")
    d.write("X -> Y : bite*(1 - u)*X*I/N", "X -> : (death + w)*X", "Y -> : (death + w)*Y")
    d.write(bite=math.sqrt(d.between(2, 8) * gamma * death / density), gamma=gamma, death=death, m=density)
    d.write(omega=d.between(0.002, 0.02), c=d.between(20, 300), e=d.between(20, 300))
    d.start(S=1 - seed, I=seed, R=0, X=density * (1 - seed), Y=density * seed)
    d.control("u", 0.3, 0.8)
    d.control("v", 0.03, 0.1)
    d.control("w", 0.03, 0.1)
    d.minimize("I", d.between(0.5, 8), "u^2 + c*v^2 + e*w^2")


def constant(d: Draft) -> None:
    """The day on which a lockdown begins, or one coverage for the whole time; either may join a varying control."""
    if d.chance(0.6):
        gamma, _ = outbreak(d, "if(day < t < day + length, reduced, 1)")
        d.write(length=round(d.between(2, 6) / gamma), reduced=d.between(0.3, 0.7))
        d.controls["day"] = {"min": 0, "max": d.horizon - d.parameters["length"], "constant": True}
        cost = "integral(infection)/N"
    else:
        gamma, _ = outbreak(d, "(1 - 0.8*coverage)")
        d.write(price=d.between(0.5, 3))
        d.controls["coverage"] = {"min": 0, "max": 1, "constant": True}
        cost = "integral(infection)/N + price*final(coverage^2)"
    if d.chance(0.4):
        d.write("S -> R : v*S", c=d.between(20, 200))
        d.control("v", 0.003, 0.02)
        cost += " + c*integral(v^2)"
    d.objective = {"minimize": cost}


def open_bound(d: Draft) -> None:
    kind = d.pick("none", "lower", "upper")
    gamma, _ = outbreak(d, {"none": "exp(-u)", "lower": "1", "upper": "exp(u)"}[kind])
    d.controls["u"] = {"none": {}, "lower": {"min": 0}, "upper": {"max": 0}}[kind]
    if kind == "lower":
        d.write(d.pick("S -> R : rate*u*S", "I -> R : 5*rate*u*I"), rate=gamma * d.between(0.1, 0.4))
    d.minimize("I", d.between(2, 20), "u^2")


def moving_bound(d: Draft) -> None:
    """A supply that ramps up, or a public that tires."""
    if d.chance(0.5):
        outbreak(d, "1")
        d.write("S -> R : u*S", most=d.between(0.01, 0.06), c=d.between(20, 300))
        d.controls["u"] = {"min": 0, "max": d.pick("most*min(1, t/ramp)", "most*(1 - exp(-t/ramp))")}
    else:
        outbreak(d)
        d.write(most=d.between(0.5, 0.9), c=1)
        d.controls["u"] = {"min": 0, "max": d.pick("most*exp(-t/(3*ramp))", "most*max(0.3, 1 - t/(3*ramp))")}
    d.write(ramp=round(d.horizon * d.between(0.15, 0.5)))
    d.minimize("I", d.between(3, 20), "c*u^2")


FAMILIES: dict[str, Callable[[Draft], None]] = {
    family.__name__.replace("_", "-"): family
    for family in (
        *(seasonal_vaccination, seasonal_distancing, waning, patches, equal_patches, kinked_cost, kinked_rate),
        *(linear_cost, budget, state_cap, stiff, saturation, tracing, vector, constant, open_bound, moving_bound),
    )
}


def family_of(seed: int) -> str:
    return list(FAMILIES)[seed % len(FAMILIES)]


def model_file(seed: int) -> str:
    draft = Draft(seed)
    FAMILIES[family_of(seed)](draft)
    return draft.text(f"{family_of(seed)} {seed}")
