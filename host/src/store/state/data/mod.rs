//! The state store's database: SQLite in the state folder, or a PostgreSQL that hosts share.

mod apps;
#[cfg(feature = "sqlite")]
mod backup;
mod claims;
mod clock;
mod contents;
mod histories;
mod hosts;
mod jobs;
mod journal;
mod kv;
mod messages;
mod rows;
mod schema;
mod sessions;
mod size_triggers;
mod sizes;
mod space;
mod statements;
mod sweep;

use std::fmt::{self, Display};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicUsize, Ordering};
use std::time::Duration;

use tokio::sync::{OnceCell, mpsc};
use tokio::time::{sleep, timeout};

pub(crate) use self::clock::{millis, now};
pub(crate) use self::hosts::HostRow;
pub(crate) use self::jobs::{
    ClaimedJob, JOB_CLAIM, JOB_HOLD, JobChange, JobEnd, JobRound, JobRow, JobState, NewJob,
    QueueRow, Setback,
};
pub(crate) use self::journal::{CauseTally, JournalEntry, JournalKind, JournalQuery};
pub(crate) use self::kv::{Kv, MAX_VALUE};
use self::rows::{columns, malformed};
pub(crate) use self::sessions::{Content, Flash, Handle, Record};
pub(crate) use self::sizes::Size;
pub(super) use self::statements::MAX_STATEMENTS;
use super::folder;
use crate::limits::disk::Disk;
use crate::store::database::{Borrower, Fault, Kind, Pool, Transaction, Value};
use crate::system::blocking;
use crate::{Database, Error};

/// How long the host waits for an answer about its own state. It allows for a large component.
const OPERATION_TIMEOUT: Duration = Duration::from_secs(60);

/// Where a host keeps its state.
#[derive(Clone, PartialEq)]
pub(crate) enum StateLocation {
    Memory,
    Folder(PathBuf),
    Shared(Database),
}

/// The database that holds a host's state. It is opened on first use, so that a host whose handlers
/// keep nothing need write nothing.
pub(crate) struct StateDatabase {
    pub(crate) location: StateLocation,
    /// The disk that it is on, unless it is in memory or on a server.
    pub(crate) disk: Option<Arc<Disk>>,
    opened: OnceCell<Opened>,
    /// How many borrowers share the pool's connections.
    borrowers: AtomicUsize,
    last_sweep: AtomicI64,
    pub(crate) jobs: jobs::JobActivity,
}

struct Opened {
    pool: Arc<Pool>,
    /// Whether triggers keep count of the key-value stores' [sizes].
    has_sizes: bool,
}

impl StateDatabase {
    pub(crate) fn new(location: StateLocation) -> Arc<Self> {
        let disk = if let StateLocation::Folder(path) = &location {
            Some(Disk::new(path.clone()))
        } else {
            None
        };
        Arc::new(Self {
            location,
            disk,
            opened: OnceCell::new(),
            borrowers: 0.into(),
            last_sweep: 0.into(),
            jobs: jobs::JobActivity::default(),
        })
    }

    /// Says how many handlers have key-value stores, so that a connection is left for each.
    pub(crate) fn expect_handlers(&self, count: usize) {
        // Sessions and the host itself are two more.
        self.borrowers.store(count + 2, Ordering::Relaxed);
        if let Some(opened) = self.opened.get() {
            opened.pool.expect_borrowers(count + 2);
        }
    }

    pub(crate) fn is_shared(&self) -> bool {
        matches!(self.location, StateLocation::Shared(_))
    }

    /// Opens the database now. If a shared one is down, this waits for it, since a host cannot start
    /// without it.
    pub(crate) async fn open(&self) -> Result<(), Error> {
        for attempt in 0_u64.. {
            match self.pool().await {
                Err(fault) if fault.kind == Kind::Unavailable && self.is_shared() => {
                    if attempt % 60 == 0 {
                        tracing::warn!("{}; waiting for it", self.error(fault));
                    }
                    sleep(Duration::from_millis(500)).await;
                }
                Err(fault) => return Err(self.error(fault)),
                Ok(_) => break,
            }
        }
        Ok(())
    }

    /// Runs `work` with a timeout, and turns its fault into an error that names the store.
    pub(crate) async fn with_timeout<T>(
        &self,
        work: impl Future<Output = Result<T, Fault>>,
    ) -> Result<T, Error> {
        limited(work).await.map_err(|fault| self.error(fault))
    }

    pub(crate) fn error(&self, fault: Fault) -> Error {
        // SQLite reports some ways of running out of space as a bare I/O error.
        let is_local =
            fault.kind == Kind::Unavailable && matches!(self.location, StateLocation::Folder(_));
        let advice = if is_local { "; check that the disk has free space" } else { "" };
        self.location.error(fault.message + advice)
    }

    /// Gives the topic of each change that any host makes, until the connection is lost.
    pub(crate) async fn listen(&self) -> Result<mpsc::UnboundedReceiver<String>, Fault> {
        self.pool().await?.listen("wrack").await
    }

    async fn pool(&self) -> Result<&Arc<Pool>, Fault> {
        Ok(&self.opened().await?.pool)
    }

    async fn opened(&self) -> Result<&Opened, Fault> {
        self.opened.get_or_try_init(|| Box::pin(self.prepare())).await
    }

    async fn prepare(&self) -> Result<Opened, Fault> {
        if let StateLocation::Folder(path) = self.location.clone() {
            let making = blocking::run(move || folder::make_private(&path));
            making.await.map_err(|cause| Kind::Denied.because(cause))?;
        }
        let pool = self.new_pool()?;
        self.maintain_ballast().await;
        schema::prepare(&pool).await?;
        let has_sizes = size_triggers::prepare(&pool).await?;
        pool.expect_borrowers(self.borrowers.load(Ordering::Relaxed));
        Ok(Opened { pool, has_sizes })
    }

    fn new_pool(&self) -> Result<Arc<Pool>, Fault> {
        let database = match &self.location {
            StateLocation::Memory => Database::new("sqlite::memory:"),
            StateLocation::Shared(database) => database.clone(),
            StateLocation::Folder(path) => {
                Database::new("sqlite://state.sqlite3").relative_to(path)
            }
        };
        Pool::new(&database, None).map_err(|error| Kind::Invalid.because(error))
    }

    async fn read(&self, sql: &str, parameters: Vec<Value>) -> Result<Vec<Vec<Value>>, Fault> {
        self.read_as(&Borrower::host(), sql, parameters).await
    }

    async fn read_as(
        &self,
        borrower: &Borrower,
        sql: &str,
        parameters: Vec<Value>,
    ) -> Result<Vec<Vec<Value>>, Fault> {
        Ok(self.pool().await?.query(borrower, sql, parameters, usize::MAX).await?.unpack())
    }

    /// Runs a statement, and returns how many rows it changed.
    async fn write(&self, sql: &str, parameters: Vec<Value>) -> Result<u64, Fault> {
        self.sweep().await?;
        Ok(self.pool().await?.query(&Borrower::host(), sql, parameters, usize::MAX).await?.changed)
    }

    async fn begin(&self) -> Result<Transaction, Fault> {
        self.begin_as(&Borrower::host()).await
    }

    async fn begin_as(&self, borrower: &Borrower) -> Result<Transaction, Fault> {
        self.sweep().await?;
        self.pool().await?.begin(borrower).await
    }
}

/// Gives up on work for which the database takes too long.
async fn limited<T>(work: impl Future<Output = Result<T, Fault>>) -> Result<T, Fault> {
    let timed_out = |_| Err(Kind::Unavailable.because("it does not answer"));
    timeout(OPERATION_TIMEOUT, Box::pin(work)).await.unwrap_or_else(timed_out)
}

impl StateLocation {
    pub(crate) fn error(&self, problem: impl Display) -> Error {
        Error::State { store: self.to_string(), problem: problem.to_string() }
    }
}

impl Display for StateLocation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Memory => f.write_str("the state in memory"),
            Self::Folder(path) => write!(f, "the state folder {}", path.display()),
            Self::Shared(database) => write!(f, "the state store {database}"),
        }
    }
}
