"""Each control's law: where H is least (or greatest) within the control's bounds.

Where ∂²H/∂u² has the right sign, u* = min(max(low, û), high), with û the root of ∂H/∂u = 0. A missing bound does not
clip. Where H is linear in u, the switching function φ = ∂H/∂u picks a bound. On a singular arc φ = dφ/dt =
d²φ/dt² = 0, and the last gives u. Such an arc can minimise only if -∂(d²φ/dt²)/∂u ≥ 0, the generalised Legendre-Clebsch
condition (Bryson and Ho, 1975, chapter 8).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import sympy as sp

from episteer._control.derivation.symbolic_hamiltonian import Part, SymbolicHamiltonian
from episteer._model.errors import Finding
from episteer._model.expressions.intervals import ANYTHING, bounds, ranges_of
from episteer._model.expressions.tree import (
    ONE,
    ZERO,
    Expression,
    Name,
    add,
    apply,
    find,
    multiply,
    negate,
    number,
    operands_of,
    substitute,
)
from episteer._model.sections import Control
from episteer._model.specification import Specification
from episteer._model.text import Text
from episteer._symbolic.attempts import attempt
from episteer._symbolic.bridge import Formula
from episteer._symbolic.rational import factor


@dataclass(frozen=True)
class Singular:
    """The control while the switching function stays zero, which it can only do where `surface` is zero too.

    Such an arc can be optimal only where `legendre_clebsch` is not negative; `holds` is None if the run decides.
    """

    surface: Expression
    control: Expression
    legendre_clebsch: Expression
    holds: bool | None


@dataclass(frozen=True)
class Law:
    """`slope` is ∂H/∂u, which for a `linear` control is its switching function. `stationary` is where it is zero."""

    slope: Expression
    linear: bool
    law: Expression | None
    stationary: Expression | None = None
    singular: Singular | None = None


def find_law(hamiltonian: SymbolicHamiltonian, name: str, time_limit: float) -> tuple[Law, list[Finding]]:
    model, u = hamiltonian.model, hamiltonian.bridge[name]
    control, maximize = model.declared_controls[name], hamiltonian.form.objective.maximize
    parts = [Part(part.factor, hamiltonian.opened(part.formula, [name])) for part in hamiltonian.slopes(name)]
    slope = hamiltonian.collected(parts)
    curvature = hamiltonian.collected(Part(part.factor, part.formula.diff(u)) for part in parts)
    if slope == ZERO:
        return Law(slope, True, None), [idle(name)]
    if curvature == ZERO:
        law = Law(slope, True, at_a_bound(control, maximize, slope))
        law, findings = _with_singular(hamiltonian, name, law, hamiltonian.total(parts), time_limit)
        return law, findings if law.law else [linear_without_bound(name, control, maximize), *findings]
    stationary = _stationary(hamiltonian, name, parts, curvature, time_limit)
    findings = []
    law = Law(slope, False, stationary and clipped(stationary, control), stationary)
    low, high = extent(model, multiply([curvature, number(hamiltonian.form.objective.sign)]))
    is_bounded = control.min is not None and control.max is not None
    if high <= 0 and not is_bounded:
        finding = linear_without_bound(name, control, maximize) if low == 0 else _no_extremum(name, curvature)
        return replace(law, law=None), [finding]
    if high <= 0:
        at_ends = [{u: hamiltonian.bridge.formula(end)} for end in reversed(control.limits)]
        opened = [Part(part.factor, hamiltonian.opened(part.formula, [name])) for part in hamiltonian.parts]
        difference = hamiltonian.collected(
            Part(p.factor, sp.expand(p.formula.xreplace(at_ends[0]) - p.formula.xreplace(at_ends[1]))) for p in opened
        )
        law = replace(law, law=at_a_bound(control, maximize, difference))
        findings.append(Finding("wrong-extremum", name, _wrong_extremum(hamiltonian, name, curvature, low == 0)))
    elif low < 0:
        findings.append(undecided(name, curvature, maximize, is_bounded))
    elif stationary:

        def tidy(expression: Expression) -> Expression:
            return hamiltonian.tidy(hamiltonian.bridge.formula(expression))

        findings += past_poles(name, slope, stationary, is_bounded, partial(extent, model), tidy)
    if law.law is None:
        findings.append(implicit(name))
    return law, findings


def idle(name: str) -> Finding:
    message = Text("{name} appears nowhere in the Hamiltonian, so any value will do.", name=Name(name))
    return Finding("idle-control", name, message)


def implicit(name: str) -> Finding:
    message = Text("No formula was found for {name}: inside its bounds it makes the slope of H zero.", name=Name(name))
    return Finding("implicit-law", name, message, "note")


def undecided(name: str, curvature: Expression, maximize: bool, is_bounded: bool) -> Finding:
    sign = Text("negative") if maximize else Text("positive")
    message = Text(
        "The law for {name} holds only while {curvature} is {sign}. Elsewhere the best value is at a bound.",
        name=Name(name),
        curvature=curvature,
        sign=sign,
    )
    if not is_bounded:
        message = Text(
            "The law for {name} holds only while {curvature} is {sign}. Elsewhere there may be no best value.",
            name=Name(name),
            curvature=curvature,
            sign=sign,
        )
    return Finding("curvature-undecided", name, message, "note")


def past_poles(
    name: str,
    slope: Expression,
    stationary: Expression,
    is_bounded: bool,
    extent_of: Callable[[Expression], tuple[float, float]],
    tidy: Callable[[Expression], Expression],
) -> list[Finding]:
    """Under a cost such as -log(1 - u) the root may lie past a pole of the slope, and clip to the wrong bound."""
    divisors = (fraction.operands[1] for fraction in find([slope], ["/"]))
    factors = (part for divisor in divisors for part in operands_of(divisor, "*") or [divisor])
    findings = []
    for base in dict.fromkeys((operands_of(part, "^") or [part])[0] for part in factors if name in part.names):
        low, high = extent_of(base)
        at_root = tidy(substitute(base if low >= 0 else negate(base), {name: stationary}))
        if (low >= 0 or high <= 0) and extent_of(at_root)[0] < 0:
            findings.append(undecided(name, at_root, False, is_bounded))
    return findings


def clipped(value: Expression, control: Control) -> Expression:
    raised = value if control.min is None else apply("max", control.min, value)
    return raised if control.max is None else apply("min", raised, control.max)


def linear_without_bound(name: str, control: Control, maximize: bool) -> Finding:
    message = Text(
        "H is linear in {name}, which has no bounds, so there may be no optimum. "
        "If there is one, the switching function is zero throughout.",
        name=Name(name),
    )
    if control.limits:
        signs = (Text("negative"), Text("positive"))
        is_held_by_positive = (control.max is None) != maximize
        message = Text(
            "H is linear in {name}, which has only one bound, so there may be no optimum. If there is one, the "
            "switching function is never {never}, and {name} is at {bound} wherever it is {sign}.",
            name=Name(name),
            never=signs[not is_held_by_positive],
            bound=control.limits[0],
            sign=signs[is_held_by_positive],
        )
    return Finding("missing-bound", name, message)


def _no_extremum(name: str, curvature: Expression) -> Finding:
    message = Text(
        "The second derivative of H in {name}, {curvature}, has the wrong sign and {name} lacks a bound, so there may "
        "be no optimum. Check the sign of the control's cost.",
        name=Name(name),
        curvature=curvature,
    )
    return Finding("wrong-extremum", name, message)


def _wrong_extremum(hamiltonian: SymbolicHamiltonian, name: str, curvature: Expression, is_flat: bool) -> Text:
    if is_flat:
        return Text(
            "With these values H is linear in {name}, since {curvature} is zero.", name=Name(name), curvature=curvature
        )
    kinds = (Text("minimum"), Text("maximum"))
    return Text(
        "The stationary point in {name} is a {found} of H, where a {wanted} is wanted: the second derivative, "
        "{curvature}, has the wrong sign. The best value is at a bound. Check the sign of the control's cost.",
        name=Name(name),
        found=kinds[not hamiltonian.form.objective.maximize],
        wanted=kinds[hamiltonian.form.objective.maximize],
        curvature=curvature,
    )


def extent(model: Specification, expression: Expression) -> tuple[float, float]:
    """Over all that the states and the controls can be, the constant controls too."""
    expanded = model.equations.expand(expression)
    derived = {n: model.declared_parameters[n].value for n in model.given_parameters if n in model.decided}
    while expanded.names & derived.keys():
        expanded = substitute(expanded, derived)
    chosen = {name: model.bounds[name] for name, control in model.constant_controls.items() if control.held is None}
    ranges = ranges_of(model) | chosen
    # Unlike a compartment, a setting may be given either sign.
    for name, value in (pair for event in model.events.values() for pair in event.sets.items()):
        new = model.equations.expand(value)
        if name in model.settings and bounds(new, ranges | dict.fromkeys(model.settings, ANYTHING))[0] < 0:
            ranges[name] = ANYTHING
    return bounds(expanded, dict.fromkeys(expanded.names, ANYTHING) | ranges)


def at_a_bound(control: Control, maximize: bool, rise: Expression) -> Expression | None:
    """`rise` has the sign of H at the upper bound less H at the lower."""
    if control.min is None or control.max is None:
        return None
    return apply("if", apply(">" if maximize else "<", rise, ZERO), control.max, control.min)


def _stationary(
    hamiltonian: SymbolicHamiltonian, name: str, parts: list[Part], curvature: Expression, time_limit: float
) -> Expression | None:
    u, slope = hamiltonian.bridge[name], hamiltonian.total(parts)
    if name not in curvature.names:
        top = hamiltonian.collected(Part(part.factor, -part.formula.xreplace({u: 0})) for part in parts)
        if (terms := operands_of(top, "+")) and operands_of(curvature, "neg") and operands_of(terms[0], "neg"):
            top, curvature = add(map(negate, terms)), negate(curvature)
        return multiply([multiply([ONE], [curvature]), top])
    return root_of(slope, u, hamiltonian.tidy, hamiltonian.model.bounds[name][0] >= 0, time_limit)


def root_of(
    slope: Formula, u: Formula, tidy: Callable[[Formula], Expression], is_positive: bool, time_limit: float
) -> Expression | None:
    """Where a slope that is not linear in a control is zero. `is_positive` says that the control cannot be negative."""
    rest, moving = sp.expand(slope).as_independent(u, as_Add=True)
    weight, power = moving.as_coeff_exponent(u)
    if not weight.has(u) and power.is_number and power > 0 and is_positive:
        return apply("^", apply("max", ZERO, tidy(-rest / weight)), tidy(1 / power))
    what = Text("the law for {name}", name=Name(u.name))
    roots = attempt(time_limit, what, lambda: [tidy(root) for root in sp.solve(slope, u, check=False)])
    return roots[0] if roots and len(roots) == 1 else None


def _with_singular(
    hamiltonian: SymbolicHamiltonian, name: str, law: Law, switching: Formula, time_limit: float
) -> tuple[Law, list[Finding]]:
    what = Text("a singular arc of {name}", name=Name(name))
    found = attempt(time_limit, what, lambda: _singular(hamiltonian, name, switching))
    if isinstance(found, Singular):
        return replace(law, singular=found), []
    message = found or Text("No formula was found for a singular arc of {name}.", name=Name(name))
    return law, [Finding("no-singular-formula", name, message, "note")]


def _singular(hamiltonian: SymbolicHamiltonian, name: str, switching: Formula) -> Singular | Text:
    """Differentiate the switching function until the control appears, dropping a costate at each step."""
    bridge, model, u = hamiltonian.bridge, hamiltonian.model, hamiltonian.bridge[name]
    switching = hamiltonian.opened(switching).xreplace(
        {bridge[str(symbol)]: sp.S.Zero for symbol, _ in hamiltonian.path_constraints}
    )
    costates, others = (
        [bridge[costate] for costate in model.costates],
        {bridge[other] for other in model.controls} - {u},
    )

    def without_a_costate(formula: Formula, zero: Formula) -> Formula:
        present = [costate for costate in costates if zero.has(costate)]
        if not present:
            return formula
        costate = min(present, key=lambda costate: sp.count_ops(zero.diff(costate)))
        return formula.xreplace({costate: -zero.xreplace({costate: 0}) / zero.diff(costate)})

    change = factor(without_a_costate(hamiltonian.along_extremal(switching), switching))
    if (switching.free_symbols | change.free_symbols) & others:
        return Text("A singular arc of {name} would depend on how the other controls move.", name=Name(name))
    moving = {*costates, *(bridge[state] for state in model.states), bridge["t"]}
    factors = [f.as_base_exp()[0] for f in sp.Mul.make_args(sp.numer(change)) if f.free_symbols & moving]
    surface = sp.Mul(*(factor for factor in factors if factor.is_Add or factor in costates))
    if change != 0 and surface == 1:
        return Text("{name} has no singular arc: its switching function cannot stay at zero.", name=Name(name))
    second = without_a_costate(without_a_costate(hamiltonian.along_extremal(surface), switching), surface)
    response = factor(second.diff(u))
    if change == 0 or response == 0:
        return Text("A singular arc of {name} would be of an order above one.", name=Name(name))
    condition = -int(hamiltonian.form.objective.sign) * without_a_costate(factor(change / surface), surface) * response
    written = hamiltonian.tidy(factor(condition))
    low, high = extent(model, written)
    control = hamiltonian.tidy(factor(-second.xreplace({u: 0}) / response))
    return Singular(hamiltonian.tidy(surface), control, written, True if low >= 0 else False if high <= 0 else None)
