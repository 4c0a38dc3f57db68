//! The `wrack:http/response-body` interface.

use wasmtime::component::Linker;
use wasmtime::{StoreContextMut, format_err};

use super::{Capability, CapabilityView, ResponseWriter};

pub(crate) const CAPABILITY: Capability =
    Capability { interface: "wrack:http/response-body@0.1.0", grant: None, is_granted: |_| true };

pub(super) fn link<T: CapabilityView>(linker: &mut Linker<T>) -> wasmtime::Result<()> {
    fn writer<T: CapabilityView>(state: &mut T) -> wasmtime::Result<&mut ResponseWriter> {
        let streams = state.scope().resources.streams.as_deref_mut();
        streams.map(|(_, writer)| writer).ok_or_else(|| format_err!("it has no request to answer"))
    }
    let mut interface = linker.instance(CAPABILITY.interface)?;
    interface.func_wrap("start", |mut store: StoreContextMut<'_, T>, (status, headers)| {
        writer(store.data_mut())?.start(status, headers)
    })?;
    interface.func_wrap_async("write", |mut store, (bytes,): (Vec<u8>,)| {
        Box::new(async move { writer(store.data_mut())?.write(bytes.into()).await })
    })?;
    interface.func_wrap_async("finish", |mut store, ()| {
        Box::new(async move { writer(store.data_mut())?.finish().await })
    })
}
