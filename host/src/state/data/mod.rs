//! The state store's database: SQLite in the state folder, or a PostgreSQL that hosts share.

#[cfg(feature = "sqlite")]
mod backup;
mod claims;
mod histories;
mod hosts;
mod kv;
mod messages;
mod schema;
mod sessions;

use std::fmt::{self, Display};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use tokio::sync::{OnceCell, mpsc};
use tokio::time::{sleep, timeout};

pub(crate) use self::hosts::HostRow;
pub(crate) use self::sessions::{Content, Flash, Handle, Record};
use super::folder;
use crate::database::{Access, Dialect, Fault, Kind, Pool, Transaction, Value};
use crate::{Database, Error, blocking};

/// The least time between two sweeps for what has expired, in milliseconds.
const SWEEP: i64 = 60_000;

/// How long the host waits for an answer about its own state. It allows for a large component.
const PATIENCE: Duration = Duration::from_secs(60);

#[derive(Clone, PartialEq)]
pub(crate) enum Place {
    Memory,
    Folder(PathBuf),
    Shared(Database),
}

/// Opened on first use, so that a host whose handlers keep nothing need write nothing.
pub(crate) struct Data {
    pub(crate) place: Place,
    pool: OnceCell<Arc<Pool>>,
    last_sweep: AtomicI64,
}

impl Data {
    pub(crate) fn new(place: Place) -> Arc<Self> {
        Arc::new(Self { place, pool: OnceCell::new(), last_sweep: 0.into() })
    }

    pub(crate) fn is_shared(&self) -> bool {
        matches!(self.place, Place::Shared(_))
    }

    /// Opens it now. A shared one that is down is waited for, since a host cannot start without.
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

    pub(crate) async fn in_time<T>(
        &self,
        work: impl Future<Output = Result<T, Fault>>,
    ) -> Result<T, Error> {
        let silent = |_| Err(Kind::Unavailable.because("it does not answer"));
        timeout(PATIENCE, Box::pin(work))
            .await
            .unwrap_or_else(silent)
            .map_err(|fault| self.error(fault))
    }

    pub(crate) fn error(&self, fault: Fault) -> Error {
        // SQLite reports some ways of running out of space as a bare I/O error.
        let is_local = fault.kind == Kind::Unavailable && matches!(self.place, Place::Folder(_));
        let advice = if is_local { "; check that the disk has free space" } else { "" };
        self.place.error(fault.message + advice)
    }

    /// Gives the topic of each change that any host makes, until the connection is lost.
    pub(crate) async fn listen(&self) -> Result<mpsc::UnboundedReceiver<String>, Fault> {
        self.pool().await?.listen("wrack").await
    }

    async fn pool(&self) -> Result<&Arc<Pool>, Fault> {
        self.pool.get_or_try_init(|| Box::pin(self.connect())).await
    }

    async fn connect(&self) -> Result<Arc<Pool>, Fault> {
        let database = match self.place.clone() {
            Place::Memory => Database::new("sqlite::memory:"),
            Place::Shared(database) => database,
            Place::Folder(path) => {
                let database = Database::new("sqlite://state.sqlite3").relative_to(&path);
                blocking::run(move || folder::make_private(&path))
                    .await
                    .map_err(|cause| Kind::Denied.because(cause))?;
                database
            }
        };
        let pool = Pool::new(&database).map_err(|error| Kind::Invalid.because(error))?;
        schema::prepare(&pool).await.map(|()| pool)
    }

    async fn read(&self, sql: &str, parameters: Vec<Value>) -> Result<Vec<Vec<Value>>, Fault> {
        Ok(self.pool().await?.query(Access::Host, sql, parameters, usize::MAX).await?.unpack())
    }

    /// Returns how many rows it changed.
    async fn write(&self, sql: &str, parameters: Vec<Value>) -> Result<u64, Fault> {
        self.sweep().await?;
        Ok(self.pool().await?.query(Access::Host, sql, parameters, usize::MAX).await?.changed)
    }

    async fn begin(&self) -> Result<Transaction, Fault> {
        self.sweep().await?;
        self.pool().await?.begin(Access::Host).await
    }

    /// Deletes what has expired, in the background. Reads never see it either way.
    async fn sweep(&self) -> Result<(), Fault> {
        let now = now();
        let is_due = |last: i64| ((now - last).abs() >= SWEEP).then_some(now);
        if self.last_sweep.fetch_update(Ordering::Relaxed, Ordering::Relaxed, is_due).is_ok() {
            let pool = Arc::clone(self.pool().await?);
            let mut sweeps =
                vec![("wrack_kv WHERE expires", now), ("wrack_sessions WHERE expires", now)];
            if pool.dialect() == Dialect::Postgres {
                sweeps.push(("wrack_messages WHERE id", messages::oldest_kept()));
            }
            tokio::spawn(async move {
                for (rows, bound) in sweeps {
                    let sql = format!("DELETE FROM {rows} <= ?");
                    if let Err(fault) = pool.query(Access::Host, &sql, vec![bound.into()], 0).await
                    {
                        tracing::debug!("cannot delete what has expired: {fault}");
                    }
                }
            });
        }
        Ok(())
    }
}

impl Place {
    pub(crate) fn error(&self, problem: impl Display) -> Error {
        Error::State { store: self.to_string(), problem: problem.to_string() }
    }
}

impl Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Memory => f.write_str("the state in memory"),
            Self::Folder(path) => write!(f, "the state folder {}", path.display()),
            Self::Shared(database) => write!(f, "the state store {database}"),
        }
    }
}

pub(crate) fn now() -> i64 {
    jiff::Timestamp::now().as_millisecond()
}

pub(crate) fn millis(duration: Duration) -> i64 {
    duration.as_millis().try_into().unwrap_or(i64::MAX)
}

fn malformed() -> Fault {
    Kind::Denied.because("the state store has a malformed row")
}

/// A row of exactly `N` columns.
fn columns<const N: usize>(row: Vec<Value>) -> Result<[Value; N], Fault> {
    row.try_into().map_err(|_| malformed())
}
