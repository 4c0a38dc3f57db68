"""The exceptions of PEP 249, and which of them each of the host's errors is."""

from collections.abc import Sequence

from wit_world.imports import sql


class Warning(Exception):
    """PEP 249 asks for it. Nothing raises it."""


class Error(Exception):
    def __init__(self, message: str, kind: str = "invalid", columns: Sequence[str] = ()) -> None:
        super().__init__(message)
        # The host's name for the fault, such as `unique-violation`.
        self.kind = kind
        # The columns of a violated constraint, where the database names them.
        self.columns = list(columns)


class InterfaceError(Error):
    """The connection or the cursor is closed."""


class DatabaseError(Error):
    pass


class DataError(DatabaseError):
    """A parameter is out of range, or a result is too large."""


class OperationalError(DatabaseError):
    """The database is busy or out of reach, or the grant does not allow the statement."""


class IntegrityError(DatabaseError):
    """The statement violates a constraint."""


class InternalError(DatabaseError):
    """PEP 249 asks for it. Nothing raises it."""


class ProgrammingError(DatabaseError):
    """The statement or its parameters are at fault."""


class NotSupportedError(DatabaseError):
    """PEP 249 asks for it. Nothing raises it."""


_CLASSES: dict[sql.ErrorKind, type[Error]] = {
    sql.ErrorKind.UNIQUE_VIOLATION: IntegrityError,
    sql.ErrorKind.FOREIGN_KEY_VIOLATION: IntegrityError,
    sql.ErrorKind.NOT_NULL_VIOLATION: IntegrityError,
    sql.ErrorKind.CHECK_VIOLATION: IntegrityError,
    sql.ErrorKind.CONTENTION: OperationalError,
    sql.ErrorKind.UNAVAILABLE: OperationalError,
    sql.ErrorKind.DENIED: OperationalError,
    sql.ErrorKind.TOO_LARGE: DataError,
    sql.ErrorKind.INVALID: ProgrammingError,
}


def translate(error: sql.Error) -> Error:
    kind = error.kind.name.lower().replace("_", "-")
    return _CLASSES[error.kind](error.message, kind, error.columns)
