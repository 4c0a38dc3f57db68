"""Serves a WSGI app, as PEP 3333 defines it."""

import io
import sys
from collections.abc import Callable, Iterable
from types import TracebackType
from typing import TypeAlias
from urllib.parse import unquote_to_bytes

from wit_world.imports.types import Request

from .request import client_of, headers_of, server_of
from .responder import Responder

ExceptionInfo: TypeAlias = tuple[type[BaseException], BaseException, TracebackType]


class WsgiServer:
    def __init__(self, app: Callable[..., Iterable[bytes]]) -> None:
        self._app = app

    def serve(self, request: Request, responder: Responder) -> None:
        def write(piece: bytes) -> None:
            responder.write(piece, is_last=False)

        def start_response(
            status: str, headers: list[tuple[str, str]], exc_info: ExceptionInfo | None = None
        ) -> Callable[[bytes], None]:
            if exc_info and responder.is_committed:
                raise exc_info[1].with_traceback(exc_info[2])
            if responder.status and not exc_info:
                raise RuntimeError("start_response was called again without exc_info")
            # Django puts a space before each cookie.
            fields = [
                (name.lower(), value.encode("latin-1").strip(b" ")) for name, value in headers
            ]
            responder.start(int(status[:3]), fields)
            return write

        body = self._app(_environ(request), start_response)
        try:
            _send(body, responder)
        finally:
            if hasattr(body, "close"):
                body.close()


def _send(body: Iterable[bytes], responder: Responder) -> None:
    # A response of Django's is an iterable that says whether it streams.
    if isinstance(body, list | tuple) or getattr(body, "streaming", None) is False:
        responder.write(b"".join(body), is_last=True)
        return
    for piece in body:
        # The body of a HEAD may never end.
        if piece and responder.is_complete:
            return
        responder.write(piece, is_last=False)
    responder.write(b"", is_last=True)


def _environ(request: Request) -> dict[str, object]:
    """WSGI carries the bytes of a request as Latin-1 text, whatever they mean."""
    context = dict(request.context)
    server_name, server_port = server_of(request)
    variables = {
        "REQUEST_METHOD": request.method,
        "SCRIPT_NAME": unquote_to_bytes(request.mount).decode("latin-1"),
        "PATH_INFO": unquote_to_bytes(request.path).decode("latin-1"),
        "QUERY_STRING": request.query.encode().decode("latin-1"),
        "SERVER_NAME": server_name,
        "SERVER_PORT": str(server_port),
        "SERVER_PROTOCOL": "HTTP/1.1",
    }
    if client := client_of(context):
        variables["REMOTE_ADDR"] = client
    for name, value in headers_of(request):
        # `x_user` would have the same key as the `x-user` that a proxy vouches for.
        if "_" in name:
            continue
        key = name.upper().replace("-", "_")
        if key not in ("CONTENT_TYPE", "CONTENT_LENGTH"):
            key = f"HTTP_{key}"
        text = value.decode("latin-1")
        variables[key] = f"{variables[key]},{text}" if key in variables else text

    return {
        **variables,
        "wsgi.version": (1, 0),
        "wsgi.url_scheme": request.scheme,
        "wsgi.input": io.BytesIO(request.body),
        "wsgi.input_terminated": True,
        "wsgi.errors": sys.stderr,
        "wsgi.multithread": False,
        "wsgi.multiprocess": True,
        "wsgi.run_once": False,
        "wrack.context": context,
        "wrack.captures": dict(request.captures),
    }
