"""Printed formulas, compared with the right ones as functions of all their symbols."""

from __future__ import annotations

import math
import random
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache, partial

from episteer._analysis.analyze import analyze
from episteer._analysis.periodic.period import repeats
from episteer._analysis.structure.smoothing import only_pulses
from episteer._analysis.threshold.elasticity import threshold
from episteer._analysis.threshold.formulas import Formulas, disease_free_formulas, r0_formulas
from episteer._control.derivation.derive import derive
from episteer._control.derivation.result import Derivation
from episteer._model.budget import ALGEBRA_LIMIT
from episteer._model.errors import Finding, SolverError
from episteer._model.expressions.tree import (
    TIME,
    Expression,
    Name,
    Number,
    apply,
    number,
    operands_of,
)
from episteer._model.frozen import Named
from episteer._model.model import Model
from episteer._model.sections import Claim, Quantity
from episteer._model.specification import Specification
from episteer._model.text import Text
from episteer._studies.audit.members import as_claimed, for_member, member_claims, mendings, slack
from episteer._studies.audit.sameness import POINTS, derived_parameters, require_compared, same_function
from episteer._studies.audit.slips import Slip, find_slip, without_bounds
from episteer._studies.quantities import Quantities
from episteer._symbolic.attempts import attempt

# A costate equation has no bounds, and its members share the points, down to this many for each.
_LEAST_POINTS = 30
# A sum written out has more terms than a sentence can name.
_MOST_NAMED = 8
# Each of these costs an analysis, and two different formulas already differ at one.
_NEIGHBOURS = 24
_R0 = Name("R0")


@dataclass(frozen=True)
class Judged:
    agrees: bool
    # A number stands in where no formula was found.
    right: Expression | float | None
    slip: Slip = field(default_factory=Slip)


class FormulaJudge:
    def __init__(self) -> None:
        self._derive = cache(lambda model: derive(Model(model)))
        # Claims on one model share its analyses, and those of its neighbours.
        self._quantities = cache(Quantities)

    def __call__(self, model: Specification, claim: Claim) -> Judged:
        if claim.kind == "formula":
            # R0 and the equilibria leave out the events that come to an end, and so can vary what those set.
            model = only_pulses(model)
            if changing := sorted(claim.value.names.intersection(model.settings)):
                text = Text("A repeating event sets {name}, so it has no one value here.", name=Name(changing[0]))
                raise SolverError(Finding("no-value", None, text, "error"))
            return _judge_analysis(self._quantities(_controls_as_parameters(model, claim.value.names)), claim)
        derived = self._derive(model)
        if model.indexed is None:
            return self._condition(model, claim, derived, POINTS)
        claims = member_claims(model, claim)
        points = POINTS if claim.kind == "law" else max(_LEAST_POINTS, POINTS // len(claims))

        def right_for(each: Claim) -> Expression | None:
            name = str(each.subject)
            own = for_member(model, derived, name)
            formula = own.controls.get(name) if claim.kind == "law" else own.costates[model.costate_of(name)]
            return formula and slack(derived, formula)

        def is_right(each: Claim) -> bool:
            return (right := right_for(each)) is not None and same_function(model, each.value, right, points=points)

        general = as_claimed(model, derived, claim)
        slip, is_unmended = Slip(), False
        for each in (each for each in claims if not is_right(each)):
            for mended, cause in () if is_unmended else mendings(model, claim.value):
                if all(map(is_right, member_claims(model, replace(claim, value=mended)))):
                    return Judged(False, general or right_for(each), cause)
            judged = self._condition(model, each, for_member(model, derived, str(each.subject)), points)
            if not judged.agrees:
                return Judged(False, general or judged.right, _of_member(judged.slip, each, len(claims)))
            slip, is_unmended = judged.slip, True
        return Judged(True, general or (None if claims[1:] else right_for(claims[0])), slip)

    def _condition(self, model: Specification, claim: Claim, derived: Derivation, points: int) -> Judged:
        if claim.kind == "law":
            return _judge_law(model, claim, derived)
        state, same = str(claim.subject), partial(same_function, model, points=points)
        costate = model.costate_of(state)
        right = slack(derived, derived.costates[costate])
        if same(claim.value, right):
            return Judged(True, right)
        slip = find_slip(model, claim.value, right, same)
        for name, members in _totals(model).items():
            frozen = for_member(model, self._derive(_as_constant(model, name, members)), state)
            if same(claim.value, slack(derived, frozen.costates[costate])):
                message = Text(
                    "{name} has been treated as a constant, although it depends on the states.", name=Name(name)
                )
                slip = replace(slip, cause="constant-total", message=message)
        return Judged(False, right, slip)


def _of_member(slip: Slip, claim: Claim, count: int) -> Slip:
    if slip.cause == "sign" and len(slip.extra) > _MOST_NAMED:
        slip = replace(slip, message=Text("The sign is wrong on several terms."))
    if count == 1:
        return slip
    first = Text("It first fails for {member}.", member=claim.subject)
    return replace(slip, message=Text("{cause} {advice}", cause=first, advice=slip.message) if slip.message else first)


def _totals(model: Specification) -> dict[str, list[str]]:
    """Each definition that adds up states, with its members."""
    equations = model.equations
    sums = [name for name, value in equations.definitions.items() if operands_of(value, "+")]
    totals: dict[str, list[str]] = {}
    for name in (name for name in sums if equations.expanded_definitions[name].names <= set(model.states)):
        totals.setdefault(model.indexed.head_of(name) if model.indexed else name, []).append(name)
    return totals


def _as_constant(model: Specification, head: str, members: list[str]) -> Specification:
    equations, indexed = model.equations, model.indexed
    definitions = Named((key, value) for key, value in equations.definitions.items() if key not in members)
    frozen = replace(equations, definitions=definitions, parameters=(*equations.parameters, *members))
    values = {name: Quantity(number(model.constant(Name(name)))) for name in members}
    if indexed:
        kept = (s for s in indexed.statements if s.kind != "definition" or indexed.head_of(s.subject or "") != head)
        indexed = replace(indexed, statements=tuple(kept), parameters=(*indexed.parameters, head))
    parameters = Named({**model.declared_parameters, **values})
    return replace(model, equations=frozen, declared_parameters=parameters, indexed=indexed)


def _controls_as_parameters(model: Specification, names: frozenset[str]) -> Specification:
    """Papers print R0 with constant controls in it. Those are given a value inside their bounds."""
    equations, fixed = model.equations, [name for name in model.controls if name in names]
    controls = Named((name, control) for name, control in model.declared_controls.items() if name not in fixed)
    values = {name: Quantity(number(_inside(*model.bounds[name]))) for name in fixed}
    frozen = replace(equations, controls=tuple(controls), parameters=(*equations.parameters, *fixed))
    return replace(
        model,
        equations=frozen,
        indexed=None if fixed else model.indexed,
        declared_controls=controls,
        all_controls=tuple(name for name in model.all_controls if name not in fixed),
        declared_parameters=Named({**model.declared_parameters, **values}),
    )


def _inside(low: float, high: float) -> float:
    """A fifth of the way up, where a missing bound counts as one unit away."""
    if math.isinf(low):
        low = 0.0 if high > 0 else high - 1
    return 0.8 * low + 0.2 * (high if math.isfinite(high) else low + 1)


def _judge_law(model: Specification, claim: Claim, derived: Derivation) -> Judged:
    law = derived.laws.get(str(claim.subject))
    if law is None or law.law is None:
        raise SolverError(Finding("no-law", None, Text("This control's law has no formula to compare with."), "error"))
    right, printed, same = slack(derived, law.law), claim.value, partial(same_function, model)
    control = model.declared_controls[str(claim.subject)]
    # A paper may print a bound's number where the file has its name.
    in_bounds = {name for bound in control.limits for name in model.equations.expand(bound).names}
    unprinted = in_bounds - model.equations.expand(printed).names - {TIME}
    limits = {name: model.constants[name] for name in unprinted}
    if same(printed, right, limits):
        return Judged(True, right)
    if law.stationary is None:
        return Judged(False, right)
    inside, stationary = without_bounds(printed, model.costates), slack(derived, law.stationary)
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


@lru_cache(maxsize=1)
def _neighbours(nominal: Quantities) -> list[Quantities]:
    """The model at other parameter values, with those that are zero made positive."""
    model, generator, found = nominal.model, random.Random(1), []
    given = [name for name in model.parameters if name not in derived_parameters(model)]
    least = min((abs(value) for value in model.parameters.values() if value), default=1.0)
    for index in range(_NEIGHBOURS):
        spread, lift = 0.02 + 0.3 * (index % 3), least ** generator.uniform(0.2, 1) * generator.uniform(0.01, 0.5)
        values = {
            name: (model.parameters[name] or lift) * math.exp(spread * generator.uniform(-1, 1)) for name in given
        }
        found.append(Quantities(model.at(values), nominal))
    return found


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
    require_compared(compared >= 4)
    return True


def _r0_formula(nominal: Quantities) -> Expression | None:
    formulas, generation = Formulas(nominal.model), nominal.generation
    if repeats(nominal.model):
        return None
    what = Text("the formula for R0")
    solution = attempt(ALGEBRA_LIMIT, what, partial(disease_free_formulas, formulas, generation))
    found = attempt(ALGEBRA_LIMIT, what, partial(r0_formulas, formulas, generation, solution))
    formula = found.formula if found else None
    return formula if formula and formula.names <= set(nominal.model.parameters) else None


def _judge_analysis(nominal: Quantities, claim: Claim) -> Judged:
    """A formula for R0, an elasticity or an equilibrium is held against numbers found without any formula."""
    model, printed = nominal.model, claim.value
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
    for neighbour in _neighbours(nominal)[:3]:
        for name in sorted(printed.names & set(nominal.model.parameters)):
            if (critical := threshold(neighbour.generation, name)) is not None:
                values.append(neighbour.model.at({name: critical}).constant(printed))
    return bool(values) and all(math.isclose(value, 1, rel_tol=1e-7) for value in values)
