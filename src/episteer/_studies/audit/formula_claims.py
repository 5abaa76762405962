"""Printed formulas, compared with the right ones as functions of all their symbols."""

from __future__ import annotations

import math
import random
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, partial

from episteer._analysis.analyze import analyze
from episteer._analysis.threshold.elasticity import threshold
from episteer._analysis.threshold.formulas import Formulas, disease_free_formulas, r0_formulas
from episteer._control.derivation.derive import Derivation, derive
from episteer._model.budget import ALGEBRA_LIMIT
from episteer._model.errors import Finding, SolverError
from episteer._model.expressions.algebra import evaluate
from episteer._model.expressions.tree import (
    TIME,
    ZERO,
    Expression,
    Name,
    Number,
    apply,
    number,
    operands_of,
    substitute,
)
from episteer._model.frozen import Named
from episteer._model.model import Model
from episteer._model.sections import Claim, Quantity
from episteer._model.specification import Specification
from episteer._model.text import Text
from episteer._studies.audit.slips import Slip, find_slip, without_bounds
from episteer._studies.quantities import Quantities
from episteer._symbolic.attempts import attempt

# Enough for the narrow stretch between a law's bounds to be met.
_POINTS = 300
# Each of these costs an analysis, and two different formulas already differ at one.
_NEIGHBOURS = 24
_R0 = Name("R0")


@dataclass(frozen=True)
class Judged:
    agrees: bool
    # A number stands in where no formula was found.
    right: Expression | float | None
    slip: Slip = field(default_factory=Slip)


def same_function(
    model: Specification, first: Expression, second: Expression, fixed: Mapping[str, float] = Named()
) -> bool:
    """Compared at seeded points where every symbol is of order one, so that no small parameter can hide a term."""
    derived = _derived(model)
    formulas = [model.equations.expand(formula) for formula in (first, second)]
    while any(formula.names & derived.keys() for formula in formulas):
        formulas = [substitute(formula, derived) for formula in formulas]
    names, generator, compared = sorted(formulas[0].names | formulas[1].names), random.Random(0), 0
    for _ in range(_POINTS):
        point = {name: generator.uniform(0.1, 0.9) for name in names} | {TIME: generator.uniform(0, model.span[1])}
        # Costates of every size and sign reach both bounds of a law, and the stretch between.
        size = 10 ** generator.uniform(-2, 3)
        point |= {name: size * generator.uniform(-1, 1) for name in model.costates} | dict(fixed)
        values = [evaluate(formula, point) for formula in formulas]
        if all(map(math.isfinite, values)):
            compared += 1
            if not math.isclose(
                *values, rel_tol=1e-9, abs_tol=1e-12 * (size if set(model.costates) & set(names) else 1)
            ):
                return False
    if compared < _POINTS / 20:
        raise SolverError(Finding("no-value", None, Text("The two formulas have no values to compare."), "error"))
    return True


def _derived(model: Specification) -> dict[str, Expression]:
    """The parameters that are formulas of others. A constant control is not one, whatever it is when off."""
    formulas = {name: model.declared_parameters[name].value for name in model.given_parameters}
    return {name: formula for name, formula in formulas.items() if formula.names}


class FormulaJudge:
    def __init__(self) -> None:
        self._derive = cache(lambda model: derive(Model(model)))

    def __call__(self, model: Specification, claim: Claim) -> Judged:
        if claim.kind == "formula":
            return _judge_analysis(_controls_as_parameters(model, claim.value.names), claim)
        derived = self._derive(model)
        # The file has no names for multipliers, so a claim is read as holding while no constraint binds.
        slack = {multiplier.name: ZERO for multiplier in derived.multipliers if multiplier.constraint}
        same = partial(same_function, model)
        if claim.kind == "law":
            return _judge_law(model, claim, derived, slack)
        costate = model.costates[model.states.index(str(claim.subject))]
        right = substitute(derived.costates[costate], slack)
        if same(claim.value, right):
            return Judged(True, right)
        slip = find_slip(model, claim.value, right, same)
        for name in _totals(model):
            if same(claim.value, substitute(self._derive(_as_constant(model, name)).costates[costate], slack)):
                message = Text(
                    "{name} has been treated as a constant, although it depends on the states.", name=Name(name)
                )
                slip = replace(slip, cause="constant-total", message=message)
        return Judged(False, right, slip)


def _totals(model: Specification) -> list[str]:
    equations = model.equations
    sums = [name for name, value in equations.definitions.items() if operands_of(value, "+")]
    return [name for name in sums if equations.expanded_definitions[name].names <= set(model.states)]


def _as_constant(model: Specification, name: str) -> Specification:
    equations = model.equations
    definitions = Named((key, value) for key, value in equations.definitions.items() if key != name)
    frozen = replace(equations, definitions=definitions, parameters=(*equations.parameters, name))
    parameters = Named({**model.declared_parameters, name: Quantity(number(model.constant(Name(name))))})
    return replace(model, equations=frozen, declared_parameters=parameters)


def _controls_as_parameters(model: Specification, names: frozenset[str]) -> Specification:
    """Papers print R0 with constant controls in it. Those are given a value inside their bounds."""
    equations, fixed = model.equations, [name for name in model.controls if name in names]
    controls = Named((name, control) for name, control in model.declared_controls.items() if name not in fixed)
    values = {name: Quantity(number(_inside(*model.bounds[name]))) for name in fixed}
    frozen = replace(equations, controls=tuple(controls), parameters=(*equations.parameters, *fixed))
    return replace(
        model,
        equations=frozen,
        declared_controls=controls,
        all_controls=tuple(name for name in model.all_controls if name not in fixed),
        declared_parameters=Named({**model.declared_parameters, **values}),
    )


def _inside(low: float, high: float) -> float:
    """A fifth of the way up, where a missing bound counts as one unit away."""
    if math.isinf(low):
        low = 0.0 if high > 0 else high - 1
    return 0.8 * low + 0.2 * (high if math.isfinite(high) else low + 1)


def _judge_law(model: Specification, claim: Claim, derived: Derivation, slack: Mapping[str, Expression]) -> Judged:
    law = derived.laws.get(str(claim.subject))
    if law is None or law.law is None:
        raise SolverError(Finding("no-law", None, Text("This control's law has no formula to compare with."), "error"))
    right, printed, same = substitute(law.law, slack), claim.value, partial(same_function, model)
    control = model.declared_controls[str(claim.subject)]
    # A paper may print a bound's number where the file has its name.
    in_bounds = {name for bound in control.limits for name in model.equations.expand(bound).names}
    unprinted = in_bounds - model.equations.expand(printed).names - {TIME}
    limits = {name: model.constants[name] for name in unprinted}
    if same(printed, right, limits):
        return Judged(True, right)
    if law.stationary is None:
        return Judged(False, right)
    inside, stationary = without_bounds(printed, model.costates), substitute(law.stationary, slack)
    if any(finding.code == "wrong-extremum" and finding.name == str(claim.subject) for finding in derived.findings):
        others = {name: value for name, value in model.parameters.items() if name not in printed.names}
        message = Text("This is the stationary point of H, but there H is at its worst, not its best.")
        return Judged(False, right, Slip("wrong-extremum", message) if same(inside, stationary, others) else Slip())
    if not same(inside, stationary):
        return Judged(False, right, find_slip(model, inside, stationary, same))
    if inside == printed:
        return Judged(True, right, Slip(None, Text("It holds inside the control's bounds, which it leaves out.")))
    return Judged(
        False,
        right,
        Slip("bounds", Text("What stands inside min and max is right, but it is not clipped to the control's bounds.")),
    )


def _neighbours(nominal: Quantities) -> Iterator[Quantities]:
    """The model at other parameter values, with those that are zero made positive."""
    model, generator = nominal.model, random.Random(1)
    given = [name for name in model.parameters if name not in _derived(model)]
    least = min((abs(value) for value in model.parameters.values() if value), default=1.0)
    for index in range(_NEIGHBOURS):
        spread, lift = 0.02 + 0.3 * (index % 3), least ** generator.uniform(0.2, 1) * generator.uniform(0.01, 0.5)
        values = {
            name: (model.parameters[name] or lift) * math.exp(spread * generator.uniform(-1, 1)) for name in given
        }
        yield Quantities(model.at(values), nominal)


def _same_nearby(nominal: Quantities, first: Expression, second: Expression) -> bool:
    compared = 0
    for neighbour in _neighbours(nominal):
        try:
            values = neighbour(first), neighbour(second)
        except SolverError:
            continue
        if all(map(math.isfinite, values)):
            compared += 1
            if not math.isclose(*values, rel_tol=1e-7):
                return False
    if compared < 4:
        raise SolverError(Finding("no-value", None, Text("The two formulas have no values to compare."), "error"))
    return True


def _r0_formula(nominal: Quantities) -> Expression | None:
    formulas, generation = Formulas(nominal.model), nominal.generation
    what = Text("the formula for R0")
    solution = attempt(ALGEBRA_LIMIT, what, partial(disease_free_formulas, formulas, generation))
    found = attempt(ALGEBRA_LIMIT, what, partial(r0_formulas, formulas, generation, solution))
    formula = found.formula if found else None
    return formula if formula and formula.names <= set(nominal.model.parameters) else None


def _judge_analysis(model: Specification, claim: Claim) -> Judged:
    """A formula for R0, an elasticity or an equilibrium is held against numbers found without any formula."""
    nominal, printed = Quantities(model), claim.value
    value = nominal(claim.subject)
    right = _r0_formula(nominal) if claim.subject == _R0 and "R0" not in printed.names else None
    is_rational = right is not None and "sqrt" not in str(right) and "max" not in str(right)
    same = partial(same_function, model) if is_rational else partial(_same_nearby, nominal)
    target = right if right is not None and is_rational else claim.subject
    if same(printed, target):
        return Judged(True, right or value)
    right = right or _state_formula(model, claim.subject, value)
    slip = find_slip(model, printed, right, same) if right is not None else Slip()
    if claim.subject != _R0:
        return Judged(False, right or value, slip)
    if same(printed, apply("^", target, Number(2))):
        message = Text(
            "This is the square of R0: it counts both steps of the cycle as one generation. It crosses 1 with R0."
        )
        slip = Slip("squared", message)
    elif same(apply("^", printed, Number(2)), target):
        slip = Slip("squared", Text("This is the square root of R0. It crosses 1 with R0."))
    elif _shares_threshold(nominal, printed):
        message = Text(
            "It crosses 1 with R0, so it may count other terms as new infections. The [r0] section decides that."
        )
        slip = replace(slip, cause="other-split", message=message)
    return Judged(False, right or value, slip)


def _state_formula(model: Specification, subject: Expression, value: float) -> Expression | None:
    """The formula of a state at an equilibrium, if that is what is claimed and `analyze` finds one."""
    state = operands_of(subject, "endemic") or operands_of(subject, "disease_free")
    if not state or (name := str(state[0])) not in model.states:
        return None
    kind = "endemic" if operands_of(subject, "endemic") else "disease-free"
    equilibria = (each for each in analyze(Model(model)).equilibria if each.kind == kind)
    return next((each.formulas.get(name) for each in equilibria if math.isclose(each.state[name], value)), None)


def _shares_threshold(nominal: Quantities, printed: Expression) -> bool:
    values = []
    for neighbour in list(_neighbours(nominal))[:3]:
        for name in sorted(printed.names & set(nominal.model.parameters)):
            if (critical := threshold(neighbour.generation, name)) is not None:
                values.append(neighbour.model.at({name: critical}).constant(printed))
    return bool(values) and all(math.isclose(value, 1, rel_tol=1e-7) for value in values)
