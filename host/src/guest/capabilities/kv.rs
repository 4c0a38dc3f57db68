//! The `wrack:http/kv` interface.

use wasmtime::component::Linker;

use super::failure::Failure;
use super::interface::{read, write};
use super::{Capability, CapabilityView, GrantedResources, RequestScope};
use crate::diagnostics::recording::HostFunction;
use crate::store::state::{Kv, StoreName};

pub(super) const CAPABILITY: Capability = Capability {
    interface: "wrack:http/kv@0.1.0",
    grant: Some("kv = true"),
    is_granted: |grants| grants.kv || !grants.shared_kv.is_empty(),
};

pub(super) const GET: HostFunction = read("kv.get");
pub(super) const SET: HostFunction = write("kv.set");
pub(super) const DELETE: HostFunction = write("kv.delete");
pub(super) const INCREMENT: HostFunction = write("kv.increment");
pub(super) const COMPARE_AND_SWAP: HostFunction = write("kv.compare-and-swap");
pub(super) const KEYS: HostFunction = read("kv.keys");

/// The name of a shared store, or `None` for the handler's own.
pub(super) type Store = Option<String>;
type Ttl = Option<u64>;

pub(super) fn link<T: CapabilityView>(linker: &mut Linker<T>) -> wasmtime::Result<()> {
    interface!(linker, CAPABILITY.interface, {
        "get" => get(store_name, key) as GET,
        "set" => set(store_name, key, value, ttl) as SET,
        "delete" => delete(store_name, key) as DELETE,
        "increment" => increment(store_name, key, by, ttl) as INCREMENT,
        "compare-and-swap" => compare_and_swap(store_name, key, old, new, ttl) as COMPARE_AND_SWAP,
        "keys" => keys(store_name, prefix, after) as KEYS,
    })
}

pub(super) async fn get(
    scope: RequestScope<'_>,
    store: Store,
    key: String,
) -> Result<Option<Vec<u8>>, Failure> {
    Ok(granted_store(scope.granted, store)?.get(&key).await?)
}

pub(super) async fn set(
    scope: RequestScope<'_>,
    store: Store,
    key: String,
    value: Vec<u8>,
    ttl: Ttl,
) -> Result<(), Failure> {
    Ok(writable(scope.granted, store)?.set(&key, value, ttl).await?)
}

pub(super) async fn delete(
    scope: RequestScope<'_>,
    store: Store,
    key: String,
) -> Result<bool, Failure> {
    Ok(writable(scope.granted, store)?.delete(&key).await?)
}

pub(super) async fn increment(
    scope: RequestScope<'_>,
    store: Store,
    key: String,
    by: i64,
    ttl: Ttl,
) -> Result<i64, Failure> {
    Ok(writable(scope.granted, store)?.increment(&key, by, ttl).await?)
}

pub(super) async fn compare_and_swap(
    scope: RequestScope<'_>,
    store: Store,
    key: String,
    old: Option<Vec<u8>>,
    new: Option<Vec<u8>>,
    ttl: Ttl,
) -> Result<bool, Failure> {
    Ok(writable(scope.granted, store)?.compare_and_swap(&key, (old, new), ttl).await?)
}

pub(super) async fn keys(
    scope: RequestScope<'_>,
    store: Store,
    prefix: String,
    after: Option<String>,
) -> Result<Vec<String>, Failure> {
    Ok(granted_store(scope.granted, store)?.keys(&prefix, &after.unwrap_or_default()).await?)
}

fn granted_store(granted: &GrantedResources, store: Store) -> Result<Kv<'_>, Failure> {
    let grants = &granted.grants;
    let lacking =
        |line: &str| Err(Failure::Denied(format!("the handler needs the grant `{line}`")));
    let name = match store {
        None if grants.kv => granted.own_store.clone(),
        Some(name) if grants.shared_kv.contains(&name) => {
            StoreName::Shared(name).of(granted.namespace.app()).stored()
        }
        None => return lacking("kv = true"),
        Some(name) => return lacking(&format!("shared_kv = [\"{name:.64}\"]")),
    };
    Ok(granted.data()?.kv_for_handler(&granted.namespace, name, &granted.handler, grants.max_kv))
}

fn writable(granted: &GrantedResources, store: Store) -> Result<Kv<'_>, Failure> {
    granted.check_effects()?;
    granted_store(granted, store)
}
