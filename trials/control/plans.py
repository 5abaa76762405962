"""The families' problems as plans: with controls that begin late, or with one schedule for several scenarios."""

from __future__ import annotations

import random
import re
import tomllib
from dataclasses import dataclass, field
from typing import Any

from trials.control.families import model_file

EARLIEST, LATEST = 0.1, 0.85
# A scenario moves each of these rates, and each of these starts, by up to the factor beside them.
RATES, RATE_FACTOR = r"beta\d?|gamma|sigma|omega|amplitude|k|bite", 1.2
STARTS, START_FACTOR = r"I\d?|E", 2.0


@dataclass(frozen=True)
class Plan:
    """A model file, and the arguments of `optimize`."""

    text: str
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def oracle_text(self) -> str:
        return (f"begin = {self.options['begin']}\n" if "begin" in self.options else "") + self.text


def plan_of(seed: int, begin: bool, across: bool) -> Plan:
    plan = Plan(model_file(seed))
    plan = _beginning_late(plan, random.Random(f"begin {seed}")) if begin else plan
    return _with_scenarios(plan, random.Random(f"across {seed}")) if across else plan


def _beginning_late(plan: Plan, chance: random.Random) -> Plan:
    """A constant holds at all times, so the model itself must keep it out of the past."""
    file = tomllib.loads(plan.text)
    horizon, day = file["horizon"], file["controls"].get("day")
    begin = float(f"{(day['max'] if day else horizon) * chance.uniform(EARLIEST, LATEST):.4g}")
    text = plan.text.replace("day = {min = 0,", f"day = {{off = {horizon}, min = {begin},")
    text = text.replace("0.8*coverage", f"0.8*if({begin} < t < {2 * horizon}, coverage, 0)")
    return Plan(text, plan.options | {"begin": begin})


def _with_scenarios(plan: Plan, chance: random.Random) -> Plan:
    file, lines = tomllib.loads(plan.text), []
    names = [f"case{number}" for number in range(1, chance.randint(2, 4) + 1)]
    for name in names:
        values = (
            f"{key} = {value * factor ** chance.uniform(-1, 1):.4g}"
            for section, pattern, factor in (("parameters", RATES, RATE_FACTOR), ("initial", STARTS, START_FACTOR))
            for key, value in file[section].items()
            if re.fullmatch(pattern, key)
        )
        lines.append(f"{name} = {{{', '.join(values)}}}\n")
    return Plan(f"{plan.text}\n[scenarios]\n{''.join(lines)}", plan.options | {"across": names})
