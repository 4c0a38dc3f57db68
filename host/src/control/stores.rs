//! The key-value stores as an operator sees them: their sizes, and what is in them.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::Error;
use crate::store::database::{Fault, Kind};
use crate::store::state::{Kv, StateDatabase, StoreName, millis};

/// A key-value store's size.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct StoreStatus {
    /// Its handler's name, or `shared:NAME`. For a store of an app, `APP/` comes first.
    pub name: String,
    /// How many keys it has.
    pub keys: u64,
    /// The bytes of its keys and values together.
    pub bytes: u64,
    /// For a handler's own store, that handler's [`max_kv`](crate::Handler::max_kv).
    pub limit: Option<u64>,
}

/// One key-value store, from [`Host::store`](crate::Host::store). Writes through it are not limited by
/// any handler's `max_kv`.
pub struct Store {
    pub(super) data: Arc<StateDatabase>,
    pub(super) name: StoreName,
}

impl Store {
    /// The first 1,000 keys that start with `prefix` and come after `after`, in byte order.
    pub async fn keys(&self, prefix: &str, after: Option<&str>) -> Result<Vec<String>, Error> {
        self.explain(self.kv().keys(prefix, after.unwrap_or_default()).await)
    }

    /// A key's value, as it is stored. The SDK's `set` stores JSON.
    pub async fn get(&self, key: &str) -> Result<Option<Vec<u8>>, Error> {
        self.explain(self.kv().get(key).await)
    }

    /// Sets a key, for `ttl` or else for ever.
    pub async fn set(&self, key: &str, value: Vec<u8>, ttl: Option<Duration>) -> Result<(), Error> {
        self.explain(self.kv().set(key, value, ttl.map(|ttl| millis(ttl).unsigned_abs())).await)
    }

    /// Removes a key, and returns whether it was there.
    pub async fn delete(&self, key: &str) -> Result<bool, Error> {
        self.explain(self.kv().delete(key).await)
    }

    /// Removes every key, some hundreds at a time, and returns how many there were.
    pub async fn clear(&self) -> Result<u64, Error> {
        self.explain(self.kv().clear().await)
    }

    fn kv(&self) -> Kv<'_> {
        self.data.kv_for_operator(self.name.stored())
    }

    fn explain<T>(&self, outcome: Result<T, Fault>) -> Result<T, Error> {
        outcome.map_err(|fault| match fault.kind {
            Kind::Invalid => Error::Store { name: self.name.to_string(), problem: fault.message },
            _ => self.data.error(fault),
        })
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Store({})", self.name)
    }
}
