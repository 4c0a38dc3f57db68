//! Recognises the statements that take one of PostgreSQL's session-level advisory locks.

use super::syntax::Statement;

/// PostgreSQL keeps these locks until the session ends, and not just the transaction.
const SESSION_LOCKS: &[&str] = &[
    "pg_advisory_lock",
    "pg_advisory_lock_shared",
    "pg_try_advisory_lock",
    "pg_try_advisory_lock_shared",
];

pub(super) fn takes_session_lock(statement: &Statement) -> bool {
    statement.call_among(SESSION_LOCKS).is_some()
}
