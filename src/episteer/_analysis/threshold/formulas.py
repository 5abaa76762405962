"""R0, the disease-free state and the Jacobian as formulas.

K = F V⁻¹ is restricted to the compartments that receive new infections (Diekmann, Heesterbeek and Roberts 2010, The
construction of next-generation matrices for compartmental epidemic models), and split into irreducible blocks. R0 is
the largest of their spectral radii. By its number of nonzero eigenvalues, here called its rank, a block has

    rank 1:  ρ = tr K
    rank 2:  ρ = (tr K + √((tr K)² - 4 m)) / 2,    m = the sum of the principal minors of order 2,

and otherwise no formula. Blocks and ranks are found numerically, at seeded values of the symbols.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from episteer._analysis.equilibria.steady import Steady
from episteer._analysis.structure.population import named_populations
from episteer._analysis.structure.spreading import reach
from episteer._analysis.structure.totals import without_totals
from episteer._analysis.threshold.next_generation import NextGeneration
from episteer._analysis.vector_field import at_rest
from episteer._model.expressions.algebra import evaluate
from episteer._model.expressions.tree import ONE, Expression, Name, Number, find, multiply, substitute, subtract
from episteer._model.specification import Specification
from episteer._model.structure import structure_of
from episteer._numerics.arrays import Array
from episteer._symbolic.bridge import Bridge, Formula, as_exponent, exact, length, shortest
from episteer._symbolic.grouping import regrouped
from episteer._symbolic.rational import factor, solution_through

Rows = tuple[tuple[Expression, ...], ...]
# A disease-free value longer than this is easier to read in F and V by its name.
_SHORT_STATE = 14
# A formula is evaluated to more digits than a float's, since its terms may cancel.
_DIGITS = 30
# A formula matches a computed number within these tolerances, which leave room for that number's rounding.
_STATE_RTOL = 1e-8
_STATE_ATOL = 1e-12
_R0_RTOL = 1e-7
_R0_ATOL = 1e-12
# Given to parameters that are 0, to tell a state that is always zero from one that is zero only with them.
_PERTURBATION = 1e-3
# Generic values of the symbols: small enough that 1 - p - q stays positive.
_GENERIC_RANGE = (0.1, 0.4)
# An entry of K below this share of the largest is rounding.
_ZERO_ENTRY = 1e-14
# Rounding moves a defective double zero eigenvalue by about the square root of machine precision.
_ZERO_EIGENVALUE = 1e-7
# Factoring a longer formula is slow, and seldom shortens it.
_MOST_OPERATIONS = 60


class Formulas:
    """The analysed system in SymPy."""

    def __init__(self, model: Specification) -> None:
        self.model = model = without_totals(model)
        positive = {*model.states, *(name for name, value in model.parameters.items() if value >= 0)}
        self.bridge = Bridge([*model.parameters, *model.states], positive, model.parameters)
        self.states = [self.bridge[name] for name in model.states]
        self.numbers = {self.bridge[name]: exact(value) for name, value in model.parameters.items()}
        # The symbols that `with_sizes` made up, with their values.
        self.sizes: dict[str, Expression] = {}
        powers = find(map(model.equations.expand, model.equations.rates.values()), ["^"])
        for name in model.parameters.keys() & {name for power in powers for name in power.operands[1].names}:
            self.numbers[self.bridge[name]] = as_exponent(self.numbers[self.bridge[name]])

    def of(self, expression: Expression) -> Formula:
        return self.bridge.formula(at_rest(self.model, expression))

    @cached_property
    def rates(self) -> list[Formula]:
        return [self.of(rate) for rate in self.model.equations.rates.values()]

    def tidy(self, formula: Formula) -> Expression:
        return shortest(self.bridge, formula, lambda f: regrouped(factor(f)), regrouped)

    def is_short(self, formula: Formula) -> bool:
        return bool(formula.is_rational_function()) and length(self.tidy(formula)) <= _SHORT_STATE

    def rows(self, matrix: Formula) -> Rows:
        return tuple(tuple(map(self.tidy, row)) for row in matrix.tolist())

    def with_sizes(self, values: Mapping[str, Expression], reference: Mapping[str, Expression]) -> list[Formula]:
        """A state, where a population that is all numbers is in shares of its size.

        The size is written as it is in the `reference` state, or by its total's name if it is a number there too.
        """
        state = {name: self.bridge.formula(value) for name, value in values.items()}
        for name, members in named_populations(self.model, structure_of(self.model.equations)).items():
            size = sp.Add(*(state[member] for member in members))
            symbol = sp.Add(*(self.bridge.formula(reference[member]) for member in members))
            if not size.is_number or size in (0, 1) or symbol.xreplace(self.numbers) != size:
                continue
            if symbol.is_number and len(members) > 1:
                symbol = self.bridge[name] = sp.Symbol(name, positive=True)
                self.numbers[symbol], self.sizes[name] = size, Number(float(size))
            state |= {member: state[member] * symbol / size for member in members}
        return list(state.values())

    def numbered(self, solution: Mapping[Formula, Formula]) -> dict[Formula, Formula]:
        """A state in the model's own names alone."""
        sizes = {self.bridge[name]: self.numbers[self.bridge[name]] for name in self.sizes}
        return {x: value.xreplace(sizes) for x, value in solution.items()}

    def laws(self, steady: Steady, reference: list[Formula]) -> list[Formula]:
        """Each conserved total, as a formula that is zero."""
        weights = [[sp.nsimplify(weight, rational=True) for weight in law] for law in steady.laws]
        return [sum(w * (x - x0) for w, x, x0 in zip(law, self.states, reference, strict=True)) for law in weights]

    def solve(
        self, steady: Steady, reference: list[Formula], state: Array, zeros: list[int]
    ) -> dict[Formula, Formula] | None:
        """The formulas of the equilibrium that has these numbers, given which of its states are always zero."""
        known = {self.states[k]: reference[k] for k in range(len(state)) if k not in steady.free}
        known |= {self.states[k]: sp.S.Zero for k in zeros}
        equations = [e.xreplace(known) for e in (*(self.rates[k] for k in steady.kept), *self.laws(steady, reference))]
        point = {x: float(value) for x, value in (*self.numbers.items(), *zip(self.states, state, strict=True))}
        for solution in _solutions(equations, [x for x in self.states if x not in known], point):
            full = known | solution
            values = [full[x].xreplace(self.numbers).evalf(_DIGITS) for x in self.states]
            if all(value.is_real and value.is_number for value in values) and np.allclose(
                np.array(values, dtype=float)[steady.free],
                state[steady.free],
                rtol=_STATE_RTOL,
                atol=_STATE_ATOL * np.abs(state).max(),
            ):
                return full
        return None

    def state_formulas(self, solution: Mapping[Formula, Formula]) -> dict[str, Expression]:
        return {x.name: self.tidy(solution[x]) for x in self.states}

    def through_r0(self, formula: Formula, r0: Expression) -> Expression:
        """An endemic state's formula, as a multiple of R0 - 1 where that is shorter."""
        forms = [factor(formula)]
        if formula != 0 and "R0" not in (*self.model.states, *self.model.parameters):
            forms.append(factor(formula / (self.bridge.formula(r0) - 1)))
        if sp.count_ops(forms[-1]) + 2 < sp.count_ops(forms[0]):
            return multiply([self.bridge.expression(regrouped(forms[-1])), subtract(Name("R0"), ONE)])
        return self.bridge.expression(regrouped(forms[0]))


def _solutions(
    equations: list[Formula], unknowns: list[Formula], point: Mapping[Formula, float]
) -> Iterator[dict[Formula, Formula]]:
    """First the one through a point, if elimination finds it, and then all that SymPy finds, roots included."""
    if not unknowns:
        yield {}
        return
    if rational := solution_through(equations, unknowns, point):
        yield {x: rational[x] for x in unknowns}
    dummies = {x: sp.Dummy() for x in unknowns}
    numerators = [top.xreplace(dummies) for each in equations if (top := sp.numer(sp.together(each))) != 0]
    for solution in sp.solve(numerators, list(dummies.values()), dict=True, simplify=False, check=False):
        yield {x: solution.get(dummy, dummy) for x, dummy in dummies.items()}


@dataclass(frozen=True)
class R0Formulas:
    """`brief`, `f` and `v` name a disease-free state that is long; `formula` writes it out where it can.

    They may also name a population's size, which in `formula` is a number.
    """

    f: Rows
    v: Rows
    formula: Expression | None = None
    brief: Expression | None = None


def disease_free_formulas(
    formulas: Formulas, generation: NextGeneration, by_size: bool = False
) -> dict[Formula, Formula] | None:
    """`by_size` writes a closed population's size as a symbol."""
    found, field = generation.disease_free, generation.field
    perturbed = field.varied(**{name: _PERTURBATION for name, value in field.model.parameters.items() if value == 0})
    elsewhere = found.at(perturbed)
    zeros = [k for k in found.steady.free if found.state[k] == 0 and elsewhere is not None and elsewhere[k] == 0]
    reference = [formulas.bridge.formula(value) for value in found.reference.values()]
    if by_size and found.steady.determined and not found.unsettled:
        reference = formulas.with_sizes(found.reference, found.reference)
    return formulas.solve(found.steady, reference, found.state, zeros)


def short_values(formulas: Formulas, solution: Mapping[Formula, Formula] | None) -> dict[Formula, Formula]:
    """The disease-free values that are put into formulas. A bare size such as 1165 would say nothing."""
    known = {x: factor(value) for x, value in (solution or {}).items() if formulas.is_short(value)}
    return {x: value for x, value in known.items() if value.free_symbols or value in (0, 1)}


def matrices(
    formulas: Formulas, generation: NextGeneration, solution: Mapping[Formula, Formula] | None
) -> tuple[Formula, Formula]:
    """F and V, with the disease-free state put in where it is short."""
    infected = [formulas.states[index] for index in generation.places]
    known = short_values(formulas, solution)
    empty = dict.fromkeys(infected, sp.S.Zero)
    f = sp.Matrix([formulas.of(gain) for gain in generation.new_infections])
    v = f - sp.Matrix([formulas.rates[index] for index in generation.places])
    f, v = (part.jacobian(infected).xreplace(empty).xreplace(known).applyfunc(factor) for part in (f, v))
    return f, v


def r0_formula(formulas: Formulas, f: Formula, v: Formula) -> Formula | None:
    """The spectral radius, where the next-generation matrix falls into blocks of rank one or two."""
    stand_ins: dict[Formula, Formula] = {}
    generator = np.random.default_rng(2)
    values = {
        symbol: generator.uniform(*_GENERIC_RANGE) for symbol in sorted((f + v).free_symbols | f.free_symbols, key=str)
    }

    def stand_in(entry: Formula) -> Formula:
        return entry if entry == 0 else stand_ins.setdefault(entry, sp.Dummy(positive=True))

    rows = [row for row in range(f.rows) if any(f[row, :])]
    if not rows:
        return sp.S.Zero
    # Each sum of rates is one symbol while V is inverted, and so comes back as one bracket.
    simple = sp.Matrix(v.rows, v.cols, lambda i, j: stand_in(v[i, j]) if i == j else -stand_in(-v[i, j]))
    sojourns = simple.LUsolve(sp.eye(v.rows)[:, rows], iszerofunc=lambda entry: entry == 0).applyfunc(factor)
    back = {dummy: entry for entry, dummy in stand_ins.items()}
    matrix = f[rows, :] * sojourns.xreplace(back)
    numbers = np.array(matrix.xreplace(values).evalf(), dtype=complex).real
    radii = [
        _spectral_radius(matrix.extract(block, block), numbers[np.ix_(block, block)]) for block in _blocks(numbers)
    ]
    return None if None in radii else sp.Max(*radii, evaluate=False) if len(radii) > 1 else sp.Add(*radii)


def _blocks(numbers: Array) -> list[tuple[int, ...]]:
    """The sets of compartments that infect one another: one for each strain."""
    linked = reach(np.abs(numbers) > _ZERO_ENTRY * np.abs(numbers).max())
    return sorted({tuple(np.nonzero(linked[k] & linked[:, k])[0].tolist()) for k in range(len(linked)) if linked[k, k]})


def _rank(numbers: Array) -> int:
    sizes = np.abs(np.linalg.eigvals(numbers))
    return int((sizes > _ZERO_EIGENVALUE * sizes.max()).sum())


def _spectral_radius(matrix: Formula, numbers: Array) -> Formula | None:
    rank, size = _rank(numbers), matrix.rows
    if rank == 1:
        return _neat(matrix.trace())
    if rank > 2:
        return None
    pairs = [(i, j) for i in range(size) for j in range(i)]
    crossed = sum(_neat(matrix[i, j]) * _neat(matrix[j, i]) for i, j in pairs)
    if not any(matrix.diagonal()):
        return sp.Pow(_neat(crossed), sp.S.Half, evaluate=False)
    trace = _neat(matrix.trace())
    spread = _neat(matrix[0, 0]) - _neat(matrix[1, 1]) if size == 2 else trace
    correction = 0 if size == 2 else sum(matrix[i, i] * matrix[j, j] for i, j in pairs)
    return sp.Mul(sp.S.Half, trace + sp.sqrt(spread**2 + 4 * _neat(crossed - correction)), evaluate=False)


def _neat(formula: Formula) -> Formula:
    """One product if that is short, and otherwise what is common times the sum of the routes."""
    forms = [sp.factor_terms(formula), formula]
    if sp.count_ops(formula) < _MOST_OPERATIONS:
        forms.insert(0, factor(formula))
    return min(map(regrouped, forms), key=sp.count_ops)


def r0_formulas(
    formulas: Formulas, generation: NextGeneration, solution: Mapping[Formula, Formula] | None
) -> R0Formulas:
    f, v = matrices(formulas, generation, solution)
    numbers = generation.f @ np.linalg.inv(generation.v)
    radius = r0_formula(formulas, f, v) if all(_rank(numbers[np.ix_(b, b)]) <= 2 for b in _blocks(numbers)) else None
    if radius is None:
        return R0Formulas(formulas.rows(f), formulas.rows(v))
    brief = formulas.bridge.expression(radius)
    long = (
        {name: value for name, value in formulas.state_formulas(solution).items() if name in brief.names}
        if solution
        else {}
    )
    formula = substitute(substitute(brief, long), formulas.sizes)
    values = {
        **formulas.model.parameters,
        **dict(zip(formulas.model.states, generation.disease_free.state, strict=True)),
    }
    # A formula is shown only if it gives the number that was found without it.
    if not math.isclose(evaluate(formula, values), generation.value, rel_tol=_R0_RTOL, abs_tol=_R0_ATOL):
        return R0Formulas(formulas.rows(f), formulas.rows(v))
    return R0Formulas(formulas.rows(f), formulas.rows(v), formula, brief)
