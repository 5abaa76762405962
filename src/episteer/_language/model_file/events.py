"""The [events] section."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

from episteer._language import limits
from episteer._language.model_file.entries import Entry
from episteer._language.model_file.families import named_entries, read_end
from episteer._language.model_file.scope import SETTING, Context, Scope
from episteer._language.model_file.sizes import refuse_size
from episteer._language.model_file.statements import Statement, read_statements
from episteer._language.source import Snippet
from episteer._model.equations import Equations, Flow
from episteer._model.events import Event, WrittenEvent
from episteer._model.expressions.days import is_date
from episteer._model.expressions.tree import ONE, ZERO, Expression, Name, Operation, apply, find
from episteer._model.frozen import Named
from episteer._model.groups.reindexing import in_range, indices_in
from episteer._model.groups.sparsity import members_written
from episteer._model.names import canonical, split_member, suggestion

_KINDS = ("at", "every", "when")
_KEYS = (*_KINDS, "first", "last", "at_start", "do", "about")
_EXAMPLE = 'events.campaign = { every = 365, do = ["S -> V : p*S"] }'
Actions = Mapping[str, list[Statement]]


def read_actions(section: Entry) -> Actions:
    """Each key's statements. They come before all else, since they say which parameters are settings."""
    actions, scope = {}, section.scope
    for entry in section.table():
        entry.table(_KEYS)
        listed = entry["do"].required('do = ["S -> V : p*S"]') if isinstance(entry.value, dict) else entry["do"]
        snippets = [item.snippet() for item in ([listed] if isinstance(listed.value, str) else listed.items())]
        actions[entry.key] = [
            action
            for text in filter(None, snippets)
            for action in read_statements(text, scope.source, bool(scope.groups))
        ]
        if not actions[entry.key] and listed and all(snippets):
            listed.report("bad-event", f"The event '{entry.key}' does nothing.", f"For example: {_EXAMPLE}")
    return actions


def stems_changed_by(actions: Actions, *kinds: str) -> set[str]:
    chosen = (action for listed in actions.values() for action in listed if action.kind in kinds)
    return {split_member(canonical(end.text))[0] for action in chosen for end in (action.subject, action.target) if end}


def read_events(section: Entry, actions: Actions, equations: Equations) -> dict[str, tuple[Event, Entry]]:
    events = {}
    named = named_entries(section, "event")
    _check_size([entry for _, entry in named], actions)
    for name, entry in named:
        if isinstance(entry.value, dict) and (event := _read_timing(entry, equations)):
            written: list[tuple[Statement, Flow]] = []
            moves, sets = _read_changes(actions[entry.key], entry, written)
            event = replace(event, moves=moves, sets=sets, about=entry["about"].text())
            events[name] = replace(event, written=_as_written(event, entry, written)), entry
    return events


def _check_size(entries: list[Entry], actions: Actions) -> None:
    for entry in entries:
        scope, times = entry.scope, entry["at"].value
        while isinstance(times, list) and times and isinstance(times[0], list):
            times = times[0]
        scope.events += 1
        scope.event_parts += len(times) if isinstance(times, list) else 1
        for action in actions[entry.key]:
            ends = (canonical(end.text) for end in (action.subject, action.target) if end)
            free = {index.name for end in ends for index in indices_in(end, scope.groups)} - set(entry.binding)
            scope.event_parts += int(members_written(ZERO, free, scope.groups))
        if scope.events > limits.EVENTS or scope.event_parts > limits.EVENT_PARTS:
            message = (
                f"Written out for every member, there are over {limits.EVENTS} events up to here, "
                f"or over {limits.EVENT_PARTS} listed times and actions."
            )
            refuse_size(entry.as_key(), message, "Use `every` for times that repeat, or merge some members.")


def _as_written(event: Event, entry: Entry, actions: list[tuple[Statement, Flow]]) -> WrittenEvent | None:
    if not entry.scope.groups:
        return None
    moves = tuple(flow for action, flow in actions if action.kind == "flow")
    sets = Named((flow.source or "", flow.rate) for action, flow in actions if action.kind != "flow")
    when = event.when and entry.scope.formulas.get(_key_of(entry["when"]), event.when)
    return WrittenEvent(entry.key, replace(event, moves=moves, sets=sets, when=when))


def _key_of(entry: Entry) -> tuple[str, ...]:
    return tuple(canonical(str(part)) for part in entry.path)


def _read_timing(entry: Entry, equations: Equations) -> Event | None:
    given = [kind for kind in _KINDS if entry[kind]]
    if len(given) != 1:
        message = f"The event '{entry.key}' needs exactly one of: {', '.join(_KINDS)}."
        entry.as_key().report("bad-event", message, f"For example: {_EXAMPLE}")
        return None
    for key, kind in (("first", "every"), ("last", "every"), ("at_start", "when")):
        if entry[key] and given != [kind]:
            entry[key].as_key().report("bad-event", f"'{key}' goes only with '{kind}'.", "Remove it.")
    if given == ["when"]:
        condition = _read_condition(entry["when"], equations)
        return Event(when=condition, at_start=entry["at_start"].flag()) if condition else None
    constant = Context(entry.scope.constants, "An event's time is a constant. For a condition, use `when`.")
    if given == ["every"]:
        every, first, last = (entry[key].formula(constant) for key in ("every", "first", "last"))
        if every and is_date(every, ()):
            remedy = "Give the time between two firings, as in every = 365, and the first date as `first`."
            entry["every"].report("bad-event", "A period cannot be a date.", remedy)
        return Event(every=every, first=first, last=last) if every else None
    return Event(at=tuple(filter(None, (item.formula(constant) for item in _listed_times(entry["at"])))))


def _listed_times(at: Entry) -> list[Entry]:
    """Under a key with indices, lists in the list are the members' own, as with an input's values."""
    sizes = [len(at.scope.groups.grouping_of(index).labels) for index in at.binding]
    if sizes and isinstance(at.value, list):
        if any(isinstance(item, list) for item in at.value):
            at = at.for_member(pairs=True)
        elif sizes == [len(at.value)] and at.value[1:]:
            message = "These could be the times of all the members, or one time for each."
            at.report("wrong-length", message, "Give each member a list of its own, as in at = [[10], [25]].")
    if at.value == []:
        at.report("bad-event", "This list has no times.", "For example: at = [10, 25]")
    items = at.items() if isinstance(at.value, list) else [at]
    return [replace(item, binding={}) if isinstance(item.value, list) else item for item in items]


def _read_condition(entry: Entry, equations: Equations) -> Expression | None:
    scope, snippet = entry.scope, entry.snippet()
    if not (parsed := scope.parse(snippet) if snippet else None):
        return None
    # As the test of an `if`, it is checked and written out like any other condition.
    choice = scope.checked(parsed, scope.running, entry.binding, apply("if", parsed.expression, ONE, ZERO))
    if not isinstance(choice, Operation) or (written := scope.written_out(choice, entry.binding, parsed)) is None:
        return None
    scope.formulas[_key_of(entry)] = choice.operands[0]
    if not isinstance(written, Operation):
        return apply("<", ONE, ZERO)
    condition = written.operands[0]
    steady = {*scope.constants, *scope.settings}
    for equality in find([condition], ("==", "!=")):
        if not equations.expand(equality).names <= steady:
            remedy = "Compare with > or <, as in I < 1. For a time, use `at`."
            entry.report("bad-event", f"{equality} holds or fails only for an instant.", remedy)
    if not equations.varies(condition):
        entry.report("bad-event", "This condition is of constants only, so it never turns true.", "Name a state or t.")
    return condition


def _read_changes(
    actions: list[Statement], entry: Entry, written: list[tuple[Statement, Flow]]
) -> tuple[tuple[Flow, ...], Named[Expression]]:
    """`written` is given each action with its indices."""
    scope = entry.scope
    moves: list[Flow] = []
    moved: set[str | None] = set()
    sets: dict[str, Expression] = {}
    for action in actions:
        if action.kind == "derivative":
            remedy = "Move people (S -> V : p*S) or set a value (I = I + 5)."
            scope.source.report("bad-event", "An event changes values, not derivatives.", remedy, action.subject)
        for source, target, formula in (
            _for_each_member(action, entry, written) if action.kind in ("flow", "definition") else ()
        ):
            taken = () if action.kind == "flow" else moved
            if clash := next((end for end in (source, target) if end and (end in sets or end in taken)), None):
                message = f"This event both sets '{clash}' and changes it in another action."
                remedy = "All right sides are taken from just before the event. Write one action, or two events."
                scope.source.report("bad-event", message, remedy, action.subject or action.target, clash)
                break
            if action.kind == "flow":
                moves.append(Flow(source, target, formula))
                moved |= {source, target}
            else:
                sets[source or ""] = formula
    return tuple(moves), Named(sets)


def _for_each_member(
    action: Statement, entry: Entry, actions: list[tuple[Statement, Flow]]
) -> Iterator[tuple[str | None, str | None, Expression]]:
    """An action holds for each member of the indices on its left that the event's own key leaves free."""
    scope, places = entry.scope, (action.subject, action.target)
    read = _control_head if entry.path[0] == "rules" else _state_head
    heads = [read(end, action, scope) if end else None for end in places]
    if not action.formula or any(end and not head for end, head in zip(places, heads, strict=True)):
        return
    if heads[0] == heads[1]:
        scope.source.report(
            "bad-event", f"This moves people from '{heads[0]}' to itself.", "Change one side.", places[1]
        )
    indices = [index for head in heads for index in indices_in(head or "", scope.groups)]
    free = list(dict.fromkeys(index.name for index in indices if index.name not in entry.binding))
    if (formula := scope.checked(action.formula, scope.running, [*entry.binding, *free])) is None:
        return
    actions.append((action, Flow(heads[0], heads[1], formula)))
    scope.require_room(formula, free, action.subject or action.target)
    for own in scope.groups.bindings(free):
        binding = {**entry.binding, **own}
        if all(scope.expansion.holds(condition, binding) for condition in in_range(indices, scope.groups)):
            source, target = (str(scope.expansion(Name(head), binding)) if head else None for head in heads)
            if source != target and (written := scope.written_out(formula, binding, action.formula)) is not None:
                yield source, target, written


def _control_head(end: Snippet, action: Statement, scope: Scope) -> str | None:
    """A rule that changed anything else could not be set beside the optimum."""
    name = canonical(end.text)
    if action.kind == "flow" or scope.kind_of(name) != "control":
        controls = dict.fromkeys(split_member(other)[0] for other in scope.named("control"))
        remedy = f"{suggestion(name, controls, 'controls')} Any other event goes under [events]."
        message = "A rule's event can only set a control that varies in time, as in u = 0.7."
        scope.source.report("bad-rule", message, remedy, end, name)
        return None
    return read_end(end, scope)


def _state_head(end: Snippet, action: Statement, scope: Scope) -> str | None:
    name = canonical(end.text)
    stem, kind = split_member(name)[0], scope.kind_of(name)
    if kind == "state" and (action.kind != "flow" or stem not in {split_member(n)[0] for n in scope.settings}):
        return read_end(end, scope)
    if kind:
        what = SETTING if kind == "state" else kind
        remedy = "An event moves people between states, or sets a state or a parameter."
        scope.source.report("misplaced-name", f"'{name}' is a {what}, which cannot stand here.", remedy, end, name)
    else:
        known = dict.fromkeys(split_member(other)[0] for other in scope.named("state", "parameter"))
        remedy = (
            f"{suggestion(stem, known, 'states and parameters')} Declare a new one under [initial] or [parameters]."
        )
        scope.source.report("unknown-name", f"'{stem}' is not declared.", remedy, end, stem)
    return None
