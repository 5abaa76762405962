"""Which desk a tab gets. Each page that loads takes a copy under a new key, so two never write to one."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from weakref import WeakValueDictionary

from nicegui import Client

from episteer._app.desk import Desk, DeskStore, is_key
from episteer._app.folder import Folder
from episteer._model.errors import InputError


class Tabs:
    """`first` is the model named on the command line."""

    def __init__(self, folder: Folder, store: DeskStore, first: Desk | None) -> None:
        self._folder, self._store, self._first = folder, store, first
        self._holders = WeakValueDictionary[str, Client]()

    def is_open(self, key: str) -> bool:
        holder = self._holders.get(key)
        return holder is not None and not holder.is_deleted and holder.has_socket_connection

    def unsaved(self) -> list[Desk]:
        return [desk for desk in self._store.all() if desk.has_unsaved_work and not self.is_open(desk.key)]

    def recover(self, texts: Mapping[str, str]) -> None:
        """Take in what a browser holds of keystrokes that never arrived."""
        for key, text in texts.items():
            if is_key(key) and not self.is_open(key):
                desk = self._store.get(key) or Desk("", self._folder.free_name("recovered"), key=key)
                desk.text = text
                with suppress(InputError):
                    self._store.keep(desk)

    def take(self, key: str, client: Client) -> tuple[Desk, str]:
        """The desk, and how it was found: `asked` for by its key, `restored`, `given` as MODEL, or `blank`."""
        first = self._first
        unsaved = (desk for desk in self.unsaved() if first is None or first.origin in (desk.origin, desk.path))
        if source := self._store.get(key):
            how = "asked"
        elif source := next(unsaved, None):
            how = "restored"
        else:
            source, how = (self._reopened(first), "given") if first else (self._folder.open_example(None), "blank")
        desk = source.copy()
        self._holders[desk.key] = client
        with suppress(InputError):
            self._store.keep(desk)
            if not self.is_open(source.key):
                self._store.remove(source.key)
        return desk, how

    def _reopened(self, first: Desk) -> Desk:
        """Its file may have been saved since the start."""
        with suppress(InputError):
            return self._folder.open_file(first.path) if first.on_disk else first
        return first
