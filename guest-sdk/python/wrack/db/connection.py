"""Connections and cursors. The host has the real connections, so these cost nothing to make."""

import itertools
import re
import weakref
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Self, TypeAlias

from wit_world.imports import sql

from .. import _host
from .errors import InterfaceError, ProgrammingError, translate
from .values import from_sql, to_sql

Row: TypeAlias = tuple[Any, ...]
Column: TypeAlias = tuple[str, type | None, None, None, None, None, None]

_SELECT = re.compile(r"\s*SELECT\b", re.IGNORECASE)
_LOCKS_ROWS = re.compile(r"\bFOR\s+(UPDATE|SHARE|NO\s+KEY|KEY)\b", re.IGNORECASE)


def connect(database: str = "main", *, autocommit: bool = False) -> "Connection":
    """`database` is a name from the handler's `databases`."""
    return Connection(database, autocommit=autocommit)


class Connection:
    """As a context manager it commits, or rolls back after an exception, and stays open.

    A transaction starts at the first statement that is not a plain `SELECT`, so that a request
    which only reads does not hold SQLite's write lock. It ends with the request at the latest.
    """

    def __init__(self, database: str, *, autocommit: bool = False) -> None:
        self.autocommit = autocommit
        self._database = _host.text(database)
        self._is_closed = False

    @property
    def in_transaction(self) -> bool:
        owner = _host.transactions.get(self._database)
        return owner is not None and owner() is self

    def cursor(self) -> "Cursor":
        self._check_open()
        return Cursor(self)

    def execute(self, operation: str, parameters: Sequence[object] = ()) -> "Cursor":
        return self.cursor().execute(operation, parameters)

    def executemany(self, operation: str, rows: Iterable[Sequence[object]]) -> "Cursor":
        return self.cursor().executemany(operation, rows)

    def begin(self) -> None:
        """Starts the transaction now, so that it covers the reads that come before a write."""
        self._check_open()
        if not self.in_transaction:
            self._check_turn(is_write=True)
            _host.call(translate, sql.begin, self._database)
            _host.transactions[self._database] = weakref.ref(self)

    def commit(self) -> None:
        self._check_open()
        if self.in_transaction:
            del _host.transactions[self._database]
            _host.call(translate, sql.commit, self._database)

    def rollback(self) -> None:
        self._check_open()
        if self.in_transaction:
            self._roll_back()

    def close(self) -> None:
        if self.in_transaction:
            self._roll_back()
        self._is_closed = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self.commit()
        elif self.in_transaction:
            self._roll_back()

    def _query(self, statement: str, parameters: list[sql.Value]) -> sql.Rows:
        is_write = not _SELECT.match(statement) or bool(_LOCKS_ROWS.search(statement))
        if is_write and not self.autocommit:
            self.begin()
        else:
            self._check_turn(is_write=is_write)
        return _host.call(translate, sql.query, self._database, statement, parameters)

    def _check_turn(self, *, is_write: bool) -> None:
        """A request has one transaction on a database, and a write must not slip into another's."""
        owner = _host.transactions.get(self._database)
        if owner is None or owner() is self:
            return
        if owner() is None:
            # That connection was dropped without a commit.
            self._roll_back()
        elif is_write:
            raise ProgrammingError(
                f"another connection to {self._database} has a transaction open. "
                "Commit that first, or use one connection."
            )

    def _roll_back(self) -> None:
        del _host.transactions[self._database]
        _host.call(translate, sql.rollback, self._database)

    def _check_open(self) -> None:
        if self._is_closed:
            raise InterfaceError("the connection is closed")


class Cursor(Iterator[Row]):
    # Neither engine gives one through the host. Use `RETURNING`.
    lastrowid = None

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.arraysize = 1
        self.description: list[Column] | None = None
        self.rowcount = -1
        self._rows: Iterator[Row] | None = None
        self._is_closed = False

    def execute(self, operation: str, parameters: Sequence[object] = ()) -> Self:
        self._check_open()
        self._reset()
        if isinstance(parameters, str | bytes | Mapping):
            raise ProgrammingError("the parameters must be a list or a tuple, with one for each ?")
        result = self.connection._query(_host.text(operation), list(map(to_sql, parameters)))
        rows = [tuple(map(from_sql, row)) for row in result.rows]
        self.rowcount = len(rows) if result.columns else result.changed
        if result.columns:
            self.description = [
                (name, _type_of(row[index] for row in rows), None, None, None, None, None)
                for index, name in enumerate(result.columns)
            ]
            self._rows = iter(rows)
        return self

    def executemany(self, operation: str, rows: Iterable[Sequence[object]]) -> Self:
        self._check_open()
        changed = sum(self.execute(operation, parameters).rowcount for parameters in rows)
        self._reset()
        self.rowcount = changed
        return self

    def fetchone(self) -> Row | None:
        return next(self._unread(), None)

    def fetchmany(self, size: int | None = None) -> list[Row]:
        return list(itertools.islice(self._unread(), self.arraysize if size is None else size))

    def fetchall(self) -> list[Row]:
        return list(self._unread())

    def setinputsizes(self, sizes: object) -> None:
        """PEP 249 lets this do nothing."""

    def setoutputsize(self, size: int, column: int | None = None) -> None:
        """PEP 249 lets this do nothing."""

    def close(self) -> None:
        self._is_closed = True
        self._rows = None

    def __next__(self) -> Row:
        return next(self._unread())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _reset(self) -> None:
        self.description = None
        self.rowcount = -1
        self._rows = None

    def _unread(self) -> Iterator[Row]:
        self._check_open()
        if self._rows is None:
            raise ProgrammingError("there is nothing to fetch, since no statement has given rows")
        return self._rows

    def _check_open(self) -> None:
        self.connection._check_open()
        if self._is_closed:
            raise InterfaceError("the cursor is closed")


def _type_of(column: Iterable[object]) -> type | None:
    """The host sends values and not declared types, so a column of NULLs has none."""
    return next((type(value) for value in column if value is not None), None)
