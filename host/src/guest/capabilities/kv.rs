//! The `wrack:http/kv` interface.

use wasmtime::component::Linker;

use super::failure::Failure;
use super::{Capability, Provided, Reach, View};
use crate::store::state::{Kv, StoreName};

pub(super) const CAPABILITY: Capability = Capability {
    interface: "wrack:http/kv@0.1.0",
    grant: Some("kv = true"),
    is_granted: |grants| grants.kv || !grants.shared_kv.is_empty(),
};

type Store = Option<String>;
type Ttl = Option<u64>;

pub(super) fn link<T: View>(linker: &mut Linker<T>) -> wasmtime::Result<()> {
    interface!(linker, CAPABILITY.interface, {
        "get" => get(store_name, key),
        "set" => set(store_name, key, value, ttl),
        "delete" => delete(store_name, key),
        "increment" => increment(store_name, key, by, ttl),
        "compare-and-swap" => compare_and_swap(store_name, key, old, new, ttl),
        "keys" => keys(store_name, prefix, after),
    })
}

async fn get(reach: Reach<'_>, store: Store, key: String) -> Result<Option<Vec<u8>>, Failure> {
    Ok(granted(reach.provided, store)?.get(&key).await?)
}

async fn set(
    reach: Reach<'_>,
    store: Store,
    key: String,
    value: Vec<u8>,
    ttl: Ttl,
) -> Result<(), Failure> {
    Ok(writable(reach.provided, store)?.set(&key, value, ttl).await?)
}

async fn delete(reach: Reach<'_>, store: Store, key: String) -> Result<bool, Failure> {
    Ok(writable(reach.provided, store)?.delete(&key).await?)
}

async fn increment(
    reach: Reach<'_>,
    store: Store,
    key: String,
    by: i64,
    ttl: Ttl,
) -> Result<i64, Failure> {
    Ok(writable(reach.provided, store)?.increment(&key, by, ttl).await?)
}

async fn compare_and_swap(
    reach: Reach<'_>,
    store: Store,
    key: String,
    old: Option<Vec<u8>>,
    new: Option<Vec<u8>>,
    ttl: Ttl,
) -> Result<bool, Failure> {
    Ok(writable(reach.provided, store)?.compare_and_swap(&key, (old, new), ttl).await?)
}

async fn keys(
    reach: Reach<'_>,
    store: Store,
    prefix: String,
    after: Option<String>,
) -> Result<Vec<String>, Failure> {
    Ok(granted(reach.provided, store)?.keys(&prefix, &after.unwrap_or_default()).await?)
}

fn granted(provided: &Provided, store: Store) -> Result<Kv<'_>, Failure> {
    let grants = &provided.grants;
    let lacking =
        |line: &str| Err(Failure::Denied(format!("the handler needs the grant `{line}`")));
    let name = match store {
        None if grants.kv => StoreName::Own(provided.handler.to_string()),
        Some(name) if grants.shared_kv.contains(&name) => StoreName::Shared(name),
        None => return lacking("kv = true"),
        Some(name) => return lacking(&format!("shared_kv = [\"{name:.64}\"]")),
    };
    Ok(provided.data()?.kv_for_handler(name.stored(), &provided.handler, grants.max_kv))
}

fn writable(provided: &Provided, store: Store) -> Result<Kv<'_>, Failure> {
    provided.check_effects()?;
    granted(provided, store)
}
