"""Changes to libraries that expect what a guest lacks, or keep their errors to themselves.

Each wraps the import of one module, whenever that happens, so no library is loaded for its sake.
"""

import contextvars
import importlib
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from types import ModuleType, SimpleNamespace
from typing import NoReturn, TypeAlias

from . import errors

Adaptation: TypeAlias = Callable[[ModuleType], AbstractContextManager[None]]


def around_import(module: ModuleType) -> AbstractContextManager[None]:
    adaptation = _ADAPTATIONS.get(module.__name__)
    return adaptation(module) if adaptation else nullcontext()


@contextmanager
def _use_our_event_loop(asyncio: ModuleType) -> Iterator[None]:
    yield
    from .loop import EventLoop

    for module in (asyncio, asyncio.events):
        vars(module)["new_event_loop"] = EventLoop


@contextmanager
def _run_thread_pools_inline(thread: ModuleType) -> Iterator[None]:
    yield
    from concurrent.futures import Future

    def submit(
        _: object, function: Callable[..., object], /, *arguments: object, **options: object
    ) -> Future[object]:
        future: Future[object] = Future()
        try:
            future.set_result(function(*arguments, **options))
        except BaseException as error:
            future.set_exception(error)
        return future

    thread.ThreadPoolExecutor.submit = submit


@contextmanager
def _run_anyio_workers_inline(to_thread: ModuleType) -> Iterator[None]:
    """Starlette and FastAPI run plain `def` routes, and read files, through this."""
    yield
    import asyncio

    async def run_sync(func: Callable[..., object], *arguments: object, **_: object) -> object:
        context = contextvars.copy_context()
        return await asyncio.get_running_loop().run_in_executor(None, context.run, func, *arguments)

    vars(to_thread)["run_sync"] = run_sync


@contextmanager
def _give_async_to_sync_its_own_loop(sync: ModuleType) -> Iterator[None]:
    """asgiref would hand the work to the outer loop, which cannot run until that work returns."""
    yield
    handler = sync.SyncToAsync.thread_handler

    def without_loop(self: object, _: object, /, *arguments: object, **options: object) -> object:
        return handler(self, None, *arguments, **options)

    sync.SyncToAsync.thread_handler = without_loop
    # Older versions also remember the loop in which the wrapper was made.
    sync.AsyncToSync.main_event_loop = property(lambda _: None, lambda _, loop: None)


class _AbsentSsl(ModuleType):
    """Has every name, for annotations, and none that can be called."""

    class _Anything:
        def __new__(cls, *_: object, **__: object) -> NoReturn:
            raise NotImplementedError("Python has no TLS in Wrack")

    def __getattr__(self, name: str) -> type:
        if name.startswith("_"):
            raise AttributeError(name)
        return self._Anything


@contextmanager
def _pretend_to_have_ssl(_: ModuleType) -> Iterator[None]:
    """Only for this import: other libraries test for `ssl`, and do well without it."""
    is_outermost = "ssl" not in sys.modules
    sys.modules.setdefault("ssl", _AbsentSsl("ssl"))
    try:
        yield
    finally:
        if is_outermost:
            del sys.modules["ssl"]


@contextmanager
def _let_fastapi_use_pydantic_1(module: ModuleType) -> Iterator[None]:
    """FastAPI 0.119 to 0.125 assume that pydantic 1 cannot run on Python 3.14. Now it can."""
    # pydantic itself must see the true version.
    importlib.import_module("pydantic")
    real = sys.version_info
    older = (3, 13, 0, "final", 0)
    vars(sys)["version_info"] = older
    try:
        yield
    finally:
        vars(sys)["version_info"] = real
    # It asks again when it writes the OpenAPI schema.
    vars(module)["sys"] = SimpleNamespace(version_info=older)


@contextmanager
def _hear_of_errors(signals: ModuleType) -> Iterator[None]:
    """Flask and Django each send this signal before they answer with their own 500."""
    yield
    signals.got_request_exception.connect(_note_error)


def _note_error(*_: object, **__: object) -> None:
    if error := sys.exception():
        errors.note(error)


_ADAPTATIONS: dict[str, Adaptation] = {
    "asyncio": _use_our_event_loop,
    "concurrent.futures.thread": _run_thread_pools_inline,
    "anyio.to_thread": _run_anyio_workers_inline,
    "anyio._core._sockets": _pretend_to_have_ssl,
    "anyio.streams.tls": _pretend_to_have_ssl,
    "asgiref.sync": _give_async_to_sync_its_own_loop,
    "fastapi._compat.main": _let_fastapi_use_pydantic_1,
    "flask.signals": _hear_of_errors,
    "django.core.signals": _hear_of_errors,
}
