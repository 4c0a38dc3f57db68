//! Keeps count of the keys and bytes in each key-value store.
//!
//! Triggers keep the count in `wrack_kv_sizes`, so it is right whoever writes, an older Wrack
//! included. It can be made again from the stores, so it is no part of the format or of a backup.

use std::sync::Arc;

use crate::store::database::{Borrower, Dialect, Fault, Pool, Transaction};

/// The setup for SQLite, which keeps one row for each store.
const SQLITE: &[&str] = &[
    "CREATE TABLE wrack_kv_sizes (store TEXT PRIMARY KEY, keys BIGINT NOT NULL, bytes BIGINT NOT NULL)",
    "CREATE TRIGGER IF NOT EXISTS wrack_kv_inserted AFTER INSERT ON wrack_kv BEGIN {add} END",
    "CREATE TRIGGER IF NOT EXISTS wrack_kv_deleted AFTER DELETE ON wrack_kv BEGIN {subtract} END",
    "CREATE TRIGGER IF NOT EXISTS wrack_kv_updated AFTER UPDATE ON wrack_kv
        WHEN length(new.value) <> length(old.value) OR (new.store, new.key) <> (old.store, old.key)
        BEGIN {subtract} {add} END",
];

/// The setup for PostgreSQL, which adds a row for each change, so that no writer waits for another's
/// row. [`FOLD`] adds them up.
const POSTGRES: &[&str] = &[
    // Every write to the stores waits behind this transaction, so it must not wait long itself.
    "SET LOCAL lock_timeout = '2s'",
    "CREATE TABLE wrack_kv_sizes (store TEXT COLLATE \"C\" NOT NULL, keys BIGINT NOT NULL, bytes BIGINT NOT NULL)",
    // Without this, a replication publication of all tables would forbid deleting from the table.
    "ALTER TABLE wrack_kv_sizes REPLICA IDENTITY FULL",
    // Every role that writes to the stores needs access to this table, since the trigger writes to it.
    "DO $$ DECLARE role text; BEGIN
        FOR role IN SELECT DISTINCT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END
            FROM pg_class, aclexplode(relacl)
            WHERE oid = 'wrack_kv'::regclass AND privilege_type IN ('INSERT', 'UPDATE', 'DELETE')
            UNION SELECT relowner::regrole::text FROM pg_class WHERE oid = 'wrack_kv'::regclass
        LOOP EXECUTE 'GRANT SELECT, INSERT, UPDATE, DELETE ON wrack_kv_sizes TO ' || role; END LOOP;
    END $$",
    "CREATE INDEX wrack_kv_sizes_by_store ON wrack_kv_sizes (store)",
    "CREATE OR REPLACE FUNCTION wrack_count_kv() RETURNS trigger LANGUAGE plpgsql
        SET search_path FROM CURRENT AS $$ BEGIN
        IF TG_OP = 'TRUNCATE' THEN DELETE FROM wrack_kv_sizes; RETURN NULL; END IF;
        INSERT INTO wrack_kv_sizes SELECT store, sum(keys), sum(bytes) FROM (VALUES
            (new.store, 1, octet_length(new.key) + octet_length(new.value)),
            (old.store, -1, -octet_length(old.key) - octet_length(old.value))
        ) AS changes (store, keys, bytes) WHERE store IS NOT NULL GROUP BY store HAVING sum(bytes) <> 0;
        RETURN NULL;
    END $$",
    "DROP TRIGGER IF EXISTS wrack_kv_changed ON wrack_kv; DROP TRIGGER IF EXISTS wrack_kv_emptied ON wrack_kv",
    "CREATE TRIGGER wrack_kv_changed AFTER INSERT OR UPDATE OR DELETE ON wrack_kv
        FOR EACH ROW EXECUTE FUNCTION wrack_count_kv()",
    "CREATE TRIGGER wrack_kv_emptied AFTER TRUNCATE ON wrack_kv EXECUTE FUNCTION wrack_count_kv()",
];

/// Replaces the rows of each store that has several with their sum.
pub(super) const FOLD: &str = "WITH gone AS (DELETE FROM wrack_kv_sizes WHERE ctid = ANY (ARRAY (
        SELECT ctid FROM wrack_kv_sizes WHERE store IN (
            SELECT store FROM wrack_kv_sizes GROUP BY store HAVING count(*) > 1)
        FOR UPDATE SKIP LOCKED)) RETURNING *)
    INSERT INTO wrack_kv_sizes SELECT store, sum(keys), sum(bytes) FROM gone GROUP BY store";

/// An SQL expression for the size in bytes of a `wrack_kv` row, which the statement calls `row`.
pub(super) fn bytes_of(row: &str, dialect: Dialect) -> String {
    match dialect {
        Dialect::Sqlite => format!("(length(CAST({row}.key AS BLOB)) + length({row}.value))"),
        Dialect::Postgres => format!("(octet_length({row}.key) + octet_length({row}.value))"),
    }
}

/// Starts the count if it is missing. Returns false if it cannot, as for a role that may not make
/// tables. Sizes are then added up whenever they are needed.
pub(super) async fn prepare(pool: &Arc<Pool>) -> Result<bool, Fault> {
    if pool.snapshot().await?.has_table("wrack_kv_sizes").await? {
        return Ok(true);
    }
    let preparing = async {
        let mut transaction = pool.begin(&Borrower::host()).await?;
        transaction.lock("wrack:schema").await?;
        if !transaction.has_table("wrack_kv_sizes").await? {
            create(&mut transaction, pool.dialect()).await?;
        }
        transaction.commit().await
    };
    let outcome = preparing.await;
    if let Err(fault) = &outcome {
        tracing::warn!("cannot keep count of the stores' sizes, so `max_kv` is slow: {fault}");
    }
    Ok(outcome.is_ok())
}

async fn create(transaction: &mut Transaction, dialect: Dialect) -> Result<(), Fault> {
    let change = |row, sign| {
        format!(
            "INSERT INTO wrack_kv_sizes VALUES ({row}.store, {sign}1, {sign}{}) ON CONFLICT (store)
             DO UPDATE SET keys = keys + excluded.keys, bytes = bytes + excluded.bytes;",
            bytes_of(row, dialect)
        )
    };
    for statement in if dialect == Dialect::Sqlite { SQLITE } else { POSTGRES } {
        let sql = statement
            .replace("{add}", &change("new", "+"))
            .replace("{subtract}", &change("old", "-"));
        transaction.run(&sql).await?;
    }
    let bytes = bytes_of("kv", dialect);
    let sql = format!(
        "INSERT INTO wrack_kv_sizes SELECT store, count(*), sum({bytes}) FROM wrack_kv kv GROUP BY store"
    );
    transaction.run(&sql).await.map(drop)
}
