//! PostgreSQL's errors, by kind.

use std::error::Error as _;
use std::fmt::Display;
use std::io;

use tokio_postgres::Error;
use tokio_postgres::error::{DbError, SqlState};

use crate::database::{Fault, Kind};

const STALE_PLAN: &str = "the statement's tables changed after it was prepared";

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        match error.as_db_error() {
            Some(error) => from_server(error),
            None if error.is_closed()
                || error.source().is_some_and(<dyn std::error::Error>::is::<io::Error>) =>
            {
                unreachable(with_cause(&error))
            }
            None => Kind::Invalid.because(with_cause(&error)),
        }
    }
}

pub(super) fn unreachable(cause: impl Display) -> Fault {
    Kind::Unavailable.because(format_args!("the server cannot be reached: {cause}"))
}

/// A wrong password or certificate will not mend itself, unlike a server that is starting up.
pub(super) fn connecting(error: &Error) -> Fault {
    let cause = error.source().and_then(|cause| cause.downcast_ref::<io::Error>());
    match error.as_db_error() {
        Some(error) if *error.code() == SqlState::INVALID_CATALOG_NAME => Kind::Invalid.because(
            format_args!("{}; create it, as `wrack db create` does for an app", error.message()),
        ),
        Some(error) => from_server(error),
        None if error.is_closed()
            || cause.is_some_and(|c| c.kind() != io::ErrorKind::InvalidData) =>
        {
            unreachable(with_cause(error))
        }
        None => Kind::Invalid.because(with_cause(error)),
    }
}

pub(super) fn is_stale_plan(fault: &Fault) -> bool {
    fault.message == STALE_PLAN
}

fn with_cause(error: &Error) -> String {
    error.source().map_or_else(|| error.to_string(), |cause| format!("{error}: {cause}"))
}

fn from_server(error: &DbError) -> Fault {
    let kind = match error.code().code() {
        "0A000" if error.routine() == Some("RevalidateCachedQuery") => {
            return Kind::Contention.because(STALE_PLAN);
        }
        "25006" => return Fault::read_only(),
        "23505" => Kind::UniqueViolation,
        "23503" | "23001" => Kind::ForeignKeyViolation,
        "23502" => Kind::NotNullViolation,
        "23514" => Kind::CheckViolation,
        "40001" | "40P01" | "55P03" => Kind::Contention,
        "42501" => Kind::Denied,
        "08P01" => Kind::Invalid,
        code if ["08", "53", "57P", "58"].iter().any(|class| code.starts_with(class)) => {
            Kind::Unavailable
        }
        _ => Kind::Invalid,
    };
    // "Key (title, author)=(Emma, Austen) already exists." The values stay out of the message.
    let key = error.detail().and_then(|detail| detail.split_once('(')?.1.split_once(")=("));
    let columns = match (kind, key) {
        (Kind::UniqueViolation, Some((names, _))) if !names.contains('(') => {
            names.split(", ").map(|name| name.trim_matches('"').into()).collect()
        }
        _ => error.column().map(Into::into).into_iter().collect(),
    };
    Fault { kind, message: error.message().into(), columns }
}
