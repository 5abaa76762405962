"""The `episteer` command. Nothing numerical is imported until a command needs it."""

from __future__ import annotations

import gc
import io
import os
import sys
from contextlib import suppress

import click

import episteer
from episteer._cli import control_commands, data_commands, file_commands, model_commands
from episteer._cli.declaring import Commands
from episteer._cli.running import warn
from episteer._model.context import is_work_left_behind, supervised
from episteer._model.errors import EpisteerError, InputError
from episteer._model.garbage import collect_seldom

_HELP = """Write an epidemic model's equations once, and get the whole study.

Start with: episteer report sir-quarantine
"""
_ALL = (*file_commands.COMMANDS, *model_commands.COMMANDS, *control_commands.COMMANDS, *data_commands.COMMANDS)
app = Commands(*_ALL, help=_HELP)
click.version_option(episteer.__version__, message="episteer %(version)s", help="Print the version.")(app)


def main(arguments: list[str] | None = None) -> None:
    """Run a command, and exit with its status. Without `arguments`, it is that of this process."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    if arguments is not None:
        sys.exit(_status(arguments))
    collect_seldom()
    status = _status(None)
    if is_work_left_behind():
        # A progress bar that was never closed has hidden the cursor.
        print("\x1b[?25h" * sys.stderr.isatty(), end="", file=sys.stderr, flush=True)
        with suppress(OSError):
            sys.stdout.flush()
        os._exit(status)
    # The last collection would only free what the system is about to take back.
    gc.freeze()
    sys.exit(status)


def _status(arguments: list[str] | None) -> int:
    try:
        supervised(lambda: app(arguments, prog_name="episteer"))
    except SystemExit as stop:
        return int(stop.code or 0)
    except KeyboardInterrupt:
        return 130
    except EpisteerError as error:
        warn(error)
        return 2 if isinstance(error, InputError) else 1
    except Exception as error:
        if os.environ.get("EPISTEER_DEBUG"):
            raise
        warn(f"episteer itself has failed, through no fault of the input: {type(error).__name__}: {error}")
        warn("Please report it with the model file. EPISTEER_DEBUG=1 shows where it happened.")
        return 3
    return 0
