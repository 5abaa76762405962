"""A drawing as a Matplotlib figure, kept apart from the user's own settings and from any display."""

from __future__ import annotations

import io
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from episteer._presentation import blocks
from episteer._presentation.figures.lettering import Labels
from episteer._presentation.figures.painting import paint
from episteer._presentation.language import ENGLISH, Language

_STYLE: dict[Any, Any] = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "font.size": 10,
    "mathtext.fontset": "stix",
    "text.usetex": False,
    "pdf.fonttype": 42,
    "svg.hashsalt": "episteer",
}
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}
_IGNORE_MISSING_GLYPHS = ("ignore", re.compile("Glyph .* missing"), UserWarning, re.compile(r"episteer\."), 0)
# Matplotlib has one set of settings and one parser of mathematics, so threads take turns. It holds this lock while it
# renders any figure: sharing it keeps the user's own figures from being rendered in the middle of ours.
_TURN = getattr(Figure, "_render_lock", threading.RLock())


class Canvas(Figure):
    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with _TURN:
            super().savefig(*args, **kwargs)

    def _repr_png_(self) -> bytes:
        return to_bytes(self, "png", dpi=120)


@contextmanager
def _styled() -> Iterator[None]:
    """Unlike `rc_context`, this puts back only what it set, and leaves what another thread has set meanwhile."""
    with _TURN, _without_glyph_warnings():
        theirs = {key: mpl.rcParams[key] for key in _STYLE}
        ours = {}
        try:
            for key, value in _STYLE.items():
                mpl.rcParams[key] = value
                ours[key] = mpl.rcParams[key]
            yield
        finally:
            for key, value in ours.items():
                if mpl.rcParams[key] is value:
                    mpl.rcParams[key] = theirs[key]


@contextmanager
def _without_glyph_warnings() -> Iterator[None]:
    """Unlike `catch_warnings`, this keeps a filter that another thread adds meanwhile."""
    filters: Any = warnings.filters
    filters.insert(0, _IGNORE_MISSING_GLYPHS)
    try:
        yield
    finally:
        # Another thread's `catch_warnings` may have put a copy in the list's place.
        current: Any = warnings.filters
        for each in (filters, current):
            with suppress(ValueError):
                each.remove(_IGNORE_MISSING_GLYPHS)


def draw(drawing: blocks.Drawing, language: Language = ENGLISH, *, is_final: bool = False) -> Canvas:
    """Unless it `is_final`, Matplotlib lays it out again whenever it is shown, so that the user can change it."""
    with _styled():
        # An engine that is only switched off later still makes Matplotlib draw everything twice.
        canvas = Canvas(layout="none")  # type: ignore[arg-type]
        if isinstance(drawing, blocks.Staged):
            paint(drawing.scene(Labels(language)), canvas, is_final)
        else:
            canvas.set_layout_engine("constrained")
            drawing.draw(canvas, Labels(language))
    return canvas


def to_bytes(canvas: Figure, kind: str, dpi: int = 300) -> bytes:
    buffer = io.BytesIO()
    with _styled():
        canvas.savefig(buffer, format=kind, dpi=dpi, metadata=_UNDATED[kind], facecolor="white")
    return buffer.getvalue()
