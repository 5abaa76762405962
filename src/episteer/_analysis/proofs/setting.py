"""What the provers, checkers and refuters of one model share, and what each must hand back."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from episteer._analysis.proofs.checker import matrices
from episteer._analysis.proofs.checker.rational import ZERO, Rational
from episteer._analysis.proofs.checker.signs import sign
from episteer._analysis.proofs.checker.system import System, require_small
from episteer._analysis.proofs.checker.threshold import Threshold
from episteer._analysis.proofs.checker.verdicts import Undecided, require
from episteer._analysis.proofs.notation import Notation
from episteer._analysis.proofs.result import Counterexample, Step, Theorem
from episteer._analysis.structure.totals import without_totals
from episteer._analysis.threshold.left_out import event_names
from episteer._analysis.threshold.next_generation import NextGeneration
from episteer._model.errors import SolverError
from episteer._model.expressions.tree import Name
from episteer._model.specification import Specification
from episteer._model.text import Text

# The exact disease-free state and the numerical one agree to this share of the population.
_SAME_STATE = 1e-6
# Where several strains or groups have the same R0, a root of its polynomial keeps few digits.
_SAME_R0 = 1e-2


@dataclass(frozen=True)
class Argument:
    """A prover's answer: plain data for the checker, the steps for a reader, and any hypotheses of its own."""

    certificate: Any
    steps: tuple[Step, ...]
    hypotheses: tuple[Text, ...] = ()


@dataclass(frozen=True)
class Method:
    """How one theorem is settled. Any of the three may raise `Undecided`.

    The `checker` is given the prover's certificate, and accepts it by returning. The `refuter` returns a confirmed
    counterexample, or None after a search that found none; it raises `Undecided` if it could not search. A theorem is
    left out where `applies` says no. One that `is_extra` is listed only if it is proved. One that is not `is_exact`
    does not rest on the exact system, and has none of its hypotheses.
    """

    name: str
    statement: Text | Callable[[Setting], Text]
    prover: Callable[[Setting], Argument] | None = None
    checker: Callable[[Setting, Any], object] | None = None
    refuter: Callable[[Setting], Counterexample | None] | None = None
    applies: Callable[[Setting], bool] = lambda _: True
    is_extra: bool = False
    is_exact: bool = True


class Setting:
    """Each part is worked out on first use, and raises `Undecided` if the model has none.

    `model` is the `written` one with any state that is a total of others as a definition. `settled` has the theorems
    so far, and `certificates` what the checker has accepted, by name. `kept` is for anything else worth keeping.
    """

    def __init__(self, written: Specification) -> None:
        self.written = written
        self.settled: dict[str, Theorem] = {}
        self.certificates: dict[str, Any] = {}
        self.kept: dict[str, Any] = {}

    def once(self, key: str, work: Callable[[], Any]) -> Any:
        """The work's result, or its `Undecided`, remembered."""
        if key not in self.kept:
            try:
                self.kept[key] = work()
            except Undecided as error:
                self.kept[key] = error
        if isinstance(self.kept[key], Undecided):
            raise self.kept[key]
        return self.kept[key]

    def require_no_events(self) -> None:
        step = Text(
            "The model has events ({names}), and the proofs are for states that never jump.",
            names=event_names(self.written.events),
        )
        require(not self.written.events, step)

    @cached_property
    def model(self) -> Specification:
        self.require_no_events()
        return without_totals(self.written)

    @property
    def generation(self) -> NextGeneration:
        """R0 in numbers, as `analyze` has it."""

        def work() -> NextGeneration:
            self.require_no_events()
            require_small(self.written)
            try:
                return NextGeneration(self.written)
            except SolverError as error:
                message = error.finding.message
                raise Undecided(message if isinstance(message, Text) else Text("There is no R0.")) from None

        found: NextGeneration = self.once("generation", work)
        return found

    @property
    def system(self) -> System:
        def work() -> System:
            try:
                infected, sources = self.generation.infected, self.generation.sources
            except Undecided:
                infected = sources = ()
            return System(self.model, infected, sources)

        found: System = self.once("system", work)
        return found

    @property
    def threshold(self) -> Threshold:
        def work() -> Threshold:
            system, generation = self.system, self.generation
            unsettled = [Name(name) for name in generation.disease_free.unsettled]
            require(not unsettled, Text("Without infection, {names} reach no steady state.", names=unsettled))
            require(not self.model.r0.at, Text("R0 is taken at a state that the file gives, and not for all values."))
            new = dict(zip(generation.infected, generation.new_infections, strict=True))
            threshold = Threshold(system, new, _disease_free(system, generation))
            if (point := system.point()) is not None:
                roots = np.roots([float(each.at(point)) for each in threshold.polynomial])
                is_same = math.isclose(np.abs(roots).max(), generation.value, rel_tol=_SAME_R0)
                require(is_same, Text("The exact R0 is not the one that the analysis finds at the given values."))
            return threshold

        found: Threshold = self.once("threshold", work)
        return found

    @cached_property
    def notation(self) -> Notation:
        return Notation(self.system)


def _disease_free(system: System, generation: NextGeneration) -> dict[str, Rational]:
    """The state that `analyze` finds, for all values: by one linear solve, or a state at a time."""
    numbers = dict(zip(generation.model.states, generation.disease_free.state.tolist(), strict=True))
    known = dict.fromkeys(generation.infected, ZERO)
    rates = {name: rate.substitute(known) for name, rate in system.rates.items() if name not in known}
    names, point = tuple(rates), system.point()
    slopes = matrices.jacobian(rates.values(), names)
    if all(entry.names.isdisjoint(names) for row in slopes for entry in row):
        solved = matrices.solve(slopes, [[-rate.substitute(dict.fromkeys(names, 0))] for rate in rates.values()])
        if solved is None:
            raise Undecided(Text("The disease-free states form a continuum, so no one of them attracts the runs."))
        return {name: row[0] for name, row in zip(names, solved, strict=True)}
    state = {name: ZERO for name in names if abs(numbers[name]) <= _SAME_STATE * max(numbers.values())}
    while left := [name for name in names if name not in state]:
        factors = (f for rate in rates.values() for f, power in rate.substitute(state).factors()[1] if power > 0)
        lines = [(f, name) for f in factors if sign(f) is None for name in left if f.degree(name) == 1]
        roots = [(name, -f.coefficients(name)[0] / f.coefficients(name)[1]) for f, name in lines]
        if point is not None:
            at = {**numbers, **point}
            roots = [(n, r) for n, r in roots if r.denominator.at(at) and math.isclose(r.at(at), at[n], rel_tol=1e-5)]
        require(roots and point, Text("No formula was found for the disease-free state."))
        name, root = min(roots, key=lambda pair: (len(pair[1].names & set(left)), pair[1].size))
        state = {other: value.substitute({name: root}) for other, value in state.items()} | {name: root}
    return state
