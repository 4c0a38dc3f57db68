//! The `wrack:http/log` interface.

use wasmtime::StoreContextMut;
use wasmtime::component::{ComponentType, Lift, Linker};

use super::{Capability, View};

pub(super) const CAPABILITY: Capability =
    Capability { interface: "wrack:http/log@0.1.0", grant: None, is_granted: |_| true };

#[derive(Clone, Copy, ComponentType, Lift)]
#[component(enum)]
#[repr(u8)]
#[allow(dead_code, reason = "the engine makes these from a guest's numbers")]
pub(super) enum Level {
    #[component(name = "error")]
    Error,
    #[component(name = "warn")]
    Warn,
    #[component(name = "info")]
    Info,
    #[component(name = "debug")]
    Debug,
    #[component(name = "trace")]
    Trace,
}

pub(super) fn link<T: View>(linker: &mut Linker<T>) -> wasmtime::Result<()> {
    let log = |mut store: StoreContextMut<'_, T>,
               (level, message, fields): (Level, String, Vec<(String, String)>)| {
        store.data_mut().wasi().output.record(level, &message, &fields);
        Ok(())
    };
    linker.instance(CAPABILITY.interface)?.func_wrap("log", log)
}
