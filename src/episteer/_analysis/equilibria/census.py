"""All the equilibria of a model: by algebra where that ends, and else by Newton's method from many starts."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from episteer._analysis.equilibria.roots import exact_equilibria
from episteer._analysis.equilibria.search import distinct_states, searched_equilibria
from episteer._analysis.equilibria.steady import Steady
from episteer._analysis.second_opinion.threshold import disagreement
from episteer._analysis.threshold.formulas import Formulas
from episteer._analysis.threshold.next_generation import NextGeneration
from episteer._analysis.vector_field import Field
from episteer._model.errors import Finding, SolverError
from episteer._model.text import Text
from episteer._numerics.arrays import Array
from episteer._numerics.compilation.compiled import start_vector
from episteer._numerics.runs.run import resting_policy, run_model

# Beyond this many states a Gröbner basis seldom ends.
_MOST_EXACT_STATES = 8
# More equilibria than this with a zero eigenvalue are points of one continuum.
_MOST_SINGULAR = 5
# Nearer to zero than this share of the fastest rate, an eigenvalue leaves Newton's method few digits of the state.
_CLEARLY_STABLE = 1e-7


@dataclass(frozen=True)
class Census:
    """`places` are those of the infected. What a reader should know is added to `findings`."""

    field: Field
    steady: Steady
    formulas: Formulas
    places: list[int]
    generation: NextGeneration | None
    findings: list[Finding]

    @cached_property
    def _start(self) -> Array:
        return start_vector(self.field.model)

    def _note(self, code: str, message: Text) -> None:
        self.findings.append(Finding(code, None, message, "note"))

    def equilibria(
        self, hints: list[Array], symbolic: Callable[[Text, Callable[[], Any]], Any]
    ) -> tuple[list[Array], bool, int | None]:
        """The equilibria, whether they are all, and how many endemic ones there are among the complex numbers.

        `symbolic` does a piece of algebra under its time limit.
        """
        field, steady, generation = self.field, self.steady, self.generation
        reference = [generation.disease_free.state] if generation else []
        reference = [s for s in reference if steady.balances(field, s)]
        is_line = bool(
            generation and reference and len(generation.disease_free.steady.determined) > len(steady.determined)
        )
        # A total that the start fixes, such as those vaccinated before, may differ from that at which R0 is taken.
        reference = [s for s in reference if is_line or np.allclose(steady.laws @ s, steady.laws @ self._start)]
        if not steady.kept:
            return reference, False, None
        if is_line:
            self._note(
                "continuum",
                Text("The disease-free equilibria form a continuum. The one at which R0 is taken is listed."),
            )
        exact = {}
        for endemic in (True, False) if self.places and not is_line else (True,):
            work = partial(exact_equilibria, self.formulas, steady, self._start, self.places, endemic)
            exact[endemic] = symbolic(Text("the equilibria"), work) if len(steady.free) <= _MOST_EXACT_STATES else None
        states = [*reference, *(state for found in exact.values() if found for state in found[0])]
        complete = None not in exact.values()
        if complete and (missed := self._missed(states)):
            self.findings.append(disagreement(Text("The model's own run leads to an equilibrium that algebra missed.")))
            states, complete = [*states, *missed], False
        if not complete:
            searched = searched_equilibria(
                field, steady, self._start, self.places, [*reference, *hints, *self._last_state()]
            )
            states += [state for state in searched if not is_line or state[self.places].any()]
            self._note(
                "searched", Text("The equilibria were found by Newton's method from many starts. There may be others.")
            )
        states = distinct_states((s for s in states if np.isfinite(field.jacobian(s)).all()), steady, field.size)
        singular = [
            k for k, s in enumerate(states) if k >= len(reference) and (steady.eigenvalues(field, s) == 0).any()
        ]
        if len(singular) > _MOST_SINGULAR:
            self._note("continuum", Text("Some equilibria form a continuum, of which one is listed."))
            states = [state for k, state in enumerate(states) if k not in singular[1:]]
        return states, complete, (exact[True] or (None, None))[1]

    def _missed(self, states: list[Array]) -> list[Array]:
        """An isolated equilibrium that Newton's method finds from the end of the run, and that is not among these."""
        field, steady = self.field, self.steady
        near = (steady.solve(field, last, self._start) for last in self._last_state())
        isolated = [s for s in near if s is not None and steady.growth(field, s) < -_CLEARLY_STABLE * self._pace(s)]
        return distinct_states([*states, *isolated], steady, field.size)[
            len(distinct_states(states, steady, field.size)) :
        ]

    def _pace(self, state: Array) -> float:
        return float(np.abs(self.steady.eigenvalues(self.field, state)).max())

    def _last_state(self) -> Iterable[Array]:
        try:
            return [run_model(self.field.model, resting_policy(self.field.model), tolerance=1e-6).last]
        except SolverError:
            return []
