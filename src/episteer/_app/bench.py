"""One tab's model: the text as it changes, what it reads as, and who is told."""

from __future__ import annotations

import asyncio
import os
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import Any

from nicegui import background_tasks

import episteer
from episteer._app.charts import pretty
from episteer._app.desk import Desk, DeskStore
from episteer._app.folder import Folder
from episteer._app.reading import Reading, read, stamps_of
from episteer._app.widgets import Editor, in_thread, notify, told
from episteer._language import limits
from episteer._language.loading import example_text
from episteer._language.model_file.printed_text import POINTER
from episteer._model.errors import InputError
from episteer._model.text import Text
from episteer._presentation.language import language
from episteer._presentation.writers.prose import Writer

# A word half typed is no mistake yet. A slider's changes are read at once.
_TYPING_PAUSE = 0.3


class Bench:
    """`revision` counts the editor's changes, and `read_revision` is the one that `reading` is of.

    `on_edit` hears of each change, and whether a slider made it. `on_reading` is called when the latest is read.
    """

    def __init__(self, folder: Folder, store: DeskStore, desk: Desk, reading: Reading) -> None:
        self.folder, self.store, self.desk, self.reading = folder, store, desk, reading
        self.write = Writer(language(desk.language))
        self.revision = self.read_revision = 0
        self.last_change = ""
        self.on_edit: list[Callable[[bool], None]] = []
        self.on_reading: list[Callable[[], None]] = []
        self._pieces: list[str] = []
        self._is_reading = self._is_typed = self._was_warned = False

    def add_editor(self) -> None:
        self.editor = Editor(self.desk.text, f"{self.store.backup_prefix}{self.desk.key}", self.write)
        self.editor.on("edit", lambda event: self._edited(*event.args))

    def keep(self, text_only: bool = False) -> bool:
        try:
            self.store.keep(self.desk, text_only)
        except InputError as error:
            if not self._was_warned:
                text = Text(
                    "No copy of your text can be kept on disk, so download the model often. {why}", why=told(error)
                )
                with self.editor:
                    notify(self.write(text), is_bad=True)
            self._was_warned = True
            return False
        return True

    def _edited(self, revision: int, place: int, count: int, piece: str, change: str) -> None:
        """A long text comes in pieces, since the socket takes only so much at once. `change` is a slider's."""
        self._pieces[place:] = [piece]
        if sum(map(len, self._pieces)) > limits.FILE_BYTES or not place + 1 == count == len(self._pieces):
            return
        self.desk.text, self.revision = "".join(self._pieces), revision
        self.last_change, self._is_typed = change or self.last_change, not change
        if self.keep(text_only=True):
            self.editor.run_method("kept", revision)
        for listener in self.on_edit:
            listener(bool(change))
        self.reread()

    def replace_text(self, text: str, of: Reading) -> None:
        """The editor takes it only if nothing has been typed since that reading, and can undo it."""
        if of is self.reading:
            self.editor.run_method("replace", text, self.read_revision)

    def reread(self) -> None:
        if not self._is_reading:
            self._is_reading = True
            background_tasks.create(self._read(), name="reading the text")

    async def _read(self) -> None:
        try:
            while not self.editor.is_deleted:
                revision = self.revision
                if self._is_typed:
                    await asyncio.sleep(_TYPING_PAUSE)
                    if revision != self.revision:
                        continue
                reading = await in_thread(partial(read, self.folder, self.desk, self.desk.text))
                # While a slider moves, each reading is a step behind, and is still worth showing.
                if (revision == self.revision or not self._is_typed) and not self.editor.is_deleted:
                    self.reading, self.read_revision = reading, revision
                    self.announce()
                if revision == self.revision:
                    return
        finally:
            self._is_reading = False

    def announce(self) -> None:
        with self.editor.parent_slot or self.editor:
            for listener in self.on_reading:
                listener()
        reading = self.reading
        knobs = (
            None if reading.knobs is None else [{**vars(knob), "label": pretty(knob.name)} for knob in reading.knobs]
        )
        mistakes: list[dict[str, Any]] = [asdict(mistake) for mistake in reading.mistakes]
        pasting = self.write(Text("Equations as a paper prints them can be pasted under Open."))
        for mistake in mistakes:
            mistake["remedy"] = mistake["remedy"].replace(POINTER, pasting)
            if mistake["file"] not in (None, self.desk.path, self.desk.origin):
                mistake |= {"message": f"{mistake['file']}: {mistake['message']}", "line": None}
        self.editor.run_method("showReading", self.read_revision, mistakes, knobs)

    def look_at_files(self) -> None:
        """A table or data that another program has changed makes a new reading, as does one that was missing."""
        is_missing = any(mistake.code == "unreadable-file" for mistake in self.reading.mistakes)
        if is_missing or stamps_of(self.reading.model) != self.reading.stamps:
            self.reread()

    def name_to_load(self) -> tuple[str, bool]:
        """What a command calls this model, and whether that is the text as it stands."""
        desk = self.desk
        is_example = desk.on_disk is None and desk.origin in episteer.examples() and not os.path.lexists(desk.origin)
        if is_example and desk.text == example_text(desk.origin):
            return desk.origin, True
        return desk.path, desk.on_disk is not None and not desk.has_unsaved_text
