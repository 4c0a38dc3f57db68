//! SQLite: one connection that writes, and others that read beside it.
//!
//! Writers queue for that one connection, first come first served, so they never meet each other's
//! lock.

mod connection;
mod faults;
mod file;
mod guard;
mod lease;
mod values;

use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::Semaphore;

use self::connection::Connection;
use self::lease::{Loan, SqliteLease};
use super::driver::{Driver, Lease, Outcome};
use super::{Access, Dialect};
use crate::blocking;

pub(super) struct Sqlite {
    /// None for a database in memory.
    file: Option<PathBuf>,
    writer: Arc<Shelf>,
    readers: Option<Arc<Shelf>>,
}

/// Connections of one kind.
struct Shelf {
    idle: Mutex<Vec<Connection>>,
    turns: Arc<Semaphore>,
}

impl Sqlite {
    pub(super) fn new(file: Option<PathBuf>, connections: usize) -> Self {
        let shelf =
            |size| Arc::new(Shelf { idle: Mutex::default(), turns: Semaphore::new(size).into() });
        // Each connection to memory would be a database of its own.
        let readers = (file.is_some() && connections > 1).then(|| shelf(connections - 1));
        Self { file, writer: shelf(1), readers }
    }
}

impl Driver for Sqlite {
    fn dialect(&self) -> Dialect {
        Dialect::Sqlite
    }

    fn lease(&self, access: Access, only_reads: bool) -> Outcome<'_, Box<dyn Lease>> {
        let readers = self.readers.as_ref().filter(|_| only_reads || access == Access::Read);
        let (shelf, is_reader) = (readers.unwrap_or(&self.writer), readers.is_some());
        Box::pin(async move {
            let turn = Arc::clone(&shelf.turns).acquire_owned().await.expect("it is never closed");
            let idle = shelf.idle.lock().pop();
            let connection = match idle {
                Some(connection) => connection,
                None => {
                    let file = self.file.clone();
                    blocking::run(move || Connection::open(file.as_deref(), is_reader)).await?
                }
            };
            let loan = Loan::new(connection, Arc::clone(shelf), turn);
            Ok(Box::new(SqliteLease::new(loan, access)) as Box<dyn Lease>)
        })
    }

    fn create(&self) -> Outcome<'_, bool> {
        let file = self.file.clone();
        Box::pin(blocking::run(move || file.as_deref().map_or(Ok(false), file::create)))
    }

    fn destroy(&self) -> Outcome<'_, bool> {
        let file = self.file.clone();
        Box::pin(blocking::run(move || file.as_deref().map_or(Ok(false), file::destroy)))
    }
}
