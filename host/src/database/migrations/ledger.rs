//! The table that records which migrations are applied, and the lock that guards it.

use std::collections::BTreeMap;

use crate::database::driver::Lease;
use crate::database::{Access, Dialect, Fault, Kind, Pool, Value};

const TABLE: &str = "CREATE TABLE IF NOT EXISTS wrack_migrations (
    number BIGINT PRIMARY KEY,
    name TEXT NOT NULL,
    checksum TEXT NOT NULL,
    applied_at TIMESTAMPTZ NOT NULL DEFAULT CURRENT_TIMESTAMP
)";

/// The number is "wrack" in ASCII.
const POSTGRES_LOCK: &str = "SELECT pg_advisory_xact_lock(513019241323)";

pub(super) struct Entry {
    pub(super) name: String,
    pub(super) checksum: String,
}

pub(super) struct Ledger<'a> {
    pool: &'a Pool,
    pub(super) lease: Box<dyn Lease>,
}

impl<'a> Ledger<'a> {
    pub(super) async fn open(pool: &'a Pool) -> Result<Self, Fault> {
        Ok(Self { pool, lease: pool.driver.lease(Access::Admin, false).await? })
    }

    /// Writes nothing, so that a database that is up to date can be read-only.
    pub(super) async fn entries(&mut self) -> Result<BTreeMap<i64, Entry>, Fault> {
        if self
            .query(self.pool.dialect().find_table(), vec!["wrack_migrations".into()])
            .await?
            .is_empty()
        {
            return Ok(BTreeMap::new());
        }
        let rows = self.query("SELECT number, name, checksum FROM wrack_migrations", Vec::new());
        let entry = |row: Vec<Value>| match <[Value; 3]>::try_from(row) {
            Ok([Value::Integer(number), Value::Text(name), Value::Text(checksum)]) => {
                Ok((number, Entry { name, checksum }))
            }
            _ => Err(Kind::Invalid.because("the table wrack_migrations has a malformed row")),
        };
        rows.await?.into_iter().map(entry).collect()
    }

    /// Starts a transaction, once no other process is in one of these.
    pub(super) async fn lock(&mut self) -> Result<(), Fault> {
        if self.pool.dialect() == Dialect::Sqlite {
            // SQLite alters a table by rebuilding it, and dropping the old one would cascade.
            self.lease.run("PRAGMA foreign_keys = OFF".into()).await?;
        }
        while let Err(fault) = self.lease.begin(false).await {
            if fault.kind != Kind::Contention {
                return Err(fault);
            }
            tracing::info!("waiting for another process to finish with {}", self.pool.database);
        }
        if self.pool.dialect() == Dialect::Postgres {
            self.lease.run(POSTGRES_LOCK.into()).await?;
        }
        self.lease.run(TABLE.into()).await.map(drop)
    }

    pub(super) async fn record(&mut self, number: i64, entry: Entry) -> Result<(), Fault> {
        let sql = "INSERT INTO wrack_migrations (number, name, checksum) VALUES (?, ?, ?)";
        let row = vec![number.into(), Value::Text(entry.name), Value::Text(entry.checksum)];
        self.query(sql, row).await.map(drop)
    }

    pub(super) async fn erase(&mut self, number: i64) -> Result<(), Fault> {
        self.query("DELETE FROM wrack_migrations WHERE number = ?", vec![number.into()])
            .await
            .map(drop)
    }

    /// Commits, after checking the foreign keys that SQLite was told not to.
    pub(super) async fn commit(&mut self) -> Result<(), Fault> {
        if self.pool.dialect() == Dialect::Sqlite {
            let sql = "SELECT \"table\", parent FROM pragma_foreign_key_check LIMIT 1";
            if let [Some(table), Some(parent)] =
                &self.lease.run(sql.into()).await?.rows.concat()[..]
            {
                return Err(Kind::ForeignKeyViolation.because(format_args!(
                    "it leaves a row of {table} that refers to a missing row of {parent}"
                )));
            }
        }
        self.lease.commit().await
    }

    async fn query(&mut self, sql: &str, parameters: Vec<Value>) -> Result<Vec<Vec<Value>>, Fault> {
        let statement = self.pool.statement(sql, parameters.len())?;
        Ok(self.lease.query(statement, parameters, usize::MAX).await?.unpack())
    }
}
