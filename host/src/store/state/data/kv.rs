//! The key-value stores. A row that has expired counts as absent.

use std::sync::Arc;

use bytesize::ByteSize;

use super::{StateDatabase, malformed, now};
use crate::limits::disk::NEARLY_FULL;
use crate::store::database::{Access, Borrower, Fault, Kind, Transaction, Value};
use crate::store::state::Namespace;

const MAX_KEY: usize = 512;
pub(crate) const MAX_VALUE: usize = 1 << 20;

const GET: &str = "SELECT value, expires FROM wrack_kv
    WHERE store = ? AND key = ? AND (expires IS NULL OR expires > ?)";
const LENGTH: &str = "SELECT length(value) FROM wrack_kv WHERE store = ? AND key = ?";
const SET: &str = "INSERT INTO wrack_kv VALUES (?, ?, ?, ?)
    ON CONFLICT (store, key) DO UPDATE SET value = excluded.value, expires = excluded.expires";
const DELETE: &str =
    "DELETE FROM wrack_kv WHERE store = ? AND key = ? AND (expires IS NULL OR expires > ?)";
const DELETE_EXPIRED: &str = "DELETE FROM wrack_kv WHERE store = ? AND expires <= ?";
const KEYS: &str = "SELECT key FROM wrack_kv
    WHERE store = ?1 AND key >= ?2 AND key <= ?3 AND key <> ?4 AND (expires IS NULL OR expires > ?5)
    ORDER BY key LIMIT 1000";
/// Deletes a few keys at a time, so that the database's log needs little space and other writers get
/// their turn.
const CLEAR: &str = "DELETE FROM wrack_kv
    WHERE store = ?1 AND key IN (SELECT key FROM wrack_kv WHERE store = ?1 ORDER BY key LIMIT 200)";

/// A value, and when it expires.
type Entry = (Vec<u8>, Option<i64>);

/// A handle on one key-value store, for a handler or for the operator.
pub(crate) struct Kv<'a> {
    data: &'a StateDatabase,
    /// The store's name, as the column `store` has it.
    store: String,
    borrower: Borrower,
    /// The handler's `max_kv`.
    limit: Option<usize>,
    /// The handler's namespace. The operator has none, and no limit.
    namespace: Option<&'a Namespace>,
}

impl StateDatabase {
    pub(crate) fn kv_for_handler<'a>(
        &'a self,
        namespace: &'a Namespace,
        store: String,
        handler: &Arc<str>,
        limit: Option<usize>,
    ) -> Kv<'a> {
        let borrower = Borrower { name: Arc::clone(handler), access: Access::Host };
        Kv { data: self, store, borrower, limit, namespace: Some(namespace) }
    }

    pub(crate) fn kv_for_operator(&self, store: String) -> Kv<'_> {
        Kv { data: self, store, borrower: Borrower::host(), limit: None, namespace: None }
    }
}

impl Kv<'_> {
    pub(crate) async fn get(&self, key: &str) -> Result<Option<Vec<u8>>, Fault> {
        check_key(key)?;
        let rows = self.data.read_as(&self.borrower, GET, self.key_parameters(key)).await?;
        Ok(entry(rows)?.map(|(value, _)| value))
    }

    pub(crate) async fn set(
        &self,
        key: &str,
        value: Vec<u8>,
        ttl: Option<u64>,
    ) -> Result<(), Fault> {
        check_value(&value)?;
        self.put(self.lock(key).await?, key, (value, expiry(ttl))).await
    }

    pub(crate) async fn delete(&self, key: &str) -> Result<bool, Fault> {
        self.remove(self.lock(key).await?, key).await
    }

    pub(crate) async fn increment(
        &self,
        key: &str,
        by: i64,
        ttl: Option<u64>,
    ) -> Result<i64, Fault> {
        let (transaction, old) = self.lock_and_read(key).await?;
        let (old, expires) = old.unwrap_or_else(|| (b"0".into(), expiry(ttl)));
        let old = str::from_utf8(&old).ok().and_then(|text| text.parse::<i64>().ok());
        let old = old.ok_or_else(|| Kind::Invalid.because("the value is not a whole number"))?;
        let sum = old.checked_add(by).ok_or_else(|| Kind::Invalid.because("the sum overflows"))?;
        self.put(transaction, key, (sum.to_string().into(), expires)).await.map(|()| sum)
    }

    pub(crate) async fn compare_and_swap(
        &self,
        key: &str,
        (old, new): (Option<Vec<u8>>, Option<Vec<u8>>),
        ttl: Option<u64>,
    ) -> Result<bool, Fault> {
        if let Some(new) = &new {
            check_value(new)?;
        }
        let (transaction, found) = self.lock_and_read(key).await?;
        if found.map(|(value, _)| value) != old {
            return Ok(false);
        }
        match new {
            Some(new) => self.put(transaction, key, (new, expiry(ttl))).await.map(|()| true),
            None => self.remove(transaction, key).await.map(|_| true),
        }
    }

    pub(crate) async fn keys(&self, prefix: &str, after: &str) -> Result<Vec<String>, Fault> {
        for key in [prefix, after] {
            if !key.is_empty() {
                check_key(key)?;
            }
        }
        // No key is long enough to start with `prefix` and sort after this.
        let last = prefix.to_owned() + &char::MAX.to_string().repeat(128);
        let bounds = [&*self.store, prefix.max(after), &last, after].map(Value::from);
        let parameters = bounds.into_iter().chain([now().into()]).collect();
        let rows = self.data.read_as(&self.borrower, KEYS, parameters).await?;
        let key = |value| if let Value::Text(key) = value { Ok(key) } else { Err(malformed()) };
        rows.into_iter().flatten().map(key).collect()
    }

    /// Deletes every key, and returns how many there were.
    pub(crate) async fn clear(&self) -> Result<u64, Fault> {
        self.data.maintain_ballast().await;
        self.data.write(DELETE_EXPIRED, vec![(*self.store).into(), now().into()]).await?;
        // Stops after as many keys as there are now, in case a handler adds keys as fast as they are
        // deleted.
        let keys = self.data.sizes().await?.get(&self.store).map_or(0, |size| size.keys);
        let mut deleted = 0;
        while deleted < keys {
            match self.data.write(CLEAR, vec![(*self.store).into()]).await? {
                0 => break,
                more => deleted += more,
            }
        }
        if let Err(fault) = self.data.pack().await {
            tracing::warn!("cannot give the cleared space back to the disk: {fault}");
        }
        Ok(deleted)
    }

    /// The parameters of `GET` and `DELETE`: the store, the key and the current time.
    fn key_parameters(&self, key: &str) -> Vec<Value> {
        vec![(*self.store).into(), key.into(), now().into()]
    }

    /// Begins a transaction that holds a named lock on the key. Every write takes this lock, since a
    /// key that is absent has no row to lock.
    async fn lock(&self, key: &str) -> Result<Transaction, Fault> {
        check_key(key)?;
        let mut transaction = self.data.begin_as(&self.borrower).await?;
        // With a limit, a store's writers take turns, so that two cannot both have its last bytes.
        if self.limit.is_some() {
            transaction.lock(&format!("wrack:kv-store:{}", self.store)).await?;
        }
        transaction.lock(&format!("wrack:kv:{}:{key}", self.store)).await.map(|()| transaction)
    }

    async fn lock_and_read(&self, key: &str) -> Result<(Transaction, Option<Entry>), Fault> {
        let mut transaction = self.lock(key).await?;
        let found =
            entry(transaction.query(GET, self.key_parameters(key), usize::MAX).await?.unpack())?;
        Ok((transaction, found))
    }

    async fn put(
        &self,
        mut transaction: Transaction,
        key: &str,
        (value, expires): Entry,
    ) -> Result<(), Fault> {
        if let Some(namespace) = self.namespace {
            self.check_space(&mut transaction, key, value.len()).await?;
            if namespace.storage().is_some_and(|storage| storage.limit().is_some()) {
                let growth = self.growth(&mut transaction, key, value.len()).await?;
                self.data.reserve(&mut transaction, namespace, growth).await?;
            }
        }
        let row = vec![(*self.store).into(), key.into(), value.into(), expires.into()];
        transaction.query(SET, row, 0).await?;
        transaction.commit().await
    }

    async fn remove(&self, mut transaction: Transaction, key: &str) -> Result<bool, Fault> {
        let deleted = transaction.query(DELETE, self.key_parameters(key), 0).await?.changed;
        transaction.commit().await.map(|()| deleted > 0)
    }

    /// By how many bytes a value of `length` bytes would make the store larger.
    async fn growth(
        &self,
        transaction: &mut Transaction,
        key: &str,
        length: usize,
    ) -> Result<u64, Fault> {
        let old = transaction.query(LENGTH, vec![(*self.store).into(), key.into()], usize::MAX);
        Ok(match old.await?.unpack().concat()[..] {
            [Value::Integer(old)] => (length as u64).saturating_sub(old.unsigned_abs()),
            _ => (key.len() + length) as u64,
        })
    }

    /// Fails if a value of `length` bytes would go over `max_kv`, or if the disk is nearly full. A
    /// write that does not make the store larger is always allowed.
    async fn check_space(
        &self,
        transaction: &mut Transaction,
        key: &str,
        length: usize,
    ) -> Result<(), Fault> {
        let is_short_of_space = self.data.is_short_of_space(transaction).await?;
        if !is_short_of_space && self.limit.is_none() {
            return Ok(());
        }
        let mut has_deleted_expired = false;
        loop {
            let growth = self.growth(transaction, key, length).await?;
            if growth == 0 {
                return Ok(());
            }
            let limit = match self.limit {
                Some(limit) if !is_short_of_space => limit as u64,
                _ => return Err(Kind::Unavailable.because(NEARLY_FULL)),
            };
            if self.data.stored_bytes(transaction, &self.store).await? + growth <= limit {
                return Ok(());
            }
            if has_deleted_expired {
                let limit = ByteSize(limit);
                return Err(Kind::TooLarge
                    .because(format_args!("the store would be over {limit} (`max_kv`)")));
            }
            transaction.query(DELETE_EXPIRED, vec![(*self.store).into(), now().into()], 0).await?;
            has_deleted_expired = true;
        }
    }
}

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

fn check_key(key: &str) -> Result<(), Fault> {
    if (1..=MAX_KEY).contains(&key.len()) && !key.contains('\0') {
        return Ok(());
    }
    Err(Kind::Invalid.because(format_args!("a key has from 1 to {MAX_KEY} bytes, and no NUL")))
}

fn check_value(value: &[u8]) -> Result<(), Fault> {
    if value.len() > MAX_VALUE {
        Err(Kind::Invalid.because("a value has at most 1 MiB"))
    } else {
        Ok(())
    }
}
