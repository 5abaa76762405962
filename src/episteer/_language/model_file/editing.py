"""A model file's text opened for changes, and written again with its comments in their places."""

from __future__ import annotations

import re

import tomlkit

from episteer._language.model_file.toml_text import as_valid_toml

_COMMENTED_HEADER = re.compile(r"^((?:[ \t]*#.*\n)+)([ \t]*\[.*\n)?", re.MULTILINE)


def editable(text: str) -> tomlkit.TOMLDocument:
    """tomlkit would put a new key on the last line, if that had no end."""
    return tomlkit.parse(as_valid_toml(text if text.endswith("\n") else f"{text}\n"))


def edited_text(document: tomlkit.TOMLDocument, original: str) -> str:
    """To tomlkit, the comment above a header ends the section before, so new keys part the two. It is moved back."""
    text, done = tomlkit.dumps(document), 0
    for comment, header in _COMMENTED_HEADER.findall(as_valid_toml(original)):
        if not header or (start := text.find(comment, done)) < 0:
            continue
        if (place := text.find(f"\n{header}", start + len(comment) - 1) + 1) > 0:
            start = text.rfind(comment, start, place)
            added = text[start + len(comment) : place].strip("\n")
            above = text[:start] + (f"{added}\n\n" if added else "") + comment
            text, done = above + text[place:], len(above)
    return text
