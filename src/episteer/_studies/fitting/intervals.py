"""Each estimate, and R0, with its profile-likelihood interval and whether the data identify it.

A quantity is identified if its profile crosses the threshold on both sides (Raue and others 2009, Structural and
practical identifiability analysis of partially observed dynamical models by exploiting the profile likelihood), and its
gradient has no component in the null space of the residuals' Jacobian. R0 is profiled as log R0, with a gradient by
forward differences.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from episteer._analysis.vector_field import Field
from episteer._model.errors import Finding, SolverError
from episteer._model.expressions.tree import Name
from episteer._model.specification import Specification
from episteer._model.text import Text
from episteer._numerics.arrays import Array
from episteer._studies.fitting.curvature import NULL_COMPONENT, free_directions
from episteer._studies.fitting.likelihood import Coordinates, Likelihood, Maximum
from episteer._studies.fitting.profiles import End, Function, Region
from episteer._studies.fitting.result import Estimate
from episteer._studies.fitting.timing import STEP_WIDENING, notes_on_events, stepping
from episteer._studies.quantities import Quantities, pattern_for

# A forward step in the coordinates, long enough that the rounding of R0 does not show in the gradient.
_DIFFERENCE_STEP = 1e-6
# Near a pole or a zero of R0, the step is shortened until log R0 changes by no more than this.
_LARGEST_CHANGE, _SHORTENINGS = 1e-3, 4
# A smaller change in log R0 is rounding, as when people only move from one start to another.
_ROUNDING = 1e-13


def intervals(
    model: Specification, likelihood: Likelihood, maximum: Maximum
) -> tuple[dict[str, Estimate], Estimate | None, list[Finding]]:
    """The estimates, R0, and a note on each interval that ends where it does because of another's range."""
    coordinates, names = likelihood.coordinates, likelihood.predictor.names
    rows, log_r0 = np.eye(len(names)), _log_r0(model, likelihood, maximum)
    functions = [*map(_coordinate, rows), *filter(None, [log_r0])]
    values, on_bound, estimates = coordinates.decode(maximum.place), coordinates.on_bound(maximum.place), {}
    stepped = stepping(likelihood.predictor, values)
    # Steps may pin down an estimate in which the likelihood has no slope, and with it those that make up for it.
    pinned = replace(
        maximum, jacobian=np.vstack([maximum.jacobian, (np.abs(maximum.jacobian).max() or 1) * rows[stepped]])
    )
    found, free = _ends(likelihood, maximum, functions, stepped), free_directions(pinned)
    identified = [
        not any(end.open for end in ends)
        and np.abs(free @ function.slopes(maximum.place)).max(initial=0) < NULL_COMPONENT
        for function, ends in zip(functions, found, strict=True)
    ]
    for index, (name, row) in enumerate(zip(names, rows, strict=True)):
        unbounded = (0.0 if values[index] >= 0 else -math.inf, math.inf)
        limits = coordinates.ends[index] if coordinates.ranged[index] else unbounded
        low, high = (
            float(limit if end.open else np.clip(coordinates.decode(end.value * row)[index], *limits))
            for end, limit in zip(found[index], limits, strict=True)
        )
        estimates[name] = Estimate(float(values[index]), low, high, bool(identified[index]), bool(on_bound[index]))
    notes = [*_limited_by_ranges(names, found), *notes_on_events(likelihood.predictor, values, stepped)]
    if log_r0 is None:
        return estimates, None, notes
    low, high = (_r0_end(coordinates, log_r0, *pair) for pair in zip(found[-1], (0.0, math.inf), strict=True))
    return estimates, Estimate(math.exp(log_r0.value(maximum.place)), low, high, bool(identified[-1]), False), notes


def _ends(
    likelihood: Likelihood, maximum: Maximum, functions: list[Function], stepped: list[int]
) -> list[tuple[End, End]]:
    region, others = Region(likelihood, maximum), [k for k in range(len(functions)) if k not in stepped]
    found: dict[int, tuple[End, End]] = {}
    if stepped:
        wide = Region(likelihood, maximum, STEP_WIDENING)
        found |= zip(stepped, wide.ends([functions[k] for k in stepped]), strict=True)
        for each in wide.inside:
            region.meet(each)
    found |= zip(others, region.ends([functions[k] for k in others]), strict=True)
    return [found[index] for index in range(len(functions))]


def _coordinate(row: Array) -> Function:
    return Function(lambda place: float(place @ row), lambda _: row)


def _r0_end(coordinates: Coordinates, log_r0: Function, end: End, limit: float) -> float:
    """An open end is finite only if ranges stop it, at values where R0 exists."""
    if not end.open:
        return math.exp(end.value)
    stopped = coordinates.on_bound(end.place)
    if end.kind == "lost" or not coordinates.ranged[stopped].all():
        return limit
    value = log_r0.value(np.where(stopped, coordinates.nearest_bounds(end.place), end.place))
    return math.exp(value) if math.isfinite(value) else limit


def _limited_by_ranges(names: list[str], found: list[tuple[End, End]]) -> Iterator[Finding]:
    limited: dict[int, list[Name]] = {}
    for name, (low, high) in zip([*names, "R0"], found, strict=False):
        for index in sorted({*low.pressed, *high.pressed}):
            if names[index] != name:
                limited.setdefault(index, []).append(Name(name))
    for index, others in limited.items():
        text = Text(
            "The range of {name} narrows the interval of {others}: the data alone would allow more.",
            name=Name(names[index]),
            others=others,
        )
        yield Finding("narrowed-by-range", names[index], text, "note")


def _log_r0(model: Specification, likelihood: Likelihood, maximum: Maximum) -> Function | None:
    names, decode = likelihood.predictor.names, likelihood.coordinates.decode
    fitted = model.at(zip(names, decode(maximum.place), strict=True))
    try:
        if not Quantities(fitted).r0 > 0:
            return None
        generation = pattern_for(fitted, names).generation
    except SolverError:
        return None

    @cache
    def value(key: bytes) -> float:
        r0 = generation.of(Field(model.at(zip(names, decode(np.frombuffer(key)), strict=True))))
        return math.log(r0) if r0 > 0 else math.nan

    def slope(place: Array, row: Array) -> float:
        for step in _DIFFERENCE_STEP * _LARGEST_CHANGE ** np.arange(_SHORTENINGS):
            if not abs(change := value((place + step * row).tobytes()) - value(place.tobytes())) > _LARGEST_CHANGE:
                break
        return 0.0 if abs(change) < _ROUNDING else float(change / step)

    return Function(
        lambda place: value(place.tobytes()),
        lambda place: np.nan_to_num([slope(place, row) for row in np.eye(len(place))]),
    )
