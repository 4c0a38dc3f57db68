"""A folder's files as Python objects, which the snapshot can keep."""

import os
import pickle
import zlib
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

# Below this, compressing saves too little to be worth undoing in each instance.
_WORTH_COMPRESSING = 1024


class PackedFile(NamedTuple):
    modified: float
    size: int
    # It is compressed if it is shorter than `size`.
    stored: bytes

    def read(self) -> bytes:
        if len(self.stored) == self.size:
            return self.stored
        return zlib.decompress(self.stored, bufsize=self.size)


PackedFolder: TypeAlias = "dict[str, PackedFile | PackedFolder]"


def pack(
    path: str | os.PathLike[str], leave_out: Callable[[str], bool] = lambda _: False
) -> PackedFolder:
    folder: PackedFolder = {}
    for entry in sorted(os.scandir(path), key=lambda entry: entry.name):
        if entry.name == "__pycache__" or leave_out(entry.name):
            continue
        if entry.is_dir():
            folder[entry.name] = pack(entry.path, leave_out)
        elif entry.is_file():
            with open(entry.path, "rb") as file:
                content = file.read()
            folder[entry.name] = PackedFile(entry.stat().st_mtime, len(content), _shrink(content))
    return folder


def save(folder: PackedFolder, path: str | os.PathLike[str]) -> None:
    """Writes it whole or not at all, since a later build may trust what it finds."""
    with open(f"{path}.partial", "wb") as file:
        pickle.dump(folder, file, protocol=5)
    os.replace(f"{path}.partial", path)


def load(path: str) -> PackedFolder:
    with open(path, "rb") as file:
        return dict(pickle.load(file))


def _shrink(content: bytes) -> bytes:
    if len(content) < _WORTH_COMPRESSING:
        return content
    compressed = zlib.compress(content)
    return compressed if len(compressed) < len(content) * 0.9 else content
