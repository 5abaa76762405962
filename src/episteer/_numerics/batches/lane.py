"""One attempted step of one run, with no branches, so that the lanes of a processor can take theirs side by side.

The step and its error `err` are those of DOP853 in `integration.explicit`, without the interpolant, and the next step
is h min(6, max(0.2, 0.9 err^(-1/8))). A peak within a step is the maximum of Hermite's cubic through the values and
slopes at its ends. If that lies well above both ends and could be the highest so far, the step is redone to end there.
Where events have conditions, the interpolant is made too, and the lane halts just past each root: see `crossings`.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from itertools import accumulate
from typing import Any

import casadi as ca
import numpy as np

from episteer._model.expressions.tree import Expression
from episteer._numerics.arrays import Array, Symbolic
from episteer._numerics.batches.crossings import POINTS, crossing
from episteer._numerics.batches.native import LaneLoop
from episteer._numerics.compilation.compiled import Compiled
from episteer._numerics.compilation.kernel import column
from episteer._numerics.events.conditions import can_rest
from episteer._numerics.integration.adaptive import SMALLEST
from episteer._numerics.integration.controller import LARGEST_GROWTH, SAFETY
from episteer._numerics.integration.dop853_table import ERRORS, STAGES, THIRD_ORDER_WEIGHT, TIMES
from episteer._numerics.integration.explicit import interpolant
from episteer._numerics.integration.stepper import ROUNDING
from episteer._numerics.piecewise import TERMS

# A run that needs more steps than this is stiff or failing, and is handed to the full integrator.
MOST_STEPS = 30_000
# So is one whose step falls below this share of the time, which has few digits left to resolve it.
_SHORTEST_STEP = 1e-14
# One odd estimate of the error must not shrink the step by more than this.
_LARGEST_SHRINK = 0.2
# What starts from nothing has no relative accuracy to begin with, and is measured against this share of all states.
_SCALE_AT_ZERO = 1e-9
# A maximum may rise above a step's ends by this many tolerances. The cubic's error is a small part of that rise.
_PEAK_TOLERANCES = 10
# A lane halts within so many instants of a root. A first step this short to a halt only parts two events of one
# instant, and what holds between those is no peak.
_LANDING_INSTANTS = 100
# A trigger may cap a curve at one level again and again. Of peaks within this share of each other, the first counts.
_SAME_PEAK = 1e-9


@dataclass(frozen=True)
class Layout:
    """Where each of a lane's variables is. Those up to `halted` change from step to step.

    A lane with a switch of its own stops `short` of the shared stretch's end, and moves the centre by its `shift`.
    Those from `aim` to `instant` are empty unless gaps are watched. `halted` is 1 just past a root, and -1 until
    the first step of a stretch is taken.
    """

    time: slice
    size: slice
    steps: slice
    values: slice
    peaks: slice
    peak_times: slice
    lowest: slice
    aim: slice
    halted: slice
    sides: slice
    instant: slice
    short: slice
    shift: slice
    parameters: slice
    controls: slice

    @property
    def width(self) -> int:
        return int(self.controls.stop)


def compile_lane(
    code: Compiled,
    integrands: tuple[Expression, ...],
    peaks: tuple[Expression, ...],
    gaps: tuple[Expression, ...],
    has_policy: bool,
) -> tuple[Layout, LaneLoop]:
    """Shared by the lanes: the stretch's end and centre, the tolerance, the longest step, and a piece of the policy."""
    symbols, count = code.symbols, len(code.equations.states)
    sizes = [1, 1, 1, count + len(integrands), len(peaks), len(peaks), count]
    sizes += [1, 1, len(gaps), 1] if gaps else [0] * 4
    sizes += [1, 1, symbols.parameters.numel(), symbols.controls.numel()]
    edges = [0, *accumulate(sizes)]
    layout = Layout(*map(slice, edges[:-1], edges[1:]))
    lane, shared = ca.SX.sym("lane", layout.width), ca.SX.sym("shared", 6 + has_policy * TERMS * sizes[-1])
    *own, short, shift, parameters, resting = ca.vertsplit(lane, edges)
    time, size, steps, start, tops, top_times, lowest, aim, halted, sides, instant = own
    end, centre, tolerance, longest, piece_centre, piece_half = ca.vertsplit(shared[:6])
    end, centre = end - short, centre + shift
    formulas = (*code.equations.rates.values(), *integrands)

    def driven(outputs: Symbolic) -> Any:
        if has_policy:
            *lower, controls = ca.horzsplit(ca.reshape(shared[6:], sizes[-1], TERMS))
            for coefficient in reversed(lower):
                controls = controls * ((symbols.time - piece_centre) / piece_half) + coefficient
        originals = ca.vertcat(symbols.piece_time, symbols.controls, symbols.parameters)
        return ca.substitute(outputs, originals, ca.vertcat(centre, controls if has_policy else resting, parameters))

    def function(outputs: Symbolic) -> Any:
        whole = ca.Function("f", [symbols.time, symbols.states, lane, shared], [ca.densify(outputs)])
        return lambda at, values: whole(at, values[:count], lane, shared)

    rates = driven(symbols.vector(formulas))
    slope, left = function(rates), end - time
    step = ca.fmin(ca.fmin(size, ca.fmin(aim, longest) if gaps else longest), left)
    stages: list[Symbolic] = []

    def advanced(row: Array) -> Symbolic:
        # Adding each term to the start in turn makes every one a single fused operation.
        return sum((weight * change for weight, change in zip(row.tolist(), stages, strict=False) if weight), start)

    for row, share in zip(STAGES[:12], TIMES, strict=False):
        stages.append(step * slope(time + share * step, advanced(row)))
    changes, reached = ca.horzcat(*stages), advanced(STAGES[12])
    noise = ROUNDING * step * function(driven(column([symbols.size(formula) for formula in formulas])))(time, start)
    fresh = ca.if_else(start == 0, _SCALE_AT_ZERO * ca.norm_1(start[:count]) + 1e-30, 0)
    weights = 1 / (SMALLEST + noise + tolerance * (ca.fmax(ca.fabs(start), ca.fabs(reached)) + fresh))
    fifth, third = (ca.sumsqr(changes @ ca.DM(row[:12]) * weights) for row in ERRORS)
    error = fifth / ca.sqrt(fifth + THIRD_ORDER_WEIGHT * third + 1e-300)
    is_active = ca.logic_and(left > 0, steps < MOST_STEPS)
    is_active = ca.logic_and(is_active, halted < 1) if gaps else is_active
    is_taken = ca.logic_and(is_active, error <= 1)
    next_size = step * ca.fmin(LARGEST_GROWTH, ca.fmax(_LARGEST_SHRINK, SAFETY / ca.sqrt(ca.sqrt(ca.sqrt(error)))))
    next_size = ca.if_else(ca.logic_and(is_taken, step < size), ca.fmax(next_size, size), next_size)

    if gaps:
        for row, share in zip(STAGES[12:], TIMES[12:], strict=True):
            stages.append(step * slope(time + share * step, advanced(row)))
        within = [start, *map(advanced, np.vander(POINTS[1:-1], TERMS, increasing=True) @ interpolant()), reached]
        gap_at, size_at = (function(driven(column([of(gap) for gap in gaps]))) for of in (symbols, symbols.size))
        sampled = ca.horzcat(*(gap_at(time + (1 + x) / 2 * step, y) for x, y in zip(POINTS, within, strict=True))).T
        terms = ca.fmax(size_at(time, start), size_at(time + step, reached))
        seen = [
            crossing(sampled[:, k], sides[k], terms[k], step, instant, tolerance, can_rest(code.equations, [gap]))
            for k, gap in enumerate(gaps)
        ]
        is_unresolved, overshoots, is_across, is_doubtful = (
            ca.logic_and(is_taken, reduce(ca.logic_or, flags))
            for flags in zip(
                *((c.is_unresolved, c.overshoots, c.ends_across, c.is_doubtful) for c in seen), strict=True
            )
        )
        is_taken = ca.logic_and(is_taken, ca.logic_not(ca.logic_or(is_unresolved, overshoots)))
        next_size = ca.if_else(is_unresolved, step / 2, next_size)
        aim = ca.if_else(overshoots, reduce(ca.fmin, (ca.if_else(c.overshoots, c.aim, step) for c in seen)), aim)
        steps = steps + ca.if_else(is_doubtful, MOST_STEPS, 0)

    heights = driven(symbols.vector(peaks))
    rises = ca.jtimes(heights, ca.vertcat(symbols.time, symbols.states), ca.vertcat(1, rates[:count]))
    value_and_slope = function(ca.horzcat(heights, rises))
    found = [
        _peak(value_and_slope(time, start)[k, :], value_and_slope(time + step, reached)[k, :], step, tops[k], tolerance)
        for k in range(len(peaks))
    ]
    is_accurate = is_taken
    for _, share, is_missed in found:
        is_missed = ca.logic_and(is_accurate, is_missed)
        is_taken, next_size = (
            ca.logic_and(is_taken, ca.logic_not(is_missed)),
            ca.if_else(is_missed, ca.fmin(next_size, share * step), next_size),
        )
    higher = [ca.logic_and(is_taken, top > tops[k]) for k, (top, _, _) in enumerate(found)]
    later, is_going = higher, is_active
    if gaps:
        halts, landing = ca.logic_and(is_taken, is_across), _LANDING_INSTANTS * instant
        is_between = ca.logic_and(halted < 0, ca.logic_and(halts, step < landing))
        higher = [ca.logic_and(each, ca.logic_not(is_between)) for each in higher]
        firsts = value_and_slope(time, start)[:, 0]
        is_on_top = ca.logic_and(top_times > time - landing, firsts + _SAME_PEAK * ca.fabs(firsts) >= tops)
        later = [
            ca.logic_and(each, ca.logic_or(top - _SAME_PEAK * ca.fabs(top) > tops[k], is_on_top[k]))
            for k, (each, (top, _, _)) in enumerate(zip(higher, found, strict=True))
        ]
        aim, halted = ca.if_else(is_taken, longest, aim), ca.if_else(is_taken, halts, halted)
        is_going = ca.logic_and(is_active, ca.logic_not(halts))
    arrived = ca.if_else(is_taken, ca.if_else(step == left, end, time + step), time)
    values = ca.if_else(is_taken, reached, start)
    outputs = [
        ca.logic_and(is_going, arrived < end),
        arrived,
        ca.if_else(is_active, next_size, size),
        steps + is_active + ca.if_else(ca.logic_and(is_active, next_size < _SHORTEST_STEP * end), MOST_STEPS, 0),
        values,
        *(ca.if_else(higher[k], top, tops[k]) for k, (top, _, _) in enumerate(found)),
        *(ca.if_else(later[k], time + share * step, top_times[k]) for k, (_, share, _) in enumerate(found)),
        ca.fmin(lowest, ca.fabs(values[:count]) + (values[:count] == 0)),
        aim,
        halted,
    ]
    return layout, LaneLoop(ca.Function("lane", [lane, shared], [column(outputs)], {"cse": True}))


def _peak(
    before: Symbolic, after: Symbolic, step: Symbolic, top: Symbolic, tolerance: Symbolic
) -> tuple[Symbolic, Symbolic, Symbolic]:
    """The highest value in a step, how far into it that lies, and whether the step must be redone to end nearer.

    Hermite's cubic places a maximum only roughly, but it is exact enough once the maximum is next to an end.
    """
    rise, first, last = after[0] - before[0], step * before[1], step * after[1]
    cube, square = first + last - 2 * rise, 3 * rise - 2 * first - last
    inside = first / (ca.sqrt(square**2 - 3 * cube * first) - square)
    is_inside = ca.logic_and(ca.logic_and(first > 0, last < 0), ca.logic_and(inside > 0, inside < 1))
    ends = ca.fmax(before[0], after[0])
    height = ca.if_else(is_inside, before[0] + inside * (first + inside * (square + inside * cube)), ends)
    excess = height - ends
    is_missed = ca.logic_and(
        excess > _PEAK_TOLERANCES * tolerance * (ca.fabs(height) + first - last), height + excess > top
    )
    return height, ca.if_else(is_inside, inside, rise > 0), is_missed
