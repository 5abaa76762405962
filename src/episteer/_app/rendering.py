"""Blocks as the items of a sheet in the browser, and as files to download."""

from __future__ import annotations

import io
import zipfile
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from episteer._app.charts import Json, Labels, chart_of
from episteer._app.pins import overlaid
from episteer._model.context import checkpoint
from episteer._model.text import Digits, Printed, Text
from episteer._presentation.blocks import Block, Drawing, Figure, Page, Paragraph, Picture, Table
from episteer._presentation.figures.diagram import Diagram
from episteer._presentation.figures.drawn import picture
from episteer._presentation.language import Language
from episteer._presentation.writers.files import to_csv
from episteer._presentation.writers.html import Html
from episteer._presentation.writers.prose import Writer
from episteer._studies.failures import explain

_FIGURE_KINDS, _TABLE_KINDS = ("svg", "png", "pdf"), ("csv", "tex")
# A diagram takes far longer to draw than a run to compute, and a slider does not change it.
_DIAGRAMS: deque[tuple[Diagram, Language, Picture]] = deque(maxlen=8)


@dataclass(frozen=True)
class Rendered:
    """An item for each block. `charts` are by the key of their item, without any pin."""

    items: list[Json]
    charts: dict[str, Json]

    def with_pins(self, pins: Sequence[Json], words: Language) -> list[Json]:
        return [
            {**item, "chart": overlaid(self.charts[item["key"]], item["key"], pins, Writer(words))}
            if item["key"] in self.charts
            else item
            for item in self.items
        ]


def rendered(blocks: Sequence[Block], words: Language) -> Rendered:
    """All HTML comes from the report's writer, which escapes whatever a user wrote."""
    write, items, charts = Html(words), list[Json](), dict[str, Json]()
    for place, block in enumerate(blocks):
        checkpoint()
        item: Json = {"key": str(place), "place": place}
        if isinstance(block, Figure):
            try:
                drawing = block.make()
                if chart := chart_of(drawing, Labels(words)):
                    key = block.name + "'" * sum(other.rstrip("'") == block.name for other in charts)
                    charts[key] = chart
                    item |= {
                        "key": key,
                        "caption": write.figure_caption(block.caption),
                        "label": Writer(words)(block.caption),
                    }
                else:
                    item["html"] = write.block(_picture(block, drawing, words))
                item["kinds"] = _FIGURE_KINDS
            except Exception as error:
                item["html"] = write.block(
                    Paragraph(Text("A figure could not be drawn. {why}", why=explain(error)), "bad")
                )
        else:
            item |= {"html": "".join(write.blocks([block])), "kinds": _TABLE_KINDS if isinstance(block, Table) else ()}
        items.append(item)
    return Rendered(items, charts)


def _picture(figure: Figure, drawing: Drawing, words: Language) -> Picture:
    for known, language, drawn in list(_DIAGRAMS):
        if isinstance(drawing, Diagram) and (known, language) == (drawing, words):
            return replace(drawn, caption=figure.caption)
    drawn = picture(replace(figure, make=lambda: drawing), words, "svg")
    if isinstance(drawing, Diagram):
        _DIAGRAMS.append((drawing, words, drawn))
    return drawn


def block_file(block: Block, kind: str, words: Language) -> bytes:
    """A figure as a paper has it, or a table with every digit of its numbers."""
    if isinstance(block, Figure) and kind in _FIGURE_KINDS:
        return picture(replace(block, make=block.alone or block.make), words, kind).content
    assert isinstance(block, Table)
    if kind == "tex":
        from episteer._presentation.writers.latex import to_snippet

        return to_snippet([block], words).encode()
    table, write = block.trimmed(), Writer(replace(words, decimal="."))
    return to_csv([(write(name), [_cell(row[k], write) for row in table.rows]) for k, name in enumerate(table.header)])


def _cell(value: Any, write: Writer) -> Any:
    if isinstance(value, Printed):
        # A percentage stays as it is printed.
        with suppress(ValueError):
            return float(value)
    return (
        value.value if isinstance(value, Digits) else value if isinstance(value, int | float | None) else write(value)
    )


def result_file(result: Any, kind: str) -> bytes:
    with TemporaryDirectory() as folder:
        result.save(path := Path(folder, f"result.{kind}"))
        return path.read_bytes()


def report_file(page: Page, words: Language, name: Path) -> tuple[str, bytes]:
    """LaTeX comes in one zip file with its figures."""
    from episteer._presentation.report import report_files

    files = report_files(page, words, name)
    if name.suffix != ".tex":
        return name.name, files[name]
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for path, content in files.items():
            archive.writestr(path.as_posix(), content)
    return name.with_suffix(".zip").name, buffer.getvalue()
