"""Counterexamples to the five theorems on equilibria: found by the hunt, tidied, and confirmed by a second route.

R0 and the disease-free state must be what `analyze` finds at the tidy values. The rest is confirmed by `precise` or,
for the absence of an equilibrium, by a Gröbner basis.

An unstable equilibrium refutes a global theorem too. The runs that tend to it lie on its centre-stable manifold, which
has no volume, so almost every run does not.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from episteer._analysis.equilibria.roots import exact_equilibria
from episteer._analysis.equilibria.search import is_feasible, searched_equilibria
from episteer._analysis.equilibria.steady import Steady
from episteer._analysis.proofs.refutation import hunt
from episteer._analysis.proofs.refutation.commands import all_values, command
from episteer._analysis.proofs.refutation.precise import Precise, decays_faster, precisely
from episteer._analysis.proofs.refutation.survey import Survey, Surveyor
from episteer._analysis.proofs.result import Counterexample
from episteer._analysis.threshold.formulas import Formulas
from episteer._analysis.threshold.next_generation import NextGeneration
from episteer._model.budget import ALGEBRA_LIMIT
from episteer._model.errors import SolverError
from episteer._model.frozen import Named
from episteer._model.text import Digits, Text
from episteer._numerics.arrays import Array
from episteer._symbolic.attempts import attempt, limits_reached

# So many of the clearest rows are tried, since rounding may spoil one.
_TRIES = 3
_SAME = 1e-6
# Newton's method misses an endemic state in a few extreme rows. In a larger share of them, there may be none.
_OFTEN_MISSING = 0.05
# Beyond this many states a Gröbner basis seldom ends.
_MOST_EXACT_STATES = 8


class Case:
    """The model at one tidy row."""

    def __init__(self, surveyor: Surveyor, found: Survey) -> None:
        self.surveyor, self.family, self.found = surveyor, surveyor.family, found
        self.generation = NextGeneration(self.family.at(found.rows[0]), totals=self.family.totals)
        self.model, self.start = self.generation.model, self.family.start
        self.steady = Steady.of(self.generation.field, self.family.steady.free, self.start)
        self.r0 = Digits(self.generation.value, 5)

    def has_its_r0(self) -> bool:
        """Whether `analyze` has the same disease-free state and R0, and the infected grow there just if R0 > 1."""
        generation, free = self.generation, self.generation.disease_free
        is_same = np.allclose(free.state, self.found.disease_free[0], rtol=_SAME, atol=1e-12 * free.state.max())
        if free.unsettled or not is_same or not np.isclose(generation.value, self.found.r0[0], rtol=_SAME):
            return False
        with precisely():
            precise = Precise(self.model)
            state = precise.equilibrium(free.state, free.steady, free.state, self.steady.free)
            return bool(state and decays_faster(precise.jacobian(state, generation.places)) == (generation.value < 1))
        return False

    def is_equilibrium(self, state: Array, growth: float | None = None) -> bool:
        """With a `growth`, whether the state is unstable too, at half that rate at least."""
        with precisely():
            precise = Precise(self.model)
            if refined := precise.equilibrium(state, self.steady, self.start, self.steady.free):
                return growth is None or not decays_faster(precise.jacobian(refined, self.steady.free), growth / 2)
        return False

    def leading(self, state: Array) -> complex:
        return complex(self.steady.eigenvalues(self.generation.field, state)[0])

    def counterexample(self, description: Text, state: Array | None = None) -> Counterexample:
        values, names = self.family.values, self.model.states
        return Counterexample(
            description,
            all_values(self.model, values.names),
            Named((names[k], float(state[k])) for k in self.steady.free) if state is not None else Named(),
            command(self.family.written, "analyze", values.changes(self.found.rows[0])),
        )


def _eigenvalue(value: complex) -> Text:
    real = Digits(value.real, 4)
    if value.imag:
        return Text("the eigenvalues {real} ± {imaginary}i", real=real, imaginary=Digits(abs(value.imag), 4))
    return Text("the eigenvalue {real}", real=real)


def _persistent(case: Case) -> Counterexample | None:
    state = case.found.endemic[0]
    text = Text("At these values R0 = {r0}, and yet there is an endemic state, where a run stays for ever.", r0=case.r0)
    return case.counterexample(text, state) if case.is_equilibrium(state) else None


def _unstable(case: Case, state: Array, is_endemic: bool = True) -> Counterexample | None:
    value = case.leading(state)
    if not (value.real > 0 and case.is_equilibrium(state, value.real)):
        return None
    parts = {"r0": case.r0, "eigenvalue": _eigenvalue(value)}
    if is_endemic:
        text = Text("At these values R0 = {r0}, and an endemic state is unstable, with {eigenvalue}.", **parts)
    else:
        text = Text("At these values R0 = {r0}, and the disease-free state is unstable, with {eigenvalue}.", **parts)
    return case.counterexample(text, state)


def _saddle(case: Case) -> Counterexample | None:
    """Between two stable equilibria there is mostly an unstable one."""
    found = case.found
    low = found.disease_free[0] if np.isnan(found.other[0, 0]) else found.other[0]
    states = [found.endemic[0], *case.surveyor.between(found.rows[0], low, found.endemic[0])]
    return next(filter(None, (_unstable(case, state) for state in states)), None)


def _several(case: Case) -> Counterexample | None:
    states = case.found.endemic[0], case.found.other[0]
    low, high = sorted(float(state[case.generation.places].sum()) for state in states)
    text = Text(
        "At these values R0 = {r0}, and there is more than one endemic state: {low} are infected in one, and {high} "
        "in another.",
        r0=case.r0,
        low=Digits(low, 4),
        high=Digits(high, 4),
    )
    return case.counterexample(text, states[0]) if all(map(case.is_equilibrium, states)) else None


def _missing(case: Case) -> Counterexample | None:
    field, places = case.generation.field, case.generation.places
    if len(case.steady.free) > _MOST_EXACT_STATES:
        return None
    searched = searched_equilibria(field, case.steady, case.start, places, [])
    if any(state[places].any() and is_feasible(field, state) for state in searched):
        return None
    with limits_reached([]):
        work = partial(exact_equilibria, Formulas(case.model), case.steady, case.start, places, True)
        exact = attempt(ALGEBRA_LIMIT, Text("the equilibria"), work)
    if exact is None or any(is_feasible(field, state) for state in exact[0]):
        return None
    if exact[0]:
        text = Text(
            "At these values R0 = {r0}, and every equilibrium with infection has a negative compartment.", r0=case.r0
        )
        return case.counterexample(text, exact[0][0])
    return case.counterexample(Text("At these values R0 = {r0}, and no equilibrium has infection.", r0=case.r0))


def _so_not_attracting(found: Counterexample | None) -> Counterexample | None:
    if found is None:
        return None
    return replace(found, description=Text("{fault} Almost no run tends to it.", fault=found.description))


class Evidence:
    """One hunt, and each kind of counterexample that it gives."""

    def __init__(self, surveyor: Surveyor) -> None:
        self.surveyor, self.rows = surveyor, hunt.hunt(surveyor)

    def _confirmed(
        self, merit: hunt.Merit, confirm: Callable[[Case], Counterexample | None], tries: int = _TRIES
    ) -> Counterexample | None:
        for witness in hunt.clearest(self.surveyor.values, self.rows, merit, tries):
            with suppress(SolverError):
                tidy = hunt.tidied(self.surveyor, witness, merit)
                if tidy and (case := Case(self.surveyor, tidy)).has_its_r0() and (found := confirm(case)):
                    return found
        return None

    @cached_property
    def persistent(self) -> Counterexample | None:
        return self._confirmed(hunt.persists, _persistent)

    @cached_property
    def repelling(self) -> Counterexample | None:
        return self._confirmed(hunt.repels, lambda case: _unstable(case, case.generation.disease_free.state, False))

    @cached_property
    def unstable(self) -> Counterexample | None:
        return self._confirmed(hunt.is_unstable, lambda case: _unstable(case, case.found.endemic[0]))

    @cached_property
    def several(self) -> Counterexample | None:
        return self._confirmed(hunt.is_several, _several)

    @cached_property
    def missing(self) -> Counterexample | None:
        is_often = (hunt.is_missing(self.rows) > 0).sum() > _OFTEN_MISSING * (self.rows.r0 > 1).sum()
        return self._confirmed(hunt.is_missing, _missing, 1) if is_often else None

    def against_free_local(self) -> Counterexample | None:
        return self.repelling

    def against_free_global(self) -> Counterexample | None:
        return self.persistent or _so_not_attracting(self.repelling)

    def against_unique(self) -> Counterexample | None:
        return self.persistent or self.several or self.missing

    def against_endemic_local(self) -> Counterexample | None:
        merits: Iterable[hunt.Merit] = (hunt.is_several, hunt.persists)
        return self.unstable or next(filter(None, (self._confirmed(merit, _saddle) for merit in merits)), None)

    def against_endemic_global(self) -> Counterexample | None:
        return _so_not_attracting(self.unstable) or self.several or self.missing
