"""The model's file in the page's header: its state, saving it, and downloading it."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from nicegui import ui

import episteer
from episteer._app.bench import Bench
from episteer._app.folder import ChangedOnDiskError
from episteer._app.widgets import button, in_thread, labelled, notify, told
from episteer._model.errors import InputError
from episteer._model.model import Model
from episteer._model.text import Text


class Saving:
    def __init__(self, bench: Bench) -> None:
        self._bench, self._write, self._is_changed_on_disk = bench, bench.write, False
        self._dialog = ui.dialog()
        with ui.element("div").classes("file"):
            self._name, self._state = ui.label().classes("name"), ui.label().classes("state").props("role=status")
        self.show_state()

    def add_buttons(self) -> None:
        write = self._write
        button(write(Text("Save")), self.save, "save")
        with labelled(button("", icon="more_vert"), write(Text("More for the model's file"))), ui.menu():
            ui.menu_item(write(Text("Save as")), self._ask_name)
            ui.menu_item(write(Text("Download the model file")), self._download)
            ui.menu_item(write(Text("Download as SBML")), self._download_sbml)

    def show_state(self) -> None:
        desk = self._bench.desk
        state = (
            Text("Unsaved changes")
            if desk.has_unsaved_text
            else Text("Saved")
            if desk.on_disk
            else Text("Not saved yet")
        )
        self._name.set_text(desk.path)
        self._state.set_text(
            self._write(Text("Another program has changed the file") if self._is_changed_on_disk else state)
        )

    def look_at_file(self) -> None:
        desk = self._bench.desk
        try:
            self._is_changed_on_disk = (
                desk.on_disk is not None and self._bench.folder.digest_of(desk.path) != desk.on_disk
            )
        except InputError:
            self._is_changed_on_disk = True
        self.show_state()

    def save(self) -> None:
        if self._bench.desk.on_disk is None:
            self._ask_name()
        else:
            self._save(self._bench.desk.path)

    def _ask_name(self) -> None:
        with self._dialog.clear(), ui.card().classes("question"):
            ui.label(self._write(Text("The file is written in {folder}.", folder=str(self._bench.folder.root))))
            name = ui.input(self._write(Text("File name")), value=self._bench.desk.path).props(
                "dense outlined autofocus"
            )
            name.on("keydown.enter.prevent", lambda: self._save(name.value or ""))
            with ui.element("div").classes("fields"):
                button(self._write(Text("Save")), lambda: self._save(name.value or ""), is_main=True)
                button(self._write(Text("Cancel")), self._dialog.close)
        self._dialog.open()

    def _save(self, name: str, replacing: str | None = None) -> None:
        bench = self._bench
        try:
            bench.folder.save(bench.desk, name, bench.reading.model, replacing)
        except ChangedOnDiskError as conflict:
            self._ask_to_replace(name, conflict.digest)
        except InputError as error:
            notify(told(error), is_bad=True)
        else:
            self._dialog.close()
            bench.keep()
            self.look_at_file()
            bench.reread()

    def _ask_to_replace(self, name: str, digest: str) -> None:
        desk = self._bench.desk
        is_own = name == desk.path and desk.on_disk is not None
        text = (
            Text("{name} has changed on disk since you opened it.", name=name)
            if is_own
            else Text("{name} exists already.", name=name)
        )
        with self._dialog.clear(), ui.card().classes("question"):
            ui.label(self._write(text))
            with ui.element("div").classes("fields"):
                button(self._write(Text("Save under another name")), self._ask_name, is_main=True).props("autofocus")
                button(self._write(Text("Replace the file")), partial(self._save, name, digest)).props("color=negative")
                button(self._write(Text("Cancel")), self._dialog.close)
        self._dialog.open()

    def _download(self) -> None:
        ui.download.content(self._bench.desk.text.encode(errors="replace"), Path(self._bench.desk.path).name)

    async def _download_sbml(self) -> None:
        if (model := self._bench.reading.model) is None:
            notify(self._write(Text("The text has mistakes. They are marked on the left.")))
            return
        with TemporaryDirectory() as folder:
            path = Path(folder, Path(self._bench.desk.path).with_suffix(".xml").name)
            try:
                left_out = await in_thread(partial(episteer.convert, Model(model), path))
            except InputError as error:
                notify(told(error), is_bad=True)
                return
            ui.download.content(path.read_bytes(), path.name)
        if left_out:
            notify(self._write(Text("SBML cannot hold these, so they are left out: {parts}.", parts=list(left_out))))
