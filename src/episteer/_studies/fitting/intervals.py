"""Each estimate, and R0, with its profile-likelihood interval and whether the data identify it.

A quantity is identified if its profile crosses the threshold on both sides (Raue and others 2009, Structural and
practical identifiability analysis of partially observed dynamical models by exploiting the profile likelihood), and its
gradient has no component in the null space of the residuals' Jacobian. R0 is profiled as log R0, with a gradient by
forward differences.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from episteer._analysis.vector_field import Field
from episteer._model.context import report_progress
from episteer._model.errors import SolverError
from episteer._model.specification import Specification
from episteer._numerics.arrays import Array
from episteer._studies.fitting.likelihood import Likelihood, Maximum
from episteer._studies.fitting.profiles import Function, profile_end
from episteer._studies.fitting.result import Estimate
from episteer._studies.quantities import Quantities

# The optimiser stays strictly inside the bounds, so a coordinate this near one is on it.
_ON_BOUND = 1e-5
# A smaller component along a unit null vector is put down to that vector's error.
NULL_COMPONENT = 1e-3
# The Jacobian carries the integrator's error, so a singular value below this share of the largest is zero.
_ZERO_SINGULAR_VALUE = 1e-7
# A forward step in the coordinates, long enough that the rounding of R0 does not show in the gradient.
_DIFFERENCE_STEP = 1e-6


def intervals(
    model: Specification, likelihood: Likelihood, maximum: Maximum
) -> tuple[dict[str, Estimate], Estimate | None]:
    coordinates, names = likelihood.coordinates, likelihood.predictor.names
    values, free = coordinates.decode(maximum.place), free_directions(maximum)
    estimates = {}
    for index, (name, row) in enumerate(zip(names, np.eye(len(names)), strict=True)):
        report_progress("Profiling the likelihood", index, len(names) + 1)
        ends = [profile_end(likelihood, maximum, lambda at, row=row: (at @ row, row), side) for side in (-1, 1)]  # type: ignore[misc]
        farthest = (
            coordinates.ends[index]
            if coordinates.ranged[index]
            else (0.0 if values[index] >= 0 else -math.inf, math.inf)
        )
        low, high = (
            float(limit if end.open else coordinates.decode(end.value * row)[index])
            for end, limit in zip(ends, farthest, strict=True)
        )
        on_bound = (
            min(maximum.place[index] - coordinates.low[index], coordinates.high[index] - maximum.place[index])
            < _ON_BOUND
        )
        identified = not any(end.open for end in ends) and np.abs(free @ row).max(initial=0) < NULL_COMPONENT
        estimates[name] = Estimate(float(values[index]), low, high, bool(identified), bool(on_bound))
    report_progress("Profiling the likelihood", len(names), len(names) + 1)
    function = _log_r0(model, likelihood, maximum)
    if function is None:
        return estimates, None
    centre, slopes = function(maximum.place)
    ends = [profile_end(likelihood, maximum, function, side) for side in (-1, 1)]
    identified = not any(end.open for end in ends) and np.abs(free @ slopes).max(initial=0) < NULL_COMPONENT
    # Where every estimate has a range, the farthest that R0 was profiled is as far as it can go.
    low, high = (
        limit if end.open and not coordinates.ranged.all() else math.exp(end.value)
        for end, limit in zip(ends, (0.0, math.inf), strict=True)
    )
    return estimates, Estimate(math.exp(centre), low, high, bool(identified), False)


def free_directions(maximum: Maximum) -> Array:
    """The combinations of estimates that change no prediction."""
    _, singular_values, directions = np.linalg.svd(maximum.jacobian, full_matrices=False)
    free: Array = directions[singular_values <= _ZERO_SINGULAR_VALUE * singular_values.max()]
    return free


def _log_r0(model: Specification, likelihood: Likelihood, maximum: Maximum) -> Function | None:
    names, decode = likelihood.predictor.names, likelihood.coordinates.decode
    try:
        generation = Quantities(model.at(zip(names, decode(maximum.place), strict=True))).generation
    except SolverError:
        return None

    def value(place: Array) -> float:
        r0 = generation.of(Field(model.at(zip(names, decode(place), strict=True))))
        return math.log(r0) if r0 > 0 else math.nan

    @lru_cache(maxsize=4)
    def with_slopes(key: bytes) -> tuple[float, Array]:
        place = np.frombuffer(key)
        centre = value(place)
        return centre, np.nan_to_num(
            [(value(place + _DIFFERENCE_STEP * row) - centre) / _DIFFERENCE_STEP for row in np.eye(len(place))]
        )

    return (lambda place: with_slopes(place.tobytes())) if generation.value > 0 else None
