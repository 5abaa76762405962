"""The one place where a user's bytes become text."""

import codecs
from pathlib import Path

from episteer._model.errors import InputError, refusal

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {b"PK\x03\x04": "a Word, Excel or zip file", b"%PDF": "a PDF", b"{\\rtf": "rich text (RTF)"}


def read_bytes(path: Path, most: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(most + 1)
    except (OSError, ValueError) as error:
        cause = "It is a folder" if path.is_dir() else getattr(error, "strerror", None) or str(error)
        raise refusal("unreadable-file", f"{cause}.", "Give the path of a file that you may read.", str(path)) from None
    if len(data) > most:
        raise too_large(most, str(path))
    return data


def too_large(most: int, file: str | None) -> InputError:
    remedy = "Check that this is the right file, or make it smaller."
    return refusal("too-large", f"The file is larger than {most // 2**20} MB.", remedy, file)


def decode(data: bytes, file: str, code_page: str = "cp1252") -> str:
    """`code_page` is what a file that is not Unicode is taken to be in."""
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise refusal("not-text", f"This is {kind}, not plain text.", "Save it as plain text in UTF-8.", file)
    for encoding in _encodings(data, code_page):
        try:
            text = data.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            return text
    raise refusal("not-text", "The file is not text in a known encoding.", "Save it as plain text in UTF-8.", file)


def _encodings(data: bytes, code_page: str) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    if data.count(0) > len(data) / 8:
        # UTF-16 with no mark: the zero half of each Latin letter shows the byte order.
        return ("utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be",)
    return ("utf-8", code_page, "latin-1")


def plain_lines(text: str) -> str:
    """The text with one kind of line ending, and without marks that nobody can see."""
    invisible = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\xad\x1a"))
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").translate(invisible)
