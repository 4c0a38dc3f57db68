//! Gives an app its data when it runs on a server of its own, and not on Wrack. It needs the feature `native`.
//!
//! Outside a component, the SDK's calls go to the stand-ins of [`test`](crate::test), which keep their data for
//! each thread. Call these functions at the start of `main` to have all threads share it. On a multi-threaded
//! Tokio runtime, a call that would still go to one thread's stand-in panics and says so.

use std::path::Path;

use crate::test::stand_in::{kv, sql};
use crate::{Error, Result};

/// Has the database called `name` be this SQLite file, which is made if it is not there. It may be the file
/// that a host uses. No migration is applied.
///
/// Each thread has its own connection, and a statement blocks its thread while it runs.
#[track_caller]
pub fn open_database(name: &str, file: impl AsRef<Path>) -> Result<()> {
    let file = file.as_ref();
    let caller = std::panic::Location::caller();
    sql::file::register(name, file).map_err(|cause| {
        Error::internal(format_args!("cannot open {}: {cause}", file.display())).or_at(caller)
    })
}

/// Has all threads share the key-value stores. They are in memory, so they are empty at each start.
pub fn keep_kv_in_memory() {
    kv::share();
}
