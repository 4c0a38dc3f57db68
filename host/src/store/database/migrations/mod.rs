//! Applies and undoes numbered SQL files, in transactions and under a lock.

mod constraints;
mod error;
mod files;
mod guard;
mod ledger;
mod locate;
mod migration;
mod migrator;
mod rehearsal;
mod script;
mod session;
mod start;
mod together;

pub(super) use self::error::MigrationError;
pub(crate) use self::guard::{BrokenStatement, KnownStatement};
pub use self::migration::{Migration, MigrationState};
pub(super) use self::migrator::Migrator;
pub(crate) use self::rehearsal::Rehearsal;
