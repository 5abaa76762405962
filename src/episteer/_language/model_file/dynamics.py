"""Statements to equations: every state gets exactly one derivative, and definitions must bottom out."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from episteer._language.model_file.families import family_from, members_named, read_end
from episteer._language.model_file.scope import Context, Scope
from episteer._language.model_file.statements import Statement
from episteer._language.source import Snippet
from episteer._model.equations import Flow
from episteer._model.expressions.tree import ZERO, Expression, Name, add, negate, operands_of
from episteer._model.groups.expansion import PastTheEndError
from episteer._model.groups.indexed import Written
from episteer._model.groups.reindexing import guarded, in_range, indices_in
from episteer._model.groups.sparsity import factors_of, sparse_factor
from episteer._model.names import canonical, nearest, split_member

# How programs name a derivative. These only choose the line that the mistake points at.
_MEANT_AS_DERIVATIVE = ("d{}", "d{}dt", "d{}_dt", "d_{}", "d_{}_dt", "D{}", "{}dot", "{}_dot", "{}prime", "{}_prime")
_RATES = ("flow", "derivative")


class _Member(NamedTuple):
    """One statement for one member of its groups."""

    subject: str | None
    target: str | None
    formula: Expression


def declare_equations(statements: list[Statement], scope: Scope) -> list[Statement]:
    """Declare the definitions, and any state that lacks a start, before formulas are checked. Returns the former."""
    definitions = []
    for statement in statements:
        if statement.kind == "definition" and statement.subject:
            written = statement.subject.text
            if scope.kind_of(canonical(written)) == "state":
                remedy = f"For its derivative write d{written}/dt = …. To define it, take it out of [initial]."
                scope.source.report("duplicate-name", f"'{written}' is already a state.", remedy, statement.subject)
            elif _declare(statement.subject, "definition", scope):
                definitions.append(statement)
    started = list(dict.fromkeys(split_member(name)[0] for name in scope.named("state")))
    for statement in statements:
        for end in (statement.subject, statement.target) if statement.kind in ("flow", "derivative") else ():
            if end is None or scope.kind_of(name := canonical(end.text)) == "state":
                continue
            if _declare(end, "state", scope):
                meant = nearest(split_member(name)[0], started)
                key = f'"{family.head}"' if (family := scope.groups.family_of(name)) else name
                remedy = f"Add {key} = … under [initial]." + (f" Or did you mean '{meant}'?" if meant else "")
                scope.source.report("no-start", f"The state '{name}' has no starting value.", remedy, end, name)
    for statement in statements:
        if statement.formula and (ends := [end for end in (statement.subject, statement.target) if end]):
            free = [subscript for end in ends for subscript in split_member(end.text)[1]]
            scope.require_room(statement.formula.expression, free, ends[0], statement.kind == "flow")
    return definitions


def _declare(head: Snippet, kind: str, scope: Scope) -> bool:
    stem, subscripts = split_member(canonical(head.text))
    if not subscripts:
        return bool(scope.declare(head.text, kind, head))
    # Several statements may each define some of the members.
    if kind == "definition" and stem in scope.groups.families and scope.kind_of(stem) == kind:
        return True
    return scope.declare_family(family_from([(head.text, head)], kind, scope), head)


def read_definitions(statements: list[Statement], scope: Scope) -> dict[str, Expression]:
    """The definitions in the user's order. Those that are constant join the scope's constants."""
    running = scope.running
    definitions: dict[str, Expression] = {}
    places: dict[str, Snippet | None] = {}
    for statement in statements:
        for member in _members(statement, scope, running):
            if (name := member.subject or "") in definitions:
                remedy = 'Give it one definition. To single out a member, use if(a == "0-4", x, y).'
                scope.source.report("duplicate-name", f"'{name}' is defined twice.", remedy, statement.subject, name)
                break
            definitions[name], places[name] = member.formula, statement.subject
    _fill_undefined(definitions, statements, scope)
    while True:
        uses = {name: sorted(definitions.keys() & formula.names) for name, formula in definitions.items()}
        try:
            order = list(TopologicalSorter(uses).static_order())
            break
        except CycleError as error:
            circle = error.args[1][::-1]
            message = f"'{circle[0]}' is defined in terms of itself: {' → '.join(circle)}."
            remedy = "Write one of these without the others."
            scope.source.report("circular-definition", message, remedy, places[circle[0]], circle[0])
            family = scope.groups.family_of(circle[0])
            definitions |= dict.fromkeys(family.members if family else circle[:1], ZERO)
    for name in order:
        scope.sizes[name] = scope.check_size(definitions[name], places.get(name))
        if definitions[name].names <= scope.constants:
            scope.constants.add(name)
    return definitions


def _fill_undefined(definitions: dict[str, Expression], statements: list[Statement], scope: Scope) -> None:
    heads = {split_member(canonical(s.subject.text))[0]: s.subject for s in statements if s.subject}
    for family in scope.groups.of_kind("definition"):
        if (lacking := [name for name in family.members if name not in definitions]) and not scope.source.mistakes:
            message, remedy = f"'{lacking[0]}' is not defined.", f"Define every member, as in {family.head} = …."
            scope.source.report("no-equation", message, remedy, heads[family.stem], family.stem)
        definitions |= dict.fromkeys(lacking, ZERO)


def read_rates(
    statements: list[Statement], starts: dict[str, Snippet | None], scope: Scope, jumping: Collection[str] = ()
) -> tuple[dict[str, Expression], tuple[Flow, ...]]:
    """The stems in `jumping` are changed by events, and need no equation."""
    derivatives: dict[str, Expression] = {}
    terms: dict[str, list[Expression]] = {}
    flows = []
    running = scope.running
    for statement in statements:
        clashes = []
        is_flow = statement.kind == "flow"
        for source, target, formula in _members(statement, scope, running) if statement.kind in _RATES else ():
            # A coupling that a table or a condition on the indices sets to nothing is no flow.
            if is_flow and (formula is not ZERO or not scope.groups):
                flows.append(Flow(source, target, formula))
            for name, at, term in ((source, statement.subject, negate(formula)), (target, statement.target, formula)):
                if name is None:
                    continue
                if name in derivatives or (not is_flow and name in terms):
                    clashes.append((at, name))
                elif is_flow:
                    terms.setdefault(name, []).append(term)
                else:
                    derivatives[name] = formula
        for at, name in dict(reversed(clashes)).items():
            remedy = "Give a state one derivative, or flows, but not both."
            remedy += ' To single out a member, use if(a == "0-4", x, y).' * ("[" in name)
            scope.source.report("two-equations", f"The state '{name}' has two equations.", remedy, at, name)
    rates = derivatives | {name: add(parts) for name, parts in terms.items()}
    _report_missing(
        {name: at for name, at in starts.items() if name not in rates and split_member(name)[0] not in jumping},
        statements,
        scope,
    )
    for name in sorted(scope.settings & rates.keys())[:1]:
        remedy = "Move it to [initial], or take it out of the equations' left sides."
        scope.source.report(
            "duplicate-name", f"'{name}' is a parameter, but has an equation.", remedy, starts[name], name
        )
    return {name: rates.get(name, ZERO) for name in starts}, tuple(flows)


def _members(statement: Statement, scope: Scope, running: Context) -> Iterator[_Member]:
    """A flow is left out where an end is past the last member, or where both ends are the same member."""
    places, groups = (statement.subject, statement.target), scope.groups
    heads = [_head(end, statement, scope) if end else None for end in places]
    if any(end and not head for end, head in zip(places, heads, strict=True)):
        return
    if heads[0] == heads[1]:
        message = f"This flow goes from '{heads[0]}' to itself."
        scope.source.report("bad-statement", message, "Change one side.", statement.target, heads[0])
    indices = [index for head in heads for index in indices_in(head or "", groups)]
    free = list(dict.fromkeys(index.name for index in indices))
    formula = scope.checked(statement.formula, running, free) if statement.formula else None
    if formula and groups and statement.kind == "derivative":
        formula = _within_ends(formula, scope)
    scope.statements.append(Written(statement.kind, heads[0], heads[1], formula or ZERO))
    conditions, expansion = in_range(indices, groups), scope.expansion
    is_sparse = statement.kind == "flow" and formula and sparse_factor(formula, free, groups)
    first, second = (expansion.writer(Name(head)) if head else None for head in heads)
    # A state has its equation even where every flow of this statement is zero.
    for head, writer in zip(heads, (first, second), strict=True) if is_sparse else ():
        own = indices_in(head or "", groups)
        for at in expansion.places([index.name for index in own], in_range(own, groups), ZERO) if writer else ():
            name = _name(writer, at)
            yield _Member(name, None, ZERO) if writer is first else _Member(None, name, ZERO)
    parsed, write = statement.formula, expansion.writer(formula) if formula and groups else lambda _: formula or ZERO
    # Only definitions make a formula longer than `require_room` has allowed for.
    may_grow = not groups or any(scope.kind_of(name) == "definition" for name in (formula or ZERO).names)
    for at in expansion.places(free, conditions, formula if formula and is_sparse else ZERO):
        source, target = _name(first, at), _name(second, at)
        if source == target and heads[0] != heads[1]:
            continue
        try:
            written = write(at) if formula else ZERO
        except PastTheEndError as error:
            assert parsed
            scope.report_past_the_end(error, parsed)
            formula, written = None, ZERO
        if may_grow and parsed:
            scope.check_size(written, parsed.snippet)
        yield _Member(source, target, written)


def _name(end: Callable[[dict[str, int]], Expression] | None, at: dict[str, int]) -> str | None:
    written = end(at) if end else None
    return written.name if isinstance(written, Name) else None


def _head(end: Snippet, statement: Statement, scope: Scope) -> str | None:
    name = canonical(end.text)
    family = scope.groups.families.get(split_member(name)[0])
    if family and statement.kind != "flow" and not members_named(end.text, family, scope, end):
        return None
    return read_end(end, scope, f', or give it its indices under [initial]: "{name}"')


def _within_ends(derivative: Expression, scope: Scope) -> Expression:
    """A term of a derivative is left out where one of its factors is past the last member."""
    terms = []
    for term in operands_of(derivative, "+") or (derivative,):
        names = (factor.name for factor in factors_of(term) if isinstance(factor, Name))
        conditions = in_range((index for name in names for index in indices_in(name, scope.groups)), scope.groups)
        lost = operands_of(term, "neg")
        terms.append(negate(guarded(lost[0], conditions)) if lost else guarded(term, conditions))
    return add(terms)


def _report_missing(states: dict[str, Snippet | None], statements: list[Statement], scope: Scope) -> None:
    defined = {canonical(s.subject.text): s.subject for s in statements if s.kind == "definition" and s.subject}
    defined |= {split_member(name)[0]: at for name, at in defined.items()}
    unread = canonical(" ".join(s.subject.text for s in statements if s.kind == "unread" and s.subject))
    ends = {split_member(canonical(end.text))[0] for s in statements for end in (s.subject, s.target) if end}
    has_mistakes = bool(scope.source.mistakes)
    for stem, name in {split_member(name)[0]: name for name in reversed(states)}.items():
        # A line that could not be read, or that defines the state itself, is already a mistake, and likely this one.
        if has_mistakes and (stem in {*defined, *ends} or re.search(rf"(?<!\w)d?{re.escape(stem)}(?!\w)", unread)):
            continue
        family = scope.groups.family_of(name)
        name = family.head if family and states.keys() >= set(family.members) else name
        message = f"The state '{name}' has no equation."
        spellings = (spelling.format(stem) for spelling in _MEANT_AS_DERIVATIVE)
        if meant := next((defined[spelling] for spelling in spellings if spelling in defined), None):
            message += f" '{meant.text} = …' only defines a new name."
        remedy = f"Write d{name}/dt = … or a flow for it. If it is meant to stay constant, write d{name}/dt = 0."
        at = states.get(name) or states[family.members[0] if family and name == family.head else name]
        scope.source.report("no-equation", message, remedy, meant or at, name)
