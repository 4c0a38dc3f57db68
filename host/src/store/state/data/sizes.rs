//! How many keys and bytes each key-value store has.

use std::collections::BTreeMap;

use super::size_triggers::{FOLD, bytes_of};
use super::{StateDatabase, columns, malformed, now};
use crate::store::database::{Fault, Transaction, Value};

/// A store whose size is being checked has its rows folded once it has this many.
const MAX_ROWS: i64 = 200;

#[derive(Clone, Copy, Default)]
pub(crate) struct Size {
    pub(crate) keys: u64,
    pub(crate) bytes: u64,
}

impl StateDatabase {
    /// SQL for rows of `store`, `keys` and `bytes` that add up to each store's size.
    pub(super) async fn counts(&self) -> Result<String, Fault> {
        let opened = self.opened().await?;
        if opened.has_sizes {
            return Ok("SELECT store, keys, bytes FROM wrack_kv_sizes".into());
        }
        Ok(format!(
            "SELECT store, 1 AS keys, {} AS bytes FROM wrack_kv kv",
            bytes_of("kv", opened.pool.dialect())
        ))
    }

    /// The stores that have keys which have not expired, by name.
    pub(crate) async fn sizes(&self) -> Result<BTreeMap<String, Size>, Fault> {
        let sql = format!(
            "SELECT store, CAST(sum(keys) AS BIGINT), CAST(sum(bytes) AS BIGINT) FROM (
                {} UNION ALL SELECT store, -1, -{} FROM wrack_kv kv WHERE expires <= ?
            ) AS counts GROUP BY store HAVING sum(keys) > 0",
            self.counts().await?,
            bytes_of("kv", self.pool().await?.dialect())
        );
        let size = |row| match columns(row)? {
            [Value::Text(store), Value::Integer(keys), Value::Integer(bytes)] => {
                Ok((store, Size { keys: keys.unsigned_abs(), bytes: bytes.unsigned_abs() }))
            }
            _ => Err(malformed()),
        };
        self.read(&sql, vec![now().into()]).await?.into_iter().map(size).collect()
    }

    /// A store's bytes, with those that have expired and are yet to be deleted.
    pub(super) async fn stored_bytes(
        &self,
        transaction: &mut Transaction,
        store: &str,
    ) -> Result<u64, Fault> {
        let sql = format!(
            "SELECT count(*), CAST(coalesce(sum(bytes), 0) AS BIGINT) FROM ({}) AS counts WHERE store = ?",
            self.counts().await?
        );
        let row = transaction.query(&sql, vec![store.into()], usize::MAX).await?.unpack().concat();
        let [Value::Integer(rows), Value::Integer(bytes)] = row[..] else {
            return Err(malformed());
        };
        if rows > MAX_ROWS && self.opened().await?.has_sizes {
            transaction.run(FOLD).await?;
        }
        Ok(bytes.unsigned_abs())
    }
}
