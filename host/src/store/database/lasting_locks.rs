//! Recognises the statements that take one of PostgreSQL's session-level advisory locks.

use super::syntax::Statement;

/// PostgreSQL keeps these locks until the session ends, and not just the transaction.
const LASTING_LOCKS: &[&str] = &[
    "pg_advisory_lock",
    "pg_advisory_lock_shared",
    "pg_try_advisory_lock",
    "pg_try_advisory_lock_shared",
];

pub(super) fn takes_lasting_lock(statement: &Statement) -> bool {
    statement.call_among(LASTING_LOCKS).is_some()
}
