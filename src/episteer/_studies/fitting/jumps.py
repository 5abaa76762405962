"""Sensitivities across events.

An event at the time τ takes the states from x⁻ to x⁺ = G(τ, x⁻, p). With P = ∂p/∂θ and the rates f⁻ and f⁺ on either
side of it, the sensitivities S = ∂x/∂θ jump too:

    S⁺ = Gₓ (S⁻ + f⁻ τ') + Gₚ P + Gₜ τ' - f⁺ τ'

The time's slope τ' is that of its formula or, where the gap g of a condition crosses 0,

    τ' = -(gₓ S⁻ + gₚ P) / (gₓ f⁻ + gₜ)

(Galán, Feehery and Barton 1999, Parametric sensitivity functions for hybrid discrete/continuous systems). An event that
another sets off moves with that one. Running integrals do not jump, but their sensitivities do, by (f⁻ - f⁺) τ'.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import casadi as ca
import numpy as np

from episteer._model.errors import SolverError
from episteer._model.events import SAME_TIME, Event
from episteer._model.expressions.tree import Expression, subtract
from episteer._model.soundness import timing_mistakes
from episteer._model.specification import Specification
from episteer._numerics.arrays import Array
from episteer._numerics.compilation.compiled import Compiled, compiled
from episteer._numerics.compilation.kernel import Kernel
from episteer._numerics.events.conditions import comparisons_in
from episteer._numerics.events.running import Advance, Chain, run_through_events
from episteer._numerics.integration.adaptive import Stalled
from episteer._numerics.piecewise import Piecewise

# A report at the time of an event sees the states after it. So a run goes on by this share of its length, and is read
# later by half of that: more than rounding, and less than the integrator's error.
MOMENT = 1e-11
# A gap that would take longer than this share of the run to close has not crossed 0, but jumped over it with an input.
_CROSSING = 1e-9
# A firing's event, its time τ, and τ'.
Shift = tuple[str, float, Array]


def just_past(model: Specification, end: float) -> float:
    """How far to run, for an event at `end` to fire."""
    return end * (1 + MOMENT) if model.events else end


def seen_at(model: Specification, times: Array, end: float) -> Array:
    """When to read a run to `end`, for the reports of some times."""
    return times + MOMENT / 2 * end if model.events else times


@dataclass
class Jumps:
    """One run's events. Its unknowns are `[value and then its slopes, state or running integral]`, flattened.

    `rates` are those of the states and the integrals. `constants` is `[parameter or control, value and its slopes]`.
    """

    model: Specification
    rates: tuple[Expression, ...]
    constants: Array
    shifts: list[Shift] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._code, self._end = compiled(self.model.equations), 0.0
        self._parameters, self._controls = np.split(self.constants[:, 0], [len(self.model.parameters)])

    def run(self, inputs: Piecewise, start: Array, advance: Advance) -> Piecewise:
        """Raises `Stalled` at values for which the events have no end or no meaning."""
        model, self._end = self.model, inputs.end
        if any(timing_mistakes(model, inputs.end)):
            raise Stalled(0.0, start, True, None)
        policy = Piecewise.steps(inputs.breaks, [self._controls] * len(inputs.centres))

        def without_controls(values: Array, part: Piecewise) -> tuple[Piecewise, Array]:
            return advance(values, Piecewise(part.breaks, part.coefficients[:, :, :0]))

        try:
            return run_through_events(model, policy, start, without_controls, self._carried)[0]
        except SolverError as error:
            raise Stalled(error.finding.time or 0.0, start, True, None) from None

    def _carried(self, time: float, unknowns: Array, chain: Chain) -> Array:
        table = unknowns.reshape(-1, len(self.rates)).T.copy()
        events, states, shifts = self.model.events, self.model.states, list[Array]()
        # Crossings were found on the states as they were before any event of this instant.
        for index, (name, cause) in enumerate(chain):
            if cause is not None:
                shifts.append(shifts[cause])
            elif events[name].when:
                shifts.append(self._crossing_shift(events[name], time, table))
            else:
                shifts.append(self._due_shift(events[name], time, table, chain[:index].count((name, None))))
        # A switch of the rates at this very time stays where it is, so the slopes are those of a later event.
        for (name, _), shift in zip(chain, shifts, strict=True):
            jump = events[name].jump
            table[:, 1:] += np.outer(self._rates(time, 1.0, table), shift)
            values, in_time = self._linearised(jump.values(), time, 1.0, table)
            values[:, 1:] += np.outer(in_time, shift)
            table[[states.index(state) for state in jump]] = values
            table[:, 1:] -= np.outer(self._rates(time, 1.0, table), shift)
            self.shifts.append((name, time, shift))
        return table.T.ravel()

    def _row(self, time: float, side: float, table: Array) -> Array:
        """Conditions on time, and inputs, are read just before the instant (`side` -1) or just after it."""
        states, piece_time = table[: len(self.model.states), 0], time + side * 2 * SAME_TIME * self._end
        return self._code.layout.rows(time, states, self._controls, piece_time)

    def _rates(self, time: float, side: float, table: Array) -> Array:
        return self._code.kernel(self.rates)(self._row(time, side, table), self._parameters)

    def _linearised(
        self, formulas: Iterable[Expression], time: float, side: float, table: Array
    ) -> tuple[Array, Array]:
        """`[formula, value and then its slopes]`, and each formula's partial derivative in time."""
        kernel = _along_directions(self._code, tuple(formulas), table.shape[1] - 1)
        directions = np.vstack([table[: len(self.model.states), 1:], self.constants[:, 1:]])
        found = kernel(np.append(self._row(time, side, table), directions.T), self._parameters)
        found = found.reshape(table.shape[1] + 1, -1).T
        return found[:, :-1], found[:, -1]

    def _due_shift(self, event: Event, time: float, table: Array, earlier: int) -> Array:
        """`earlier` counts its firings at this instant so far: two of its times may be equal."""
        times = event.at or [formula for formula in (event.first or event.every, event.every) if formula]
        found = self._linearised(times, time, 1.0, table)[0]
        if event.at:
            return np.asarray(found[np.argsort(np.abs(found[:, 0] - time), kind="stable")[earlier], 1:])
        first, period = found
        return np.asarray(first[1:] + round((time - first[0]) / period[0]) * period[1:])

    def _crossing_shift(self, event: Event, time: float, table: Array) -> Array:
        assert event.when
        gaps, still = [subtract(*each.operands) for each in comparisons_in(event.when)], np.zeros(table.shape[1] - 1)
        if not time:
            return still
        found, in_time = self._linearised(gaps, time, -1.0, table)
        kernel = _along_directions(self._code, tuple(gaps), 1)
        flow = np.append(self._rates(time, -1.0, table)[: len(self.model.states)], np.zeros(len(self.constants)))
        speeds = in_time + kernel(np.append(self._row(time, -1.0, table), flow), self._parameters).reshape(3, -1)[1]
        with np.errstate(all="ignore"):
            waits = np.nan_to_num(np.abs(found[:, 0] / speeds), nan=np.inf)
        crossed = int(waits.argmin())
        return -found[crossed, 1:] / speeds[crossed] if waits[crossed] < _CROSSING * self._end else still


def _along_directions(code: Compiled, formulas: Sequence[Expression], count: int) -> Kernel:
    """From a row and some directions in the states and constants: values, slopes along each, and slopes in time."""

    def build() -> Kernel:
        symbols = code.symbols
        values, moving = symbols.vector(formulas), ca.vertcat(symbols.states, symbols.parameters, symbols.controls)
        directions = ca.SX.sym("direction", moving.numel(), count)
        along = ca.jtimes(values, moving, directions) if count else ca.SX(len(formulas), 0)
        outputs = ca.horzcat(values, along, ca.jacobian(values, symbols.time))
        return Kernel([*symbols.point, directions], symbols.parameters, [outputs])

    return code.once(("along directions", formulas, count), build)
