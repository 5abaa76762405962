"""Whether two formulas are one function of all their symbols, by their values at seeded points.

Every symbol is of order one there, so that no small parameter can hide a term. A switch such as min(I, 50) may never
turn among such points, so formulas with one are also compared over the sizes that the model's own values have.
"""

from __future__ import annotations

import math
import random
from collections.abc import Iterable, Mapping

from episteer._model.errors import Finding, SolverError
from episteer._model.expressions.algebra import evaluate
from episteer._model.expressions.tree import COMPARISONS, TIME, Expression, find, substitute
from episteer._model.frozen import Named
from episteer._model.specification import Specification
from episteer._model.text import Text

# Enough for the narrow stretch between a law's bounds to be met.
POINTS = 300
# States of the model's own size span these powers of ten about its population.
_DECADES = (-6.0, 0.5)
# Relative rounding: at order one, and where states that are decades apart cancel, as in N - S.
_ROUNDING, _WIDE_ROUNDING = 1e-9, 1e-6


def same_function(
    model: Specification,
    first: Expression,
    second: Expression,
    fixed: Mapping[str, float] = Named(),
    points: int = POINTS,
) -> bool:
    """Raises `SolverError` where too few points give both a value."""
    formulas = [_opened(model, formula) for formula in (first, second)]
    names, generator, compared = sorted(formulas[0].names | formulas[1].names), random.Random(0), 0
    switches = find(formulas, (*COMPARISONS, "min", "max", "abs"))
    ranges = _named_bounds(model, {*names, TIME}) if switches else []
    has_switch = any(switch.names.isdisjoint(model.costates) for switch in switches)
    for is_wide in [False] * points + [True] * (points if has_switch else 0):
        point = {name: generator.uniform(0.1, 0.9) for name in names} | {TIME: generator.uniform(0, model.span[1])}
        # Costates of every size and sign reach both bounds of a law, and the stretch between.
        size = 10 ** generator.uniform(-2, 3)
        point |= _own_sizes(model, names, generator) if is_wide else {}
        point |= {name: size * generator.uniform(-1, 1) for name in model.costates} | dict(fixed)
        # Between bounds that cross, min(max(…)) and max(min(…)) are not the same.
        if any(evaluate(low, point) > evaluate(high, point) for low, high in ranges):
            continue
        values = [evaluate(formula, point) for formula in formulas]
        if all(map(math.isfinite, values)):
            compared += 1
            floor = 1e-12 * (size if set(model.costates) & set(names) else 1)
            if not math.isclose(*values, rel_tol=_WIDE_ROUNDING if is_wide else _ROUNDING, abs_tol=floor):
                return False
    require_compared(compared >= points / 20)
    return True


def require_compared(is_enough: bool) -> None:
    if not is_enough:
        raise SolverError(Finding("no-value", None, Text("The two formulas have no values to compare."), "error"))


def derived_parameters(model: Specification) -> dict[str, Expression]:
    """The parameters that are formulas of others. A constant control is not one, whatever it is when off."""
    formulas = {name: model.declared_parameters[name].value for name in model.given_parameters}
    return {name: formula for name, formula in formulas.items() if formula.names}


def _opened(model: Specification, formula: Expression) -> Expression:
    derived, formula = derived_parameters(model), model.equations.expand(formula)
    while formula.names & derived.keys():
        formula = substitute(formula, derived)
    return formula


def _named_bounds(model: Specification, names: set[str]) -> list[tuple[Expression, Expression]]:
    """The pairs of a control's bounds that rest on some of these names, and on no other."""
    ends = {control.limits for control in model.every_control.values() if len(control.limits) == 2}
    pairs = [(_opened(model, low), _opened(model, high)) for low, high in ends if low.names or high.names]
    return [(low, high) for low, high in pairs if low.names | high.names <= names]


def _own_sizes(model: Specification, names: Iterable[str], generator: random.Random) -> dict[str, float]:
    population = sum(abs(model.initial[name]) for name in model.compartments) or 1.0
    point = {name: model.values[name] * generator.uniform(0.9, 1.1) for name in names if model.values.get(name)}
    return point | {
        name: population * 10 ** generator.uniform(*_DECADES) for name in names if name in model.compartments
    }
