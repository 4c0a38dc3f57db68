//! The `wrack:http/log` interface.

use wasmtime::StoreContextMut;
use wasmtime::component::Linker;

use super::output::Level;
use super::{Capability, CapabilityView};

pub(super) const CAPABILITY: Capability =
    Capability { interface: "wrack:http/log@0.1.0", grant: None, is_granted: |_| true };

pub(super) fn link<T: CapabilityView>(linker: &mut Linker<T>) -> wasmtime::Result<()> {
    let log = |mut store: StoreContextMut<'_, T>,
               (level, message, fields): (Level, String, Vec<(String, String)>)| {
        store.data_mut().wasi().output.record(level, &message, &fields);
        Ok(())
    };
    linker.instance(CAPABILITY.interface)?.func_wrap("log", log)
}
