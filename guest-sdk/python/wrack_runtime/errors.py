"""Tells the host which exception is behind a failed request."""

import traceback

from wit_world.imports import log

from .layout import APP, BUILD, STANDARD_LIBRARY, is_in, shorten

_MAX_FRAMES = 64
_MAX_MESSAGE = 4096

_noted: BaseException | None = None


def note(error: BaseException) -> None:
    """Keeps an error that a framework has caught, in case the answer is a 5xx."""
    global _noted
    _noted = error


def take_noted() -> BaseException | None:
    global _noted
    error, _noted = _noted, None
    return error


def report(error: BaseException) -> None:
    # A task group wraps even a single failure.
    while isinstance(error, BaseExceptionGroup) and len(error.exceptions) == 1:
        error = error.exceptions[0]

    # A frame that raises the error again is listed twice. This keeps the line that came first.
    lines = dict(traceback.walk_tb(error.__traceback__))
    frames = [
        (frame.f_code, line)
        for frame, line in reversed(lines.items())
        if not is_plumbing(frame.f_code.co_filename)
    ]
    own = [(code, line) for code, line in frames if is_in(APP, code.co_filename)]
    places = (f"{shorten(code.co_filename)}:{line}" for code, line in own or frames)
    backtrace = "\n".join(
        f"{code.co_name} at {shorten(code.co_filename)}:{line}"
        for code, line in frames[:_MAX_FRAMES]
    )
    fields = [("error.location", _utf8(next(places, ""))), ("error.backtrace", _utf8(backtrace))]
    log.log(log.Level.ERROR, _utf8(_describe(error)[:_MAX_MESSAGE]), fields)


def is_plumbing(filename: str) -> bool:
    """Whether a frame is this server's or the import system's, and so tells a reader nothing."""
    importers = ("<frozen importlib", f"{STANDARD_LIBRARY}/importlib/__init__.py")
    return is_in(f"{BUILD}/wrack_runtime", filename) or filename.startswith(importers)


def _describe(error: BaseException) -> str:
    try:
        message = str(error)
    except Exception:
        message = ""
    return f"{type(error).__name__}: {message}" if message else type(error).__name__


def _utf8(text: str) -> str:
    """A lone surrogate cannot cross to the host, and the attempt would trap."""
    return text.encode(errors="backslashreplace").decode()
