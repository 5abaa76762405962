"""The [inputs] section: known functions of time, from two lists or from a column of a file."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

from episteer._language import limits
from episteer._language.model_file.entries import Entry
from episteer._language.model_file.flag_wording import READING_KEYS, with_keys
from episteer._language.model_file.group_tables import file_of, headings_of, skips_others
from episteer._language.model_file.sizes import refuse_size
from episteer._model.calendar import UNPLACED, read_date
from episteer._model.coverage import uncovered
from episteer._model.data_options import CHOICES, DataOptions
from episteer._model.errors import InputError
from episteer._model.expressions.inputs import Input, value_of
from episteer._model.expressions.tree import TIME, Expression, Name
from episteer._model.specification import Specification

if TYPE_CHECKING:
    from episteer._language.model_file.grouped_inputs import MemberSeries

_FILE_KEYS = ("file", "column", "labels", "missing", "others", *READING_KEYS)
_KEYS = ("times", "values", "between", "after", "about", *_FILE_KEYS)
_EXAMPLES = '{ file = "rain.csv", column = "mm" } or { times = [0, 7, 14], values = [10, 80, 35] }'
_Series = tuple[list[float] | list[datetime], list[float]]
# By its key, where the members of a grouped input are in its file. None after a mistake, which is then told once.
_Found = dict[tuple[str | int, ...], "MemberSeries | None"]


def read_inputs(entries: Mapping[str, Entry], time_unit: str) -> dict[str, Expression]:
    """Each input as a definition. One that has a mistake gets a stand-in, so that reading can go on."""
    found: _Found = {}
    read: dict[str, Input | None] = {}
    # Listed values can be counted before any is read.
    count = sum(len(times) for entry in entries.values() if isinstance(times := entry["times"].value, list))
    for name, entry in entries.items():
        read[name] = known = _read_input(name, entry, time_unit, found)
        count += len(known.values) if known and known.file else 0
        if count > limits.ALL_INPUT_VALUES:
            message = f"With those of every member, the inputs have over {limits.ALL_INPUT_VALUES} values."
            refuse_size(entry.as_key(), message, "Keep only the period of the model, or a value for each week.")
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


def _read_input(name: str, entry: Entry, time_unit: str, found: _Found) -> Input | None:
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
    series = _listed(entry) if is_listed else _from_file(entry, time_unit, found)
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
    return Input(name, times, tuple(values), steps, holds, about, is_dated, file_of(entry) or None)


def _listed(entry: Entry) -> _Series | None:
    items = replace(entry["times"], binding={}).required("times = [0, 7, 14]").items("[0, 7, 14]")
    listed = entry["values"].required("values = [10, 80, 35]")
    if isinstance(listed.value, list) and any(isinstance(item, list) for item in listed.value):
        listed = listed.for_member(pairs=True)
    values = [item.number() or 0.0 for item in replace(listed, binding={}).items("[10, 80, 35]")]
    if not isinstance(entry["times"].value, list) or not isinstance(listed.value, list):
        return None
    if len(items) != len(values):
        message = f"There are {len(items)} times and {len(values)} values."
        listed.report("bad-value", message, "Give one value for each time, with a point as its decimal mark.")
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


def _from_file(entry: Entry, time_unit: str, found: _Found) -> _Series | None:
    # Few models read a file, and the readers of data are a third of all that loading one imports.
    from episteer._language.data.input_series import MISSING, read_input_series
    from episteer._language.data.layouts import layout_of
    from episteer._language.data.misspelt_rows import refuse_misspelt_rows
    from episteer._language.model_file.grouped_inputs import MemberSeries

    source = entry.scope.source
    before = len(source.mistakes)
    entry["file"].required('file = "rain.csv"')
    file, labels = file_of(entry), headings_of(entry["labels"])
    column = (entry["column"] if entry.binding else entry["column"].required('column = "mm"')).text()
    if labels and not entry.binding:
        entry["labels"].report("bad-value", "This input has no index.", "Choose its rows with `where`.")
    missing = entry["missing"].choice(MISSING, "ways to read an empty cell")
    skips = skips_others(entry)
    given = {
        key: entry[key].choice(CHOICES[key], "choices") if key in CHOICES else entry[key].value for key in READING_KEYS
    }
    if len(source.mistakes) > before or found.get(entry.path, True) is None:
        return None
    if not file or not (column or entry.binding):
        entry.report("bad-value", "The file or the column has no name.", f"For example: {_EXAMPLES}")
        return None
    path = Path(source.file or "model").parent / file
    try:
        options = DataOptions().overridden(given)
        if entry.binding:
            axes = list(map(entry.scope.groups.grouping_of, entry.binding))
            is_first = entry.path not in found
            found[entry.path] = members = found.get(entry.path) or MemberSeries(path, column, labels, options, axes)
            layout, options = members.of(list(entry.binding.values()))
            check = members.refuse_misspelt_rows if is_first else None
        else:
            layout = layout_of(path, [column], options, True)
            check = partial(refuse_misspelt_rows, layout, options, {})
        return read_input_series(layout, time_unit, options, missing, None if skips else check)
    except InputError as error:
        found[entry.path] = None
        for mistake in map(with_keys, error.mistakes):
            where = f"{mistake.file or path}: " if mistake.file or entry.binding else ""
            place = entry["column" if mistake.code == "no-column" else "file"].place
            source.report(mistake.code, where + mistake.message, mistake.remedy, place, entry.key)
        return None
