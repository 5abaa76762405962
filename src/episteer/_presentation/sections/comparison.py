"""Strategies side by side."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from episteer._control.solution import optimal_run
from episteer._model.expressions.tree import Name, add
from episteer._model.model import spec_of
from episteer._model.text import Digits, Sentences, Text
from episteer._model.times import moment_in, value_shown
from episteer._presentation.blocks import Block, Bullets, Figure, Paragraph, Table
from episteer._presentation.figures.charts import BASELINE, Chart, Curve, Panel
from episteer._presentation.sections.common import Course, panels, setting, states_caption
from episteer._presentation.sections.model import objective_name
from episteer._presentation.sections.solution import STATUSES
from episteer._studies.comparison.result import Comparison, Strategy

_MOST_CURVES = 7


def label(result: Comparison, strategy: Strategy) -> Any:
    if result.varied:
        return setting(result.varied, value_shown(spec_of(result), result.varied, strategy.value or 0.0))
    return add(map(Name, strategy.controls)) if strategy.controls else Text("No control")


def headline(result: Comparison) -> Iterator[Paragraph]:
    ranked = sorted((s for s in result.strategies if s.dominated is False and s.controls), key=lambda s: s.averted)
    if ranked and not result.varied and ranked[0].acer is not None:
        first, last = (label(result, s) for s in (ranked[0], ranked[-1]))
        text = Text(
            "The most cost-effective strategy is {first}, at {acer} for each case averted.",
            first=first,
            acer=Digits(ranked[0].acer, 4),
        )
        more = Text(
            "{last} averts the most, at {icer} for each further case.",
            last=last,
            icer=Digits(ranked[-1].icer or 0.0, 4),
        )
        yield Paragraph(Sentences([text, more]) if len(ranked) > 1 else text)


def blocks(result: Comparison) -> Iterator[Block]:
    model, strategies = spec_of(result), result.strategies
    yield from headline(result)
    if model.begin:
        yield Paragraph(Text("The controls are off until {time}.", time=moment_in(model, model.begin)))
    yield from (Paragraph(finding.message) for finding in result.findings)
    rows = [
        [
            k,
            label(result, s),
            Digits(s.objective, 8),
            *(_shown(v) for v in (s.averted, s.extra_cost, s.acer, s.icer)),
            _standing(s),
        ]
        for k, s in enumerate(strategies)
    ]
    header = [
        "",
        Text("Strategy"),
        objective_name(model),
        Text("Cases averted"),
        Text("Extra cost"),
        Text("ACER"),
        Text("ICER"),
        Text("Standing"),
    ]
    caption = Text(
        "Each strategy at its optimum, against no control. ACER is its extra cost for each case averted. ICER is the "
        "same against the next less effective strategy that is not dominated."
    )
    yield Table(caption, header, rows)
    troubles = [
        Text("{label}: {message}", label=label(result, s), message=s.message)
        for s in strategies
        if s.status != "verified"
    ]
    if troubles:
        yield Bullets(troubles)
    if any(s.status == "verified" and math.isfinite(s.averted + s.extra_cost) for s in strategies):
        yield Figure("plane", Text("The cost-effectiveness plane, labelled as in the table."), lambda: _plane(result))
    solved = [s for s in strategies if optimal_run(s.solution)]
    if len(solved) > _MOST_CURVES:
        solved = sorted(solved, key=lambda s: (bool(s.controls), bool(s.dominated), -s.averted))[:_MOST_CURVES]
    styles = {id(s): k for k, s in enumerate(s for s in solved if s.controls)}

    def courses(part: str) -> list[Course]:
        return [
            (label(result, s), styles.get(id(s), BASELINE), s.solution.time, getattr(s.solution, part)) for s in solved
        ]

    if solved:
        caption = states_caption(model, Text("The states under the leading strategies."))
        yield Figure("states", caption, lambda: Chart(panels(model, model.states, courses("states"))))
        used = [name for name in model.controls if any(name in s.controls for s in solved)]
        if used:
            yield Figure(
                "controls",
                Text("The controls under the leading strategies."),
                lambda: Chart(panels(model, used, courses("controls"))),
            )


def _shown(value: float | None) -> Digits | None:
    return None if value is None or math.isnan(value) else Digits(value, 5)


def _standing(strategy: Strategy) -> Any:
    if strategy.dominated is None:
        return STATUSES[strategy.status]
    by = list(strategy.dominated_by) or [0, 0]
    return {
        None: Text("efficient"),
        "tie": Text("same as {other}", other=by[0]),
        "simple": Text("dominated by {other}", other=by[0]),
        "extended": Text("dominated by a mix of {first} and {second}", first=by[0], second=by[-1]),
    }[strategy.dominance]


def _plane(result: Comparison) -> Chart:
    sound = [(k, s) for k, s in enumerate(result.strategies) if s.status == "verified" and s.dominance != "tie"]
    curves = []
    for dominated, name, style, kind in (
        (False, Text("efficient"), 0, "points"),
        (True, Text("dominated"), 1, "hollow"),
    ):
        chosen = sorted(((k, s) for k, s in sound if bool(s.dominated) == dominated), key=lambda pair: pair[1].averted)
        x, y = [s.averted for _, s in chosen], [s.extra_cost for _, s in chosen]
        notes = [label(result, s) if len(sound) <= _MOST_CURVES else k for k, s in chosen]
        curves += [Curve(x, y, name, style, kind, notes)] if chosen else []  # type: ignore[arg-type]
        curves += [] if dominated else [Curve(x, y)]
    return Chart([Panel(Text("Cases averted"), Text("Extra cost"), curves)])
