"""What went wrong in a run, with the state and the time."""

from __future__ import annotations

import numpy as np

from episteer._model.errors import Finding
from episteer._model.expressions.tree import Expression, Name, apply
from episteer._model.specification import Specification
from episteer._model.text import Digits, Text
from episteer._numerics.arrays import Array
from episteer._numerics.compilation.compiled import compiled, parameter_vector, start_vector
from episteer._numerics.integration.adaptive import SMALLEST, Stalled
from episteer._numerics.piecewise import Piecewise
from episteer._numerics.polynomials import extremes

# Each step is inspected at more points than its polynomial has coefficients.
_POINTS = extremes(9)
# Shares of the horizon: one that is mere rounding, and the Euler step that looks for a rate without a value ahead.
_SAME_TIME, _LOOK_AHEAD = 1e-12, 1e-9
# A stalled state has blown up if it has outgrown the largest start beyond any population, or by a large factor while
# its relative rate of change, times the horizon, is huge.
_CERTAIN_GROWTH, _LARGE_GROWTH, _HUGE_RATE = 1e30, 100, 1e8
# A state is negative only beyond the integrator's error: a share of its largest value, or near the absolute tolerance.
_NEGATIVE_SHARE, _NEGATIVE_FLOOR = 1e-9, 1e6 * SMALLEST
# Underflow matters where a state of ordinary size falls near the absolute tolerance, grows back through the range
# between (a jump across it is a new inflow), and reaches a share of its largest value that could show in a result.
_ORDINARY, _LOST, _REGROWING, _VISIBLE_SHARE = 1e-100, 1e5 * SMALLEST, (1e-250, 1e-150), 1e-12
# These place a crossing of zero to about 3e-14 of the interval that holds it.
_BISECTIONS = 45


def explain_stall(
    model: Specification, policy: Piecewise, integrands: tuple[Expression, ...], stall: Stalled, step: float | None
) -> Finding:
    subjects: list[Expression] = [*map(Name, model.states), *(apply("integral", part) for part in integrands)]
    code = compiled(model.equations)
    kernel = code.kernel([*model.equations.rates.values(), *integrands])
    count, time, values = len(model.states), stall.time, stall.values

    def rates_after(delay: float, slope: Array) -> Array:
        now = time + delay
        row = code.layout.rows(
            now, (values + delay * slope)[:count], policy(np.array([now]))[0], now + _SAME_TIME * policy.end
        )
        return kernel(row, parameter_vector(model))

    def finding(code: str, index: int, message: Text) -> Finding:
        return Finding(code, str(subjects[index]), message, "error", time)

    with np.errstate(all="ignore"):
        rates = rates_after(0.0, np.zeros(len(values)))
        ahead = rates_after(step or _LOOK_AHEAD * policy.end, rates) if np.isfinite(rates).all() else rates
        relative_rates = np.nan_to_num(np.abs(rates) / (np.abs(values) + SMALLEST), nan=0.0)
        growth = np.abs(values[:count]) / max(np.abs(start_vector(model)).max(), 1e-30)
    largest = int(np.argmax(growth))
    advice = Text("Look for a wrong sign or a missing loss in its equation.")
    if step is not None:
        advice = Text("A fixed step of {step} may be too long: shorten it, or use the adaptive method.", step=step)
    if growth[largest] > _CERTAIN_GROWTH or (
        growth[largest] > _LARGE_GROWTH and relative_rates[largest] * policy.end > _HUGE_RATE
    ):
        text = Text("{name} blows up at t = {time}. {advice}", name=subjects[largest], time=time, advice=advice)
        return finding("blow-up", largest, text)
    if not np.isfinite(ahead).all():
        index = int(np.argmin(np.isfinite(ahead)))
        text = Text(
            "The rate of {name} has no value at t = {time}. "
            "Look for a division by zero, or the root or logarithm of a negative number.",
            name=subjects[index],
            time=time,
        )
        return finding("not-a-number", index, text)
    index = int(np.argmax(relative_rates))
    if stall.too_many_steps:
        text = Text(
            "The run makes no headway at t = {time}, where {name} changes fastest. If an if() on a state flips back "
            "and forth there, smooth it with tanh; otherwise shorten the horizon.",
            name=subjects[index],
            time=time,
        )
        return finding("too-many-steps", index, text)
    text = Text(
        "The rate of {name} blows up at t = {time}. Look for a division by zero.", name=subjects[index], time=time
    )
    return finding("blow-up", index, text)


def inspect_states(model: Specification, states: Piecewise) -> list[Finding]:
    """Compartments that go negative, or that return from beyond the range of floating point."""
    times = states.times(_POINTS).ravel()
    table, findings = states.sample(_POINTS).reshape(len(times), -1), []
    for index in np.nonzero(~(table.min(axis=0) >= _LOST))[0].tolist():
        name, values = model.states[index], table[:, index].copy()
        below = values < -max(_NEGATIVE_SHARE * np.abs(values).max(), _NEGATIVE_FLOOR)
        if model.initial[name] >= 0 and below.any():
            last_good = np.nonzero(values[: below.argmax()] >= 0)[0]
            time = _crossing(states, index, *times[last_good[-1] :][:2]) if len(last_good) else 0.0
            text = Text(
                "{name} goes negative at t = {time} and falls to {lowest}. "
                "If it counts people, something leaves it even when it is empty.",
                name=Name(name),
                time=time,
                lowest=Digits(float(values.min()), 3),
            )
            findings.append(Finding("negative-state", name, text, time=time))
        sizes = np.abs(values)
        lost = (sizes < _LOST) & (np.maximum.accumulate(sizes) > _ORDINARY)
        later = sizes[lost.argmax() :]
        regrowing = (later > _REGROWING[0]) & (later < _REGROWING[1])
        if lost.any() and regrowing.any() and later.max() > _VISIBLE_SHARE * sizes.max():
            time = float(times[lost.argmax()])
            text = Text(
                "{name} falls below 1e-285 at t = {time} and later grows back. Numbers so small lose their digits, "
                "so what follows cannot be trusted.",
                name=Name(name),
                time=time,
            )
            findings.append(Finding("underflow", name, text, "error", time))
    return findings


def _crossing(states: Piecewise, index: int, low: float, high: float) -> float:
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if states(np.array([middle]))[0, index] >= 0 else (low, middle)
    return float(low) if low > _SAME_TIME * states.end else 0.0
