"""An optimal control as a table that can be acted on: its mean level in each of a few periods."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from episteer._control.solution import Solution, optimal_run
from episteer._model.calendar import DAYS_IN
from episteer._model.expressions.tree import Name
from episteer._model.model import spec_of
from episteer._model.specification import Specification
from episteer._model.text import Digits, Text
from episteer._numerics.arrays import Array
from episteer._numerics.piecewise import Piecewise
from episteer._presentation.blocks import Table

# The table should fit on half a page.
_MOST_ROWS = 20
_PERIODS_IN_DAYS = (1, 2, 7, 14, 28, 91, 182, 365.25)
# A level under this share of a control's largest is shown as 0.
_NEGLIGIBLE = 1e-3
# Exact for the polynomials of a policy.
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def blocks(result: Solution) -> Iterator[Table]:
    model, run = spec_of(result), optimal_run(result)
    if run is None or not result.phases:
        return
    edges = _edges(model, run.end)
    means = _means(run.policy, edges)[:, [model.controls.index(name) for name in result.phases]]
    means[np.abs(means) < _NEGLIGIBLE * np.abs(means).max(axis=0)] = 0
    times = model.calendar.dates_of(edges) if model.calendar else edges.tolist()
    rows: list[list[Any]] = []
    for start, end, levels in zip(times[:-1], times[1:], means, strict=True):
        values = [Digits(float(f"{level:.3g}"), 3) for level in levels]
        if rows and rows[-1][2:] == values:
            rows[-1][1] = end
        else:
            rows.append([start, end, *values])
    caption = Text("The schedule: each control's mean level in each period.")
    yield Table(caption, [Text("Start"), Text("End"), *map(Name, result.phases)], rows)


def _edges(model: Specification, end: float) -> Array:
    """Whole days, weeks and so on where there are dates, and otherwise round numbers."""
    shortest = (end - model.begin) / _MOST_ROWS
    periods = [days / DAYS_IN[model.calendar.unit] for days in _PERIODS_IN_DAYS] if model.calendar else []
    periods = periods if periods and periods[0] < _MOST_ROWS * shortest else []
    periods += [size * 10 ** np.floor(np.log10(shortest)) for size in (1, 2, 5, 10)]
    period = next(period for period in periods if period >= shortest)
    return np.append(np.arange(model.begin, end - 1e-9 * period, period), end)


def _means(policy: Piecewise, edges: Array) -> Array:
    policy = policy.cut(edges)
    areas = np.einsum("p,q,pqc->pc", policy.halves, _WEIGHTS, policy.sample(_POINTS))
    periods = np.searchsorted(edges, policy.centres) - 1
    totals = np.array([areas[periods == period].sum(axis=0) for period in range(len(edges) - 1)])
    means: Array = totals / np.diff(edges)[:, None]
    return means
