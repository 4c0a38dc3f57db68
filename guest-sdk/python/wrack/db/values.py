"""Python's values as SQL's and back, and the type objects of PEP 249."""

import json
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from uuid import UUID

from wit_world.imports import sql

from .. import _host
from .errors import DataError, ProgrammingError

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


def to_sql(value: object) -> sql.Value:
    try:
        return _to_sql(value)
    except (OverflowError, TypeError, ValueError) as error:
        raise DataError(f"cannot pass this {type(value).__name__}: {error}") from None


def _to_sql(value: object) -> sql.Value:
    match value:
        case None:
            return sql.Value_Null()
        case bool():
            return sql.Value_Boolean(value)
        case int():
            return sql.Value_Integer(_host.integer(value))
        case float():
            return sql.Value_Real(float(value))
        case str():
            return sql.Value_Text(_host.text(value))
        case bytes() | bytearray() | memoryview():
            return sql.Value_Blob(bytes(value))
        case datetime():
            # A guest's local time is UTC.
            instant = value if value.utcoffset() is not None else value.replace(tzinfo=UTC)
            return sql.Value_Timestamp((instant - _EPOCH) // _MICROSECOND)
        case date() | time() | UUID():
            return sql.Value_Text(str(value))
        case Decimal():
            return sql.Value_Text(f"{value:f}")
        case dict() | list():
            compact = json.dumps(value, allow_nan=False, ensure_ascii=False, separators=(",", ":"))
            return sql.Value_Json(_host.text(compact))
    raise ProgrammingError(f"a parameter cannot be of the type {type(value).__name__}")


def from_sql(value: sql.Value) -> object:
    match value:
        case sql.Value_Null():
            return None
        case sql.Value_Timestamp(microseconds):
            try:
                return _EPOCH + microseconds * _MICROSECOND
            except OverflowError:
                raise DataError("a time in the result is outside the years 1 to 9999") from None
        case sql.Value_Json(text):
            return json.loads(text)
    return value.value


class TypeGroup:
    """Equal to the type code of each column of its kind. A type code is a Python type."""

    def __init__(self, *types: type) -> None:
        self._types = types

    def __eq__(self, other: object) -> bool:
        return other is self or any(other is member for member in self._types)

    def __hash__(self) -> int:
        return hash(self._types)


STRING = TypeGroup(str)
BINARY = TypeGroup(bytes)
NUMBER = TypeGroup(int, float, bool)
DATETIME = TypeGroup(datetime)
ROWID = TypeGroup()

Binary = bytes
Date = date
Time = time
Timestamp = datetime


def TimestampFromTicks(ticks: float) -> datetime:
    return datetime.fromtimestamp(ticks, UTC)


def DateFromTicks(ticks: float) -> date:
    return TimestampFromTicks(ticks).date()


def TimeFromTicks(ticks: float) -> time:
    return TimestampFromTicks(ticks).time()
