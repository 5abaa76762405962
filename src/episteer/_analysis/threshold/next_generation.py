"""R0 as a number, by the next-generation matrix, for any parameter values.

Write the infected compartments' equations as new infections less transfers, dx/dt = ℱ(x) - 𝒱(x), as `placement` divides
them. With exact Jacobians in the infected at the disease-free state x₀,

    F = Dℱ(x₀),    V = D𝒱(x₀),    R0 = ρ(F V⁻¹)

(Diekmann, Heesterbeek and Metz 1990; van den Driessche and Watmough 2002, Reproduction numbers and sub-threshold
endemic equilibria for compartmental models of disease transmission). The eigenvalue with the largest real part is
taken, which is the spectral radius ρ of a nonnegative matrix by the Perron-Frobenius theorem.
"""

from __future__ import annotations

import json
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from episteer._analysis.groups.members import briefly
from episteer._analysis.structure.infection import Infection, fed_from_outside, find_infection
from episteer._analysis.structure.smoothing import importing, pulses_of, smoothed
from episteer._analysis.structure.totals import Totals, true_totals, without_totals
from episteer._analysis.threshold.disease_free import find_disease_free
from episteer._analysis.threshold.left_out import event_names
from episteer._analysis.threshold.placement import Placed, place_terms
from episteer._analysis.vector_field import Field
from episteer._model.errors import Finding, SolverError
from episteer._model.eventless import without_events
from episteer._model.expressions.terms import times
from episteer._model.expressions.tree import Expression, Name, add, negate
from episteer._model.opaque import internals
from episteer._model.specification import Specification
from episteer._model.structure import structure_of
from episteer._model.text import Text
from episteer._numerics.arrays import Array
from episteer._numerics.compilation.compiled import start_vector

# V is singular to rounding if an eigenvalue is below this share of the largest diagonal entry of V or F.
_ZERO_EIGENVALUE = 1e-13
NO_SLOPE = Text("There is no R0: the rates have no slope at the disease-free state.")
NO_END = Text(
    "There is no finite R0: even without new infections the infected would not dwindle, "
    "so one case goes on infecting for ever."
)


def no_threshold(code: str, message: Text) -> SolverError:
    return SolverError(Finding(code, None, message, "note"))


def infected_of(model: Specification) -> tuple[str, ...]:
    """Empty where nothing spreads, or the choice is open."""
    return find_infection(without_totals(model)).infected


def open_choice(model: Specification, infection: Infection) -> SolverError:
    candidates = [briefly(model, names) for names in infection.candidates]
    message = Text(
        "There is no single R0: {groups} can each spread, and the equations do not say which is the disease. "
        "Name its compartments in the model file, as in {example}.",
        groups=[add(map(Name, names)) for names in candidates],
        example=" / ".join(f"infected = {json.dumps(names, ensure_ascii=False)}" for names in candidates),
    )
    return SolverError(Finding("open-choice", None, message))


def require_infection(model: Specification, infection: Infection, fed: list[str]) -> None:
    """Raises `SolverError` unless there is one disease, none of whose compartments is `fed` from outside."""
    if infection.candidates:
        raise open_choice(model, infection)
    if not infection.infected:
        message = Text(
            "There is no R0: no group of compartments both stays empty when it is empty and recruits to itself. "
            "Either nothing here spreads, or cases arrive from outside, so that there is no disease-free state."
        )
        raise no_threshold("no-infection", message)
    if fed:
        message = Text(
            "There is no R0: {names} gains people even when nobody is infected, so there is no disease-free state.",
            names=[Name(name) for name in briefly(model, fed)],
        )
        raise no_threshold("no-disease-free-state", message)


def imported_by(events: Collection[str]) -> SolverError:
    message = Text(
        "There is no R0: repeating events ({names}) bring in infection even when nobody is infected, so there is no "
        "disease-free state.",
        names=event_names(events),
    )
    return no_threshold("no-disease-free-state", message)


def sources_of(model: Specification, terms: tuple[Placed, ...], infected: Collection[str]) -> tuple[str, ...]:
    """The susceptible classes: those that new infections come from, or are proportional to."""
    movements = [movement for term in terms if term.matrix == "F" for movement in internals(term).movements]
    names = {name for m in movements for name in m.carriers}
    names |= {m.source for m in movements if m.source and any(m.source in base.names for base, _ in m.moving)}
    return tuple(name for name in model.states if name in names and name not in infected)


class NextGeneration:
    """Raises `SolverError`, with a plain explanation, for a model that has no R0.

    `whole` is the model with its events, and `written` that without them, which gives the structure. `model` is the
    `written` one with its `totals` as definitions. `absent` compartments are held empty.
    """

    # The decimals that the error of R0 leaves sound in a difference of it.
    elasticity_decimals = 11
    takes_pulses = False

    def __init__(
        self,
        model: Specification,
        infection: Infection | None = None,
        absent: Collection[str] = (),
        totals: Totals | None = None,
    ) -> None:
        if pulses_of(model) and not self.takes_pulses:
            message = Text("Events repeat ({names}), so nothing is steady.", names=event_names(pulses_of(model)))
            raise SolverError(Finding("periodic", None, message, "error"))
        self.whole, model = model, smoothed(model)
        self.written, self.totals = model, true_totals(model) if totals is None else totals
        self.model = model = without_totals(model, self.totals)
        self.field, self.structure = Field(model), structure_of(model.equations)
        self.infection = infection or find_infection(self.whole if self.whole.events else model)
        self.infected, self.absent = self.infection.infected, absent
        if imports := list(importing(self.whole, self.infected)) if self.whole.events else []:
            raise imported_by(imports)
        fed = fed_from_outside(self.field, (*self.infected, *absent)) if self.infected else []
        require_infection(model, self.infection, [name for name in fed if name in self.infected])
        self.places = self.field.indices(self.infected)
        self.terms = place_terms(model, self.structure, self.infected)
        self.sources = sources_of(model, self.terms, self.infected)
        if pulses_of(self.whole):
            between = without_totals(without_events(self.whole), self.totals)
            self.terms = place_terms(between, structure_of(between.equations), self.infected)
        residents = [name for names in self.infection.residents for name in names]
        self.disease_free = find_disease_free(
            self.field, self.structure, self.infected, self.sources, residents, absent
        )
        self.new_infections = tuple(
            add(term.term for term in self.terms if term.compartment == name and term.matrix == "F")
            for name in self.infected
        )
        self.take_value()

    def take_value(self) -> None:
        self.f, self.v = self.matrices(self.field, self.disease_free.state)
        if not np.isfinite(self.field.jacobian(self.disease_free.state)).all():
            raise no_threshold("no-threshold", NO_SLOPE)
        self.value = spectral_radius(self.f, self.v)
        if math.isnan(self.value):
            raise no_threshold("no-threshold", NO_END)

    def matrices(self, field: Field, state: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            slopes = field.evaluate(field.slopes(self.new_infections), state).reshape(len(self.places), -1)
            f = slopes[:, self.places]
            return f, f - field.jacobian(state)[np.ix_(self.places, self.places)]

    def of(self, field: Field) -> float:
        """R0 under other parameter values; NaN where it has none."""
        if field.count != self.field.count or field.model.events:
            field = Field(without_totals(without_events(field.model), self.totals))
        state = self.disease_free.at(field) if np.isfinite(field.parameters).all() else None
        return math.nan if state is None else spectral_radius(*self.matrices(field, state))

    def at(self, **values: float) -> float:
        return self.of(self.field.varied(**values))

    def at_each(self, settings: Sequence[Mapping[str, float]]) -> list[float]:
        fields = [self.field.varied(**values) for values in settings]
        if not self.model.events and all(np.isfinite(f.parameters).all() for f in fields):
            pairs = zip(fields, self.disease_free.at_each(fields), strict=True)
            return [
                math.nan if state is None else spectral_radius(*self.matrices(field, state)) for field, state in pairs
            ]
        return [self.at(**values) for values in settings]

    def excess(self, **values: float) -> float:
        """A number of order 1 with the sign of R0 - 1."""
        return self.at(**values) - 1

    @cached_property
    def _per_capita(self) -> tuple[list[Expression], list[tuple[int, int, int]]]:
        """Each term over the infected state that it is proportional to, and its place: matrix, row and column."""
        entries, places = [], []
        for term in self.terms:
            for movement in internals(term).movements:
                options = [name for name in (movement.source, *movement.carriers) if name in movement.carriers]
                options = [name for name in options if name in self.infected]
                if not options:
                    return [], []
                rate = self.structure.rate(
                    [replace(movement, moving=times(movement.moving, ((Name(options[0] or ""), -1.0),)))]
                )
                entries.append(negate(rate) if term.matrix == "V" and internals(term).is_gain else rate)
                places.append(
                    (int(term.matrix == "V"), self.infected.index(term.compartment), self.infected.index(options[0]))
                )
        return entries, places

    @cached_property
    def running(self) -> Field:
        """Of the model whose runs are spoken of, which has all the events."""
        return Field(self.whole) if self.whole.events else self.field

    def effective(self, rows: Array, parameters: Array | None = None) -> Array:
        """The reproduction number with the states, controls and rates of each row of a run, such as R0 S/N."""
        (entries, places), field = self._per_capita, self.running
        code, infected = field.code, field.indices(self.infected)
        parameters = field.parameters if parameters is None else parameters
        with np.errstate(all="ignore"):
            if entries:
                matrices = np.zeros((2, len(self.places), len(self.places), len(rows)))
                np.add.at(matrices, tuple(np.array(places).T), code.kernel(entries)(rows, parameters).T)
                f, v = np.moveaxis(matrices, -1, 1)
            else:
                f = field.slopes(self.new_infections)(rows, parameters).reshape(len(rows), len(self.places), -1)
                whole = code.jacobian(rows, parameters).reshape(len(rows), field.count, -1)
                f = f[..., infected]
                v = f - whole[:, infected][..., infected]
        return np.array([spectral_radius(*pair) for pair in zip(f, v, strict=True)])

    @cached_property
    def at_start(self) -> float:
        start = start_vector(self.running.model)[None]
        return float(self.effective(self.running.code.layout.rows(0.0, start, self.field.controls))[0])

    def of_part(self, names: Collection[str]) -> float:
        """The number of one strain, which infects no other's compartments in return."""
        block = np.ix_(*[[k for k, name in enumerate(self.infected) if name in names]] * 2)
        return spectral_radius(self.f[block], self.v[block])


def spectral_radius(f: Array, v: Array) -> float:
    """NaN unless the infected would dwindle without new infections."""
    if not (np.isfinite(f).all() and np.isfinite(v).all()):
        return math.nan
    if np.linalg.eigvals(v).real.min() <= _ZERO_EIGENVALUE * max(np.abs(np.diag(v)).max(), np.abs(np.diag(f)).max()):
        return math.nan
    values = np.linalg.eigvals(np.linalg.solve(v.T, f.T))
    # With a negative rate of infection the radius would pass for a large R0.
    return float(values.real.max()) if (f >= 0).all() or values.real.max() > 0 else math.nan
