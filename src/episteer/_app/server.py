"""`episteer app`: the listening socket, and the process around the pages."""

from __future__ import annotations

import asyncio
import errno
import gc
import os
import secrets
import socket
import sys
import threading
import webbrowser
from contextlib import suppress
from pathlib import Path

from episteer._app.desk import Desk, DeskStore
from episteer._app.folder import Folder
from episteer._language.confinement import confined_to
from episteer._model.context import checkpoint
from episteer._model.errors import refusal
from episteer._numerics.native import store

# The same port each time lets the browser find its own copy of the last keystrokes.
_USUAL_PORT, _PORTS_TRIED = 8642, 20
# A laptop may sleep, or a tab be frozen, for this long and come back to its results.
_RECONNECT_SECONDS = 20.0
# A slider's events wait for Python's lock while a solve holds it, by default for 5 ms each time.
_SWITCH_SECONDS = 0.001
_YOUNG_OBJECTS = 20_000


def serve(model: str | None, port: int | None, opens_browser: bool) -> None:
    folder = Folder(Path.cwd())
    # The store of compiled code lies outside the folder, and a process that lives long gains little by it.
    os.environ[store.VARIABLE] = store.OFF
    first = None if model is None else folder.open_given(model)
    with _listening(port) as listener, confined_to(folder.root):
        sys.setswitchinterval(_SWITCH_SECONDS)
        asyncio.run(_run(listener, folder, first, opens_browser))


def _listening(port: int | None) -> socket.socket:
    from episteer._app.guard import LOOPBACK

    cause = ""
    for number in [*range(_USUAL_PORT, _USUAL_PORT + _PORTS_TRIED), 0] if port is None else [port]:
        try:
            listener = socket.create_server((LOOPBACK, number))
        except OSError as error:
            cause = "another program has it" if error.errno == errno.EADDRINUSE else os.strerror(error.errno or 0)
            continue
        # Connections inherit this. Without it, a small message can wait 40 ms for the one before to be acknowledged.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return listener
    raise refusal("bad-option", f"Port {port} cannot be used: {cause}.", "Give another --port, or leave it out.")


async def _run(listener: socket.socket, folder: Folder, first: Desk | None, opens_browser: bool) -> None:
    import uvicorn
    from fastapi import FastAPI
    from nicegui import ui

    from episteer._app.guard import LOOPBACK, Guard
    from episteer._app.page import ICON, add_page

    port, token = listener.getsockname()[1], secrets.token_urlsafe(24)
    add_page(folder, DeskStore(folder.root), first)
    site = FastAPI(openapi_url=None)
    ui.run_with(
        site,
        title="episteer",
        favicon=ICON,
        tailwind=False,
        binding_refresh_interval=None,
        reconnect_timeout=_RECONNECT_SECONDS,
        gzip_middleware_factory=None,
        show_welcome_message=False,
    )
    guarded = Guard(site, port, token)
    config = uvicorn.Config(
        guarded, log_level="error", proxy_headers=False, ws_per_message_deflate=False, interface="asgi3"
    )
    server = uvicorn.Server(config)
    # A full collection would walk all that has been imported, and stall a slider for a tenth of a second.
    gc.freeze()
    gc.set_threshold(_YOUNG_OBJECTS)
    serving = asyncio.create_task(server.serve([listener]))
    address = f"http://{LOOPBACK}:{port}/?token={token}"
    print(address, flush=True)
    print(f"The workbench keeps to the folder {folder.root}. Ctrl-C ends it.", file=sys.stderr, flush=True)
    if opens_browser:
        threading.Thread(target=_open_browser, args=[address], daemon=True).start()
    try:
        while not serving.done():
            checkpoint()
            await asyncio.wait([serving], timeout=0.1)
    finally:
        server.should_exit = True
        await serving


def _open_browser(address: str) -> None:
    with suppress(webbrowser.Error):
        webbrowser.open(address)
