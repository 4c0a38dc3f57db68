//! From the bytes of a component to linked machine code, or the reason why not.

use std::sync::Arc;

use bytes::Bytes;
use wasmtime::component::{Component, ComponentExportIndex, InstancePre};

use super::Engine;
use super::instance::State;
use crate::Refusal;

const INTERFACE: &str = "wrack:http/handler@0.1.0";

pub(super) struct Compiled {
    pub(super) linked: InstancePre<State>,
    pub(super) call: ComponentExportIndex,
}

impl Compiled {
    /// Compiles on threads of its own, so that neither requests nor an embedder's pools wait.
    pub(super) async fn new(engine: Arc<Engine>, component: Bytes) -> Result<Self, Refusal> {
        check_preamble(&component)?;
        let compiling = tokio::task::spawn_blocking(move || {
            let threads = rayon::ThreadPoolBuilder::new().thread_name(|_| "wrack-compile".into());
            let threads = threads.build().map_err(|cause| Refusal::Invalid(cause.to_string()))?;
            threads.install(|| Self::compile(&engine, &component))
        });
        compiling.await.unwrap_or_else(|panic| Err(Refusal::Invalid(panic.to_string())))
    }

    fn compile(engine: &Engine, bytes: &[u8]) -> Result<Self, Refusal> {
        let invalid = |error: wasmtime::Error| Refusal::Invalid(error.root_cause().to_string());
        let component = Component::from_binary(engine.linker.engine(), bytes).map_err(invalid)?;
        let call = component
            .get_export_index(None, INTERFACE)
            .and_then(|interface| component.get_export_index(Some(&interface), "call"))
            .ok_or(Refusal::MissingExport)?;
        let linked = engine.linker.instantiate_pre(&component).map_err(|error| {
            // The linker reports the import only as text, between backticks.
            let message = error.to_string();
            Refusal::UnknownImport(message.split('`').nth(1).unwrap_or(&message).to_owned())
        })?;
        Ok(Self { linked, call })
    }
}

/// Tells the two commonest mistakes apart, which the compiler would report alike.
fn check_preamble(bytes: &[u8]) -> Result<(), Refusal> {
    match bytes {
        [] => Err(Refusal::Invalid("it is empty".into())),
        [0, b'a', b's', b'm', 1, 0, 0, 0, ..] => Err(Refusal::CoreModule),
        [0, b'a', b's', b'm', ..] => Ok(()),
        _ => Err(Refusal::NotWasm),
    }
}
