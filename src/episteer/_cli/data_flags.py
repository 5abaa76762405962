"""The flags that say how to read data, declared once for every command that reads any."""

import inspect
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from episteer._cli.declaring import Argument, Command, Option

DataFiles = Annotated[
    list[Path] | None, Argument(help="CSV, TSV or xlsx files, joined by time. [default: those that the model names]")
]


def _flag(metavar: str, explanation: str, flag: str | None = None) -> Option:
    return Option(flag, metavar=metavar, help=explanation)


def _flags(
    where: Annotated[list[str] | None, _flag("COLUMN=VALUE", "Keep only these rows. Repeatable.")] = None,
    sum_over: Annotated[list[str] | None, _flag("COLUMN", "Add up rows that differ in this. Repeatable.")] = None,
    since: Annotated[str | None, _flag("TIME", "Leave out the rows before this.", "--from")] = None,
    until: Annotated[str | None, _flag("TIME", "Leave out the rows after this.", "--to")] = None,
    start: Annotated[str | None, _flag("TIME", "The date or number that is the model's time 0.")] = None,
    dates: Annotated[str | None, _flag("dmy|mdy", "Whether the day or the month comes first.")] = None,
    weeks: Annotated[str | None, _flag("iso|cdc", "Whether numbered weeks start on Monday or on Sunday.")] = None,
    year: Annotated[int | None, _flag("YEAR", "The year of the earliest row, where the file gives none.")] = None,
    decimal: Annotated[str | None, _flag("point|comma", "The decimal mark.")] = None,
    time_column: Annotated[str | None, _flag("NAME", "The column of times.")] = None,
    sheet: Annotated[str | None, _flag("NAME", "The sheet of a workbook.")] = None,
    marks: Annotated[str | None, _flag("start|end", "Which end of its period a time is.")] = None,
    line_list: Annotated[str | None, _flag("day|week|month", "Each row is one case: count them by this.")] = None,
    gaps: Annotated[str | None, _flag("summed|missing|zero", "The cases of periods without a report.")] = None,
    group_column: Annotated[list[str] | None, _flag("COLUMN", "The column of the groups' labels. Repeatable.")] = None,
) -> None:
    """Only its signature is used."""


def with_data_flags(command: Command) -> Command:
    """Put the data flags in place of a command's argument `reading`, in which it gets those that were given.

    It goes below `on_a_model`.
    """
    flags = inspect.signature(_flags).parameters

    @wraps(command)
    def run(*arguments: Any, **given: Any) -> None:
        values = {name: given.pop(name) for name in flags}
        command(*arguments, reading={name: value for name, value in values.items() if value not in (None, [])}, **given)

    own = [parameter for parameter in inspect.signature(command).parameters.values() if parameter.name != "reading"]
    run.__signature__ = inspect.Signature([*own, *flags.values()])  # type: ignore[attr-defined]
    return run
