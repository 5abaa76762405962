"""The form that shows a model's [fit] section as fields. It keeps nothing: each change is handed on as keys."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from nicegui import ui

from episteer._app.field_wording import ADDED_UP, FIELDS
from episteer._app.fit_section import (
    formulas_to_observe,
    guessed_observation,
    kind_of,
    observed_in,
    usual_formula,
)
from episteer._app.widgets import button, labelled
from episteer._language.data.preview import UNNAMED, Preview
from episteer._language.data.selection import label_of
from episteer._model.data_options import CHOICES, DataOptions
from episteer._model.errors import InputError
from episteer._model.specification import Specification
from episteer._model.text import Term, Text, first_few
from episteer._presentation.writers.prose import Writer

_KINDS = {
    "incidence": Text("new cases"),
    "prevalence": Text("cases at the time"),
    "cumulative": Text("a running total"),
}
_NOISES = ("negative-binomial", "poisson", "normal")
_SHOWN_ROWS, _SHOWN_COLUMNS, _SHOWN_LETTERS, _MOST_LABEL_COLUMNS = 3, 12, 40, 6
# A place is chosen by its position among the column's values, since any word could be one of them.
_ALL = -1


def select(
    label: str, choices: Iterable[Any], value: Any, change: Callable[[Any], Any] | None = None, **more: Any
) -> ui.select:
    """The value in the text is offered even where it is not one of the choices."""
    offered = dict(choices) if isinstance(choices, dict) else {each: each for each in choices}
    for own in value if isinstance(value, list) else [value] * (value is not None):
        offered.setdefault(own, own)
    made = ui.select(offered, label=label, value=value, **more)
    if change:
        made.on_value_change(lambda event: change(event.value))
    return made.props("dense outlined options-dense").classes("option wide")


@dataclass
class DataForm:
    """`fit` is the section as the text has it, mistakes and all. `set_keys` takes the keys that are to change."""

    model: Specification
    found: Preview
    fit: Mapping[str, Any]
    write: Writer
    set_keys: Callable[[dict[str, Any]], None]
    lift_range: Callable[[str], None]

    def __post_init__(self) -> None:
        """This takes a while for a large model, so the form is made in a thread and drawn afterwards."""
        self._observed = observed_in(self.fit)
        self._usual = {kind: usual_formula(self.model, kind) for kind in _KINDS}
        self._formulas = [*formulas_to_observe(self.model), *self._usual.values()]
        self._options = DataOptions()
        with suppress(InputError):
            self._options = self._options.overridden({key: self.fit.get(key) for key in ("where", "sum_over")})

    def draw(self, is_unfolded: bool) -> ui.expansion:
        self._first_rows()
        with _row():
            # A country comes before its provinces, which most countries leave empty.
            for column in sorted(self.found.labels, key=lambda c: "" in self.found.labels[c])[:_MOST_LABEL_COLUMNS]:
                self._place(column)
            self._typed("from")
            self._typed("to")
        for column in self._observed:
            with _row():
                self._observation(column)
        with _row():
            self._estimates()
            self._another_column()
        more = ui.expansion(self.write(Text("How to read the file")), value=is_unfolded or self.found.is_line_list)
        with more.props("dense dense-toggle switch-toggle-side"), _row():
            if not self.found.is_wide:
                self._chosen("time_column", filter(None, self.found.header))
            self._typed("start")
            self._typed("year")
            for key, choices in CHOICES.items():
                self._chosen(key, choices)
        return more

    def _first_rows(self) -> None:
        rows = [("th", self.found.header), *(("td", row) for row in self.found.first_rows[:_SHOWN_ROWS])]
        with ui.element("div").classes("first-rows").props("tabindex=0"), ui.element("table"):
            for tag, cells in rows:
                with ui.element("tr"):
                    for cell in first_few(cells, _SHOWN_COLUMNS):
                        with ui.element(tag):
                            ui.label(cell[:_SHOWN_LETTERS])

    def _place(self, column: str) -> None:
        values = self.found.labels[column]
        kept = [value for name, value in self._options.where if name.casefold() == column.casefold()]
        choices = {_ALL: self.write(ADDED_UP)} | {k: v or self.write(Text("(empty)")) for k, v in enumerate(values)}
        chosen = _ALL if column in self._options.sum_over else None
        if kept:
            # Several values, or one that the file lacks, are shown as the text has them.
            places = {label_of(value): k for k, value in enumerate(values)} if len(kept) == 1 else {}
            chosen = places.get(label_of(kept[0]), len(values))
            choices.setdefault(chosen, ", ".join(kept))
        select(column, choices, chosen, partial(self._choose_place, column), with_input=True, clearable=True)

    def _choose_place(self, column: str, place: int | None) -> None:
        where = [f"{name}={value}" for name, value in self._options.where if name.casefold() != column.casefold()]
        summed = [name for name in self._options.sum_over if name != column]
        if place == _ALL:
            summed.append(column)
        elif place is not None:
            where += [f"{column}={value}" for value in self.found.labels[column][place : place + 1]]
        self.set_keys({"where": where, "sum_over": summed})

    def _observation(self, column: str) -> None:
        entry, write = self._observed[column], self.write
        kind = kind_of(entry)
        formula, noise = str(entry[kind]), str(entry.get("noise", "normal"))

        def change(name: str = column, kind: str = kind, formula: str = formula, noise: str = noise) -> None:
            own = name, {kind: formula, "noise": noise}
            self.set_keys({"observe": dict(own if each[0] == column else each for each in self._observed.items())})

        def change_kind(new: str, name: str = column) -> None:
            """A rate cannot stand for a number of people, nor the other way round."""
            is_alike = (new == "prevalence") == (kind == "prevalence")
            change(name, new, formula if is_alike else self._usual[new])

        def change_column(name: str | None) -> None:
            if name in self.model.compartments:
                change(name, "prevalence", name)
            elif name:
                change_kind(kind_of(guessed_observation(self.model, self.found, name)), name)

        if self.found.counts and not self.fit.get("line_list"):
            select(write(Text("Column of counts")), self._spare_columns(), column, change_column, with_input=True)
        select(write(Text("It holds")), {key: write(words) for key, words in _KINDS.items()}, kind, change_kind)
        select(
            write(Text("In the model")),
            self._formulas,
            formula,
            lambda new: change(formula=new) if new else None,
            new_value_mode="add-unique",
            key_generator=str,
        ).classes("grow")
        select(write(Text("Noise")), {n: write(Term(n)) for n in _NOISES}, noise, lambda new: change(noise=new))
        if others := {name: each for name, each in self._observed.items() if name != column}:
            remove = button("", partial(self.set_keys, {"observe": others}), "close")
            labelled(remove, write(Text("Remove {name}", name=column)))

    def _spare_columns(self) -> list[str]:
        return [column for column in self.found.counts if column not in self._observed]

    def _another_column(self) -> None:
        def add() -> None:
            self.set_keys(
                {"observe": self._observed | {spare[0]: guessed_observation(self.model, self.found, spare[0])}}
            )

        if spare := self._spare_columns() or [UNNAMED] * (not self._observed):
            button(self.write(Text("Add a column")), add, "add")

    def _estimates(self) -> None:
        def closed() -> None:
            if field.value != chosen:
                self.set_keys({"estimate": field.value})

        given = self.fit.get("estimate", [])
        chosen = [str(name) for name in (given if isinstance(given, list) else [given])]
        names = [name for name in self.model.quantities if name not in self.model.constant_controls]
        # Each change draws the form again, which would close the list after every name.
        field = select(self.write(Text("Estimate")), names, list(chosen), multiple=True).classes("grow")
        field.on("popup-hide", closed)
        for name in chosen:
            # A fit stays within a range, which may have been written for another outbreak.
            if name in self.model.quantities and "[" not in name and (ends := self.model.quantities[name].range):
                words = Text("Let {name} go beyond {low} to {high}", name=name, low=ends[0], high=ends[1])
                button(self.write(words), partial(self.lift_range, name), "lock_open")

    def _typed(self, key: str) -> None:
        def left() -> None:
            if (text := (field.value or "").strip()) != str(self.fit.get(key, "")):
                self.set_keys({key: int(text) if key == "year" and text.isdecimal() else text})

        field = ui.input(self.write(FIELDS[key]), value=str(self.fit.get(key, "")))
        if key in ("from", "to", "start"):
            field.props.update({"placeholder": "2021-12-31"})
        field.props("dense outlined").classes("option wide" if key == "year" else "option")
        field.on("blur", left).on("keydown.enter", left)

    def _chosen(self, key: str, choices: Iterable[str]) -> None:
        def change(value: str | None) -> None:
            keys: dict[str, Any] = {key: value}
            if key == "line_list" and value and self._observed.keys() & self.found.header:
                # The rows are counted, so no column is.
                keys["observe"] = {UNNAMED: {"incidence": self._usual["incidence"], "noise": _NOISES[0]}}
            self.set_keys(keys)

        value = str(self.fit[key]) if key in self.fit else None
        select(self.write(FIELDS[key]), choices, value, change, clearable=True)


def _row() -> ui.element:
    return ui.element("div").classes("fields")
