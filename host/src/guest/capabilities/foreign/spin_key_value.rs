//! Spin's key-value interface.

use std::future::ready;

use wasmtime::Result;
use wasmtime::component::{
    ComponentType, FutureReader, Lift, Linker, Lower, Resource, StreamReader,
};

use super::bucket::{self, Bucket};
use super::guest::{Definer, Guest};
use crate::guest::capabilities::CapabilityView;
use crate::guest::capabilities::failure::Failure;

/// The blocking one, and the async one.
pub(super) const INTERFACES: [&str; 2] =
    ["fermyon:spin/key-value@2.0.0", "spin:key-value/key-value@3.0.0"];

const OPEN: &str = "[static]store.open";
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
    bucket::define(&mut blocking, "store", OPEN, || Error::AccessDenied)?;
    blocking.function(GET_KEYS, keys)?;
    if !with_async {
        return Ok(());
    }
    let mut concurrent = Definer { interface: linker.instance(INTERFACES[1])?, is_async: true };
    bucket::define(&mut concurrent, "store", OPEN, || Error::AccessDenied)?;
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

async fn keys(guest: Guest, (store,): (Store,)) -> Result<Result<Vec<String>, Error>> {
    Ok(guest.look_up(&store)?.all_keys(&guest).await?.map_err(Error::from))
}
