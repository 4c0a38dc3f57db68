"""Replaces `open` and the file functions of `os`."""

import _io
import builtins
import errno
import io
import os
import posix
import stat
import time
import tokenize
from collections.abc import Callable
from typing import Any, TypeAlias

from . import descriptors, paths, tree
from .descriptors import OpenFile, RawFile
from .listing import Listing
from .paths import AnyPath

Function: TypeAlias = Callable[..., Any]

_host_open: Function = io.open
_host_rename = os.rename
_host_scandir = os.scandir


def install() -> None:
    replacements: dict[str, Function] = {
        "rename": _rename,
        "replace": _rename,
        "scandir": _scandir,
        "chdir": _chdir,
        "getcwd": lambda: paths.current_folder,
        "getcwdb": lambda: os.fsencode(paths.current_folder),
    }
    for name, in_memory in _BY_PATH.items():
        replacements[name] = _by_path(in_memory, getattr(os, name))
    for name in ("read", "write", "lseek", "ftruncate", "fstat", "fsync", "close"):
        replacements[name] = _by_descriptor(getattr(OpenFile, name), getattr(os, name))
    for name, function in replacements.items():
        # The import system calls `posix` itself. Like the built-in that it replaces, a static
        # method gets no `self` when a class holds it.
        for module in (os, posix):
            setattr(module, name, staticmethod(function))

    for module in (builtins, io, _io):
        vars(module)["open"] = staticmethod(_open)
    for module in (io, _io):
        vars(module)["open_code"] = lambda path: _open(path, "rb")
    # Tracebacks read their lines through this, which was bound before we came.
    vars(tokenize)["_builtin_open"] = _open


def _by_path(in_memory: Function, on_host: Function) -> Function:
    def call(path: AnyPath | int | None = ".", *arguments: object, **options: object) -> object:
        if isinstance(path, int):
            if path in descriptors.table and in_memory is _stat:
                return descriptors.table[path].fstat()
        elif options.get("dir_fd") is None:
            path = paths.absolute("." if path is None else path)
            if paths.is_in_memory(path):
                return in_memory(path, *arguments, **options)
        return on_host(path, *arguments, **options)

    return call


def _by_descriptor(in_memory: Function, on_host: Function) -> Function:
    def call(fd: int, *arguments: object) -> object:
        if opened := descriptors.table.get(fd):
            return in_memory(opened, *arguments)
        return on_host(fd, *arguments)

    return call


def _open(
    file: AnyPath | int,
    mode: str = "r",
    buffering: int = -1,
    encoding: str | None = None,
    errors: str | None = None,
    newline: str | None = None,
    closefd: bool = True,
    opener: Function | None = None,
) -> object:
    flags = descriptors.flags_of(mode)
    if isinstance(file, int):
        name: str | bytes | int = file
        number = file
    else:
        name = os.fspath(file)
        number = opener(name, flags) if opener else os.open(name, flags, 0o666)

    if opened := descriptors.table.get(number):
        raw = RawFile(opened, name, mode, closefd)
        return descriptors.stream(raw, mode, buffering, encoding, errors, newline)
    return _host_open(name, mode, buffering, encoding, errors, newline, closefd, lambda *_: number)


def _stat(path: str, **_: object) -> os.stat_result:
    return tree.status(tree.find(path))


def _access(path: str, mode: int, **_: object) -> bool:
    return tree.exists(path) and (tree.is_writable(path) or not mode & os.W_OK)


def _readlink(path: str, **_: object) -> str:
    tree.find(path)
    raise tree.failure(errno.EINVAL, path)


def _chmod(path: str, mode: int, **_: object) -> None:
    """Files have no permissions here, but it is still an error to name a missing one."""
    tree.find(path)


def _utime(
    path: str,
    times: tuple[float, float] | None = None,
    ns: tuple[int, int] | None = None,
    **_: object,
) -> None:
    tree.touch(path, times[1] if times else ns[1] / 1e9 if ns else time.time())


_BY_PATH: dict[str, Function] = {
    "open": lambda path, flags, *_, **__: OpenFile(path, flags).number,
    "stat": _stat,
    "lstat": _stat,
    "access": _access,
    "readlink": _readlink,
    "listdir": lambda path: list(tree.find_folder(path)),
    "mkdir": lambda path, *_, **__: tree.make_folder(path),
    "rmdir": lambda path, **_: tree.remove_folder(path),
    "remove": lambda path, **_: tree.remove_file(path),
    "unlink": lambda path, **_: tree.remove_file(path),
    "chmod": _chmod,
    "utime": _utime,
}


def _scandir(path: AnyPath | int | None = None) -> object:
    if isinstance(path, int):
        return _host_scandir(path)
    given = os.fsdecode("." if path is None else path)
    folder = paths.absolute(given)
    if paths.is_in_memory(folder):
        return Listing(tree.find_folder(folder), given)
    return _host_scandir(folder)


def _rename(src: AnyPath, dst: AnyPath, **folders: int | None) -> None:
    if any(descriptor is not None for descriptor in folders.values()):
        return _host_rename(src, dst, **folders)
    source = paths.absolute(src)
    target = paths.absolute(dst)
    if paths.is_in_memory(source) != paths.is_in_memory(target):
        # As between two disks. `shutil.move` and Django then copy the file.
        raise tree.failure(errno.EXDEV, source)
    (tree.move if paths.is_in_memory(source) else _host_rename)(source, target)


def _chdir(path: AnyPath) -> None:
    folder = paths.absolute(path)
    if not stat.S_ISDIR(os.stat(folder).st_mode):
        raise tree.failure(errno.ENOTDIR, folder)
    paths.current_folder = folder
