"""Matplotlib, kept apart from the user's own settings and from any display."""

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
from matplotlib.ticker import ScalarFormatter

from episteer._model.expressions.tree import Expression
from episteer._presentation import blocks
from episteer._presentation.language import ENGLISH, Language
from episteer._presentation.mathematics.notation import Latex
from episteer._presentation.mathematics.typesetting import Typesetter, on_one_line
from episteer._presentation.writers.prose import Writer

_STYLE: dict[Any, Any] = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "font.size": 10,
    "mathtext.fontset": "stix",
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.7,
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
    "legend.fontsize": 9,
    "figure.constrained_layout.hspace": 0.07,
    "figure.constrained_layout.wspace": 0.05,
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


class Ticks(ScalarFormatter):
    def __init__(self, decimal: str) -> None:
        super().__init__(useOffset=False, useMathText=True)
        self.set_powerlimits((-3, 6))
        self._decimal = decimal

    def __call__(self, x: float, pos: int | None = None) -> str:
        # Plain text is several times quicker to draw than mathematics.
        label = super().__call__(x, pos).removeprefix(r"$\mathdefault{").removesuffix("}$")
        return label.replace(".", self._decimal)


class _Labels(Writer):
    def escape(self, text: str) -> str:
        return super().escape(text).replace("$", r"\$")

    def formula(self, expression: Expression) -> str:
        code = on_one_line(expression, self.language).code
        is_drawable = r"\begin" not in code and "?" not in code
        return f"${code}$" if is_drawable else self.escape(str(expression))

    def figures(self, text: str) -> str:
        if "e" in text:
            return f"${Typesetter(Latex(), self.language).number(text).code}$"
        return super().figures(text).replace("-", "−")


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


def draw(drawing: blocks.Drawing, language: Language = ENGLISH) -> Canvas:
    with _styled():
        canvas = Canvas(layout="constrained")
        drawing.draw(canvas, _Labels(language))
    return canvas


def to_bytes(canvas: Figure, kind: str, dpi: int = 300) -> bytes:
    buffer = io.BytesIO()
    with _styled():
        canvas.savefig(buffer, format=kind, dpi=dpi, metadata=_UNDATED[kind], facecolor="white")
    return buffer.getvalue()


def picture(figure: blocks.Figure, language: Language, kind: str) -> blocks.Picture:
    canvas = draw(figure.make(), language)
    return blocks.Picture(figure.name, figure.caption, to_bytes(canvas, kind), *canvas.get_size_inches())
