"""The periodic disease-free state: a fixed point of P, which advances the uninfected over one period.

From everyone being susceptible, with M = DP by differences, the state moves by

    x ← P(x) + M (I/τ + I - M)⁻¹ (P(x) - x).

This skips about τ periods, and τ grows from 0, where it is the model's own course, until it is Newton's method
(pseudo-transient continuation: Kelley and Keyes 1998). So it ends at the cycle that attracts that start, however slow
the demography. Whatever P conserves, such as the size of a closed population, is a left null vector of I - M, and is
kept as it starts.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from episteer._analysis.vector_field import Field
from episteer._numerics.arrays import Array, Mask
from episteer._numerics.integration.adaptive import Stalled, integrate
from episteer._numerics.piecewise import Piecewise

# Slow demography multiplies the error of one period by the number of periods in a lifetime.
_TOLERANCE = 1e-12
# The cycle is found when Newton's step is this share of each state, or what is left of P(x) - x is the integrator's.
_CONVERGED, _NOISE = 1e-11, 1e-13
# Along what is conserved, a drift of this share in a period is the integrator's too.
_NO_DRIFT = 1e-10
# A state in a deep trough is measured against this share of its peak, but must itself return within the same share.
_TROUGH = 1e-6
# The relative step of the differences, and the least singular value of I - M that they tell from 0.
_DIFFERENCE, _NEUTRAL = 1e-5, 3e-7
# τ grows by this factor. A skip leaves a state this share of itself, and adds at most this share to one that grows.
_SKIP_GROWTH, _LEAST_LEFT, _MOST_GROWTH = 4.0, 0.1, 0.5
# M is kept for as long as each step shrinks P(x) - x by this factor.
_CONTRACTION = 0.3
# Enough for a population to grow or shrink through all the range below.
_ITERATIONS = 100
# Multiples of the population at which a falling state is gone, and a rising one has no bound.
_GONE, _DIVERGED = 1e-13, 1e12
# A cycle from nearby parameters is close enough for Newton's method at once.
_NEWTON = 1e12
# A multiplier further than this from 1 is no conserved total.
_APART = 1e-3
# What events make of the state, at each time when there are any.
Jumps = Mapping[float, Callable[[Array], Array]]


@dataclass(frozen=True)
class Orbit:
    """The states over one period. `slopes` is M in the free states, unless something is conserved.

    `start` is the state before any events of time 0.
    """

    path: Piecewise
    start: Array
    slopes: Array | None = None

    @staticmethod
    def constant(state: Array, period: float) -> Orbit:
        return Orbit(Piecewise.steps([0.0, period], [state]), state)

    @property
    def mean(self) -> Array:
        if len(self.path.halves) == 1 and not self.path.coefficients[0, 1:].any():
            return np.asarray(self.path.coefficients[0, 0])
        powers = np.arange(self.path.coefficients.shape[1])
        means = ((powers % 2 == 0) / (powers + 1)) @ self.path.coefficients
        return np.asarray(np.average(means, axis=0, weights=self.path.halves))


def advance_disease_free(
    field: Field, free: list[int], breaks: Array, start: Array, jumps: Jumps
) -> tuple[Piecewise, Array]:
    """The states over one period, and at its end. Only the `free` ones move. The rates are smooth between `breaks`."""
    system, state, parts = field.system(free, is_timed=True), start, []
    for begin, end in pairwise(sorted({0.0, *jumps, float(breaks[-1])})):
        inside = breaks[(breaks >= begin) & (breaks <= end)]
        controls = Piecewise.steps(inside, np.tile(field.controls, (len(inside) - 1, 1)))
        state = jumps[begin](state) if begin in jumps else state
        if not np.isfinite(state).all():
            raise Stalled(begin, state, False, None)
        part, state = integrate(system, state, controls, field.parameters, tolerance=_TOLERANCE)
        parts.append(part)
    times = np.concatenate([[0.0], *(part.breaks[1:] for part in parts)])
    return Piecewise(times, np.concatenate([part.coefficients for part in parts])), state


def find_orbit(
    field: Field, free: list[int], breaks: Array, reference: Array, jumps: Jumps, near: Orbit | None = None
) -> tuple[Orbit | None, Mask]:
    """The cycle that attracts `reference`, or that continues one `near` it; and which free states did not settle."""
    moving = np.ones(len(free), dtype=bool)
    if not free:
        path = advance_disease_free(field, free, breaks, reference, jumps)[0] if jumps else None
        return Orbit(path, reference) if path else Orbit.constant(reference, breaks[-1]), moving
    state, slopes, skip, before = reference.copy(), None, 0.0, np.inf
    # A state that has died out at the nearby values could not come back from 0.
    if near is not None and near.slopes is not None and (near.start[free] > 0).all():
        state[free], slopes, skip = near.start[free], near.slopes, _NEWTON
    try:
        for _ in range(_ITERATIONS):
            path, end = advance_disease_free(field, free, breaks, state, jumps)
            here, there = state[free], end[free]
            peaks = np.maximum(np.abs(path.coefficients[:, 0, free]).max(axis=0), np.abs(here))
            scales = np.where(peaks > 0, np.maximum(np.abs(here), np.abs(there)) + _TROUGH * peaks, field.size)
            residual = (there - here) / scales
            moving, size = np.abs(residual) > _NO_DRIFT, np.abs(residual).max()
            if (peaks > _DIVERGED * field.size).any():
                break
            if slopes is None or size > max(_CONTRACTION * before, _NO_DRIFT):
                slopes = _slopes(
                    field, free, breaks, jumps, state, there, np.where(peaks > 0, scales, _TROUGH * scales)
                )
            scaled, before = slopes * scales / scales[:, None], size
            newton, drift = _step(scaled, residual, _NEWTON)
            is_close = size <= _NOISE or (np.abs(newton).max() <= _CONVERGED and (np.abs(drift) <= _NO_DRIFT).all())
            if is_close and (np.abs(there - here) <= _TROUGH * np.abs(here)).all():
                if jumps and _alternates(scaled):
                    break
                orbit = Orbit(path, state, slopes)
                return replace(orbit, slopes=None) if len(drift) else orbit, moving
            excess = np.abs(np.linalg.eigvals(scaled[np.ix_(peaks > 0, peaks > 0)])).max(initial=0) - 1
            skip = min(skip, _MOST_GROWTH / excess) if excess > _NEUTRAL else skip
            if skip and not is_close:
                move = scales * (scaled @ _step(scaled, residual, skip)[0]) * (peaks > 0)
                # One factor for all the states keeps the conserved totals. One in a trough follows by itself.
                is_falling = (move < 0) & (there > _TROUGH * peaks)
                share = ((_LEAST_LEFT - 1) * there[is_falling] / move[is_falling]).min(initial=1)
                there = np.where(there > 0, np.maximum(there + share * move, _LEAST_LEFT * there), there)
            state = state.copy()
            state[free] = np.where((peaks < _GONE * field.size) & (np.abs(there) < np.abs(here)), 0.0, there)
            skip = min(max(1.0, _SKIP_GROWTH * skip), _NEWTON)
    except (Stalled, np.linalg.LinAlgError):
        pass
    return None, moving


def _alternates(slopes: Array) -> bool:
    """Whether runs go round the cycle for ever without nearing it, as when an event swaps two states."""
    multipliers = np.linalg.eigvals(slopes)
    is_turning = np.abs(np.angle(multipliers)) > _APART
    return bool((np.abs(multipliers[is_turning]) > 1 - _NEUTRAL).any())


def _slopes(
    field: Field, free: list[int], breaks: Array, jumps: Jumps, state: Array, end: Array, scales: Array
) -> Array:
    columns = []
    for place, scale in zip(free, scales, strict=True):
        moved = state.copy()
        # A state that is 0 has no scale of its own, and a step that is lost in the others' rounding would tell nothing.
        moved[place] += _DIFFERENCE * (scale if state[place] else max(scale, np.abs(end).max()))
        reached = advance_disease_free(field, free, breaks, moved, jumps)[1]
        columns.append((reached[free] - end) / (moved - state)[place])
    return np.array(columns).T


def _step(slopes: Array, residual: Array, skip: float) -> tuple[Array, Array]:
    """(I/τ + I - M)⁻¹ r within the conserved totals, and the part of r that would change those."""
    identity = np.eye(len(residual))
    left, singular, _ = np.linalg.svd(identity - slopes)
    laws = left[:, singular < _NEUTRAL].T
    drift = laws @ residual
    matrix = np.vstack([identity / skip + identity - slopes, laws])
    return np.linalg.lstsq(matrix, np.append(residual - drift @ laws, 0 * drift), rcond=None)[0], drift
