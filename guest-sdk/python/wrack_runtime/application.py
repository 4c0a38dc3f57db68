"""Imports the app that `module:name` names, and gives it the server that it expects."""

import importlib
import inspect
from collections.abc import Callable
from typing import Any, Protocol

from annotationlib import Format
from wit_world.imports.types import Request

from .responder import Responder
from .wsgi import WsgiServer


class Server(Protocol):
    def serve(self, request: Request, responder: Responder) -> None: ...


class EntryError(Exception):
    """The entry names nothing, or nothing that can be served."""


def load(entry: str) -> Server:
    app = _find(entry)
    if not _is_asgi(app):
        return WsgiServer(app)
    # A WSGI app is spared the weight of asyncio.
    from .asgi import AsgiServer

    return AsgiServer(app)


def _find(entry: str) -> Callable[..., Any]:
    module, _, name = entry.partition(":")
    try:
        found: object = importlib.import_module(module)
    except ModuleNotFoundError as error:
        if not f"{module}.".startswith(f"{error.name}."):
            raise
        raise EntryError(f"the app's folder has no {module.replace('.', '/')}.py") from None
    for part in name.split("."):
        if not hasattr(found, part):
            raise EntryError(f"the module {module} has no `{name}`")
        found = getattr(found, part)
    if not callable(found):
        raise EntryError(f"`{name}` is a {type(found).__name__}, and not a WSGI or ASGI app")
    if not _takes(found, 2) and not _takes(found, 3):
        raise EntryError(
            f"`{name}` does not take the arguments of a WSGI or ASGI app. "
            f"If it makes the app, add `app = {name}()` and name that."
        )
    return found


def _is_asgi(app: Callable[..., object]) -> bool:
    """An ASGI app need not be `async` itself: it may return what another one does."""
    is_async = inspect.iscoroutinefunction(app) or inspect.iscoroutinefunction(type(app).__call__)
    return is_async or not _takes(app, 2)


def _takes(function: Callable[..., object], count: int) -> bool:
    try:
        # Its annotations may name what only a type checker imports, so they stay unevaluated.
        inspect.signature(function, annotation_format=Format.FORWARDREF).bind(*range(count))
    except TypeError:
        return False
    return True
