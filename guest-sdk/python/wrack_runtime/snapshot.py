"""Runs once, during the build, and leaves the memory that each instance starts from."""

import contextlib
import gc
import importlib
import os
import random
import sys
from collections.abc import Iterator
from typing import NoReturn

from . import application, archive, imports, plan, preload, warming
from .application import Server
from .diagnosis import explain
from .files import calls, paths, tree
from .instance import Instance
from .layout import APP, BUILD, PACKAGES, STANDARD_LIBRARY, TEMPORARY
from .plan import Outcome, Plan
from .watch import Watch

# These need a screen or a terminal, or serve only to install Python.
_USELESS_IN_A_GUEST = {
    *("idlelib", "tkinter", "turtle.py", "turtledemo", "curses", "pydoc_data"),
    *("ensurepip", "venv", "config-3.14-wasm32-wasi"),
}


def prepare() -> Instance:
    wanted = Plan(**plan.load(f"{BUILD}/{plan.PLAN}"))
    instance = Instance(wanted.entry)
    _embed_files()
    imports.install(wanted)
    imports.bytecode_cache = f"{BUILD}/bytecode"
    os.makedirs(imports.bytecode_cache, exist_ok=True)
    os.environ.clear()
    # Their bindings can be imported only now.
    for module in wanted.capabilities:
        importlib.import_module(f"wrack.{module}")

    with _muted(), _collecting_unseeded(instance.generators):
        if wanted.libraries is None:
            instance.loaded = _load_app(wanted.entry)
        else:
            _load_libraries(wanted.libraries)
        for file in preload.app_files() - preload.loaded_app_files():
            imports.precompile(file)

    instance.variables = dict(os.environ)
    imports.bytecode_cache = None
    # What needs asyncio may be wanted only by an instance, where the real folder is gone.
    tree.mount(BUILD, {__package__: archive.pack(os.path.dirname(__file__))})
    paths.is_granted.cache_clear()
    # A collection writes to every object that it visits, and so makes an instance copy its page.
    gc.collect()
    gc.freeze()
    return instance


def _embed_files() -> None:
    # Only the guest can see the standard library, so it packs that itself, for later builds too.
    packed = f"{BUILD}/python.archive"
    if not os.path.exists(packed):
        archive.save(archive.pack(STANDARD_LIBRARY, _USELESS_IN_A_GUEST.__contains__), packed)
    for folder in (APP, PACKAGES, STANDARD_LIBRARY):
        tree.mount(folder, archive.load(f"{BUILD}{folder}.archive"))
    tree.mount(TEMPORARY, {})
    calls.install()


def _load_app(entry: str) -> Server:
    """Imports the app, and stops the build if that fails or cannot go into a snapshot."""
    watch = Watch()
    try:
        with watch.watching():
            server = application.load(entry)
            warming.load_django_urls()
            preload.import_libraries(preload.libraries_named_by(preload.loaded_app_files()))
            warming.warm_frameworks()
    except BaseException as error:
        if not watch.may_have_caused(error):
            _stop(Outcome(error=explain(entry, error)))
    if watch.finding:
        libraries = preload.loaded_libraries()
        libraries += preload.libraries_named_by(preload.app_files())
        _stop(Outcome(deferral=watch.finding, libraries=libraries))
    return server


def _load_libraries(names: list[str]) -> None:
    # No library may bring in the app by a side door.
    sys.path.remove(APP)
    preload.import_libraries(names)
    for name in set(names).difference(sys.modules):
        stem = f"{PACKAGES}/{name.replace('.', '/')}"
        for file in filter(tree.exists, (f"{stem}.py", f"{stem}/__init__.py")):
            imports.precompile(file)
    warming.warm_frameworks()
    sys.path.insert(0, APP)


def _stop(outcome: Outcome) -> NoReturn:
    plan.save(outcome, f"{BUILD}/{plan.OUTCOME}")
    raise RuntimeError(f"the build was stopped: see {plan.OUTCOME}")


@contextlib.contextmanager
def _muted() -> Iterator[None]:
    """componentize-py fails if the guest prints much.

    The streams themselves stay, since a logger that is set up now holds on to them.
    """
    streams = (sys.stdout, sys.stderr)
    for stream in streams:
        vars(stream)["write"] = len
    try:
        yield
    finally:
        for stream in streams:
            del vars(stream)["write"]


@contextlib.contextmanager
def _collecting_unseeded(generators: list[random.Random]) -> Iterator[None]:
    seed = random.Random.seed

    def noting_seed(self: random.Random, a: int | None = None, version: int = 2) -> None:
        generators[:] = [other for other in generators if other is not self]
        if a is None:
            generators.append(self)
        seed(self, a, version)

    random.Random.seed = noting_seed  # type: ignore[method-assign, assignment]
    try:
        yield
    finally:
        random.Random.seed = seed  # type: ignore[method-assign]
