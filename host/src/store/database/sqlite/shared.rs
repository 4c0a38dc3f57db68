//! What all connections to one SQLite database have in common.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use crate::limits::disk::Disk;
use crate::store::database::parity::time_parameters::Spellings;

/// What all connections to one database know.
pub(super) struct Shared {
    /// None for a database in memory.
    pub(super) file: Option<PathBuf>,
    /// The state's disk, which may or may not have this file too.
    pub(super) disk: Option<Arc<Disk>>,
    pub(super) spellings: Spellings,
    /// Whether its times have been [surveyed](super::survey), and by a connection that could mend them.
    pub(super) is_surveyed: AtomicBool,
    pub(super) is_surveyed_for_writing: AtomicBool,
}
