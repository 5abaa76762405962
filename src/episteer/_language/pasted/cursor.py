"""A place in a pasted text, and the tokens up to there."""

from __future__ import annotations

import re

from episteer._language import limits
from episteer._language.pasted import notation
from episteer._language.pasted.notes import Notes
from episteer._language.pasted.tokens import STOP, Kind, Token

TOO_DEEP = f"Brackets are nested more than {limits.NESTING} deep."


class Cursor:
    """It stands at `_at`, and sees nothing from `_end` on. It is `_spaced` if a space follows the last token."""

    def __init__(self, notes: Notes) -> None:
        self._notes, self._text = notes, notation.plain(notes.source.text)
        self._tokens: list[Token] = []
        self._at, self._end, self._spaced = 0, len(self._text), False

    def _line_end(self, start: int) -> int:
        return end if (end := self._text.find("\n", start + 1)) >= 0 else len(self._text)

    def _match(self, pattern: re.Pattern[str] | str) -> re.Match[str] | None:
        return re.compile(pattern).match(self._text, self._at, self._end)

    def _take(self, pattern: re.Pattern[str] | str) -> re.Match[str] | None:
        if found := self._match(pattern):
            self._at = found.end()
        return found

    def _add(self, kind: Kind, text: str, start: int) -> Token:
        self._tokens.append(Token(kind, text, start, self._at, self._spaced))
        self._spaced = False
        return self._tokens[-1]

    def _span(self, start: int, end: int | None = None) -> Token:
        return Token("sign", "", start, self._at if end is None else end)

    @property
    def _last(self) -> Token:
        return self._tokens[-1] if self._tokens else Token("break", STOP, 0, 0)

    def _closing(self, opening: str, closing: str) -> int:
        depth = 0
        for found in re.compile(rf"\\.|[{re.escape(opening + closing)}]").finditer(self._text, self._at, self._end):
            depth += (found[0] == opening) - (found[0] == closing)
            if depth > limits.NESTING:
                raise self._notes.too_large(TOO_DEEP, self._span(*found.span()))
            if depth == 0:
                return found.start()
        at = self._span(self._at, self._at + 1)
        raise self._notes.unread(f"This '{opening}' is never closed.", f"Add the '{closing}' that belongs to it.", at)
