"""`report`: the whole study as one page, or as a document for Word or LaTeX."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from datetime import date
from pathlib import Path
from typing import Unpack

from episteer._language.data.sources import Data
from episteer._model.arguments import public
from episteer._model.context import Context, Progress, silent
from episteer._model.data_options import DataKeywords
from episteer._model.model import Model, spec_to_fit
from episteer._presentation.blocks import Page
from episteer._presentation.figures.drawn import drawn
from episteer._presentation.language import Language, language
from episteer._presentation.mathematics.conventions import for_model
from episteer._presentation.writers.files import check_target, write_whole
from episteer._presentation.writers.html import to_page
from episteer._studies.helpers import helpers_for

# Each kind of report, and the kind of its figures.
_FIGURES = {"html": "svg", "docx": "png", "tex": "pdf"}


@public
def report(
    model: Model,
    out: str | os.PathLike[str] | None = None,
    *,
    data: Data | None = None,
    begin: float | date | str | None = None,
    across: int | str | Iterable[str] | None = None,
    lang: str = "en",
    workers: int | None = None,
    progress: Progress = silent,
    context: Context | None = None,
    **reading: Unpack[DataKeywords],
) -> Path:
    """Write the whole study, and return its path.

    Args:
        model: The model to study.
        out: A .html file, which stands alone and opens offline, a .docx file with equations that Word can edit, or
            a .tex file, which gets a folder of vector figures beside it. By default MODEL-report.html.
        data: Fit the model to this file first, as is done where the model names data.
        begin: Keep the controls off before this time, date or "today", the end of the fitted data.
        across: Also find one schedule for these scenarios, or for so many samples of the uncertain values.
        lang: en or id.
        workers: How many cores to use; by default all.
        progress: Called with the task's name, the steps done and the steps in all.
        context: A limit on the whole call, and a way to cancel it.
        reading: How to read the data: `where`, `since` and the other data options of `fit`.

    Example:
        >>> es.report(es.load("sir-sanitation")).name
        'sir-sanitation-report.html'
    """
    spec = spec_to_fit(model)
    path, words = Path(out or f"{Path(spec.file or 'model').stem}-report.html"), for_model(language(lang), spec)
    check_target(path, _FIGURES, spec.files)
    # The helpers import what they need while this process does.
    with helpers_for(spec, workers) as ahead:
        from episteer._presentation.outline import outline
        from episteer._studies.study import Planning, run_study

        study = run_study(spec, data, workers, reading, Planning(begin, across), ahead)
    write_whole(report_files(outline(study), words, path))
    return path


def report_files(page: Page, words: Language, path: Path) -> dict[Path, bytes]:
    """The report in the format that its path ends in, with any files that go beside it."""
    kind = path.suffix.lower().removeprefix(".")
    page = drawn(page, words, _FIGURES[kind])
    if kind == "html":
        return {path: to_page(page, words).encode()}
    if kind == "docx":
        from episteer._presentation.writers.word.document import to_docx

        return {path: to_docx(page, words)}
    from episteer._presentation.writers.latex import to_document

    # LaTeX cannot read every file name.
    folder = path.with_name(f"{re.sub('[^A-Za-z0-9-]', '-', path.stem)}-figures")
    document, figures = to_document(page, words, folder.name)
    return {**{folder / name: content for name, content in figures.items()}, path: document.encode()}
