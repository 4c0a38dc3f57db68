//! Copies a database into memory, so that migrations can be rehearsed with no lock on the original.

use rusqlite::Connection;
use rusqlite::backup::Backup;

/// The largest database that is copied with its rows.
const MAX_BYTES: i64 = 64 << 20;

/// The statements that made the schema, in an order in which they can run again. A virtual table makes
/// its own shadow tables.
const SCHEMA: &str = r"SELECT sql FROM sqlite_schema
    WHERE sql IS NOT NULL AND name NOT LIKE 'sqlite\_%' ESCAPE '\'
        AND tbl_name NOT IN (SELECT name FROM pragma_table_list WHERE type = 'shadow')
    ORDER BY type <> 'table', type <> 'view', rowid";

/// Returns whether the rows were copied too.
pub(super) fn copy(from: &Connection, to: &mut Connection) -> rusqlite::Result<bool> {
    let number = |pragma| from.pragma_query_value(None, pragma, |row| row.get::<_, i64>(0));
    let page_size = number("page_size")?;
    if number("page_count")? * page_size <= MAX_BYTES {
        // A backup cannot change the page size of a database in memory.
        to.pragma_update(None, "page_size", page_size)?;
        Backup::new(from, to)?.step(-1)?;
        return Ok(true);
    }
    for sql in from.prepare(SCHEMA)?.query_map([], |row| row.get::<_, String>(0))? {
        to.execute_batch(&sql?)?;
    }
    if from.table_exists(None::<&str>, "wrack_migrations")? {
        let mut entries = from.prepare("SELECT number, name, checksum FROM wrack_migrations")?;
        for entry in entries.query_map([], |row| <(i64, String, String)>::try_from(row))? {
            let sql = "INSERT INTO wrack_migrations (number, name, checksum) VALUES (?, ?, ?)";
            to.execute(sql, entry?)?;
        }
    }
    Ok(false)
}
