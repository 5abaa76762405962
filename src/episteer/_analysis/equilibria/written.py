"""The Jacobian, its characteristic polynomial and the endemic state, in the forms in which a paper prints them.

At the disease-free state the Jacobian is block triangular, and the determinant of the infected block vanishes where
R0 = 1. So 1 - R0 divides a factor's constant term, or 1 - R0² does where R0 is a square root, and is written there.
Every form is compared numerically with the plain one from which it was made.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import sympy as sp

from episteer._analysis.equilibria.steady import Steady
from episteer._analysis.threshold.formulas import Formulas, Rows, short_values
from episteer._model.expressions.shorthand import Shorthand, is_same, put_in
from episteer._model.expressions.tree import (
    ONE,
    ZERO,
    Expression,
    Name,
    Number,
    add,
    apply,
    multiply,
    operands_of,
    substitute,
    subtract,
    walk,
)
from episteer._model.symbols import own_symbol, spelled_names
from episteer._symbolic.bridge import Formula, length
from episteer._symbolic.grouping import regrouped
from episteer._symbolic.rational import are_coprime, factor

# An endemic value with no more names and numbers than this is given outright, and not through the other states.
_OUTRIGHT = 7
# A fraction bar is as hard to read as this many names.
_PER_FRACTION = 3
_R0 = Name("R0")


def _size(expression: Expression) -> int:
    """One fraction is better than a sum of them."""
    return length(expression) + _PER_FRACTION * sum(bool(operands_of(node, "/")) for node in walk(expression))


@dataclass(frozen=True)
class Writing:
    """`r0` is its formula, in which a state stands for its disease-free value."""

    formulas: Formulas
    shorthand: Shorthand
    r0: Expression | None = None

    def _shortest(self, *forms: Expression) -> Expression:
        return min(map(self.shorthand, forms), key=_size)

    def _tidy(self, formula: Formula) -> Expression:
        """The shortest form once the sums have their names. As the model writes it wins a tie."""
        bridge = self.formulas.bridge
        constant, rest = formula.as_independent(*self.formulas.states, as_Add=True)
        forms = (formula, constant + factor(rest), regrouped(factor(formula)), regrouped(formula))
        return self._shortest(*(self.formulas.model.equations.fold(bridge.expression(form)) for form in forms))

    def jacobian(self) -> Rows:
        matrix = sp.Matrix(self.formulas.rates).jacobian(self.formulas.states)
        return tuple(tuple(map(self._tidy, row)) for row in matrix.tolist())

    def _meanings(self, r0: Expression | None) -> dict[str, Expression]:
        named = {_R0.name: r0} if r0 and _R0.name not in spelled_names(self.formulas.model) else {}
        defined = self.formulas.model.equations.expanded_definitions
        return {
            **{n: v for n, v in defined.items() if n not in self.formulas.sizes},
            **self.shorthand.meanings,
            **named,
        }

    def _powers(self, r0: Expression | None) -> Iterator[tuple[Expression, Formula]]:
        """R0 and its formula, or its square where that is what is rational. Nothing if the model has its own R0."""
        if r0 and _R0.name not in spelled_names(self.formulas.model):
            value = self.formulas.bridge.formula(r0)
            if value.is_rational_function():
                yield _R0, value
            elif (value**2).is_rational_function():
                yield apply("^", _R0, Number(2)), value**2

    def characteristic(self, steady: Steady, solution: Mapping[Formula, Formula]) -> tuple[str, Expression] | None:
        """The variable's name and the factored polynomial, in which a state stands for its disease-free value."""
        formulas = self.formulas
        variable = own_symbol(formulas.model, "lambda", "z", "x", "xi")
        whole = sp.Matrix([formulas.rates[k] for k in steady.kept]).jacobian(formulas.states)
        reduced = whole.xreplace(short_values(formulas, solution)) * sp.Matrix(steady.basis).applyfunc(sp.nsimplify)
        matrix = reduced.applyfunc(factor)
        factors: Counter[Expression] = Counter()
        for block in map(sorted, matrix.strongly_connected_components()):
            part = matrix.extract(block, block)
            exact = part.charpoly(sp.Dummy()).all_coeffs()
            written = [
                self._shortest(by_entries, self._tidy(value))
                for by_entries, value in zip(self._by_entries(part), exact, strict=True)
            ]
            written[-1] = self._through_r0(exact[-1], self.r0, below_one=True) or written[-1]
            if not all(
                is_same(formulas.bridge.expression(value), form, self._meanings(self.r0))
                for value, form in zip(exact, written, strict=True)
            ):
                return None
            powers: list[Expression] = [
                ONE,
                variable,
                *(apply("^", variable, Number(k)) for k in range(2, len(written))),
            ]
            factors[add(multiply(pair) for pair in zip(written, powers[::-1], strict=True) if pair[0] != ZERO)] += 1
        ordered = sorted(factors, key=lambda each: (_R0.name in each.names, length(each), str(each)))
        return variable.name, multiply(f if factors[f] == 1 else apply("^", f, Number(factors[f])) for f in ordered)

    def _by_entries(self, block: Formula) -> list[Expression]:
        """The characteristic polynomial's coefficients with each entry kept whole, as in k1 k2 + k1 k3 + k2 k3."""
        entries: dict[str, Expression] = {}
        bridge = self.formulas.bridge

        def stand_in(row: int, column: int) -> Formula:
            if block[row, column] == 0:
                return sp.S.Zero
            sign = -1 if row == column else 1
            name = f"#{min(row, column):02}{max(row, column):02}{row:02}"
            entries[name] = self._tidy(sign * block[row, column])
            return sign * sp.Symbol(name)

        simple = sp.Matrix([[stand_in(row, column) for column in range(block.cols)] for row in range(block.rows)])
        coefficients = simple.charpoly(sp.Dummy()).all_coeffs()
        return [put_in(bridge.expression(each), entries) for each in coefficients]

    def _through_r0(self, formula: Formula, r0: Expression | None, below_one: bool = False) -> Expression | None:
        """The formula as a multiple of R0 - 1 or of 1 - R0, if that divides it."""
        factored = factor(formula)
        for power, value in self._powers(r0) if formula != 0 else ():
            rest = factor(factored / (1 - value if below_one else value - 1))
            if are_coprime(sp.denom(rest), sp.numer(factor(value - 1))):
                gap = subtract(ONE, power) if below_one else subtract(power, ONE)
                return multiply([self._factored(rest), gap])
        return None

    def _factored(self, formula: Formula) -> Expression:
        return self.shorthand(self.formulas.bridge.expression(regrouped(factor(formula))))

    def endemic(
        self, solution: Mapping[Formula, Formula], disease_free: Mapping[Formula, Formula]
    ) -> dict[str, Expression]:
        """Each state outright, through R0, or through the states before it. `free(X)` is X without disease."""
        formulas = self.formulas
        plain = {x.name: formulas.bridge.expression(value) for x, value in solution.items()}
        at_rest = {x.name: formulas.bridge.expression(value) for x, value in disease_free.items()}
        r0 = self.r0 and substitute(self.r0, at_rest)
        meanings = {**self._meanings(r0), **plain}
        outright = {x: self._outright(solution[x], r0) for x in formulas.states}
        written: dict[str, Expression] = {}
        order = sorted(formulas.states, key=lambda x: length(outright[x]))
        # One state keeps its factor R0 - 1, which shows when the equilibrium is feasible.
        leading = next((x for x in order if _R0.name in outright[x].names), None)
        for x in order:
            forms = [outright[x]]
            if length(outright[x]) > _OUTRIGHT and x != leading:
                forms += [form for form in self._through_others(x) if form.names & plain.keys() <= written.keys()]
            sound = [form for form in forms if is_same(plain[x.name], form, meanings)]
            written[x.name] = min(sound, key=length, default=plain[x.name])
            for power, value in self._powers(r0) if disease_free.get(x, 0) != 0 else ():
                if factor(solution[x] * value - disease_free[x]) == 0:
                    level = at_rest[x.name]
                    written[x.name] = multiply([apply("free", Name(x.name)) if level.names else level], [power])
        return {x.name: written[x.name] for x in formulas.states}

    def _outright(self, formula: Formula, r0: Expression | None) -> Expression:
        return self._through_r0(formula, r0) or self._factored(formula)

    def _through_others(self, state: Formula) -> Iterator[Expression]:
        """The state solved from each equation that is linear in it, and first from its own."""
        rates = self.formulas.rates
        for rate in (rates[self.formulas.states.index(state)], *rates):
            slope = rate.diff(state)
            if slope != 0 and not slope.has(state) and (rest := rate.xreplace({state: sp.S.Zero})) != 0:
                yield self._factored(-rest / slope)
