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

_POINTS = extremes(9)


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
            now, (values + delay * slope)[:count], policy(np.array([now]))[0], now + 1e-12 * policy.end
        )
        return kernel(row, parameter_vector(model))

    def finding(code: str, index: int, message: Text) -> Finding:
        return Finding(code, str(subjects[index]), message, "error", time)

    with np.errstate(all="ignore"):
        rates = rates_after(0.0, np.zeros(len(values)))
        ahead = rates_after(step or 1e-9 * policy.end, rates) if np.isfinite(rates).all() else rates
        pace = np.nan_to_num(np.abs(rates) / (np.abs(values) + SMALLEST), nan=0.0)
        growth = np.abs(values[:count]) / max(np.abs(start_vector(model)).max(), 1e-30)
    largest = int(np.argmax(growth))
    advice = Text("Look for a wrong sign or a missing loss in its equation.")
    if step is not None:
        advice = Text("A fixed step of {step} may be too long: shorten it, or use the adaptive method.", step=step)
    if growth[largest] > 1e30 or (growth[largest] > 100 and pace[largest] * policy.end > 1e8):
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
    index = int(np.argmax(pace))
    if stall.crawling:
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
    findings = []
    for index, values in enumerate(states.sample(_POINTS).reshape(len(times), -1).T):
        name = model.states[index]
        below = values < -max(1e-9 * np.abs(values).max(), 1e6 * SMALLEST)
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
        lost = (sizes < 1e5 * SMALLEST) & (np.maximum.accumulate(sizes) > 1e-100)
        later = sizes[lost.argmax() :]
        if lost.any() and ((later > 1e-250) & (later < 1e-150)).any() and later.max() > 1e-12 * sizes.max():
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
    for _ in range(45):
        middle = (low + high) / 2
        low, high = (middle, high) if states(np.array([middle]))[0, index] >= 0 else (low, middle)
    return float(low) if low > 1e-12 * states.end else 0.0
