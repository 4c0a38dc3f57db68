//! The key-value stores. A row whose time has passed counts as absent.

use super::{Data, malformed, now};
use crate::database::{Fault, Kind, Transaction, Value};

const GET: &str = "SELECT value, expires FROM wrack_kv
    WHERE store = ? AND key = ? AND (expires IS NULL OR expires > ?)";
const SET: &str = "INSERT INTO wrack_kv VALUES (?, ?, ?, ?)
    ON CONFLICT (store, key) DO UPDATE SET value = excluded.value, expires = excluded.expires";
const DELETE: &str =
    "DELETE FROM wrack_kv WHERE store = ? AND key = ? AND (expires IS NULL OR expires > ?)";
const KEYS: &str = "SELECT key FROM wrack_kv
    WHERE store = ?1 AND key >= ?2 AND key <= ?3 AND key <> ?4 AND (expires IS NULL OR expires > ?5)
    ORDER BY key LIMIT 1000";

/// A value, and when it expires.
type Entry = (Vec<u8>, Option<i64>);

fn entry(mut rows: Vec<Vec<Value>>) -> Result<Option<Entry>, Fault> {
    match rows.pop().map(<[Value; 2]>::try_from) {
        None => Ok(None),
        Some(Ok([Value::Blob(value), Value::Null])) => Ok(Some((value, None))),
        Some(Ok([Value::Blob(value), Value::Integer(expires)])) => Ok(Some((value, Some(expires)))),
        Some(_) => Err(malformed()),
    }
}

fn expiry(ttl: Option<u64>) -> Option<i64> {
    ttl.map(|ttl| now().saturating_add_unsigned(ttl))
}

fn place(store: &str, key: &str) -> Vec<Value> {
    vec![store.into(), key.into(), now().into()]
}

fn row(store: &str, key: &str, (value, expires): Entry) -> Vec<Value> {
    vec![store.into(), key.into(), value.into(), expires.into()]
}

impl Data {
    pub(crate) async fn get(&self, store: &str, key: &str) -> Result<Option<Vec<u8>>, Fault> {
        Ok(entry(self.read(GET, place(store, key)).await?)?.map(|(value, _)| value))
    }

    pub(crate) async fn set(
        &self,
        store: &str,
        key: &str,
        value: Vec<u8>,
        ttl: Option<u64>,
    ) -> Result<(), Fault> {
        let mut transaction = self.lock(store, key).await?;
        transaction.query(SET, row(store, key, (value, expiry(ttl))), 0).await?;
        transaction.commit().await
    }

    pub(crate) async fn delete(&self, store: &str, key: &str) -> Result<bool, Fault> {
        let mut transaction = self.lock(store, key).await?;
        let deleted = transaction.query(DELETE, place(store, key), 0).await?.changed;
        transaction.commit().await.map(|()| deleted > 0)
    }

    pub(crate) async fn increment(
        &self,
        store: &str,
        key: &str,
        by: i64,
        ttl: Option<u64>,
    ) -> Result<i64, Fault> {
        let (mut transaction, old) = self.lock_and_read(store, key).await?;
        let (old, expires) = old.unwrap_or_else(|| (b"0".into(), expiry(ttl)));
        let old = str::from_utf8(&old).ok().and_then(|text| text.parse::<i64>().ok());
        let old = old.ok_or_else(|| Kind::Invalid.because("the value is not a whole number"))?;
        let sum = old.checked_add(by).ok_or_else(|| Kind::Invalid.because("the sum overflows"))?;
        transaction.query(SET, row(store, key, (sum.to_string().into(), expires)), 0).await?;
        transaction.commit().await.map(|()| sum)
    }

    pub(crate) async fn compare_and_swap(
        &self,
        store: &str,
        key: &str,
        (old, new): (Option<Vec<u8>>, Option<Vec<u8>>),
        ttl: Option<u64>,
    ) -> Result<bool, Fault> {
        let (mut transaction, found) = self.lock_and_read(store, key).await?;
        if found.map(|(value, _)| value) != old {
            return Ok(false);
        }
        match new {
            Some(new) => transaction.query(SET, row(store, key, (new, expiry(ttl))), 0).await?,
            None => transaction.query(DELETE, place(store, key), 0).await?,
        };
        transaction.commit().await.map(|()| true)
    }

    pub(crate) async fn keys(
        &self,
        store: &str,
        prefix: &str,
        after: &str,
    ) -> Result<Vec<String>, Fault> {
        // No key is long enough to start with `prefix` and sort after this.
        let last = prefix.to_owned() + &char::MAX.to_string().repeat(128);
        let bounds = [store, prefix.max(after), &last, after].map(Value::from);
        let rows = self.read(KEYS, bounds.into_iter().chain([now().into()]).collect()).await?;
        let key = |value| if let Value::Text(key) = value { Ok(key) } else { Err(malformed()) };
        rows.into_iter().flatten().map(key).collect()
    }

    /// Every write takes this, since a key that is absent has no row to lock.
    async fn lock(&self, store: &str, key: &str) -> Result<Transaction, Fault> {
        let mut transaction = self.begin().await?;
        transaction.lock(&format!("wrack:kv:{store}:{key}")).await.map(|()| transaction)
    }

    async fn lock_and_read(
        &self,
        store: &str,
        key: &str,
    ) -> Result<(Transaction, Option<Entry>), Fault> {
        let mut transaction = self.lock(store, key).await?;
        let found = entry(transaction.query(GET, place(store, key), usize::MAX).await?.unpack())?;
        Ok((transaction, found))
    }
}
