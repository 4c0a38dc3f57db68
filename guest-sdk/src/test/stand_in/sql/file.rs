//! The databases that [`native`](crate::native) has put in files, to which each thread makes its own connection.

use std::collections::BTreeMap;
use std::error::Error;
use std::panic;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, Once, PoisonError};

use rusqlite::Connection;

use super::DATABASES;

static FILES: Mutex<BTreeMap<String, PathBuf>> = Mutex::new(BTreeMap::new());

fn files() -> MutexGuard<'static, BTreeMap<String, PathBuf>> {
    FILES.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(crate) fn register(name: &str, file: &Path) -> Result<(), Box<dyn Error>> {
    // Being absolute, it also cannot be a name such as `:memory:`, which no two connections share.
    let file = std::path::absolute(file)?;
    Connection::open(&file)?.pragma_update(None, "journal_mode", "WAL")?;
    files().insert(name.into(), file);
    DATABASES.with_borrow_mut(|all| all.remove(name));
    roll_back_at_panics();
    Ok(())
}

/// Connects to the file of the database called `name`, if it has one.
pub(super) fn connect(name: &str) -> Option<Connection> {
    let file = files().get(name)?.clone();
    let fail = |cause| panic!("cannot open {}: {cause}", file.display());
    Some(Connection::open(&file).unwrap_or_else(fail))
}

/// Tokio keeps a thread whose task has panicked. If that task's transaction stayed open, it would take in the
/// thread's later writes, and they would never be committed.
fn roll_back_at_panics() {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            report(panic);
            let _ = DATABASES.try_with(|all| {
                if let Ok(mut all) = all.try_borrow_mut() {
                    all.retain(|name, _| !files().contains_key(name));
                }
            });
        }));
    });
}
