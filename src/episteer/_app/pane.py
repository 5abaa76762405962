"""One view on the page: its options, its pins, its sheet and its downloads."""

from __future__ import annotations

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from nicegui import ui

from episteer._app import pins
from episteer._app.bench import Bench
from episteer._app.next_step import NextStep
from episteer._app.rendering import block_file, report_file, result_file
from episteer._app.runner import Outcome, Request, Runner
from episteer._app.views import SCENARIO, Option, View, repeat_texts
from episteer._app.widgets import Sheet, button, in_thread, labelled, notify, told
from episteer._app.work import Task, Work, work_of
from episteer._model.context import supervised
from episteer._model.errors import EpisteerError
from episteer._model.specification import Specification
from episteer._model.text import Text
from episteer._presentation.blocks import Figure
from episteer._presentation.mathematics.conventions import for_model

# Options are applied once the typing pauses for so many milliseconds.
_OPTION_PAUSE = 400


class Pane:
    def __init__(self, bench: Bench, view: View) -> None:
        self._bench, self._view, self._write = bench, view, bench.write
        self._selects: dict[Option, ui.select] = {}
        self._pins = bench.desk.pins.setdefault(view.key, [])
        self._was_asked = False
        self.element = ui.element("section").classes("pane")
        self.element.props.update({"role": "tabpanel", "aria-label": self._write(view.title), "data-view": view.key})
        with self.element:
            NextStep(bench, view.key)
            self._build()

    def _build(self) -> None:
        self._toolbar()
        self._runner = self._sheet(work_of(self._view.key))

    def _toolbar(self) -> None:
        with ui.element("div").classes("toolbar"):
            for option in () if self._view.key == "model" else (SCENARIO, *self._view.options):
                self._field(option)
            if self._view.key not in ("model", "report"):
                self._pin_list = ui.element("div").classes("pins")
                self._list_pins()

    def _sheet(self, work: Work, asks: Text | None = None) -> Runner:
        sheet = Sheet(self._write, asks)
        runner: Runner = Runner(sheet, work, lambda outcome: self._show(runner, outcome))
        sheet.on("run", lambda: self._ask(runner))
        sheet.on("cancel", lambda: runner.cancel())
        sheet.on("download", lambda event: self._download(runner, *event.args))
        return runner

    def _given(self, option: Option) -> dict[str, Any]:
        """A scenario holds in every view."""
        return self._bench.desk.options.setdefault("all" if option is SCENARIO else self._view.key, {})

    def _field(self, option: Option) -> None:
        def change(event: Any) -> None:
            if event.value != self._given(option).get(option.name) and not self._is_filling:
                self._given(option)[option.name] = event.value
                self._bench.keep()
                self.interrupt()
                self.follow()

        label, self._is_filling = self._write(option.label), False
        if option.choices:
            select = ui.select([], label=label, multiple=option.kind == "several", clearable=True, on_change=change)
            self._selects[option] = select.props("dense outlined options-dense").classes("option wide")
            select.set_visibility(False)
        else:
            field = ui.input(
                label, placeholder=option.hint, value=self._given(option).get(option.name) or "", on_change=change
            )
            field.props(f"dense outlined stack-label debounce={_OPTION_PAUSE}").classes("option")

    def _offer(self, model: Specification) -> None:
        self._is_filling = True
        for option, select in self._selects.items():
            assert option.choices
            choices, value = list(option.choices(model)), option.argument(self._given(option).get(option.name), model)
            if (choices, value or None) != (select.options, select.value or None):
                select.set_options(choices, value=value)
                select.set_visibility(bool(choices))
        self._is_filling = False

    def _request(self, runner: Runner) -> Request | None:
        bench, reading = self._bench, self._bench.reading
        model = reading.model or (reading.sketch if self._view.key == "model" else None)
        if model is None:
            return None
        self._offer(model)
        scenario = self._view.key != "model" and SCENARIO.argument(self._given(SCENARIO).get("scenario"), model)
        calls = self._view.calls(bench.desk.options.get(self._view.key, {}), model, bench.desk.language)
        key = reading.text, reading.stamps, scenario, json.dumps([call.arguments for call in calls])
        earlier = runner.outcome and runner.outcome.shown.result
        task = Task(model, calls, scenario or None, earlier, reading.model is None)
        return Request(key, bench.read_revision, task, for_model(self._write.language, model))

    def follow(self) -> None:
        """Bring the view into line with the text. One that is not live is run only when first seen, or asked."""
        self._follow(self._runner, self._view.is_live or not self._was_asked)

    def _follow(self, runner: Runner, runs: bool) -> None:
        request = self._request(runner)
        runner.follow(request and request.key, self._bench.read_revision)
        if request and runs and not runner.is_for(request.key):
            self._was_asked = True
            runner.start(request)
        elif runner.outcome:
            runner.sheet.run_method("showRepeat", self._repeat(runner, runner.outcome))

    def _ask(self, runner: Runner) -> None:
        if request := self._request(runner):
            runner.cancel()
            runner.start(request)

    def interrupt(self, unless_quick: bool = False) -> None:
        self._runner.cancel(unless_quick)

    def leave(self) -> None:
        """What was asked for goes on, but what merely followed the text would only hold up the next view."""
        if self._view.is_live:
            self._runner.cancel(unless_quick=True)

    def _show(self, runner: Runner, outcome: Outcome) -> None:
        page, has_result = outcome.shown.page, outcome.shown.result is not None
        files = (
            [("html", "HTML"), ("docx", "Word"), ("tex", "LaTeX")]
            if page
            else [("csv", "CSV"), ("json", "JSON")] * has_result
        )
        content = {
            "items": outcome.rendered.with_pins(self._pins if runner is self._runner else [], outcome.request.words),
            "verdict": outcome.verdict,
            "revision": runner.revision_of(outcome.request),
            "files": files,
            "repeat": self._repeat(runner, outcome),
            "stamp": id(outcome),
        }
        runner.sheet.run_method("show", content)

    def _repeat(self, runner: Runner, outcome: Outcome) -> dict[str, str] | None:
        task = outcome.request.task
        if runner is not self._runner or task.is_sketch:
            return None
        name, is_saved = self._bench.name_to_load()
        command, python = repeat_texts(task.calls, name, task.scenario)
        note = "" if is_saved else self._write(Text("Save the model first: these read it from {file}.", file=name))
        return {"command": command, "python": python, "note": note}

    async def _download(self, runner: Runner, stamp: int, place: int | None, kind: str) -> None:
        outcome, stem = runner.outcome, Path(self._bench.desk.path).stem
        if outcome is None or id(outcome) != stamp:
            return
        shown, words = outcome.shown, outcome.request.words
        # A file outlives the mark on the page, so its name carries the mark.
        stem += "" if runner.revision_of(outcome.request) is not None else "-earlier"
        stem += "-not-verified" * (outcome.verdict == "unverified")
        make: Callable[[], tuple[str, bytes]]
        if place is not None:
            block = shown.blocks[place]
            name = f"{stem}-{block.name if isinstance(block, Figure) else f'{self._view.key}-table'}.{kind}"
            make = lambda: (name, block_file(block, kind, words))  # noqa: E731
        elif shown.page and kind in ("html", "docx", "tex"):
            make = partial(report_file, shown.page, words, Path(f"{stem}-report.{kind}"))
        elif kind in ("csv", "json"):
            make = lambda: (f"{stem}-{self._view.key}.{kind}", result_file(shown.result, kind))  # noqa: E731
        else:
            return
        try:
            file_name, content = await in_thread(partial(supervised, make))
            ui.download.content(content, file_name)
        except EpisteerError as error:
            notify(told(error), is_bad=True)
        finally:
            runner.sheet.run_method("delivered")

    def _list_pins(self) -> None:
        with self._pin_list.clear():
            for pin in self._pins:
                label = pins.label_of(pin, self._write)
                with ui.element("span").classes("pin"):
                    ui.label(label)
                    remove = button("", partial(self._unpin, pin), "close").props("size=xs padding=2px")
                    labelled(remove, self._write(Text("Remove {name}", name=label)))
            with button(self._write(Text("Pin")), icon="push_pin"), ui.menu() as menu, ui.element("div").classes("ask"):
                name = ui.input(self._write(Text("Name of this result"))).props("dense outlined autofocus maxlength=40")
                name.on("keydown.enter.prevent", lambda: self._pin(name.value or "", menu))
                button(self._write(Text("Pin it")), lambda: self._pin(name.value or "", menu), is_main=True)
            menu.on("before-show", lambda: name.set_value(name.value or self._bench.last_change))

    def _pin(self, name: str, menu: ui.menu) -> None:
        outcome = self._runner.outcome
        name = name.strip() or self._write(Text("Result {number}", number=len(self._pins) + 1))
        pin = outcome and pins.pin_of(name, outcome.rendered.charts, _is_sound(outcome))
        if not pin or not pin["curves"]:
            notify(self._write(Text("This view has no curves to pin yet.")))
        elif len(kept := [other for other in self._pins if other["name"] != name]) >= pins.MOST_PINS:
            notify(self._write(Text("A view holds up to {count} pins. Remove one first.", count=pins.MOST_PINS)))
        else:
            menu.close()
            self._set_pins([*kept, pin])

    def _unpin(self, pin: dict[str, Any]) -> None:
        self._set_pins([other for other in self._pins if other is not pin])

    def _set_pins(self, new: list[dict[str, Any]]) -> None:
        self._pins[:] = new
        self._bench.keep()
        self._list_pins()
        if self._runner.outcome:
            self._show(self._runner, self._runner.outcome)


def _is_sound(outcome: Outcome) -> bool:
    return outcome.shown.result is None or bool(outcome.shown.result.ok)
