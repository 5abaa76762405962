"""All that a user has typed in one tab, and its copy on disk, which outlives the tab and the process.

Each desk is two files in the folder `.episteer`: its text, which any editor opens, and the rest as JSON.
"""

from __future__ import annotations

import hashlib
import json
import re
import secrets
import time
from contextlib import suppress
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from episteer._language.confinement import is_inside
from episteer._model.errors import refusal
from episteer._presentation.writers.files import write_whole

FORMAT = 1
# A desk with nothing unsaved is kept this long, for a tab that is opened again.
_KEPT_SECONDS = 30 * 86400


@dataclass
class Desk:
    """`path` is the model's file, which need not exist yet. `saved` is the text as it was opened or last saved.

    `on_disk` is the digest that the file had then, and None if it is not this model's file yet. `origin` is the
    example or the file that the desk began from.
    """

    text: str
    path: str
    saved: str = ""
    on_disk: str | None = None
    origin: str = ""
    language: str = "en"
    view: str = "model"
    options: dict[str, dict[str, Any]] = field(default_factory=dict)
    pins: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    key: str = field(default_factory=lambda: secrets.token_hex(8))
    changed_at: float = 0.0

    @property
    def has_unsaved_text(self) -> bool:
        return self.text != self.saved

    @property
    def has_unsaved_work(self) -> bool:
        return self.has_unsaved_text or bool(self.options.get("start", {}).get("pasted"))

    def copy(self) -> Desk:
        """Under a new key."""
        return Desk(**{name: value for name, value in json.loads(json.dumps(vars(self))).items() if name != "key"})


def is_key(text: str) -> bool:
    return bool(re.fullmatch("[0-9a-f]{16}", text))


class DeskStore:
    def __init__(self, root: Path) -> None:
        self._root, self._folder = root, root / ".episteer"
        # A browser has one storage for all the folders that have used a port.
        self.backup_prefix = f"episteer {hashlib.sha256(bytes(root)).hexdigest()[:16]} "
        # In a folder that cannot be written to, these at least outlive a reload.
        self._unwritten: dict[str, Desk] = {}
        for desk in self.all():
            if not desk.has_unsaved_work and desk.changed_at < time.time() - _KEPT_SECONDS:
                self.remove(desk.key)

    def keep(self, desk: Desk, text_only: bool = False) -> None:
        if not text_only or desk.key in self._unwritten or not (self._folder / f"{desk.key}.json").exists():
            rest = {name: value for name, value in vars(desk).items() if name not in ("text", "key", "changed_at")}
            files = {f"{desk.key}.json": json.dumps({"format": FORMAT, **rest}), ".gitignore": "*\n"}
        else:
            files = {}
        self._unwritten[desk.key] = desk
        if not is_inside(self._folder, self._root):
            raise refusal("outside-folder", "It is a link to another folder.", "Delete the link.", str(self._folder))
        files[f"{desk.key}.toml"] = desk.text
        write_whole({self._folder / name: text.encode(errors="replace") for name, text in files.items()})
        del self._unwritten[desk.key]

    def get(self, key: str) -> Desk | None:
        """A desk whose JSON is damaged still gives its text."""
        if key in self._unwritten:
            return self._unwritten[key]
        file = self._folder / f"{key}.toml"
        if not is_key(key) or not is_inside(file, self._root):
            return None
        try:
            desk = Desk(file.read_bytes().decode(errors="replace"), "recovered.toml", key=key)
            desk.changed_at = file.stat().st_mtime
        except OSError:
            return None
        with suppress(OSError, ValueError, AttributeError):
            stored = json.loads(file.with_suffix(".json").read_bytes())
            for name in {each.name for each in fields(Desk)} & stored.keys() - {"text", "key", "changed_at"}:
                if isinstance(stored[name], str if name == "on_disk" else type(getattr(desk, name))):
                    setattr(desk, name, stored[name])
        return desk

    def all(self) -> list[Desk]:
        """The latest first."""
        keys = {file.stem for file in self._folder.glob("*.toml")} | self._unwritten.keys()
        return sorted(filter(None, map(self.get, keys)), key=lambda desk: -desk.changed_at)

    def remove(self, key: str) -> None:
        self._unwritten.pop(key, None)
        for ending in ("toml", "json") if is_key(key) and is_inside(self._folder, self._root) else ():
            with suppress(OSError):
                (self._folder / f"{key}.{ending}").unlink()
