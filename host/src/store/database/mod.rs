//! SQL databases: one pool of connections for each, on SQLite or PostgreSQL.

#![cfg_attr(
    not(all(feature = "sqlite", feature = "postgres")),
    allow(dead_code, reason = "each engine uses its own part")
)]

mod address;
mod backend;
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
mod printout;
mod schema;
mod session_locks;
#[cfg(feature = "sqlite")]
mod sqlite;
mod syntax;
mod tasks;
mod transaction;
mod value;

use backend::Backend;
pub use console::{Console, Typed};
pub use description::Database;
pub(crate) use driver::{Access, Borrower, REUSABLE_BYTES};
pub(crate) use fault::{Fault, Kind};
pub(crate) use migrations::{BrokenStatement, KnownStatement, Rehearsal};
pub use migrations::{Migration, MigrationState};
pub(crate) use pool::Pool;
pub use printout::Printout;
pub(crate) use schema::{Listing, Schema};
pub(crate) use syntax::{Dialect, Statement};
pub(crate) use transaction::Transaction;
pub(crate) use value::{Rows, Value};
