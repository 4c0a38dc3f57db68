//! What a native test has in place of the host's imports, with the same names and types.
//!
//! Their state is thread-local, so each test has its own. Grants and limits are not checked.

#![allow(clippy::unnecessary_wraps, reason = "the real imports can fail")]

pub(crate) mod channels;
pub(crate) mod fetch;
pub(crate) mod functions;
pub(crate) mod handlers;
pub(crate) mod jobs;
pub(crate) mod kv;
#[cfg(feature = "axum")]
mod misuse;
pub(crate) mod session;
#[cfg(feature = "test-sql")]
pub(crate) mod sql;
pub(crate) mod variables;

pub(crate) use session as active_sessions;

pub(crate) mod csrf {
    pub(crate) fn token() -> Option<String> {
        Some("test-token".into())
    }
}

#[cfg(not(feature = "test-sql"))]
pub(crate) mod sql {
    use crate::host::wire::sql::{Error, PackedRows, Value};

    const ADVICE: &str = "to use SQL in a native test, turn on wrack-sdk's feature `test-sql`";

    pub(crate) fn query_packed(_: &str, _: &str, _: &[Value]) -> Result<PackedRows, Error> {
        panic!("{ADVICE}")
    }

    pub(crate) fn begin(_: &str) -> Result<(), Error> {
        panic!("{ADVICE}")
    }

    pub(crate) use {begin as commit, begin as rollback};
}
