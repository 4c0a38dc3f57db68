"""The parts of a request that WSGI and ASGI both want, in the form that both want."""

from wit_world.imports.types import Request

# The host has settled the authority and read the whole body, so the client's word is out of date.
_REPLACED = ("host", "content-length", "transfer-encoding")


def headers_of(request: Request) -> list[tuple[str, bytes]]:
    headers = [("host", request.authority.encode())]
    headers += [header for header in request.headers if header[0] not in _REPLACED]
    if request.body or any(name == "content-length" for name, _ in request.headers):
        headers.append(("content-length", b"%d" % len(request.body)))
    return headers


def server_of(request: Request) -> tuple[str, int]:
    """The host name and the port that the client asked for."""
    name, colon, port = request.authority.rpartition(":")
    if colon and port.isascii() and port.isdigit() and len(port) <= 5:
        return name, int(port)
    return request.authority or "localhost", 443 if request.scheme == "https" else 80


def client_of(context: dict[str, str]) -> str | None:
    address = context.get("client-ip")
    return None if address == "unknown" else address
