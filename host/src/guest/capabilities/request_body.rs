//! The `wrack:http/request-body` interface.

use wasmtime::component::Linker;
use wasmtime::{StoreContextMut, format_err};

use super::{Capability, CapabilityView};

pub(crate) const CAPABILITY: Capability =
    Capability { interface: "wrack:http/request-body@0.1.0", grant: None, is_granted: |_| true };

pub(super) fn link<T: CapabilityView>(linker: &mut Linker<T>) -> wasmtime::Result<()> {
    linker.instance(CAPABILITY.interface)?.func_wrap_async(
        "read",
        |mut store: StoreContextMut<'_, T>, (limit,): (u32,)| {
            Box::new(async move {
                let streams = store.data_mut().scope().resources.streams.as_deref_mut();
                let (reader, _) =
                    streams.ok_or_else(|| format_err!("it has no request to read"))?;
                Ok((Vec::from(reader.read(limit as usize).await?),))
            })
        },
    )
}
