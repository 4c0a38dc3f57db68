//! What a database says when a statement fails.

use http::StatusCode;

use crate::Error;
use crate::host::wire::sql as wire;

/// Why a statement failed, as [`Error::sql`] gives it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fault {
    /// The kind of failure.
    pub kind: FaultKind,
    /// The columns of a violated unique or not-null constraint.
    pub columns: Vec<String>,
}

/// A kind of failure, which is the same on every engine. Each variant lists the status that the client gets
/// if the error is passed on with `?`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FaultKind {
    /// A value is taken already: 409.
    UniqueViolation,
    /// A row refers to one that is not there, or is still referred to: 409.
    ForeignKeyViolation,
    /// A column that needs a value has none: 500.
    NotNullViolation,
    /// A `CHECK` does not hold: 500.
    CheckViolation,
    /// Another transaction was in the way, and trying again may work: 503.
    Contention,
    /// The database cannot be reached now: 503.
    Unavailable,
    /// The grant or the sandbox does not allow the statement: 500.
    Denied,
    /// The result is over the handler's `max_result`, or the statement needs too much memory or
    /// temporary disk: 500.
    TooLarge,
    /// Any other fault in the statement or its parameters: 500.
    Invalid,
}

#[cold]
pub(super) fn explain(error: wire::Error, sql: &str) -> Error {
    let (kind, status) = match error.kind {
        wire::ErrorKind::UniqueViolation => (FaultKind::UniqueViolation, 409),
        wire::ErrorKind::ForeignKeyViolation => (FaultKind::ForeignKeyViolation, 409),
        wire::ErrorKind::NotNullViolation => (FaultKind::NotNullViolation, 500),
        wire::ErrorKind::CheckViolation => (FaultKind::CheckViolation, 500),
        wire::ErrorKind::Contention => (FaultKind::Contention, 503),
        wire::ErrorKind::Unavailable => (FaultKind::Unavailable, 503),
        wire::ErrorKind::Denied => (FaultKind::Denied, 500),
        wire::ErrorKind::TooLarge => (FaultKind::TooLarge, 500),
        wire::ErrorKind::Invalid => (FaultKind::Invalid, 500),
    };
    let status = StatusCode::from_u16(status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    let cause = format!("{}, in `{sql:.200}`", error.message);
    Error::hidden(status, cause, Some(Fault { kind, columns: error.columns }))
}
