"""The one place where a user's bytes become text."""

import codecs
import os
import re
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path

from episteer._language.confinement import require_inside
from episteer._model.errors import InputError, Mistake, refusal

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PIECE_BYTES = 2**20
_NOT_TEXT = {b"PK\x03\x04": "a Word, Excel or zip file", b"%PDF": "a PDF", b"{\\rtf": "rich text (RTF)"}
_XML_ENCODING = re.compile(rb"""\s*<\?xml\s[^>]*?encoding\s*=\s*["']([\w.-]+)""")
# Japanese, Korean and Chinese code pages have letters of two bytes, of which the second can be an ASCII sign.
_DOUBLE_BYTE_PAGES = ("cp932", "gb18030", "cp950", "cp949")
_DOUBLE_BYTE = re.compile(rb"[\x81-\xfe][\x40-\x7e\x80-\xfe]")
# What Western text has next to a letter: ASCII but for the backslash, accented letters, and a word processor's signs.
_WESTERN = {*range(0x80), *range(0xC0, 0x100), *"ŠŒŽšœžŸ‚„‘’“”«»–—…•€\xa0\xad°±²³¹µ·¿¡ºª´".encode("cp1252")} - {0x5C}


def read_bytes(path: Path, most: int, is_chosen: bool = False) -> bytes:
    """A file that `is_chosen` was named on the command line, and may lie anywhere."""
    if not is_chosen:
        require_inside(path)
    try:
        with path.open("rb") as file:
            # Asking for `most` at once would set that much memory aside, however small the file.
            data = b"".join(islice(iter(partial(file.read, _PIECE_BYTES), b""), most // _PIECE_BYTES + 1))
    except (OSError, ValueError) as error:
        is_folder = os.path.isdir(path)  # noqa: PTH112 - Path.is_dir raises on a name that is too long
        cause = "It is a folder" if is_folder else getattr(error, "strerror", None) or str(error)
        raise refusal("unreadable-file", f"{cause}.", "Give the path of a file that you may read.", str(path)) from None
    if len(data) > most:
        raise too_large(most, str(path))
    return data


def too_large(most: int, file: str | None) -> InputError:
    remedy = "Check that this is the right file, or make it smaller."
    return refusal("too-large", f"The file is larger than {most // 2**20} MB.", remedy, file)


def decode(data: bytes, file: str, code_page: str | None = None) -> str:
    """`code_page` is what a file that is not Unicode is taken to be in. A model gives none: its bytes must show it."""
    return decode_as(data, file, code_page)[0]


def decode_as(data: bytes, file: str, code_page: str | None) -> tuple[str, str]:
    """The text, and the encoding that gave it."""
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise refusal("not-text", f"This is {kind}, not plain text.", "Save it as plain text in UTF-8.", file)
    for encoding in _encodings(data, file, code_page):
        try:
            text = data.decode(encoding)
        except (UnicodeError, LookupError):
            continue
        if "\0" not in text:
            return text, encoding
    raise refusal("not-text", "The file is not text in a known encoding.", "Save it as plain text in UTF-8.", file)


def _encodings(data: bytes, file: str, code_page: str | None) -> Iterator[str]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            yield encoding
            return
    if data.count(0) > len(data) / 8:
        # UTF-16 with no mark: the zero half of each Latin letter shows the byte order.
        yield "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
        return
    yield "utf-8"
    if declared := _XML_ENCODING.match(data):
        # A file that says UTF-16 and got this far was saved again in something else.
        yield from (name for name in [declared[1].decode()] if not name.lower().startswith(("utf", "ucs")))
    yield code_page or _model_code_page(data, file)
    yield "latin-1"


def _model_code_page(data: bytes, file: str) -> str:
    """The Western code page, unless the bytes speak against it.

    The others cannot be told apart in a few words, so one is taken only where it can change nothing but comments.
    """
    _refuse_mixed(data, file)
    pages = [page for page in _DOUBLE_BYTE_PAGES if _decodes(data, page)]
    is_double_byte = bool(pages) and any(not _WESTERN.issuperset(pair) for pair in _DOUBLE_BYTE.findall(data))
    # Western words never have four accented letters in a row; a rule of dashes has only one kind of byte.
    if b"\0" in data or not (is_double_byte or any(len(set(run)) > 3 for run in re.findall(rb"[\x80-\xff]{4,}", data))):
        return "cp1252"
    for number, line in enumerate(data.splitlines(), 1):
        code = line.partition(b"#")[0]
        is_in_text = (code.count(b'"') % 2 and b'"""' not in code) or re.search(rb"=\s*'[^']*$", code)
        if not (line if is_in_text else code).isascii():
            message = "The file's encoding is not UTF-8, and which code page this line is in cannot be told."
            remedy = "Save the file as UTF-8. In Notepad that is the Encoding box of Save As."
            raise InputError(Mistake("not-text", message, remedy, file, number))
    # Half a letter read as a backslash would join the next line to its comment.
    return min(pages, key=lambda page: data.decode(page).count("\\"), default="cp1252")


def _refuse_mixed(data: bytes, file: str) -> None:
    """A stray byte in UTF-8 must not turn all the other letters into a code page's."""
    text = data.decode("utf-8", "surrogateescape")
    strays = re.findall("[\udc80-\udcff]", text)
    if strays and b"\0" not in data and 2 * len(strays) <= len(re.findall(r"[^\x00-\x7f]", text)):
        message = "The file's encoding is UTF-8 in part, but this line holds a character in another."
        line = plain_lines(text[: text.index(strays[0])]).count("\n") + 1
        raise InputError(Mistake("not-text", message, "Type it again, and save the file as UTF-8.", file, line))


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True


def plain_lines(text: str) -> str:
    """The text with one kind of line ending, and without marks that nobody can see."""
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # On a large text this is many times faster than `translate`.
    for invisible in "\ufeff\u200b\u200e\u200f\u2060\xad\x1a":
        text = text.replace(invisible, "")
    return text
