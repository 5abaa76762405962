"""Dates in formulas. Each is a number of the model's time that remembers its day, so that time 0 can move under it."""

from __future__ import annotations

from collections.abc import Collection
from datetime import date

from episteer._model.calendar import Calendar, as_moment
from episteer._model.expressions.tree import Day, Expression, Name, Operation, apply, negate, operands_of, walk


def day_on(calendar: Calendar, day: date) -> Expression:
    time = calendar.time_of(day)
    node = Day(abs(time), as_moment(day), time < 0)
    return apply("neg", node) if node.negated else node


def days_in(expression: Expression) -> list[Day]:
    return [node for node in walk(expression) if isinstance(node, Day)]


def placed(expression: Expression, calendar: Calendar) -> Expression:
    """The formula with each of its dates at the time that `calendar` gives it."""
    if isinstance(expression, Day):
        time = day_on(calendar, expression.moment)
        return negate(time) if expression.negated else time
    if not isinstance(expression, Operation) or not days_in(expression):
        return expression
    operands = [placed(operand, calendar) for operand in expression.operands]
    return negate(operands[0]) if expression.operator == "neg" else apply(expression.operator, *operands)


def is_date(expression: Expression, dated: Collection[str]) -> bool:
    """Whether it is a point in the calendar, as `lockdown + 14` is and `reopening - lockdown` is not."""
    return _dates_added(expression, dated) == 1


def _dates_added(node: Expression, dated: Collection[str]) -> int:
    if isinstance(node, Day):
        return -1 if node.negated else 1
    if isinstance(node, Name):
        return int(node.name in dated)
    if operands_of(node, "peak_time"):
        return 1
    if inner := operands_of(node, "neg"):
        return -_dates_added(inner[0], dated)
    if choices := operands_of(node, "min") or operands_of(node, "max"):
        return int(any(is_date(choice, dated) for choice in choices))
    return sum(_dates_added(term, dated) for term in operands_of(node, "+"))
