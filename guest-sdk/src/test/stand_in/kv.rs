//! Key-value stores in memory.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::{Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use crate::host::Failure;

/// Each value with the time at which it expires.
type Store = BTreeMap<String, (Vec<u8>, Option<Instant>)>;

type Stores = BTreeMap<Option<String>, Store>;

thread_local! {
    static STORES: RefCell<Stores> = RefCell::default();
}

/// The stores of all threads, in a native server.
static SHARED: OnceLock<Mutex<Stores>> = OnceLock::new();

#[cfg(feature = "native")]
pub(crate) fn share() {
    SHARED.get_or_init(Mutex::default);
}

fn with<T>(name: Option<&str>, work: impl FnOnce(&mut Store) -> T) -> Result<T, Failure> {
    let open = |stores: &mut Stores| {
        let store = stores.entry(name.map(Into::into)).or_default();
        let now = Instant::now();
        store.retain(|_, (_, expires)| expires.is_none_or(|expires| expires > now));
        Ok(work(store))
    };
    if let Some(shared) = SHARED.get() {
        return open(&mut shared.lock().unwrap_or_else(PoisonError::into_inner));
    }
    #[cfg(feature = "axum")]
    super::misuse::refuse_threads(
        "the key-value stores",
        "call `wrack_sdk::native::keep_kv_in_memory`",
    );
    STORES.with_borrow_mut(open)
}

fn expiry(ttl: Option<u64>) -> Option<Instant> {
    Instant::now().checked_add(Duration::from_millis(ttl?))
}

pub(crate) fn get(name: Option<&str>, key: &str) -> Result<Option<Vec<u8>>, Failure> {
    with(name, |store| store.get(key).map(|(value, _)| value.clone()))
}

pub(crate) fn set(
    name: Option<&str>,
    key: &str,
    value: &[u8],
    ttl: Option<u64>,
) -> Result<(), Failure> {
    with(name, |store| {
        store.insert(key.into(), (value.into(), expiry(ttl)));
    })
}

pub(crate) fn delete(name: Option<&str>, key: &str) -> Result<bool, Failure> {
    with(name, |store| store.remove(key).is_some())
}

pub(crate) fn increment(
    name: Option<&str>,
    key: &str,
    by: i64,
    ttl: Option<u64>,
) -> Result<i64, Failure> {
    let sum = with(name, |store| {
        let (value, _) = store.entry(key.into()).or_insert_with(|| (b"0".into(), expiry(ttl)));
        let sum = str::from_utf8(value).ok()?.parse::<i64>().ok()?.checked_add(by)?;
        *value = sum.to_string().into();
        Some(sum)
    });
    sum?.ok_or(Failure::Invalid("the value is not a whole number, or the sum overflows".into()))
}

pub(crate) fn compare_and_swap(
    name: Option<&str>,
    key: &str,
    old: Option<&[u8]>,
    new: Option<&[u8]>,
    ttl: Option<u64>,
) -> Result<bool, Failure> {
    with(name, |store| {
        if store.get(key).map(|(value, _)| &**value) != old {
            return false;
        }
        match new {
            Some(new) => store.insert(key.into(), (new.into(), expiry(ttl))),
            None => store.remove(key),
        };
        true
    })
}

pub(crate) fn keys(
    name: Option<&str>,
    prefix: &str,
    after: Option<&str>,
) -> Result<Vec<String>, Failure> {
    let is_wanted = |key: &&String| key.starts_with(prefix) && Some(key.as_str()) > after;
    with(name, |store| store.keys().filter(is_wanted).cloned().collect())
}
