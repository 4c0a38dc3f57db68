//! What all connections to one SQLite database have in common.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use crate::limits::disk::Disk;
use crate::limits::storage::Storage;
use crate::store::database::parity::time_parameters::Spellings;

/// The settings and the survey results that a database's connections share.
pub(super) struct Shared {
    /// None for a database in memory.
    pub(super) file: Option<PathBuf>,
    /// The disk that holds the host's state. The database's file may or may not be on it.
    pub(super) disk: Option<Arc<Disk>>,
    /// Set for a database of an app, whose size counts against this.
    pub(super) app_storage: Option<Arc<Storage>>,
    pub(super) spellings: Spellings,
    /// Whether the database's times have been [surveyed](super::survey).
    pub(super) is_surveyed: AtomicBool,
    /// Whether that survey was allowed to write, and so could correct their spelling.
    pub(super) is_surveyed_for_writing: AtomicBool,
}
