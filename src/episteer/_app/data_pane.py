"""The view of data: a form that writes the model's [fit] section, the data as they are read, and the forecast."""

from __future__ import annotations

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from nicegui import background_tasks, ui

from episteer._app.fit_section import KINDS, first_keys, formulas_to_observe, usual_observation, with_fit_keys
from episteer._app.folder import DATA_ENDINGS
from episteer._app.pane import Pane
from episteer._app.reading import Reading
from episteer._app.widgets import button, drop_zone, in_thread, labelled, notify, told
from episteer._app.work import data_as_read, work_of
from episteer._language import limits
from episteer._language.data.preview import Preview, preview
from episteer._language.loading import data_paths
from episteer._model.data_options import CHOICES
from episteer._model.errors import EpisteerError
from episteer._model.model import spec_of
from episteer._model.specification import Specification
from episteer._model.text import Term, Text

_NOISES = ("negative-binomial", "poisson", "normal")
_SHOWN_COLUMNS, _MOST_LABEL_COLUMNS = 12, 6
_TYPED = {"from": Text("From"), "to": Text("To"), "start": Text("Time 0"), "year": Text("Year of the first row")}
_CHOSEN = {
    "dates": Text("Order in dates"),
    "decimal": Text("Decimal mark"),
    "weeks": Text("Kind of weeks"),
    "marks": Text("A time marks its period's"),
    "gaps": Text("Gaps in the reports"),
    "line_list": Text("Count single cases by"),
}


class DataPane(Pane):
    def _build(self) -> None:
        self._form_key: Any = None
        self._found: tuple[Any, Preview] | None = None
        self._is_unfolded = False
        with ui.element("div").classes("data"):
            words = Text("Drop a CSV file or a workbook here, or choose one. It is kept beside the model.")
            drop_zone(self._write(words), DATA_ENDINGS, limits.DATA_BYTES, self._uploaded, self._write)
            self._form = ui.element("div").classes("form")
        self._below = ui.element("div")
        with self._below:
            self._as_read = self._sheet(data_as_read)
            self._as_read.sheet.classes("quiet")
            self._toolbar()
            self._runner = self._sheet(work_of("data"), Text("Fit and forecast"))
            self._adopt = button(self._write(Text("Write the estimates into the model")), self._use_estimates, "input")
            self._adopt.classes("adopt").set_visibility(False)

    def follow(self) -> None:
        reading = self._bench.reading
        has_data = bool(reading.fit.get("data"))
        self._below.classes(**{"remove" if has_data else "add": "absent"})
        self._follow(self._as_read, has_data)
        self._follow(self._runner, False)
        model = reading.model
        key = json.dumps(reading.fit, default=str), reading.stamps, model and (tuple(model.quantities), model.equations)
        # A form that is refused for its own keys has to stay, so that they can be put right.
        if key != self._form_key and (model or self._form_key is None):
            self._form_key = key
            background_tasks.create(self._fill(reading, key), name="the form for data")

    def interrupt(self, unless_quick: bool = False) -> None:
        self._as_read.cancel(unless_quick)
        self._runner.cancel(unless_quick)

    def _show(self, runner: Any, outcome: Any) -> None:
        super()._show(runner, outcome)
        if runner is self._runner:
            self._adopt.set_visibility(outcome.shown.result is not None)

    def _use_estimates(self) -> None:
        outcome, reading = self._runner.outcome, self._bench.reading
        if outcome is None or self._runner.revision_of(outcome.request) is None:
            notify(self._write(Text("These estimates are for an earlier text. Fit again first.")))
            return
        self._bench.replace_text(spec_of(getattr(outcome.shown.result, "fit", outcome.shown.result)).text, reading)
        notify(self._write(Text("The model now has the estimates. Ctrl-Z in its text takes them back.")))

    async def _uploaded(self, name: str, data: bytes) -> None:
        bench = self._bench
        kept = await in_thread(partial(bench.folder.keep_upload, bench.desk, name, data))
        notify(self._write(Text("The file is kept as {name}.", name=kept)))
        await self._choose(kept)

    async def _choose(self, name: str) -> None:
        bench = self._bench
        try:
            found = await in_thread(partial(preview, Path(bench.desk.path).parent / name))
        except EpisteerError as error:
            notify(told(error), is_bad=True)
            return
        if (model := bench.reading.model) is None:
            notify(self._write(Text("Mend the model's mistakes, and then choose {name} from the list.", name=name)))
            self._form_key = None
            bench.reread()
        else:
            self._set(await in_thread(partial(first_keys, model, name, found, bench.reading.fit)))

    def _set(self, changes: dict[str, Any]) -> None:
        reading = self._bench.reading
        if reading.knobs is None:
            notify(self._write(Text("The text has mistakes. They are marked on the left.")))
        else:
            self._bench.replace_text(with_fit_keys(reading.text, changes), reading)

    async def _fill(self, reading: Reading, key: Any) -> None:
        bench, model, found = self._bench, reading.model, None
        paths = data_paths(model) if model else []
        files = await in_thread(partial(bench.folder.listed, DATA_ENDINGS, Path(bench.desk.path).parent))
        source = paths[:1], reading.stamps, reading.fit.get("sheet")
        try:
            if paths and (self._found is None or self._found[0] != source):
                self._found = source, await in_thread(partial(preview, paths[0], reading.fit.get("sheet")))
            found = self._found[1] if paths and self._found else None
        except EpisteerError:
            # The sheet below says why the file cannot be read.
            self._found = None
        formulas = await in_thread(partial(formulas_to_observe, model)) if model and found else []
        if key != self._form_key or self._form.is_deleted:
            return
        with self._form.clear():
            own = reading.fit.get("data")
            if choices := list(dict.fromkeys([*files, *([own] if isinstance(own, str) else [])])):
                with _row():
                    self._select(Text("Data file"), choices, own if isinstance(own, str) else None, self._choose, False)
                    if found and len(found.sheets) > 1:
                        self._key_select("sheet", Text("Sheet"), found.sheets, reading.fit)
            if model and found:
                _first_rows(found)
                self._places(found, model)
                self._observed(found, reading.fit, model, formulas)
                self._more(found, reading.fit)

    def _select(
        self, label: Any, choices: Any, value: Any, change: Callable[[Any], Any], clearable: bool = True, **more: Any
    ) -> ui.select:
        select = ui.select(choices, label=self._write(label), value=value, clearable=clearable, **more)
        select.on_value_change(lambda event: change(event.value))
        return select.props("dense outlined options-dense").classes("option wide")

    def _key_select(self, key: str, label: Text, choices: Any, fit: dict[str, Any]) -> None:
        offered = list(dict.fromkeys([*choices, *([fit[key]] if key in fit else [])]))
        self._select(label, offered, fit.get(key), lambda value: self._set({key: value}))

    def _places(self, found: Preview, model: Specification) -> None:
        assert model.fit
        options = model.fit.reading

        def choose(column: str, place: int | None) -> None:
            where = [f"{name}={value}" for name, value in options.where if name != column]
            where += [f"{column}={found.labels[column][place]}"] if place is not None and place >= 0 else []
            self._set(
                {
                    "where": where,
                    "sum_over": [name for name in options.sum_over if name != column] + [column] * (place == -1),
                }
            )

        with _row():
            for column, values in list(found.labels.items())[:_MOST_LABEL_COLUMNS]:
                named = {k: value or self._write(Text("(empty)")) for k, value in enumerate(values)}
                kept = [value.casefold() for name, value in options.where if name == column]
                chosen = next(
                    (k for k, value in enumerate(values) if value.casefold() in kept),
                    -1 if column in options.sum_over else None,
                )
                self._select(
                    column,
                    {-1: self._write(Text("All, added up")), **named},
                    chosen,
                    partial(choose, column),
                    with_input=True,
                )

    def _observed(self, found: Preview, fit: dict[str, Any], model: Specification, formulas: list[str]) -> None:
        observed: dict[str, dict[str, Any]] = fit["observe"]

        def change(old: str, column: str, kind: str, formula: str, noise: str) -> None:
            own = {kind: formula, "noise": noise}
            self._set(
                {"observe": dict((column, own) if name == old else (name, each) for name, each in observed.items())}
            )

        for name, each in observed.items():
            kind = next(kind for kind in KINDS if kind in each)
            given = {"column": name, "kind": kind, "formula": str(each[kind]), "noise": each.get("noise", "normal")}

            def field(
                key: str, label: Text, choices: Any, old: str = name, now: dict[str, str] = given, **more: Any
            ) -> ui.select:
                return self._select(
                    label,
                    choices,
                    now[key],
                    lambda value: change(old, **{**now, key: value}) if value else None,
                    False,
                    **more,
                )

            with _row():
                field(
                    "column",
                    Text("Column of counts"),
                    list(dict.fromkeys([name, *(c for c in found.counts if c not in observed)])),
                    with_input=True,
                )
                kinds = [Text("new cases"), Text("cases at the time"), Text("a running total")]
                field("kind", Text("It holds"), dict(zip(KINDS, map(self._write, kinds), strict=True)))
                field(
                    "formula",
                    Text("In the model"),
                    list(dict.fromkeys([given["formula"], *formulas])),
                    new_value_mode="add-unique",
                ).classes("grow")
                field("noise", Text("Noise"), {noise: self._write(Term(noise)) for noise in _NOISES})
                if len(observed) > 1:
                    others = {other: kept for other, kept in observed.items() if other != name}
                    labelled(
                        button("", partial(self._set, {"observe": others}), "close"),
                        self._write(Text("Remove {name}", name=name)),
                    )
        with _row():
            chosen = list(fit.get("estimate", []))
            names = [name for name in model.quantities if name not in model.constant_controls]
            estimate = self._select(
                Text("Estimate"),
                list(dict.fromkeys([*chosen, *names])),
                chosen,
                lambda value: None,
                False,
                multiple=True,
            )
            estimate.on(
                "popup-hide",
                lambda: self._set({"estimate": estimate.value}) if estimate.value not in (chosen, []) else None,
            )
            if spare := [column for column in found.counts if column not in observed]:
                add = lambda: self._set({"observe": {**observed, spare[0]: usual_observation(model)}})  # noqa: E731
                button(self._write(Text("Add a column")), add, "add")

    def _more(self, found: Preview, fit: dict[str, Any]) -> None:
        def typed(key: str, text: str) -> None:
            if (text := text.strip()) != str(fit.get(key, "")):
                self._set({key: int(text) if key == "year" and text.isdecimal() else text})

        more = ui.expansion(self._write(Text("How to read the file")), value=self._is_unfolded).props(
            "dense dense-toggle switch-toggle-side"
        )
        more.on_value_change(lambda event: setattr(self, "_is_unfolded", event.value))
        with more, _row():
            if not found.is_wide:
                self._key_select("time_column", Text("Column of times"), filter(None, found.header), fit)
            for key, label in _TYPED.items():
                field = (
                    ui.input(self._write(label), value=str(fit.get(key, ""))).props("dense outlined").classes("option")
                )
                for event in ("blur", "keydown.enter"):
                    field.on(event, lambda key=key, field=field: typed(key, field.value or ""))
            for key, label in _CHOSEN.items():
                self._key_select(key, label, CHOICES[key], fit)


def _row() -> ui.element:
    return ui.element("div").classes("fields")


def _first_rows(found: Preview) -> None:
    with ui.element("div").classes("first-rows").props("tabindex=0"), ui.element("table"):
        for tag, cells in (("th", found.header), *(("td", row) for row in found.first_rows[:3])):
            with ui.element("tr"):
                for cell in [*cells[:_SHOWN_COLUMNS], *["…"] * (len(cells) > _SHOWN_COLUMNS)]:
                    with ui.element(tag):
                        ui.label(cell[:40])
