"""The points and commas in a pasted number, which may mark its decimals or part its thousands."""

from __future__ import annotations

import re

from episteer._language.pasted import notation
from episteer._language.pasted.notes import Notes
from episteer._language.pasted.tokens import Token


class NumberMarks:
    def __init__(self, text: str, notes: Notes) -> None:
        self._text, self._notes = text, notes
        self._has_decimal_commas = bool(re.search(r"(?<![\w.,])0(?:,|\{,\})[0-9]", text))

    def plain(self, written: str, at: Token) -> str:
        """With a decimal point, and no other mark."""
        if re.fullmatch(r"[1-9][0-9]{0,2}([.,])[0-9]{3}(\1[0-9]{3})+", written):
            read = re.sub("[.,]", "", written)
        elif re.fullmatch(r"[1-9][0-9]{0,2}" + ("[.,]" if self._has_decimal_commas else ",") + "[0-9]{3}", written):
            remedy = f"Write {re.sub('[.,]', '', written)}, or {written.replace(',', '.')}0."
            raise self._notes.unread(f"{written} may have a decimal mark or a thousands separator.", remedy, at)
        elif len(re.findall("[.,]", written)) > 1:
            if re.search(r"\b[ijk] *&? *= *$", self._text[max(0, at.start - 9) : at.start]):
                raise self._notes.unsupported(*notation.FAMILY, at)
            remedy = "Write a number with one decimal point, and put a space after a comma that parts two numbers."
            raise self._notes.unread(f"{self._notes.quote(at)} is not a number.", remedy, at)
        else:
            read = written.replace(",", ".")
        if read != written or re.fullmatch(r"[1-9][0-9]{0,2}\.[0-9]00", written):
            self._notes.doubt("Marks in numbers: {}.", f"{written} is {float(read):.15g}", at)
        return read
