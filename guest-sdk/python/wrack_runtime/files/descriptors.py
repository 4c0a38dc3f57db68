"""Open files in memory, and the numbers that stand for them."""

import errno
import io
import itertools
import os
import time
from collections.abc import Buffer

from . import tree

# Far above any descriptor that WASI gives out.
_numbers = itertools.count(1 << 20)
table: dict[int, "OpenFile"] = {}


class OpenFile:
    """What a descriptor refers to. Its methods mirror the functions of `os` with their names."""

    def __init__(self, path: str, flags: int) -> None:
        self.file = tree.open_file(path, flags)
        self.flags = flags
        self.position = 0
        file = self.file
        self._content = file.content if isinstance(file, tree.WritableFile) else file.read()
        self.number = next(_numbers)
        table[self.number] = self

    def read(self, length: int) -> bytes:
        if self.flags & os.O_ACCMODE == os.O_WRONLY:
            raise tree.failure(errno.EBADF)
        piece = bytes(self._content[self.position : self.position + length])
        self.position += len(piece)
        return piece

    def write(self, data: Buffer) -> int:
        content = self._content_to_change()
        if self.flags & os.O_APPEND:
            self.position = len(content)
        if self.position > len(content):
            self.ftruncate(self.position)
        piece = bytes(data)
        content[self.position : self.position + len(piece)] = piece
        self.position += len(piece)
        return len(piece)

    def lseek(self, offset: int, whence: int) -> int:
        position = offset + (0, self.position, self.file.size)[whence]
        if position < 0:
            raise tree.failure(errno.EINVAL)
        self.position = position
        return position

    def ftruncate(self, length: int) -> None:
        content = self._content_to_change()
        content[length:] = bytes(max(0, length - len(content)))

    def fstat(self) -> os.stat_result:
        return tree.status(self.file)

    def fsync(self) -> None:
        """There is no disk to wait for."""

    def close(self) -> None:
        table.pop(self.number, None)

    def _content_to_change(self) -> bytearray:
        if not isinstance(self.file, tree.WritableFile) or self.flags & os.O_ACCMODE == os.O_RDONLY:
            raise tree.failure(errno.EBADF)
        self.file.modified = time.time()
        return self.file.content


class RawFile(io.RawIOBase):
    """Does for an `OpenFile` what `io.FileIO` does for a real descriptor."""

    def __init__(self, opened: OpenFile, name: object, mode: str, closefd: bool) -> None:
        self._opened = opened
        self.name = name
        self.mode = mode.replace("t", "").replace("b", "") + "b"
        self.closefd = closefd
        if "a" in mode:
            opened.lseek(0, os.SEEK_END)

    def readable(self) -> bool:
        return "r" in self.mode or "+" in self.mode

    def writable(self) -> bool:
        return "r" not in self.mode or "+" in self.mode

    def seekable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._opened.number

    def readinto(self, buffer: Buffer) -> int:
        view = memoryview(buffer).cast("B")
        piece = self._opened.read(len(view))
        view[: len(piece)] = piece
        return len(piece)

    def readall(self) -> bytes:
        return self._opened.read(self._opened.file.size)

    def write(self, data: Buffer) -> int:
        return self._opened.write(data)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._opened.lseek(offset, whence)

    def truncate(self, size: int | None = None) -> int:
        size = self._opened.position if size is None else size
        self._opened.ftruncate(size)
        return size

    def close(self) -> None:
        super().close()
        if self.closefd:
            self._opened.close()


def flags_of(mode: str) -> int:
    """The flags of `os.open` for a mode of `open`."""
    kinds = {
        "r": 0,
        "w": os.O_CREAT | os.O_TRUNC,
        "x": os.O_CREAT | os.O_EXCL,
        "a": os.O_CREAT | os.O_APPEND,
    }
    kind = mode.strip("bt+")
    if kind not in kinds:
        raise ValueError(f"invalid mode: {mode!r}")
    access = os.O_RDWR if "+" in mode else os.O_RDONLY if kind == "r" else os.O_WRONLY
    return access | kinds[kind]


def stream(
    raw: RawFile,
    mode: str,
    buffering: int,
    encoding: str | None,
    errors: str | None,
    newline: str | None,
) -> io.IOBase:
    """Wraps a raw file in the layers that `open` gives it."""
    if buffering == 0:
        return raw
    buffered: io.BufferedRandom | io.BufferedReader | io.BufferedWriter
    if "+" in mode:
        buffered = io.BufferedRandom(raw)
    else:
        buffered = io.BufferedReader(raw) if raw.readable() else io.BufferedWriter(raw)
    if "b" in mode:
        return buffered
    text = io.TextIOWrapper(buffered, encoding, errors, newline, line_buffering=buffering == 1)
    text.mode = mode  # type: ignore[misc]
    return text
