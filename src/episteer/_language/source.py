"""A file's text, and the mistakes found in it so far."""

from __future__ import annotations

from dataclasses import dataclass

from episteer._language import limits
from episteer._model.errors import InputError, Mistake


@dataclass(frozen=True)
class Snippet:
    """Some text and the offset in the file at which it starts."""

    text: str
    offset: int

    def part(self, start: int, end: int | None = None) -> Snippet:
        """That part of the text, without the space around it."""
        text = self.text[start:end]
        return Snippet(text.strip(), self.offset + start + len(text) - len(text.lstrip()))


class Source:
    def __init__(self, text: str, file: str | None) -> None:
        self.text, self.file = text, file
        self.mistakes: list[Mistake] = []
        self._muted_lines: set[int] = set()

    def report(self, code: str, message: str, remedy: str, at: Snippet | None, name: str | None = None) -> None:
        if at is None:
            mistake = Mistake(code, message, remedy, self.file, name=name)
        else:
            offset = min(at.offset, len(self.text))
            line = self.text.count("\n", 0, offset) + 1
            if line in self._muted_lines:
                return
            start = self.text.rfind("\n", 0, offset) + 1
            excerpt = self.text[start:].partition("\n")[0]
            mistake = Mistake(code, message, remedy, self.file, line, offset - start + 1, excerpt, len(at.text), name)
        if mistake not in self.mistakes:
            self.mistakes.append(mistake)
        if len(self.mistakes) >= limits.MISTAKES:
            self.raise_mistakes()

    def mute(self, line: int) -> None:
        """Say no more about a line that had to be patched in order to read on."""
        self._muted_lines.add(line)

    def raise_mistakes(self) -> None:
        if self.mistakes:
            raise InputError(
                *sorted(self.mistakes, key=lambda mistake: (mistake.line or 0, mistake.column or 0))
            ) from None
