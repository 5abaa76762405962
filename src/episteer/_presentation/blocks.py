"""What a page is made of. Each table and figure is described once, for the terminal, HTML and LaTeX alike.

A value in a block is a `Text`, a user's string, a number, an expression, or a list of these. Blocks marked `detail`
appear in reports and are left out of the terminal's summary. Those marked `appendix` are checks and machinery,
which a report moves behind its methods.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, Protocol, runtime_checkable

from episteer._model.expressions.tree import Expression
from episteer._model.text import Digits, Printed

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

    from episteer._presentation.figures.scene import Scene
    from episteer._presentation.writers.prose import Writer


@runtime_checkable
class Staged(Protocol):
    def scene(self, write: Writer) -> Scene: ...


class Freehand(Protocol):
    """For what the shapes of a scene cannot show. It is far slower, and Matplotlib writes its SVG too."""

    def draw(self, canvas: Canvas, write: Writer) -> None: ...


Drawing = Staged | Freehand


@dataclass(frozen=True)
class Heading:
    text: Any
    detail: bool = False


@dataclass(frozen=True)
class Paragraph:
    """An `aside` is a warning beside the result, which a command sends to standard error."""

    text: Any
    tone: Literal["plain", "good", "bad", "note"] = "plain"
    detail: bool = False
    aside: bool = False
    appendix: bool = False


@dataclass(frozen=True)
class Bullets:
    items: Sequence[Any]
    detail: bool = False
    appendix: bool = False


@dataclass(frozen=True)
class Table:
    caption: Any
    header: Sequence[Any]
    rows: Sequence[Sequence[Any]]
    detail: bool = False
    # The terminal shows no caption, unless the table cannot be read without it.
    needs_caption: bool = False
    appendix: bool = False

    def trimmed(self) -> Table:
        """Without the columns that are empty."""
        kept = [k for k in range(len(self.header)) if any(row[k] not in ("", None) for row in self.rows)]
        return replace(self, header=[self.header[k] for k in kept], rows=[[row[k] for k in kept] for row in self.rows])

    @property
    def numeric(self) -> list[bool]:
        """Which columns hold numbers only, and so align right."""
        cells = ([row[k] for row in self.rows if row[k] not in ("", None)] for k in range(len(self.header)))
        return [all(isinstance(cell, int | float | complex | Digits | Printed) for cell in column) for column in cells]


@dataclass(frozen=True)
class Formulas:
    """Lines of a left side, a relation (=, <=, >=, >, <) and a right side."""

    lines: Sequence[tuple[Expression, str, Expression]]
    detail: bool = False


@dataclass(frozen=True)
class Matrix:
    name: Expression
    rows: Sequence[Sequence[Expression]]
    detail: bool = True


@dataclass(frozen=True)
class Figure:
    """`name` is what `--figure` and `.plot()` call it. `make` runs only if the figure is wanted.

    `alone` makes it instead where it is shown without the blocks that explain it.
    """

    name: str
    caption: Any
    make: Callable[[], Drawing]
    detail: bool = True
    appendix: bool = False
    alone: Callable[[], Drawing] | None = None


@dataclass(frozen=True)
class Picture:
    """A figure once drawn, with its size in inches."""

    name: str
    caption: Any
    content: bytes
    width: float
    height: float
    detail: bool = True


@dataclass(frozen=True)
class Listing:
    text: str
    file_name: str | None = None
    detail: bool = True


@dataclass(frozen=True)
class Theorem:
    """A bold `heading` run into its statement in italics, then "Proof.", the steps and an end mark.

    Without a proof it is a remark, and its statement is upright.
    """

    heading: Any
    statement: Any
    proof: Sequence[Paragraph | Formulas | Matrix] = ()
    detail: bool = False


Block = Heading | Paragraph | Bullets | Table | Formulas | Matrix | Figure | Picture | Listing | Theorem


@dataclass(frozen=True)
class Section:
    """`number` is 1, 2, ... in the body, A, B, ... for an appendix, and empty for the abstract."""

    key: str
    title: Any
    blocks: Sequence[Block]
    number: str = ""


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: Any
    sections: Sequence[Section]
