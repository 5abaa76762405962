"""Budgets: the constraints at all times that are linear in some controls, and so can be shared out among them."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

from episteer._model.errors import InputError, Mistake
from episteer._model.expressions.tree import ONE, ZERO, Expression, Name, Operation, add, apply, multiply, negate
from episteer._model.specification import Specification


@dataclass(frozen=True)
class Budget:
    """The constraint `name`, as Σ weights[u] u ≤ supply."""

    name: str
    weights: dict[str, Expression]
    supply: Expression

    @property
    def use(self) -> Expression:
        return add(multiply([weight, Name(control)]) for control, weight in self.weights.items())


def budgets_of(model: Specification, controls: Collection[str]) -> list[Budget]:
    """Every constraint that is a budget for some of these controls."""
    budgets, among = [], frozenset(controls)
    for name, constraint in model.constraints.items() if controls else ():
        parts = _linear(model.equations.expand(constraint.excess), among) if constraint.always else None
        if parts and (weights := {control: parts[control] for control in controls if control in parts}):
            budgets.append(Budget(name, weights, negate(parts.get(None, ZERO))))
    return budgets


def shared_budgets(model: Specification, controls: Collection[str]) -> list[Budget]:
    """The budgets that a priority among these controls fills. Each control is in just one of them.

    Of several, such as a supply for all and a cap for each, it is the one that the most controls share. Raises
    `InputError`, with the control's name, where there is no such budget.
    """
    budgets, chosen = budgets_of(model, controls), dict[str, Budget]()

    def refuse(control: str, message: str, remedy: str) -> InputError:
        return InputError(Mistake("bad-rule", message, remedy, model.file, name=control))

    for control in controls:
        if len(model.declared_controls[control].limits) < 2:
            message = f"A priority fills '{control}' from its min to its max, and it lacks one of them."
            raise refuse(control, message, "Give it both under [controls].")
        own = sorted((b for b in budgets if control in b.weights), key=lambda budget: -len(budget.weights))
        if not own:
            message = f"A priority shares out a budget, and '{control}' is in none."
            remedy = 'Add a constraint that is linear in it, such as "u1*S + u2*I <= 100", or give a formula.'
            raise refuse(control, message, remedy)
        rivals = [b for b in own[1:] if len(b.weights) == len(own[0].weights) or b.name in chosen]
        rivals += [b for b in chosen.values() if b is not own[0] and b.weights.keys() & own[0].weights.keys()]
        if rivals:
            message = f"'{own[0].name}' and '{rivals[0].name}' could each be the budget that this priority shares out."
            raise refuse(control, message, "Join them into one constraint, or give the controls formulas.")
        chosen[own[0].name] = own[0]
    return list(chosen.values())


def _linear(node: Expression, controls: frozenset[str]) -> dict[str | None, Expression] | None:
    """Each control's coefficient, and the rest under None. None if the expression is not linear in the controls."""
    if node.names.isdisjoint(controls):
        return {None: node}
    if not isinstance(node, Operation):
        return {str(node): ONE}
    operator, operands = node.operator, node.operands
    holding = [k for k, operand in enumerate(operands) if not operand.names.isdisjoint(controls)]
    is_scaled = operator == "neg" or (operator == "*" and len(holding) == 1) or (operator, holding) == ("/", [0])
    if not (is_scaled or operator == "+" or (operator == "if" and 0 not in holding)):
        return None
    parts = [part for operand in operands if (part := _linear(operand, controls)) is not None]
    if len(parts) < len(operands):
        return None
    if is_scaled:
        k = holding[0]
        return {key: apply(operator, *operands[:k], c, *operands[k + 1 :]) for key, c in parts[k].items()}
    terms: dict[str | None, list[Expression]] = {}
    for part in parts:
        for key, term in part.items():
            terms.setdefault(key, []).append(term)
    if operator == "+":
        return {key: add(own) for key, own in terms.items()}
    return {key: apply("if", operands[0], *(part.get(key, ZERO) for part in parts[1:])) for key in terms}
