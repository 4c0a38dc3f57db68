//! Keeps the handlers of an app from making symbolic links.
//!
//! A guest cannot follow a link out of its folder, but the host can. An app chooses the paths in its `data`
//! that the host opens, so one version could plant a link, and the next could be granted what it leads to.

use wasmtime::component::{Linker, Resource};
use wasmtime_wasi::filesystem::{Descriptor, WasiFilesystem, WasiFilesystemView};
use wasmtime_wasi::p2::bindings::filesystem::types::{self as p2, HostDescriptor};
use wasmtime_wasi::p3::bindings::filesystem::types::{self as p3, HostDescriptorWithStore};

use super::CapabilityView;

/// These must be the very versions that `wasmtime_wasi` defines.
pub(super) const P2_TYPES: &str = "wasi:filesystem/types@0.2.12";
const P3_TYPES: &str = "wasi:filesystem/types@0.3.0";
const SYMLINK_AT: &str = "[method]descriptor.symlink-at";

type Arguments = (Resource<Descriptor>, String, String);

/// Replaces WASI's own function, which must be linked already.
pub(super) fn link<T: CapabilityView>(
    linker: &mut Linker<T>,
    with_wasi_03: bool,
) -> wasmtime::Result<()> {
    linker.instance(P2_TYPES)?.func_wrap_async(
        SYMLINK_AT,
        |mut store, (folder, target, path): Arguments| {
            Box::new(async move {
                if is_of_app(store.data_mut()) {
                    return Ok((Err(p2::ErrorCode::NotPermitted),));
                }
                match store.data_mut().filesystem().symlink_at(folder, target, path).await {
                    Ok(()) => Ok((Ok(()),)),
                    Err(error) => Ok((Err(error.downcast()?),)),
                }
            })
        },
    )?;
    if with_wasi_03 {
        linker.instance(P3_TYPES)?.func_wrap_concurrent(
            SYMLINK_AT,
            |store, (folder, target, path): Arguments| {
                Box::pin(async move {
                    if store.with(|mut store| is_of_app(store.data_mut())) {
                        return Ok((Err(p3::ErrorCode::NotPermitted),));
                    }
                    let store = store.with_getter::<WasiFilesystem>(T::filesystem);
                    match WasiFilesystem::symlink_at(&store, folder, target, path).await {
                        Ok(()) => Ok((Ok(()),)),
                        Err(error) => Ok((Err(error.downcast()?),)),
                    }
                })
            },
        )?;
    }
    Ok(())
}

fn is_of_app(state: &mut impl CapabilityView) -> bool {
    state.scope().granted.namespace.app().is_some()
}
