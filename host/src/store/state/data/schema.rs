//! The state store's tables. SQLite and PostgreSQL have the same ones, except those that only a shared
//! store needs.

use std::sync::Arc;

use crate::store::database::{Borrower, Dialect, Fault, Kind, Pool, Transaction, Value};

/// The format that this version writes. A later one must open every earlier one.
const FORMAT: i64 = 2;

/// The tables of format 1. Times are in milliseconds since 1970. `{name}` stands for the dialect's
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

/// What format 2 adds. It changes no table of format 1, so that hosts of the release before can go on
/// serving while a fleet is upgraded.
const TABLES_OF_FORMAT_2: &[&str] = &[
    "CREATE TABLE wrack_apps (name {name} PRIMARY KEY, revision BIGINT NOT NULL, history TEXT NOT NULL)",
    "CREATE TABLE wrack_files (digest {name} PRIMARY KEY, content {bytes} NOT NULL)",
    "CREATE TABLE wrack_app_bundles (app {name}, bundle {name}, PRIMARY KEY (app, bundle))",
    "CREATE TABLE wrack_bundle_files (bundle {name}, digest {name}, PRIMARY KEY (bundle, digest))",
    "CREATE INDEX wrack_bundle_files_by_digest ON wrack_bundle_files (digest)",
    "CREATE TABLE wrack_statements (handler {name}, digest {name}, db {name}, id {name}, \
        parameters TEXT NOT NULL, statement TEXT NOT NULL, PRIMARY KEY (handler, digest, db, id))",
    "CREATE TABLE wrack_journal (request_id {name}, handler {name}, owner {name} NOT NULL, kind BIGINT, \
        time BIGINT NOT NULL, place {bytes} NOT NULL, weight BIGINT NOT NULL, cause {name} NOT NULL, \
        report TEXT NOT NULL, recording {bytes}, PRIMARY KEY (request_id, handler, kind))",
    "CREATE INDEX wrack_journal_by_owner ON wrack_journal (owner, kind, time)",
    "CREATE TABLE wrack_causes (owner {name}, cause {name}, count BIGINT NOT NULL, first_seen BIGINT NOT NULL, \
        PRIMARY KEY (owner, cause))",
    "CREATE TABLE wrack_jobs (id {name} PRIMARY KEY, handler {name} NOT NULL, state BIGINT NOT NULL, \
        due BIGINT NOT NULL, enqueued BIGINT NOT NULL, attempts BIGINT NOT NULL, runner TEXT, error TEXT, \
        request_id TEXT, path TEXT NOT NULL, payload {bytes} NOT NULL)",
    "CREATE INDEX wrack_jobs_by_due ON wrack_jobs (handler, state, due, id)",
    "CREATE TABLE wrack_job_queues (handler {name} PRIMARY KEY, jobs BIGINT NOT NULL, failed BIGINT NOT NULL, \
        bytes BIGINT NOT NULL)",
];

/// Lets the roles that manage handlers use the new tables too, whichever role has made those.
const GRANT_FORMAT_2: &str = "DO $$ DECLARE role text; BEGIN
    FOR role IN SELECT DISTINCT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END
        FROM pg_class, aclexplode(relacl)
        WHERE oid = 'wrack_handlers'::regclass AND privilege_type = 'UPDATE'
        UNION SELECT relowner::regrole::text FROM pg_class WHERE oid = 'wrack_handlers'::regclass
    LOOP EXECUTE 'GRANT SELECT, INSERT, UPDATE, DELETE ON wrack_apps, wrack_files, wrack_app_bundles,
        wrack_bundle_files, wrack_statements, wrack_journal, wrack_causes, wrack_jobs, wrack_job_queues TO '
        || role; END LOOP;
END $$";

/// PostgreSQL refuses to update a table that is published for replication and has no key, unless it has this.
const ALLOW_UPDATING_FORMAT: &str = "DO $$ BEGIN
    IF EXISTS (SELECT FROM pg_class WHERE oid = 'wrack_format'::regclass AND pg_has_role(relowner, 'USAGE'))
        AND EXISTS (SELECT FROM pg_publication_tables WHERE tablename = 'wrack_format')
    THEN ALTER TABLE wrack_format REPLICA IDENTITY FULL; END IF;
END $$";

/// Makes the tables, or brings those of an earlier format up to date, in one transaction. A store in a
/// newer format is refused before any write.
pub(super) async fn prepare(pool: &Arc<Pool>) -> Result<(), Fault> {
    prepare_as(pool, FORMAT).await
}

/// As [`prepare`], but only as far as the format `wanted`.
pub(super) async fn prepare_as(pool: &Arc<Pool>, wanted: i64) -> Result<(), Fault> {
    let seen = format(&mut pool.snapshot().await?).await;
    match seen {
        Ok(Some(format)) if format == wanted => return Ok(()),
        Err(fault) if fault.kind == Kind::Denied => return Err(fault),
        // A snapshot from just before another host made the tables finds them, but not their rows.
        _ => {}
    }
    let mut transaction = pool.begin(&Borrower::host()).await?;
    transaction.lock("wrack:schema").await?;
    // Another host may have been first.
    let found = format(&mut transaction).await?;
    let dialect = pool.dialect();
    let is_postgres = dialect == Dialect::Postgres;
    if found.is_none() {
        create(&mut transaction, dialect, TABLES).await?;
        create(&mut transaction, dialect, if is_postgres { SHARED_TABLES } else { &[] }).await?;
        transaction.run("INSERT INTO wrack_format VALUES (1)").await?;
    }
    if found < Some(2) && wanted >= 2 {
        let upgrading = async {
            create(&mut transaction, dialect, TABLES_OF_FORMAT_2).await?;
            if is_postgres {
                transaction.run(GRANT_FORMAT_2).await?;
                transaction.run(ALLOW_UPDATING_FORMAT).await?;
            }
            transaction.run("UPDATE wrack_format SET format = 2").await
        };
        upgrading.await.map_err(|fault| {
            fault.kind.because(format_args!("cannot add the tables of format 2: {fault}"))
        })?;
    }
    transaction.commit().await
}

/// The format of a store, or `None` if it has no tables yet.
pub(super) async fn format(transaction: &mut Transaction) -> Result<Option<i64>, Fault> {
    if !transaction.has_table("wrack_format").await? {
        return Ok(None);
    }
    let rows = transaction.query("SELECT format FROM wrack_format", Vec::new(), usize::MAX).await?;
    match rows.unpack().concat()[..] {
        [Value::Integer(format @ 1..=FORMAT)] => Ok(Some(format)),
        [Value::Integer(newer)] if newer > FORMAT => Err(Kind::Denied.because(format_args!(
            "a newer Wrack wrote it in format {newer}, and this one reads {FORMAT}"
        ))),
        _ => Err(super::malformed()),
    }
}

async fn create(
    transaction: &mut Transaction,
    dialect: Dialect,
    statements: &[&str],
) -> Result<(), Fault> {
    let (name, bytes) = match dialect {
        Dialect::Sqlite => ("TEXT", "BLOB"),
        Dialect::Postgres => ("TEXT COLLATE \"C\"", "BYTEA"),
    };
    for statement in statements {
        transaction.run(&statement.replace("{name}", name).replace("{bytes}", bytes)).await?;
    }
    Ok(())
}
