//! The key-value stores as an operator sees them: their sizes, and what is in them.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::time::timeout;

use crate::deployment::Metrics;
use crate::error::nearest;
use crate::store::database::{Fault, Kind};
use crate::store::state::{Data, Kv, Place, StoreName, millis};
use crate::{Error, Host};

/// How long the sizes are waited for. A status or a scrape must not hang with the database.
const PATIENCE: Duration = Duration::from_secs(3);

/// A key-value store's size.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct StoreStatus {
    /// Its handler's name, or `shared:NAME`.
    pub name: String,
    /// How many keys it has.
    pub keys: u64,
    /// The bytes of its keys and values together.
    pub bytes: u64,
    /// For a handler's own store, that handler's [`max_kv`](crate::Handler::max_kv).
    pub limit: Option<u64>,
}

/// One key-value store, from [`Host::store`]. No handler's `max_kv` holds for it.
pub struct Store {
    data: Arc<Data>,
    name: StoreName,
}

impl Host {
    /// The key-value stores that handlers are granted or that have keys, in the order of their names.
    pub async fn stores(&self) -> Result<Vec<StoreStatus>, Error> {
        let providers = self.0.registry.site.load().providers.clone();
        let data = &providers.data;
        if data.place == Place::Memory && providers.stores.is_empty() {
            return Ok(Vec::new());
        }
        let silent = |_| Err(Kind::Unavailable.because("it does not answer"));
        let sizes = timeout(PATIENCE, data.sizes()).await.unwrap_or_else(silent);
        let mut sizes = sizes.map_err(|fault| data.error(fault))?;
        for name in providers.stores.keys() {
            sizes.entry(name.stored()).or_default();
        }
        let status = |(stored, size): (String, crate::store::state::Size)| {
            let name = StoreName::from_stored(&stored);
            let limit = providers.stores.get(&name).copied().flatten().map(|bytes| bytes as u64);
            StoreStatus { name: name.to_string(), keys: size.keys, bytes: size.bytes, limit }
        };
        let stores: Vec<_> = sizes.into_iter().map(status).collect();
        self.0.last_stores.lock().clone_from(&stores);
        Ok(stores)
    }

    /// One of the [`stores`](Self::stores), by its name there.
    pub async fn store(&self, name: &str) -> Result<Store, Error> {
        let providers = self.0.registry.site.load().providers.clone();
        let store = Store { data: providers.data, name: StoreName::parse(name) };
        if providers.stores.contains_key(&store.name) {
            return Ok(store);
        }
        let stores = self.stores().await?;
        if stores.iter().any(|known| known.name == name) {
            return Ok(store);
        }
        let advice = nearest::suggest(name, stores.iter().map(|known| &*known.name));
        Err(Error::UnknownStore { name: name.into(), advice })
    }

    /// Adds the sizes as they were last seen, and the state of the disk.
    pub(crate) fn add_store_metrics(&self, metrics: &mut Metrics) {
        type Figure = fn(&StoreStatus) -> Option<u64>;
        let families: [(_, _, Figure); 3] = [
            ("kv_keys", "Keys in a key-value store.", |store| Some(store.keys)),
            ("kv_bytes", "Bytes of a store's keys and values.", |store| Some(store.bytes)),
            ("kv_limit_bytes", "The `max_kv` of a store's handler.", |store| store.limit),
        ];
        let stores = self.0.last_stores.lock().clone();
        for (name, help, figure) in families {
            metrics.family(name, "gauge", help);
            for (store, value) in stores.iter().filter_map(|store| Some((store, figure(store)?))) {
                let label =
                    store.name.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
                metrics.sample(name, &format!("store=\"{label}\""), value);
            }
        }
        if let Some(disk) = &self.0.registry.data().disk {
            metrics.family(
                "state_disk_free_bytes",
                "gauge",
                "Free space on the state folder's disk.",
            );
            metrics.sample("state_disk_free_bytes", "", disk.space().free);
            metrics.family(
                "state_disk_low",
                "gauge",
                "1 while handlers' writes are refused for lack of space.",
            );
            metrics.sample("state_disk_low", "", u8::from(disk.note_if_low()));
        }
    }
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
