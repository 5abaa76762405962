"""What fired when, for the section of any result: `tables` lists it, and `marked` draws it on the figures."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from episteer._model.expressions.tree import Name
from episteer._model.names import split_member
from episteer._model.specification import Specification
from episteer._model.text import Digits, Sentences, Text
from episteer._model.times import moment_in, with_date
from episteer._numerics.runs.firings import Fired
from episteer._presentation.blocks import Block, Drawing, Figure, Table
from episteer._presentation.figures.charts import Chart
from episteer._presentation.figures.firings import MOST_KINDS, Marks
from episteer._presentation.figures.grouped import SmallMultiples
from episteer._presentation.sections.common import Course, panels, setting
from episteer._presentation.sections.grouped import members
from episteer._presentation.sections.grouped.controls import control_figures

# Up to so many firings have a row each. Of more, each event has one.
_MOST_ROWS = 12
_MOST_CHANGES, _DIGITS = 3, 4


def tables(model: Specification, events: Sequence[Fired]) -> Iterator[Table]:
    if not events:
        return
    if len(events) <= _MOST_ROWS:
        rows: list[list[Any]] = [[with_date(model, each.time), each.name, _changes(each)] for each in events]
        yield Table(Text("The events that fired."), [Text("Time"), Text("Event"), Text("Changes")], rows)
        return
    kinds = _by_event(events)
    kinds = kinds if len(kinds) <= _MOST_ROWS else by_family(model, events)
    rows = [
        [name, len(own), with_date(model, own[0].time), with_date(model, own[-1].time), _changes(own[0], 1)]
        for name, own in kinds.items()
    ]
    header = [Text("Event"), Text("Times fired"), Text("First at"), Text("Last at"), Text("First changes")]
    caption = Sentences([Text("The events that fired."), Text("The JSON has every firing.")])
    yield Table(caption, header, rows)


def sentences(model: Specification, events: Sequence[Fired]) -> Sentences:
    """How often each event fired, for running text."""
    kinds, told = by_family(model, events), list[Text]()
    for name, own in list(kinds.items())[:MOST_KINDS]:
        count, first = len({each.time for each in own}), moment_in(model, own[0].time, 3)
        once = Text("The event {name} fires once, at {time}.", name=name, time=first)
        often = Text("The event {name} fires {count} times, first at {time}.", name=name, count=count, time=first)
        told.append(often if count > 1 else once)
    if others := list(kinds)[MOST_KINDS:]:
        told.append(Text("These fire too: {names}.", names=others))
    return Sentences(told or [Text("No event fires.")])


def _by_event(events: Iterable[Fired], name_of: Callable[[str], str] = str) -> dict[str, list[Fired]]:
    gathered: dict[str, list[Fired]] = {}
    for each in events:
        gathered.setdefault(name_of(each.name), []).append(each)
    return gathered


def family_name(model: Specification, event: str) -> str:
    """`close` for any member of `close[p]`."""
    return split_member(event)[0] if model.groups.family_of(event, "event") else event


def by_family(model: Specification, events: Iterable[Fired]) -> dict[str, list[Fired]]:
    return _by_event(events, partial(family_name, model))


def _changes(firing: Fired, most: int = _MOST_CHANGES) -> list[Any]:
    changes = [(name, change) for name, change in firing.changes.items() if change.before != change.after]
    told: list[Any] = [
        Text(
            "{name} from {before} to {after}",
            name=Name(name),
            before=Digits(change.before, _DIGITS),
            after=Digits(change.after, _DIGITS),
        )
        for name, change in changes[:most]
    ]
    rest = len(changes) - len(told)
    return told + [Text("and {count} more", count=rest)] * bool(rest) or [Text("none")]


def marked(blocks: Iterable[Block], model: Specification, events: Sequence[Fired], end: float) -> Iterator[Block]:
    """The same blocks, with the firings marked on every panel over time. The run ends at `end`."""
    marks = marks_of(model, events, end) if events else None
    for block in blocks:
        if marks and isinstance(block, Figure):
            yield replace(block, make=partial(_with_marks, block.make, marks))
        else:
            yield block


def shared(runs: Sequence[Sequence[Fired]]) -> list[Fired]:
    """For a figure of several runs: the events that have the same times in all. They may differ in what they change."""
    instants = [{(each.name, each.time) for each in events} for events in runs]
    differing = {name for own in instants for name, _ in own ^ instants[0]}
    return [replace(each, changes={}) for events in runs[:1] for each in events if each.name not in differing]


def _with_marks(make: Callable[[], Drawing], marks: Marks) -> Drawing:
    drawing = make()
    return replace(drawing, firings=marks) if isinstance(drawing, Chart | SmallMultiples) else drawing


def marks_of(model: Specification, events: Sequence[Fired], end: float) -> Marks:
    """For a `Chart`'s `firings`."""
    kinds: list[tuple[Any, list[Fired]]] = list(by_family(model, events).items())
    if len(kinds) > MOST_KINDS:
        kinds[MOST_KINDS - 1 :] = [(Text("other events"), [e for _, own in kinds[MOST_KINDS - 1 :] for e in own])]

    def instants(is_shown: Callable[[str], bool]) -> list[tuple[Any, list[float]]]:
        return [(label, sorted({each.time for each in own if is_shown(each.name)})) for label, own in kinds]

    def of_member(label: str) -> Marks:
        """Without the events of the other members of its grouping."""

        def is_shown(name: str) -> bool:
            family = model.groups.family_of(name, "event")
            pairs = zip(family.groupings, split_member(name)[1], strict=True) if family else ()
            return all(own in labels or labels.isdisjoint(grouping.labels) for grouping, own in pairs)

        labels = set(label.split(", "))
        switch, spans = _switched_on(model, [each for each in events if is_shown(each.name)], end)
        return Marks(instants(is_shown), switch and setting(model.groups.head_of(switch[0]), switch[1]), spans)

    switch, spans = _switched_on(model, events, end)
    return Marks(instants(lambda _: True), switch and setting(*switch), spans, of_member)


def _switched_on(
    model: Specification, events: Sequence[Fired], end: float
) -> tuple[tuple[str, float] | None, list[tuple[float, float]]]:
    """Where events switch just one parameter or control between two values: its second, and when it has that."""
    compartments = set(model.compartments)
    steps = [
        (name, each.time, change)
        for each in events
        for name, change in each.changes.items()
        if name not in compartments and change.before != change.after
    ]
    levels = {level for *_, change in steps for level in (change.before, change.after)}
    if len({name for name, *_ in steps}) != 1 or len(levels) != 2:
        return None, []
    times = [*(time for _, time, _ in steps), end]
    return (steps[0][0], steps[0][2].after), list(zip(times[::2], times[1::2], strict=False))


def settings_figures(model: Specification, courses: Sequence[Course]) -> Iterator[Figure]:
    """The course of the parameters that events set. The first is called `settings`."""
    caption = Text("The parameters that events set.")
    plain, families = members.gathered(model, model.settings)
    found = [Figure("", caption, lambda: Chart([replace(p, floor=None) for p in panels(model, plain, courses)]))]
    grouped = [name for _, own in families for name in own]
    found = [*found[: bool(plain)], *control_figures(model, grouped, lambda: courses, caption)]
    for place, figure in enumerate(found, 1):
        yield replace(figure, name=f"settings-{place}" if place > 1 else "settings")
