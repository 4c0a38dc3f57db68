//! Lists a host's key-value stores, and opens one by its name.

use std::collections::BTreeMap;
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
        let data = self.0.registry.data();
        let granted = self.granted_stores();
        if data.location == StateLocation::Memory && granted.is_empty() {
            return Ok(Vec::new());
        }
        let timed_out = |_| Err(Kind::Unavailable.because("it does not answer"));
        let sizes = timeout(SIZES_TIMEOUT, data.sizes()).await.unwrap_or_else(timed_out);
        let mut sizes = sizes.map_err(|fault| data.error(fault))?;
        for name in granted.keys() {
            sizes.entry(name.stored()).or_default();
        }
        let status = |(stored, size): (String, crate::store::state::Size)| {
            let name = StoreName::from_stored(&stored);
            let limit = granted.get(&name).copied().flatten().map(|bytes| bytes as u64);
            StoreStatus { name: name.to_string(), keys: size.keys, bytes: size.bytes, limit }
        };
        let stores: Vec<_> = sizes.into_iter().map(status).collect();
        self.0.last_stores.lock().clone_from(&stores);
        Ok(stores)
    }

    /// One of the [`stores`](Self::stores), by its name there.
    pub async fn store(&self, name: &str) -> Result<Store, Error> {
        let store = Store { data: self.0.registry.data(), name: StoreName::parse(name) };
        if self.granted_stores().contains_key(&store.name) {
            return Ok(store);
        }
        let stores = self.stores().await?;
        if stores.iter().any(|known| known.name == name) {
            return Ok(store);
        }
        // Whoever manages one app may learn the names of that app's stores, and of no others.
        let is_visible = |known: &&StoreStatus| {
            store.name.app().is_none_or(|app| StoreName::parse(&known.name).app() == Some(app))
        };
        let advice =
            nearest::suggest(name, stores.iter().filter(is_visible).map(|known| &*known.name));
        Err(Error::UnknownStore { name: name.into(), advice })
    }

    /// The stores that handlers are granted, with the limit of each that is a handler's own.
    fn granted_stores(&self) -> BTreeMap<StoreName, Option<usize>> {
        let mut stores = BTreeMap::clone(&self.0.registry.configuration.load().resources.stores);
        stores.extend(self.0.registry.apps().iter().flat_map(|app| app.stores()));
        stores
    }
}
