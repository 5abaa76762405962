"""The model under a rule, in which the rule's controls are definitions.

A formula is clipped to the control's bounds. A priority shares out a budget Σ wᵢ uᵢ ≤ B. Every control starts at its
min, and could take nᵢ = wᵢ (maxᵢ - minᵢ) more. With

    leftᵢ = B - Σ wⱼ minⱼ - Σ nⱼ over those before i,        tiedᵢ = Σ nⱼ over those level with i, itself included,

it gets uᵢ = minᵢ + (maxᵢ - minᵢ) clip(leftᵢ / tiedᵢ, 0, 1).

What a rule's events set is a level, which is one more setting. The control is that level, clipped like any formula.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

from episteer._model.events import Event
from episteer._model.expressions.tree import (
    TIME,
    ZERO,
    Expression,
    Name,
    add,
    apply,
    multiply,
    number,
    subtract,
)
from episteer._model.frozen import Named
from episteer._model.rules.budgets import Budget, shared_budgets
from episteer._model.sections import Control, Quantity, Rule
from episteer._model.specification import Specification

# Stands in for a divisor of 0, where nobody is left to take anything. Its square is still a number.
_NOBODY = number(1e-150)
# Ranks that agree to so many digits are level: the same sum in another order differs in the last ones.
_RANK_DIGITS = 12


def under_rule(model: Specification, rule: Rule, free: Collection[str] = ()) -> Specification:
    """A model of its own, with no indices. Controls that are held, or that the rule does not name, stay controls.

    An order that cannot change in a run is settled here, so give the model its values first, and name as
    `free` the constant controls that are still to be chosen.
    """
    rule = in_force(model, rule)
    model = with_constants_of(model, rule)
    controls = model.declared_controls
    laws = {name: _clipped(formula, controls[name]) for name, formula in rule.formulas.items() if name in controls}
    laws |= {name: _clipped(Name(level_of(name)), controls[name]) for name in rule.switched}
    ranks = ranks_of(model, rule, free)
    for budget in shared_budgets(model, rule.priorities):
        laws |= _shared_out(model, budget, ranks)
    if model.begin:
        is_early = apply("<", Name(TIME), number(model.begin))
        laws = {name: apply("if", is_early, controls[name].off, law) for name, law in laws.items()}
    others = Named((name, control) for name, control in controls.items() if name not in laws)
    definitions = Named({**model.equations.definitions, **laws})
    model = _with_levels(model, rule) if rule.events else model
    return replace(
        model,
        equations=replace(model.equations, definitions=definitions, controls=tuple(others)),
        declared_controls=others,
        all_controls=tuple(name for name in model.all_controls if name not in laws),
        rules=Named(),
        indexed=None,
    )


def level_of(control: str) -> str:
    """No name of a user's has a space."""
    return f"level of {control}"


def events_of(model: Specification, rule: Rule) -> Named[Event]:
    """A rule watches its conditions from when the controls begin, and acts at once on one that holds then."""
    has_begun = apply(">=", Name(TIME), number(model.begin))
    return Named(
        (name, replace(event, when=apply("and", event.when, has_begun)) if event.when and model.begin else event)
        for name, event in rule.events.items()
    )


def starting_levels(model: Specification, rule: Rule) -> dict[str, Expression]:
    return {name: rule.formulas.get(name, model.declared_controls[name].off) for name in rule.switched}


def _with_levels(model: Specification, rule: Rule) -> Specification:
    starts = {level_of(name): Quantity(start) for name, start in starting_levels(model, rule).items()}
    events = {
        name: replace(event, sets=Named((level_of(control), value) for control, value in event.sets.items()))
        for name, event in events_of(model, rule).items()
    }
    return replace(
        model,
        equations=replace(model.equations, rates=Named({**model.equations.rates, **dict.fromkeys(starts, ZERO)})),
        starts=Named({**model.starts, **starts}),
        settings=(*model.settings, *starts),
        events=Named({**model.events, **events}),
    ).checked()


def in_force(model: Specification, rule: Rule) -> Rule:
    """The rule without the controls that a scenario or the user holds."""

    def unheld(part: Mapping[str, Expression]) -> Named[Expression]:
        return Named((name, formula) for name, formula in part.items() if model.every_control[name].held is None)

    events = ((name, replace(event, sets=unheld(event.sets))) for name, event in rule.events.items())
    return Rule(unheld(rule.formulas), unheld(rule.priorities), Named((n, event) for n, event in events if event.sets))


def with_constants_of(model: Specification, rule: Rule) -> Specification:
    """The model with its constant controls at the numbers that the rule gives them."""
    controls = model.constant_controls
    values = {
        name: model.constant(_clipped(f, controls[name])) for name, f in rule.formulas.items() if name in controls
    }
    return model.at(values) if values else model


def ranks_of(model: Specification, rule: Rule, free: Collection[str] = ()) -> dict[str, Expression | float]:
    """Each priority: a number if it can change neither in a run nor with the `free` constants."""
    unsettled = model.equations.dependents(free, {n: q.value for n, q in model.quantities.items()}) if free else set()
    return {
        name: rank
        if model.equations.varies(rank) or rank.names & unsettled
        else float(f"{model.constant(rank):.{_RANK_DIGITS}g}")
        for name, rank in rule.priorities.items()
    }


def _clipped(formula: Expression, control: Control) -> Expression:
    formula = formula if control.max is None else apply("min", formula, control.max)
    return formula if control.min is None else apply("max", formula, control.min)


def _shared_out(
    model: Specification, budget: Budget, ranks: Mapping[str, Expression | float]
) -> Iterator[tuple[str, Expression]]:
    lows, highs = ({name: model.declared_controls[name].limits[k] for name in budget.weights} for k in (0, 1))
    spans = {name: subtract(highs[name], lows[name]) for name in budget.weights}
    needs = {name: multiply([weight, spans[name]]) for name, weight in budget.weights.items()}
    least = add(multiply([weight, lows[name]]) for name, weight in budget.weights.items() if lows[name] != ZERO)

    def need_if(other: str, operator: str, name: str) -> Expression:
        theirs, own = (ranks[other], ranks[name]) if other != name else (0.0, 0.0)
        if isinstance(theirs, float) and isinstance(own, float):
            return needs[other] if (theirs > own if operator == ">" else theirs == own) else ZERO
        sides = (number(rank) if isinstance(rank, float) else rank for rank in (theirs, own))
        return apply("if", apply(operator, *sides), needs[other], ZERO)

    for name in budget.weights:
        before, tied = (add(need_if(other, operator, name) for other in needs) for operator in (">", "=="))
        taken = apply("max", apply("min", subtract(budget.supply, add([least, before])), tied), ZERO)
        yield name, add([lows[name], apply("*", spans[name], apply("/", taken, apply("max", tied, _NOBODY)))])
