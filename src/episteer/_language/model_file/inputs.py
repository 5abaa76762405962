"""The [inputs] section: known functions of time, from two lists or from a column of a file."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from pathlib import Path

from episteer._language import limits
from episteer._language.data.input_series import MISSING, read_input_series
from episteer._language.model_file.entries import Entry
from episteer._model.calendar import UNPLACED, read_date
from episteer._model.coverage import uncovered
from episteer._model.data_options import CHOICES, DataOptions
from episteer._model.errors import InputError, Mistake
from episteer._model.expressions.inputs import Input, value_of
from episteer._model.expressions.tree import TIME, Expression, Name
from episteer._model.specification import Specification

_OPTIONS = ("time_column", "dates", "decimal", "sheet", "where", "sum_over", "weeks", "year")
_FILE_KEYS = ("file", "column", "missing", *_OPTIONS)
_KEYS = ("times", "values", "between", "after", "about", *_FILE_KEYS)
_EXAMPLES = '{ file = "rain.csv", column = "mm" } or { times = [0, 7, 14], values = [10, 80, 35] }'
_Series = tuple[list[float] | list[datetime], list[float]]


def read_inputs(entries: Mapping[str, Entry], time_unit: str) -> dict[str, Expression]:
    """Each input as a definition. One that has a mistake gets a stand-in, so that reading can go on."""
    read = {name: _read_input(name, entry, time_unit) for name, entry in entries.items()}
    return {name: value_of(known, Name(TIME)) if known else Name(TIME) for name, known in read.items()}


def check_coverage(model: Specification, entries: Mapping[str, Entry]) -> None:
    """Dates that still wait for a start are checked when they have one."""
    if model.undated or any(entry.scope.source.mistakes for entry in entries.values()):
        return
    end = model.span[1]
    # Holding a first value throughout is never meant: the times count from elsewhere, as years do.
    inputs = (replace(known, holds=known.holds and known.times[0] < end) for known in model.equations.inputs.values())
    for mistake in uncovered(inputs, end, "the horizon", model.calendar, model.file):
        name = mistake.name or ""
        is_late = model.equations.inputs[name].times[0] >= end
        remedy = "That is past the horizon. Give dates, or count its times from the model's time 0."
        entries[name].as_key().report(mistake.code, mistake.message, remedy if is_late else mistake.remedy)


def _read_input(name: str, entry: Entry, time_unit: str) -> Input | None:
    before = len(entry.scope.source.mistakes)
    if not isinstance(entry.value, dict):
        entry.report("wrong-type", f"The input '{name}' must be a table.", f"For example: {_EXAMPLES}")
        return None
    entry.table(_KEYS)
    steps = entry["between"].choice(("lines", "steps"), "ways to join values") == "steps"
    holds = entry["after"].choice(("error", "hold"), "ways to end") == "hold"
    about, is_listed = entry["about"].text(), bool(entry["times"] or entry["values"])
    if is_listed == any(entry[key] for key in _FILE_KEYS):
        message = f"The input '{name}' needs either a file and its column, or times and values."
        entry.report("bad-value" if is_listed else "missing-key", message, f"Write {_EXAMPLES}.")
        return None
    series = _listed(entry) if is_listed else _from_file(entry, time_unit)
    if series is None or len(entry.scope.source.mistakes) > before:
        return None
    given, values = series
    if not 2 <= len(values) <= limits.INPUT_VALUES:
        message = f"An input has from 2 to {limits.INPUT_VALUES} values, and '{name}' has {len(values)}."
        remedy = "Keep only the period of the model." if values[1:] else "Give more. For a constant, use a parameter."
        entry.report("too-large" if values[1:] else "too-few-data", message, remedy)
        return None
    is_dated = isinstance(given[0], datetime)
    calendar = entry.scope.calendar_for(given[0], entry.place) if isinstance(given[0], datetime) else UNPLACED
    times = tuple(calendar.time_of(time) if isinstance(time, datetime) else time for time in given)
    return Input(name, times, tuple(values), steps, holds, about, is_dated, _file_of(entry) or None)


def _listed(entry: Entry) -> _Series | None:
    items = entry["times"].required("times = [0, 7, 14]").items("[0, 7, 14]")
    values = [item.number() or 0.0 for item in entry["values"].required("values = [10, 80, 35]").items("[10, 80, 35]")]
    if not isinstance(entry["times"].value, list) or not isinstance(entry["values"].value, list):
        return None
    if len(items) != len(values):
        message = f"There are {len(items)} times and {len(values)} values."
        entry["values"].report("bad-value", message, "Give one value for each time, with a point as its decimal mark.")
        return None
    dates = [day for item in items if (day := read_date(item.value))]
    if 0 < len(dates) < len(items):
        odd = next(item for item in items if not read_date(item.value))
        odd.report("bad-value", "This time is not a date, as others are.", "Write every one as in 2021-05-31.")
        return None
    numbers = [number for item in items if not dates and (number := item.number()) is not None]
    clock = [UNPLACED.time_of(day) for day in dates] or numbers
    if len(clock) < len(items):
        return None
    for item, (earlier, later) in zip(items[1:], pairwise(clock), strict=True):
        if later <= earlier:
            remedy = 'List each time once, in order. For jumps, add between = "steps".'
            item.report("bad-value", "This time is not later than the one before it.", remedy)
            return None
    return dates or numbers, values


def _file_of(entry: Entry) -> str:
    return entry["file"].text().replace("\\", "/")


def _from_file(entry: Entry, time_unit: str) -> _Series | None:
    source = entry.scope.source
    before = len(source.mistakes)
    entry["file"].required('file = "rain.csv"')
    file, column = _file_of(entry), entry["column"].required('column = "mm"').text()
    missing = entry["missing"].choice(MISSING, "ways to read an empty cell")
    given = {
        key: entry[key].choice(CHOICES[key], "choices") if key in CHOICES else entry[key].value for key in _OPTIONS
    }
    if len(source.mistakes) > before:
        return None
    if not file or not column:
        entry.report("bad-value", "The file or the column has no name.", f"For example: {_EXAMPLES}")
        return None
    try:
        path = Path(source.file or "model").parent / file
        return read_input_series(path, column, time_unit, DataOptions().overridden(given), missing)
    except InputError as error:
        for mistake in map(_with_keys, error.mistakes):
            where = f"{mistake.file}: " if mistake.file else ""
            place = entry["column" if mistake.code == "no-column" else "file"].place
            source.report(mistake.code, where + mistake.message, mistake.remedy, place, entry.key)
        return None


def _with_keys(mistake: Mistake) -> Mistake:
    """The reader of data speaks of a fit's flags, which here are the input's keys."""

    def key(found: re.Match[str]) -> str:
        name, value = found[1].replace("-", "_"), (found[2] or "").strip("'")
        if "=" in value or value in CHOICES.get(name, ()) or (value and name == "sum_over"):
            return f'{name} = "{value}"'
        return f"`{name}`{found[0].removeprefix(f'--{found[1]}')}"

    def reworded(text: str) -> str:
        flags = "|".join(option.replace("_", "-") for option in _OPTIONS)
        text = re.sub(r"\s*(The name after `observe|If each row is one case).*", "", text)
        return re.sub(rf"--({flags})\b(?: (?!is )('[^']*'|\S*[^\s,.]))?", key, text)

    return replace(mistake, message=reworded(mistake.message), remedy=reworded(mistake.remedy))
