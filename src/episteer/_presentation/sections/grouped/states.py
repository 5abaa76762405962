"""A grouped model's states over time: totals first, then heat maps and small multiples."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from episteer._model.expressions.tree import Expression, Name, add, apply
from episteer._model.groups.expansion import SUM, bare_index
from episteer._model.groups.groupings import Family
from episteer._model.names import split_member
from episteer._model.specification import Specification
from episteer._model.text import Sentences, Text
from episteer._model.times import with_date
from episteer._numerics.arrays import Array
from episteer._numerics.fast_start import fast_start
from episteer._numerics.runs.run import Run
from episteer._presentation.blocks import Block, Figure, Paragraph, Table
from episteer._presentation.figures.charts import Chart, Curve, Panel
from episteer._presentation.figures.grouped import MOST_LABELS, MOST_MULTIPLES, SmallMultiples, Timeline
from episteer._presentation.sections.common import MOST_PANELS, Course, about, time_label
from episteer._presentation.sections.grouped import members
from episteer._presentation.sections.grouped.compartments import countable
from episteer._presentation.sections.grouped.members import Column, gathered, groupings_label, label_of

# About one for each point of a small panel's width.
_POINTS = 241
# The inches of a page that the heat maps of one figure may take.
_TALLEST = 9
# A curve that rises above both its ends by less than this share of its top has no peak to speak of.
_LEAST_PEAK = 1e-3
# Rounding in a long sum can move a peak at the start by this share of the horizon.
_AT_START = 1e-9


def totals(model: Specification) -> dict[str, Sequence[str]]:
    """The states that make up each compartment that is one number: a family with a total, or a plain state."""
    assert model.indexed
    counted = {family.head: family.members for population in countable(model) for family in population}
    heads = dict.fromkeys(map(model.indexed.head_of, model.compartments))
    return {head: counted.get(head, [head]) for head in heads if head in counted or head in model.starts}


def total_label(model: Specification, head: str) -> Any:
    family = model.groups.family_of(head)
    return Text("Total {name}", name=Name(family.stem)) if family else Name(head)


def total_of(names: Sequence[str]) -> Expression:
    return add(map(Name, names))


def sum_of(head: str) -> Expression:
    """A total as a reader writes it, with one sum."""
    return apply(SUM, Name(head), *map(bare_index, split_member(head)[1]))


def total_panels(model: Specification, courses: Sequence[Course]) -> list[Panel]:
    return [
        Panel(
            time_label(model),
            total_label(model, head),
            [Curve(times, sum(values[n] for n in names), label, style) for label, style, times, values in courses],
            about(model, names[0]),
        )
        for head, names in list(totals(model).items())[:MOST_PANELS]
    ]


def figures(
    model: Specification,
    courses: Sequence[Course],
    caption: Text,
    *,
    mapped: bool = True,
    redrawn: Callable[[Panel], Panel] = lambda panel: panel,
) -> Iterator[Figure]:
    """Whichever comes first is called `states`. The heat maps are of the first course, and other panels `redrawn`."""
    families = [family for family, _ in gathered(model, model.compartments)[1]]
    found = []
    if count := len(totals(model)):
        words = [caption, Text("A total is the sum over all members.")] if families else [caption]
        words += [Text("The first {count} are shown.", count=MOST_PANELS)] * (count > MOST_PANELS)
        found.append(Figure("states", Sentences(words), lambda: Chart([*map(redrawn, total_panels(model, courses))])))
    if families and mapped:
        found.append(_heat_maps(model, families, courses))
    if families:
        found += _multiples(model, most_telling(model, courses), courses, redrawn)
    yield from (figure if place else replace(figure, name="states") for place, figure in enumerate(found))


def most_telling(model: Specification, courses: Sequence[Course]) -> Family:
    """The last infected compartment that the file names, or else the one whose peak stands out most."""
    if model.infected and (named := gathered(model, model.infected)[1]):
        return named[-1][0]
    families = (family for family, _ in gathered(model, model.compartments)[1])
    return max(families, key=lambda family: sum(_rise(course[3][n]) for course in courses for n in family.members))


def _rise(values: Array) -> float:
    """How far a curve rises above both its ends."""
    return float(values.max() - max(values[0], values[-1]))


def sampled(names: Sequence[str], course: Course) -> tuple[Array, Array]:
    """Times that are even on the page, and `[member, time]`."""
    *_, times, values = course
    start = fast_start([(times, list(values.values()))])
    even = start.times(4 * _POINTS) if start else np.linspace(times[0], times[-1], _POINTS)
    return even, np.array([np.interp(even, times, values[name]) for name in names])


def _views(family: Family, values: Array, most: int, can_add: bool) -> list[tuple[str, Sequence[str], Array]]:
    """Every member, or if they are too many and can be added, the totals by each grouping."""
    if len(values) <= most or len(family.shape) == 1 or not can_add or family.absent:
        return [(groupings_label(family.groupings), [label_of(name) for name in family.members], values)]
    cells, axes = values.reshape(*family.shape, -1), range(len(family.shape))
    return [(g.name, g.labels, cells.sum(tuple(k for k in axes if k != own))) for own, g in enumerate(family.groupings)]


def fitted(maps: Sequence[Timeline]) -> Chart:
    """As many heat maps as a page holds."""
    columns = 1 if sum(each.inches for each in maps) <= _TALLEST / 1.5 else 2
    rows = max(1, int(_TALLEST / max(each.inches for each in maps)))
    return Chart(maps[: rows * columns], min(columns, len(maps)))


def _heat_maps(model: Specification, families: Sequence[Family], courses: Sequence[Course]) -> Figure:
    course = courses[0]
    homes = {family.stem: population for population in countable(model) for family in population}

    def is_share(family: Family) -> bool:
        home = homes.get(family.stem, [])
        return len(home) > 1 and all(other.groupings == family.groupings for other in home)

    def maps(family: Family) -> Iterator[Timeline]:
        times, values = sampled(family.members, course)
        scale: Any = Name(family.head if len(values) <= MOST_LABELS else family.stem)
        views = _views(family, values, MOST_LABELS, family.stem in homes)
        if is_share(family):
            whole = np.sum([sampled(other.members, course)[1] for other in homes[family.stem]], axis=0)
            wholes = (np.where(size > 0, size, np.nan) for *_, size in _views(family, whole, MOST_LABELS, True))
            views = [(name, rows, part / size) for (name, rows, part), size in zip(views, wholes, strict=True)]
            scale = Text("Share in {name}", name=Name(family.stem))
        return (Timeline(time_label(model), name, times, rows, part, scale) for name, rows, part in views)

    def chart() -> Chart:
        first = most_telling(model, courses)
        return fitted([each for family in sorted(families, key=lambda f: f is not first) for each in maps(family)])

    words = [Text("The members over time, in as many compartments as the page holds.")]
    words += [Text("{name}.", name=course[0])] if course[0] else []
    words += [Text("A share is of all the compartments of that row.")] * any(map(is_share, families))
    return Figure("members", Sentences(words), chart)


def _multiples(
    model: Specification, family: Family, courses: Sequence[Course], redrawn: Callable[[Panel], Panel]
) -> list[Figure]:
    can_add = family.head in totals(model)
    curves = [sampled(family.members, course) for course in courses]
    views = [_views(family, values, MOST_MULTIPLES, can_add) for _, values in curves]
    fitting = [place for place, (_, rows, _) in enumerate(views[0]) if len(rows) <= MOST_MULTIPLES]
    if not fitting:
        return []
    place = max(fitting, key=lambda place: len(views[0][place][1]))
    name, rows, _ = views[0][place]
    is_whole = len(views[0]) == 1
    subject = Name(family.head) if is_whole else total_label(model, family.head)
    panels = [
        Panel(
            time_label(model),
            subject,
            [
                Curve(times, view[place][2][row], *course[:2])
                for course, (times, _), view in zip(courses, curves, views, strict=True)
            ],
            label,
        )
        for row, label in enumerate(rows)
    ]
    columns = family.shape[-1] if is_whole and len(family.shape) == 2 and 2 <= family.shape[-1] <= 6 else None
    columns = columns if columns and len(rows) <= 5 * columns else None
    caption = Text("{name} by {grouping}, on one scale.", name=subject, grouping=name)
    return [Figure("multiples", caption, lambda: SmallMultiples([*map(redrawn, panels)], columns, same_scale=True))]


def costates(model: Specification, times: Array, values: Mapping[str, Array]) -> Chart:
    """`values` are in the order of the compartments. Those that are 0 throughout are left out."""
    course: Course = (None, 0, times, dict(zip(model.compartments, values.values(), strict=True)))
    plain, families = gathered(model, model.compartments)
    maps = []
    for names, down in [
        *((own, groupings_label(f.groupings)) for f, own in families),
        *(([name], "") for name in plain),
    ]:
        even, levels = sampled(names, course)
        scale = Text("Costate of {name}", name=Name(model.groups.head_of(names[0])))
        maps.append(Timeline(time_label(model), down, even, [label_of(name) for name in names], levels, scale))
    return fitted([each for each in maps if each.values.any()] or maps)


def tables(run: Run, values: Mapping[str, Array]) -> Iterator[Block]:
    model, counted = run.model, totals(run.model)
    rows = []
    for head, names in counted.items():
        top, time = _peak(run, total_of(names))
        first, last = (math.fsum(values[name][end] for name in names) for end in (0, -1))
        rows.append([total_label(model, head), first, last, top, with_date(model, time)])
    if rows:
        header = [Text("State"), Text("Start"), Text("End"), Text("Peak"), Text("Time of peak")]
        yield Table(Text("Each state's start, end and peak. A total's peak is that of the sum."), header, rows)
    families = [family for family, _ in gathered(model, model.compartments)[1]]
    if apart := [Name(family.head) for family in families if family.head not in counted]:
        yield Paragraph(Text("No total is given for {names}: the members may be shares or levels.", names=apart))
    ends = [
        Column(Text("{name} at the end", name=Name(f.head)), f, {name: float(values[name][-1]) for name in f.members})
        for f in families
    ]
    peaks = [column for family in families for column in _peaks(run, family, values)]
    together = [[*ends, *peaks]] if len(ends) + len(peaks) <= members.MOST_COLUMNS else [ends, peaks]
    for columns in together:
        yield from members.tables(Text("The states by member."), columns)


def _peak(run: Run, subject: Expression) -> tuple[float, float]:
    top, time = run.peak(subject)
    return top, 0.0 if time < _AT_START * run.end else time


def _peaks(run: Run, family: Family, values: Mapping[str, Array]) -> list[Column]:
    is_flat = all(_rise(values[name]) <= _LEAST_PEAK * np.abs(values[name]).max() for name in family.members)
    if is_flat or len(family.members) > members.MOST_ROWS:
        return []
    found = {name: _peak(run, Name(name)) for name in family.members}
    times = {name: time for name, (_, time) in found.items()}
    return [
        Column(Text("Peak of {name}", name=Name(family.head)), family, {n: top for n, (top, _) in found.items()}),
        Column(Text("Time of peak"), family, times, {n: with_date(run.model, time, 4) for n, time in times.items()}),
    ]
