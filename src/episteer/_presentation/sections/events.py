"""A model's events as a paper states them: when each happens, and the values just after it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from episteer._model.equations import Flow
from episteer._model.events import Event
from episteer._model.expressions.days import days_in
from episteer._model.expressions.tree import TIME, Expression, Name, add, apply, negate, operands_of
from episteer._model.names import split_member
from episteer._model.specification import Specification
from episteer._model.text import Sentences, Term, Text
from episteer._model.times import with_date
from episteer._presentation.blocks import Block, Bullets, Formulas, Paragraph
from episteer._presentation.figures.diagram import Move
from episteer._presentation.sections.grouped.members import label_of

# Of more times, or more members with times of their own, only the first are told.
_MOST_TOLD = 8


def _by_key(events: Mapping[str, Event]) -> dict[str, dict[str, Event]]:
    """The events under each key of the file: one, or with indices one for each member."""
    keys: dict[str, dict[str, Event]] = {}
    for name, event in events.items():
        keys.setdefault(event.written.key if event.written else name, {})[name] = event
    return keys


def _as_written(members: dict[str, Event]) -> Event:
    first = next(iter(members.values()))
    return first.written.event if first.written else first


def blocks(model: Specification) -> Iterator[Block]:
    if not model.events:
        return
    words = [Text("Events make the states jump. A right side is taken just before its event.")]
    if model.settings:
        heads = model.groups.by_head(model.settings)
        words.append(Text("The value given for {names} is that at the start.", names=list(map(Name, heads))))
    yield Paragraph(Sentences(words))
    yield from statements(model, model.events)


def statements(model: Specification, events: Mapping[str, Event]) -> Iterator[Block]:
    """Of the model's own events, or of a rule's."""
    for key, members in _by_key(events).items():
        event = _as_written(members)
        name = Text("{name} ({about})", name=key, about=event.about) if event.about else key
        yield Paragraph(Text("The event {name} happens {when}:", name=name, when=_timing(model, members)))
        yield from _actions(event)


def _actions(event: Event) -> Iterator[Block]:
    """A move between members, or from many members to one, has no one formula for a general member."""
    ends = [end for move in event.moves for end in (move.source, move.target) if end]
    is_plain = len({split_member(end)[1] for end in ends}) <= 1
    jump = event.jump if is_plain else event.sets
    if jump:
        yield Formulas(
            [(apply("at", Name(name), apply("after", Name(TIME))), "=", value) for name, value in jump.items()]
        )
    if not is_plain:
        yield Bullets([_move(move) for move in event.moves])


def _move(move: Flow) -> Text:
    source, target = (Name(end) if end else Text("outside") for end in (move.source, move.target))
    return Text("{amount} moves from {source} to {target}.", amount=move.rate, source=source, target=target)


def _timing(model: Specification, members: dict[str, Event]) -> Any:
    written = _as_written(members)
    if written.when:
        return _when(model, written)
    timings = {name: _when(model, event) for name, event in members.items()}
    if len(set(timings.values())) == 1:
        return next(iter(timings.values()))
    return _few([Text("{when} for {member}", when=when, member=label_of(name)) for name, when in timings.items()])


def _few(items: Sequence[Any]) -> list[Any]:
    return [*items[:_MOST_TOLD], *[Text("and {count} more", count=len(items) - _MOST_TOLD)] * (len(items) > _MOST_TOLD)]


def _when(model: Specification, event: Event) -> Text:
    def shown(formula: Expression, value: Any) -> Any:
        is_plain = not formula.names or (days_in(formula) and not isinstance(formula, Name))
        return value if is_plain else Text("{name} = {value}", name=formula, value=value)

    def time(formula: Expression) -> Any:
        return shown(formula, with_date(model, model.constant(formula)))

    if event.when:
        each = Text("each time that {condition} turns true", condition=event.when)
        return Text("{when}, and at time 0 if it holds then", when=each) if event.at_start else each
    if event.every is None:
        times = _few([time(each) for each in event.at])
        return Text("at times {times}", times=times) if times[1:] else Text("at time {times}", times=times)
    period = shown(event.every, model.constant(event.every))
    period = Text("{name} ({about})", name=period, about=Term(model.time_unit)) if model.time_unit else period
    again = Text("with a period of {period}, from time {first}", period=period, first=time(event.first or event.every))
    return Text("{when} until {last}", when=again, last=time(event.last)) if event.last else again


def moves_of(model: Specification) -> list[Flow]:
    """The diagram's dashed arrows. An event that adds to a state, or takes from it, moves people from or to outside."""
    found: list[Flow] = []
    head_of = model.groups.head_of
    compartments = set(map(head_of, model.compartments))
    for event in map(_as_written, _by_key(model.events).values()):
        found += event.moves
        for name, value in event.sets.items():
            terms = operands_of(value, "+")
            if head_of(name) in compartments and terms.count(Name(name)) == 1:
                change = add(term for term in terms if term != Name(name))
                found.append(
                    Flow(name, None, negate(change)) if operands_of(change, "neg") else Flow(None, name, change)
                )
    amounts: dict[tuple[str | None, str | None], dict[Expression, None]] = {}
    for move in found:
        amounts.setdefault((move.source and head_of(move.source), move.target and head_of(move.target)), {})[
            move.rate
        ] = None
    # Amounts that are moved at different times are no sum.
    return [Move(*pair, apply("list", *own) if len(own) > 1 else next(iter(own))) for pair, own in amounts.items()]
