//! SQLite: one connection that writes, and others that read beside it.
//!
//! Writers queue for that one connection, so they never meet each other's lock.

mod app;
mod connection;
mod faults;
mod file;
mod guard;
mod lease;
mod process;
mod query;
mod scratch;
mod shared;
mod survey;
mod values;

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use parking_lot::Mutex;

use self::connection::Connection;
use self::lease::{ConnectionLoan, Connections, SqliteLease};
use self::shared::Shared;
use super::driver::{Driver, Lease, Outcome, ScratchCopy};
use super::parity::time_parameters::Spellings;
use super::{Access, Borrower, Dialect, Fault};
use crate::limits::disk::Disk;
use crate::limits::fair::FairPermits;
use crate::limits::storage::Storage;
use crate::system::blocking;

pub(super) struct Sqlite {
    shared: Arc<Shared>,
    writer: Arc<Connections>,
    readers: Option<Arc<Connections>>,
    surveying: Arc<tokio::sync::Mutex<()>>,
}

impl Sqlite {
    pub(super) fn new(
        file: Option<PathBuf>,
        size: usize,
        disk: Option<Arc<Disk>>,
        app_storage: Option<Arc<Storage>>,
    ) -> Self {
        let connections = |size| {
            Arc::new(Connections { idle: Mutex::default(), permits: FairPermits::new(size) })
        };
        // Each connection to memory would be a database of its own.
        let readers = (file.is_some() && size > 1).then(|| connections(size - 1));
        let shared = Arc::new(Shared {
            file,
            disk,
            app_storage,
            spellings: Spellings::default(),
            is_surveyed: false.into(),
            is_surveyed_for_writing: false.into(),
        });
        app::note_file_size(&shared);
        Self { shared, writer: connections(1), readers, surveying: Arc::default() }
    }

    fn readers_for(&self, borrower: &Borrower, only_reads: bool) -> Option<&Arc<Connections>> {
        self.readers.as_ref().filter(|_| only_reads || borrower.access == Access::Read)
    }

    async fn loan(&self, borrower: &Borrower, only_reads: bool) -> Result<ConnectionLoan, Fault> {
        let readers = self.readers_for(borrower, only_reads);
        let is_reader = readers.is_some();
        let connections = readers.unwrap_or(&self.writer);
        let permit = connections.permits.take(&borrower.name).await;
        let idle = connections.idle.lock().pop();
        let connection = match idle {
            Some(connection) => connection,
            None => {
                let shared = Arc::clone(&self.shared);
                blocking::run(move || Connection::open(shared, is_reader)).await?
            }
        };
        Ok(ConnectionLoan::new(connection, Arc::clone(connections), permit))
    }

    fn needs_survey(&self, access: Access) -> bool {
        match access {
            Access::Read => !self.shared.is_surveyed.load(Ordering::Acquire),
            Access::Write => !self.shared.is_surveyed_for_writing.load(Ordering::Acquire),
            Access::Host | Access::Admin => false,
        }
    }

    /// Surveys how the database's times are spelt. Once started, the survey finishes even if the request
    /// that triggered it is cancelled.
    async fn survey(&self, borrower: &Borrower) -> Result<(), Fault> {
        let survey_guard = Arc::clone(&self.surveying).lock_owned().await;
        if !self.needs_survey(borrower.access) {
            return Ok(());
        }
        let may_write = borrower.access == Access::Write;
        let mut loan = self.loan(borrower, false).await?;
        blocking::run(move || {
            let _survey_guard = survey_guard;
            loan.connection().survey(may_write)
        })
        .await
    }
}

impl Driver for Sqlite {
    fn dialect(&self) -> Dialect {
        Dialect::Sqlite
    }

    fn expect_borrowers(&self, count: usize) {
        if let Some(readers) = &self.readers {
            readers.permits.expect(count);
        }
    }

    fn lease<'a>(
        &'a self,
        borrower: &'a Borrower,
        only_reads: bool,
    ) -> Outcome<'a, Box<dyn Lease>> {
        Box::pin(async move {
            if self.needs_survey(borrower.access) {
                Box::pin(self.survey(borrower)).await?;
            }
            let loan = self.loan(borrower, only_reads).await?;
            Ok(Box::new(SqliteLease::new(loan, borrower.access)) as Box<dyn Lease>)
        })
    }

    fn has_sole_connection_for(&self, borrower: &Borrower, only_reads: bool) -> bool {
        self.readers_for(borrower, only_reads).is_none()
    }

    fn is_absent(&self) -> bool {
        self.shared.file.as_ref().is_some_and(|file| !file.exists())
    }

    fn scratch_copy(&self) -> Outcome<'_, Option<ScratchCopy>> {
        Box::pin(async {
            // The copy of an app's database is confined as the original is, and counts against nothing.
            let storage = self.shared.app_storage.as_ref().map(|_| Arc::new(Storage::unlimited()));
            let copy = Self::new(None, 1, None, storage);
            let mut has_rows = true;
            if !self.is_absent() {
                let mut from = self.loan(&Borrower::host(), true).await?;
                let mut to = copy.loan(&Borrower::host(), false).await?;
                has_rows =
                    blocking::run(move || from.connection().copy_to(to.connection())).await?;
            }
            Ok(Some(ScratchCopy { driver: Box::new(copy), has_rows }))
        })
    }

    fn create(&self) -> Outcome<'_, bool> {
        let file = self.shared.file.clone();
        Box::pin(blocking::run(move || file.as_deref().map_or(Ok(false), file::create)))
    }

    fn destroy(&self) -> Outcome<'_, bool> {
        let file = self.shared.file.clone();
        Box::pin(blocking::run(move || file.as_deref().map_or(Ok(false), file::destroy)))
    }
}
