"""The dialog that starts a model: from pasted equations, an example, a blank, a file, or unsaved work."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import cache, partial

from nicegui import ui

import episteer
from episteer._app.bench import Bench
from episteer._app.desk import Desk
from episteer._app.folder import MODEL_ENDINGS
from episteer._app.widgets import button, drop_zone, in_thread, labelled, notify, told
from episteer._language import limits
from episteer._language.loading import load_example
from episteer._model.errors import InputError
from episteer._model.text import Text

_SAMPLE = "dS/dt = Λ - βSI - μS\ndI/dt = βSI - (γ + μ)I\ndR/dt = γI - μR"
_MOST_UNSAVED = 8


@cache
def _titles() -> dict[str, str]:
    return {name: load_example(name).title for name in episteer.examples()}


class Opening:
    """`go_to` shows another desk in this tab. `others` lists the unsaved ones that no tab has open."""

    def __init__(self, bench: Bench, go_to: Callable[[Desk], None], others: Callable[[], list[Desk]]) -> None:
        self._bench, self._write, self._go_to, self._others = bench, bench.write, go_to, others
        self._dialog = ui.dialog()

    async def show(self) -> None:
        write, folder = self._write, self._bench.folder
        titles, files = await in_thread(lambda: (_titles(), folder.listed(MODEL_ENDINGS)))
        with self._dialog.clear(), ui.card().classes("opening"):
            with ui.element("div").classes("top"):
                ui.label(write(Text("Start a model"))).props("role=heading aria-level=2")
                labelled(button("", self._dialog.close, "close"), write(Text("Close")))
            with ui.element("div"):
                self._pasting()
                _heading(write(Text("Or open a file")))
                words = Text("Drop a model file or SBML here, or choose one.")
                drop_zone(write(words), MODEL_ENDINGS, limits.SBML_BYTES, self._uploaded, write)
            with ui.element("div").classes("choices"):
                self._unsaved()
                if files:
                    _heading(write(Text("In this folder")))
                for name in files:
                    self._choice(name, "", partial(folder.open_file, name))
                _heading(write(Text("Examples")))
                self._choice(
                    write(Text("A blank model")),
                    write(Text("A small SIR model with comments, to change")),
                    partial(folder.open_example, None),
                )
                for name, title in titles.items():
                    self._choice(name, title, partial(folder.open_example, name))
        self._dialog.open()

    def _pasting(self) -> None:
        write, kept = self._write, self._bench.desk.options.setdefault("start", {})

        def keep(text: str) -> None:
            kept["pasted"] = text
            self._bench.keep()

        async def read() -> None:
            try:
                drafted = await in_thread(partial(episteer.draft, pasted.value or ""))
            except InputError as error:
                mistakes.set_text(str(error))
                return
            keep("")
            self._go_to(Desk(drafted.text, self._bench.folder.free_name("model")))

        _heading(write(Text("Paste equations from a paper")))
        pasted = ui.textarea(
            placeholder=_SAMPLE, value=kept.get("pasted", ""), on_change=lambda event: keep(event.value or "")
        )
        pasted.props("outlined autofocus spellcheck=false rows=7").classes("pasted")
        pasted.props["aria-label"] = write(Text("Equations in LaTeX or as printed"))
        mistakes = ui.label().classes("refusal").props("role=alert")
        with ui.element("div").classes("fields"):
            button(write(Text("Read the equations")), read, is_main=True)
            ui.label(write(Text("LaTeX, or text as it is printed. Values may be among them."))).classes("hint")

    def _unsaved(self) -> None:
        if desks := self._others()[:_MOST_UNSAVED]:
            _heading(self._write(Text("Unsaved work")))
        for desk in desks:
            with ui.element("div").classes("unsaved") as row:
                self._choice(
                    desk.path, time.strftime("%Y-%m-%d %H:%M", time.localtime(desk.changed_at)), partial(_itself, desk)
                )
                with (
                    labelled(button("", icon="delete_outline"), self._write(Text("Remove {name}", name=desk.path))),
                    ui.menu(),
                ):
                    ui.menu_item(self._write(Text("Discard these changes for good")), partial(self._discard, desk, row))

    def _discard(self, desk: Desk, row: ui.element) -> None:
        self._bench.store.remove(desk.key)
        row.delete()

    def _choice(self, name: str, about: str, make: Callable[[], Desk]) -> None:
        async def choose() -> None:
            try:
                self._go_to(await in_thread(make))
            except InputError as error:
                notify(told(error), is_bad=True)

        with ui.element("button").classes("choice").on("click", choose, []):
            ui.label(name)
            ui.label(about)

    async def _uploaded(self, name: str, data: bytes) -> None:
        self._go_to(await in_thread(partial(self._bench.folder.open_upload, name, data)))


def _heading(text: str) -> None:
    ui.label(text).classes("heading").props("role=heading aria-level=3")


def _itself(desk: Desk) -> Desk:
    return desk
