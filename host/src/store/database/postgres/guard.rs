//! What a guest may not name when the host is connected as a superuser.
//!
//! An ordinary role is confined by the server itself. A superuser is not, and people do use one, so
//! this refuses the catalogues and the functions that reach files or run a string as SQL. It cannot
//! know what an extension or a migration has added.

use crate::store::database::syntax::Statement;
use crate::store::database::{Fault, Kind};

const PREFIXES: &[&str] = &["pg_", "lo_", "dblink", "crosstab", "binary_upgrade_"];
const PARTS: &[&str] = &["_to_xml"];
const NAMES: &[&str] =
    &["connectby", "loread", "lowrite", "set_config", "ts_rewrite", "ts_stat", "xpath_table"];

/// Names that are allowed although they have a refused prefix.
const HARMLESS: &[&str] = &[
    "pg_advisory_xact_lock",
    "pg_backend_pid",
    "pg_catalog",
    "pg_get_serial_sequence",
    "pg_sleep",
    "pg_try_advisory_xact_lock",
    "pg_typeof",
];

pub(super) fn check(statement: &Statement) -> Result<(), Fault> {
    let is_refused = |name: &&String| {
        !HARMLESS.contains(&name.as_str())
            && (NAMES.contains(&name.as_str())
                || PREFIXES.iter().any(|prefix| name.starts_with(prefix))
                || PARTS.iter().any(|part| name.contains(part)))
    };
    // U&"..." spells a name with escapes.
    let disguised = (statement.sql.contains("&\"") && statement.has_name("u")).then_some("U&\"");
    match statement.names.iter().find(is_refused).map(String::as_str).or(disguised) {
        None => Ok(()),
        Some(name) => Err(Kind::Denied.because(format_args!(
            "a handler cannot use `{name:.64}` while the host connects as a superuser"
        ))),
    }
}
