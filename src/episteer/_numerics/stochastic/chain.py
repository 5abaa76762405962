"""All that the engine knows, as numbers and flat arrays, so that Python and native code can take turns on it."""

from __future__ import annotations

import struct
from array import array
from dataclasses import dataclass
from typing import TypeAlias

from episteer._numerics.native.llvm_text import Layout
from episteer._numerics.stochastic.formulas import Formulas

Floats: TypeAlias = "array[float]"
Ints: TypeAlias = "array[int]"
# Why a run cannot go on.
BAD_RATE, EMPTY_SOURCE, UNDEFINED_EVENT, ENDLESS_EVENTS, TOO_MANY = range(1, 6)
# What an action of an event does.
MOVE, SHARE, SET = range(3)
# In place of a slot: the world outside the model.
OUTSIDE = -1


@dataclass(frozen=True)
class Traits:
    """What a job needs. Native code is made without the rest."""

    leaps: bool
    # Too many to work out every rate after every jump.
    many_transitions: bool
    events: bool
    # Some forcings, rates, or integrands and gauges, change between jumps.
    varying_forcings: bool
    varying_rates: bool
    varying_measures: bool
    # Native code takes the ordinary jumps of several runs at once.
    lanes: bool = False


class Chain:
    """A list of lists is one array, with another, named `…_from`, of where each list begins."""

    has: Traits
    formulas: Formulas

    # The slots of `values`: the states, how many have been infected, and then constants, forcings and so on.
    values: Floats
    starts: Floats
    is_whole: Ints
    time: float
    end: float
    # What is left of the unit exponential hazard before the next jump.
    wait: float
    # Work left before control returns to Python.
    fuel: int
    # The present stint of exact jumps ends at `stop`, or after so many more.
    stop: float
    stint: int
    # A run waits for the lanes if it expects more jumps than this before `stop`.
    worth_a_lane: float
    is_waiting: int
    fault: int
    culprit: int

    # The seed, and the generator's state.
    key: Ints
    word_a: int
    word_b: int
    word_c: int
    counter: int

    # Transitions, and what each adds to which slots.
    rates: Floats
    change_from: Ints
    change_slot: Ints
    change_by: Floats
    total: float
    lowest: float
    pick: float
    alarm: float

    # Formulas by number: shared terms, rates, their ceilings, amounts of actions, and values of `at` and `final`.
    shapes: Ints
    operand_from: Ints
    operands: Ints
    term_slots: Ints
    first_rate: int
    first_ceiling: int
    first_amount: int
    first_mark: int
    # With many transitions: a binary tree of sums of ceilings, and the formulas that read each slot.
    sums: Floats
    reader_from: Ints
    readers: Ints
    stale: Ints
    stale_terms: Ints
    stale_rates: Ints

    # Cell k lasts from `breaks[k]` to the next. `polynomials` is [cell, forcing, coefficients and two bounds].
    cell: int
    breaks: Floats
    polynomials: Floats
    forcing_slots: Ints

    # Events.
    due_from: Ints
    due: Ints
    action_from: Ints
    action_kind: Ints
    action_source: Ints
    action_target: Ints
    amounts: Floats
    unmoved: Floats
    unclaimed: Floats
    holds: Floats
    held: Floats
    held_at_start: Floats
    queue: Ints
    burst_time: float
    burst: int
    burst_firings: Ints

    # Measures. Gauges are the subjects of peaks, and then the gaps of comparisons.
    span: float
    since: float
    accruing: Ints
    accrued: Floats
    gauges: Floats
    early: Floats
    middle: Floats
    late: Floats
    peaks: Floats
    peak_times: Floats
    mark_cells: Ints
    grid_from: Ints
    infected: Ints
    extinct_at: float

    # Leaps.
    tolerance: float
    watched: Ints
    is_watched: Ints
    gauged: Ints
    gauge_slopes: Floats
    gauge_noise: Floats
    opening: Floats
    is_critical: Ints
    kept: Floats
    drift: Floats
    bend: Floats
    noise: Floats
    outflow: Floats

    # The runs of a chunk, and what they give, run after run.
    first_run: int
    run: int
    runs: int
    # One number, which the lanes share: the first run that none has taken.
    untaken: Ints
    paths: Floats
    integrals: Floats
    highs: Floats
    high_times: Floats
    marks: Floats
    extinctions: Floats
    infections: Floats
    firings: Floats


LAYOUT = Layout(Chain)


def work_out(c: Chain, block: str) -> None:
    """Carry out a block of the model's assignments."""
    c.formulas.carry_out(block, c)


def as_bits(value: float) -> int:
    return int.from_bytes(struct.pack("<d", value), "little")


def as_float(word: int) -> float:
    return float(struct.unpack("<d", word.to_bytes(8, "little"))[0])


def formula(c: Chain, number: int) -> float:
    slots = c.operands[c.operand_from[number] : c.operand_from[number + 1]]
    return c.formulas.value(c.shapes[number], [c.values[slot] for slot in slots])
