"""A result as text, as a notebook's cell, as a figure, or as a file."""

from __future__ import annotations

import json
import os
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from episteer._model.errors import refusal
from episteer._model.model import spec_of
from episteer._model.opaque import internals
from episteer._model.result import Columns, Result
from episteer._presentation.blocks import Block, Figure, Page, Section
from episteer._presentation.language import ENGLISH, Language
from episteer._presentation.writers.files import check_target, to_csv, write_whole

if TYPE_CHECKING:
    from episteer._presentation.figures.canvas import Canvas

KINDS = ("csv", "json", "tex", "docx", "png", "svg", "pdf")
# The module of `sections` that describes each kind of result. Only the one in use is imported.
_SECTIONS = {
    "Model": "model",
    "Simulation": "simulation",
    "Solution": "solution",
    "Checked": "checked",
    "Analysis": "analysis",
    "Proofs": "theorems",
    "Variation": "variation",
    "Derivation": "derivation",
    "Sensitivity": "sensitivity",
    "Stochastic": "chance",
    "Fit": "fit",
    "Forecast": "forecast",
    "Audit": "audit",
    "Comparison": "comparison",
}


def blocks_of(result: Any, for_paper: bool = False) -> list[Block]:
    """A section whose summary would not do in a paper has a `manuscript` too."""
    module = _section_of(result)
    return list(getattr(module, "manuscript", module.blocks)(result) if for_paper else module.blocks(result))


def summary_of(result: Any) -> list[Block]:
    """For a terminal. A section whose details are dear to make has a `summary` without them."""
    module = _section_of(result)
    return list(getattr(module, "summary", module.blocks)(result))


def _section_of(result: Any) -> Any:
    return import_module(f"episteer._presentation.sections.{_SECTIONS[type(result).__name__]}")


def _language_of(result: Any) -> Language:
    from episteer._presentation.mathematics.conventions import for_model

    return for_model(ENGLISH, spec_of(result))


def as_text(result: Any) -> str:
    from episteer._presentation.writers.terminal import to_text

    return to_text(summary_of(result))


def as_html(result: Any) -> str:
    from episteer._presentation.writers.html import to_fragment

    blocks = blocks_of(result, for_paper=True)
    shown = [block for block in blocks if isinstance(block, Figure)][:2]
    kept = (block for block in blocks if not block.detail or block in shown)
    return to_fragment(
        (replace(b, make=b.alone) if isinstance(b, Figure) and b.alone else b for b in kept), _language_of(result)
    )


def as_latex(result: Any) -> str:
    from episteer._presentation.writers.latex import to_snippet

    return to_snippet(blocks_of(result, for_paper=True), _language_of(result))


def as_word(result: Any) -> bytes:
    from episteer._presentation.figures.drawn import drawn
    from episteer._presentation.writers.word.document import to_docx

    model = spec_of(result)
    page = Page(model.title, model.source, [Section("result", "", blocks_of(result, for_paper=True))])
    return to_docx(drawn(page, _language_of(result), "png"), _language_of(result))


def as_json(result: Result) -> str:
    return json.dumps(result.to_dict(), allow_nan=False)


def figures_of(result: Result) -> dict[str, Figure]:
    return {block.name: block for block in blocks_of(result) if isinstance(block, Figure)}


def _chosen(result: Result, name: str | None) -> Figure:
    figures = figures_of(result)
    if not figures:
        raise refusal("bad-output", "This result has nothing to draw.", "Save it as .csv or .json.")
    if name is not None and name not in figures:
        raise refusal("bad-option", f"There is no figure '{name}'.", f"The figures are: {', '.join(figures)}.")
    figure = figures[name or next(iter(figures))]
    return replace(figure, make=figure.alone or figure.make)


def plot(result: Result, name: str | None) -> Canvas:
    from episteer._presentation.figures.canvas import draw

    return draw(_chosen(result, name).make(), _language_of(result))


def save(result: Any, table: Columns, target: str | os.PathLike[str], figure: str | None) -> None:
    path = Path(target)
    fit = {"Fit": result, "Forecast": getattr(result, "fit", None)}.get(type(result).__name__)
    data = internals(fit).data.file if fit else None
    kind = check_target(
        path,
        [*KINDS, "toml"] if fit is result else KINDS,
        [data, *spec_of(result).files],
    )
    if kind == "toml":
        from episteer._language.model_file.embedding import portable_text

        content = portable_text(spec_of(result), path).encode()
    elif kind == "csv":
        content = to_csv(table)
    elif kind == "json":
        content = as_json(result).encode()
    elif kind == "tex":
        content = as_latex(result).encode()
    elif kind == "docx":
        content = as_word(result)
    else:
        from episteer._presentation.figures.drawn import picture

        content = picture(_chosen(result, figure), _language_of(result), kind).content
    write_whole({path: content})
