"""Run after run, cell after cell. This and what it calls are plain Python, which `translation` makes native."""

from __future__ import annotations

from math import inf

from episteer._numerics.stochastic.chain import EMPTY_SOURCE, TOO_MANY, Chain, formula, work_out
from episteer._numerics.stochastic.draws import exponential, open_stream
from episteer._numerics.stochastic.exact import is_ordinary, jump_exactly
from episteer._numerics.stochastic.firing import fire_events
from episteer._numerics.stochastic.leaping import leap_or_jump
from episteer._numerics.stochastic.passing import enter_cell

# Beyond this, a float cannot count by ones.
MOST_PEOPLE = 2.0**53
# Exact jumps between two looks at the fuel, beyond one for each transition.
_STINT = 500


def carry_on(c: Chain) -> bool:
    """Until the runs are done, one waits for the lanes or has a fault, or the fuel is spent. False for the last two.

    Where it pauses makes no difference, and nor does how many jumps of a stint the lanes have taken.
    """
    if c.has.lanes and c.is_waiting != 0:
        c.is_waiting = 0
        _end_stint(c)
    while c.run < c.runs and c.fault == 0 and c.fuel > 0:
        if c.cell < 0:
            _begin(c)
        c.stop = c.breaks[c.cell + 1]
        if c.time >= c.stop:
            cross(c)
            continue
        c.stint, c.alarm = _STINT + len(c.rates), 0.0
        if c.has.lanes and is_ordinary(c) and c.total * (c.stop - c.time) > c.worth_a_lane:
            c.is_waiting = 1
            return True
        _end_stint(c)
    return c.run >= c.runs


def _end_stint(c: Chain) -> None:
    if c.has.leaps:
        leap_or_jump(c, c.stop)
    elif c.alarm == 0.0:
        jump_exactly(c, c.stop, c.stint)
    if c.time < c.stop:
        _settle(c, False)


def _begin(c: Chain) -> None:
    open_stream(c, c.first_run + c.run)
    c.time, c.wait, c.extinct_at, c.burst_time = 0.0, exponential(c), inf, -inf
    for slot in range(len(c.starts)):
        c.values[slot] = c.starts[slot]
    for event in range(len(c.held)):
        c.held[event] = c.held_at_start[event]
    for k in range(len(c.peaks)):
        c.peaks[k], c.peak_times[k] = -inf, 0.0
    enter_cell(c)
    if c.has.events:
        fire_events(c, True)


def cross(c: Chain) -> None:
    """Into the next cell. The first and the last have no length: they are the start and the end themselves."""
    enter_cell(c)
    _settle(c, True)
    count = len(c.is_whole)
    for point in range(c.grid_from[c.cell], c.grid_from[c.cell + 1]):
        row = (c.run * c.grid_from[len(c.grid_from) - 1] + point) * count
        for i in range(count):
            c.paths[row + i] = c.values[i]
    for k in range(len(c.mark_cells)):
        if c.mark_cells[k] == c.cell:
            c.marks[c.run * len(c.mark_cells) + k] = formula(c, c.first_mark + k)
    if c.cell == len(c.breaks) - 2 and c.fault == 0:
        _finish(c)


def _settle(c: Chain, is_new_cell: bool) -> None:
    c.fuel -= len(c.is_whole) + len(c.rates)
    for i in range(len(c.is_whole)):
        if (c.values[i] < 0.0 or c.values[i] > MOST_PEOPLE) and c.is_whole[i] != 0 and c.fault == 0:
            c.fault, c.culprit = EMPTY_SOURCE if c.values[i] < 0.0 else TOO_MANY, i
    if c.has.events and c.fault == 0 and c.time < c.end:
        fire_events(c, is_new_cell)
    work_out(c, "observe")
    if c.extinct_at == inf:
        c.infections[c.run] = c.values[len(c.is_whole)]
        for k in range(len(c.infected)):
            if c.values[c.infected[k]] != 0.0:
                return
        c.extinct_at = c.time if len(c.infected) > 0 else inf


def _finish(c: Chain) -> None:
    for k in range(len(c.accruing)):
        c.integrals[c.run * len(c.accruing) + k] = c.values[c.accruing[k]]
    for k in range(len(c.peaks)):
        c.highs[c.run * len(c.peaks) + k], c.high_times[c.run * len(c.peaks) + k] = c.peaks[k], c.peak_times[k]
    c.extinctions[c.run] = c.extinct_at
    c.run, c.cell = c.untaken[0], -1
    c.untaken[0] += 1
