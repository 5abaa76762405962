"""One law for all the members of a control, and what decides a constant one, as in `derivation.laws`."""

from __future__ import annotations

from dataclasses import replace

from episteer._control.derivation.constants import Condition
from episteer._control.derivation.indexed.gradient import uses
from episteer._control.derivation.indexed.hamiltonian import IndexedHamiltonian, NoIndexedForm
from episteer._control.derivation.indexed.terms import Level, Term, stem_of, stems_in
from episteer._control.derivation.laws import (
    Law,
    at_a_bound,
    clipped,
    extent,
    idle,
    implicit,
    linear_without_bound,
    past_poles,
    root_of,
    undecided,
)
from episteer._control.derivation.symbolic_hamiltonian import Multiplier
from episteer._model.errors import Finding
from episteer._model.expressions.tree import (
    COMPARISONS,
    ONE,
    ZERO,
    Expression,
    Name,
    add,
    apply,
    find,
    multiply,
    number,
    operands_of,
)
from episteer._model.groups.reindexing import instance
from episteer._model.names import member_name, split_member
from episteer._model.sections import Control
from episteer._model.specification import Specification
from episteer._model.text import Text

_KINKS = (*COMPARISONS, "min", "max", "abs")


def members_of(model: Specification, head: str) -> dict[str, dict[str, str]]:
    """Each member that a name with indices stands for, and the labels that its indices have there."""
    stem, subscripts = split_member(head)
    bindings = model.groups.bindings(s for s in subscripts if model.groups.as_index(s))
    return {member_name(stem, (binding.get(s, s) for s in subscripts)): binding for binding in bindings}


def chosen_members(model: Specification, head: str) -> dict[str, dict[str, str]]:
    """Those of a control that are not held."""
    return {name: at for name, at in members_of(model, head).items() if model.every_control[name].held is None}


def find_law(hamiltonian: IndexedHamiltonian, head: str, time_limit: float) -> tuple[Law, list[Finding]]:
    model, algebra, (stem, own) = hamiltonian.model, hamiltonian.algebra, split_member(head)
    members, maximize = chosen_members(model, head), hamiltonian.form.objective.maximize
    slope = hamiltonian.gradient.slope(head)
    if slope == ZERO:
        return Law(slope, True, None), [idle(head)]
    opened = algebra.relettered(hamiltonian.opened(slope, [stem]), own)
    if any(stem_of(name) == stem and name != head for name in opened.names):
        message = Text(
            "The members of {name} are coupled, so none has a law of its own: inside their bounds they make the "
            "slopes of H zero together.",
            name=Name(head),
        )
        return Law(slope, False, None), [Finding("implicit-law", head, message, "note")]
    if any(head in kink.names for kink in find([opened], _KINKS)):
        return Law(slope, False, None), [implicit(head)]
    controls = {name: model.declared_controls[name] for name in members}
    unbounded = [name for name, control in controls.items() if len(control.limits) < 2]
    is_alike = len({(control.min is None, control.max is None) for control in controls.values()}) == 1
    seconds = uses(algebra, opened, Term(ONE, ONE), lambda node: node == Name(head))
    curvature = algebra.written(algebra.collected(term for _, term in seconds), own)
    if curvature == ZERO:
        message = Text("No formula was found for a singular arc of {name}.", name=Name(head))
        findings = [Finding("no-singular-formula", head, message, "note")]
        if not unbounded:
            return Law(slope, True, at_a_bound(_general(hamiltonian, head), maximize, slope)), findings
        lacking = {head: _general(hamiltonian, head)} if is_alike else {name: controls[name] for name in unbounded}
        return Law(slope, True, None), [*(linear_without_bound(*pair, maximize) for pair in lacking.items()), *findings]
    signed = multiply([curvature, number(model.sign)])
    extents = [extent(model, formula) for formula in {algebra.expansion(signed, at) for at in members.values()}]
    if any(high <= 0 for _, high in extents):
        raise NoIndexedForm(Text("for some members of {name}, H has no best value inside the bounds", name=Name(head)))
    findings = [undecided(head, curvature, maximize, not unbounded)] if any(low < 0 for low, _ in extents) else []
    if (stationary := _stationary(hamiltonian, head, opened, curvature, time_limit)) is None:
        return Law(slope, False, None), [*findings, implicit(head)]

    def extent_of(formula: Expression) -> tuple[float, float]:
        lows, highs = zip(*(extent(model, algebra.expansion(formula, at)) for at in members.values()), strict=True)
        return min(lows), max(highs)

    findings = findings or past_poles(head, opened, stationary, not unbounded, extent_of, algebra.tidy)
    return Law(slope, False, clipped(stationary, _general(hamiltonian, head)), stationary), findings


def _stationary(
    hamiltonian: IndexedHamiltonian, head: str, slope: Expression, curvature: Expression, time_limit: float
) -> Expression | None:
    algebra, model = hamiltonian.algebra, hamiltonian.model
    if head not in curvature.names:
        inner = operands_of(curvature, "neg")
        top = hamiltonian.opened(hamiltonian.gradient.slope(head, 1 if inner else -1), [stem_of(head)])
        return multiply([algebra.at_zero(algebra.relettered(top, split_member(head)[1]), head)], inner or [curvature])
    level = Level(slope, algebra.order)
    if any(head in part.names for part in level.hidden.values()):
        return None
    is_positive = all(model.bounds[name][0] >= 0 for name in chosen_members(model, head))
    return root_of(level.formula, level.bridge[head], level.written, is_positive, time_limit)


def _general(hamiltonian: IndexedHamiltonian, head: str) -> Control:
    """The control of the general member. A bound that no one formula gives has a symbol, such as v_max[a]."""
    model, (stem, own) = hamiltonian.model, split_member(head)
    members = chosen_members(model, head)

    def bound(side: str) -> Expression | None:
        given: dict[str, Expression | None] = {name: getattr(model.declared_controls[name], side) for name in members}
        if len(set(given.values())) == 1 and not any("[" in name for b in given.values() if b for name in b.names):
            return next(iter(given.values()))
        formulas = hamiltonian.indexed.formulas
        keys = [key for key in formulas if key[0] == "controls" and stem_of(key[1]) == stem and key[2:] == (side,)]
        if len(keys) == 1 and len(members_of(model, keys[0][1])) == len(members_of(model, head)):
            formula = instance(keys[0][1], formulas[keys[0]], head, model.groups)
            if all(hamiltonian.algebra.expansion(formula, at) == given[name] for name, at in members.items()):
                return formula
        symbol = f"{stem}_{side}"
        while symbol in hamiltonian.algebra.order:
            symbol += side
        values = [
            Text("{value} for {name}", value=Text("no limit") if value is None else value, name=Name(name))
            for name, value in given.items()
        ]
        meaning = Text("each member's own bound: {values}", values=values)
        hamiltonian.multipliers.append(Multiplier(member_name(symbol, own), None, meaning))
        return Name(member_name(symbol, own))

    return replace(model.declared_controls[next(iter(members))], min=bound("min"), max=bound("max"))


def constant_slopes(hamiltonian: IndexedHamiltonian, head: str) -> tuple[Expression, Expression]:
    """The slope of H in a constant control, and that of the measures' arithmetic. It may enter nothing else."""
    model, stem = hamiltonian.model, stem_of(head)
    values = [model.declared_parameters[name].value for name in model.given_parameters]
    values += [start.value for start in model.starts.values()]
    switches = find([hamiltonian.written, *hamiltonian.definitions.values()], COMPARISONS)
    instants = [atom for term in hamiltonian.lagrangian for atom in find([term.rate], ("final", "at"))]
    if any(stem in stems_in(model.equations.expand(value)) for value in values) or any(
        hamiltonian.rests_on(formula, [stem]) for formula in (*switches, *instants)
    ):
        reason = Text("{name} sets a time, a value at one instant or another parameter", name=Name(head))
        raise NoIndexedForm(reason)
    return hamiltonian.gradient.slope(head), hamiltonian.gradient_of(hamiltonian.lagrangian).slope(head)


def find_condition(head: str, running: Expression, direct: Expression) -> tuple[Condition, list[Finding]]:
    if (slope := add([ZERO if running == ZERO else apply("integral", running), direct])) == ZERO:
        message = Text("The objective and the constraints have no slope in {name}.", name=Name(head))
        return Condition(slope), [Finding("idle-control", head, message)]
    return Condition(slope), []
