//! What SQLite needs in order to give the answers that PostgreSQL does.
//!
//! This module may use no part of the host but `syntax`, since the SDK's native tests compile it too.

mod decimal;
mod maths;
pub(crate) mod time;
pub(crate) mod time_parameters;
pub(crate) mod time_results;
mod usage;

use rusqlite::Connection;

/// Gives a connection the functions and collations that the bundled SQLite lacks.
pub(crate) fn extend(connection: &Connection) -> rusqlite::Result<()> {
    connection.create_collation("decimal", decimal::compare)?;
    connection.create_collation(time::COLLATION, time::compare)?;
    rusqlite::vtab::series::load_module(connection)?;
    maths::define(connection)
}
