"""The view of data: the choice of a file, the form for it, the data as they are read, and the forecast."""

from __future__ import annotations

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from nicegui import background_tasks, ui

from episteer._app.data_form import DataForm, select
from episteer._app.data_work import data_as_read, fit_and_forecast
from episteer._app.field_wording import FIELDS, speaking_of_fields
from episteer._app.fit_section import first_keys, with_estimates, with_fit_keys, without_fit
from episteer._app.folder import DATA_ENDINGS
from episteer._app.pane import Pane
from episteer._app.reading import Reading
from episteer._app.runner import Outcome, Request, Runner
from episteer._app.views import SCENARIO, Option
from episteer._app.widgets import button, drop_zone, in_thread, notify, told
from episteer._language import limits
from episteer._language.data.preview import Preview, preview
from episteer._language.loading import data_paths
from episteer._language.model_file.rewriting import rewritten
from episteer._model.errors import EpisteerError
from episteer._model.model import spec_of
from episteer._model.specification import Specification
from episteer._model.text import Text


class DataPane(Pane):
    """Data are of what happened, so no scenario applies here."""

    def _build(self) -> None:
        self._form_key: Any = None
        self._is_unfolded = False
        # Where each name in [fit] was last found. An example's data are not beside the model.
        self._paths: dict[str, Path] = {}
        self._preview: Callable[[Path, str | None, Any], Preview] = lru_cache(1)(_preview_as_of)
        with ui.element("div").classes("data"):
            with ui.element("div").classes("fields"):
                words = Text("Drop a CSV file or a workbook here, or choose one. It is kept beside the model.")
                drop_zone(self._write(words), DATA_ENDINGS, limits.DATA_BYTES, self._uploaded, self._write)
                self._source = ui.element("div").classes("fields")
            self._form = ui.element("div").classes("form")
        self._below = ui.element("div")
        with self._below:
            self._as_read = self._sheet(speaking_of_fields(data_as_read, self._write))
            self._as_read.sheet.classes("quiet")
            self._toolbar()
            self._runner = self._sheet(speaking_of_fields(fit_and_forecast, self._write), Text("Fit and forecast"))
            self._runner.sheet.classes("forecast")
            words = Text("Write the estimates into the model")
            self._adopt = button(self._write(words), self._use_estimates, "input", is_main=True)
            self._adopt.classes("adopt").set_visibility(False)

    def _field(self, option: Option) -> None:
        if option is not SCENARIO:
            super()._field(option)

    def _request(self, runner: Runner) -> Request | None:
        request = super()._request(runner)
        return request and replace(request, task=replace(request.task, scenario=None))

    def follow(self) -> None:
        reading = self._bench.reading
        has_data = bool(reading.fit.get("data"))
        # Half-typed text has no section, and the view should not flicker with it.
        if reading.knobs is not None or self._form_key is None:
            self._below.classes(**{"remove" if has_data else "add": "absent"})
            self._refresh_form(reading)
        self._follow(self._as_read, has_data)
        self._follow(self._runner, False)
        self._offer_estimates()

    def interrupt(self, unless_quick: bool = False) -> None:
        self._as_read.cancel(unless_quick)
        self._runner.cancel(unless_quick)

    def _show(self, runner: Runner, outcome: Outcome) -> None:
        super()._show(runner, outcome)
        self._offer_estimates()
        if runner is self._runner:
            # The button waits at the foot of the window, so its result may begin out of sight.
            scroll = f"getHtmlElement({runner.sheet.id})?.scrollIntoView()"
            runner.sheet.client.run_javascript(f"setTimeout(() => {scroll}, 100)")

    def _fitted(self) -> Any:
        """The fit on the page, if it is for the text as it stands."""
        outcome = self._runner.outcome
        if outcome is None or self._runner.revision_of(outcome.request) is None:
            return None
        return getattr(outcome.shown.result, "fit", outcome.shown.result)

    def _offer_estimates(self) -> None:
        self._adopt.set_visibility(self._fitted() is not None)

    def _use_estimates(self) -> None:
        if (fitted := self._fitted()) is None or self._bench.revision != self._bench.read_revision:
            notify(self._write(Text("These estimates are for an earlier text. Fit again first.")))
            return
        reading = self._bench.reading
        self._bench.replace_text(with_estimates(reading.text, spec_of(fitted).text, reading.fit["data"]), reading)
        notify(self._write(Text("The model now has the estimates. Ctrl-Z in its text takes them back.")))

    @property
    def _folder(self) -> Path:
        return Path(self._bench.desk.path).parent

    async def _uploaded(self, name: str, data: bytes) -> None:
        bench = self._bench
        kept = await in_thread(partial(bench.folder.keep_upload, bench.desk, name, data))
        notify(self._write(Text("The file is kept as {name}.", name=kept)))
        self._paths.pop(kept, None)
        await self._choose(kept)

    async def _choose(self, name: str, sheet: str | None = None) -> None:
        reading = self._bench.reading

        def keys() -> dict[str, Any] | None:
            found = preview(self._paths.get(name, self._folder / name), sheet)
            model = self._model_of(reading)
            return first_keys(model, name, found, reading.fit) if model else None

        # The list that was chosen from may be drawn again meanwhile.
        with self.element:
            try:
                if changes := await in_thread(keys):
                    self._set_keys(changes)
                    return
                notify(self._write(Text("Mend the model's mistakes, and then choose {name} from the list.", name=name)))
            except EpisteerError as error:
                notify(told(error), is_bad=True)
            self._form_key = None
            self._refresh_form(self._bench.reading)

    def _set_keys(self, changes: dict[str, Any]) -> None:
        reading = self._bench.reading
        if reading.knobs is None:
            notify(self._write(Text("The text has mistakes. They are marked on the left.")))
        else:
            self._bench.replace_text(with_fit_keys(reading.text, changes), reading)

    def _lift_range(self, name: str) -> None:
        reading = self._bench.reading
        if reading.model is None:
            notify(self._write(Text("The text has mistakes. They are marked on the left.")))
        else:
            self._bench.replace_text(rewritten(reading.model, {name: {"range": None}}, {}), reading)

    def _model_of(self, reading: Reading) -> Specification | None:
        """A model that is refused only for its [fit] section still has a form, in which to put that right."""
        if reading.model is None and reading.knobs is not None:
            with suppress(EpisteerError):
                return self._bench.folder.read(self._bench.desk, without_fit(reading.text))
        return reading.model

    def _refresh_form(self, reading: Reading) -> None:
        model = reading.model
        ranges = model and [(name, quantity.range) for name, quantity in model.quantities.items()]
        key = json.dumps(reading.fit, default=str), reading.stamps, ranges, model and model.equations
        if key != self._form_key:
            self._form_key = key
            background_tasks.create(self._draw_form(reading, key), name="the form for data")

    async def _draw_form(self, reading: Reading, key: Any) -> None:
        files = await in_thread(partial(self._bench.folder.listed, DATA_ENDINGS, self._folder))
        form = await in_thread(partial(self._form_for, reading))
        if key is not self._form_key or self._form.is_deleted:
            return
        name = _file_in(reading)
        with self._source.clear():
            if files or name:
                select(self._write(Text("Data file")), files, name, self._choose)
            if form and name and len(form.found.sheets) > 1:
                sheets, chosen = form.found.sheets, _sheet_in(reading)
                select(self._write(FIELDS["sheet"]), sheets, chosen, partial(self._choose, name))
        with self._form.clear():
            if form:
                form.draw(self._is_unfolded).on_value_change(self._unfolded)

    def _unfolded(self, event: Any) -> None:
        self._is_unfolded = event.value

    def _form_for(self, reading: Reading) -> DataForm | None:
        if (name := _file_in(reading)) is None or (model := self._model_of(reading)) is None:
            return None
        if paths := data_paths(model):
            self._paths = {name: paths[0]}
        # The sheet below says why a file cannot be read.
        with suppress(EpisteerError):
            found = self._preview(self._paths.get(name, self._folder / name), _sheet_in(reading), reading.stamps)
            return DataForm(model, found, reading.fit, self._write, self._set_keys, self._lift_range)
        return None


def _preview_as_of(path: Path, sheet: str | None, _stamps: Any) -> Preview:
    """The stamps tell a cache that the file has changed."""
    return preview(path, sheet)


def _file_in(reading: Reading) -> str | None:
    """Of several files, the form shows the first."""
    data = reading.fit.get("data")
    first = data[0] if data and isinstance(data, list) else data
    return first if first and isinstance(first, str) else None


def _sheet_in(reading: Reading) -> str | None:
    return str(reading.fit["sheet"]) if "sheet" in reading.fit else None
