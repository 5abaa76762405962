"""An input's value on arrays, and as CasADi's plain arithmetic, which every derivative and native code can follow.

Such arithmetic has no indexing. So the n values are laid out in about √n rows, a row is picked by multiplying with a
vector of zeros and a one, and then a place in that row. That is exact, and takes about three instructions a value.
The picking reads only the piece time, so it has no derivative, and the stages of one step can share it.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from dataclasses import replace
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from episteer._model.expressions.inputs import Input
from episteer._numerics.arrays import Array, Symbolic


def on_arrays(known: Input, times: Array) -> Any:
    if not known.steps:
        return np.interp(times, known.times, known.values)
    return np.array(known.values)[np.searchsorted(known.times[1:], times, side="right")]


def on_symbols(known: Input, time: Symbolic, piece_time: Symbolic | None = None) -> Symbolic:
    """The value at `time` of the line or the step on which `piece_time` lies."""
    begin, end, first, last = _stretch(known)(time if piece_time is None else piece_time)
    if known.steps:
        return first
    value = first + (last - first) * ((time - begin) / (end - begin))
    # A time may pass the end of its line by rounding, which must not take a root of the input below zero.
    return ca.if_else(value < 0, 0, value) if min(known.values) == 0 else value


@lru_cache(maxsize=32)
def _stretch(known: Input) -> Any:
    """From a time to the times and the values at both ends of its stretch. Level stretches lie beyond the table."""
    # No run goes back before time 0.
    passed = max(bisect_left(known.times, 0) - 2, 0)
    known = replace(known, times=known.times[passed:], values=known.values[passed:])
    count = len(known.times) + 1
    width = math.isqrt(count)
    rows = -(-count // width)
    gap, added = known.times[-1] - known.times[-2], np.arange(1, rows * width - count + 2)
    times = np.concatenate([[known.times[0] - gap], known.times, known.times[-1] + gap * added])
    values = np.pad(known.values, (1, len(added)), mode="edge")
    # Each row ends with the place at which the next begins.
    places = width * np.arange(rows) + np.arange(width + 1)[:, None]
    time, starts = ca.SX.sym("time"), times[places[0]]
    row = _indicator(time, ca.DM(starts))
    offsets = times[places[:, :1]] - starts[0]
    is_even = np.array_equal(starts + offsets, times[places])
    row_times = _picked(starts[None], row) + ca.DM(offsets) if is_even else _picked(times[places], row)
    place = _indicator(time, row_times[:-1])
    ends = [
        ca.dot(part, place) for whole in (row_times, _picked(values[places], row)) for part in (whole[:-1], whole[1:])
    ]
    return ca.Function("stretch", [time], ends)


def _indicator(time: Symbolic, starts: Symbolic) -> Symbolic:
    """One for the last of the rising `starts` that the time has reached, or else for the first, and zero elsewhere."""
    reached = ca.vertcat(1, *(start <= time for start in ca.vertsplit(starts)[1:]), 0)
    return reached[:-1] - reached[1:]


def _picked(table: Array, indicator: Symbolic) -> Symbolic:
    return ca.densify(ca.mtimes(ca.sparsify(ca.DM(table)), indicator))
