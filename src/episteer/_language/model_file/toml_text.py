"""TOML as people save it, and the place of each key and value, which `tomllib` does not keep."""

from __future__ import annotations

import re
import tomllib
from dataclasses import dataclass
from itertools import islice
from typing import Any

from episteer._language import limits
from episteer._language.source import Snippet, Source

Path = tuple[str | int, ...]

SIGNS = str.maketrans(dict.fromkeys("−–—‐‑", "-") | dict.fromkeys("\xa0\u2002\u2003\u2009\u202f\u3000", " "))
_TOKEN = re.compile(
    r"""(?P<comment>\#[^\n]*)
    |(?P<block>['‘’]{3}.*?['‘’]{3}(?!['‘’])|["“”„]{3}.*?["“”]{3}(?!["“”]))
    |(?P<string>"(?:[^"\\\n]|\\.)*"|'[^'\n]*'
        |["“”„«][^\n]*?["“”»](?=\s*(?:[,}\]\#=.]|$))|['‘’‚][^\n]*?['‘’](?=\s*(?:[,}\]\#=.]|$)))
    |(?P<word>[\w+-]+)
    |(?P<sign>\n|\S)""",
    re.VERBOSE | re.DOTALL | re.MULTILINE,
)
_DECIMAL_COMMA = re.compile(r"=\s*[-+]?(\d[\d.]*,\d[\d,.]*)")
_BARE_MEMBER = re.compile(r"(?<![\w\"'])\w+\[[^\]\[=]+\](?=\s*=(?!=))")
_BARE_VALUE = re.compile(r"""(=\s*)([^\s"'\[{#=][^#\n=]*?)\s*(?=$|[#}]|,\s*[^\s=,()]+\s*=)""")


@dataclass(frozen=True)
class Document:
    data: dict[str, Any]
    keys: dict[Path, Snippet]
    values: dict[Path, Snippet]

    def at_keys(self) -> Document:
        """The same document, with mistakes pointing at keys instead of values."""
        return Document(self.data, self.keys, self.keys)


def read_toml(source: Source) -> Document:
    _check_length(source)
    text, reread = _straighten(source.text), 0
    _check_nesting(text, source)
    while True:
        try:
            data = tomllib.loads(text if text.isascii() else _TOKEN.sub(_quote_if_needed, text))
            break
        except ValueError as error:
            patched = _explain(str(error), text, source)
            reread += len(text)
            if patched is None or patched == text or reread > limits.FILE_BYTES / 2:
                source.raise_mistakes()
            text = patched or text
    places = _Places(text)
    return Document(data, places.keys, places.values)


def as_valid_toml(text: str) -> str:
    return _TOKEN.sub(_quote_if_needed, _straighten(text))


def _straighten(text: str) -> str:
    """Undo a word processor's quotes, dashes and spaces, letter for letter, so that offsets still hold."""
    if text.isascii():
        return text
    pieces, position = [], 0
    for token in _TOKEN.finditer(text):
        if token.lastgroup in ("string", "block", "comment"):
            pieces.append(text[position : token.start()].translate(SIGNS))
            body, position = token.group(), token.end()
            if token.lastgroup != "comment":
                size = 3 if token.lastgroup == "block" else 1
                quote = ("'" if body[0] in "'‘’‚" else '"') * size
                body = quote + body[size:-size] + quote
            pieces.append(body)
    return "".join([*pieces, text[position:].translate(SIGNS)])


def _quote_if_needed(token: re.Match[str]) -> str:
    return f'"{token.group()}"' if token.lastgroup == "word" and not token.group().isascii() else token.group()


def _check_length(source: Source) -> None:
    if len(source.text) <= limits.WORDS_AND_SIGNS:
        return
    if beyond := next(islice(re.finditer(r"\w+|\S|\n", source.text), limits.WORDS_AND_SIGNS, None), None):
        message = f"The file has more than {limits.WORDS_AND_SIGNS} words, signs and lines."
        source.report("too-large", message, "Give repeated formulas a name.", Snippet(beyond[0], beyond.start()))
        source.raise_mistakes()


def _check_nesting(text: str, source: Source) -> None:
    depth = dots = 0
    for token in _TOKEN.finditer(text):
        if (sign := token["sign"]) is None:
            continue
        depth = max(0, depth + (sign in ("[", "{")) - (sign in ("]", "}")))
        dots = dots + 1 if sign == "." else 0
        if max(depth, dots) > limits.NESTING:
            message = f"Tables or lists are nested more than {limits.NESTING} deep."
            source.report("too-large", message, "Flatten them.", Snippet(token.group(), token.start()))
            source.raise_mistakes()


def _explain(error: str, text: str, source: Source) -> str | None:
    """Report a syntax error. Where one line can be patched, return the patched text so that reading goes on."""
    lines = text.split("\n")
    place = re.search(r" \(at line (\d+), column (\d+)\)", error)
    number = int(place[1]) if place else len(text.rstrip().split("\n"))
    line, start = lines[number - 1], sum(len(line) + 1 for line in lines[: number - 1])
    cause = re.sub(r" \(at .*\)$", "", error)
    here = Snippet(line, start)
    # The error's column counts the quotes that were put around Greek keys.
    column = min(int(place[2]) - 1, len(_TOKEN.sub(_quote_if_needed, line))) if place else len(line)
    column -= _TOKEN.sub(_quote_if_needed, line)[:column].count('"') - line[:column].count('"')

    def patch(begin: int, end: int, filler: str) -> str:
        source.mute(number)
        return text[: start + begin] + filler.ljust(end - begin) + text[start + end :]

    if not place and (opening := re.search("'''|\"\"\"", _TOKEN.sub(_blank_if_closed, text))):
        at = Snippet(opening.group(), opening.start())
        source.report("bad-toml", "This text block is never closed.", f"End it with {opening.group()}.", at)
    elif comma := _DECIMAL_COMMA.search(line):
        report_decimal_comma(source, here.part(*comma.span(1)))
        return patch(*comma.span(1), "1")
    elif "overwrite" in cause or "twice" in cause or "Duplicate" in cause:
        source.report("duplicate-name", "This key or section is given twice.", "Keep one of the two.", here.part(0))
        return patch(0, len(line), "") if "overwrite" in cause else None
    elif line.lstrip().startswith("```"):
        source.report("bad-toml", "This line is a Markdown code fence.", "Delete it.", here.part(0))
        return patch(0, len(line), "")
    elif (key := _BARE_MEMBER.search(line)) and key.start() < column + 1 <= key.end():
        remedy = f'Write "{key.group()}".'
        source.report("bad-toml", "A key with indices must be in quotes.", remedy, here.part(*key.span()))
    elif bare := next((m for m in _BARE_VALUE.finditer(line) if m.start(2) <= column <= m.end(2)), None):
        value = bare[2]
        remedy = f'Put text and formulas in quotes: "{value}".'
        if re.fullmatch(r"-?(\.\d+|\d+\.|0\d[\d.]*)", value):
            remedy = f"Write it as {float(value) if value.count('.') < 2 else 0.5}."
        elif re.fullmatch(r"\d{1,3}([. ]\d{3})+", value):
            remedy = f"Write it without separators: {re.sub('[. ]', '', value)}."
        elif re.fullmatch(r"[\d.]+ ?%", value):
            remedy = "Write a share as a fraction of 1, such as 0.05 for 5%."
        elif value.lower() in ("true", "false"):
            remedy = f"Write {value.lower()} in small letters."
        source.report("bad-toml", f"{value} is not a number or quoted text.", remedy, here.part(*bare.span(2)))
        return patch(*bare.span(2), "1")
    else:
        remedy = "Each line is key = value or a [section]. Text and formulas go in quotes; brackets come in pairs."
        if "escape" in cause.lower() or "hex" in cause.lower():
            remedy = "Put text that holds a backslash in single quotes."
        source.report("bad-toml", f"{cause}.", remedy, Snippet(" ", start + column))
    return None


def _blank_if_closed(token: re.Match[str]) -> str:
    return " " * len(token.group()) if token.lastgroup in ("block", "comment") else token.group()


def report_decimal_comma(source: Source, at: Snippet) -> None:
    remedy = "Write numbers with a decimal point and no thousands separators"
    if re.fullmatch(r"\d+,\d+", at.text):
        whole = f"{at.text.replace(',', '')} or " if re.fullmatch(r"[1-9]\d{0,2},\d{3}", at.text) else ""
        remedy += f": {whole}{at.text.replace(',', '.')}"
    source.report("decimal-comma", f"The number {at.text} has a comma in it.", remedy + ".", at)


class _Places:
    """Walks text that is known to be valid TOML. The word in hand is empty at the end."""

    def __init__(self, text: str) -> None:
        self.keys: dict[Path, Snippet] = {}
        self.values: dict[Path, Snippet] = {}
        self._text = text
        self._tokens = ((t[0], t.start()) for t in _TOKEN.finditer(text + "\n") if t.lastgroup != "comment")
        self._advance()
        self._counts: dict[Path, int] = {}
        table: Path = ()
        while self._word:
            if self._take("["):
                repeated = self._take("[")
                table = self._key(())
                if repeated:
                    self._counts[table] = self._counts.get(table, -1) + 1
                    table = (*table, self._counts[table])
                    self.keys[table] = self._last_key
            elif self._word in ("\n", "]"):
                self._advance()
            else:
                self._entry(table)

    def _take(self, sign: str) -> bool:
        if found := self._word == sign:
            self._advance()
        return found

    def _advance(self) -> None:
        self._word, self._start = next(self._tokens, ("", 0))

    def _key(self, path: Path) -> Path:
        while True:
            written, self._last_key = self._word, Snippet(self._word, self._start)
            self._advance()
            path = (*path, tomllib.loads(f"key = {written}")["key"] if written[0] in "\"'" else written)
            self.keys.setdefault(path, self._last_key)
            if not self._take("."):
                return path
            if path in self._counts:
                path = (*path, self._counts[path])

    def _entry(self, table: Path) -> None:
        path = self._key(table)
        self._take("=")
        self._value(path)

    def _value(self, path: Path) -> None:
        start = end = self._start
        if self._word in ("[", "{"):
            is_list, index = self._word == "[", 0
            self._advance()
            while self._word not in ("]", "}", ""):
                if not (self._take(",") or self._take("\n")):
                    self._value((*path, index)) if is_list else self._entry(path)
                    index += 1
            end = self._start + 1
            self._advance()
        else:
            while self._word not in (",", "]", "}", "\n", ""):
                end = self._start + len(self._word)
                self._advance()
        self.values[path] = Snippet(self._text[start:end], start)
