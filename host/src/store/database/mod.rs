//! SQL databases: one pool of connections for each, on SQLite or PostgreSQL.

#![cfg_attr(
    not(all(feature = "sqlite", feature = "postgres")),
    allow(dead_code, reason = "each engine uses its own part")
)]

mod address;
mod console;
mod description;
mod driver;
mod fault;
mod migrations;
#[cfg(feature = "sqlite")]
mod parity;
mod pool;
#[cfg(feature = "postgres")]
mod postgres;
#[cfg(feature = "sqlite")]
mod sqlite;
mod syntax;
mod tasks;
mod transaction;
mod value;

pub use console::{Console, Printout, Typed};
pub use description::Database;
pub(crate) use driver::{Access, Borrower};
pub(crate) use fault::{Fault, Kind};
pub use migrations::{Migration, MigrationState};
pub(crate) use pool::Pool;
pub(crate) use syntax::Dialect;
pub(crate) use transaction::Transaction;
pub(crate) use value::{Rows, Value};

/// What the temporary files of one of a guest's statements may take together.
const MAX_TEMPORARY_DISK: u64 = 1 << 30;

/// Asks SQLite how much of its file is free pages, which it fills before the file grows.
pub(crate) const REUSABLE_BYTES: &str =
    "SELECT freelist_count * page_size FROM pragma_freelist_count, pragma_page_size";
