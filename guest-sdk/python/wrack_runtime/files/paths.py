"""Decides whether a path is in memory or is the host's."""

import functools
import os
from typing import TypeAlias

from ..layout import APP, TEMPORARY
from . import tree

AnyPath: TypeAlias = str | bytes | os.PathLike[str] | os.PathLike[bytes]

_host_stat = os.stat

current_folder = APP


def absolute(path: AnyPath) -> str:
    text = os.fsdecode(path)
    if "\0" in text:
        raise ValueError("embedded null byte")
    if not text:
        return text
    if not text.startswith("/"):
        text = f"{current_folder}/{text}"
    # No link is in memory, so `..` means what it says. POSIX would keep two leading slashes.
    return os.path.normpath("/" + text.lstrip("/"))


def is_in_memory(path: str) -> bool:
    """A `dirs` grant of `/tmp`, or of a folder right below `/app`, hides what memory has there."""
    parts = path.split("/", 3)
    if len(parts) < 2 or parts[1] not in tree.root:
        return False
    top = "/" + parts[1]
    if top == TEMPORARY:
        return not is_granted(top)
    if top == APP and len(parts) > 2:
        return not is_granted(f"{top}/{parts[2]}")
    return True


@functools.lru_cache(maxsize=128)
def is_granted(folder: str) -> bool:
    try:
        _host_stat(folder)
    except OSError:
        return False
    return True
