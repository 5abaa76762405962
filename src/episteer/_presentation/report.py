"""`report`: the study as one file."""

from __future__ import annotations

import os
from pathlib import Path

from episteer._model.model import Model
from episteer._model.progress import Progress, silent
from episteer._model.text import Text
from episteer._presentation.blocks import Page, Paragraph, Section
from episteer._presentation.display import blocks_of
from episteer._presentation.files import check_target, write_whole
from episteer._presentation.html import to_page
from episteer._presentation.language import ENGLISH
from episteer._presentation.sections import model as model_section
from episteer._studies.study import conduct


def report(model: Model, out: str | os.PathLike[str] | None = None, *, progress: Progress = silent) -> Path:
    """Write the study of a model as one HTML file that opens offline, and return its path."""
    path = Path(out or f"{Path(model._file or 'model').stem}-report.html")
    check_target(path, ("html",), [model._file])
    study = conduct(model, progress)
    sections = [Section("model", Text("Model"), list(model_section.blocks(model))[1:])]
    for key, title in (
        ("check", Text("Checks")),
        ("simulate", Text("Simulation")),
        ("analyze", Text("Analysis")),
        ("optimize", Text("Optimal control")),
    ):
        if key in study.results:
            sections.append(Section(key, title, blocks_of(study.results[key])))
        elif key in study.failures:
            sections.append(Section(key, title, [Paragraph(study.failures[key], "bad")]))
    write_whole({path: to_page(Page(model.title, model.source, sections), ENGLISH).encode()})
    return path
