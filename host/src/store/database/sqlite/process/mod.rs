//! What Wrack changes in SQLite for the whole process, because SQLite has no setting for it on a
//! connection. Each change passes everything through untouched, except on Wrack's own connections.

#![allow(unsafe_code, reason = "these are callbacks of SQLite's C interface")]

mod allocator;
mod allowance;
#[cfg(target_os = "linux")]
mod locks;
#[cfg(target_os = "linux")]
mod system_calls;

use std::sync::Once;

pub(super) use self::allowance::{Allowance, Exceeded};

/// Opens a connection, whose files then have [locks that no other `close` can drop](locks).
pub(super) fn opening<T>(open: impl FnOnce() -> T) -> T {
    static PREPARED: Once = Once::new();
    PREPARED.call_once(|| {
        if !allocator::install() {
            tracing::warn!(
                "this program used SQLite before Wrack did, so a statement's memory has no limit"
            );
        }
        #[cfg(target_os = "linux")]
        system_calls::install();
    });
    #[cfg(target_os = "linux")]
    let _claiming = locks::LockClaimGuard::start();
    open()
}
