//! Lists a host's key-value stores, and opens one by its name.

use std::time::Duration;

use tokio::time::timeout;

use crate::error::nearest;
use crate::store::database::Kind;
use crate::store::state::{StateLocation, StoreName};
use crate::{Error, Host, Store, StoreStatus};

/// How long to wait for the stores' sizes. A status request or a metrics scrape must not hang when the
/// database does.
const SIZES_TIMEOUT: Duration = Duration::from_secs(3);

impl Host {
    /// The key-value stores that handlers are granted or that have keys, in the order of their names.
    pub async fn stores(&self) -> Result<Vec<StoreStatus>, Error> {
        let resources = self.0.registry.configuration.load().resources.clone();
        let data = &resources.data;
        if data.location == StateLocation::Memory && resources.stores.is_empty() {
            return Ok(Vec::new());
        }
        let timed_out = |_| Err(Kind::Unavailable.because("it does not answer"));
        let sizes = timeout(SIZES_TIMEOUT, data.sizes()).await.unwrap_or_else(timed_out);
        let mut sizes = sizes.map_err(|fault| data.error(fault))?;
        for name in resources.stores.keys() {
            sizes.entry(name.stored()).or_default();
        }
        let status = |(stored, size): (String, crate::store::state::Size)| {
            let name = StoreName::from_stored(&stored);
            let limit = resources.stores.get(&name).copied().flatten().map(|bytes| bytes as u64);
            StoreStatus { name: name.to_string(), keys: size.keys, bytes: size.bytes, limit }
        };
        let stores: Vec<_> = sizes.into_iter().map(status).collect();
        self.0.last_stores.lock().clone_from(&stores);
        Ok(stores)
    }

    /// One of the [`stores`](Self::stores), by its name there.
    pub async fn store(&self, name: &str) -> Result<Store, Error> {
        let resources = self.0.registry.configuration.load().resources.clone();
        let store = Store { data: resources.data, name: StoreName::parse(name) };
        if resources.stores.contains_key(&store.name) {
            return Ok(store);
        }
        let stores = self.stores().await?;
        if stores.iter().any(|known| known.name == name) {
            return Ok(store);
        }
        let advice = nearest::suggest(name, stores.iter().map(|known| &*known.name));
        Err(Error::UnknownStore { name: name.into(), advice })
    }
}
