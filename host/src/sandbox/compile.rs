//! From the bytes of a component to linked machine code, or the reason why not.

use std::sync::Arc;

use bytes::Bytes;
use wasmtime::component::{Component, ComponentExportIndex, InstancePre};

use super::instance::State;
use super::{CodeCache, Engine};
use crate::Refusal;
use crate::capabilities::{Capability, Grants};

const INTERFACE: &str = "wrack:http/handler@0.1.0";

#[derive(Clone)]
pub(crate) struct Compiled {
    pub(super) engine: Arc<Engine>,
    pub(super) linked: InstancePre<State>,
    pub(super) call: ComponentExportIndex,
}

impl Compiled {
    /// Compiles on threads of its own. While `serving` they have the lowest priority, so that
    /// requests go first.
    pub(crate) async fn new(
        engine: Arc<Engine>,
        component: Bytes,
        serving: bool,
    ) -> Result<Self, Refusal> {
        check_preamble(&component)?;
        let compiling = tokio::task::spawn_blocking(move || {
            let threads = rayon::ThreadPoolBuilder::new()
                .thread_name(|_| "wrack-compile".into())
                .start_handler(move |_| {
                    if serving {
                        lower_priority();
                    }
                })
                .build()
                .map_err(|cause| Refusal::Invalid(cause.to_string()))?;
            threads.install(|| match Component::from_binary(engine.linker.engine(), &component) {
                Ok(component) => Self::link(engine, &component),
                Err(error) => Err(Refusal::Invalid(error.root_cause().to_string())),
            })
        });
        compiling.await.unwrap_or_else(|panic| Err(Refusal::Invalid(panic.to_string())))
    }

    /// Blocks on the disk.
    pub(crate) fn from_cache(engine: Arc<Engine>, cache: &CodeCache, digest: &str) -> Option<Self> {
        let component = cache.load(engine.linker.engine(), digest)?;
        Self::link(engine, &component).ok()
    }

    /// Blocks on the disk.
    pub(crate) fn write_to(&self, cache: &CodeCache, digest: &str) {
        cache.store(digest, self.linked.component());
    }

    /// Refuses an import of Wrack's own that has no grant.
    pub(super) fn check_grants(&self, grants: &Grants) -> Result<(), Refusal> {
        let component = self.linked.component().component_type();
        let imports = component.imports(self.linked.engine());
        let mut needs = imports.filter_map(|(name, _)| Capability::of(name));
        match needs.find(|capability| !capability.is_in(grants)) {
            None => Ok(()),
            Some(Capability { interface, grant, .. }) => Err(Refusal::NotGranted {
                interface: (*interface).into(),
                grant: grant.unwrap_or_default().into(),
            }),
        }
    }

    fn link(engine: Arc<Engine>, component: &Component) -> Result<Self, Refusal> {
        let call = component
            .get_export_index(None, INTERFACE)
            .and_then(|interface| component.get_export_index(Some(&interface), "call"))
            .ok_or(Refusal::MissingExport)?;
        let linked = engine.linker.instantiate_pre(component).map_err(|error| {
            // The linker reports the import only as text, between backticks.
            let message = error.to_string();
            Refusal::UnknownImport(message.split('`').nth(1).unwrap_or(&message).to_owned())
        })?;
        Ok(Self { engine, linked, call })
    }
}

fn lower_priority() {
    // Only on Linux is a priority the thread's own. Elsewhere this would slow the whole process.
    if cfg!(target_os = "linux") {
        let _ = rustix::process::nice(19);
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
