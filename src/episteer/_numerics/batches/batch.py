"""The measures of many runs. Each is tried in a lane; what that cannot finish is left for the full integrator."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from episteer._model.context import checkpoint
from episteer._model.errors import EpisteerError
from episteer._model.events import SAME_TIME
from episteer._model.expressions.tree import TIME, Expression, Operation, find
from episteer._model.specification import Specification
from episteer._numerics.arrays import Array, Mask, distinct
from episteer._numerics.batches.firing import LaneEvents, compared, moving_gaps
from episteer._numerics.batches.lane import MOST_STEPS, Layout, compile_lane
from episteer._numerics.batches.native import LANES, LaneLoop
from episteer._numerics.batches.readings import Readings
from episteer._numerics.batches.values import Samples
from episteer._numerics.compilation.compiled import compiled
from episteer._numerics.compilation.switches import is_straight, switch_times, switching_functions
from episteer._numerics.events.running import watched
from episteer._numerics.integration.adaptive import FEWEST_TIMED_STEPS, FIRST_STEP_DIVISOR, TOLERANCE
from episteer._numerics.piecewise import Piecewise
from episteer._numerics.runs.faults import inspect_states
from episteer._numerics.runs.run import resting_policy, run_model

# Looser than a single run's, since statistics over samples need fewer digits.
_TOLERANCE = 1e-8
# A state that nears underflow and then grows back may have lost its digits, which the full integrator looks into.
_NEAR_UNDERFLOW, _REGROWN = 1e-280, 1e-200


def _stretches(switches: Array, start: float, stop: float) -> Iterator[tuple[Array, Array]]:
    """Each sample's way from `start` to `stop`, cut at its own switches. One that has arrived waits for the others."""
    now = np.full(len(switches), start)
    while (now < stop).any():
        ends = np.where(switches > now[:, None], switches, stop).min(axis=1, initial=stop)
        yield now, ends
        now = ends


@dataclass(frozen=True)
class Batch:
    """Takes `atoms` (integrals, peaks and so on) from each run, under a policy or with the controls at rest."""

    model: Specification
    atoms: tuple[Operation, ...]
    policy: Piecewise | None = None
    tolerance: float = _TOLERANCE

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("model", "atoms", "policy", "tolerance")}

    def _subjects(self, *operators: str) -> tuple[Expression, ...]:
        return tuple(dict.fromkeys(atom.operands[0] for atom in find(self.atoms, operators)))

    @property
    def _formulas(self) -> tuple[Expression, ...]:
        """All that a lane works out beside the rates."""
        return (*self.atoms, *(side for sides in compared(self.model) for side in sides))

    def _cuts(self, samples: Samples) -> tuple[Array, Array] | None:
        """The stops that all samples share, and `[sample, switch]`: their own. None unless those are roots of lines."""
        model, code = self.model, compiled(self.model.equations)
        timed = filter(code.symbols.on_time_alone, switching_functions(code, self._formulas))
        moving = tuple(function for function in timed if samples.varies(function))
        if not all(is_straight(code, function) for function in moving):
            return None
        policy = self._compiled[2]
        if moving not in self._shared_switches:
            self._shared_switches[moving] = switch_times(model, self._formulas, policy.end, without=moving)
        instants = [
            model.constant(a.operands[1]) for a in find(self.atoms, ["at"]) if not samples.varies(a.operands[1])
        ]
        inner = [time for time in (*instants, *self._shared_switches[moving]) if 0 < time < policy.end]
        first, last = (samples.stacked([samples.evaluate(f, {TIME: t}) for f in moving]) for t in (0.0, policy.end))
        with np.errstate(all="ignore"):
            own = np.where(first * last < 0, policy.end * first / (first - last), np.inf)
        return distinct([*policy.breaks, *inner], SAME_TIME * policy.end), own

    @cached_property
    def _shared_switches(self) -> dict[tuple[Expression, ...], list[float]]:
        """By the switching functions that differ from sample to sample."""
        return {}

    @cached_property
    def _compiled(self) -> tuple[Layout, LaneLoop, Piecewise]:
        model, code = self.model, compiled(self.model.equations)
        integrands, gaps = (*self._subjects("integral"), *watched(model)), tuple(moving_gaps(model).values())
        key = (integrands, self._subjects("peak", "peak_time"), gaps, self.policy is not None)
        return *code.once(("lane", key), lambda: compile_lane(code, *key)), self.policy or resting_policy(model)

    @property
    def was_interpreted(self) -> bool:
        """Whether lanes have run in this process without native code."""
        return "_compiled" in vars(self) and self._compiled[1].native_code is None

    def __call__(self, samples: Samples) -> tuple[Array, Mask]:
        """`[sample, atom]`, and which samples are left to `carefully`."""
        results = np.full((samples.count, len(self.atoms)), np.nan)
        if not self.atoms or (cuts := self._cuts(samples)) is None:
            return results, np.full(samples.count, bool(self.atoms))
        (layout, advance, policy), (stops, switches) = self._compiled, cuts
        model, table = self.model, self._start(samples)
        count = len(model.states)

        def read(place: slice) -> Array:
            return table[:, place].transpose(1, 0, 2).reshape(-1, len(table) * LANES)[:, : samples.count]

        def states() -> Array:
            return read(layout.values)[:count]

        readings = Readings(samples, self.atoms, self.policy, stops, results)
        switches = np.column_stack([switches, *readings.own.values()])
        formulas = (*model.equations.rates.values(), *self._formulas)
        is_timed = any(TIME in model.equations.expand(formula).names for formula in formulas)
        longest = policy.end / (FEWEST_TIMED_STEPS if is_timed else 1)
        events = LaneEvents(samples, layout, table, self.policy, policy.end) if model.events else None
        readings.at_stop(0, states)
        for number, (start, stop) in enumerate(pairwise(stops.tolist())):
            checkpoint()
            centre = (start + stop) / 2
            piece = int(policy.piece_at(np.array(centre)))
            settings = [stop, centre, self.tolerance, longest, policy.centres[piece], policy.halves[piece]]
            shared = np.append(settings, policy.coefficients[piece] if self.policy else [])
            if events or switches.size:
                for starts, ends in events.stretches(switches, stop) if events else _stretches(switches, start, stop):
                    readings.after_stop(number, starts, states)
                    table[:, layout.short.start] = np.resize(stop - ends, (len(table), LANES))
                    table[:, layout.shift.start] = np.resize((starts + ends) / 2 - centre, (len(table), LANES))
                    advance(table, shared)
            else:
                advance(table, shared)
            readings.at_stop(number + 1, states)
        values, peaks = read(layout.values), self._subjects("peak", "peak_time")
        for index, atom in enumerate(self.atoms):
            if atom.operator == "integral":
                results[:, index] = values[count + self._subjects("integral").index(atom.operands[0])]
            elif atom.operator in ("peak", "peak_time"):
                results[:, index] = read(layout.peaks if atom.operator == "peak" else layout.peak_times)[
                    peaks.index(atom.operands[0])
                ]
        regrown = ((read(layout.lowest) < _NEAR_UNDERFLOW) & (np.abs(values[:count]) > _REGROWN)).any(axis=0)
        unfinished: Mask = (read(layout.steps)[0] >= MOST_STEPS) | regrown
        results[unfinished] = np.nan
        return results, unfinished

    def _start(self, samples: Samples) -> Array:
        layout, _, policy = self._compiled
        blocks = -(-samples.count // LANES)
        table = np.zeros((blocks, layout.width, LANES))
        table[:, layout.size], table[:, layout.peaks], table[:, layout.lowest] = (
            policy.end / FIRST_STEP_DIVISOR,
            -np.inf,
            1.0,
        )
        starts = [samples.values[name] for name in self.model.states]
        for place, values in (
            (layout.values, starts),
            (layout.parameters, samples.parameters),
            (layout.controls, samples.resting),
        ):
            for index, value in enumerate(values, place.start):
                table[:, index] = np.resize(value, (blocks, LANES)) if np.ndim(value) else value
        return table

    def carefully(self, samples: Samples, index: int) -> list[float]:
        """One sample's atoms from the integrator that copes with stiffness. NaN if the run fails there too."""
        try:
            model = samples.model_of(index)
            # A graze that was in doubt at the batch's tolerance needs a finer one.
            tolerance = min(self.tolerance, TOLERANCE) if compared(model) else self.tolerance
            run = run_model(model, self.policy or resting_policy(model), self.atoms, tolerance=tolerance)
            if all(finding.level != "error" for finding in inspect_states(model, run.states)):
                return [run.atom(atom) for atom in self.atoms]
        except EpisteerError:
            pass
        return [np.nan] * len(self.atoms)
