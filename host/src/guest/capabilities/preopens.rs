//! Notes in a recording that its guest has used folders, whose files a recording does not have.

use wasmtime::component::{Linker, Resource, ResourceType};
use wasmtime_wasi::filesystem::{
    Descriptor, WasiFilesystem, WasiFilesystemCtxView, WasiFilesystemView,
};
use wasmtime_wasi::p2::bindings::filesystem::types::{self as p2, HostDescriptor};
use wasmtime_wasi::p3::bindings::filesystem::types as p3;

use super::CapabilityView;
use super::symlinks::P2_TYPES;
use crate::diagnostics::recording::Caveat;

/// Replaces WASI's functions on files and folders, which must be linked already.
pub(super) fn link<T: CapabilityView>(
    linker: &mut Linker<T>,
    with_wasi_03: bool,
) -> wasmtime::Result<()> {
    p2::add_to_linker::<T, WasiFilesystem>(linker, noting_use)?;
    if with_wasi_03 {
        p3::add_to_linker::<T, WasiFilesystem>(linker, noting_use)?;
    }
    // Some C libraries get each folder's type and close it again as they start, whether or not the guest uses any.
    let mut types = linker.instance(P2_TYPES)?;
    types.resource("descriptor", ResourceType::host::<Descriptor>(), |mut store, index| {
        HostDescriptor::drop(&mut store.data_mut().filesystem(), Resource::new_own(index))
    })?;
    types.func_wrap_async(
        "[method]descriptor.get-type",
        |mut store, (folder,): (Resource<Descriptor>,)| {
            Box::new(async move {
                match store.data_mut().filesystem().get_type(folder).await {
                    Ok(kind) => Ok((Ok(kind),)),
                    Err(error) => Ok((Err(error.downcast()?),)),
                }
            })
        },
    )
}

fn noting_use<T: CapabilityView>(state: &mut T) -> WasiFilesystemCtxView<'_> {
    if let Some(tape) = &state.scope().resources.tape {
        tape.note(Caveat::Folders);
    }
    state.filesystem()
}
