"""The folders and files in memory, by absolute and normalised path."""

import errno
import os
import stat
import time
from typing import TypeAlias, cast

from ..archive import PackedFile, PackedFolder
from ..layout import TEMPORARY, is_in


class WritableFile:
    def __init__(self) -> None:
        self.content = bytearray()
        self.modified = time.time()

    @property
    def size(self) -> int:
        return len(self.content)


File: TypeAlias = PackedFile | WritableFile
Folder: TypeAlias = "dict[str, Node]"
Node: TypeAlias = "File | Folder"

root: Folder = {}


def mount(path: str, folder: PackedFolder) -> None:
    """`path` has one part, as `/app` does."""
    root[path.lstrip("/")] = cast(Folder, folder)


def failure(number: int, path: str | None = None) -> OSError:
    return OSError(number, os.strerror(number), path)


def find(path: str) -> Node:
    node: Node = root
    for name in path.split("/")[1:]:
        if not isinstance(node, dict):
            raise failure(errno.ENOTDIR, path)
        if name not in node:
            raise failure(errno.ENOENT, path)
        node = node[name]
    return node


def find_folder(path: str) -> Folder:
    node = find(path)
    if not isinstance(node, dict):
        raise failure(errno.ENOTDIR, path)
    return node


def exists(path: str) -> bool:
    try:
        find(path)
    except OSError:
        return False
    return True


def is_writable(path: str) -> bool:
    return path == TEMPORARY or is_in(TEMPORARY, path)


def status(node: Node) -> os.stat_result:
    if isinstance(node, dict):
        mode, size, modified = stat.S_IFDIR | 0o755, 0, 0.0
    else:
        mode, size, modified = stat.S_IFREG | 0o644, node.size, node.modified
    times: dict[str, float] = {}
    for name in ("st_atime", "st_mtime", "st_ctime"):
        times |= {name: modified, f"{name}_ns": int(modified * 1e9)}
    return os.stat_result((mode, id(node), 0, 1, 0, 0, size, *[int(modified)] * 3), times)


def open_file(path: str, flags: int) -> File:
    """Finds, makes or empties a file, as the flags of `os.open` ask."""
    if flags & os.O_CREAT and not exists(path):
        folder, name = _place_to_change(path)
        folder[name] = WritableFile()
    elif flags & os.O_CREAT and flags & os.O_EXCL:
        raise failure(errno.EEXIST, path)
    node = find(path)
    if isinstance(node, dict):
        raise failure(errno.EISDIR, path)
    if flags & os.O_ACCMODE != os.O_RDONLY and isinstance(node, PackedFile):
        raise failure(errno.EROFS, path)
    if flags & os.O_TRUNC and isinstance(node, WritableFile):
        node.content.clear()
    return node


def make_folder(path: str) -> None:
    """This works anywhere, since many apps make a folder that they may never write to."""
    if exists(path):
        raise failure(errno.EEXIST, path)
    parent, _, name = path.rpartition("/")
    find_folder(parent)[name] = {}


def remove_file(path: str) -> None:
    if isinstance(find(path), dict):
        raise failure(errno.EISDIR, path)
    folder, name = _place_to_change(path)
    del folder[name]


def remove_folder(path: str) -> None:
    folder, name = _place_to_change(path)
    if find_folder(path):
        raise failure(errno.ENOTEMPTY, path)
    del folder[name]


def move(source: str, target: str) -> None:
    node = find(source)
    old_folder, old_name = _place_to_change(source)
    new_folder, new_name = _place_to_change(target)
    if is_in(source, target):
        raise failure(errno.EINVAL, target)
    if source != target and new_name in new_folder:
        (remove_folder if isinstance(node, dict) else remove_file)(target)
    new_folder[new_name] = old_folder.pop(old_name)


def touch(path: str, modified: float) -> None:
    node = find(path)
    if not is_writable(path):
        raise failure(errno.EROFS, path)
    if isinstance(node, WritableFile):
        node.modified = modified


def _place_to_change(path: str) -> tuple[Folder, str]:
    parent, _, name = path.rpartition("/")
    if not is_writable(parent):
        raise failure(errno.EROFS, path)
    return find_folder(parent), name
