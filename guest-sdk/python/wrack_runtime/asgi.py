"""Serves an ASGI 3 app: its HTTP requests, and the startup of its lifespan."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any, TypeAlias
from urllib.parse import unquote

from wit_world.imports.types import Request

from .request import client_of, headers_of, server_of
from .responder import Responder

Message: TypeAlias = dict[str, Any]
App: TypeAlias = Callable[..., Awaitable[None]]


class AsgiServer:
    def __init__(self, app: App) -> None:
        self._app = app
        self._loop = asyncio.new_event_loop()
        self._lifespan: _Lifespan | None = None

    def serve(self, request: Request, responder: Responder) -> None:
        # Startup waits for an instance, since only that has variables and a database.
        if self._lifespan is None:
            lifespan = _Lifespan(self._app)
            self._run(lifespan.start())
            self._lifespan = lifespan
        exchange = _Exchange(request, responder)
        self._run(self._app(_scope(request, self._lifespan.state), exchange.receive, exchange.send))
        if not responder.is_complete:
            raise RuntimeError("the app returned before it finished its response")

    def _run(self, work: Awaitable[None]) -> None:
        task = asyncio.ensure_future(work, loop=self._loop)
        try:
            self._loop.run_until_complete(task)
        finally:
            # If the loop gave up on it, it must not go on during another request.
            if task.cancel():
                self._loop.call_soon(self._loop.stop)
                self._loop.run_forever()


class _Exchange:
    """The two channels of one request."""

    def __init__(self, request: Request, responder: Responder) -> None:
        self._unread: bytes | None = request.body
        self._responder = responder
        self._answered = asyncio.Event()

    async def receive(self) -> Message:
        if self._unread is not None:
            body, self._unread = self._unread, None
            return {"type": "http.request", "body": body, "more_body": False}
        # If the client leaves sooner, the host stops the whole instance.
        await self._answered.wait()
        return {"type": "http.disconnect"}

    async def send(self, message: Message) -> None:
        responder = self._responder
        if message["type"] == "http.response.start" and not responder.status:
            headers = message.get("headers", ())
            fields = [(name.decode("latin-1").lower(), bytes(value)) for name, value in headers]
            responder.start(int(message["status"]), fields)
        elif message["type"] == "http.response.body":
            is_last = not message.get("more_body", False)
            responder.write(message.get("body", b""), is_last=is_last)
            if is_last:
                self._answered.set()
        else:
            raise RuntimeError(f"the app sent {message['type']}, which is not expected now")


class _Lifespan:
    """An instance ends without notice, so there is a startup and never a shutdown."""

    def __init__(self, app: App) -> None:
        self.state: dict[str, object] = {}
        self._app = app
        self._events: asyncio.Queue[Message] = asyncio.Queue()
        self._settled = asyncio.Event()
        self._failure: BaseException | None = None

    async def start(self) -> None:
        self._events.put_nowait({"type": "lifespan.startup"})
        # The loop holds its tasks only weakly.
        self._task = asyncio.create_task(self._run())
        await self._settled.wait()
        if self._failure:
            raise self._failure

    async def _run(self) -> None:
        versions = {"version": "3.0", "spec_version": "2.0"}
        scope = {"type": "lifespan", "asgi": versions, "state": self.state}
        try:
            await self._app(scope, self._events.get, self._send)
        except Exception as error:
            # An app that only raises has no lifespan. After `startup.failed`, this is the cause.
            if self._failure:
                self._failure = error
        finally:
            self._settled.set()

    async def _send(self, message: Message) -> None:
        if message["type"] == "lifespan.startup.failed":
            self._failure = RuntimeError(f"the app's startup failed: {message.get('message', '')}")
        self._settled.set()


def _scope(request: Request, state: dict[str, object]) -> dict[str, object]:
    context = dict(request.context)
    client = client_of(context)
    path = request.mount + request.path or "/"
    return {
        "type": "http",
        "asgi": {"version": "3.0", "spec_version": "2.4"},
        "http_version": "1.1",
        "method": request.method,
        "scheme": request.scheme,
        "root_path": unquote(request.mount),
        "path": unquote(path),
        "raw_path": path.encode(),
        "query_string": request.query.encode(),
        "headers": [(name.encode(), value) for name, value in headers_of(request)],
        "client": (client, 0) if client else None,
        "server": server_of(request),
        "state": state.copy(),
        "wrack.context": context,
        "wrack.captures": dict(request.captures),
    }
