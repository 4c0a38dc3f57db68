"""Sends one response: whole if it comes in one piece, and otherwise as a stream."""

from wit_world.imports import response_body
from wit_world.imports.types import Response

Headers = list[tuple[str, bytes]]


class Responder:
    def __init__(self, method: str) -> None:
        self.status = 0
        # Whether the status and the headers can no longer change.
        self.is_committed = False
        # Whether the response needs nothing more.
        self.is_complete = False
        self._is_head = method == "HEAD"
        self._is_streaming = False
        self._headers: Headers = []
        self._body = b""

    def start(self, status: int, headers: Headers) -> None:
        if not 200 <= status <= 599:
            raise ValueError(f"the status must be from 200 to 599, and is {status}")
        self.status = status
        self._headers = headers

    def write(self, piece: bytes, *, is_last: bool) -> None:
        if not isinstance(piece, bytes | bytearray | memoryview):
            raise TypeError(f"a response's body must be bytes, and not {type(piece).__name__}")
        if self.is_complete or not (piece or is_last):
            return
        if not self.status:
            raise RuntimeError("the app gave a body, or returned, before it gave a status")
        piece = bytes(piece)
        self.is_committed = True

        if not self._is_streaming:
            is_whole = is_last or ("content-length", b"%d" % len(piece)) in self._headers
            if is_whole or self._is_head:
                self._keep(piece, is_whole)
                return
            response_body.start(self.status, self._headers)
            self._is_streaming = True
        if piece:
            response_body.write(piece)
        if is_last:
            response_body.finish()
            self.is_complete = True

    def response(self) -> Response:
        """The host ignores this once a stream has started, and breaks off an unfinished one."""
        if self.is_complete:
            return Response(self.status, self._headers, self._body)
        plain_text = [("content-type", b"text/plain; charset=utf-8")]
        return Response(500, plain_text, b"500 Internal Server Error\n")

    def _keep(self, piece: bytes, is_whole: bool) -> None:
        self.is_complete = True
        if not self._is_head:
            self._body = piece
        elif is_whole and piece and all(name != "content-length" for name, _ in self._headers):
            self._headers.append(("content-length", b"%d" % len(piece)))
