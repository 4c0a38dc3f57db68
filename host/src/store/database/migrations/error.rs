//! The error of a run of migrations.

use crate::Error;
use crate::store::database::{Backend, Fault, Kind};

/// Why a run of migrations ended early. Only an unreachable database is worth trying again.
pub(in crate::store::database) enum MigrationError {
    Unreachable(Fault),
    /// A statement could not get a lock.
    Blocked(Error),
    /// A statement needs what an earlier one has done to be committed first.
    NeedsCommit(Error),
    Failed(Error),
}

impl MigrationError {
    pub(in crate::store::database) fn into_error(self, backend: &Backend) -> Error {
        match self {
            Self::Unreachable(fault) => backend.database.error(fault),
            Self::Blocked(error) | Self::NeedsCommit(error) | Self::Failed(error) => error,
        }
    }

    /// Returns a function that classifies the faults of `backend`, for use with `map_err`.
    pub(super) fn on(backend: &Backend) -> impl Fn(Fault) -> Self {
        move |fault| match fault.kind {
            Kind::Unavailable => Self::Unreachable(fault),
            Kind::Contention => Self::Blocked(backend.database.error(fault)),
            _ => Self::Failed(backend.database.error(fault)),
        }
    }
}

impl From<Error> for MigrationError {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}
