"""Many runs of a model as a Markov chain."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from episteer._model.expressions.days import is_date
from episteer._model.expressions.tree import Expression, Name
from episteer._model.model import spec_of
from episteer._model.names import split_member
from episteer._model.opaque import internals
from episteer._model.rules.usual import rules_of, title_of
from episteer._model.specification import Specification
from episteer._model.text import Digits, Sentences, Text, first_few
from episteer._model.times import value_shown
from episteer._model.transitions import is_recovered
from episteer._numerics.runs.firings import fired
from episteer._presentation.blocks import Block, Bullets, Figure, Heading, Paragraph, Table
from episteer._presentation.figures.chance import DETERMINISTIC, Histogram, WithRuns
from episteer._presentation.figures.charts import Chart, Curve
from episteer._presentation.sections.common import MOST_PANELS, notices, setting
from episteer._presentation.sections.firings import marks_of
from episteer._presentation.sections.model import objective_name
from episteer._presentation.sections.sensitivity import banded
from episteer._studies.chance.distributions import Chance, Distribution, histogram
from episteer._studies.chance.result import Stochastic
from episteer._studies.uncertainty.followed import compartments

_MOST_ROWS, _MOST_HISTOGRAMS, _MOST_HUMPS, _DIGITS = 24, 6, 4, 4
# The digits of a smaller chance would be those of the method's error.
_REMOTE = 1e-9
# A label, what it measures, its distribution, and its place among the values of the runs.
Measured = tuple[Any, Expression | None, Distribution, int]


def blocks(result: Stochastic) -> Iterator[Block]:
    yield Paragraph(Sentences([_method(result), *_policy(result)]))
    yield from _reading(result)
    yield from _results(result)


def under_optimum(result: Stochastic | None) -> Iterator[Block]:
    """For a report, after the runs without control."""
    if result is not None:
        yield Heading(Text("Under the optimal control"))
        yield Paragraph(Sentences([_method(result), *_policy(result)]))
        yield from _results(result)


def _results(result: Stochastic) -> Iterator[Block]:
    model = spec_of(result)
    if told := list(_extinction(result)):
        yield Paragraph(Sentences(told))
    yield from notices(result.findings)
    yield from _bands(result)
    measured = _measured(result)
    yield from _outcomes(model, measured)
    if varying := [each for each in measured if each[2].sd > 0][:_MOST_HISTOGRAMS]:
        caption = Text("The distribution of each outcome over the runs.")
        yield Figure("outcomes", caption, lambda: Chart([_histogram(result, each) for each in varying]))
    if result.broken:
        worst = sorted(result.broken.items(), key=lambda pair: -pair[1].value)[:_MOST_ROWS]
        rows = [[name, *_percents(chance)] for name, chance in worst]
        header = [Text("Constraint"), Text("Broken in (% of runs)"), Text("95% interval")]
        yield Table(Text("The chance that each constraint is broken."), header, rows)
    if result.firings:
        listed = list(result.firings.items())[:_MOST_ROWS]
        rows = [[name, *_percents(each.chance), Digits(each.mean, 3)] for name, each in listed]
        header = [Text("Event"), Text("Fires in (% of runs)"), Text("95% interval"), Text("Mean times fired")]
        yield Table(Text("How often each event fires."), header, rows)
    if max(len(measured), len(result.broken), len(result.firings)) > _MOST_ROWS:
        yield Paragraph(Text("The other members are in the JSON."))


def _method(result: Stochastic) -> Text:
    how = (
        Text("exactly, one move at a time (Gillespie's method)")
        if result.method == "exact"
        else Text("by tau-leaping, which is approximate")
    )
    return Text(
        "The model was run {runs} times as a Markov chain, {how}, with seed {seed}.",
        runs=result.runs,
        how=how,
        seed=result.seed,
    )


def _policy(result: Stochastic) -> Iterator[Text]:
    model = spec_of(result)
    if result.policy in rules_of(model):
        yield Text("The controls follow the rule {name}.", name=title_of(model, result.policy or ""))
    elif result.policy:
        yield Text("Every run follows the optimum of the equations, whatever happens in it.")
    elif model.all_controls:
        yield Text("The controls are off, unless they were set.")
    if result.policy and result.constants:
        chosen = [setting(name, value_shown(model, name, value)) for name, value in result.constants.items()]
        yield Text("The constants are {settings}.", settings=chosen[:_MOST_ROWS])


def _reading(result: Stochastic) -> Iterator[Block]:
    model, chain = spec_of(result), internals(result).chain
    if is_recovered(model):
        outside = Text("outside")
        rows = [
            [*(Name(end) if end else outside for end in (each.source, each.target)), each.rate]
            for each in result.transitions[:_MOST_ROWS]
        ]
        caption = Text("The derivatives were read as these moves of single people. To change that, write flows.")
        if len(rows) < len(result.transitions):
            caption = Text("{caption} The first {count} are shown.", caption=caption, count=len(rows))
        yield Table(caption, [Text("From"), Text("To"), Text("Rate")], rows, needs_caption=True)
    counted: dict[str, list[str]] = {}
    for each in chain.transitions:
        for name in each.tallies:
            counted.setdefault(name, []).append(each.arrow.replace("->", "→"))
    told = [
        Text(
            "{name} counts the people who move {moves}.",
            name=chain.counters.get(name, Name(name)),
            moves=first_few(moves, _MOST_HUMPS),
        )
        for name, moves in counted.items()
    ]
    if told and model.groups:
        yield Paragraph(Text("A tally or an integral that adds up the rates of some flows counts the people who move."))
    elif told:
        yield Paragraph(Sentences(told))


def _percent(share: float) -> Digits:
    return Digits(100 * share, 3)


def _percents(chance: Chance) -> list[Any]:
    return [_percent(chance.value), Text("{low} to {high}", low=_percent(chance.low), high=_percent(chance.high))]


def _extinction(result: Stochastic) -> Iterator[Text]:
    if (found := internals(result).beginning.branching) is not None:
        yield Text(
            "By the branching process, the starting cases cause no outbreak with chance {chance}.",
            chance=Digits(found.extinction, _DIGITS) if found.extinction > _REMOTE else Text("almost 0"),
        )
        if not found.is_constant:
            yield Text("It follows the rates as they change with time, while cases are few.")
    if early := result.early_extinction:
        yield Text(
            "In {share}% of the runs (95% interval {low} to {high}) the infection dies out early: before {count} more "
            "people have it.",
            share=_percent(early.value),
            low=_percent(early.low),
            high=_percent(early.high),
            count=early.limit,
        )
        if early.undecided:
            yield Text("In another {share}%, neither has happened by the horizon.", share=_percent(early.undecided))


def headline(result: Stochastic) -> Iterator[Text]:
    """For an abstract."""
    early, measured = result.early_extinction, _measured(result)
    if early and early.value:
        yield Text(
            "Left to chance, the infection dies out early in {share}% of {runs} runs.",
            share=_percent(early.value),
            runs=result.runs,
        )
    for label, measure, spread, _ in [each for each in measured if each[2].sd > 0][:1]:
        low, _, high = _quantiles(spec_of(result), measure, spread.quantiles)
        usual = Text(
            "By chance alone, {name} lies between {low} and {high} in 95% of the runs.", name=label, low=low, high=high
        )
        yield _humps(spec_of(result), label, measure, spread) if spread.humps else usual


def breaches(result: Stochastic) -> Iterator[Text]:
    """For an abstract, of the runs under the optimum."""
    for name, chance in sorted(result.broken.items(), key=lambda pair: -pair[1].value)[:1]:
        yield Text(
            "By chance, the optimum breaks the constraint {name} in {share}% of the runs.",
            name=name,
            share=_percent(chance.value),
        )


def _measured(result: Stochastic) -> list[Measured]:
    """Totals come before members, and the objective last."""
    model, measures = spec_of(result), internals(result).measures
    found: list[Measured] = [
        (name if name in model.outcomes or model.groups else measures[name], measures[name], spread, place)
        for place, (name, spread) in enumerate(result.outcomes.items())
    ]
    found += [(objective_name(model), None, result.objective, len(found))] if result.objective else []
    return sorted(found, key=lambda each: each[0] in model.outcomes and "[" in each[0])


def _shown(model: Specification, measure: Expression | None, value: float) -> Any:
    if math.isnan(value):
        return None
    calendar = model.calendar if measure and is_date(measure, model.dated) else None
    return calendar.date_of(value) if calendar else _rounded(value)


def _rounded(value: float) -> Digits:
    """A count keeps all its digits before the point, up to a million."""
    return Digits(value, max(_DIGITS, len(f"{abs(value):.0f}")) if abs(value) < 1e6 else _DIGITS)


def _quantiles(model: Specification, measure: Expression | None, quantiles: Mapping[str, float]) -> list[Any]:
    return [_shown(model, measure, quantiles[level]) for level in ("2.5", "50", "97.5")]


def _outcomes(model: Specification, measured: list[Measured]) -> Iterator[Block]:
    rows = [
        [
            label,
            *(None if math.isnan(value) else _rounded(value) for value in (spread.deterministic, spread.mean)),
            *(None if math.isnan(value) else Digits(value, n) for value, n in ((spread.error, 2), (spread.sd, 3))),
            *_quantiles(model, None, spread.quantiles),
        ]
        for label, _, spread, _ in measured[:_MOST_ROWS]
    ]
    header = [Text("Outcome"), Text("Deterministic"), Text("Mean"), Text("Its error"), Text("SD")]
    caption = Text("The outcomes over the runs. The mean's error is its Monte Carlo standard error.")
    yield Table(caption, [*header, Text("2.5%"), Text("Median"), Text("97.5%")], rows)
    if humped := [_humps(model, *each[:3]) for each in measured if each[2].humps][:_MOST_HUMPS]:
        yield Paragraph(Text("Where the runs fall into two groups, the mean describes neither:"))
        yield Bullets(humped)


def _humps(model: Specification, label: Any, measure: Expression | None, spread: Distribution) -> Text:
    parts = []
    for hump in spread.humps:
        low, median, high = _quantiles(model, measure, hump.quantiles)
        usual = Text("about {median} (95% from {low} to {high})", median=median, low=low, high=high)
        parts.append(Text("about {median}", median=median) if low == high else usual)
    return Text(
        "{name} is {first} in {share}% of the runs, and {second} in the rest.",
        name=label,
        first=parts[0],
        share=_percent(spread.humps[0].share),
        second=parts[1],
    )


def _histogram(result: Stochastic, measured: Measured) -> Histogram:
    label, _, spread, place = measured
    edges, counts = histogram(internals(result).values[:, place])
    return Histogram(label, edges, 100 * counts / counts.sum(), spread.deterministic)


def _bands(result: Stochastic) -> Iterator[Figure]:
    model, run = spec_of(result), internals(result).run
    totals = [name for name in compartments(model, model.compartments) if name in result.bands]
    parts = [Text("The median and the middle 50% and 95% of the runs, with a few of them and the deterministic run.")]
    if result.band_runs < result.runs:
        parts.append(Text("The bands are of the first {count} runs.", count=result.band_runs))
    if run.firings:
        parts.append(Text("The events marked are those of the deterministic run."))
    # Each run sets parameters at times of its own, so none is shaded.
    marks = replace(marks_of(model, fired(model, run.firings), run.end), spans=()) if run.firings else None

    def figure(name: str, names: list[str], *first: Text) -> Figure:
        last = [Text("The first {count} are shown.", count=MOST_PANELS)] * (len(names) > MOST_PANELS)
        caption = Sentences([*first, *parts, *last])
        return Figure(name, caption, lambda: Chart([_panel(result, n) for n in names[:MOST_PANELS]], firings=marks))

    yield figure("bands", totals)
    infected = internals(result).beginning.infected
    members = [name for name in infected if name in result.bands and name not in totals]
    if members:
        last = [name for name in members if split_member(name)[0] == split_member(members[-1])[0]]
        yield figure("members", last, Text("By member."))


def _panel(result: Stochastic, name: str) -> WithRuns:
    deterministic = Curve(result.time, result.deterministic[name], DETERMINISTIC, 1)
    panel = banded(spec_of(result), name, result.time, result.bands[name], deterministic)
    return WithRuns(panel.x_label, panel.y_label, panel.curves, panel.title, runs=list(result.paths[name]))
