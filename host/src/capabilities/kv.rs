//! The `wrack:http/kv` interface.

use std::borrow::Cow;

use wasmtime::component::Linker;

use super::failure::Failure;
use super::{Capability, Provided, Reach, View};

pub(super) const CAPABILITY: Capability = Capability {
    interface: "wrack:http/kv@0.1.0",
    grant: Some("kv = true"),
    is_granted: |grants| grants.kv || !grants.shared_kv.is_empty(),
};

const MAX_KEY: usize = 512;
const MAX_VALUE: usize = 1 << 20;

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
    check_key(&key)?;
    Ok(reach.provided.data()?.get(&granted(reach.provided, store)?, &key).await?)
}

async fn set(
    reach: Reach<'_>,
    store: Store,
    key: String,
    value: Vec<u8>,
    ttl: Ttl,
) -> Result<(), Failure> {
    let store = writable(reach.provided, store, &key, &value)?;
    Ok(reach.provided.data()?.set(&store, &key, value, ttl).await?)
}

async fn delete(reach: Reach<'_>, store: Store, key: String) -> Result<bool, Failure> {
    let store = writable(reach.provided, store, &key, &[])?;
    Ok(reach.provided.data()?.delete(&store, &key).await?)
}

async fn increment(
    reach: Reach<'_>,
    store: Store,
    key: String,
    by: i64,
    ttl: Ttl,
) -> Result<i64, Failure> {
    let store = writable(reach.provided, store, &key, &[])?;
    Ok(reach.provided.data()?.increment(&store, &key, by, ttl).await?)
}

async fn compare_and_swap(
    reach: Reach<'_>,
    store: Store,
    key: String,
    old: Option<Vec<u8>>,
    new: Option<Vec<u8>>,
    ttl: Ttl,
) -> Result<bool, Failure> {
    let store = writable(reach.provided, store, &key, new.as_deref().unwrap_or_default())?;
    Ok(reach.provided.data()?.compare_and_swap(&store, &key, (old, new), ttl).await?)
}

async fn keys(
    reach: Reach<'_>,
    store: Store,
    prefix: String,
    after: Option<String>,
) -> Result<Vec<String>, Failure> {
    let (store, after) = (granted(reach.provided, store)?, after.unwrap_or_default());
    [&prefix, &after]
        .into_iter()
        .filter(|key| !key.is_empty())
        .try_for_each(|key| check_key(key))?;
    Ok(reach.provided.data()?.keys(&store, &prefix, &after).await?)
}

/// The store's name among all of the host's.
fn granted(provided: &Provided, store: Store) -> Result<Cow<'_, str>, Failure> {
    let line = match store {
        None if provided.grants.kv => return Ok((&provided.own_store).into()),
        Some(name) if provided.grants.shared_kv.contains(&name) => {
            return Ok(format!("shared:{name}").into());
        }
        None => "kv = true".into(),
        Some(name) => format!("shared_kv = [\"{name:.64}\"]"),
    };
    Err(Failure::Denied(format!("the handler needs the grant `{line}`")))
}

fn writable<'a>(
    provided: &'a Provided,
    store: Store,
    key: &str,
    value: &[u8],
) -> Result<Cow<'a, str>, Failure> {
    provided.check_effects()?;
    check_key(key)?;
    if value.len() > MAX_VALUE {
        return Err(Failure::Invalid("a value has at most 1 MiB".into()));
    }
    granted(provided, store)
}

fn check_key(key: &str) -> Result<(), Failure> {
    match (1..=MAX_KEY).contains(&key.len()) && !key.contains('\0') {
        true => Ok(()),
        false => Err(Failure::Invalid(format!("a key has from 1 to {MAX_KEY} bytes, and no NUL"))),
    }
}
