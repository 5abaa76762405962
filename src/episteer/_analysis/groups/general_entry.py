"""The general entries of F, V and K = F V⁻¹, as formulas with indices.

Each term of an infected compartment's general equation is differentiated in the general member of each infected
compartment, with the infected at 0. The derivative of I[c] in I[b] is 1 where c is b, which takes up a sum over c. If V
moves nobody between groups it is one small matrix for each, whose inverse gives K. Every entry is then worked out for
all members at once, and none is given unless all equal the matrices that were found without them.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache, reduce
from itertools import chain, combinations, product
from typing import Any

import numpy as np
import sympy as sp

from episteer._analysis.groups.members import by_family, members_of
from episteer._analysis.groups.perron import Sparse, factored
from episteer._model.expressions.algebra import ARITHMETIC
from episteer._model.expressions.tree import (
    ONE,
    TIME,
    ZERO,
    Expression,
    Name,
    Number,
    Operation,
    add,
    apply,
    multiply,
    negate,
    operands_of,
    substitute,
    summands,
)
from episteer._model.groups.expansion import SUM, bare, bare_index, bare_label, summed
from episteer._model.groups.groupings import Index
from episteer._model.groups.reindexing import free_indices, fresh_index, guarded, in_range, renamed
from episteer._model.names import member_name, split_member
from episteer._model.specification import Specification
from episteer._numerics.arrays import Array
from episteer._numerics.batches.values import NUMPY
from episteer._symbolic.bridge import Bridge, shortest
from episteer._symbolic.grouping import regrouped
from episteer._symbolic.rational import factor

# A formula matches a matrix within this share of each entry, or of the largest: room for the rounding of a solve.
_RTOL, _ATOL = 1e-8, 1e-12
# Of more gains than this, the subsets that could be the new infections are too many to try.
_MOST_GAINS = 8
# The check holds every entry of a block in memory.
_MOST_CELLS = 10**7
_NUMPY = {
    **ARITHMETIC,
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "abs")},
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
    "and": lambda *conditions: reduce(np.logical_and, conditions),
    "or": lambda *conditions: reduce(np.logical_or, conditions),
    **{name: NUMPY[name] for name in ("floor", "factorial", "atan", "asinh", "log10")},
    "if": np.where,
}
# A coefficient, and for each of the column's indices that is still tied, the index or label that it must equal.
_Piece = tuple[Expression, dict[str, Index | str]]


@dataclass(frozen=True)
class Entry:
    """Of the matrix F, V or K. A state's name in `formula` stands for its disease-free value."""

    matrix: str
    row: str
    column: str
    formula: Expression


class _NoFormulaError(Exception):
    pass


def general_entries(
    model: Specification, infected: tuple[str, ...], state: Mapping[str, float], f: Sparse, v: Sparse
) -> tuple[Entry, ...]:
    """Those of K or, where it has none, those of F and V. Empty where they are not found, or fail the check."""
    try:
        with np.errstate(all="ignore"):
            return _Derivation(model, infected, state, f.tocsr(), v.tocsr()).entries()
    except _NoFormulaError:
        return ()


class _Derivation:
    def __init__(
        self, model: Specification, infected: tuple[str, ...], state: Mapping[str, float], f: Sparse, v: Sparse
    ) -> None:
        assert model.indexed
        self.model, self.indexed, self.groups, self.f, self.v = model, model.indexed, model.groups, f, v
        places = {name: k for k, name in enumerate(infected)}
        members = {head: members_of(model, head) or (head,) for head in by_family(model, infected)}
        if sum(map(len, members.values())) != len(infected) or max(map(len, members.values())) ** 2 > _MOST_CELLS:
            raise _NoFormulaError
        self.places = {head: [places[name] for name in names] for head, names in members.items()}
        inputs = {name: known(0.0) for name, known in model.equations.inputs.items()}
        self.values = {**model.parameters, **model.resting, **inputs, **state}
        self.table, self.at_rest = cache(self._table), cache(self._at_rest)

        def vanishing(names: Any) -> set[str]:
            return {head for head, some in by_family(model, names).items() if not any(self.values[n] for n in some)}

        # A state that is empty only because some parameter is 0 keeps its place in the formula.
        empty = set() if vanishing(model.parameters) else vanishing(model.states)
        self.zero = {*self.places, *empty, *vanishing(model.controls), TIME}

    def entries(self) -> tuple[Entry, ...]:
        f: dict[tuple[str, str], list[_Piece]] = {}
        v: dict[tuple[str, str], list[_Piece]] = {}
        for row in self.places:
            rate = self.indexed.written_out(self.indexed.equations.rates[row])
            slopes = [{c: self.slope(term, self.column(row, c)) for c in self.places} for term in summands(rate)]
            new = self._new_infections(row, slopes)
            for head in self.places:
                f[row, head] = [piece for k in new for piece in slopes[k][head]]
                v[row, head] = [(negate(c), ties) for k, s in enumerate(slopes) if k not in new for c, ties in s[head]]
        found = [
            (head, Entry(name, row, self.column(row, head), self._joined(pieces)))
            for name, matrix in (("F", f), ("V", v))
            for (row, head), pieces in matrix.items()
        ]
        for head, entry in found:
            self._require(entry, (self.f if entry.matrix == "F" else self.v)[self.places[entry.row]], head)
        entries = list(self._of_k(f, v)) or [entry for _, entry in found]
        return tuple(entry for entry in entries if entry.formula != ZERO)

    def column(self, row: str, head: str) -> str:
        """The general member of a compartment, in indices that the row does not use."""
        (stem, indices), taken = split_member(head), list(split_member(row)[1])
        for index in indices:
            taken.append(fresh_index(index, taken, self.groups))
        return member_name(stem, taken[len(taken) - len(indices) :])

    def _new_infections(self, row: str, slopes: list[dict[str, list[_Piece]]]) -> tuple[int, ...]:
        """The fewest terms whose slopes add up to this compartment's rows of F."""
        wanted, gains = self.f[self.places[row]], {}
        probe = np.random.default_rng(9).uniform(0.5, 1, wanted.shape[1])
        for k, term in enumerate(slopes if wanted.count_nonzero() else ()):
            blocks = {h: self.block(self._joined(term[h], False), row, self.column(row, h)) for h in term if term[h]}
            if blocks:
                gains[k] = sum(block @ probe[self.places[head]] for head, block in blocks.items())
        if len(gains) > _MOST_GAINS:
            gains = dict([(k, gain) for k, gain in gains.items() if np.max(gain) > 0][:_MOST_GAINS])
        for chosen in chain.from_iterable(combinations(gains, size) for size in range(len(gains) + 1)):
            if _agree(sum(gains[k] for k in chosen), wanted @ probe):
                return chosen
        raise _NoFormulaError

    def _of_k(
        self, f: Mapping[tuple[str, str], list[_Piece]], v: Mapping[tuple[str, str], list[_Piece]]
    ) -> Iterator[Entry]:
        heads = list(self.places)
        local = sp.zeros(len(heads))
        stand_ins: dict[str, tuple[str, Expression]] = {}
        for (row, head), pieces in v.items():
            own, theirs = split_member(row)[1], split_member(self.column(row, head))[1]
            same: dict[str, Index | str] = {index: Index(name) for index, name in zip(theirs, own, strict=False)}
            if pieces and (len(own) != len(theirs) or any(ties != same for _, ties in pieces)):
                return
            if pieces:
                # Each sum of rates is one symbol while V is inverted, and so comes back as one bracket.
                rate, symbol = add(coefficient for coefficient, _ in pieces), f"#{len(stand_ins)}"
                stand_ins[symbol] = row, self._tidy(rate if row == head else negate(rate))
                local[heads.index(row), heads.index(head)] = sp.Symbol(symbol) * (1 if row == head else -1)
        stays, solver = local.LUsolve(sp.eye(len(heads))).applyfunc(factor), factored(self.v)
        entered = [row for row in heads if any(f[row, head] for head in heads)]
        for row, first in product(entered, entered):
            column, pieces = self.column(row, first), list[_Piece]()
            indices = split_member(column)[1]
            for head in heads:
                if (stay := stays[heads.index(head), heads.index(first)]) == 0:
                    continue
                time = Bridge([]).expression(stay)
                rates = {n: self._moved(stand_ins[n][1], stand_ins[n][0], indices) for n in time.names}
                at = dict(zip(split_member(self.column(row, head))[1], indices, strict=True))
                for coefficient, ties in f[row, head]:
                    moved = self._moved(coefficient, self.column(row, head), indices)
                    pieces.append((multiply([moved, substitute(time, rates)]), {at[i]: t for i, t in ties.items()}))
            entry = Entry("K", row, column, self._joined(pieces))
            unit = np.zeros((self.v.shape[0], len(self.places[first])))
            unit[self.places[first], range(unit.shape[1])] = 1
            self._require(entry, self.f[self.places[row]] @ solver.solve(unit))
            yield entry

    def _moved(self, formula: Expression, name: str, indices: tuple[str, ...]) -> Expression:
        pairs = zip(split_member(name)[1], indices, strict=True)
        return renamed(formula, {old: Index(new) for old, new in pairs}, self.groups)

    def _require(self, entry: Entry, rows: Any, head: str | None = None) -> None:
        wanted = rows if head is None else rows[:, self.places[head]].toarray()
        # V is F less the whole Jacobian, so a block of it that is 0 holds the rounding of F.
        scale = abs(self.f).max() if entry.matrix == "V" else 0.0
        if not _agree(self.block(entry.formula, entry.row, entry.column), wanted, scale):
            raise _NoFormulaError

    def _at_rest(self, node: Expression) -> Expression:
        """The formula where nobody is infected."""
        if not isinstance(node, Operation):
            return ZERO if isinstance(node, Name) and self.indexed.head_of(node.name) in self.zero else node
        parts = [self.at_rest(operand) for operand in node.operands]
        match node.operator:
            case "+":
                return add(parts)
            case "neg":
                return negate(parts[0])
            case "*":
                return ZERO if ZERO in parts else multiply(parts)
            case "/" | "sum" if parts[0] == ZERO:
                return ZERO
            case "^" if parts[0] == ZERO and isinstance(parts[1], Number) and parts[1].value:
                return ZERO
            case "if" if parts[1] == parts[2]:
                return parts[1]
            case "exp" if parts[0] == ZERO:
                return ONE
        return Operation(node.operator, tuple(parts))

    def slope(self, node: Expression, column: str) -> list[_Piece]:
        stem, indices = split_member(column)
        if not any(split_member(name)[0] == stem for name in node.names):
            return []
        if not isinstance(node, Operation):
            pairs = zip(indices, split_member(str(node))[1], strict=True)
            return [(ONE, {index: self.groups.as_index(other) or other for index, other in pairs})]

        def times(operand: Expression, above: list[Expression], *below: Expression) -> list[_Piece]:
            factors, divisors = list(map(self.at_rest, above)), list(map(self.at_rest, below))
            pieces = [] if ZERO in factors else self.slope(operand, column)
            return [(multiply([*factors, coefficient], divisors), ties) for coefficient, ties in pieces]

        first, *rest = parts = list(node.operands)
        match node.operator:
            case "+":
                return [piece for part in parts for piece in self.slope(part, column)]
            case "neg":
                return times(first, [negate(ONE)])
            case "*":
                return [piece for k, part in enumerate(parts) for piece in times(part, parts[:k] + parts[k + 1 :])]
            case "/":
                return times(first, [], rest[0]) + times(rest[0], [negate(first)], rest[0], rest[0])
            case "exp":
                return times(first, [node])
            case "^" if self.at_rest(first) == ZERO and isinstance(rest[0], Number) and rest[0].value > 1:
                return []
            case "if":
                condition = self.at_rest(first)
                return [
                    *((apply("if", condition, c, ZERO), ties) for c, ties in self.slope(rest[0], column)),
                    *((apply("if", condition, ZERO, c), ties) for c, ties in self.slope(rest[1], column)),
                ]
            case "sum":
                # The column's indices are reserved, so that the sum takes none of them.
                total = renamed(node, {f"[{index}]": Index(index) for index in indices}, self.groups)
                assert isinstance(total, Operation)
                return [self._summed(piece, summed(total)) for piece in self.slope(total.operands[0], column)]
        raise _NoFormulaError

    def _summed(self, piece: _Piece, over: list[str]) -> _Piece:
        (coefficient, ties), left = piece, []
        for name in over:
            tied = {index: to for index, to in ties.items() if isinstance(to, Index) and to.name == name}
            if not tied:
                left.append(name)
                continue
            index, to = next(iter(tied.items()))
            only = Index(index, -to.shift)
            coefficient = guarded(renamed(coefficient, {name: only}, self.groups), in_range([only], self.groups))
            ties = ties | {other: Index(index, each.shift - to.shift) for other, each in tied.items()}
            del ties[index]
        return apply(SUM, coefficient, *map(bare_index, left)) if left else coefficient, ties

    def _joined(self, pieces: list[_Piece], tidy: bool = True) -> Expression:
        alike = defaultdict(list)
        for coefficient, ties in pieces:
            alike[tuple(sorted(ties.items()))].append(coefficient)
        terms = []
        for tied, coefficients in alike.items():
            term = add(coefficients)
            if tidy:
                same = {index: to for index, to in tied if isinstance(to, Index) and not to.shift}
                term = self._tidy(renamed(term, same, self.groups) if same.keys() & set(self._free(term)) else term)
            sides = ((bare_index(i), bare_index(to) if isinstance(to, Index) else bare_label(to)) for i, to in tied)
            inner = operands_of(term, "neg")
            here = guarded(inner[0] if inner else term, [apply("==", *pair) for pair in sides])
            terms.append(ZERO if term == ZERO else negate(here) if inner else here)
        return add(terms)

    def _free(self, node: Expression) -> list[str]:
        return free_indices(node, self.groups)

    def _tidy(self, node: Expression) -> Expression:
        """With like factors cancelled. A sum or a choice stays whole."""
        whole: dict[Expression, Name] = {}

        def hidden(part: Expression) -> Expression:
            if not isinstance(part, Operation):
                return part
            if part.operator in (SUM, "if"):
                return whole.setdefault(part, Name(f"#{len(whole)}"))
            return Operation(part.operator, tuple(map(hidden, part.operands)))

        plain = hidden(node)
        order = {split_member(name)[0]: k for k, name in enumerate((*self.indexed.parameters, *self.indexed.states))}
        bridge = Bridge(sorted(plain.names, key=lambda name: (order.get(split_member(name)[0], len(order)), name)))
        tidied = shortest(bridge, bridge.formula(plain), lambda f: regrouped(sp.factor_terms(f)), lambda f: f)
        return substitute(tidied, {name.name: part for part, name in whole.items()})

    def _table(self, stem: str) -> Array:
        family = self.groups.families[stem]
        return np.reshape([self.values.get(name, 0.0) for name in family.cells], family.shape)

    def block(self, formula: Expression, row: str, column: str) -> Array:
        """A formula's value for each member of the row and of the column."""
        indices = [*split_member(row)[1], *split_member(column)[1]]
        shape = [len(self.groups.grouping_of(index).labels) for index in indices]
        values = self._value(formula, dict(zip(indices, np.ix_(*map(range, shape)), strict=True)))
        return np.broadcast_to(values, shape).reshape(len(self.places[row]), -1)

    def _value(self, node: Expression, at: dict[str, Any]) -> Any:
        groups = self.groups
        if isinstance(node, Number):
            return np.float64(node.value)
        if isinstance(node, Name):
            stem, subscripts = split_member(node.name)
            if not subscripts:
                return np.float64(self.values[stem])
            pairs = zip(subscripts, groups.families[stem].groupings, strict=True)
            # A member past the end is only ever named where a condition leaves it out.
            return self.table(stem)[
                tuple(
                    np.clip(at[i.name] + i.shift, 0, len(g.labels) - 1) if (i := groups.as_index(s)) else g.positions[s]
                    for s, g in pairs
                )
            ]
        if node.operator == SUM:
            ranges = (range(len(groups.grouping_of(index).labels)) for index in summed(node))
            bindings = (dict(zip(summed(node), positions, strict=True)) for positions in product(*ranges))
            return sum(self._value(node.operands[0], at | binding) for binding in bindings)
        if sides := [side for operand in node.operands if (side := bare(operand))]:
            indices = [groups.as_index(side) for side in sides]
            positions = groups.grouping_of(next(index.name for index in indices if index)).positions
            places = (at[i.name] + i.shift if i else positions[s[1:-1]] for i, s in zip(indices, sides, strict=True))
            return _NUMPY[node.operator](*places)
        if node.operator not in _NUMPY:
            raise _NoFormulaError
        return _NUMPY[node.operator](*(self._value(operand, at) for operand in node.operands))


def _agree(found: Any, wanted: Array, scale: float = 0.0) -> bool:
    return bool(np.allclose(found, wanted, rtol=_RTOL, atol=_ATOL * np.abs(wanted).max(initial=scale)))
