//! What is different for an app's database: it counts against the app's `storage`, and its migrations
//! come from whoever may deploy, and not from the operator.

use std::path::PathBuf;

use rusqlite::Connection;
use rusqlite::hooks::{AuthAction, AuthContext, Authorization};

use super::Shared;

/// What a statement of a migration may allocate.
pub(super) const MAX_MIGRATION_MEMORY: usize = 1 << 30;

/// These affect the whole process, or would lift the ceiling.
const REFUSED_PRAGMAS: &[&str] = &[
    "data_store_directory",
    "hard_heap_limit",
    "max_page_count",
    "soft_heap_limit",
    "temp_store_directory",
];

/// Lets a migration do anything to its own database, and nothing to another file.
pub(super) fn authorize_migration(context: &AuthContext<'_>) -> Authorization {
    let among = |names: &[&str], name: &str| names.iter().any(|n| n.eq_ignore_ascii_case(name));
    let is_refused = match context.action {
        AuthAction::Attach { .. } | AuthAction::Unknown { .. } => true,
        AuthAction::Pragma { pragma_name, .. } => among(REFUSED_PRAGMAS, pragma_name),
        AuthAction::Function { function_name } => {
            among(&["load_extension", "fts3_tokenizer"], function_name)
        }
        _ => false,
    };
    if is_refused { Authorization::Deny } else { Authorization::Allow }
}

/// Counts the file as it is before any connection is open.
pub(super) fn note_file_size(shared: &Shared) {
    if let (Some(storage), Some(file)) = (&shared.app_storage, &shared.file) {
        storage.set_database(file, file.metadata().map_or(0, |metadata| metadata.len()));
    }
}

/// Counts the database as it is now, and lets it grow only into the room that the app has left.
pub(super) fn limit_growth(connection: &Connection, shared: &Shared) -> rusqlite::Result<()> {
    let Some(storage) = &shared.app_storage else { return Ok(()) };
    let number = |pragma| connection.pragma_query_value(None, pragma, |row| row.get::<_, i64>(0));
    let pages = number("page_count")?.unsigned_abs();
    let page_size = number("page_size")?.unsigned_abs();
    let in_memory = || PathBuf::from(format!(":memory:{shared:p}"));
    storage.set_database(&shared.file.clone().unwrap_or_else(in_memory), pages * page_size);
    let most = storage.room().map_or(u64::MAX, |room| pages + room / page_size);
    connection.pragma_update(None, "max_page_count", most.clamp(1, u64::from(u32::MAX) - 1) as i64)
}
