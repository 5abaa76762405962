"""What every command does around its one call: show progress, and deliver the result."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from episteer._model.context import Progress
from episteer._model.errors import SolverError
from episteer._model.result import Result, jsonable

T = TypeVar("T")


def limit(seconds: float | None) -> dict[str, Any]:
    """A time limit as an argument, or none, which leaves the function its default."""
    return {} if seconds is None else {"time_limit": seconds}


def deliver(
    compute: Callable[[], Result],
    as_json: bool,
    out: Sequence[Path] | None = None,
    figure: str | None = None,
    inputs: Sequence[str | Path] = (),
    as_latex: bool = False,
    more_kinds: Sequence[str] = (),
) -> None:
    """Print the result, write its files, and exit with 1 if it is bad news."""
    from episteer._presentation import display
    from episteer._presentation.writers.files import check_target

    for path in out or ():
        check_target(path, [*display.KINDS, *more_kinds], inputs)
    try:
        result = compute()
    except SolverError as error:
        if as_json:
            print(json.dumps({"status": "failed", "message": str(error), "findings": [jsonable(error.finding)]}))
        raise
    if as_json:
        print(display.as_json(result))
        for finding in getattr(result, "findings", ()):
            if finding.level != "note":
                warn(finding.message)
    elif as_latex:
        print(result.to_latex(), end="")
    else:
        _summarise(result)
    for path in out or ():
        # Bad news with nothing to draw has been told already, and is not bad input.
        if result.ok or path.suffix.lower() in (".csv", ".json", ".tex", ".docx") or display.figures_of(result):
            result.save(path, figure)
            warn(f"Wrote {path}")
    if not result.ok:
        sys.exit(1)


def _summarise(result: Result) -> None:
    from episteer._presentation.blocks import Paragraph
    from episteer._presentation.display import summary_of
    from episteer._presentation.writers.terminal import console_for, show

    blocks = summary_of(result)
    asides = [block for block in blocks if isinstance(block, Paragraph) and block.aside]
    show([block for block in blocks if block not in asides], console_for())
    for aside in asides:
        warn(aside.text)


def warn(message: object) -> None:
    sys.stdout.flush()
    print(message, file=sys.stderr)


def with_progress(compute: Callable[..., T], brief: bool = False) -> Callable[[], T]:
    """Work that is mostly `brief` shows its progress on a terminal only."""

    def shown() -> T:
        if brief and not sys.stderr.isatty():
            return compute()
        with _progress_bar() as progress:
            return compute(progress=progress)

    return shown


@contextmanager
def _progress_bar() -> Iterator[Progress]:
    """A bar on a terminal. Elsewhere, one line for each new task."""
    if not sys.stderr.isatty():
        told = set()

        def tell(task: str, done: int, total: int) -> None:
            if task not in told:
                told.add(task)
                warn(f"{task} ...")

        yield tell
        return
    from rich import progress
    from rich.console import Console

    columns = [progress.TextColumn("{task.description}", markup=False), progress.BarColumn()]
    columns += [progress.MofNCompleteColumn(), progress.TimeElapsedColumn()]
    with progress.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        line = bar.add_task("")
        yield lambda task, done, total: bar.update(line, description=task, completed=done, total=total)
