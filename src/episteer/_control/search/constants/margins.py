"""How nearly a run's events have fired otherwise. These only guide the search for an edge, which runs then confirm."""

from __future__ import annotations

import numpy as np

from episteer._control.verification.firings import course_of
from episteer._model.expressions.tree import Expression, negate, subtract
from episteer._numerics.arrays import Array
from episteer._numerics.events.conditions import comparisons_in
from episteer._numerics.runs.run import Run

# A gap under this share of its largest is on its threshold, where it has just fired.
_FIRED = 1e-11
# With more turns than this, a gap costs more to follow than bisection does.
_MOST_TURNS = 30


def margins(run: Run) -> Array:
    """Numbers that are smooth while the same events fire, and of which one is 0 at an edge.

    They are the times between firings and to the end; each condition's gap at its turns and at the end; and the square
    of its rate at each firing, which vanishes as a crossing becomes a touch.
    """
    conditions = (event.when for event in run.model.events.values() if event.when)
    gaps = dict.fromkeys(subtract(*each.operands) for when in conditions for each in comparisons_in(when))
    times = np.array([*(firing.time for firing in run.firings), run.end])
    rates = np.array([course_of(run, gap, row)[1] for row in run.rows(times[:-1], before=True) for gap in gaps])
    return np.concatenate([np.diff(times), rates**2, *(_at_turns(run, gap) for gap in gaps)])


def _at_turns(run: Run, gap: Expression) -> Array:
    table, breaks = run.on_steps([gap])[1][..., 0], run.solution.breaks
    values, each = np.append(table[:, :-1], table[-1, -1]), table.shape[1] - 1
    rises, fired = np.sign(np.diff(values)), {firing.time for firing in run.firings}
    turns, found = np.flatnonzero(rises[1:] * rises[:-1] < 0) + 1, [values[-1]]
    for turn in turns.tolist() if len(turns) <= _MOST_TURNS else ():
        first, last, sign = (turn - 1) // each, turn // each, rises[turn - 1]
        if first < last and breaks[last] in fired:
            found.append(values[turn])
        else:
            found.append(sign * run.peak(gap if sign > 0 else negate(gap), (breaks[first], breaks[last + 1]))[0])
    return np.where(np.abs(found) > _FIRED * np.abs(values).max(), found, 0.0)
