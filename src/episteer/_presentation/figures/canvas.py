"""Matplotlib, kept apart from the user's own settings and from any display."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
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


class Canvas(Figure):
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
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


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
