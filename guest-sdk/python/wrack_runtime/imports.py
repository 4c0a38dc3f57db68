"""Imports modules from the files in memory, during the build and in an instance alike."""

import contextlib
import marshal
import os
import sys
from importlib.machinery import FileFinder, ModuleSpec, SourceFileLoader
from importlib.util import source_hash
from types import CodeType, ModuleType

from . import adaptations
from .layout import APP, PACKAGES, STANDARD_LIBRARY, is_in
from .plan import INTERFACES, Plan

_USUAL_ADVICE = "Use a pure-Python package in its place."
_ADVICE = {
    "pydantic-core": "Put `pydantic<2` in requirements.txt.",
    **dict.fromkeys(["psycopg", "psycopg2", "asyncpg"], "Reach the database with `wrack.db`."),
}

# Bytecode, by source file, for the modules that an instance is likely to import.
_precompiled: dict[str, bytes] = {}

# During the build, a folder that keeps the libraries' bytecode for the next build.
bytecode_cache: str | None = None


class NativeCodeError(ModuleNotFoundError):
    """The module is a package's native code, which the build has left out."""


def install(plan: Plan) -> None:
    sys.path[:] = [APP, STANDARD_LIBRARY, PACKAGES]
    sys.path_hooks[:] = [FileFinder.path_hook((_Loader, [".py"]))]
    sys.path_importer_cache.clear()
    sys.meta_path.insert(0, _MissingModules(plan))
    sys.dont_write_bytecode = True


def precompile(path: str) -> None:
    """Spares each instance that imports this file the work of compiling it."""
    # A file that is not valid Python is an error only if something imports it.
    with contextlib.suppress(SyntaxError, ValueError):
        _precompiled[path] = marshal.dumps(code_of(path))


def code_of(path: str) -> CodeType:
    if path in _precompiled:
        return _unmarshal(_precompiled[path])
    with open(path, "rb") as file:
        source = file.read()
    if bytecode_cache is None or is_in(APP, path):
        return compile(source, path, "exec", dont_inherit=True)

    cached = f"{bytecode_cache}/{source_hash(os.fsencode(path) + source).hex()}"
    # An earlier build may have been stopped while it wrote the file.
    with contextlib.suppress(FileNotFoundError, EOFError), open(cached, "rb") as file:
        return _unmarshal(file.read())
    code = compile(source, path, "exec", dont_inherit=True)
    with open(cached, "wb") as output:
        output.write(marshal.dumps(code))
    return code


def _unmarshal(bytecode: bytes) -> CodeType:
    code: CodeType = marshal.loads(bytecode)
    return code


class _Loader(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        return code_of(self.path)

    def exec_module(self, module: ModuleType) -> None:
        with adaptations.around_import(module):
            exec(code_of(self.path), vars(module))


class _MissingModules:
    """The first finder, which explains why a module is not there."""

    def __init__(self, plan: Plan) -> None:
        self._native = plan.native_modules
        self._absent = {f"wrack.{name}" for name in INTERFACES if name not in plan.capabilities}

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        if package := self._native.get(name):
            # Code that has a fallback catches this, as it would any `ImportError`.
            advice = _ADVICE.get(package.lower().removesuffix("-binary"), _USUAL_ADVICE)
            message = f"{package} needs its native code ({name}), which Wrack cannot run. {advice}"
            raise NativeCodeError(message, name=name)
        if name in self._absent:
            raise ImportError(f"{name} is not built in, since no file has a line `import {name}`")
        return None
