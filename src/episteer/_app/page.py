"""The page: a header, the model's text and sliders on the left, and the views on the right."""

from __future__ import annotations

import json
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any

from nicegui import Client, app, ui

from episteer._app.bench import Bench
from episteer._app.data_pane import DataPane
from episteer._app.desk import Desk, DeskStore
from episteer._app.folder import Folder
from episteer._app.opening import Opening
from episteer._app.pane import Pane
from episteer._app.reading import read
from episteer._app.saving import Saving
from episteer._app.tabs import Tabs
from episteer._app.views import VIEWS
from episteer._app.widgets import button, in_thread, labelled, notify, told
from episteer._model.errors import InputError
from episteer._model.text import Text

ICON = (
    '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 32 32"><rect width="32" height="32" rx="7" fill="#12395b"/>'
    '<path d="M4 25c6 0 6-18 10-18s4 18 14 18" fill="none" stroke="#fff" stroke-width="3"/></svg>'
)
_LANGUAGES = {"en": "English", "id": "Bahasa Indonesia"}
_LOOK_SECONDS = 2.0
# A busy machine may take this long to show a page.
_PATIENCE = 60.0


def add_page(folder: Folder, store: DeskStore, first: Desk | None) -> None:
    tabs = Tabs(folder, store, first)
    app.add_static_files("/browser", Path(__file__).with_name("browser"), max_cache_age=0)
    blocks = (resources.files("episteer._presentation") / "templates" / "blocks.css").read_text(encoding="utf-8")
    ui.add_head_html(f'<style>{blocks}</style><link rel="stylesheet" href="/browser/workbench.css">', shared=True)
    app.colors(primary="#00629b", negative="#b3400a", dark="#1d2b36")

    @ui.page("/", response_timeout=_PATIENCE)
    async def page(client: Client, desk: str = "") -> None:
        # Only once this page is connected is it known that the one it replaces has gone.
        await client.connected(_PATIENCE)
        script = f"return (await import('/browser/bench.js')).arrive({json.dumps(store.backup_prefix)})"
        arrival = await client.run_javascript(script, timeout=_PATIENCE)
        if arrival is None:
            return
        tabs.recover(arrival["texts"])
        own, how = tabs.take(desk, client)
        if how in ("blank", "given") or own.language not in _LANGUAGES:
            own.language = "id" if arrival["language"].startswith("id") else "en"
        settled = [
            store.backup_prefix,
            [key for key in arrival["texts"] if not tabs.is_open(key)],
            own.key,
            own.language,
        ]
        client.run_javascript(f"(await import('/browser/bench.js')).settle(...{json.dumps(settled)})")
        bench = Bench(folder, store, own, await in_thread(partial(read, folder, own, own.text)))
        if not client.is_deleted:
            await _Page(bench, tabs, client).greet(how)


class _Page:
    def __init__(self, bench: Bench, tabs: Tabs, client: Client) -> None:
        self._bench, self._write, self._panes = bench, bench.write, dict[str, Pane]()
        self._opening = Opening(bench, self._go_to, tabs.unsaved)
        with ui.element("div").classes("workbench"):
            self._header()
            bench.add_editor()
            with ui.element("main").classes("views"):
                view = bench.desk.view if bench.desk.view in VIEWS else "model"
                with ui.tabs() as bar:
                    for each in VIEWS.values():
                        ui.tab(each.key, self._write(each.title))
                bar.set_value(view)
                bar.on_value_change(lambda event: self._switch(event.value))
                bar.props("dense no-caps align=left outside-arrows active-color=primary")
                self._body = ui.element("div").classes("panes")
        bench.editor.on("save", self._saving.save)
        bench.on_edit += [self._interrupt, lambda _: self._saving.show_state()]
        bench.on_reading.append(lambda: self._panes[bench.desk.view].follow())
        client.on_delete(lambda: self._interrupt(False))
        ui.timer(_LOOK_SECONDS, self._look, immediate=False)
        self._switch(view)
        bench.announce()

    async def greet(self, how: str) -> None:
        desk = self._bench.desk
        self._bench.keep()
        if how == "restored" and desk.has_unsaved_text:
            notify(
                self._write(
                    Text("Your unsaved changes to {name} are back. Open gives the file as it was.", name=desk.path)
                )
            )
        if how == "blank" or desk.options.get("start", {}).get("pasted"):
            await self._opening.show()

    def _header(self) -> None:
        with ui.element("header"):
            ui.html(f"{ICON}<span>episteer</span>", sanitize=False).classes("brand")
            self._saving = Saving(self._bench)
            button(self._write(Text("Open")), self._opening.show, "folder_open")
            self._saving.add_buttons()
            own = self._bench.desk.language
            with labelled(button(own.upper(), icon="translate"), self._write(Text("Language"))), ui.menu():
                for code, name in _LANGUAGES.items():
                    ui.menu_item(name, partial(self._speak, code))

    def _switch(self, key: Any) -> None:
        bench = self._bench
        if key not in VIEWS:
            return
        for other, pane in self._panes.items():
            pane.element.classes(**{"remove" if other == key else "add": "absent"})
            if other == bench.desk.view != key:
                pane.leave()
        if key not in self._panes:
            with self._body:
                self._panes[key] = (DataPane if key == "data" else Pane)(bench, VIEWS[key])
        bench.desk.view = key
        bench.keep()
        self._panes[key].follow()

    def _interrupt(self, is_by_slider: bool) -> None:
        for key, pane in self._panes.items():
            pane.interrupt(is_by_slider and VIEWS[key].is_live)

    def _look(self) -> None:
        self._saving.look_at_file()
        self._bench.look_at_files()

    def _speak(self, code: str) -> None:
        self._bench.desk.language = code
        self._bench.keep()
        ui.navigate.reload()

    def _go_to(self, desk: Desk) -> None:
        """The desk that is left stays among the unsaved work, if it holds any."""
        desk.language = self._bench.desk.language
        try:
            self._bench.store.keep(desk)
        except InputError as error:
            notify(told(error), is_bad=True)
        ui.run_javascript(f"(await import('/browser/bench.js')).goTo({json.dumps(desk.key)})")
