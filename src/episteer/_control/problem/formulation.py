"""The shape of a control problem, compiled once whatever its numbers.

    minimise J(a)  subject to  dx/dt = f(t, x, u),  low ≤ u ≤ high,  G(a) ≤ 0,  c(t, x, u) ≤ 0 at all times

G are the constraints on measures and c the path constraints; either may be equalities. J and G are arithmetic on a few
atoms a: integrals ∫ g dt, values φ at one time, and peaks. A peak of p is an unknown ceiling a with the path constraint
p - a ≤ 0, which is the epigraph form of a minimax problem. A maximised objective has its sign turned. A max(A, B) of
measures that is to be held down is a ceiling too, with the constraints A - a ≤ 0 and B - a ≤ 0; so are min and abs.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass
from functools import cached_property

import casadi as ca

from episteer._control.problem.kinks import Kinks, Rule, sides_of, with_corners
from episteer._model.errors import refusal
from episteer._model.expressions.algebra import interpret
from episteer._model.expressions.tree import MEASURES, Expression, Operation, find, negate
from episteer._model.frozen import Named
from episteer._model.sections import Constraint, Objective
from episteer._model.specification import Specification
from episteer._numerics.arrays import Symbolic
from episteer._numerics.compilation.compiled import Compiled, compiled
from episteer._numerics.compilation.kernel import Kernel, column
from episteer._numerics.compilation.symbols import CASADI

# Constraints of our own have names that begin as no user's would.
_CORNER = "\0"


@dataclass(frozen=True)
class PathConstraint:
    """`expression` stays at or under zero, or under the atom numbered `ceiling`. `mixed` ones hold a control."""

    name: str
    expression: Expression
    equality: bool
    mixed: bool
    ceiling: int | None = None


class Formulation:
    def __init__(
        self, code: Compiled, objective: Objective, constraints: Named[Constraint], corners: tuple[Operation, ...] = ()
    ) -> None:
        """`corners` are the kinks among the measures that become atoms."""
        self.code, self.symbols, self.objective = code, code.symbols, objective
        # The constraints that compare a measure.
        self.measure_constraints = {
            name: constraint for name, constraint in constraints.items() if not constraint.always
        }
        for number, corner in enumerate(corners, -len(corners)):
            top = negate(corner) if corner.operator == "min" else corner
            sides = {
                f"{_CORNER}{number}.{k}": Constraint(side, "<=", top, False) for k, side in enumerate(sides_of(corner))
            }
            self.measure_constraints |= sides
        self.measures = (objective.measure, *(constraint.excess for constraint in self.measure_constraints.values()))
        self.atoms = (*find(self.measures, MEASURES), *corners)
        self.corners = list(range(len(self.atoms) - len(corners), len(self.atoms)))
        self.integrals, self.instants, self.peaks = (
            [index for index, atom in enumerate(self.atoms) if atom.operator in kinds]
            for kinds in (("integral",), ("final", "at"), ("peak",))
        )
        always = {name: constraint for name, constraint in constraints.items() if constraint.always}
        self.path_constraints = [
            PathConstraint(name, c.excess, c.operator == "==", self._has_control(c.excess))
            for name, c in always.items()
        ]
        for index in self.peaks:
            subject = self.atoms[index].operands[0]
            self.path_constraints.append(
                PathConstraint(str(self.atoms[index]), subject, False, self._has_control(subject), index)
            )
        self.formulas = (*self.measures, *(constraint.expression for constraint in self.path_constraints))
        # The atoms that are unknowns of their own.
        self.ceilings = [*self.peaks, *self.corners]
        running = [self.atoms[index].operands[0] for index in self.integrals]
        self.kinks = Kinks(
            code.equations, [*code.equations.rates.values(), *running, *(c.expression for c in self.path_constraints)]
        )
        for atom in self.atoms:
            self._check(atom)

    def corner_prefix(self, index: int) -> str:
        """How the names begin of the constraints on the corner that is the atom numbered `index`."""
        return f"{_CORNER}{index - len(self.atoms)}."

    def with_kinks(self, rule: Rule) -> Formulation:
        """The same problem, in the same symbols, with what `rule` gives in the place of each kink."""
        variant = copy.copy(self)
        variant.symbols = self.kinks.replaced(self.symbols, rule)
        return variant

    def _has_control(self, expression: Expression) -> bool:
        equations = self.code.equations
        return not equations.expand(expression).names.isdisjoint(equations.controls)

    def _check(self, atom: Operation) -> None:
        if atom.operator == "peak_time":
            remedy = "Use it as an outcome, and steer with peak, integral, final or at."
            raise refusal("unsupported-problem", f"{atom} can jump as the control changes, so it cannot steer.", remedy)
        if atom.operator in ("final", "at") and self._has_control(atom.operands[0]):
            message = f"{atom} asks for a control at one instant, which changes nothing else."
            raise refusal("unsupported-problem", message, "Use integral or peak of the control.")

    def subjects(self, indices: list[int]) -> Symbolic:
        return self.symbols.vector(self.atoms[index].operands[0] for index in indices)

    @property
    def path_values(self) -> Symbolic:
        return self.symbols.vector(constraint.expression for constraint in self.path_constraints)

    def combine(self, atoms: Symbolic) -> Symbolic:
        """The cost and each measure constraint's excess, from the values of the atoms."""
        known = dict(zip(self.atoms, ca.vertsplit(atoms), strict=False))
        equations = self.code.equations
        constants = {name: self.symbols(equations.definitions[name]) for name in equations.definitions}
        values = [interpret(m, self.symbols.values | constants, CASADI, dict(known.items())) for m in self.measures]
        return column([self.objective.sign * values[0], *values[1:]])

    @cached_property
    def combination(self) -> Kernel:
        """From the atoms' values: for the cost and each measure constraint, its value and its slope in each atom."""
        atoms = ca.SX.sym("atom", len(self.atoms))
        values = self.combine(atoms)
        return Kernel([atoms], self.symbols.parameters, [ca.horzcat(values, ca.jacobian(values, atoms)).T])

    @cached_property
    def curvatures(self) -> Kernel:
        """For each control, the size of the second derivatives in it: of each integrand, then of all else together."""
        parts, count = (
            ca.vertcat(self.subjects(self.integrals), self.symbols.rates, self.path_values),
            len(self.integrals),
        )
        sizes = []
        for u in ca.vertsplit(self.symbols.controls):
            second = ca.densify(ca.jacobian(ca.jacobian(parts, u), u))
            sizes += [*(ca.fabs(second[row]) for row in range(count)), ca.norm_1(second[count:])]
        return Kernel(self.symbols.point, self.symbols.parameters, sizes)


def formulate(model: Specification, exact_kinks: bool = False) -> Formulation:
    """With `exact_kinks`, those among the measures become constraints, as a numerical method needs them to."""
    objective, constraints, code = model.objective, model.constraints, compiled(model.equations)
    if objective is None or not model.all_controls:
        missing = {} if model.all_controls else {"controls": "u = { min = 0, max = 1 }"}
        missing |= {} if objective else {"objective": 'minimize = "integral(I + u^2)"'}
        remedy = f"Add {' and '.join(f'[{key}]' for key in missing)}, such as {' and '.join(missing.values())}."
        raise refusal("nothing-to-optimize", f"The model has no {' and no '.join(missing)}.", remedy, model.file)
    corners: tuple[Operation, ...] = ()
    if exact_kinks:
        objective, constraints, corners = with_corners(model, objective)
    key = ("formulation", objective, constraints, corners)
    return code.once(key, lambda: Formulation(code, objective, constraints, corners))
