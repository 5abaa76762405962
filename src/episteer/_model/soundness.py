"""What can be wrong with a model's numbers, whether its file gave them or a user has set them since."""

from __future__ import annotations

import math
from collections.abc import Iterator
from graphlib import CycleError
from typing import TYPE_CHECKING

from episteer._model.errors import Mistake
from episteer._model.events import MOST_FIRINGS, MOST_FIRINGS_IN_ALL
from episteer._model.printing import format_number

if TYPE_CHECKING:
    from episteer._model.specification import Specification


def value_mistakes(model: Specification) -> list[Mistake]:
    """Each has the name that it concerns. Dates that wait for a start are judged once they have one."""
    if model.undated:
        return []
    if undefined := _first_undefined(model):
        return [undefined]
    return [*_crossed_bounds(model), *timing_mistakes(model, model.span[1])]


def _first_undefined(model: Specification) -> Mistake | None:
    try:
        values = dict(model.values)
    except CycleError as error:
        circle = error.args[1][::-1]
        message = f"These values depend on each other: {' → '.join(circle)}."
        return Mistake("circular-definition", message, "Give one of them a number.", model.file, name=circle[0])
    for name, control in model.every_control.items():
        formulas = [*control.limits, control.off, control.held or control.off]
        if chosen := sorted(model.decided & {used for formula in formulas for used in formula.names}):
            message = f"A bound or the value of '{name}' depends on a constant control, through '{chosen[0]}'."
            return Mistake("misplaced-name", message, "Write that limit under [constraints].", model.file, name=name)
        values[name] = sum(model.least(formula)[0] for formula in formulas)
    for name, value in values.items():
        if not math.isfinite(value):
            remedy = "Look for a division by zero, the root or logarithm of a negative number, or a huge power."
            return Mistake("bad-value", f"'{name}' has no finite value.", remedy, model.file, name=name)
    return None


def _crossed_bounds(model: Specification) -> Iterator[Mistake]:
    for name, control in model.every_control.items():
        if (time := model.crossing(control.min, control.max)) is not None:
            low, high = map(format_number, model.bounds_at(name, time))
            when = f" at t = {format_number(time)}" * model.has_moving_bound(name)
            message = f"The min of '{name}' ({low}) is above its max ({high}){when}."
            yield Mistake("min-above-max", message, "Swap them, or correct one.", model.file, name=name)


def timing_mistakes(model: Specification, end: float) -> Iterator[Mistake]:
    """One for each event whose times up to `end` cannot be listed."""
    due = 0.0
    for name, event in model.events.items():
        if not all(math.isfinite(model.constant(time)) for time in event.timing):
            message = f"A time of the event '{name}' has no finite value."
            yield Mistake("bad-event", message, "Correct its formula.", model.file, name=name)
        elif event.every and model.constant(event.every) <= 0:
            message = f"The event '{name}' has a period of 0 or less."
            yield Mistake("bad-event", message, "Give `every` a time above 0.", model.file, name=name)
        elif (count := event.count(model.constant, end)) > MOST_FIRINGS:
            message = f"The event '{name}' is due more than {MOST_FIRINGS} times."
            yield Mistake("too-large", message, "Write something so frequent as a flow.", model.file, name=name)
        elif (due := due + max(count, 0)) > MOST_FIRINGS_IN_ALL:
            message = f"With '{name}', the events are due more than {MOST_FIRINGS_IN_ALL} times in all."
            remedy = "Let one event act on all the members, or write it as a flow."
            yield Mistake("too-large", message, remedy, model.file, name=name)
            return
