"""Figures as pictures, and a page with its figures drawn."""

from __future__ import annotations

from dataclasses import replace

from episteer._model.context import report_progress
from episteer._model.text import Text
from episteer._presentation.blocks import Block, Figure, Page, Paragraph, Picture, Staged
from episteer._presentation.figures.lettering import Labels
from episteer._presentation.figures.svg import to_svg
from episteer._presentation.language import Language
from episteer._studies.failures import explain


def picture(figure: Figure, words: Language, kind: str) -> Picture:
    drawing = figure.make()
    if kind == "svg" and isinstance(drawing, Staged):
        scene = drawing.scene(Labels(words))
        return Picture(figure.name, figure.caption, to_svg(scene), scene.width, scene.height)
    from episteer._presentation.figures.canvas import draw, to_bytes

    canvas = draw(drawing, words, is_final=True)
    return Picture(figure.name, figure.caption, to_bytes(canvas, kind), *canvas.get_size_inches())


def drawn(page: Page, words: Language, kind: str) -> Page:
    figures = [block for section in page.sections for block in section.blocks if isinstance(block, Figure)]
    pictures: dict[int, Block] = {}
    for figure in figures:
        report_progress("Drawing the figures", len(pictures), len(figures))
        try:
            pictures[id(figure)] = picture(figure, words, kind)
        except Exception as error:
            pictures[id(figure)] = Paragraph(Text("A figure could not be drawn. {why}", why=explain(error)), "bad")
    sections = [
        replace(part, blocks=[pictures.get(id(block), block) for block in part.blocks]) for part in page.sections
    ]
    return replace(page, sections=sections)
