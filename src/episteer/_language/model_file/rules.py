"""The [rules] section: for each control a formula, a priority, or a place in a written order; and events."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from dataclasses import replace

from episteer._language.model_file.entries import Entry
from episteer._language.model_file.events import read_actions, read_events
from episteer._language.model_file.families import by_stem, members_of
from episteer._language.model_file.scope import CONSTANT_CONTROL, CONTROLS, Context
from episteer._model.equations import Equations
from episteer._model.errors import InputError
from episteer._model.expressions.tree import Expression, number
from episteer._model.frozen import Named
from episteer._model.groups.groupings import Grouping
from episteer._model.names import canonical, label, split_list, split_member, suggestion
from episteer._model.rules.budgets import shared_budgets
from episteer._model.sections import Rule
from episteer._model.soundness import value_mistakes
from episteer._model.specification import Specification

_EXAMPLE = 'react = { u = "min(1, 20*I)" }'
_TRIGGER = 'events.close = { when = "I > 0.05", do = ["u = 0.7"] }'
# By its key, the places in a written order, which is read once for all members.
_Orders = dict[tuple[str | int, ...], dict[tuple[str, ...], int]]


def read_rules(section: Entry, equations: Equations, decided: Collection[str]) -> Named[Rule]:
    """`decided` names the constant controls and what rests on them."""
    scope = section.scope
    if not section:
        return Named()
    remedy = "A rule is made of states, parameters and t, and of no control nor anything that rests on one."
    running = Context(set(scope.running.names) - equations.dependents(equations.controls, {}), remedy)
    constant = Context(scope.constants - set(decided), "A constant control is one number, made of parameters.")
    return Named((entry.key, _read_rule(entry, equations, running, constant)) for entry in section.table())


def check_rules(model: Specification, section: Entry) -> None:
    """What can only be judged on the whole model: the budget of each priority, and the numbers."""
    for name, rule in model.rules.items() if not section.scope.source.mistakes else ():
        entries = dict(_controls_in(section[name]))
        for control, formula in {**rule.formulas, **rule.priorities}.items() if not model.undated else ():
            if not model.equations.varies(formula) and not math.isfinite(model.constant(formula)):
                message = f"In rule '{name}', the formula for '{control}' has no finite value."
                entries[control].report("bad-value", message, "Look for a division by zero.")
                break
        for event in (event for event in rule.events if event in model.events):
            message = f"The rule '{name}' and the model both have an event '{event}'."
            section[name]["events"].as_key().report("duplicate-name", message, "Rename one.")
            break
        for mistake in value_mistakes(replace(model, events=rule.events)) if rule.events else ():
            section[name]["events"].as_key().report(mistake.code, mistake.message, mistake.remedy)
        try:
            shared_budgets(model, rule.priorities)
        except InputError as error:
            (mistake,) = error.mistakes
            entries[mistake.name or ""].report(mistake.code, mistake.message, mistake.remedy)


def _read_rule(table: Entry, equations: Equations, running: Context, constant: Context) -> Rule:
    formulas: dict[str, Expression | None] = {}
    priorities: dict[str, Expression | None] = {}
    if not isinstance(table.value, dict) or not table.value:
        table.report("bad-rule", f"The rule '{table.key}' must be a table of controls.", f"For example: {_EXAMPLE}")
        return Rule()
    faulty: set[str] = set()
    orders: _Orders = {}
    for name, entry in _controls_in(table):
        # One key's mistake would be made again by each of its members.
        if entry.key in faulty:
            continue
        before, is_constant = len(table.scope.source.mistakes), table.scope.kinds[name] == CONSTANT_CONTROL
        if name in formulas or name in priorities:
            entry.as_key().report("duplicate-name", f"'{name}' is given twice.", "Keep one of the two.")
        elif not isinstance(entry.value, dict):
            formulas[name] = entry.formula(constant if is_constant else running)
        elif is_constant:
            entry.report("bad-rule", f"'{name}' is a constant control, which has no priority.", "Give it a number.")
        else:
            priorities[name] = _read_priority(entry, running, orders)
        faulty |= {entry.key} if len(table.scope.source.mistakes) > before else set()
    laws, ranks = (Named((n, f) for n, f in part.items() if f is not None) for part in (formulas, priorities))
    if not _has_events(table):
        return Rule(laws, ranks)
    if table["events"].value == {}:
        table["events"].report("bad-rule", f"The rule '{table.key}' lists no events.", f"For example: {_TRIGGER}")
    events = read_events(table["events"], read_actions(table["events"]), equations)
    rule = Rule(laws, ranks, Named((name, event) for name, (event, _) in events.items()))
    for name in (name for name in rule.switched if name in ranks or (name in laws and equations.varies(laws[name]))):
        message = f"In rule '{table.key}', events set '{name}', so it can only be given the number that it starts at."
        table.as_key().report("bad-rule", message, "Give it a number, or leave it out to start off.")
        break
    return rule


def _has_events(table: Entry) -> bool:
    """A model may have a control of that name."""
    return bool(table["events"]) and table.scope.kind_of("events") not in CONTROLS


def _controls_in(table: Entry) -> Iterator[tuple[str, Entry]]:
    scope = table.scope
    for keys in (keys for keys in by_stem(table) if keys[0].key != "events" or not _has_events(table)):
        family = scope.groups.families.get(split_member(canonical(keys[0].key))[0])
        if family and family.kind in CONTROLS:
            yield from members_of(keys, family).items()
        elif name := keys[0].as_key().choice(scope.named(*CONTROLS), "controls", "unknown-name"):
            yield name, keys[0]


def _read_priority(entry: Entry, context: Context, orders: _Orders) -> Expression | None:
    entry.table(("first", "order"))
    if bool(entry["first"]) == bool(entry["order"]):
        remedy = 'For example: { first = "years[a]" }, or { order = ["60+", "20-59"] }'
        entry.report("missing-key", "A priority needs exactly one of 'first' and 'order'.", remedy)
        return None
    return entry["first"].formula(context) if entry["first"] else _place_in_order(entry["order"], orders)


def _place_in_order(order: Entry, orders: _Orders) -> Expression | None:
    """The rank of the member that is being read. Those that are not listed come last, together."""
    if not order.binding:
        remedy = 'Write the key with its index, as in "v[a]", or give each control a number: { first = 2 }.'
        order.report("bad-rule", "An order lists the members of a grouping, and this key has no index.", remedy)
        return None
    if order.path not in orders:
        orders[order.path] = _read_order(order)
    places, own = orders[order.path], tuple(order.binding.values())
    return number(len(places) - min(places.get(labels, len(places)) for labels in (own, *zip(own, strict=True))))


def _read_order(order: Entry) -> dict[tuple[str, ...], int]:
    groupings = [order.scope.groups.grouping_of(index) for index in order.binding]
    known = dict.fromkeys(text for grouping in groupings for text in grouping.labels)
    places: dict[tuple[str, ...], int] = {}
    if order.value == []:
        order.report("bad-value", "This order is empty.", "List the members, from the first to be served.")
    for item in order.items('["60+", "20-59"]'):
        labels = tuple(label(text) for text in split_list(str(item.value)))
        if unknown := [text for text in labels if text not in known]:
            message = f"'{unknown[0]}' is not a member of {' or '.join(grouping.name for grouping in groupings)}."
            item.report("unknown-label", message, suggestion(unknown[0], known, "members"))
        elif not _is_clear(labels, groupings):
            remedy = f'Give one label, or one for each index, as in "{", ".join(order.binding.values())}".'
            item.report("wrong-indices", f"'{item.value}' does not say which members are meant.", remedy)
        if labels in places:
            item.report("duplicate-name", f"The member '{item.value}' is listed twice.", "Keep one of the two.")
        places.setdefault(labels, len(places))
    return places


def _is_clear(labels: tuple[str, ...], groupings: list[Grouping]) -> bool:
    """Whether there is a label for each grouping, or one label that only one of them has."""
    if len(labels) == len(groupings):
        return all(text in grouping.positions for text, grouping in zip(labels, groupings, strict=True))
    return len(labels) == 1 and sum(labels[0] in grouping.positions for grouping in groupings) == 1
