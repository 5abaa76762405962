"""The conditions with their indices. None is given out before the second route has confirmed it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from episteer._control.derivation.constants import Condition
from episteer._control.derivation.indexed.check import SecondRoute, disagreement
from episteer._control.derivation.indexed.hamiltonian import IndexedHamiltonian, NoIndexedForm
from episteer._control.derivation.indexed.laws import (
    chosen_members,
    constant_slopes,
    find_condition,
    find_law,
    members_of,
)
from episteer._control.derivation.indexed.terms import stem_of
from episteer._control.derivation.laws import Law
from episteer._control.derivation.result import KINKS, Derivation, caveats
from episteer._model.errors import Finding
from episteer._model.expressions.functions import jumps_in
from episteer._model.expressions.tree import TIME, Expression, Name, find, negate
from episteer._model.frozen import Named
from episteer._model.groups.expansion import PastTheEndError
from episteer._model.groups.indexed import Indexed
from episteer._model.model import Model
from episteer._model.specification import Specification
from episteer._model.text import Text


def derive_indexed(model: Specification, indexed: Indexed, time_limit: float) -> Derivation:
    """Raises NoIndexedForm where the members must be written out."""
    try:
        return _Conditions(IndexedHamiltonian(model, indexed)).derivation(time_limit)
    except (PastTheEndError, LookupError) as error:
        # A formula names a member that is not there.
        raise disagreement() from error


class _Conditions:
    def __init__(self, hamiltonian: IndexedHamiltonian) -> None:
        self.hamiltonian, self.model, self.check = hamiltonian, hamiltonian.model, SecondRoute(hamiltonian)
        self.expand = hamiltonian.algebra.expansion
        self.findings: list[Finding] = []

    def derivation(self, time_limit: float) -> Derivation:
        hamiltonian, model, check = self.hamiltonian, self.model, self.check
        check.require([(self.expand(hamiltonian.written, {}), check.hamiltonian)])
        rates = hamiltonian.slopes(hamiltonian.gradient, -1)
        check.require_slopes(-check.hamiltonian, self._by_state(rates))
        values = dict(self._instants())
        chosen = [head for head in hamiltonian.controls if self._is_chosen(head)]
        constant = [head for head in chosen if next(iter(members_of(model, head))) in model.constant_controls]
        laws = Named((head, self._law(head, time_limit)) for head in chosen if head not in constant)
        constants = Named((head, self._constant(head)) for head in constant)
        return Derivation(
            Model(model),
            hamiltonian.written,
            Named(rates),
            values[None],
            laws,
            tuple(hamiltonian.multipliers),
            Named((str(time), falls) for time, falls in values.items() if time is not None),
            self._final_hamiltonian() if isinstance(model.horizon, tuple) else None,
            Named(self._impulses()),
            (*self.findings, *self._caveats()),
            constants,
        )

    def _by_state(self, formulas: Mapping[str, Expression]) -> dict[str, Expression]:
        return {self.hamiltonian.costates[costate]: formula for costate, formula in formulas.items()}

    def _atoms_at(self, time: Expression | None) -> list[int]:
        form, times = self.hamiltonian.form, () if time is None else (self.expand(time, {}),)
        return [index for index in form.instants if form.atoms[index].operands[1:] == times]

    def _instants(self) -> Iterator[tuple[Expression | None, Named[Expression]]]:
        hamiltonian = self.hamiltonian
        if sum(len(self._atoms_at(time)) for time in hamiltonian.instants) != len(hamiltonian.form.instants):
            raise disagreement()
        for time, terms in hamiltonian.instants.items():
            slopes = hamiltonian.slopes(hamiltonian.gradient_of(terms))
            self.check.require_slopes(self.check.weighed(self._atoms_at(time)), self._by_state(slopes))
            yield time, Named(slopes)

    def _final_hamiltonian(self) -> Expression:
        hamiltonian, inputs = self.hamiltonian, set(map(stem_of, self.model.equations.inputs))
        if any(hamiltonian.rests_on(term.rate, inputs) for term in hamiltonian.instants[None]):
            raise NoIndexedForm(Text("an input is read at the free final time"))
        slope = hamiltonian.time_slope()
        self.check.require_slopes(self.check.weighed(self._atoms_at(None)), {TIME: slope})
        return negate(slope)

    def _impulses(self) -> Iterator[tuple[str, Named[Expression]]]:
        hamiltonian, controls = self.hamiltonian, set(map(stem_of, self.model.controls))
        for path in (path for path in hamiltonian.paths if not hamiltonian.rests_on(path.term.rate, controls)):
            name, term, free = hamiltonian.impulse(path)
            falls = hamiltonian.slopes(hamiltonian.gradient_of([term], free))
            # The first and the last member: each costs as much as all the costate equations.
            members = [
                at for at in self.model.groups.bindings(free) if all(self.expand.holds(g, at) for g in term.guards)
            ]
            for at in members[:1] + members[1:][-1:]:
                self.check.require_slopes(self.check.symbolic(self.expand(term.rate, at)), self._by_state(falls), at)
            yield name, Named(falls)

    def _is_chosen(self, head: str) -> bool:
        chosen = chosen_members(self.model, head)
        if self.model.thresholds.issuperset(chosen):
            return False
        if held := [Name(name) for name in members_of(self.model, head) if name not in chosen]:
            message = Text("What is said of {name} leaves out those that are held: {held}.", name=Name(head), held=held)
            self.findings.append(Finding("members-held", head, message, "note"))
        return True

    def _law(self, head: str, time_limit: float) -> Law:
        law, findings = find_law(self.hamiltonian, head, time_limit)
        self.check.require_slopes(self.check.hamiltonian, {head: law.slope})
        if law.stationary is not None:
            self.check.require_stationary(head, law.stationary, chosen_members(self.model, head))
        self.findings += findings
        return law

    def _constant(self, head: str) -> Condition:
        running, direct = constant_slopes(self.hamiltonian, head)
        self.check.require_slopes(self.check.hamiltonian, {head: running})
        self.check.require_slopes(self.check.lagrangian, {head: direct})
        condition, findings = find_condition(head, running, direct)
        self.findings += findings
        return condition

    def _caveats(self) -> list[Finding]:
        hamiltonian, states = self.hamiltonian, set(map(stem_of, self.model.states))
        running = hamiltonian.opened(hamiltonian.written, states)
        instants = [hamiltonian.opened(term.rate, states) for terms in hamiltonian.instants.values() for term in terms]
        kinks = [kink for kink in find([running, *instants], KINKS) if hamiltonian.rests_on(kink, states)]
        switches = any(hamiltonian.rests_on(condition, states) for condition in jumps_in([running]))
        return caveats(self.model, list(kinks), switches)
