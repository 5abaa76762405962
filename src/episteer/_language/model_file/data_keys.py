"""The keys of [fit] that say where the data are and how to read them."""

from __future__ import annotations

from episteer._language.model_file.entries import Entry
from episteer._model.data_options import OPTIONS, DataOptions, flag_of, key_of
from episteer._model.errors import InputError

DATA_KEYS = tuple(map(key_of, OPTIONS))


def read_data_files(entry: Entry) -> str | tuple[str, ...] | None:
    if isinstance(entry.value, list):
        return tuple(filter(None, (item.text() for item in entry.items()))) or None
    return entry.text() or None


def read_data_options(section: Entry) -> DataOptions:
    options = DataOptions()
    for name in OPTIONS:
        entry = section[key_of(name)]
        if isinstance(entry.value, bool | dict | list) and name in ("since", "until", "start"):
            entry.report("wrong-type", f"'{entry.key}' must be a date or a number.", f"For example: {entry.key} = 10")
            continue
        try:
            options = options.overridden({name: entry.value})
        except InputError as error:
            mistake = error.mistakes[0]
            entry.report("bad-value", mistake.message.replace(flag_of(name), f"'{entry.key}'", 1), mistake.remedy)
    return options
