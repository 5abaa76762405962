"""An axis of time on the scale of a fast start, shaded where it is logarithmic."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from episteer._model.calendar import Calendar
from episteer._model.text import Digits
from episteer._numerics.fast_start import FastStart, round_down
from episteer._presentation.figures.axis import Axis, Scale, Ticks
from episteer._presentation.figures.scene import Area, Line, Plot, boxes
from episteer._presentation.writers.prose import Writer

# In inches: a digit of a tick's label, and the least gap between two labels.
_LETTER, _GAP = 0.063, 0.07
_POINTS = 200


def stretch(start: FastStart, plot: Plot, write: Writer, calendar: Calendar | None) -> None:
    """Put what is drawn on the new scale."""
    even = start.times(_POINTS)
    for place, line in enumerate(plot.shapes):
        # A straight piece between two points is a curve here.
        if isinstance(line, Line) and len(line.x) > 2 and (np.diff(line.x) > 0).all():
            fine = np.union1d(line.x, np.clip(even, line.x[0], line.x[-1]))
            plot.shapes[place] = replace(line, x=fine, y=np.interp(fine, line.x, np.asarray(line.y, dtype=float)))
    plot.shapes.append(Area(*boxes([(0, start.joint, 0, 1)]), opacity=0.05, shares="y"))
    scale, ruler = Scale(start.place, start.time_at), partial(_ruler, start, write, calendar)
    plot.x = replace(plot.x, low=0, high=start.end, scale=scale, ruler=ruler)


def _ruler(start: FastStart, write: Writer, calendar: Calendar | None, axis: Axis, length: float) -> Ticks:
    # Smaller labels fit as if the axis were longer.
    times = _ticks(start, length / 72 * 9 / axis.size, calendar is not None)
    return Ticks(times, [_named(start, time, write, calendar) for time in times])


def _ticks(start: FastStart, inches: float, is_dated: bool) -> list[float]:
    """The ends and the joint, and then whatever round times have room."""
    step = round_down(start.end / 2)
    later = [k * step / 2 for k in (2, 4, 6, 1, 3, 5) if start.joint < k * step / 2 < start.end]
    powers = range(math.ceil(math.log10(start.onset)), math.ceil(math.log10(start.joint)))
    times = [0.0, start.joint, *[start.end] * (float(f"{start.end:.3g}") == start.end), *later]
    times += [10.0**k for k in powers[::-1]]
    places = dict(zip(times, (start.place(times) * inches / np.ptp(start.place([0, start.end]))).tolist(), strict=True))
    kept = times[:2]

    def half(time: float) -> float:
        return (
            _LETTER * (10 if is_dated and _has_date(start, time) else min(len(f"{time:g}"), 3 if time < 1 else 6)) / 2
        )

    for time in times[2:]:
        if all(abs(places[k] - places[time]) >= half(k) + half(time) + _GAP for k in kept):
            kept.append(time)
    return sorted(kept)


def _named(start: FastStart, time: float, write: Writer, calendar: Calendar | None) -> str:
    power = math.log10(time or 1.0)
    is_long = math.isclose(power, round(power)) and not -2 < round(power) < 5
    number = f"$10^{{{round(power)}}}$" if is_long else write(Digits(time, 4))
    # Labels line up only if each has two lines.
    return f"{number}\n{calendar.date_of(time) if _has_date(start, time) else ' '}" if calendar else number


def _has_date(start: FastStart, time: float) -> bool:
    return not time or time > start.joint
