"""The Hamiltonian as a formula, kept flow by flow so that its derivatives come with the costates' differences.

    H = w·g + Σ (λ_target - λ_source) × the flow's rate + η·c,    w = ∂(J + ν·G)/∂a,

in the notation of `formulation`, but with the objective's own sign. Along an extremal, off any boundary arc, a formula
φ changes by its Poisson bracket with H: dφ/dt = ∂φ/∂t + ∂φ/∂x·∂H/∂λ - ∂φ/∂λ·∂H/∂x.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from episteer._control.problem.formulation import formulate
from episteer._model.expressions.tree import (
    MEASURES,
    ONE,
    TIME,
    ZERO,
    Expression,
    Name,
    Operation,
    add,
    apply,
    multiply,
    negate,
    operands_of,
    substitute,
    subtract,
)
from episteer._model.names import numbered
from episteer._model.specification import Specification
from episteer._model.structure import structure_of
from episteer._model.text import Text
from episteer._symbolic.bridge import Bridge, Formula, shortest
from episteer._symbolic.grouping import regrouped
from episteer._symbolic.rational import factor


@dataclass(frozen=True)
class Multiplier:
    """A symbol in the conditions other than a costate, and what determines it."""

    name: str
    constraint: str | None
    meaning: str


@dataclass(frozen=True)
class Part:
    """`factor × formula`. For a flow the factor is the costate of its target less that of its source."""

    factor: Expression
    formula: Formula


class SymbolicHamiltonian:
    def __init__(self, model: Specification) -> None:
        self.model, self.form, self.equations = model, formulate(model), model.equations
        structure = structure_of(self.equations)
        self._taken = {*structure.order, *model.costates}
        constant = [name for name, value in self.equations.definitions.items() if not self.equations.varies(value)]
        order = [
            *model.parameters,
            *constant,
            *(name for name in structure.order if name not in (*model.parameters, *constant)),
        ]
        self.bridge = Bridge([*order, *model.costates], values=model.constants)
        self.costates = dict(zip(model.states, map(Name, model.costates), strict=True))
        self.multipliers: list[Multiplier] = []
        atoms = self.form.atoms
        self._stand_ins = dict(zip(atoms, self.fresh(["m", "atom"], len(atoms)), strict=True))
        self.lagrangian = self._adjoin_measure_constraints()
        self.weights = self._weigh_atoms()
        self.running = [(self.weights[k], atoms[k].operands[0]) for k in self.form.integrals]
        self.path_constraints = list(self._adjoin_path_constraints())
        flows = [
            Part(
                subtract(*(self.costates.get(end or "", ZERO) for end in (flow.target, flow.source))),
                self.bridge.formula(flow.rate),
            )
            for flow in structure.flows
        ]
        running, path_constraints = (
            [Part(factor, self.bridge.formula(e)) for factor, e in pairs]
            for pairs in (self.running, self.path_constraints)
        )
        self.parts = [*running, *flows, *path_constraints]

    def fresh(self, stems: list[str], count: int) -> tuple[str, ...]:
        names = numbered(stems, count, self._taken)
        self._taken.update(names)
        return names

    def _adjoin_measure_constraints(self) -> Formula:
        """The objective plus each measure constraint times its multiplier, with a symbol for each atom."""
        form, maximize, stand_ins = self.form, self.form.objective.maximize, self._stand_ins

        def bare(measure: Expression) -> Expression:
            if isinstance(measure, Operation):
                return (
                    Name(stand_ins[measure])
                    if measure.operator in MEASURES
                    else apply(measure.operator, *map(bare, measure.operands))
                )
            return measure

        total = self.bridge.formula(bare(form.objective.measure))
        for (name, constraint), symbol in zip(
            form.measure_constraints.items(), self.fresh(["nu", "kappa"], len(form.measure_constraints)), strict=True
        ):
            total += self.bridge[symbol] * self.bridge.formula(bare(constraint.excess))
            self.multipliers.append(
                Multiplier(symbol, name, sign_rule(Text("a constant"), constraint.operator, maximize))
            )
        return total

    def with_atoms(self, formula: Formula) -> Expression:
        """A slope of `lagrangian`, with the atoms in the place of their symbols."""
        return substitute(self.bridge.expression(formula), {name: atom for atom, name in self._stand_ins.items()})

    def _weigh_atoms(self) -> list[Expression]:
        """The slope of `lagrangian` in each atom."""
        stand_ins = self._stand_ins
        slopes = [self.lagrangian.diff(self.bridge[name]) for name in stand_ins.values()]
        weights = [self.bridge.expression(slope) for slope in slopes]
        varying = [k for k, weight in enumerate(weights) if weight.names & set(stand_ins.values())]
        for index, symbol in zip(varying, self.fresh(["w", "omega"], len(varying)), strict=True):
            value = self.with_atoms(slopes[index])
            self.multipliers.append(
                Multiplier(symbol, None, Text("the constant {value}, taken at the optimum", value=value))
            )
            weights[index] = Name(symbol)
        return weights

    def _adjoin_path_constraints(self) -> Iterable[tuple[Expression, Expression]]:
        form = self.form
        for constraint, symbol in zip(
            form.path_constraints, self.fresh(["eta", "xi"], len(form.path_constraints)), strict=True
        ):
            meaning = sign_rule(
                Text("a function of time"), "==" if constraint.equality else "<=", form.objective.maximize
            )
            if constraint.ceiling is not None:
                meaning = Text(
                    "zero except while {subject} is at its peak, with an integral of {weight}",
                    subject=constraint.expression,
                    weight=self.weights[constraint.ceiling],
                )
            self.multipliers.append(Multiplier(symbol, constraint.name, meaning))
            yield Name(symbol), constraint.expression

    @property
    def written(self) -> Expression:
        """H = L + λ·f, in the user's own words."""
        dynamics = [(self.costates[name], rate) for name, rate in self.equations.rates.items()]
        # Some states change only at events.
        dynamics = [pair for pair in dynamics if pair[1] != ZERO or not self.model.events]
        return add(multiply(pair) for pair in (*self.running, *dynamics, *self.path_constraints))

    @cached_property
    def _definitions(self) -> dict[Formula, Formula]:
        return {self.bridge[name]: self.bridge.formula(value) for name, value in self.equations.definitions.items()}

    def slope(self, formula: Formula, name: str) -> Formula:
        """The derivative through the definitions, which keep their names."""
        total = formula.diff(self.bridge[name])
        for symbol in formula.free_symbols & self._definitions.keys():
            if name in self.equations.expanded_definitions[symbol.name].names:
                total += formula.diff(symbol) * self.slope(self._definitions[symbol], name)
        return total

    def opened(self, formula: Formula, names: Iterable[str] | None = None) -> Formula:
        """The formula with the definitions written out: those that depend on some names, or all."""
        expanded = self.equations.expanded_definitions
        chosen = {
            s: v for s, v in self._definitions.items() if names is None or not expanded[s.name].names.isdisjoint(names)
        }
        while formula.free_symbols & chosen.keys():
            formula = formula.xreplace(chosen)
        return formula

    def tidy(self, formula: Formula) -> Expression:
        rewrites = [sp.factor_terms, lambda same: same]
        rewrites += [lambda whole: regrouped(factor(whole))] if sp.count_ops(formula) < 60 else []
        return shortest(self.bridge, formula, *rewrites)

    def collected(self, parts: Iterable[Part]) -> Expression:
        """The sum of some parts, with each costate or difference of costates written once."""
        totals: dict[Expression, Formula] = {}
        for part in parts:
            reverse = negated(part.factor)
            key, sign = (reverse, -1) if reverse in totals else (part.factor, 1)
            totals[key] = totals.get(key, 0) + sign * part.formula
        factors: dict[Expression, list[Expression]] = {}
        for outer, formula in totals.items():
            if (written := self.tidy(formula)) != ZERO and outer != ZERO:
                inner = operands_of(written, "neg")
                factors.setdefault(inner[0] if inner else written, []).append(negated(outer) if inner else outer)
        terms = []
        for written, shares in factors.items():
            pieces = sorted(
                operands_of(add(shares), "+") or shares, key=lambda p: (bool(operands_of(p, "neg")), not p.names)
            )
            if len(pieces) == 1 or written == ONE:
                terms += [multiply([written, piece]) for piece in pieces]
            elif operands_of(pieces[0], "neg"):
                terms.append(negate(multiply([add(map(negate, pieces)), written])))
            else:
                terms.append(multiply([add(pieces), written]))
        return add(terms)

    def total(self, parts: Iterable[Part]) -> Formula:
        return sp.Add(*(self.bridge.formula(part.factor) * part.formula for part in parts))

    def slopes(self, name: str, sign: int = 1) -> list[Part]:
        return [Part(part.factor, sign * self.slope(part.formula, name)) for part in self.parts]

    def instant_slopes(self, indices: Iterable[int], name: str) -> Expression:
        """The slope of the weighted values taken at one instant."""
        subjects = ((self.weights[k], self.bridge.formula(self.form.atoms[k].operands[0])) for k in indices)
        return self.collected(Part(weight, self.slope(subject, name)) for weight, subject in subjects)

    def path_slope(self, constraint: Expression, name: str) -> Expression:
        return self.tidy(self.slope(self.bridge.formula(constraint), name))

    def along_extremal(self, formula: Formula) -> Formula:
        """The time derivative of a formula in states and costates, off any boundary arc."""
        inactive = {self.bridge[str(symbol)]: sp.S.Zero for symbol, _ in self.path_constraints}
        whole = self.opened(self.total(self.parts)).xreplace(inactive)
        pairs = [(self.bridge[name], self.bridge[costate.name]) for name, costate in self.costates.items()]
        return formula.diff(self.bridge[TIME]) + sum(
            formula.diff(x) * whole.diff(p) - formula.diff(p) * whole.diff(x) for x, p in pairs
        )


def negated(factor: Expression) -> Expression:
    terms = operands_of(factor, "+")
    return add(map(negate, terms[::-1])) if terms else negate(factor)


def sign_rule(kind: Text, operator: str, maximize: bool) -> Text:
    if operator == "==":
        return Text("{kind} of either sign, such that the constraint holds", kind=kind)
    sign = Text("not positive") if maximize else Text("not negative")
    return Text("{kind} that is {sign}, and zero where the constraint has room", kind=kind, sign=sign)
