//! The `wasi:keyvalue` interfaces, in both drafts.

use wasmtime::Result;
use wasmtime::component::{ComponentType, Linker, Lower, Resource};

use super::bucket::{self, Bucket, KEYS_IN_A_PAGE};
use super::guest::{Definer, Guest};
use crate::guest::capabilities::CapabilityView;
use crate::guest::capabilities::failure::Failure;

pub(super) const INTERFACES: [[&str; 3]; 2] = [
    [
        "wasi:keyvalue/store@0.2.0-draft",
        "wasi:keyvalue/atomics@0.2.0-draft",
        "wasi:keyvalue/batch@0.2.0-draft",
    ],
    [
        "wasi:keyvalue/store@0.2.0-draft2",
        "wasi:keyvalue/atomics@0.2.0-draft2",
        "wasi:keyvalue/batch@0.2.0-draft2",
    ],
];

const LIST_KEYS: &str = "[method]bucket.list-keys";

/// These bound the host's memory that a guest can fill with values of 1 MiB.
const MAX_BATCH_BYTES: usize = 16 << 20;
const MAX_OPEN_SWAPS: usize = 64;

type Handle = Resource<Bucket>;
type Entries = Vec<(String, Option<Vec<u8>>)>;

#[derive(ComponentType, Lower)]
#[component(variant)]
#[allow(dead_code, reason = "the type must have every case")]
enum Error {
    #[component(name = "no-such-store")]
    NoSuchStore,
    #[component(name = "access-denied")]
    AccessDenied,
    #[component(name = "other")]
    Other(String),
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        Self::Other(failure.message().into())
    }
}

#[derive(ComponentType, Lower)]
#[component(record)]
struct KeyResponse<Cursor> {
    keys: Vec<String>,
    cursor: Option<Cursor>,
}

/// A key, and the value that it must still have for a swap to succeed.
#[derive(Clone)]
struct Cas {
    bucket: Bucket,
    key: String,
    seen: Option<Vec<u8>>,
}

#[derive(ComponentType, Lower)]
#[component(variant)]
enum CasError {
    #[component(name = "store-error")]
    StoreError(Error),
    #[component(name = "cas-failed")]
    CasFailed(Resource<Cas>),
}

pub(super) fn link<T: CapabilityView>(linker: &mut Linker<T>) -> Result<()> {
    let [[store_1, atomics_1, batch_1], [store_2, atomics_2, batch_2]] = INTERFACES;

    // A number cannot say which key came last, so the first draft gets all the keys as one page.
    store(linker, store_1)?.function(
        LIST_KEYS,
        |guest, (bucket, skip): (Handle, Option<u64>)| async move {
            let keys = guest.look_up(&bucket)?.all_keys(&guest).await?.map_err(Error::from);
            let rest = |keys: Vec<_>| keys.into_iter().skip(skip.unwrap_or(0) as usize).collect();
            Ok(keys.map(|keys| KeyResponse::<u64> { keys: rest(keys), cursor: None }))
        },
    )?;
    store(linker, store_2)?.function(
        LIST_KEYS,
        |guest, (bucket, after): (Handle, Option<String>)| async move {
            let keys = guest.look_up(&bucket)?.page(&guest, after).await?.map_err(Error::from);
            Ok(keys.map(|keys| KeyResponse { cursor: keys.get(KEYS_IN_A_PAGE - 1).cloned(), keys }))
        },
    )?;

    definer(linker, atomics_1)?.function(
        "increment",
        |guest, (bucket, key, by): (Handle, String, u64)| async move {
            let out_of_range = |_| Error::Other("a counter is from 0 to 2^63 - 1".into());
            let by = match i64::try_from(by) {
                Ok(by) => by,
                Err(cause) => return Ok(Err(out_of_range(cause))),
            };
            let sum = increment(guest, (bucket, key, by)).await?;
            Ok(sum.and_then(|sum| u64::try_from(sum).map_err(out_of_range)))
        },
    )?;
    let mut atomics = definer(linker, atomics_2)?;
    atomics.function("increment", increment)?;
    atomics.resource::<Cas>("cas")?;
    atomics.function("[static]cas.new", |guest, (bucket, key): (Handle, String)| async move {
        begin_swap(&guest, guest.look_up(&bucket)?, key).await
    })?;
    atomics.function("[method]cas.current", |guest, (cas,): (Resource<Cas>,)| async move {
        Ok(Ok::<_, Error>(guest.look_up(&cas)?.seen))
    })?;
    atomics.function("swap", swap)?;

    batch(linker, batch_1)?.function("get-many", |guest, arguments| async {
        let found = |(key, value): (String, Option<Vec<u8>>)| Some((key, value?));
        Ok(get_many(guest, arguments)
            .await?
            .map(|entries| Vec::from_iter(entries.into_iter().map(found))))
    })?;
    batch(linker, batch_2)?.function("get-many", get_many)
}

fn definer<'a, T: CapabilityView>(linker: &'a mut Linker<T>, name: &str) -> Result<Definer<'a, T>> {
    Ok(Definer { interface: linker.instance(name)?, is_async: false })
}

/// Defines what the drafts' `store` interfaces have in common.
fn store<'a, T: CapabilityView>(linker: &'a mut Linker<T>, name: &str) -> Result<Definer<'a, T>> {
    let mut define = definer(linker, name)?;
    bucket::define(&mut define, "bucket", "open", || Error::AccessDenied)?;
    Ok(define)
}

/// The same for `batch`. As its specification allows, a batch that fails may be done in part.
fn batch<'a, T: CapabilityView>(linker: &'a mut Linker<T>, name: &str) -> Result<Definer<'a, T>> {
    let mut define = definer(linker, name)?;
    define.function(
        "set-many",
        |guest, (bucket, entries): (Handle, Vec<(String, Vec<u8>)>)| async move {
            let bucket = guest.look_up(&bucket)?;
            for (key, value) in entries {
                if let Err(failure) = bucket.set(&guest, key, value).await? {
                    return Ok(Err(Error::from(failure)));
                }
            }
            Ok(Ok(()))
        },
    )?;
    define.function("delete-many", |guest, (bucket, keys): (Handle, Vec<String>)| async move {
        let bucket = guest.look_up(&bucket)?;
        for key in keys {
            if let Err(failure) = bucket.delete(&guest, key).await? {
                return Ok(Err(Error::from(failure)));
            }
        }
        Ok(Ok(()))
    })?;
    Ok(define)
}

async fn get_many(
    guest: Guest,
    (bucket, keys): (Handle, Vec<String>),
) -> Result<Result<Entries, Error>> {
    let bucket = guest.look_up(&bucket)?;
    let mut bytes_left = MAX_BATCH_BYTES;
    let mut entries = Vec::new();
    for key in keys {
        let value = match bucket.get(&guest, key.clone()).await? {
            Ok(value) => value,
            Err(failure) => return Ok(Err(failure.into())),
        };
        let Some(left) = bytes_left.checked_sub(value.as_ref().map_or(0, Vec::len)) else {
            return Ok(Err(Error::Other("the values of one batch are at most 16 MiB".into())));
        };
        bytes_left = left;
        entries.push((key, value));
    }
    Ok(Ok(entries))
}

async fn increment(
    guest: Guest,
    (bucket, key, by): (Handle, String, i64),
) -> Result<Result<i64, Error>> {
    Ok(guest.look_up(&bucket)?.increment(&guest, key, by).await?.map_err(Error::from))
}

async fn begin_swap(
    guest: &Guest,
    bucket: Bucket,
    key: String,
) -> Result<Result<Resource<Cas>, Error>> {
    if guest.count::<Cas>() == MAX_OPEN_SWAPS {
        return Ok(Err(Error::Other(format!(
            "at most {MAX_OPEN_SWAPS} swaps can be open at once"
        ))));
    }
    match bucket.get(guest, key.clone()).await? {
        Ok(seen) => guest.give(Cas { bucket, key, seen }).map(Ok),
        Err(failure) => Ok(Err(failure.into())),
    }
}

async fn swap(
    guest: Guest,
    (cas, value): (Resource<Cas>, Vec<u8>),
) -> Result<Result<(), CasError>> {
    let Cas { bucket, key, seen } = guest.take(cas)?;
    Ok(match bucket.swap(&guest, key.clone(), seen, value).await? {
        Ok(true) => Ok(()),
        Ok(false) => Err(begin_swap(&guest, bucket, key)
            .await?
            .map_or_else(CasError::StoreError, CasError::CasFailed)),
        Err(failure) => Err(CasError::StoreError(failure.into())),
    })
}
