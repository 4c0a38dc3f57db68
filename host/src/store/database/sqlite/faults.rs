//! Classifies SQLite's errors as faults.

use rusqlite::{Error, ErrorCode, ffi};

use crate::store::database::{Fault, Kind};

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        let (failure, message) = match error {
            Error::SqliteFailure(failure, Some(message))
            | Error::SqlInputError { error: failure, msg: message, .. } => (failure, message),
            Error::SqliteFailure(failure, None) => (failure, failure.to_string()),
            other => return Kind::Invalid.because(other),
        };
        let kind = match (failure.code, failure.extended_code.get()) {
            (_, ffi::SQLITE_CONSTRAINT_UNIQUE | ffi::SQLITE_CONSTRAINT_PRIMARYKEY) => {
                Kind::UniqueViolation
            }
            (_, ffi::SQLITE_CONSTRAINT_NOTNULL) => Kind::NotNullViolation,
            (_, ffi::SQLITE_CONSTRAINT_CHECK) => Kind::CheckViolation,
            // Matched by its message, since `ON DELETE RESTRICT` fails with the error code of a trigger.
            (ErrorCode::ConstraintViolation, _) if message.starts_with("FOREIGN KEY") => {
                Kind::ForeignKeyViolation
            }
            (ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked, _) => Kind::Contention,
            (
                ErrorCode::DiskFull
                | ErrorCode::SystemIoFailure
                | ErrorCode::CannotOpen
                | ErrorCode::OutOfMemory,
                _,
            ) => Kind::Unavailable,
            (ErrorCode::AuthorizationForStatementDenied | ErrorCode::ReadOnly, _) => Kind::Denied,
            _ if message.starts_with("not authorized") => Kind::Denied,
            (ErrorCode::TooBig, _) => Kind::TooLarge,
            _ => Kind::Invalid,
        };
        // "UNIQUE constraint failed: books.title, books.author"
        let columns = match (kind, message.split_once(": ")) {
            (Kind::UniqueViolation | Kind::NotNullViolation, Some((_, list))) => {
                list.split(", ").filter_map(|name| Some(name.split_once('.')?.1.into())).collect()
            }
            _ => Vec::new(),
        };
        Self { kind, message, columns }
    }
}
