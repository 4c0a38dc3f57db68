"""Bytes by key, kept by the host. Each call is atomic, and stored when it returns."""

from collections.abc import Iterator

from wit_world.imports import kv

from . import _host
from ._host import Duration, failure, text

_KEYS_IN_A_PAGE = 1000


class Store:
    """The handler's own store, or one that its `shared_kv` names.

    A value that is a `str` is stored as UTF-8. A `ttl` is a `timedelta` or a number of seconds.
    """

    def __init__(self, name: str | None = None) -> None:
        self._name = None if name is None else text(name)

    def get(self, key: str) -> bytes | None:
        return _host.call(failure, kv.get, self._name, text(key))

    def set(self, key: str, value: bytes | str, *, ttl: Duration | None = None) -> None:
        _host.call(failure, kv.set, self._name, text(key), _bytes(value), _lifetime(ttl))

    def delete(self, key: str) -> bool:
        """Returns whether the key was there."""
        return _host.call(failure, kv.delete, self._name, text(key))

    def increment(self, key: str, by: int = 1, *, ttl: Duration | None = None) -> int:
        """Returns the sum. An absent key counts as zero, and only then does `ttl` apply."""
        amount = _host.integer(by)
        return _host.call(failure, kv.increment, self._name, text(key), amount, _lifetime(ttl))

    def compare_and_swap(
        self,
        key: str,
        old: bytes | str | None,
        new: bytes | str | None,
        *,
        ttl: Duration | None = None,
    ) -> bool:
        """Replaces `old` with `new`, or returns False if that is not there. None means absent."""
        before = None if old is None else _bytes(old)
        after = None if new is None else _bytes(new)
        swap = kv.compare_and_swap
        return _host.call(failure, swap, self._name, text(key), before, after, _lifetime(ttl))

    def keys(self, prefix: str = "") -> Iterator[str]:
        """The keys that start with `prefix`, in byte order."""
        after: str | None = None
        while True:
            page: list[str] = _host.call(failure, kv.keys, self._name, text(prefix), after)
            yield from page
            if len(page) < _KEYS_IN_A_PAGE:
                return
            after = page[-1]


def _bytes(value: bytes | str) -> bytes:
    return value.encode() if isinstance(value, str) else bytes(memoryview(value))


def _lifetime(ttl: Duration | None) -> int | None:
    return None if ttl is None else _host.milliseconds(ttl)
