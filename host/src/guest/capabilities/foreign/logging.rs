//! The `wasi:logging` interface.

use wasmtime::StoreContextMut;
use wasmtime::component::{ComponentType, Lift, Linker};

use crate::guest::capabilities::{CapabilityView, output};

pub(super) const INTERFACES: &[&str] =
    &["wasi:logging/logging@0.1.0-draft", "wasi:logging/logging"];

#[derive(Clone, Copy, ComponentType, Lift)]
#[component(enum)]
#[repr(u8)]
#[allow(dead_code, reason = "the engine makes these from a guest's numbers")]
enum Level {
    #[component(name = "trace")]
    Trace,
    #[component(name = "debug")]
    Debug,
    #[component(name = "info")]
    Info,
    #[component(name = "warn")]
    Warn,
    #[component(name = "error")]
    Error,
    #[component(name = "critical")]
    Critical,
}

pub(super) fn link<T: CapabilityView>(linker: &mut Linker<T>) -> wasmtime::Result<()> {
    let log = |mut store: StoreContextMut<'_, T>,
               (level, context, message): (Level, String, String)| {
        let level = match level {
            Level::Trace => output::Level::Trace,
            Level::Debug => output::Level::Debug,
            Level::Info => output::Level::Info,
            Level::Warn => output::Level::Warn,
            Level::Error | Level::Critical => output::Level::Error,
        };
        let field = (!context.is_empty()).then(|| ("context".into(), context));
        store.data_mut().wasi().output.record(level, &message, field.as_slice());
        Ok(())
    };
    INTERFACES.iter().try_for_each(|name| linker.instance(name)?.func_wrap("log", log))
}
