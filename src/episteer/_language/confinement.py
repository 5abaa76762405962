"""The folder outside which no file is read, for a process that takes models from a browser.

It holds for the whole process, so that no thread can miss it.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from episteer._model.errors import refusal

EXAMPLES = Path(os.path.realpath(Path(__file__).parent / "examples"))
OUTSIDE = "This is outside the folder that the workbench was started in."
_folders: list[Path] = []


@contextmanager
def confined_to(folder: Path) -> Iterator[None]:
    _folders.append(Path(os.path.realpath(folder)))
    try:
        yield
    finally:
        _folders.pop()


def is_inside(path: Path, folder: Path) -> bool:
    """Links are followed. A path that is outside as written is never looked up, since it may name another machine."""
    try:
        written = Path(os.path.abspath(path))  # noqa: PTH100 - this must not touch the disk
        return written.is_relative_to(folder) and Path(os.path.realpath(path)).is_relative_to(folder)
    except (OSError, ValueError):
        return False


def is_readable(path: Path) -> bool:
    return not _folders or is_inside(path, _folders[-1]) or is_inside(path, EXAMPLES)


def require_inside(path: Path) -> None:
    """The answer is the same whether or not the file exists."""
    if not is_readable(path):
        remedy = "Copy the file into that folder, or start the workbench in a folder that holds both."
        raise refusal("outside-folder", OUTSIDE, remedy, str(path))
