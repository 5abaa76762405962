"""Blocks as HTML that needs no script and no network."""

from __future__ import annotations

import base64
import html
import re
from collections.abc import Iterable
from importlib import resources
from string import Template
from typing import Any, assert_never

from episteer._model.expressions.tree import Expression
from episteer._model.text import Text
from episteer._presentation.blocks import (
    Block,
    Bullets,
    Figure,
    Formulas,
    Heading,
    Listing,
    Matrix,
    Page,
    Paragraph,
    Picture,
    Table,
    Theorem,
)
from episteer._presentation.language import ENGLISH, Language
from episteer._presentation.mathematics.notation import MathML
from episteer._presentation.mathematics.typesetting import Box, Typesetter
from episteer._presentation.writers.measures import WIDEST_LEFT, in_parts, with_narrow_matrices
from episteer._presentation.writers.prose import Writer

_BEFORE_STOP = re.compile(r"<math>(?:(?!</math>).)*</math>[,.;:](?!</span>)")
_TEMPLATES = resources.files("episteer._presentation") / "templates"


class Html(Writer):
    def __init__(self, language: Language) -> None:
        super().__init__(language)
        self._typesetter = Typesetter(MathML(), language, wrap=22, widest=75)
        self._tables = self._figures = 0

    def escape(self, text: str) -> str:
        return html.escape(super().escape(text))

    def __call__(self, value: Any) -> str:
        """A browser would break the line between a formula and the comma after it."""
        return _BEFORE_STOP.sub(r'<span class="whole">\g<0></span>', super().__call__(value))

    def formula(self, expression: Expression) -> str:
        return _math(self._typesetter.pieces(expression))

    def figures(self, text: str) -> str:
        mantissa, _, exponent = super().figures(text).replace("-", "−").partition("e")
        return f'<span class="whole">{mantissa} × 10<sup>{exponent}</sup></span>' if exponent else mantissa

    def blocks(self, blocks: Iterable[Block]) -> list[str]:
        return [self.block(block) for block in with_narrow_matrices(blocks, self.language)]

    def block(self, block: Block) -> str:
        match block:
            case Heading(text):
                return f"<h3>{self(text)}</h3>"
            case Paragraph(text, tone):
                return f'<p class="{tone}">{self(text)}</p>'
            case Bullets(items):
                return f"<ul>{''.join(f'<li>{self(item)}</li>' for item in items)}</ul>"
            case Table():
                return self._table(block.trimmed())
            case Formulas(lines):
                return f'<div class="formulas">{"".join(self._line(*line) for line in lines)}</div>'
            case Matrix(name, rows):
                cells = ("".join(f"<mtd>{self._typesetter.whole(cell).code}</mtd>" for cell in row) for row in rows)
                grid = f"<mtable>{''.join(f'<mtr>{row}</mtr>' for row in cells)}</mtable>"
                left = self._typesetter.whole(name) + self._typesetter.sign("=")
                return f'<div class="scroll matrix">{_math([left], True)}<span>{_math([Box(grid, 0)])}</span></div>'
            case Theorem():
                return self._theorem(block)
            case Figure():
                from episteer._presentation.figures.drawn import picture

                return self._figure(picture(block, self.language, "svg"))
            case Picture():
                return self._figure(block)
            case Listing(text, file_name):
                link = ""
                if file_name:
                    address = _data("text/plain;charset=utf-8", text.encode())
                    label = self(Text("Download {file}", file=file_name))
                    link = f'<p class="download"><a download="{self(file_name)}" href="{address}">{label}</a></p>'
                return f"{link}<pre>{html.escape(text)}</pre>"
            case _:
                assert_never(block)

    def _theorem(self, theorem: Theorem) -> str:
        statement = f"<i>{self(theorem.statement)}</i>" if theorem.proof else self(theorem.statement)
        head = f'<p class="theorem"><b>{self(theorem.heading)}</b> {statement}</p>'
        if not theorem.proof:
            return head
        steps = list(theorem.proof)
        first = steps.pop(0) if isinstance(steps[0], Paragraph) else None
        opening = f"<p><i>{self(Text('Proof.'))}</i> {self(first.text) if isinstance(first, Paragraph) else ''}</p>"
        return f'{head}<div class="proof">{opening}{"".join(self.blocks(steps))}</div>'

    def _line(self, left: Expression, relation: str, right: Expression) -> str:
        first, *rest = self._typesetter.pieces(right)
        sides = self._typesetter.pieces(left), [self._typesetter.sign(relation) + first, *rest]
        if self._typesetter.whole(left).width > WIDEST_LEFT:
            sides = [], [*sides[0], *sides[1]]
        return f'<div class="left">{_math(sides[0], True)}</div><div class="right">{_math(sides[1], True)}</div>'

    def _table(self, table: Table) -> str:
        self._tables += 1
        caption = f"<b>{self(Text('Table {number}.', number=self._tables))}</b> {self(table.caption)}"
        parts = "".join(map(self._grid, in_parts(table, self._typesetter, self.language)))
        return f"<figure><figcaption>{caption}</figcaption>{parts}</figure>"

    def _grid(self, table: Table) -> str:
        numeric = table.numeric

        def row(cells: Iterable[Any], tag: str) -> str:
            opened = (f'<{tag} class="number">' if is_number else f"<{tag}>" for is_number in numeric)
            return (
                f"<tr>{''.join(f'{start}{self(cell)}</{tag}>' for start, cell in zip(opened, cells, strict=True))}</tr>"
            )

        body = f"<thead>{row(table.header, 'th')}</thead><tbody>{''.join(row(r, 'td') for r in table.rows)}</tbody>"
        return f'<div class="scroll"><table>{body}</table></div>'

    def figure_caption(self, caption: Any) -> str:
        """With the next number."""
        self._figures += 1
        return f"<b>{self(Text('Figure {number}.', number=self._figures))}</b> {self(caption)}"

    def _figure(self, figure: Picture) -> str:
        address, width = _data("image/svg+xml", figure.content), figure.width * 7.2
        caption = self.figure_caption(figure.caption)
        described = html.escape(Writer(self.language)(figure.caption))
        image = f'<img src="{address}" alt="{described}" style="width:{width:.1f}rem">'
        return f'<figure class="picture"><div class="scroll">{image}</div><figcaption>{caption}</figcaption></figure>'


def _math(boxes: list[Box], display: bool = False) -> str:
    style = ' displaystyle="true"' if display else ""
    return "<wbr>".join(f"<math{style}>{box.code}</math>" for box in boxes)


def _data(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def to_fragment(blocks: Iterable[Block], language: Language = ENGLISH) -> str:
    """For a notebook's cell."""
    write, style = Html(language), (_TEMPLATES / "blocks.css").read_text(encoding="utf-8")
    return f'<style>{style}</style><div class="episteer">{"".join(write.blocks(blocks))}</div>'


def to_page(page: Page, language: Language) -> str:
    write, links, sections = Html(language), [], []
    for part in page.sections:
        heading = (f"{part.number}. " if part.number else "") + write(part.title)
        links.append(f'<li><a href="#{part.key}">{heading}</a></li>')
        body = "\n".join(write.blocks(part.blocks))
        sections.append(f'<section id="{part.key}">\n<h2>{heading}</h2>\n{body}\n</section>\n')
    # Every value below has been through the writer's escaping.
    return Template((_TEMPLATES / "report.html").read_text(encoding="utf-8")).substitute(
        language=language.code,
        style=(_TEMPLATES / "blocks.css").read_text(encoding="utf-8"),
        title=write(page.title),
        subtitle=write(page.subtitle),
        abstract="".join(sections[:1]),
        contents=write(Text("Contents")),
        links="".join(links[1:]),
        sections="".join(sections[1:]),
    )
