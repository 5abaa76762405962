"""What a control really costs: SciPy's LSODA at tight tolerance, restarted wherever the control or a rate breaks."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from trials.control.problem import MATHEMATICS, Problem

RELATIVE_TOLERANCE = 1e-11
# Infections come back from deep troughs, so a state that starts positive is followed in relative terms alone.
TROUGH = 1e-90
# A cap is tested at so many times; between them a smooth peak hides about 1e-7 of its height.
SAMPLES = 20_000

# The controls at a time, given the number of the interval between knots that it lies in.
Schedule = Callable[[int, float], Sequence[float]]


@dataclass(frozen=True)
class Replay:
    """`violation` is the worst constraint's excess, as a share of its limit. `lowest` is the deepest trough."""

    objective: float
    violation: float
    lowest: float
    last: list[float]


def of_time(problem: Problem, formulas: Sequence[str]) -> Callable[[float], list[float]]:
    return eval(f"lambda t: [{', '.join(formulas)}]", MATHEMATICS | problem.parameters)


def replay(problem: Problem, knots: Sequence[float], schedule: Schedule) -> Replay:
    """Raises ArithmeticError if the control cannot be run."""
    rates = _function(problem, list(problem.rates.values()))
    path, past = _function(problem, problem.path_constraints), _function(problem, problem.past_constraints)
    state = np.array(list(problem.initial.values()))
    positive = state > 0
    tolerances = {"rtol": RELATIVE_TOLERANCE, "atol": np.where(positive, TROUGH, 1e-15)}
    switches = sorted([problem.begin, *_function(problem, problem.switches)(0.0, state, schedule(0, knots[0]), 0.0)])
    violation, lowest = 0.0, math.inf

    def slope(x: np.ndarray, t: float, interval: int, middle: float) -> list[float]:
        return rates(t, x.tolist(), schedule(interval, t), middle)

    with warnings.catch_warnings():
        warnings.simplefilter("error", ODEintWarning)
        for interval in range(len(knots) - 1):
            begin = knots[interval]
            for end in (*(s for s in switches if begin < s < knots[interval + 1]), knots[interval + 1]):
                if end - begin <= 1e-13 * problem.horizon:
                    continue
                inner = int(SAMPLES * (end - begin) / problem.horizon) if problem.path_constraints else 0
                times, middle = np.linspace(begin, end, 2 + inner), (begin + end) / 2
                try:
                    run = odeint(slope, state, times, (interval, middle), tcrit=[end], mxstep=200_000, **tolerances)
                except ODEintWarning as warning:
                    raise ArithmeticError(f"LSODA stopped after t = {begin:g}") from warning
                for t, x in zip(times.tolist(), run.tolist(), strict=True):
                    violation = max(
                        [violation, *(path if middle > problem.begin else past)(t, x, schedule(interval, t), middle)]
                    )
                state, begin, lowest = run[-1], end, min(lowest, run[:, positive].min(initial=math.inf))
    ends = _function(problem, [problem.cost, *problem.end_constraints])
    cost, *excesses = ends(problem.horizon, state.tolist(), schedule(len(knots) - 2, problem.horizon), problem.horizon)
    return Replay(problem.sign * cost, max([violation, *excesses]), float(lowest), state.tolist())


def _function(problem: Problem, formulas: list[str]) -> Callable[..., list[float]]:
    scope = MATHEMATICS | problem.parameters | {"if_": lambda condition, yes, no: yes if condition else no}
    exec(problem.source(formulas), scope)
    return scope["function"]
