"""A model as its generator knows it, and the many ways in which a user might write it down."""

import random
import re
from collections import defaultdict
from dataclasses import dataclass, field

NAME = re.compile(r"(?<![\w.])[A-Za-z]\w*")


@dataclass(frozen=True)
class Flow:
    """People moving at `coefficient * body`. A new infection names the infected state that it is proportional `to`."""

    source: str | None
    target: str | None
    coefficient: str
    body: str
    to: str | None = None
    is_new: bool = False


@dataclass
class Truth:
    """`naive` is where the population starts before any disease, with zeros left out."""

    start: dict[str, float] = field(default_factory=dict)
    naive: dict[str, float] = field(default_factory=dict)
    parameters: dict[str, float] = field(default_factory=dict)
    sums: dict[str, list[str]] = field(default_factory=dict)
    flows: list[Flow] = field(default_factory=list)
    infected: list[str] = field(default_factory=list)
    # Infected compartments that are on no cycle of infection: R0 is the same with or without them.
    optional: list[str] = field(default_factory=list)
    reservoirs: list[str] = field(default_factory=list)
    # The own number of each strain is checked too.
    strains: list[list[str]] = field(default_factory=list)
    horizon: float = 200.0
    totals_are_states: bool = False
    in_numbers: bool = False

    def value(self, **values: float) -> None:
        """Three digits, as people type them. Equal values do then occur."""
        self.parameters |= {name: float(f"{value:.3g}") for name, value in values.items()}

    def move(self, source, target, coefficient, body=None):
        self.flows.append(Flow(source, target, coefficient, body or source, source))

    def infect(self, source, target, coefficient, body, by):
        self.flows.append(Flow(source, target, coefficient, body, by, True))

    def shed(self, source, target, coefficient):
        self.flows.append(Flow(None, target, coefficient, source, source))

    def number(self, coefficient: str) -> float:
        return eval(coefficient, {}, self.parameters)


def written(truth: Truth, generator: random.Random) -> tuple[str, dict[str, str]]:
    """The model file, in a random order and style, and what each state is called there."""
    known = [*truth.start, *truth.parameters, *truth.sums]
    names = dict(zip(known, (f"z{k}" for k in generator.sample(range(10, 999), len(known))), strict=True))
    in_numbers = truth.in_numbers or generator.random() < 0.3
    as_flows = generator.random() < 0.35 and not truth.in_numbers
    gathers = generator.random() < 0.5

    def text(formula: str) -> str:
        def word(match: re.Match) -> str:
            name = match[0]
            return repr(truth.parameters[name]) if in_numbers and name in truth.parameters else names.get(name, name)

        return NAME.sub(word, formula)

    def term(coefficients: list[str], body: str) -> str:
        if in_numbers:
            factor = f"{sum(map(truth.number, coefficients)):.15g}"
        else:
            factor = text(f"({' + '.join(coefficients)})" if len(coefficients) > 1 else coefficients[0])
        return factor if body == "1" else f"{factor}*{text(body)}"

    def derivative(name: str, members: list[str]) -> str:
        groups = defaultdict(list)
        for flow in truth.flows:
            if sign := (flow.target in members) - (flow.source in members):
                groups[sign, flow.body].append(flow.coefficient)
        if len(members) > 1:
            # A rate that all members share is written once, on the total.
            for sign, body in [key for key in groups if re.match(rf"{members[0]}\b", key[1])]:
                rest = body.removeprefix(members[0])
                for shared in [c for c in groups[sign, body] if all(c in groups[sign, m + rest] for m in members)]:
                    for member in members:
                        groups[sign, member + rest].remove(shared)
                    groups[sign, name + rest].append(shared)
        terms = [
            f"{'+' if sign > 0 else '-'} {term(part, body)}"
            for (sign, body), coefficients in groups.items()
            for part in ([coefficients] if gathers and sign < 0 else [[each] for each in coefficients])
            if part
        ]
        generator.shuffle(terms)
        return f"{names[name]}' = {' '.join(terms).removeprefix('+ ') or 0}"

    start = dict(truth.start)
    if as_flows:
        lines = [
            f"{names.get(f.source, '')} -> {names.get(f.target, '')} : {term([f.coefficient], f.body)}"
            for f in truth.flows
        ]
    else:
        lines = [derivative(name, [name]) for name in start]
    for name, members in truth.sums.items():
        if truth.totals_are_states:
            lines.append(derivative(name, members))
            start[name] = sum(start[member] for member in members)
        else:
            lines.append(f"{names[name]} = {text(' + '.join(members))}")
    generator.shuffle(lines)
    tables = {"initial": start, **({} if in_numbers else {"parameters": truth.parameters})}
    file = [f"horizon = {truth.horizon!r}", "equations = '''", *lines, "'''"]
    for title, values in tables.items():
        file += [
            f"[{title}]",
            *(f"{names[n]} = {values[n]!r}  # {n}" for n in generator.sample([*values], len(values))),
        ]
    return "\n".join(file) + "\n", names
