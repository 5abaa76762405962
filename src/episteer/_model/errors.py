"""What can go wrong, as data."""

from __future__ import annotations

import re
import textwrap
from dataclasses import dataclass
from typing import Literal

_SHOWN_WIDTH = 100
MOST_SHOWN = 20


@dataclass(frozen=True)
class Mistake:
    """One thing wrong with the input: a stable code, the cause, the remedy and, in a file, the place."""

    code: str
    message: str
    remedy: str
    file: str | None = None
    line: int | None = None
    column: int | None = None
    excerpt: str = ""
    width: int = 1
    name: str | None = None

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.file, self.line, self.column) if part is not None)
        lines = [f"{place + ': ' if place else ''}error[{self.code}]: {self.message}"]
        if self.line is not None and self.column is not None:
            skipped = max(0, self.column - _SHOWN_WIDTH + 20)
            shown = "".join(c if c.isprintable() else " " for c in self.excerpt[skipped : skipped + _SHOWN_WIDTH])
            indent = self.column - 1 - skipped
            carets = "^" * max(1, min(self.width, len(shown) - indent))
            lines += [f"{self.line:>5} | {shown}", f"      | {' ' * indent}{carets}"]
        whole = "\n".join([*lines, textwrap.indent(self.remedy, "  ")])
        return re.sub(r"(?m)^(.{600}).{100,}(.{100})$", r"\1…\2", whole)


@dataclass(frozen=True)
class Finding:
    """Something learned about a model or a run, with a stable code and the name that it concerns."""

    code: str
    name: str | None
    message: str
    level: Literal["note", "warning", "error"] = "warning"
    time: float | None = None
    term: str | None = None


class EpisteerError(Exception):
    """The base of every error that episteer raises on purpose."""


class InputError(EpisteerError):
    """The input is wrong. `mistakes` holds every fault that was found."""

    def __init__(self, *mistakes: Mistake) -> None:
        super().__init__(*mistakes)
        self.mistakes = mistakes

    def __str__(self) -> str:
        shown = [str(mistake) for mistake in self.mistakes[:MOST_SHOWN]]
        if len(self.mistakes) > MOST_SHOWN:
            shown.append(f"… and {len(self.mistakes) - MOST_SHOWN} more.")
        return "\n\n".join(shown)


class SolverError(EpisteerError):
    """The input is well formed, but the computation has no answer. `finding` says where and why."""

    def __init__(self, finding: Finding) -> None:
        super().__init__(finding)
        self.finding = finding

    def __str__(self) -> str:
        return self.finding.message


def refusal(code: str, message: str, remedy: str, file: str | None = None) -> InputError:
    return InputError(Mistake(code, message, remedy, file))
