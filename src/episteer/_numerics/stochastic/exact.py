"""Jump after jump, exactly: the direct method of Gillespie (1977).

The next jump comes when the integral of the total rate reaches a unit exponential. What is left of that is carried
over the ends of cells. Rates that vary within a cell are thinned (Lewis and Shedler 1979): jumps are proposed at each
rate's ceiling on the cell, and taken with the chance rate / ceiling.

With few transitions, a jump is one stretch of code without branches. With many, only the formulas that read a changed
value are worked out again, and the transition is picked from a binary tree of sums (Gibson and Bruck 2000).
"""

from __future__ import annotations

from math import inf

from episteer._numerics.stochastic.chain import BAD_RATE, Chain, formula, work_out
from episteer._numerics.stochastic.draws import exponential, uniform
from episteer._numerics.stochastic.passing import accrue, pass_time

# A negative rate that would undo less than this share of a person over the whole run is rounding error.
NEGLIGIBLE = 1e-7


def jump_exactly(c: Chain, stop: float, most: int) -> None:
    """Until `stop`, or `most` proposals, or something that has to be settled."""
    if c.has.many_transitions:
        _weigh_all(c)
    least = -NEGLIGIBLE / c.end
    for _ in range(most):
        if c.has.many_transitions:
            c.total = c.sums[1]
        else:
            work_out(c, "ceilings")
        total, begin, wait = c.total, c.time, c.wait
        if not (c.lowest >= least and total < inf):
            c.fault = BAD_RATE
            return
        is_due = wait < total * (stop - begin)
        if pass_time(c, min(begin + wait / total, stop) if is_due else stop) or not is_due:
            c.wait = max(wait - total * (c.time - begin), 0.0)
            return
        draw_jump(c)
        if c.has.many_transitions:
            if not _move_one_of_many(c, least):
                return
        else:
            if c.has.varying_rates:
                work_out(c, "rates")
                if not (c.lowest >= least and c.total < inf):
                    c.fault = BAD_RATE
                    return
                if c.pick >= c.total:
                    continue
            work_out(c, "move")
        work_out(c, "observe")
        work_out(c, "alarm")
        if c.alarm != 0.0:
            return


def draw_jump(c: Chain) -> None:
    c.fuel -= 1
    c.pick = uniform(c) * c.total
    c.wait = exponential(c)


def is_ordinary(c: Chain) -> bool:
    """Whether `jump_ordinarily` does what `jump_exactly` would do next, given few transitions and steady forcings."""
    work_out(c, "rates")
    is_sound = (c.lowest >= -NEGLIGIBLE / c.end) & (c.total < inf)
    return is_sound & (c.wait < c.total * (c.stop - c.time)) & (c.alarm == 0.0) & (c.stint > 0)


def jump_ordinarily(c: Chain) -> None:
    """This and `is_ordinary` have no branches, so that the lanes of a processor can do them for a run each."""
    accrue(c, min(c.time + c.wait / c.total, c.stop))
    draw_jump(c)
    c.stint -= 1
    work_out(c, "move")
    work_out(c, "observe")
    work_out(c, "alarm")


def all_rates(c: Chain) -> bool:
    """Work out `rates`, and say whether all are sound."""
    if c.has.many_transitions:
        _all_terms(c)
        c.total, c.lowest = 0.0, 0.0
        for j in range(len(c.rates)):
            c.rates[j] = formula(c, c.first_rate + j)
            c.total, c.lowest = c.total + c.rates[j], min(c.lowest, c.rates[j])
    else:
        work_out(c, "rates")
    return c.lowest >= -NEGLIGIBLE / c.end and c.total < inf


def _all_terms(c: Chain) -> None:
    for k in range(len(c.term_slots)):
        c.values[c.term_slots[k]] = formula(c, k)


def _weigh_all(c: Chain) -> None:
    _all_terms(c)
    leaves, c.lowest = len(c.sums) >> 1, 0.0
    for j in range(len(c.rates)):
        c.sums[leaves + j] = _ceiling(c, j)
    for k in range(1, leaves):
        node = leaves - k
        c.sums[node] = c.sums[2 * node] + c.sums[2 * node + 1]


def _ceiling(c: Chain, j: int) -> float:
    ceiling = formula(c, c.first_ceiling + j)
    c.lowest = min(c.lowest, ceiling)
    return max(ceiling, 0.0)


def _move_one_of_many(c: Chain, least: float) -> bool:
    """Whether the run can go on."""
    leaves, node, pick = len(c.sums) >> 1, 1, c.pick
    while node < leaves:
        left = c.sums[2 * node]
        # Rounding must not lead to a leaf without weight.
        is_right = (pick >= left) & (c.sums[2 * node + 1] > 0.0)
        node, pick = 2 * node + int(is_right), pick - left * is_right
    j = node - leaves
    if c.has.varying_rates:
        rate = formula(c, c.first_rate + j)
        if not (rate >= least and rate < inf):
            c.fault = BAD_RATE
            return False
        if pick >= rate:
            return True
    for k in range(c.change_from[j], c.change_from[j + 1]):
        c.values[c.change_slot[k]] += c.change_by[k]
        if c.values[c.change_slot[k]] < 0.0:
            return False
    _refresh(c, j)
    return True


def _refresh(c: Chain, j: int) -> None:
    """Pass a transition's changes on, as far as they change anything: a total that stays the same stops them."""
    terms, rates, k = 0, 0, c.change_from[j]
    while k < c.change_from[j + 1] or terms > 0:
        if k < c.change_from[j + 1]:
            slot = c.change_slot[k]
            k += 1
        else:
            terms -= 1
            term = c.stale_terms[terms]
            slot, value, c.stale[term] = c.term_slots[term], formula(c, term), 0
            if value == c.values[slot]:
                continue
            c.values[slot] = value
        for place in range(c.reader_from[slot], c.reader_from[slot + 1]):
            reader = c.readers[place]
            if c.stale[reader] == 0:
                c.stale[reader] = 1
                if reader < c.first_rate:
                    c.stale_terms[terms] = reader
                    terms += 1
                else:
                    c.stale_rates[rates] = reader - c.first_ceiling
                    rates += 1
    leaves = len(c.sums) >> 1
    for k in range(rates):
        c.stale[c.first_ceiling + c.stale_rates[k]] = 0
        node, following = leaves + c.stale_rates[k], leaves + c.stale_rates[k + 1] if k + 1 < rates else 0
        total = _ceiling(c, c.stale_rates[k])
        c.sums[node] = total
        # What lies above the next leaf too is left to that one.
        while node > 1 and node >> 1 != following >> 1:
            total += c.sums[node ^ 1]
            node, following = node >> 1, following >> 1
            c.sums[node] = total
    c.fuel -= rates
