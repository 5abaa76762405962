"""The two parts of the page that are scripts of our own, on the editor and the charts that NiceGUI brings.

They are told things by method calls, since a changed property would have the whole page rendered again.
"""

from __future__ import annotations

import asyncio
import threading
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from nicegui import events, ui

from episteer._language.decoding import too_large
from episteer._model.errors import InputError
from episteer._model.text import Text
from episteer._presentation.writers.prose import Writer
from episteer._studies.failures import explain

T = TypeVar("T")
# Naming these puts their scripts in the page's import map.
_LIBRARIES = (ui.codemirror, ui.echart)


class Editor(ui.element, component="browser/editor.js"):
    """The text and its sliders. The browser's copy is the true one: every change comes from there, with a revision."""

    def __init__(self, text: str, backup_key: str, write: Writer) -> None:
        super().__init__()
        words = {
            "text": Text("The model's text"),
            "parameters": Text("Parameters"),
            "initial": Text("Starting values"),
            "controls": Text("Bounds of the controls"),
            "horizon": Text("Final time"),
            "slider": Text("slider"),
            "find": Text("Find a value"),
            "unclear": Text(
                "This can be read in two ways. Write 1125 or 1.1250 for a number, and 2020-03-15 for a date."
            ),
            "sound": Text("No mistakes"),
            "line": Text("Line"),
            "resize": Text("Resize"),
            "tooLarge": Text("That would make the text larger than 1 MB."),
        }
        self.props.update({"start": text, "backup": backup_key, "words": {k: write(v) for k, v in words.items()}})


class Sheet(ui.element, component="browser/sheet.js"):
    """One view's result, under a line that says whether it can be relied on."""

    def __init__(self, write: Writer, asks: Text | None = None) -> None:
        super().__init__()
        words = {
            "current": Text("Up to date"),
            "stale": Text("Out of date"),
            "staleWhy": Text("This result is for an earlier text or other options."),
            "mistakes": Text("The text has mistakes. They are marked on the left."),
            "verified": Text("Verified"),
            "unverified": Text("Not verified"),
            "doubtful": Text("See the warnings"),
            "failed": Text("No result"),
            "cancelled": Text("Cancelled"),
            "partial": Text("Not finished"),
            "idle": Text("Not run yet"),
            "working": Text("Working"),
            "run": asks or Text("Compute"),
            "cancel": Text("Cancel"),
            "download": Text("Download"),
            "zoomIn": Text("Zoom in"),
            "zoomOut": Text("Zoom out"),
            "reset": Text("Show all"),
            "zoomHint": Text("Drag over a chart to zoom. Click a name to hide its series."),
            "repeat": Text("To repeat this"),
            "copy": Text("Copy"),
        }
        self.props["words"] = {key: write(value) for key, value in words.items()}


async def in_thread(work: Callable[[], T]) -> T:
    """In a thread that does not hold up the end of the process, as one of a pool would."""
    loop = asyncio.get_running_loop()
    outcome: asyncio.Future[T] = loop.create_future()

    def settle(give: Callable[[Any], None], value: Any) -> None:
        with suppress(RuntimeError):
            loop.call_soon_threadsafe(lambda: None if outcome.done() else give(value))

    def run() -> None:
        try:
            settle(outcome.set_result, work())
        except Exception as error:
            settle(outcome.set_exception, error)

    threading.Thread(target=run, daemon=True).start()
    return await outcome


def told(error: Exception) -> str:
    """With the file, which a message outside the editor has to name."""
    if not isinstance(error, InputError):
        return explain(error)
    places = (", ".join(str(part) for part in (m.file, m.line) if part is not None) for m in error.mistakes)
    return "\n".join(
        f"{f'{at}: ' if at else ''}{m.message} {m.remedy}" for at, m in zip(places, error.mistakes[:5], strict=False)
    )


def notify(message: str, is_bad: bool = False) -> None:
    """Bad news stays until it is dismissed."""
    ui.notify(
        message,
        position="bottom-right",
        multi_line=True,
        color="negative" if is_bad else "dark",
        timeout=0 if is_bad else 5000,
        close_button="×",
    )


def button(
    label: str, on_click: Callable[..., Any] | None = None, icon: str | None = None, is_main: bool = False
) -> ui.button:
    made = ui.button(label, on_click=on_click, icon=icon)
    return made.props("no-caps dense unelevated padding='2px 10px'" + ("" if is_main else " flat"))


def labelled(element: T, label: str) -> T:
    """For what shows only an icon. `props` would read a user's quotes as its own."""
    assert isinstance(element, ui.element)
    element.props.update({"aria-label": label, "title": label})
    return element


def drop_zone(
    label: str, endings: Sequence[str], most_bytes: int, take: Callable[[str, bytes], Awaitable[None]], write: Writer
) -> None:
    """The browser checks the size to spare a wait. The server checks it again."""

    async def received(event: events.UploadEventArguments) -> None:
        upload.reset()
        try:
            if event.file.size() > most_bytes:
                raise too_large(most_bytes, event.file.name)
            await take(event.file.name, await event.file.read())
        except InputError as error:
            notify(told(error), is_bad=True)

    refused = Text(
        "Give a file of at most {size} MB that ends in one of: {endings}.",
        size=most_bytes // 2**20,
        endings=list(endings),
    )
    upload = ui.upload(label=label, auto_upload=True, max_file_size=most_bytes, on_upload=received)
    upload.on_rejected(lambda: notify(write(refused), is_bad=True))
    upload.props(f"flat accept='{','.join(endings)}'").classes("drop")
