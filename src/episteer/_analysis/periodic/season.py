"""One period of a model whose rates or events repeat, with its disease-free cycle, for any parameter values."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from episteer._analysis.periodic.monodromy import Jump
from episteer._analysis.periodic.orbit import Orbit, find_orbit
from episteer._analysis.periodic.period import Cycle, NoPeriod, Probe, cycle_of, least_period
from episteer._analysis.periodic.pulses import Pulses
from episteer._analysis.structure.smoothing import only_pulses, pulses_of
from episteer._analysis.structure.totals import without_totals
from episteer._analysis.threshold.disease_free import reference_values
from episteer._analysis.threshold.emptying import emptied_groups
from episteer._analysis.threshold.left_out import event_names
from episteer._analysis.threshold.next_generation import (
    NO_SLOPE,
    NextGeneration,
    imported_by,
    no_threshold,
    require_infection,
)
from episteer._analysis.vector_field import Field
from episteer._model.specification import Specification
from episteer._model.text import Text
from episteer._numerics.arrays import Array
from episteer._numerics.compilation.switches import switch_times, switching_functions

# A mesh of so many steps sees a pulse.
FINE_STEPS = 512
UNRESOLVED = Text("There is no R0: the rates change too abruptly for the periodic R0 to be found to 8 digits.")
_NO_CYCLE = Text("There is no R0: without infection, the model does not settle into a cycle with its rates.")
_NO_CYCLE_OF_EVENTS = Text("There is no R0: without infection, what the events set does not settle into a cycle.")
# An event may take this share of the population too much, which is rounding.
_OVERDRAWN = 1e-12
# Other values may make the common period this many times as long. A tenth more of one period would make it ten.
_MOST_LENGTHENING = 4


@dataclass(frozen=True)
class Season:
    """One period at some parameter values. The rates are smooth between the `breaks`, from 0 to its end."""

    field: Field
    cycle: Cycle
    breaks: Array
    orbit: Orbit
    pulses: Pulses
    jumps: tuple[Jump, ...] = ()

    def rows(self, times: Array, piece_times: Array | None = None) -> Array:
        states = self.orbit.path(times.ravel()).reshape(*times.shape, -1)
        return self.field.code.layout.rows(times, states, self.field.controls, piece_times)

    def mesh(self, steps: int) -> Array:
        counts = np.ceil(np.diff(self.breaks) / self.cycle.length * steps).astype(int)
        pieces = zip(self.breaks, self.breaks[1:], counts, strict=False)
        return np.concatenate([[0.0], *(np.linspace(begin, end, count + 1)[1:] for begin, end, count in pieces)])


class Seasonal(NextGeneration):
    """`pulsed` is the model with its repeating events. Their settings are states of a `Season`, after the others."""

    takes_pulses = True

    def take_season(self) -> None:
        self.pulsed = self.with_pulses(self.whole) if pulses_of(self.whole) else self.model
        field = Field(self.pulsed) if self.pulsed.events else self.field
        try:
            cycle = cycle_of(self.pulsed)
        except NoPeriod as lack:
            message = Text(
                "There is no R0: events repeat ({names}), but the model as a whole has no period, since {reason}.",
                names=event_names(self.pulsed.events),
                reason=lack.reason,
            )
            raise no_threshold("no-period", message) from None
        assert cycle
        self._frozen, self._breaks = self.disease_free, dict[tuple[float, ...], Array]()
        pulses = Pulses(field, cycle)
        breaks = self._breaks_of(pulses)
        probe = Probe(field, breaks)
        if pulses.due:
            self.period: float | None = pulses.least_period(probe)
        else:
            # With an amplitude of 0 the rates stand still, though they would not at other values.
            self.period = None if probe.is_still() else least_period(probe, cycle)
        if self.period is not None and math.isnan(self.period):
            raise no_threshold("no-threshold", UNRESOLVED)
        self._seasonal_demography = bool(pulses.due) or self._has_seasonal_demography()
        self.season: Season = self._season(pulses, breaks, self._own_orbit(pulses, breaks))
        self._require_no_imports()

    def with_pulses(self, model: Specification) -> Specification:
        return without_totals(only_pulses(model), self.totals)

    def _season(self, pulses: Pulses, breaks: Array, orbit: Orbit) -> Season:
        jumps, entered = [], {term.compartment for term in self.terms if term.matrix == "F"} or self.infected
        people, least = [k for k in self.free if k < self.field.count], -_OVERDRAWN * self.field.size
        for name, time, before, after in pulses.firings(self.free, orbit):
            if (after[self.places] > 0).any():
                raise imported_by([name])
            jump = pulses.linearised(name, time, before, self.infected, entered)
            if jump and not np.isfinite([jump.kept, jump.new]).all():
                raise no_threshold("no-threshold", NO_SLOPE)
            is_overdrawn = ((after[people] < least) & (after[people] < before[people])).any()
            if is_overdrawn or (after[self.places] < 0).any() or (jump and np.min([jump.kept, jump.new]) < -_OVERDRAWN):
                message = Text("There is no R0: the event {name} takes more from a compartment than it has.", name=name)
                raise no_threshold("no-threshold", message)
            jumps += [jump] if jump else []
        return Season(pulses.field, pulses.cycle, breaks, orbit, pulses, tuple(jumps))

    def _breaks_of(self, pulses: Pulses) -> Array:
        field, cycle = pulses.field, pulses.cycle
        names = sorted({name for function in switching_functions(field.code, ()) for name in function.names})
        key = (cycle.length, *(field.model.parameters.get(name, 0.0) for name in names))
        if key not in self._breaks:
            self._breaks[key] = np.array([0.0, *switch_times(field.model, (), cycle.length), cycle.length])
        return pulses.with_instants(self._breaks[key]) if pulses.due else self._breaks[key]

    @cached_property
    def _uninfected_and_given(self) -> list[int]:
        empty = {*self.infected, *self.absent, *self.structure.tallies}
        return [k for k, name in enumerate(self.model.states) if name not in empty]

    @cached_property
    def _uninfected(self) -> list[int]:
        return [k for k in self._uninfected_and_given if self.model.states[k] not in self.model.r0.at]

    def _has_seasonal_demography(self) -> bool:
        """Whether time is still in the equations of the uninfected once the infected are 0."""
        symbols = self.field.code.symbols
        infected = ca.vertcat(*(symbols.values[name] for name in self.infected))
        rates = ca.vertcat(ca.SX(0), *(symbols.rates[k] for k in self._uninfected))
        rates = ca.substitute(rates, infected, ca.SX.zeros(infected.numel()))
        return bool(ca.depends_on(rates, ca.vertcat(symbols.time, symbols.piece_time)))

    def _own_orbit(self, pulses: Pulses, breaks: Array) -> Orbit:
        """As with constant rates, a population that finds no cycle or runs out of susceptibles is held as it starts."""
        field, frozen, states = pulses.field, self._frozen, self.pulsed.states
        self.free = frozen.steady.free
        if not self._seasonal_demography:
            return Orbit.constant(frozen.state, breaks[-1])
        reference, unsettled = reference_values(field, frozen.reference), list[str]()
        while True:
            self.free = [k for k in self._uninfected if states[k] not in unsettled] + pulses.drifting
            orbit, moving = find_orbit(field, self.free, breaks, pulses.start(reference), pulses.jumps(self.free))
            names = {states[k] for k in self.free}
            populations = [set(group) for group in self.structure.populations if names.intersection(group)]
            if orbit is None:
                lost = {states[k] for k, moves in zip(self.free, moving, strict=True) if moves} or names
                if lost <= set(self.pulsed.settings):
                    raise no_threshold("no-threshold", _NO_CYCLE_OF_EVENTS)
                lost -= set(self.pulsed.settings)
            else:
                mean, movements = orbit.mean[: self.field.count], self.structure.movements
                lost = names & emptied_groups(self.model, movements, self.infected, self.sources, reference, mean)
                for group in populations:
                    places = field.indices(group.intersection(self.sources))
                    lost |= group & names if reference[places].any() and not mean[places].any() else set()
                if not lost:
                    # A total may be conserved at t = 0 alone.
                    steady = frozen.steady if orbit.slopes is None else replace(frozen.steady, determined=[])
                    cyclic = replace(frozen, steady=steady, state=mean, unsettled=tuple(unsettled))
                    self.disease_free = cyclic if self.period else frozen
                    return orbit
            lost = lost.union(*(group for group in populations if group & lost))
            unsettled += [name for name in states if name in lost & names]

    @property
    def held(self) -> list[int]:
        """The uninfected that stay as the model gives them, or as they start."""
        return [k for k in self._uninfected_and_given if k not in self.free]

    def _require_no_imports(self) -> None:
        """Cases that arrive only in some seasons do not show at t = 0."""
        mesh, field = self.season.mesh(FINE_STEPS), self.season.field
        rates = field.kernel("rates")(self.season.rows((mesh[1:] + mesh[:-1]) / 2), field.parameters)
        fed = [name for name, k in zip(self.infected, self.places, strict=True) if (rates[:, k] > 0).any()]
        require_infection(self.model, self.infection, fed)

    def season_of(self, field: Field) -> Season:
        try:
            cycle = cycle_of(field.model) if np.isfinite(field.parameters).all() else None
        except NoPeriod:
            cycle = None
        frozen, own = self._frozen, self.season
        if cycle is None or (own.pulses.due and cycle.turns > _MOST_LENGTHENING * own.cycle.turns):
            raise no_threshold("no-threshold", _NO_CYCLE)
        pulses = Pulses(field, cycle)
        if pulses.drifting != own.pulses.drifting:
            raise no_threshold("no-threshold", _NO_CYCLE)
        breaks = self._breaks_of(pulses)
        if not self._seasonal_demography:
            state = frozen.at(field)
            orbit = None if state is None else Orbit.constant(state, cycle.length)
        else:
            is_moved = any(field.model.starts[name] != start for name, start in frozen.starts.items())
            reference = pulses.start(reference_values(field, frozen.for_any_starts if is_moved else frozen.reference))
            is_same = np.array_equal(breaks, own.breaks) and pulses.due == own.pulses.due
            is_same = is_same and np.array_equal(self._demography(pulses), self._own_rates)
            if is_same and np.array_equal(reference, own.pulses.start(reference_values(self.field, frozen.reference))):
                orbit = own.orbit
            else:
                orbit = find_orbit(field, self.free, breaks, reference, pulses.jumps(self.free), own.orbit)[0]
        if orbit is None:
            raise no_threshold("no-threshold", _NO_CYCLE)
        return self._season(pulses, breaks, orbit)

    def _demography(self, pulses: Pulses) -> Array:
        """The rates and jumps of the uninfected along the own cycle, which is a cycle wherever these are the same."""
        field, orbit = pulses.field, self.season.orbit
        rates = field.kernel("rates")(replace(self.season, field=field).rows(orbit.path.centres), field.parameters)
        moved = [*self.free, *range(self.field.count, field.count)]
        return np.vstack([rates, *(after for *_, after in pulses.firings(self.free, orbit))])[:, moved]

    @cached_property
    def _own_rates(self) -> Array:
        return self._demography(self.season.pulses)
