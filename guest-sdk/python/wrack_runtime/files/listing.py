"""What `os.scandir` gives for a folder in memory."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from . import tree


@dataclass(frozen=True)
class Entry:
    """An `os.DirEntry`."""

    name: str
    path: str
    _node: tree.Node

    def __fspath__(self) -> str:
        return self.path

    def is_dir(self, *, follow_symlinks: bool = True) -> bool:
        return isinstance(self._node, dict)

    def is_file(self, *, follow_symlinks: bool = True) -> bool:
        return not self.is_dir()

    def is_symlink(self) -> bool:
        return False

    def is_junction(self) -> bool:
        return False

    def inode(self) -> int:
        return self.stat().st_ino

    def stat(self, *, follow_symlinks: bool = True) -> os.stat_result:
        return tree.status(self._node)


class Listing(Iterator[Entry]):
    def __init__(self, folder: tree.Folder, path_as_given: str) -> None:
        self._entries = iter(
            [Entry(name, os.path.join(path_as_given, name), node) for name, node in folder.items()]
        )

    def __next__(self) -> Entry:
        return next(self._entries)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._entries = iter([])
