"""Output files appear whole or not at all, and never take the place of an input."""

from __future__ import annotations

import contextlib
import csv
import io
import os
import uuid
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from episteer._model.context import checkpoint
from episteer._model.errors import refusal
from episteer._model.result import jsonable


def check_target(path: Path, kinds: Collection[str], inputs: Iterable[str | os.PathLike[str] | None] = ()) -> str:
    """The kind of file asked for. Called before the work, so that none is lost to a slip in the path."""
    kind = path.suffix.lower().removeprefix(".")
    if kind not in kinds:
        remedy = f"End its name with one of: {', '.join(f'.{kind}' for kind in kinds)}."
        raise refusal("bad-output", "This kind of file cannot be written here.", remedy, str(path))
    if os.path.isdir(path):  # noqa: PTH112 - Path.is_dir raises on a name that is too long
        raise refusal("bad-output", "This is a folder.", "Give a file's name.", str(path))
    if not os.path.isdir(path.parent):  # noqa: PTH112
        raise refusal("bad-output", f"The folder {path.parent} does not exist.", "Create it first.", str(path))
    if os.path.lexists(path) and any(
        name and Path(name).is_file() and path.exists() and path.samefile(name) for name in inputs
    ):
        raise refusal("bad-output", "This is an input file, which would be lost.", "Give another name.", str(path))
    return kind


def write_whole(contents: Mapping[Path, bytes]) -> None:
    """Write every file beside its place, and only then move them in."""
    drafts = {path: path.with_name(f".{uuid.uuid4().hex}.part") for path in contents}
    path = Path()
    try:
        for path, draft in drafts.items():
            path.parent.mkdir(exist_ok=True)
            draft.write_bytes(contents[path])
        checkpoint()
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        remedy = "Close any program that has it open, or choose a folder that you may write to."
        raise refusal("bad-output", f"It cannot be written: {error.strerror}.", remedy, str(path)) from None
    finally:
        for draft in drafts.values():
            with contextlib.suppress(OSError):
                draft.unlink()


def to_csv(columns: list[tuple[str, Any]]) -> bytes:
    buffer = io.StringIO()
    rows = zip(*(jsonable(values) for _, values in columns), strict=True)
    csv.writer(buffer).writerows([_cell(value) for value in row] for row in [[name for name, _ in columns], *rows])
    text = buffer.getvalue()
    # Without the mark, Excel misreads anything beyond ASCII.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _cell(value: Any) -> Any:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    is_formula = isinstance(value, str) and value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if is_formula else value
