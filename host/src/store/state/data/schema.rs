//! The state store's tables. SQLite and PostgreSQL have the same ones, except those that only a shared
//! store needs.

use std::sync::Arc;

use crate::store::database::{Borrower, Dialect, Fault, Kind, Pool, Transaction, Value};

/// The format that this version writes. A later one must open every earlier one.
const FORMAT: i64 = 1;

/// The tables of every store. Times are in milliseconds since 1970. `{name}` stands for the dialect's
/// type for text that sorts in byte order, and `{bytes}` for its binary type.
const TABLES: &[&str] = &[
    "CREATE TABLE wrack_format (format BIGINT NOT NULL)",
    "CREATE TABLE wrack_handlers (name {name} PRIMARY KEY, revision BIGINT NOT NULL, history TEXT NOT NULL)",
    "CREATE TABLE wrack_components (digest {name} PRIMARY KEY, content {bytes} NOT NULL)",
    "CREATE TABLE wrack_uses (handler {name}, digest {name}, PRIMARY KEY (handler, digest))",
    "CREATE INDEX wrack_uses_by_digest ON wrack_uses (digest)",
    "CREATE TABLE wrack_kv (store {name}, key {name}, value {bytes} NOT NULL, expires BIGINT, PRIMARY KEY (store, key))",
    "CREATE INDEX wrack_kv_by_expiry ON wrack_kv (expires) WHERE expires IS NOT NULL",
    "CREATE TABLE wrack_sessions (handle {name} PRIMARY KEY, content TEXT NOT NULL, started BIGINT NOT NULL, \
        seen BIGINT NOT NULL, expires BIGINT NOT NULL)",
    "CREATE INDEX wrack_sessions_by_expiry ON wrack_sessions (expires)",
    "CREATE TABLE wrack_schedules (name {name} PRIMARY KEY, due BIGINT NOT NULL, busy_until BIGINT NOT NULL)",
];

/// The tables through which hosts on one PostgreSQL store communicate. None of them is worth a backup.
const SHARED_TABLES: &[&str] = &[
    "CREATE TABLE wrack_hosts (id {name} PRIMARY KEY, name TEXT NOT NULL, seen TIMESTAMPTZ NOT NULL, report JSONB NOT NULL)",
    "CREATE TABLE wrack_messages (id BIGINT PRIMARY KEY, channel TEXT NOT NULL, event TEXT, data {bytes} NOT NULL)",
    "CREATE TABLE wrack_last_message (id BIGINT NOT NULL)",
    "INSERT INTO wrack_last_message VALUES (0)",
];

/// Makes the tables if they are missing. A store in a newer format is refused before any write.
pub(super) async fn prepare(pool: &Arc<Pool>) -> Result<(), Fault> {
    if is_prepared(pool).await? {
        return Ok(());
    }
    let mut transaction = pool.begin(&Borrower::host()).await?;
    transaction.lock("wrack:schema").await?;
    // Another host may have been first.
    if !transaction.has_table("wrack_format").await? {
        create(&mut transaction, pool.dialect()).await?;
    }
    transaction.commit().await
}

pub(super) async fn is_prepared(pool: &Arc<Pool>) -> Result<bool, Fault> {
    let mut snapshot = pool.snapshot().await?;
    if !snapshot.has_table("wrack_format").await? {
        return Ok(false);
    }
    let rows = snapshot.query("SELECT format FROM wrack_format", Vec::new(), usize::MAX).await?;
    match rows.unpack().concat()[..] {
        [Value::Integer(FORMAT)] => Ok(true),
        [Value::Integer(newer)] if newer > FORMAT => Err(Kind::Denied.because(format_args!(
            "a newer Wrack wrote it in format {newer}, and this one reads {FORMAT}"
        ))),
        _ => Err(super::malformed()),
    }
}

async fn create(transaction: &mut Transaction, dialect: Dialect) -> Result<(), Fault> {
    let (name, bytes, more) = match dialect {
        Dialect::Sqlite => ("TEXT", "BLOB", &[][..]),
        Dialect::Postgres => ("TEXT COLLATE \"C\"", "BYTEA", SHARED_TABLES),
    };
    for statement in TABLES.iter().chain(more) {
        transaction.run(&statement.replace("{name}", name).replace("{bytes}", bytes)).await?;
    }
    transaction.query("INSERT INTO wrack_format VALUES (?)", vec![FORMAT.into()], 0).await.map(drop)
}
