"""Imports during the build what requests would otherwise import in each new instance."""

import dis
import importlib
import os
import sys
from collections.abc import Iterable, Iterator
from types import CodeType

from . import imports
from .layout import APP, is_in

# For each module, what it imports only once a request needs it.
_LAZY_IMPORTS = {
    "os": "encodings.ascii encodings.latin_1 encodings.idna linecache",
    "datetime": "_strptime",
    "email": "email.parser email.policy",
    "zoneinfo": "importlib.resources importlib.resources.readers importlib.readers tzdata",
    "asyncio": "concurrent.futures.thread",
    "jinja2": "jinja2.debug jinja2.ext encodings.unicode_escape",
    "flask": "flask.debughelpers",
    "anyio": "anyio._backends._asyncio anyio._core._fileio anyio._core._tasks anyio.to_thread "
    "anyio._core._streams anyio._core._synchronization",
    "django": "django.views.defaults django.views.csrf django.views.debug django.views.static "
    "django.template.defaulttags django.template.defaultfilters django.template.loader_tags "
    "django.template.loaders.cached django.template.loaders.filesystem "
    "django.template.loaders.app_directories django.template.context_processors "
    "django.core.files.uploadhandler django.core.cache.backends.locmem "
    "django.utils.translation.trans_real django.utils.translation.reloader "
    "django.conf.urls django.conf.locale.en.formats django.db.backends.dummy.base",
    "django.contrib.sessions": "django.contrib.sessions.serializers",
    "django.contrib.messages": "django.contrib.messages.storage.fallback "
    "django.contrib.messages.context_processors",
}

# Importing these does something, or loads a debugger that a request has no use for.
_NEVER = {"antigravity", "this", "pdb", "doctest", "unittest", "__main__"}


def loaded_libraries() -> list[str]:
    """The modules in memory that are not the app's, in the order in which they were finished."""
    return [name for name in list(sys.modules) if not _is_apps(name)]


def libraries_named_by(files: Iterable[str]) -> list[str]:
    """What these files of the app import anywhere, as inside a function."""
    names: list[str] = []
    for file in sorted(files):
        try:
            names += _imported_names(imports.code_of(file))
        except (SyntaxError, ValueError):
            continue
    return [name for name in names if not _is_apps(name) and name not in _NEVER]


def app_files() -> set[str]:
    files = (f"{folder}/{name}" for folder, _, names in os.walk(APP) for name in names)
    return {file for file in files if file.endswith(".py")}


def loaded_app_files() -> set[str]:
    return {file for file in map(_file_of, list(sys.modules)) if is_in(APP, file)}


def import_libraries(names: Iterable[str]) -> None:
    """Imports each of them that can be imported now, and then what those will want later."""
    failed: set[str] = set()
    for name in names:
        _try_import(name, failed)
    for module, lazy in _LAZY_IMPORTS.items():
        if module in sys.modules:
            for name in lazy.split():
                _try_import(name, failed)


def _try_import(name: str, failed: set[str]) -> bool:
    if name in sys.modules:
        return True
    parent = name.rpartition(".")[0]
    if name in failed or parent and not _try_import(parent, failed):
        return False
    before = set(sys.modules)
    try:
        importlib.import_module(name)
    except (Exception, SystemExit):
        # Django's models, for one, can load only after the app's settings.
        failed.add(name)
        _forget(set(sys.modules) - before)
        return False
    return True


def _forget(names: set[str]) -> None:
    """Unloads the modules that a failed import brought in, which may hold half of it."""
    for name in names:
        # The standard library cannot depend on a package, and parts of it can load only once.
        if name.partition(".")[0] in sys.stdlib_module_names:
            continue
        del sys.modules[name]
        parent, _, child = name.rpartition(".")
        if parent in sys.modules and parent not in names:
            vars(sys.modules[parent]).pop(child, None)


def _imported_names(code: CodeType) -> Iterator[str]:
    """The name in `from a import b` may be a module, so that gives both `a` and `a.b`."""
    module = ""
    for instruction in dis.get_instructions(code):
        if instruction.opname == "IMPORT_NAME":
            module = instruction.argval
            if module:
                yield module
        elif instruction.opname == "IMPORT_FROM" and module:
            yield f"{module}.{instruction.argval}"
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _imported_names(constant)


def _is_apps(module: str) -> bool:
    top = module.partition(".")[0]
    if os.path.exists(f"{APP}/{top}.py") or os.path.exists(f"{APP}/{top}/__init__.py"):
        return True
    # A folder with no `__init__.py` is a package too, unless a library has its name.
    return os.path.isdir(f"{APP}/{top}") and not _file_of(top)


def _file_of(module: str) -> str:
    return getattr(sys.modules.get(module), "__dict__", {}).get("__file__") or ""
