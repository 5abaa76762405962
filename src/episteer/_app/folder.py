"""The folder that the workbench was started in: opening models, saving them, and keeping uploads."""

from __future__ import annotations

import hashlib
import os
import re
from contextlib import suppress
from itertools import count, islice
from pathlib import Path, PureWindowsPath

import episteer
from episteer._app.desk import Desk
from episteer._language import limits
from episteer._language.confinement import EXAMPLES, OUTSIDE, is_inside
from episteer._language.decoding import decode, plain_lines, read_bytes, too_large
from episteer._language.loading import data_paths, example_text, load_example, read_text
from episteer._model.errors import refusal
from episteer._model.specification import Specification
from episteer._presentation.writers.files import check_target, write_whole

MODEL_ENDINGS = (".toml", ".xml", ".sbml")
DATA_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")
# Enough for any list that a person would read, and few enough to find at once in a home folder.
_MOST_LISTED, _MOST_VISITED = 200, 5000


class ChangedOnDiskError(Exception):
    """Saving would replace what the user has not seen. `digest` is that of the file as it is now."""

    def __init__(self, digest: str) -> None:
        self.digest = digest


class Folder:
    def __init__(self, root: Path) -> None:
        self.root = Path(os.path.realpath(root))
        # The file named on the command line is the user's own choice, wherever it lies.
        self._given: Path | None = None

    def open_given(self, name: str) -> Desk:
        if name in episteer.examples() and not Path(name).is_file():
            return self.open_example(name)
        if not os.path.lexists(name):
            episteer.load(name)
        self._given = Path(os.path.realpath(name))
        return self.open_file(
            str(self._given.relative_to(self.root) if is_inside(self._given, self.root) else self._given)
        )

    def open_example(self, name: str | None) -> Desk:
        """With no name, the commented starting point."""
        text = example_text(name)
        return Desk(text, self.free_name(name or "model"), saved=text, origin=name or "")

    def open_file(self, name: str) -> Desk:
        data = self._bytes(self._allowed(name))
        desk = self.open_upload(name, data)
        if Path(name).suffix.lower() == ".toml":
            desk.path, desk.on_disk = name, _digest(data)
        desk.saved, desk.origin = desk.text, name
        return desk

    def open_upload(self, name: str, data: bytes) -> Desk:
        """SBML is opened as the model file that says the same."""
        if len(data) > limits.SBML_BYTES:
            raise too_large(limits.SBML_BYTES, name)
        text = plain_lines(decode(data, name))
        if text.lstrip().startswith("<"):
            text = read_text(text, name).text
        if len(text) > limits.FILE_BYTES:
            raise too_large(limits.FILE_BYTES, name)
        return Desk(text, self.free_name(Path(_plain_name(name)).stem))

    def read(self, desk: Desk, text: str) -> Specification:
        """Until an example is saved, its data are those that came with it."""
        model = read_text(text, desk.path)
        return read_text(text, desk.origin) if self._bundled_data(desk, model) else model

    def _bundled_data(self, desk: Desk, model: Specification) -> list[Path]:
        if desk.origin not in episteer.examples():
            return []
        own, bundled = data_paths(model), data_paths(load_example(desk.origin)) if data_paths(model) else []
        is_same = [Path(desk.path).with_name(path.name) for path in bundled] == own
        return bundled if is_same and not any(map(os.path.lexists, own)) else []

    def digest_of(self, name: str) -> str | None:
        path = self._allowed(name)
        return _digest(self._bytes(path)) if path.exists() else None

    def save(self, desk: Desk, name: str, model: Specification | None, replacing: str | None = None) -> None:
        """`replacing` is the digest of a file that the user has agreed to lose."""
        name = name.strip() if Path(name.strip()).suffix else f"{name.strip()}.toml"
        path, text = self._allowed(name), desk.text
        check_target(path, ("toml",))
        found = self.digest_of(name)
        if found is not None and found not in (replacing, desk.on_disk if name == desk.path else None):
            raise ChangedOnDiskError(found)
        is_windows = found is not None and b"\r\n" in self._bytes(path)
        content = (text.replace("\n", "\r\n") if is_windows else text).encode(errors="replace")
        needed = [file for file in data_paths(model) if is_inside(file, EXAMPLES)] if model else []
        beside = {path.with_name(f.name): f.read_bytes() for f in needed if not os.path.lexists(path.with_name(f.name))}
        mode = path.stat().st_mode if found else None
        write_whole({**beside, path: content})
        with suppress(OSError):
            path.chmod(mode or path.stat().st_mode)
        desk.path, desk.saved, desk.on_disk = name, text, _digest(content)

    def keep_upload(self, desk: Desk, name: str, data: bytes) -> str:
        """Put a table beside the model, in place of nothing. Returns the name that it got."""
        plain = Path(_plain_name(name))
        if plain.suffix.lower() not in DATA_ENDINGS:
            raise refusal("not-text", "This is not a table.", f"Give one of: {', '.join(DATA_ENDINGS)}.", name)
        most = limits.WORKBOOK_BYTES if plain.suffix.lower() in DATA_ENDINGS[3:] else limits.DATA_BYTES
        if len(data) > most:
            raise too_large(most, name)
        for number in count(1):
            own = plain.name if number == 1 else f"{plain.stem}-{number}{plain.suffix}"
            place = Path(desk.path).with_name(own)
            if not os.path.lexists(self.root / place):
                write_whole({self._allowed(str(place)): data})
            elif not self._holds(self.root / place, data):
                continue
            return own
        raise AssertionError

    def _holds(self, path: Path, data: bytes) -> bool:
        return (
            is_inside(path, self.root)
            and path.is_file()
            and path.stat().st_size == len(data)
            and path.read_bytes() == data
        )

    def listed(self, endings: tuple[str, ...], below: Path = Path()) -> list[str]:
        """The files in a folder and in those directly under it, as paths from that folder."""
        top = self.root / below
        files = islice((f for pattern in ("*", "*/*") for f in top.glob(pattern)), _MOST_VISITED)
        names = (
            file.relative_to(top)
            for file in (files if is_inside(top, self.root) else ())
            if file.suffix.lower() in endings and is_inside(file, self.root) and file.is_file()
        )
        shown = (name for name in names if not any(part.startswith(".") for part in name.parts))
        return [name.as_posix() for name in sorted(shown, key=lambda name: (len(name.parts), name))[:_MOST_LISTED]]

    def free_name(self, stem: str) -> str:
        names = (f"{stem}.toml" if number == 1 else f"{stem}-{number}.toml" for number in count(1))
        return next(name for name in names if not os.path.lexists(self.root / name))

    def _allowed(self, name: str) -> Path:
        path = self.root / name
        if path != self._given and not is_inside(path, self.root):
            remedy = "Give a name within it, or download the model."
            raise refusal("outside-folder", OUTSIDE, remedy, name)
        return Path(os.path.realpath(path))

    def _bytes(self, path: Path) -> bytes:
        return read_bytes(path, limits.SBML_BYTES, is_chosen=path == self._given)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _plain_name(name: str) -> str:
    """Only the last part of what a browser sends, without signs that some system forbids."""
    plain = Path(re.sub(r'[<>:"|?*\x00-\x1f]', "-", PureWindowsPath(name).name).strip(". ") or "upload")
    return plain.stem[:60] + plain.suffix[:10]
