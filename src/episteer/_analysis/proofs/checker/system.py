"""The one exact system that every theorem about a model is proved for."""

from __future__ import annotations

import math
from collections.abc import Collection
from fractions import Fraction
from functools import cached_property

from episteer._analysis.proofs.checker.parameters import Parameters
from episteer._analysis.proofs.checker.rational import Rational, symbol, total
from episteer._analysis.proofs.checker.signs import sign
from episteer._analysis.proofs.checker.verdicts import require
from episteer._model.expressions.algebra import evaluate
from episteer._model.expressions.tree import Name, add
from episteer._model.specification import Specification
from episteer._model.structure import structure_of
from episteer._model.text import Text

# Beyond this many states the formulas are too large to find, or to read.
_MOST_STATES = 24
# A parameter that equals a closed population is its name, unless it is so small that it may be a rate.
_LEAST_NAMED_TOTAL, _SAME_TOTAL = 10, 1e-12


def require_small(model: Specification, most: int = _MOST_STATES) -> None:
    size = len(model.states)
    require(size <= most, Text("With {count} states, the model is too large for exact proofs.", count=size))


class System:
    """Rational rates in the states and in `symbols`, each of which may take any positive value.

    Attributes:
        whole: Every state's rate, but for the `counters`, on which no rate depends and of which no theorem speaks.
        totals: The symbol for each conserved total, with its members.
        eliminated: One member of each, in terms of the others.
        rates: Those of the remaining `states`, with the eliminated ones put in.
        aside: Those of `states` that follow the others: x' = a - b x, with a constant b > 0 and no x in a. Each depends
            only on `core` and on those before it.
        core: The other states. Their rates hold no state that is aside.
    """

    def __init__(self, model: Specification, kept: Collection[str] = (), preferred: Collection[str] = ()) -> None:
        """`kept` states, the infected, are never eliminated; `preferred` ones only for want of another."""
        require_small(model)
        self.model, self.parameters = model, Parameters(model)
        rates = {name: self.parameters.exact(rate) for name, rate in model.equations.rates.items()}
        while idle := [n for n in rates if n not in kept and not any(n in rate.names for rate in rates.values())]:
            rates = {name: rate for name, rate in rates.items() if name not in idle}
        self.whole, self.counters = rates, tuple(name for name in model.states if name not in rates)
        self.populations = structure_of(model.equations).connected(tuple(rates))
        self.totals: dict[str, tuple[str, ...]] = {}
        self.eliminated: dict[str, Rational] = {}
        for members in self.populations:
            spare = sorted((name for name in members if name not in kept), key=lambda name: name not in preferred)
            if spare and not total(rates[name] for name in members):
                name = self._name_of_total(members)
                self.totals[name] = members
                self.eliminated[spare[-1]] = symbol(name) - total(symbol(n) for n in members if n != spare[-1])
        self.rates = {n: rate.substitute(self.eliminated) for n, rate in rates.items() if n not in self.eliminated}
        self.states = tuple(self.rates)
        names = frozenset(self.totals).union(*(rate.names for rate in rates.values())) - set(model.states)
        self.symbols = tuple(sorted(names.union(*(each.names for each in self.parameters.forward.values()))))
        self.aside: tuple[str, ...] = ()
        while name := next((name for name in self.core if self._follows(name)), ""):
            self.aside = (name, *self.aside)

    @property
    def core(self) -> tuple[str, ...]:
        return tuple(name for name in self.states if name not in self.aside)

    def _follows(self, name: str) -> bool:
        slope = self.rates[name].derivative(name)
        is_read = any(name in self.rates[other].names for other in self.core if other != name)
        return len(self.core) > 1 and not is_read and slope.names.isdisjoint(self.states) and sign(slope) == -1

    def _name_of_total(self, members: tuple[str, ...]) -> str:
        model, size = self.model, sum(self.model.initial[name] for name in members)
        plain = [name for name in self.parameters.free if name not in (*self.parameters.forward, *self.totals)]
        equal = [name for name in plain if math.isclose(model.parameters[name], size, rel_tol=_SAME_TOTAL)]
        if len(equal) == 1 and size >= _LEAST_NAMED_TOTAL:
            return equal[0]
        written = model.equations.expanded_definitions
        taken = {*model.states, *model.parameters, *model.controls, *self.totals}
        own = (name for name, value in written.items() if sorted(str(value).split(" + ")) == sorted(members))
        taken_too = {*taken, *written}
        return next(own, None) or ("N" if "N" not in taken_too else _unused("N", taken_too))

    @cached_property
    def hypotheses(self) -> tuple[Text, ...]:
        sums = (
            Text("The constant total {members} is {name}, which is positive.", members=add(map(Name, m)), name=Name(n))
            for n, m in self.totals.items()
        )
        counters = [Name(name) for name in self.counters]
        left_out = [Text("No rate depends on {names}, so the statement is about the others.", names=counters)]
        return (*self.parameters.hypotheses, *sums, *(left_out if counters else ()))

    def written(self, value: Rational) -> Rational:
        """The same function in the model's own parameters, and in `parameters.factors`."""
        return value.substitute(self.parameters.backward)

    def point(self, model: Specification | None = None) -> dict[str, Fraction] | None:
        """The symbols at a model's values, by default those given. None if these do not meet the hypotheses."""
        model, parameters = model or self.model, self.parameters
        values = {name: sum(model.initial[member] for member in members) for name, members in self.totals.items()}
        if any(not math.isclose(model.parameters.get(name, size), size) for name, size in values.items()):
            return None
        values |= {name: evaluate(factor, model.parameters) for name, factor in parameters.factors.items()}
        values |= {name: model.parameters[name] for name in parameters.free}
        if not all(evaluate(each, values) > 0 for each in parameters.differences):
            return None
        try:
            known = {name: Fraction(repr(float(value))) for name, value in values.items()}
            known |= {name: meaning.at(known) for name, meaning in parameters.backward.items()}
        except (ArithmeticError, ValueError):
            return None
        is_positive = all(value > 0 for name, value in known.items() if name not in parameters.forward)
        return {name: known[name] for name in self.symbols} if is_positive else None


def _unused(stem: str, taken: Collection[str]) -> str:
    return next(name for k in range(1, len(taken) + 2) if (name := f"{stem}{k}") not in taken)
