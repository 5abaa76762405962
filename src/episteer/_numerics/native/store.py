"""Compiled code kept on disk between processes. Whatever is wrong with the store, it costs only the time to compile.

A file is named by the hash of all that its code was made from, and begins with a checksum of that name and the code.
"""

from __future__ import annotations

import os
import sys
import tempfile
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

VARIABLE, OFF = "EPISTEER_CACHE", "off"
# Some hundreds of models' worth. Beyond either, the files that were used longest ago are removed.
_MOST_BYTES, _MOST_FILES = 100_000_000, 2000
# Looking at every file costs as much as compiling a small function, so only one name in sixteen sets it off.
_TIDYING_NAMES, _LARGE_FILE = "0", 1_000_000
_SUFFIX, _CHECKSUM_BYTES = ".episteer-code", 32


def name_of(*ingredients: str) -> str:
    return sha256("\0".join(ingredients).encode()).hexdigest()


def fetch(name: str) -> bytes | None:
    with suppress(OSError, RuntimeError):
        if (folder := _folder()) and _is_private(folder):
            path = folder / (name + _SUFFIX)
            content = path.read_bytes()
            code = content[_CHECKSUM_BYTES:]
            if content[:_CHECKSUM_BYTES] == _checksum(name, code):
                with suppress(OSError):
                    os.utime(path)
                return code
    return None


def keep(name: str, code: bytes) -> None:
    with suppress(OSError, RuntimeError):
        if not (folder := _folder()):
            return
        folder.mkdir(0o700, parents=True, exist_ok=True)
        if not _is_private(folder):
            return
        handle, unfinished = tempfile.mkstemp(_SUFFIX, "unfinished-", folder)
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(_checksum(name, code) + code)
            Path(unfinished).replace(folder / (name + _SUFFIX))
        finally:
            Path(unfinished).unlink(missing_ok=True)
        if name.startswith(_TIDYING_NAMES) or len(code) > _LARGE_FILE:
            _tidy(folder)


def _folder() -> Path | None:
    if chosen := os.environ.get(VARIABLE):
        return None if chosen.lower() == OFF else Path(chosen).expanduser()
    variable = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
    if (caches := Path(os.environ.get(variable, ""))).is_absolute():
        return caches / "episteer"
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "episteer"


def _is_private(folder: Path) -> bool:
    """What is in the folder gets run, so nobody else may be able to put a file there."""
    if sys.platform == "win32":
        return True
    status = folder.stat()
    return status.st_uid == os.getuid() and not status.st_mode & 0o022


def _checksum(name: str, code: bytes) -> bytes:
    return sha256(name.encode() + code).digest()


def _tidy(folder: Path) -> None:
    files = sorted(((path.stat(), path) for path in folder.glob("*" + _SUFFIX)), key=lambda file: -file[0].st_mtime)
    total = 0
    for count, (status, path) in enumerate(files, 1):
        total += status.st_size
        if total > _MOST_BYTES or count > _MOST_FILES:
            path.unlink(missing_ok=True)
