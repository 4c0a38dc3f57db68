//! Spin's key-value interface.

use std::future::ready;

use wasmtime::Result;
use wasmtime::component::{
    ComponentType, FutureReader, Lift, Linker, Lower, Resource, StreamReader,
};

use super::bucket::Bucket;
use super::guest::{Definer, Guest};
use crate::guest::capabilities::CapabilityView;
use crate::guest::capabilities::failure::Failure;

/// The blocking one, and the async one.
pub(super) const INTERFACES: [&str; 2] =
    ["fermyon:spin/key-value@2.0.0", "spin:key-value/key-value@3.0.0"];

const GET_KEYS: &str = "[method]store.get-keys";

type Store = Resource<Bucket>;

#[derive(ComponentType, Lift, Lower)]
#[component(variant)]
enum Error {
    #[component(name = "store-table-full")]
    StoreTableFull,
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

pub(super) fn link<T: CapabilityView>(linker: &mut Linker<T>, with_async: bool) -> Result<()> {
    let mut blocking = Definer { interface: linker.instance(INTERFACES[0])?, is_async: false };
    define_store(&mut blocking)?;
    blocking.function(GET_KEYS, keys)?;
    if !with_async {
        return Ok(());
    }
    let mut concurrent = Definer { interface: linker.instance(INTERFACES[1])?, is_async: true };
    define_store(&mut concurrent)?;
    concurrent.interface.func_wrap_concurrent(GET_KEYS, |store, arguments| {
        Box::pin(async move {
            let guest = store.with(|mut store| Guest::of(store.data_mut()));
            let (keys, outcome) = match keys(guest, arguments).await? {
                Ok(keys) => (keys, Ok(())),
                Err(error) => (Vec::new(), Err(error)),
            };
            store.with(|mut store| {
                let keys = StreamReader::new(&mut store, keys)?;
                Ok(((keys, FutureReader::new(store, ready(wasmtime::error::Ok(outcome)))?),))
            })
        })
    })
}

fn define_store<T: CapabilityView>(define: &mut Definer<'_, T>) -> Result<()> {
    define.resource::<Bucket>("store")?;
    define.function("[static]store.open", |guest, (label,): (String,)| async move {
        let bucket = Bucket::open(&guest, label).await?;
        Ok(bucket.map(|bucket| guest.give(bucket)).transpose()?.ok_or(Error::AccessDenied))
    })?;
    define.function("[method]store.get", |guest, (store, key): (Store, String)| async move {
        Ok(guest.look_up(&store)?.get(&guest, key).await?.map_err(Error::from))
    })?;
    define.function(
        "[method]store.set",
        |guest, (store, key, value): (Store, String, Vec<u8>)| async move {
            Ok(guest.look_up(&store)?.set(&guest, key, value).await?.map_err(Error::from))
        },
    )?;
    define.function("[method]store.delete", |guest, (store, key): (Store, String)| async move {
        Ok(guest.look_up(&store)?.delete(&guest, key).await?.map_err(Error::from))
    })?;
    define.function("[method]store.exists", |guest, (store, key): (Store, String)| async move {
        Ok(guest.look_up(&store)?.exists(&guest, key).await?.map_err(Error::from))
    })
}

async fn keys(guest: Guest, (store,): (Store,)) -> Result<Result<Vec<String>, Error>> {
    Ok(guest.look_up(&store)?.all_keys(&guest).await?.map_err(Error::from))
}
