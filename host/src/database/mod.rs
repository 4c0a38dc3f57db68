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
mod pool;
#[cfg(feature = "postgres")]
mod postgres;
#[cfg(feature = "sqlite")]
mod sqlite;
mod syntax;
mod tasks;
mod transaction;
mod value;

pub use console::{Console, Printout};
pub use description::Database;
pub(crate) use driver::{Access, Dialect};
pub(crate) use fault::{Fault, Kind};
pub use migrations::{Migration, MigrationState};
pub(crate) use pool::Pool;
pub(crate) use transaction::Transaction;
pub(crate) use value::{Rows, Value};
