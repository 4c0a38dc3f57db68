//! Key-value stores, which the host keeps between requests and across versions of a handler.
//!
//! ```
//! use std::time::Duration;
//! use wrack_sdk::kv;
//!
//! kv::own().set("motto", "Less is more")?;
//! assert_eq!(kv::own().get::<String>("motto")?.unwrap(), "Less is more");
//!
//! let attempts = kv::shared("logins").expiring(Duration::from_secs(60));
//! assert_eq!(attempts.increment("192.0.2.7", 1)?, 1);
//! # Ok::<(), wrack_sdk::Error>(())
//! ```

use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::at_caller;
use crate::host::{Failure, failed, imports, millis};
use crate::{Error, Result, json};

/// The handler's own store, which `kv = true` grants.
pub const fn own() -> Store<'static> {
    Store { name: None, ttl: None }
}

/// A store that the handler's `shared_kv` names.
pub const fn shared(name: &str) -> Store<'_> {
    Store { name: Some(name), ttl: None }
}

/// One store. Values are kept as JSON, and every call is atomic.
#[derive(Clone, Copy, Debug)]
pub struct Store<'a> {
    name: Option<&'a str>,
    ttl: Option<Duration>,
}

impl Store<'_> {
    /// Returns a handle to the same store. Values that are written through that handle expire after `ttl`.
    #[must_use]
    pub const fn expiring(self, ttl: Duration) -> Self {
        Self { ttl: Some(ttl), ..self }
    }

    /// The value of a key, if it has one.
    #[track_caller]
    pub fn get<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>> {
        at_caller(|| decode(key, self.get_bytes(key)?.as_deref()))
    }

    /// Sets a key, and replaces any expiry that it had.
    #[track_caller]
    pub fn set(&self, key: &str, value: impl Serialize) -> Result<()> {
        self.set_bytes(key, json::to_stored(&value)?.as_bytes())
    }

    /// The bytes that are stored under a key, without decoding them as JSON.
    #[track_caller]
    pub fn get_bytes(&self, key: &str) -> Result<Option<Vec<u8>>> {
        at_caller(|| imports::kv::get(self.name, key).map_err(fail))
    }

    /// Stores bytes as they are.
    #[track_caller]
    pub fn set_bytes(&self, key: &str, value: &[u8]) -> Result<()> {
        at_caller(|| imports::kv::set(self.name, key, value, self.ttl.map(millis)).map_err(fail))
    }

    /// Removes a key, and returns whether it was there.
    #[track_caller]
    pub fn delete(&self, key: &str) -> Result<bool> {
        at_caller(|| imports::kv::delete(self.name, key).map_err(fail))
    }

    /// Adds to a number and returns the sum. An absent key counts as zero. The expiry is set only when this
    /// call creates the key.
    #[track_caller]
    pub fn increment(&self, key: &str, by: i64) -> Result<i64> {
        at_caller(|| imports::kv::increment(self.name, key, by, self.ttl.map(millis)).map_err(fail))
    }

    /// Replaces `old` with `new`, and returns false if the value is not `old`. `None` means absent.
    ///
    /// Values are compared as JSON, ignoring the order of a map or a `HashSet`.
    #[track_caller]
    pub fn compare_and_swap<T: Serialize>(
        &self,
        key: &str,
        old: Option<T>,
        new: Option<T>,
    ) -> Result<bool> {
        at_caller(|| {
            let new = new.map(|new| json::to_stored(&new)).transpose()?;
            let new = new.as_deref().map(str::as_bytes);
            let Some(old) = old else { return self.swap(key, None, new) };
            let mut expected = json::to_stored(&old)?.into_bytes();
            // The host compares bytes, but an equal value may be stored as different bytes. If so, retry with
            // those.
            while !self.swap(key, Some(&expected), new)? {
                match self.get_bytes(key)?.filter(|stored| json::is_same(&old, stored)) {
                    Some(stored) => expected = stored,
                    None => return Ok(false),
                }
            }
            Ok(true)
        })
    }

    /// Replaces a value with the result of `change`, and returns the new value. If another request writes
    /// the key in the meantime, `change` is called again.
    #[track_caller]
    pub fn update<T: Serialize + DeserializeOwned>(
        &self,
        key: &str,
        mut change: impl FnMut(Option<T>) -> T,
    ) -> Result<T> {
        at_caller(|| {
            loop {
                let old = self.get_bytes(key)?;
                let new = change(decode(key, old.as_deref())?);
                if self.swap(key, old.as_deref(), Some(json::to_stored(&new)?.as_bytes()))? {
                    return Ok(new);
                }
            }
        })
    }

    /// The keys that start with `prefix`, in order.
    #[track_caller]
    pub fn keys(&self, prefix: &str) -> Result<Vec<String>> {
        at_caller(|| {
            let mut keys = Vec::<String>::new();
            loop {
                let after = keys.last().map(String::as_str);
                let more = imports::kv::keys(self.name, prefix, after).map_err(fail)?;
                if more.is_empty() {
                    return Ok(keys);
                }
                keys.extend(more);
            }
        })
    }

    fn swap(&self, key: &str, old: Option<&[u8]>, new: Option<&[u8]>) -> Result<bool> {
        imports::kv::compare_and_swap(self.name, key, old, new, self.ttl.map(millis)).map_err(fail)
    }
}

fn decode<T: DeserializeOwned>(key: &str, value: Option<&[u8]>) -> Result<Option<T>> {
    let decoded = value.map(serde_json::from_slice).transpose();
    decoded.map_err(|cause| Error::internal(format_args!("the value of the key `{key}`: {cause}")))
}

fn fail(failure: Failure) -> Error {
    failed("the key-value store")(failure)
}
