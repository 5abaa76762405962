"""A model whose time 0 is moved to another date."""

from __future__ import annotations

from dataclasses import replace

from episteer._language.model_file.reading import read_model
from episteer._model.calendar import Calendar
from episteer._model.errors import InputError
from episteer._model.expressions.days import placed
from episteer._model.frozen import Named
from episteer._model.specification import Specification


def on_calendar(model: Specification, calendar: Calendar | None) -> Specification:
    """The model with its time 0 where dated data put it. Dates keep their day, and plain numbers their value."""
    if calendar is None or calendar == model.calendar:
        if model.undated:
            raise InputError(model.undated)
        return model
    values = {name: q.value for name, q in model.quantities.items() if name not in model.constant_controls}
    values |= {name: control.held for name, control in model.every_control.items() if control.held is not None}
    moved = replace(
        read_model(model.text, model.file, calendar).assign({n: placed(v, calendar) for n, v in values.items()}),
        scenario_name=model.scenario_name,
        changes=Named((name, placed(value, calendar)) for name, value in model.changes.items()),
    )
    if model.horizon_changed:
        moved = moved.with_horizon(model.horizon_date or model.span[1])
    return moved.checked()
