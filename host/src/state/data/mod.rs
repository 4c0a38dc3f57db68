//! What the host keeps for handlers: key-value stores, sessions, and which schedules are running.

mod claims;
mod kv;
mod sessions;

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use tokio::sync::OnceCell;

pub(crate) use self::sessions::{Content, Flash, Handle, Record};
use super::{FORMAT, folder, newer_format};
use crate::database::{Access, Fault, Kind, Pool, Transaction, Value};
use crate::{Database, blocking};

/// Times are in milliseconds since 1970.
const SCHEMA: &[&str] = &[
    "CREATE TABLE IF NOT EXISTS kv (store TEXT, key TEXT, value BLOB NOT NULL, expires BIGINT,
        PRIMARY KEY (store, key))",
    "CREATE INDEX IF NOT EXISTS kv_by_expiry ON kv (expires) WHERE expires IS NOT NULL",
    "CREATE TABLE IF NOT EXISTS sessions (handle TEXT PRIMARY KEY, content TEXT NOT NULL,
        started BIGINT NOT NULL, seen BIGINT NOT NULL, expires BIGINT NOT NULL)",
    "CREATE INDEX IF NOT EXISTS sessions_by_expiry ON sessions (expires)",
    "CREATE TABLE IF NOT EXISTS schedules (name TEXT PRIMARY KEY, due BIGINT NOT NULL,
        busy_until BIGINT NOT NULL)",
];

/// The least time between two sweeps for what has expired, in milliseconds.
const SWEEP: i64 = 60_000;

/// Opened on first use, so that a host whose handlers keep nothing writes nothing.
pub(crate) struct Data {
    /// Without one, everything is forgotten when the host ends.
    folder: Option<PathBuf>,
    pool: OnceCell<Arc<Pool>>,
    last_sweep: AtomicI64,
}

impl Data {
    pub(crate) fn new(folder: Option<PathBuf>) -> Arc<Self> {
        Arc::new(Self { folder, pool: OnceCell::new(), last_sweep: 0.into() })
    }

    /// Whether other processes can see it.
    pub(crate) fn is_shared(&self) -> bool {
        self.folder.is_some()
    }

    async fn pool(&self) -> Result<&Arc<Pool>, Fault> {
        self.pool.get_or_try_init(|| Box::pin(self.open())).await
    }

    async fn open(&self) -> Result<Arc<Pool>, Fault> {
        let database = match self.folder.clone() {
            None => Database::new("sqlite::memory:"),
            Some(path) => {
                let database = Database::new("sqlite://state.sqlite3").relative_to(&path);
                let making = blocking::run(move || folder::make_private(&path)).await;
                making.map_err(|cause| {
                    Kind::Unavailable.because(format_args!("cannot use the state folder: {cause}"))
                })?;
                database
            }
        };
        let pool = Pool::new(&database).map_err(|error| Kind::Invalid.because(error))?;
        let mut transaction = pool.begin(Access::Write).await?;
        let format = transaction.run("PRAGMA user_version").await?.rows.concat().pop().flatten();
        if let Some(format) = format.and_then(|text| text.parse().ok()).filter(|&n| n > FORMAT) {
            return Err(Kind::Unavailable.because(newer_format(format)));
        }
        for statement in SCHEMA {
            transaction.run(statement).await?;
        }
        transaction.commit().await?;
        Ok(pool)
    }

    async fn read(&self, sql: &str, parameters: Vec<Value>) -> Result<Vec<Vec<Value>>, Fault> {
        Ok(self.pool().await?.query(Access::Write, sql, parameters, usize::MAX).await?.unpack())
    }

    /// Returns how many rows it changed.
    async fn write(&self, sql: &str, parameters: Vec<Value>) -> Result<u64, Fault> {
        self.sweep().await?;
        Ok(self.pool().await?.query(Access::Write, sql, parameters, usize::MAX).await?.changed)
    }

    /// No other write happens until this ends.
    async fn begin(&self) -> Result<Transaction, Fault> {
        self.sweep().await?;
        self.pool().await?.begin(Access::Write).await
    }

    /// Deletes what has expired, in the background. Reads never see it either way.
    async fn sweep(&self) -> Result<(), Fault> {
        let now = now();
        let is_due = |last: i64| ((now - last).abs() >= SWEEP).then_some(now);
        if self.last_sweep.fetch_update(Ordering::Relaxed, Ordering::Relaxed, is_due).is_ok() {
            let pool = Arc::clone(self.pool().await?);
            tokio::spawn(async move {
                for table in ["kv", "sessions"] {
                    let sql = format!("DELETE FROM {table} WHERE expires <= ?");
                    if let Err(fault) = pool.query(Access::Write, &sql, vec![now.into()], 0).await {
                        tracing::warn!("cannot delete expired rows of {table}: {fault}");
                    }
                }
            });
        }
        Ok(())
    }
}

pub(crate) fn now() -> i64 {
    jiff::Timestamp::now().as_millisecond()
}

pub(crate) fn millis(duration: Duration) -> i64 {
    duration.as_millis().try_into().unwrap_or(i64::MAX)
}

fn malformed() -> Fault {
    Kind::Unavailable.because("the state store has a malformed row")
}
