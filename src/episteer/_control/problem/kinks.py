"""The kinks of a problem: each max, min or abs whose branch depends on a state or a control.

Each is written with the one function max(a, b), since min(a, b) = -max(-a, -b) and |x| = max(x, -x). Where the cost
rises with that value, an optimum may stay on a = b for a whole arc, and the slope there is θ a' + (1 - θ) b' for some
θ in [0, 1] (Clarke 1983, Optimization and Nonsmooth Analysis, chapter 5). Where it falls, an optimum only crosses.
The coarse search, collocation and the verification each put their own expression in the place of max(a, b).
"""

from __future__ import annotations

import math
import random
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import reduce

from episteer._model.equations import Equations
from episteer._model.expressions.algebra import evaluate
from episteer._model.expressions.tree import MEASURES, Expression, Operation, apply, find, negate, subtract
from episteer._model.frozen import Named
from episteer._model.sections import Constraint, Objective
from episteer._model.specification import Specification
from episteer._numerics.arrays import Symbolic
from episteer._numerics.compilation.symbols import Symbols

# Random points at which an if() is tested for being a kink, and how exactly it must be one there.
_POINTS, _ROUNDING = 12, 1e-9
KINKS = ("max", "min", "abs")
# What stands for max(a, b), from the kink's number, a and b.
Rule = Callable[[int, Symbolic, Symbolic], Symbolic]


def sides_of(node: Operation) -> tuple[Expression, ...]:
    """The operands of the max that a node is, or is the negative of."""
    if node.operator == "abs":
        return node.operands[0], negate(node.operands[0])
    return node.operands if node.operator == "max" else tuple(map(negate, node.operands))


class Kinks:
    """`pairs` holds a and b for each kink. A max of three operands makes two."""

    def __init__(self, equations: Equations, formulas: Iterable[Expression]) -> None:
        moving = {*equations.states, *equations.controls}
        found = (node for node in find(map(equations.expand, formulas), KINKS) if node.names & moving)
        # Inner ones come first, so that outer ones are built on what has replaced them.
        self._nodes = sorted(found, key=lambda node: node.size)
        self.pairs = [
            (apply("max", *sides[:place]) if place > 1 else sides[0], sides[place])
            for sides in map(sides_of, self._nodes)
            for place in range(1, len(sides))
        ]
        in_rates = find(map(equations.expand, equations.rates.values()), KINKS)
        self.in_rates = [node in in_rates for node in self._nodes for _ in sides_of(node)[1:]]

    def __len__(self) -> int:
        return len(self.pairs)

    def replaced(self, symbols: Symbols, rule: Rule) -> Symbols:
        numbers = iter(range(len(self)))

        def value(variant: Symbols, node: Operation) -> Symbolic:
            largest = reduce(lambda a, b: rule(next(numbers), a, b), map(variant, sides_of(node)))
            return -largest if node.operator == "min" else largest

        return symbols.replacing(self._nodes, value) if self._nodes else symbols


def with_corners(
    model: Specification, objective: Objective
) -> tuple[Objective, Named[Constraint], tuple[Operation, ...]]:
    """The objective and constraints, and their corners: the kinks on measures on which an optimum may rest.

    Those are the ones that nothing gains from raising. A kink in a value at one time is first moved outside it.
    """
    objective = replace(objective, measure=_outside(model, objective.measure))
    constraints = Named(
        (name, c if c.always else replace(c, left=_outside(model, c.left), right=_outside(model, c.right)))
        for name, c in model.constraints.items()
    )
    lowered = [negate(objective.measure) if objective.maximize else objective.measure]
    lowered += [
        excess for constraint in constraints.values() if not constraint.always for excess in constraint.excesses
    ]
    atoms: dict[Expression, float] = dict.fromkeys(find(lowered, MEASURES), 1.0)

    def is_held_down(node: Operation) -> bool:
        sign = -1.0 if node.operator == "min" else 1.0
        low, high = ([evaluate(m, model.constants, atoms | {node: sign * size}) for m in lowered] for size in (1, 2))
        return all(after >= before for before, after in zip(low, high, strict=True))

    corners = (node for node in find(lowered, KINKS) if find([node], MEASURES) and is_held_down(node))
    return objective, constraints, tuple(sorted(corners, key=lambda node: node.size))


def _outside(model: Specification, measure: Expression) -> Expression:
    """final(max(x, y)) as max(final(x), final(y)), and likewise at."""
    if not isinstance(measure, Operation) or measure.operator in ("integral", "peak", "peak_time"):
        return measure
    if measure.operator not in ("final", "at"):
        return apply(measure.operator, *(_outside(model, operand) for operand in measure.operands))
    subject, *time = measure.operands
    expanded = model.equations.expand(subject)
    if not isinstance(expanded, Operation) or not find([expanded], KINKS) or find([expanded], ["if"]):
        return measure
    parts = (
        apply(measure.operator, part, *time) if model.equations.varies(part) else part for part in expanded.operands
    )
    return _outside(model, apply(expanded.operator, *parts))


def as_kinks(model: Specification, expression: Expression) -> Expression:
    """The expression with each if() that is a max or a min in disguise, such as if(I > c, I - c, 0), written as one.

    That is so where the difference of its branches is a constant multiple of the difference that it tests.
    """
    if not isinstance(expression, Operation) or not find([expression], ["if"]):
        return expression
    operands = [as_kinks(model, operand) for operand in expression.operands]
    test, moving = operands[0], {*model.states, *model.controls}
    if expression.operator == "if" and isinstance(test, Operation) and test.operator in ("<", "<=", ">", ">="):
        ratio = model.equations.expand(apply("/", subtract(*operands[1:]), subtract(*test.operands)))
        generator, varying = random.Random(0), sorted(ratio.names - model.parameters.keys())
        points = ({name: 10 ** generator.uniform(-3, 3) for name in varying} for _ in range(_POINTS))
        first, *others = (evaluate(ratio, {**model.parameters, **point}) for point in points)
        is_multiple = first != 0 and all(math.isclose(first, other, rel_tol=_ROUNDING) for other in others)
        if is_multiple and model.equations.expand(test).names & moving:
            return apply("max" if (first > 0) == test.operator.startswith(">") else "min", *operands[1:])
    return apply(expression.operator, *operands)
