"""R0 of a model whose rates or events repeat, for any parameter values.

The infected, and which of their gains are new infections, are those of `threshold.next_generation`. F(t) and V(t) are
taken along the periodic disease-free state. Infected states that do not all reach each other, such as two strains, are
taken apart, and R0 is the largest of the parts' numbers.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import partial

import casadi as ca
import numpy as np

from episteer._analysis.groups.members import MOST_DENSE_STATES, scaled
from episteer._analysis.periodic import monodromy
from episteer._analysis.periodic.monodromy import ACCURACY, NODES, Linearised, Root, Unresolved, halved
from episteer._analysis.periodic.next_generation_operator import operator_radius
from episteer._analysis.periodic.period import repeats
from episteer._analysis.periodic.season import FINE_STEPS, UNRESOLVED, Season, Seasonal
from episteer._analysis.second_opinion.cycle import returns
from episteer._analysis.second_opinion.threshold import disagreement, doubts_about_r0
from episteer._analysis.structure.infection import Infection
from episteer._analysis.structure.totals import Totals
from episteer._analysis.threshold.next_generation import (
    NO_END,
    NO_SLOPE,
    NextGeneration,
    no_threshold,
    spectral_radius,
)
from episteer._analysis.vector_field import Field
from episteer._model.errors import Finding, SolverError
from episteer._model.specification import Specification
from episteer._model.text import Digits, Text
from episteer._numerics.arrays import Array
from episteer._numerics.compilation.kernel import Kernel

# The model's own R0 is found more closely than others, so that its mesh serves unchanged for the small changes of
# parameters that are differenced.
_OWN_TOLERANCE, _TOLERANCE = 1e-10, 2e-9
# The first mesh has so many steps, and so many for each turn of the fastest wave.
_LEAST_STEPS, _STEPS_PER_TURN = 12, 4
# It is halved until the means of F and V are within this share of those on a mesh that sees a pulse.
_SAME_MEANS = 1e-4
# F may dip below 0 by this share of its largest entry, so that an amplitude of just 1 can be differenced.
_DIP = 0.01
# The second route has the first one's mesh and another method, and is not refined.
_AGREEMENT = 1e-7
# Without new infections, the infected must fall in a period by more than rounding.
_LEAST_DECLINE = 1e-12
_NEGATIVE = Text("There is no R0: a rate of infection is negative during part of the period.")
# Stands for the decline where events leave nobody infected, since a search for a root needs a finite number.
_CLEARED = 1e3


def generation_of(
    model: Specification, infection: Infection | None = None, absent: Collection[str] = (), totals: Totals | None = None
) -> NextGeneration:
    return (PeriodicGeneration if repeats(model) else NextGeneration)(model, infection, absent, totals)


def doubts_about(generation: NextGeneration) -> Iterator[Finding]:
    return generation.doubts() if isinstance(generation, PeriodicGeneration) else doubts_about_r0(generation)


def too_large(model: Specification) -> SolverError:
    message = Text(
        "R0 is not given: the rates repeat, and the periodic R0 is found for up to {most} states, not {count}.",
        most=MOST_DENSE_STATES,
        count=len(model.states),
    )
    return SolverError(Finding("periodic-too-large", None, message))


class PeriodicGeneration(Seasonal):
    """`disease_free.state`, `f` and `v` are means over the period, and `at_average` is the R0 of those means."""

    elasticity_decimals = 7

    def take_value(self) -> None:
        self.take_season()
        season = self.season
        try:
            with np.errstate(all="ignore"):
                self.mesh = self._first_mesh(season)
                self.system = self.linearise(season, None, self.mesh)
                self.f, self.v = self.system.means()
                self.at_average = spectral_radius(self.f, self.v)
                self._roots: dict[tuple[int, ...], Root] = {}
                self._guesses: dict[tuple[int, ...], float] = {}
                self._roots = self._solve(season, _OWN_TOLERANCE)
        except (Unresolved, np.linalg.LinAlgError):
            raise no_threshold("no-threshold", UNRESOLVED) from None
        self._guesses = {part: spectral_radius(*self.system.block(list(part)).means()) for part in self._roots}
        self.value = max(root.value for root in self._roots.values())

    @property
    def is_settled(self) -> bool:
        """Whether the states that are held, as the model gives them or as they start, would stay so of themselves."""
        return self._stays(self.season)

    def _stays(self, season: Season) -> bool:
        field, held = season.field, self.held
        rows, firings = season.rows(self._carried(self.mesh, season)), season.pulses.firings(self.free, season.orbit)
        rates, sizes = (field.kernel(kind)(rows, field.parameters)[:, held] for kind in ("rates", "sizes"))
        is_left = all(np.allclose(before[held], after[held], rtol=ACCURACY, atol=0) for *_, before, after in firings)
        return is_left and bool((np.abs(rates) <= ACCURACY * sizes).all())

    def matrices_at(self, field: Field, rows: Array) -> tuple[Array, Array]:
        symbols, count = field.code.symbols, len(self.places)

        def build() -> Kernel:
            both = ca.vertcat(symbols.vector(self.new_infections), symbols.rates[self.places])
            return Kernel(symbols.point, symbols.parameters, [ca.jacobian(both, symbols.states[self.places]).T])

        kernel = field.code.once(("linearised", self.new_infections, self.infected), build)
        slopes = kernel(rows, field.parameters).reshape(*rows.shape[:-1], 2, count, count)
        return slopes[..., 0, :, :], slopes[..., 0, :, :] - slopes[..., 1, :, :]

    def linearise(self, season: Season, part: tuple[int, ...] | None, mesh: Array, nodes: Array = NODES) -> Linearised:
        begins, lengths = mesh[:-1, None], np.diff(mesh)[:, None]
        rows = season.rows(begins + lengths * nodes, begins + lengths / 2)
        system = Linearised(mesh, *self.matrices_at(season.field, rows), season.jumps)
        if not (np.isfinite(system.f).all() and np.isfinite(system.v).all()):
            raise no_threshold("no-threshold", NO_SLOPE)
        return system if part is None else system.block(list(part))

    def _first_mesh(self, season: Season) -> Array:
        steps = _LEAST_STEPS + _STEPS_PER_TURN * season.cycle.turns
        fine = np.array(self.linearise(season, None, season.mesh(max(FINE_STEPS, 4 * steps))).means())
        noise = np.finfo(float).eps * np.abs(fine).max()
        while steps < FINE_STEPS and not np.allclose(
            self.linearise(season, None, season.mesh(steps)).means(), fine, rtol=_SAME_MEANS, atol=noise
        ):
            steps *= 2
        return season.mesh(steps)

    def _carried(self, mesh: Array, season: Season) -> Array:
        """A mesh of the model's own season, stretched to the breaks of another."""
        own = self.season
        if len(season.breaks) != len(own.breaks) or season.cycle.turns != own.cycle.turns:
            return self._first_mesh(season)
        return np.interp(mesh, own.breaks, season.breaks)

    def _parts(self, season: Season) -> Iterator[tuple[tuple[int, ...], Linearised, Array]]:
        """Each set of infected states that all reach each other, with its F and V, and a mesh to start from."""
        from scipy.sparse.csgraph import connected_components

        system = self.linearise(season, None, self._carried(self.mesh, season))
        if system.f.min() < -_DIP * system.f.max():
            raise no_threshold("no-threshold", _NEGATIVE)
        links = ((system.f != 0) | (system.v != 0)).any(axis=(0, 1))
        for jump in system.jumps:
            links |= (jump.kept != 0) | (jump.new != 0)
        count, labels = (1, np.zeros(len(links))) if links.all() else connected_components(links, connection="strong")
        for label in range(count):
            part = tuple(np.nonzero(labels == label)[0].tolist())
            mesh = self._carried(self._roots[part].mesh, season) if part in self._roots else system.mesh
            yield part, system.block(list(part)), mesh

    def _solve(self, season: Season, tolerance: float) -> dict[tuple[int, ...], Root]:
        roots = {}
        for part, system, mesh in self._parts(season):
            linearise, guess = partial(self.linearise, season, part), spectral_radius(*system.means())
            is_still = not (system.jumps or np.ptp(system.f, axis=(0, 1)).any() or np.ptp(system.v, axis=(0, 1)).any())
            if is_still and not math.isnan(guess):
                roots[part] = Root(guess, math.nan, mesh)
                continue
            if monodromy.is_cleared(system, 1.0):
                roots[part] = Root(0.0, 0, mesh)
                continue
            if not guess > 0 and monodromy.growth(linearise, mesh, math.inf, ACCURACY) > -_LEAST_DECLINE:
                raise no_threshold("no-threshold", NO_END)
            start = Root(guess if guess > 0 else 1.0, math.nan, mesh)
            if (own := self._roots.get(part)) and own.value > 0 and guess > 0 and self._guesses[part] > 0:
                start = Root(guess * own.value / self._guesses[part], own.slope, mesh)
            is_infectious = system.f.any() or any(jump.new.any() for jump in system.jumps)
            roots[part] = (
                monodromy.neutral_divisor(linearise, start, tolerance) if is_infectious else Root(0.0, 0, mesh)
            )
            if math.isinf(roots[part].value):
                raise no_threshold("no-threshold", NO_END)
        return roots

    def at_each(self, settings: Sequence[Mapping[str, float]]) -> list[float]:
        return [self.at(**values) for values in settings]

    def of(self, field: Field) -> float:
        if field.count != self.season.field.count or field.model.events.keys() != self.pulsed.events.keys():
            field = Field(self.with_pulses(field.model))
        try:
            with np.errstate(all="ignore"):
                return max(root.value for root in self._solve(self.season_of(field), _TOLERANCE).values())
        except (SolverError, Unresolved, np.linalg.LinAlgError):
            return math.nan

    def at(self, **values: float) -> float:
        return self.of(self._varied(values))

    def _varied(self, values: Mapping[str, float]) -> Field:
        return Field(self.pulsed.at(scaled(self.model, values)))

    def growth_rate(self, field: Field) -> float:
        """The leading Floquet exponent of the infected, which has the sign of R0 - 1. NaN where there is none."""
        try:
            with np.errstate(all="ignore"):
                season = self.season if field is self.field else self.season_of(field)
                parts = [(partial(self.linearise, season, part), mesh) for part, _, mesh in self._parts(season)]
                return max(monodromy.growth(*each, 1.0, _TOLERANCE) for each in parts) / season.cycle.length
        except (SolverError, Unresolved, np.linalg.LinAlgError):
            return math.nan

    def excess(self, **values: float) -> float:
        return self.excess_of(self._varied(values))

    def excess_of(self, field: Field) -> float:
        """The growth rate, in units of the slowest turnover: it needs no search for R0."""
        turnover = float(np.abs(np.diag(self.v)).min()) or 1.0
        growth = self.growth_rate(field)
        return growth / turnover if growth != -math.inf else -_CLEARED

    def is_critical(self, field: Field) -> bool:
        """Whether R0 is 1 under other values, by both routes."""
        try:
            with np.errstate(all="ignore"):
                roots = self._solve(season := self.season_of(field), _TOLERANCE)
        except (SolverError, Unresolved, np.linalg.LinAlgError):
            return False
        is_one = math.isclose(max(root.value for root in roots.values()), 1, rel_tol=ACCURACY)
        return is_one and not any(self._doubts(season, roots))

    def momentary(self, times: Array) -> Array:
        """What R0 would be if the rates and the disease-free state stayed as they are at each time."""
        with np.errstate(all="ignore"):
            f, v = self.matrices_at(self.season.field, self.season.rows(times))
            return np.array([spectral_radius(*pair) for pair in zip(f, v, strict=True)])

    def of_part(self, names: Collection[str]) -> float:
        inside = (root.value for part, root in self._roots.items() if self.infected[part[0]] in names)
        return max(inside, default=0.0)

    def _second_values(self, season: Season, roots: dict[tuple[int, ...], Root]) -> Iterator[tuple[float, float]]:
        """Each part's number, by the monodromy matrix and by the operator."""
        for part, root in roots.items():
            if root.value > 0:
                linearise = partial(self.linearise, season, part)
                with np.errstate(all="ignore"):
                    for mesh in (root.mesh, halved(halved(root.mesh))):
                        other = operator_radius(linearise, mesh, root.value)
                        if math.isclose(other, root.value, rel_tol=_AGREEMENT):
                            break
                yield root.value, other

    def doubts(self) -> Iterator[Finding]:
        return doubts_about_r0(self) if self.period is None else self._doubts(self.season, self._roots)

    def _doubts(self, season: Season, roots: dict[tuple[int, ...], Root]) -> Iterator[Finding]:
        if season.pulses.due and self._stays(season) and not returns(season.field.model, season.orbit, self.free):
            yield disagreement(Text("A run through one period does not return to the periodic disease-free state."))
        for value, other in self._second_values(season, roots):
            if not math.isclose(other, value, rel_tol=_AGREEMENT):
                message = Text(
                    "The next-generation operator gives {other} where the monodromy matrix gives {value}.",
                    other=Digits(other, 9),
                    value=Digits(value, 9),
                )
                yield disagreement(message)
