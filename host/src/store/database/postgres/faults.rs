//! Classifies PostgreSQL's errors as faults.

use std::error::Error as _;
use std::fmt::Display;
use std::io;

use tokio_postgres::Error;
use tokio_postgres::error::{DbError, SqlState};

use crate::store::database::{Fault, Kind};

const STALE_PLAN: &str = "the statement's tables changed after it was prepared";
const UNREACHABLE: &str = "the server cannot be reached";
const OVER_LIMIT: &str = "the statement is over a limit of the server's";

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
    Kind::Unavailable.because(format_args!("{UNREACHABLE}: {cause}"))
}

pub(super) fn silent() -> Fault {
    unreachable("it does not answer")
}

pub(super) fn is_unreachable(fault: &Fault) -> bool {
    fault.message.starts_with(UNREACHABLE)
}

pub(super) fn is_read_only(fault: &Fault) -> bool {
    fault.message == Fault::read_only().message
}

/// Whether one of the server's own limits was exceeded. The server has then ended the statement, whereas it
/// is still running when the host stops reading a result.
pub(super) fn is_over_servers_limit(fault: &Fault) -> bool {
    fault.message.starts_with(OVER_LIMIT)
}

/// Whether psql would try again without TLS: the handshake failed, or `pg_hba.conf` has no line for it.
pub(super) fn may_be_tls(error: &Error) -> bool {
    error.code() == Some(&SqlState::INVALID_AUTHORIZATION_SPECIFICATION)
        || error.to_string().contains("TLS handshake")
}

/// Classifies an error in connecting. A wrong password or certificate is not `Unavailable`, because
/// retrying will not help, as it does with a server that is starting up.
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
        "55P04" => return Fault::uncommitted_enum(error.message()),
        "25006" => return Fault::read_only(),
        "53200" | "53400" | "54000" => {
            return Kind::TooLarge.because(format_args!("{OVER_LIMIT}: {}", error.message()));
        }
        "23505" => Kind::UniqueViolation,
        "23503" | "23001" => Kind::ForeignKeyViolation,
        "23502" => Kind::NotNullViolation,
        "23514" => Kind::CheckViolation,
        "40001" | "40P01" | "55P03" => Kind::Contention,
        "42501" => Kind::Denied,
        // The idle-in-transaction timeout expired: the server took the host to be frozen.
        "25P03" => Kind::Unavailable,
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
