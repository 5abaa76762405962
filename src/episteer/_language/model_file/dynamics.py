"""Statements to equations: every state gets exactly one derivative, and definitions must bottom out."""

from __future__ import annotations

import re
from graphlib import CycleError, TopologicalSorter

from episteer._language.model_file.scope import Context, Scope
from episteer._language.model_file.statements import Statement
from episteer._language.source import Snippet
from episteer._model.equations import Flow
from episteer._model.expressions.tree import ZERO, Expression, add, negate
from episteer._model.names import canonical, nearest

# How programs name a derivative. These only choose the line that the mistake points at.
_MEANT_AS_DERIVATIVE = ("d{}", "d{}dt", "d{}_dt", "d_{}", "d_{}_dt", "D{}", "{}dot", "{}_dot", "{}prime", "{}_prime")


def declare_equations(statements: list[Statement], scope: Scope) -> dict[str, Statement]:
    """Declare the definitions, and any state that lacks a start, before formulas are checked. Returns the former."""
    definitions = {}
    for statement in statements:
        if statement.kind == "definition" and statement.subject:
            written = statement.subject.text
            if scope.kinds.get(canonical(written)) == "state":
                remedy = f"For its derivative write d{written}/dt = …. To define it, take it out of [initial]."
                scope.source.report("duplicate-name", f"'{written}' is already a state.", remedy, statement.subject)
            elif name := scope.declare(written, "definition", statement.subject):
                definitions[name] = statement
    started = scope.named("state")
    for statement in statements:
        for end in (statement.subject, statement.target) if statement.kind in ("flow", "derivative") else ():
            if end is None or scope.kinds.get(canonical(end.text)) == "state":
                continue
            if name := scope.declare(end.text, "state", end):
                meant = nearest(name, started)
                remedy = f"Add {name} = … under [initial]." + (f" Or did you mean '{meant}'?" if meant else "")
                scope.source.report("no-start", f"The state '{name}' has no starting value.", remedy, end, name)
    return definitions


def read_definitions(statements: dict[str, Statement], scope: Scope) -> dict[str, Expression]:
    """The definitions in the user's order. Those that are constant join the scope's constants."""
    running = scope.running
    definitions = {name: _formula(statement, scope, running) for name, statement in statements.items()}
    while True:
        uses = {name: sorted(formula.names & definitions.keys()) for name, formula in definitions.items()}
        try:
            order = list(TopologicalSorter(uses).static_order())
            break
        except CycleError as error:
            circle = error.args[1][::-1]
            message = f"'{circle[0]}' is defined in terms of itself: {' → '.join(circle)}."
            remedy = "Write one of these without the others."
            scope.source.report("circular-definition", message, remedy, statements[circle[0]].subject, circle[0])
            definitions[circle[0]] = ZERO
    for name in order:
        scope.sizes[name] = scope.check_size(definitions[name], statements[name].subject)
        if definitions[name].names <= scope.constants:
            scope.constants.add(name)
    return definitions


def read_rates(
    statements: list[Statement], starts: dict[str, Snippet | None], scope: Scope
) -> tuple[dict[str, Expression], tuple[Flow, ...]]:
    derivatives: dict[str, Expression] = {}
    terms: dict[str, list[Expression]] = {}
    flows = []
    running = scope.running
    for statement in statements:
        if statement.kind not in ("flow", "derivative"):
            continue
        formula = _formula(statement, scope, running)
        source, target = (canonical(end.text) if end else None for end in (statement.subject, statement.target))
        if statement.kind == "flow":
            flows.append(Flow(source, target, formula))
            if source == target:
                message = f"This flow goes from '{source}' to itself."
                scope.source.report("bad-statement", message, "Change one side.", statement.target, source)
        for name, at, term in ((source, statement.subject, negate(formula)), (target, statement.target, formula)):
            if name is None:
                continue
            if name in derivatives or (name in terms and statement.kind == "derivative"):
                remedy = "Give a state one derivative, or flows, but not both."
                scope.source.report("two-equations", f"The state '{name}' has two equations.", remedy, at, name)
            elif statement.kind == "flow":
                terms.setdefault(name, []).append(term)
            else:
                derivatives[name] = formula
    rates = derivatives | {name: add(parts) for name, parts in terms.items()}
    _report_missing({name: at for name, at in starts.items() if name not in rates}, statements, scope)
    return {name: rates.get(name, ZERO) for name in starts}, tuple(flows)


def _report_missing(states: dict[str, Snippet | None], statements: list[Statement], scope: Scope) -> None:
    defined = {canonical(s.subject.text): s.subject for s in statements if s.kind == "definition" and s.subject}
    unread = canonical(" ".join(s.subject.text for s in statements if s.kind == "unread" and s.subject))
    for name, at in states.items():
        # A line that could not be read, or that defines the state itself, is already a mistake, and likely this one.
        if scope.source.mistakes and (name in defined or re.search(rf"(?<!\w)d?{re.escape(name)}(?!\w)", unread)):
            continue
        message = f"The state '{name}' has no equation."
        spellings = (spelling.format(name) for spelling in _MEANT_AS_DERIVATIVE)
        if meant := next((defined[spelling] for spelling in spellings if spelling in defined), None):
            message += f" '{meant.text} = …' only defines a new name."
        remedy = f"Write d{name}/dt = … or a flow for it. If it is meant to stay constant, write d{name}/dt = 0."
        scope.source.report("no-equation", message, remedy, meant or at, name)


def _formula(statement: Statement, scope: Scope, running: Context) -> Expression:
    return (scope.resolve(statement.formula, running) if statement.formula else None) or ZERO
