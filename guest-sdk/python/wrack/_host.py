"""Calls to the host.

An argument of the wrong type or range would trap the whole instance. So each is checked first, and
is then an ordinary exception.
"""

import math
import operator
import weakref
from collections.abc import Callable
from datetime import timedelta
from typing import Any, TypeAlias, TypeVar, TypeVarTuple

from componentize_py_types import Err

from . import DeniedError, HostError, InvalidError, UnavailableError

Result = TypeVar("Result")
Arguments = TypeVarTuple("Arguments")

# A number is in seconds.
Duration: TypeAlias = timedelta | float

# For each database, the connection that has this request's transaction.
transactions: dict[str, weakref.ref[Any]] = {}

_FAILURES = {
    "Failure_Denied": DeniedError,
    "Failure_Invalid": InvalidError,
    "Failure_Unavailable": UnavailableError,
}


def call(
    translate: Callable[[Any], Exception],
    function: Callable[[*Arguments], Result],
    *arguments: *Arguments,
) -> Result:
    """Calls an import, and raises what `translate` makes of its error."""
    try:
        return function(*arguments)
    except Err as error:
        raise translate(error.value) from None


def failure(case: Any) -> HostError:  # noqa: ANN401
    """Translates a `wrack:http/failures`, whose bindings only some components have."""
    return _FAILURES.get(type(case).__name__, HostError)(case.value)


def text(value: str) -> str:
    if not isinstance(value, str):
        raise TypeError(f"expected a str, and got {type(value).__name__}")
    return str.encode(value).decode()


def integer(value: int) -> int:
    number = operator.index(value)
    if not -(2**63) <= number < 2**63:
        raise OverflowError(f"{number} does not fit in 64 bits")
    return number


def milliseconds(duration: Duration) -> int:
    seconds = duration.total_seconds() if isinstance(duration, timedelta) else duration
    if seconds < 0:
        raise ValueError(f"a duration cannot be negative, and this is {duration}")
    return integer(math.ceil(seconds * 1000))
