//! Notes in a recording that its guest has used folders, whose files a recording does not have.

use wasmtime::StoreContextMut;
use wasmtime::component::Linker;
use wasmtime_wasi::filesystem::WasiFilesystemView;
use wasmtime_wasi::p2::bindings::filesystem::preopens::Host;

use super::CapabilityView;
use crate::diagnostics::recording::Caveat;

/// These must be the very versions that `wasmtime_wasi` defines.
const P2_PREOPENS: &str = "wasi:filesystem/preopens@0.2.12";
const P3_PREOPENS: &str = "wasi:filesystem/preopens@0.3.0";

/// Replaces the function by which a guest gets its folders, which must be linked already.
pub(super) fn link<T: CapabilityView>(
    linker: &mut Linker<T>,
    with_wasi_03: bool,
) -> wasmtime::Result<()> {
    let get_directories = |mut store: StoreContextMut<'_, T>, ()| {
        let folders = Host::get_directories(&mut store.data_mut().filesystem())?;
        if let Some(tape) = &store.data_mut().scope().resources.tape
            && !folders.is_empty()
        {
            tape.note(Caveat::Folders);
        }
        Ok((folders,))
    };
    linker.instance(P2_PREOPENS)?.func_wrap("get-directories", get_directories)?;
    if with_wasi_03 {
        linker.instance(P3_PREOPENS)?.func_wrap("get-directories", get_directories)?;
    }
    Ok(())
}
