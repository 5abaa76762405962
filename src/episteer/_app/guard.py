"""Who may talk to the workbench: this machine's browser, by the printed address, from the workbench's own page.

The Host check defeats a site whose name is made to point here, the Origin check any other page, and the token any
other program or user on this machine. They come before every route, the socket's too.
"""

from __future__ import annotations

import secrets
from dataclasses import dataclass

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from episteer._language import limits

LOOPBACK = "127.0.0.1"
# Vue compiles templates and NiceGUI its handlers in the page. Nothing may come from elsewhere, or go there.
_POLICY = (
    "default-src 'self'; script-src 'self' 'unsafe-inline' 'unsafe-eval'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; font-src 'self' data:; connect-src 'self' ws://{host}; object-src 'none'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
# The largest file, and room for the form that carries it.
_MOST_BYTES = limits.DATA_BYTES + 2**16
_NO_TOKEN = (
    "This address lacks the token of the running workbench.\n"
    "Open the address that `episteer app` printed last. What you typed before is kept, and will be there.\n"
)


@dataclass(frozen=True)
class Guard:
    inner: ASGIApp
    port: int
    token: str

    @property
    def _cookie(self) -> str:
        """A browser keeps one set of cookies for all ports."""
        return f"episteer-{self.port}"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self.inner(scope, receive, send)
        request = HTTPConnection(scope)
        if refused := self._refusal(request):
            if scope["type"] == "websocket":
                return await send({"type": "websocket.close", "code": 1008})
            return await PlainTextResponse(refused[1], refused[0])(scope, receive, send)

        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers["Content-Security-Policy"] = _POLICY.format(host=request.headers["host"])
                headers["Referrer-Policy"] = "same-origin"
                headers["X-Content-Type-Options"] = "nosniff"
                if "token" in request.query_params:
                    headers.append("Set-Cookie", f"{self._cookie}={self.token}; HttpOnly; Path=/; SameSite=Strict")
            await send(message)

        return await self.inner(scope, receive, with_headers)

    def _refusal(self, request: HTTPConnection) -> tuple[int, str] | None:
        headers, port = request.headers, "" if self.port == 80 else f":{self.port}"
        if headers.getlist("host") not in ([f"{LOOPBACK}{port}"], [f"localhost{port}"]):
            return 403, "The workbench answers to its own address only.\n"
        if any(origin != f"http://{headers['host']}" for origin in headers.getlist("origin")):
            return 403, "The workbench answers to its own page only.\n"
        # A page on another port gets the cookie sent for it, and needs no Origin for a picture or a script.
        is_own = headers.get("sec-fetch-site", "none") in ("same-origin", "none")
        given = request.query_params.get("token", request.cookies.get(self._cookie, "") if is_own else "")
        if not secrets.compare_digest(given.encode(errors="replace"), self.token.encode()):
            return 403, _NO_TOKEN
        if "transfer-encoding" in headers or int(headers.get("content-length", 0)) > _MOST_BYTES:
            return 413, f"An upload must state its size, of at most {limits.DATA_BYTES // 2**20} MB.\n"
        return None
