"""`analyze` for a model whose rates repeat. It has no equilibria, and its R0 has no formula."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from episteer._analysis.analysis import Analysis, Workings
from episteer._analysis.groups.members import by_family, level_of
from episteer._analysis.periodic.critical import critical_pulses
from episteer._analysis.periodic.generation import PeriodicGeneration, doubts_about, generation_of
from episteer._analysis.periodic.season import Season
from episteer._analysis.structure.totals import with_totals
from episteer._analysis.threshold.elasticity import CHANGES, behind_corners, elasticity, threshold
from episteer._analysis.threshold.left_out import event_names, left_out_notes
from episteer._analysis.threshold.next_generation import NextGeneration
from episteer._analysis.threshold.reproduction import Condition, Reproduction, failed_conditions
from episteer._model.context import report_progress
from episteer._model.errors import Finding, SolverError
from episteer._model.eventless import without_events
from episteer._model.expressions.tree import TIME
from episteer._model.frozen import Named
from episteer._model.specification import Specification
from episteer._model.text import Digits, Text
from episteer._numerics.arrays import Array, read_only

# An entry below this share of the largest has no sign.
_ROUNDING = 1e-12
# With R0 this near 1, its error could put it on either side.
_CRITICAL_MARGIN = 1e-8
# A parameter plays no part if a tenth more or less changes R0 by less than its error.
_NO_CHANGE = 1e-10
# Each member's elasticity costs four values of R0, so a family of more than this goes without.
_MOST_DIFFERENCED = 20
# Enough times for a smooth curve of one wave, and so many more for each turn of the fastest.
_TIMES, _TIMES_PER_TURN = 216, 24
SKIPPED = Text(
    "Since the rates repeat, these are left out: equilibria and their stability, the bifurcation, the phase portrait, "
    "and formulas for R0, F and V. Those of the rates at one moment would not be the model's."
)
SKIPPED_FOR_EVENTS = Text(
    "Since events repeat, these are left out: equilibria and their stability, the bifurcation, the phase portrait, "
    "and formulas for R0, F and V. Those of the equations between the events would not be the model's."
)
# The conditions of other events are tried at about so many times of the disease-free cycle.
_WATCHED_STEPS = 64


def periodic_analysis(result: Analysis, generation: PeriodicGeneration, pair: tuple[str, ...]) -> Analysis:
    """`result` with R0 and how it answers to the parameters. `pair` are those of the contour, if they were chosen."""
    model, r0 = generation.model, _reproduction(generation)
    levels = {name: level_of(model, name) for name in by_family(model, model.parameters)}
    changes, elasticities, thresholds, distant = {}, {}, {}, behind_corners(generation)
    for done, (name, level) in enumerate(levels.items()):
        report_progress("Analysing", done, len(levels))
        changes[name] = tuple(generation.at(**{name: level * (1 + change)}) for change in CHANGES)
        matters = not level or not np.allclose(changes[name], r0.value, rtol=_NO_CHANGE, atol=0)
        elasticities[name] = elasticity(generation, name) if matters else 0.0
        thresholds[name] = threshold(generation, name) if matters or name in distant else None
    families = (names for head, names in by_family(model, model.parameters).items() if head not in names)
    members = {n: elasticity(generation, n) for names in families if len(names) <= _MOST_DIFFERENCED for n in names}
    ranked = sorted((n for n in levels if abs(elasticities[n]) > 0), key=lambda n: -round(abs(elasticities[n]), 6))
    entering = {term.compartment for term in generation.terms if term.matrix == "F"}
    watched = next((name for name in generation.infected if name not in entering), generation.infected[0])
    failed = failed_conditions(r0.conditions, bool(generation.disease_free.unsettled))
    contour = pair or tuple(ranked[:2])
    if generation.pulsed.events:
        r0 = replace(r0, at_average=None, pulses=critical_pulses(generation), without_events=_unpulsed(generation))
    return replace(
        result,
        r0=r0,
        elasticities=Named(elasticities),
        member_elasticities=Named(members),
        r0_changes=Named(changes),
        thresholds=Named(thresholds),
        findings=(*result.findings, *failed, *periodic_notes(generation)),
        _internals=Workings(
            model, generation, Named(thresholds), contour=contour, watched=watched, totals=generation.totals
        ),
    )


def _unpulsed(generation: PeriodicGeneration) -> float:
    """NaN where there is none, or none that the second opinion confirms."""
    try:
        other = generation_of(without_events(generation.whole), generation.infection, totals=generation.totals)
    except SolverError:
        return math.nan
    return math.nan if any(doubts_about(other)) else other.value


def notes_on_events(model: Specification, generation: NextGeneration | None) -> list[Finding]:
    """What must be said beside any R0 of the events that it leaves out."""
    if generation is None or not model.events:
        return list(left_out_notes(model))
    names, times, states = generation.model.states, np.zeros(1), generation.disease_free.state[None]
    if isinstance(generation, PeriodicGeneration):
        names, times = generation.pulsed.states, generation.season.mesh(_WATCHED_STEPS)
        states = generation.season.orbit.path(times)
    points = [
        {TIME: time, **dict(zip(names, state, strict=True))}
        for time, state in zip(times.tolist(), states.tolist(), strict=True)
    ]
    points = [
        point | {n: sum(point[part] for part in parts) for n, parts in generation.totals.items()} for point in points
    ]
    return list(left_out_notes(model, generation.infected, points))


def periodic_notes(generation: PeriodicGeneration) -> Iterator[Finding]:
    """What must be said beside a periodic R0."""
    if generation.period is None:
        return
    if events := generation.pulsed.events:
        message = Text(
            "Events repeat ({names}), so R0 is the periodic one, over a period of {period}.",
            names=event_names(events),
            period=Digits(generation.period, 6),
        )
        yield Finding("periodic", None, message, "note")
        return
    message = Text(
        "The rates repeat with period {period}, so R0 is the periodic one of Wang and Zhao.",
        period=Digits(generation.period, 6),
    )
    yield Finding("periodic", None, message, "note")
    value, average = generation.value, generation.at_average
    if (value - 1) * (average - 1) < 0 and min(abs(value - 1), abs(average - 1)) > _CRITICAL_MARGIN:
        message = Text(
            "The average rates would give {average}, on the wrong side of 1: it is the seasons that decide.",
            average=Digits(average, 6),
        )
        yield Finding("average-misleads", None, message)


def _reproduction(generation: PeriodicGeneration) -> Reproduction:
    model, season, nothing = generation.model, generation.season, read_only(np.zeros((0, 0)))
    assert generation.period
    growth, written = generation.growth_rate(generation.field), generation.written.states
    turns = math.ceil(season.cycle.turns * generation.period / season.cycle.length)
    times = np.linspace(0, generation.period, _TIMES + _TIMES_PER_TURN * turns + 1)
    states = season.orbit.path(times)
    if season.pulses.due:
        times, states = _around_events(season, times)
    paths = dict(zip(generation.pulsed.states, states.T + 0.0, strict=True))
    paths |= {name: np.sum([paths[part] for part in parts], axis=0) for name, parts in generation.totals.items()}
    means = dict(zip(model.states, (generation.disease_free.state + 0.0).tolist(), strict=True))
    return Reproduction(
        generation.value,
        None,
        with_totals(means, generation.totals, written),
        nothing,
        nothing,
        generation.terms,
        tuple(_conditions(generation, growth)),
        growth,
        generation.at_start,
        period=generation.period,
        at_average=generation.at_average,
        cycle=Named({"time": read_only(times), "states": Named((name, read_only(paths[name])) for name in written)}),
    )


def _around_events(season: Season, times: Array) -> tuple[Array, Array]:
    """The times and states of a period. An event's time is there twice: for before it, and for after it."""
    instants = np.array([time for time in season.pulses.due if 0 < time < times[-1] * (1 - _ROUNDING)])
    after, before = np.union1d(times[:-1], instants), np.append(instants, times[-1])
    states = np.vstack([season.orbit.start, season.orbit.path(before, before=True), season.orbit.path(after)])
    times = np.concatenate([[0.0], before, after])
    order = np.argsort(times, kind="stable")[0 if 0.0 in season.pulses.due else 1 :]
    return times[order], states[order]


def _conditions(generation: PeriodicGeneration, growth: float) -> Iterator[Condition]:
    """Wang and Zhao's conditions, under the names of their counterparts for constant rates."""
    f, v, value = generation.system.f, generation.system.v, generation.value
    noise = _ROUNDING * np.abs(v).max()
    yield Condition("invariant", True, Text("With nobody infected, nobody becomes infected."))
    yield Condition("f-nonnegative", bool((f >= -noise).all()), Text("No entry of F is negative."))
    yield Condition(
        "v-m-matrix",
        bool((v * (1 - np.eye(v.shape[-1])) <= noise).all()),
        Text("V has no positive entry off its diagonal, and without new infections the infected dwindle."),
    )
    yield Condition(
        "settled",
        generation.is_settled,
        Text("Without infection, the disease-free state repeats with the rates and does not repel."),
    )
    message = Text("R0 agrees with the infected's leading Floquet exponent, {growth}.", growth=Digits(growth, 4))
    is_critical = math.isclose(value, 1, rel_tol=_CRITICAL_MARGIN)
    yield Condition("jacobian", is_critical or (value - 1) * growth > 0, message)
