"""A run from event to event.

The integrator runs ahead to the next time at which an event is due, or by a stretch that doubles while no condition
turns true. The stretch is then cut at the first that does, the states jump, and the integrator starts afresh.

Events of one instant fire in the file's order, each on the states that the one before has left. Those whose conditions
a jump turns true follow them, at the same instant. An event at the final time does not fire.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from episteer._model.errors import Finding, SolverError
from episteer._model.events import MOST_FIRINGS_IN_ALL, SAME_TIME, Firing
from episteer._model.expressions.tree import TIME, Expression
from episteer._model.frozen import Named
from episteer._model.specification import Specification
from episteer._model.text import Text
from episteer._numerics.arrays import Array, Indices
from episteer._numerics.compilation.compiled import compiled, parameter_vector
from episteer._numerics.events.conditions import Conditions, comparisons_in
from episteer._numerics.integration.adaptive import Stalled
from episteer._numerics.piecewise import Piecewise

# Integrates from some values over the whole of a policy, and gives the solution and its last value.
Advance = Callable[[Array, Piecewise], tuple[Piecewise, Array]]
# The events of one instant in their order, each with the place among them of the one that set it off, if any did.
Chain = list[tuple[str, int | None]]
# From an instant's time, the values before it and its events, to the values after it. The states are not read from it.
Carry = Callable[[float, Array, Chain], Array]
# The first stretch is the horizon over this. What is integrated past a crossing is wasted.
_FIRST_STRETCHES = 8
# Conditions chatter if they fire so many times within this share of the horizon, beyond once for each event.
CHATTER_FIRINGS, CHATTER_SPAN = 60, 1e-6


def watched(model: Specification) -> tuple[Expression, ...]:
    """The sides of conditions that move with time itself. As integrands, they keep the steps short enough for them."""
    comparisons = (each for event in model.events.values() if event.when for each in comparisons_in(event.when))
    sides = (side for comparison in comparisons for side in comparison.operands)
    return tuple(dict.fromkeys(side for side in sides if TIME in model.equations.expand(side).names))


def schedule(model: Specification, end: float) -> list[tuple[float, list[str]]]:
    """Each instant before `end` at which events are due, with their names."""
    due = [(time, name) for name, event in model.events.items() for time in event.times(model.constant, end)]
    instants: list[tuple[float, list[str]]] = []
    for time, name in sorted(due, key=lambda pair: pair[0]):
        if instants and time - instants[-1][0] <= SAME_TIME * end:
            instants[-1][1].append(name)
        elif time < end * (1 - SAME_TIME):
            instants.append((time if time > SAME_TIME * end else 0.0, [name]))
    return instants


def run_through_events(
    model: Specification, policy: Piecewise, start: Array, advance: Advance, carry: Carry | None = None
) -> tuple[Piecewise, Array, tuple[Firing, ...]]:
    """`start` may go on after the states, with running integrals, or with what `carry` takes across the events."""
    course = _Course(model, policy, start.copy(), advance, carry)
    due, end = dict(schedule(model, policy.end)), policy.end
    holding = course.conditions.look(course.row())
    course.fire([*due.pop(0.0, []), *(name for name in holding if model.events[name].at_start)])
    stretch = end / _FIRST_STRETCHES if course.conditions.comparisons else end
    for stop in [*due, end]:
        while course.time < stop:
            began = course.time
            turned = course.run_to(began + stretch if began + 2 * stretch < stop else stop)
            stretch = max(2 * (course.time - began), CHATTER_SPAN * end) if turned else 2 * stretch
            if course.time < end * (1 - SAME_TIME):
                course.fire([*turned, *(due.pop(stop, []) if course.time == stop else [])])
    return course.solution(), course.values, tuple(course.firings)


@dataclass
class _Course:
    model: Specification
    policy: Piecewise
    values: Array
    advance: Advance
    carry: Carry | None = None
    time: float = 0.0
    parts: list[Piecewise] = field(default_factory=list)
    firings: list[Firing] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.code, self.parameters = compiled(self.model.equations), parameter_vector(self.model)
        self.conditions = Conditions(self.code, self.model.events, self.parameters, self.policy.end)
        self._places = {name: place for place, name in enumerate(self.model.states)}
        self._order = {name: place for place, name in enumerate(self.model.events)}

    def row(self) -> Array:
        controls = self.policy(np.array([self.time]))[0]
        return self.code.layout.rows(self.time, self.values[: len(self._places)], controls)

    def run_to(self, stop: float) -> list[str]:
        """Go on to `stop`, or to where the conditions of some events turn true first."""
        inside = self.policy.breaks[(self.policy.breaks > self.time) & (self.policy.breaks < stop)]
        policy, stall = self.policy.on(np.concatenate([[self.time], inside, [stop]])), None
        try:
            solution, last = self.advance(self.values, policy)
        except Stalled as error:
            # An event may yet come before the run blows up.
            if error.past is None:
                raise self._with_past(error) from None
            solution, last, stall = error.past, error.values, error
        turn = self.conditions.first_turn(solution, lambda steps, times: self._rows(solution, policy, steps, times))
        if turn is None and stall:
            self.parts.append(solution)
            raise self._with_past(stall)
        time, turned = turn or (stop, [])
        if stall or stop - time > SAME_TIME * self.policy.end:
            if time == self.time:
                return turned
            solution, last = _until(solution, time), solution(np.array([time]), before=True)[0]
        self.parts.append(solution)
        self.time, self.values = solution.end, last
        return turned

    def _rows(self, solution: Piecewise, policy: Piecewise, steps: Indices, times: Array) -> Array:
        centres, states = solution.centres[steps], solution.within(steps, times)[..., : len(self._places)]
        return self.code.layout.rows(times, states, policy.within(policy.piece_at(centres), times), centres[:, None])

    def fire(self, names: list[str]) -> None:
        chain: Chain = [(name, None) for name in sorted(names, key=self._order.__getitem__)]
        at_first = self.values.copy()
        # The chain grows as it is read.
        for index, (name, _) in enumerate(chain):
            before = self.row()
            jump = self.model.events[name].jump
            places, after = (
                [self._places[state] for state in jump],
                self.code.kernel(jump.values())(before, self.parameters),
            )
            changes = (Named(zip(jump, values.tolist(), strict=True)) for values in (self.values[places], after))
            self.firings.append(Firing(self.time, name, *changes))
            if finding := next(self._faults(), None):
                raise SolverError(finding)
            self.values[places] = after
            chain.extend((turned, index) for turned in self.conditions.look(self.row(), before))
        if self.carry and chain:
            self.values[len(self._places) :] = self.carry(self.time, at_first, chain)[len(self._places) :]

    def _faults(self) -> Iterator[Finding]:
        firing, enough = self.firings[-1], CHATTER_FIRINGS + len(self._order)
        for state in (state for state, value in firing.after.items() if not np.isfinite(value)):
            text = Text(
                "At t = {time}, the event {name} gives {state} no value.", time=self.time, name=firing.name, state=state
            )
            yield Finding("undefined-event", firing.name, text, "error", self.time)
        recent = self.firings[-enough:]
        chatters = len(recent) == enough and self.time - recent[0].time <= CHATTER_SPAN * self.policy.end
        if chatters or len(self.firings) > MOST_FIRINGS_IN_ALL:
            text = Text(
                "At t = {time}, these events fire without end: {names}. Leave a gap between the levels at which they "
                "act, as in closing above 0.05 and opening below 0.04.",
                time=self.time,
                names=list(dict.fromkeys(each.name for each in recent[-CHATTER_FIRINGS:])),
            )
            yield Finding("endless-event", firing.name, text, "error", self.time)

    def _with_past(self, stall: Stalled) -> Stalled:
        return Stalled(stall.time, stall.values, stall.too_many_steps, self.solution() if self.parts else None)

    def solution(self) -> Piecewise:
        breaks = np.concatenate([self.parts[0].breaks[:1], *(part.breaks[1:] for part in self.parts)])
        return Piecewise(breaks, np.concatenate([part.coefficients for part in self.parts]))


def _until(solution: Piecewise, time: float) -> Piecewise:
    step = int(solution.piece_at(np.array([time]), before=True)[0])
    last = solution.on(np.array([solution.breaks[step], time]))
    coefficients = np.concatenate([solution.coefficients[:step], last.coefficients])
    return Piecewise(np.append(solution.breaks[: step + 1], time), coefficients)
