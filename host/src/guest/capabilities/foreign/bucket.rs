//! An open key-value store, as Spin and `wasi:keyvalue` both have one.

use wasmtime::Result;
use wasmtime::component::{Lower, Resource};

use super::guest::{Definer, Guest};
use crate::guest::capabilities::failure::Failure;
use crate::guest::capabilities::interface::read;
use crate::guest::capabilities::{CapabilityView, RequestScope, kv};

/// What a call gives, unless the guest must stop.
pub(super) type Answer<T> = Result<Result<T, Failure>>;

/// The most that `wrack:http/kv` lists at once.
pub(super) const KEYS_IN_A_PAGE: usize = 1000;

/// A listing of more than this would take much of the host's memory, and would not fit in most guests.
const MAX_KEYS: usize = 100_000;

#[derive(Clone)]
pub(super) struct Bucket(kv::Store);

impl Bucket {
    /// Returns `None` for a store that is not granted.
    async fn open(guest: &Guest, label: String) -> Result<Option<Self>> {
        let store = own!(guest, granted_store, (label) as read("stores.open"));
        Ok(store.inspect_err(|failure| guest.explain(failure.message())).ok().map(Self))
    }

    pub(super) async fn get(&self, guest: &Guest, key: String) -> Answer<Option<Vec<u8>>> {
        let store = self.0.clone();
        Ok(own!(guest, kv::get, (store, key) as kv::GET))
    }

    pub(super) async fn set(&self, guest: &Guest, key: String, value: Vec<u8>) -> Answer<()> {
        let store = self.0.clone();
        let ttl = None;
        Ok(own!(guest, kv::set, (store, key, value, ttl) as kv::SET))
    }

    pub(super) async fn delete(&self, guest: &Guest, key: String) -> Answer<()> {
        let store = self.0.clone();
        Ok(own!(guest, kv::delete, (store, key) as kv::DELETE).map(drop))
    }

    pub(super) async fn increment(&self, guest: &Guest, key: String, by: i64) -> Answer<i64> {
        let store = self.0.clone();
        let ttl = None;
        Ok(own!(guest, kv::increment, (store, key, by, ttl) as kv::INCREMENT))
    }

    pub(super) async fn swap(
        &self,
        guest: &Guest,
        key: String,
        old: Option<Vec<u8>>,
        new: Vec<u8>,
    ) -> Answer<bool> {
        let store = self.0.clone();
        let new = Some(new);
        let ttl = None;
        Ok(own!(guest, kv::compare_and_swap, (store, key, old, new, ttl) as kv::COMPARE_AND_SWAP))
    }

    pub(super) async fn page(&self, guest: &Guest, after: Option<String>) -> Answer<Vec<String>> {
        let store = self.0.clone();
        let prefix = String::new();
        Ok(own!(guest, kv::keys, (store, prefix, after) as kv::KEYS))
    }

    pub(super) async fn all_keys(&self, guest: &Guest) -> Answer<Vec<String>> {
        let mut keys = Vec::new();
        while keys.len() <= MAX_KEYS {
            let page = match self.page(guest, keys.last().cloned()).await? {
                Ok(page) => page,
                Err(failure) => return Ok(Err(failure)),
            };
            let is_last = page.len() < KEYS_IN_A_PAGE;
            keys.extend(page);
            if is_last {
                return Ok(Ok(keys));
            }
        }
        Ok(Err(Failure::Invalid(format!(
            "the store has over {MAX_KEYS} keys, which is too many to list at once"
        ))))
    }
}

/// Defines the resource, the function that opens one, and the methods that all these interfaces have. `E` is an
/// interface's own type of error.
pub(super) fn define<T: CapabilityView, E: From<Failure> + Lower + Send + Sync + 'static>(
    define: &mut Definer<'_, T>,
    resource: &str,
    open: &str,
    denied: fn() -> E,
) -> Result<()> {
    type Handle = Resource<Bucket>;
    let method = |name: &str| format!("[method]{resource}.{name}");
    define.resource::<Bucket>(resource)?;
    define.function(open, move |guest, (label,): (String,)| async move {
        let bucket = Bucket::open(&guest, label).await?;
        Ok(bucket.map(|bucket| guest.give(bucket)).transpose()?.ok_or_else(denied))
    })?;
    define.function(&method("get"), |guest, (bucket, key): (Handle, String)| async move {
        Ok(guest.look_up(&bucket)?.get(&guest, key).await?.map_err(E::from))
    })?;
    define.function(
        &method("set"),
        |guest, (bucket, key, value): (Handle, String, Vec<u8>)| async move {
            Ok(guest.look_up(&bucket)?.set(&guest, key, value).await?.map_err(E::from))
        },
    )?;
    define.function(&method("delete"), |guest, (bucket, key): (Handle, String)| async move {
        Ok(guest.look_up(&bucket)?.delete(&guest, key).await?.map_err(E::from))
    })?;
    define.function(&method("exists"), |guest, (bucket, key): (Handle, String)| async move {
        Ok(guest
            .look_up(&bucket)?
            .get(&guest, key)
            .await?
            .map(|value| value.is_some())
            .map_err(E::from))
    })
}

/// A label names one of `shared_kv`. Failing that, `default` or an empty one names the handler's own store.
#[allow(clippy::unused_async, reason = "a function that is recorded is awaited")]
async fn granted_store(
    RequestScope { granted, .. }: RequestScope<'_>,
    label: String,
) -> Result<kv::Store, Failure> {
    match &*label {
        _ if granted.grants.shared_kv.contains(&label) => Ok(Some(label)),
        "" | "default" if granted.grants.kv => Ok(None),
        "" | "default" => Err(Failure::Denied(
            "the default store needs the grant `kv = true`, or in spin.toml, `key_value_stores`"
                .into(),
        )),
        _ => Err(Failure::Denied(format!(
            "the store `{label:.64}` is not among the handler's `shared_kv`, or in spin.toml, its `key_value_stores`"
        ))),
    }
}
