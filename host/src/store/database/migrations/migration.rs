//! One migration, and how it stands in a database.

use std::fmt;

use serde::Serialize;

use crate::error::printable::Printable;

/// One migration. It displays as its number and name.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Migration {
    /// The number that its files start with.
    pub number: u64,
    /// The words after the number.
    pub name: String,
    /// How it stands in the database.
    pub state: MigrationState,
}

/// How a migration stands in a database.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum MigrationState {
    /// It has not been applied.
    Pending,
    /// It has been applied.
    Applied,
    /// It has been applied, and its file has been edited since.
    Edited,
    /// It has been applied, and has no file.
    Missing,
}

impl Migration {
    pub(super) fn new(number: i64, name: &str, state: MigrationState) -> Self {
        Self { number: number.unsigned_abs(), name: name.into(), state }
    }
}

impl fmt::Display for Migration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.number, Printable(&self.name))
    }
}
