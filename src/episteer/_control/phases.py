"""A control's course in words."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np

from episteer._model.text import Digits, Term, Text
from episteer._numerics.arrays import Array
from episteer._numerics.piecewise import Piecewise

_NEAR = 1e-3
_MOST_TOLD = 7
_BRIEF = 0.005


@dataclass(frozen=True)
class Phase:
    """A stretch of time in which a control is at or near its min or max, or is steady, rising or falling.

    `kind` is min, max, near-min, near-max, steady, rising or falling. Near is within a thousandth of the range.
    """

    kind: str
    start: float
    end: float
    first: float
    last: float


def find_phases(policy: Piecewise, control: int, low: float, high: float) -> tuple[Phase, ...]:
    fine = policy.cut(np.linspace(0, policy.end, 201))
    points = np.linspace(-1, 1, 41)
    times, values = fine.times(points).ravel(), fine.sample(points)[..., control].ravel()
    near = _NEAR * min(high - low, max(np.abs(values).max(), 0.1 * min(high - low, 1.0)))
    kinds = np.where(values <= low + near, "min", np.where(values >= high - near, "max", "inner"))
    shown = np.where(values < low + 2 * near, low, np.where(values > high - 2 * near, high, values))
    edges = {0, len(times), *(np.nonzero(kinds[1:] != kinds[:-1])[0] + 1)}
    edges |= set(np.nonzero((np.abs(np.diff(values)) > 30 * near) & (np.diff(times) < 1e-12 * policy.end))[0] + 1)
    phases: list[Phase] = []
    ordered = sorted(edges)
    for first, stop in pairwise(ordered):
        turns = _turns(values[first:stop], 20 * near) if kinds[first] == "inner" else [0, stop - first - 1]
        for before, after in zip(first + np.array(turns[:-1]), first + np.array(turns[1:]), strict=True):
            change = values[after] - values[before]
            trend = "steady" if abs(change) <= 2 * near else "rising" if change > 0 else "falling"
            kind = trend if kinds[first] == "inner" else str(kinds[first])
            end = times[min(after + 1, len(times) - 1)] if after == stop - 1 else times[after]
            if kinds[first] != "inner":
                is_off = np.abs(values[first : stop - 1] - (low if kind == "min" else high)) > 0.02 * near
                is_exact = np.diff(times[first:stop]) @ is_off <= min(_BRIEF * policy.end, 0.3 * (end - times[first]))
                kind = kind if is_exact else f"near-{kind}"
            phases.append(Phase(kind, float(times[before]), float(end), float(shown[before]), float(shown[after])))
    return _merged(
        [phase for phase in phases if _matters(phase, policy.end, low, high, near)] or phases[:1], policy.end
    )


def _matters(phase: Phase, end: float, low: float, high: float, near: float) -> bool:
    if phase.kind.startswith("near"):
        return phase.end - phase.start > 0.05 * end
    hugs_a_bound = min(max(phase.first, phase.last) - low, high - min(phase.first, phase.last)) < 5 * near
    return phase.end - phase.start > 1e-6 * end and (phase.kind in ("min", "max") or not hugs_a_bound)


def _turns(values: Array, least: float) -> list[int]:
    """The ends, and each turning point that the values then leave by more than `least`."""
    turns, extreme, direction = [0], 0, 0.0
    for index, value in enumerate(values):
        move = value - values[extreme]
        if move * direction > 0:
            extreme = index
        elif abs(move) > least:
            turns += [extreme] if direction else []
            extreme, direction = index, np.sign(move)
    return [*turns, len(values) - 1]


def _merged(phases: list[Phase], end: float) -> tuple[Phase, ...]:
    groups = [
        list(group) for _, group in groupby(phases, lambda p: p.kind if p.kind.endswith(("min", "max")) else id(p))
    ]
    starts = [0.0, *(group[0].start for group in groups[1:]), end]
    return tuple(
        Phase(group[0].kind, start, stop, group[0].first, group[-1].last)
        for group, start, stop in zip(groups, starts[:-1], starts[1:], strict=True)
    )


def moment(time: float, unit: str, digits: int = 3) -> Text:
    value = Digits(time, digits)
    return Text("{unit} {time}", unit=Term(unit), time=value) if unit else Text("t = {time}", time=value)


def describe(phases: tuple[Phase, ...], unit: str) -> Text:
    """As in: at its maximum until day 1.8, then falling from 1 to 0."""
    phases = _staircases(phases) if len(phases) > _MOST_TOLD else phases
    parts = [_words(phase) for phase in phases]
    if len(phases) == 1:
        return Text("{course} throughout", course=parts[0])
    lasting = [k for k, phase in enumerate(phases) if phase.end - phase.start > _BRIEF * phases[-1].end]
    if len(lasting) > _MOST_TOLD:
        lasting = sorted(sorted(lasting, key=lambda k: phases[k].start - phases[k].end)[:3])
    told: list[tuple[Text, float]] = []
    for before, index in zip([-1, *lasting], [*lasting, len(phases)], strict=True):
        if between := phases[before + 1 : index]:
            values = [value for phase in between for value in (phase.first, phase.last)]
            varying = Text("varying between {low} and {high}", low=_shown(min(values)), high=_shown(max(values)))
            told.append((varying if len(between) > 1 else parts[before + 1], between[-1].end))
        told += [(parts[index], phases[index].end)] if index < len(phases) else []
    text = told[-1][0]
    for part, end in reversed(told[:-1]):
        text = Text("{course} until {time}, then {rest}", course=part, time=moment(end, unit, 4), rest=text)
    return text


def _staircases(phases: tuple[Phase, ...]) -> tuple[Phase, ...]:
    """Steps that go one way, as one phase."""
    joined = [phases[0]]
    for before, phase in pairwise(phases):
        trend = "rising" if phase.first > before.last else "falling"
        if {before.kind, phase.kind, joined[-1].kind} <= {"steady", trend}:
            joined[-1] = replace(joined[-1], kind=trend, end=phase.end, last=phase.last)
        else:
            joined.append(phase)
    return tuple(joined)


def _shown(value: float) -> Digits:
    return Digits(value, 3)


def _words(phase: Phase) -> Text:
    size = max(abs(phase.first), abs(phase.last))
    first, last = (_shown(0.0 if abs(value) < 3e-3 * size else value) for value in (phase.first, phase.last))
    return {
        "min": Text("at its minimum"),
        "max": Text("at its maximum"),
        "near-min": Text("near its minimum"),
        "near-max": Text("near its maximum"),
        "steady": Text("steady at {value}", value=first),
        "rising": Text("rising from {first} to {last}", first=first, last=last),
        "falling": Text("falling from {first} to {last}", first=first, last=last),
    }[phase.kind]
