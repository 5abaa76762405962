"""A function as a command: each argument is annotated with its `Option` or `Argument`, and Click reads the line.

Typer does the same, but takes a tenth of a second to start, which is a third of a quick command's time.
"""

import inspect
from collections.abc import Callable
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, NamedTuple, get_args, get_origin

import click

Command = Callable[..., None]


class Option(NamedTuple):
    """Its flag is the argument's name, unless one is given. A whole number may have to lie `within` two others."""

    flag: str | None = None
    alias: str | None = None
    metavar: str | None = None
    help: str = ""
    within: tuple[int, int] | None = None


class Argument(NamedTuple):
    help: str


class _Command(click.Command):
    """Click has no help for arguments."""

    def __init__(self, function: Command) -> None:
        self._arguments: list[tuple[str, str]] = []
        declared = [self._parameter(each) for each in inspect.signature(function).parameters.values()]
        super().__init__(function.__name__, callback=function, params=declared, help=function.__doc__)

    def _parameter(self, given: inspect.Parameter) -> click.Parameter:
        kind, declared = get_args(given.annotation)
        if get_origin(kind) is UnionType:
            (kind,) = (each for each in get_args(kind) if each is not NoneType)
        is_list, is_required = get_origin(kind) is list, given.default is given.empty
        kind = get_args(kind)[0] if is_list else kind
        settings: dict[str, Any] = {
            # A path is judged where it is used, with a remedy.
            "type": click.Path(readable=False, path_type=Path) if kind is Path else kind,
            "required": is_required,
            "callback": (lambda _, __, values: list(values) or None) if is_list else None,
        }
        if not is_required and given.default is not None:
            settings["default"] = given.default
        if isinstance(declared, Argument):
            default = f"  [default: {settings['default']}]" if "default" in settings else ""
            self._arguments.append((given.name.upper(), declared.help + default))
            return click.Argument([given.name], nargs=-1 if is_list else 1, **settings)
        if declared.within:
            settings["type"] = click.IntRange(*declared.within)
        flags = [declared.flag or f"--{given.name.replace('_', '-')}", *filter(None, [declared.alias])]
        settings |= {"is_flag": True} if kind is bool else {"multiple": is_list, "show_default": True}
        return click.Option([*flags, given.name], metavar=declared.metavar, help=declared.help, **settings)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        if self._arguments:
            with formatter.section("Arguments"):
                formatter.write_dl(self._arguments)
        super().format_options(ctx, formatter)


class Commands(click.Group):
    """They are listed in the order in which they are given."""

    def __init__(self, *functions: Command, **settings: Any) -> None:
        super().__init__(commands=[_Command(function) for function in functions], **settings)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)
