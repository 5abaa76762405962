"""An answer of `optimize`, as its JSON, held against the oracle's bound and against its own replay."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from trials.control.problem import Problem
from trials.control.replay import of_time, replay

BEATEN_BY = 1e-4
# Straight lines between the printed points are good to about 1e-4; five times that is not their doing.
REPLAY_TOLERANCE = 5e-4
BOUND_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Verdict:
    """`gap` is positive where the oracle did better. `faults` are the claims that the replay found false."""

    gap: float = math.nan
    replay_error: float = math.nan
    faults: tuple[str, ...] = ()

    @property
    def beaten(self) -> bool:
        return self.gap > BEATEN_BY


def judge(text: str, answer: dict[str, Any], bound: float) -> Verdict:
    problem, claimed = Problem(text), answer.get("objective")
    if claimed is None or not math.isfinite(claimed):
        return Verdict(faults=("no objective",))
    size = abs(claimed) or abs(bound) or 1.0
    gap = problem.sign * (claimed - bound) / size
    times, constants = answer.get("time") or [], answer.get("constants") or {}
    columns = [
        [constants.get(control.name)] * len(times) if control.constant else answer["controls"].get(control.name, [])
        for control in problem.controls
    ]
    spans_horizon = times and times == sorted(times) and times[0] == 0 and math.isclose(times[-1], problem.horizon)
    if not spans_horizon or any(len(column) != len(times) or None in column for column in columns):
        return Verdict(gap, faults=("the control is incomplete",))
    rows = list(zip(*columns, strict=True))

    def schedule(interval: int, t: float) -> list[float]:
        share = (t - times[interval]) / (times[interval + 1] - times[interval] or 1)
        return [a + share * (b - a) for a, b in zip(rows[interval], rows[interval + 1], strict=True)]

    faults = []
    for control, column in zip(problem.controls, columns, strict=True):
        bounds = of_time(problem, [control.lower or "-1e300", control.upper or "1e300"])
        slack = BOUND_TOLERANCE * max(map(abs, column))
        course = list(zip(times, column, strict=True))
        if not all(bounds(t)[0] - slack <= u <= bounds(t)[1] + slack for t, u in course if t >= problem.begin):
            faults.append(f"{control.name} leaves its bounds")
        if not control.constant and any(u for t, u in course if t < problem.begin):
            faults.append(f"{control.name} acts before the beginning")
    try:
        replayed = replay(problem, times, schedule)
    except (ArithmeticError, ValueError) as error:
        return Verdict(gap, faults=(*faults, f"the replay failed: {error}"))
    error = abs(replayed.objective - claimed) / size
    if not error <= REPLAY_TOLERANCE:
        faults.append(f"the replay gives {replayed.objective:.8g}")
    if replayed.violation > REPLAY_TOLERANCE:
        faults.append(f"a constraint is broken by {replayed.violation:.1e} of its limit")
    return Verdict(gap, error, tuple(faults))
