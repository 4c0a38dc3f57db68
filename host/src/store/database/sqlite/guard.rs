//! Decides what a guest's statement may touch. SQLite asks as it compiles each part of a statement.

use rusqlite::hooks::{AuthAction, AuthContext, Authorization};

use crate::store::database::syntax::Statement;
use crate::store::database::{Fault, Kind};

/// The pragmas that are allowed. They only describe the schema, or are used internally by full-text and
/// R*Tree tables.
const PRAGMAS: &[&str] = &[
    "foreign_key_list",
    "index_info",
    "index_list",
    "quick_check",
    "table_info",
    "table_list",
    "table_xinfo",
];
const PRAGMAS_WITHOUT_VALUE: &[&str] = &["data_version", "page_size"];

/// Functions that report on the connection's last write. On a connection that never writes, they would
/// silently return zero.
const ABOUT_THE_LAST_WRITE: &[&str] = &["changes", "last_insert_rowid", "total_changes"];

/// Refuses the functions that report on the last write. Outside a transaction, the connection may serve any
/// other request between two statements.
pub(super) fn check_outside_transaction(statement: &Statement) -> Result<(), Fault> {
    // A table may be called `changes`, but only a function has nothing between its brackets.
    let is_called = |name: &&str| {
        let plain = statement.sql.to_ascii_lowercase().replace(char::is_whitespace, "");
        plain.contains(&format!("{name}()"))
    };
    match statement.call_among(ABOUT_THE_LAST_WRITE).filter(is_called) {
        None => Ok(()),
        Some(name) => Err(Kind::Denied.because(format_args!(
            "`{name}()` is not authorized outside a transaction, where it could tell of another \
             request's write; use RETURNING"
        ))),
    }
}

pub(super) fn authorize(context: &AuthContext<'_>, is_reader: bool) -> Authorization {
    let among = |names: &[&str], name: &str| names.iter().any(|n| n.eq_ignore_ascii_case(name));
    let is_allowed = match context.action {
        AuthAction::Attach { .. }
        | AuthAction::Detach { .. }
        | AuthAction::CreateVtable { .. }
        | AuthAction::Unknown { .. } => false,
        AuthAction::Pragma { pragma_name: name, pragma_value: value } => {
            among(PRAGMAS, name) || (value.is_none() && among(PRAGMAS_WITHOUT_VALUE, name))
        }
        AuthAction::Function { function_name: name } => {
            !(among(&["load_extension", "fts3_tokenizer"], name)
                || (is_reader && among(ABOUT_THE_LAST_WRITE, name)))
        }
        // A temporary table would stay on the connection, for the next request to find.
        AuthAction::Insert { .. } => context.database_name != Some("temp"),
        _ => true,
    };
    if is_allowed { Authorization::Allow } else { Authorization::Deny }
}
