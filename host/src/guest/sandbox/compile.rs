//! Compiles and links the bytes of a component, or says why it is refused.

use std::borrow::Cow;
use std::sync::Arc;

use bytes::Bytes;
use wasmtime::Module;
use wasmtime::component::{Component, ComponentExportIndex, InstancePre};
use wasmtime_wasi_http::p2::bindings::ProxyIndices;
use wasmtime_wasi_http::p3::bindings::ServiceIndices;

use super::outline::HANDLER;
use super::packed::PACKED_HANDLER;
use super::shared_modules::SharedModule;
use super::split::{self, Split};
use super::state::State;
use super::{CodeCache, Engine, Engines, Interface, Outline, core_module, reusability};
use crate::Refusal;
use crate::guest::capabilities::{Capability, Grants, REQUEST_BODY, RESPONSE_BODY};

/// A component that is compiled and linked, and so ready to be instantiated.
#[derive(Clone)]
pub(crate) struct Compiled {
    pub(super) engine: Arc<Engine>,
    pub(super) linked: InstancePre<State>,
    pub(super) export: Export,
    modules: Vec<SharedModule>,
    /// Whether the guest can take a request before all of the body has arrived.
    pub(crate) reads_in_pieces: bool,
    /// Whether either body may be streamed.
    pub(crate) streams: bool,
    pub(super) is_spoiled_by_fetch: bool,
}

/// Which interface the host calls, and where the component exports it.
#[derive(Clone)]
pub(super) enum Export {
    Plain(ComponentExportIndex),
    Packed(ComponentExportIndex),
    WasiHttp02(ProxyIndices),
    WasiHttp03(ServiceIndices),
}

impl Compiled {
    /// Compiles on threads of its own. While `serving` they have the lowest priority, so that
    /// requests go first. `cache` may have the modules that it shares with other components.
    pub(crate) async fn new(
        engines: Arc<Engines>,
        cache: Option<CodeCache>,
        component: Bytes,
        serving: bool,
    ) -> Result<Self, Refusal> {
        let compiling = tokio::task::spawn_blocking(move || {
            let component = core_module::as_component(&component)?;
            let outline = Outline::of(&component)?;
            if !outline.missing_imports.is_empty() {
                return Err(Refusal::UnknownImport(outline.missing_imports.join("`, `")));
            }
            let engine = engines.get(outline.is_concurrent());
            let engine = engine.map_err(|error| Refusal::Invalid(error.to_string()))?;
            let threads = rayon::ThreadPoolBuilder::new()
                .thread_name(|_| "wrack-compile".into())
                .start_handler(move |_| {
                    if serving {
                        lower_priority();
                    }
                })
                .build()
                .map_err(|cause| Refusal::Invalid(cause.to_string()))?;
            let compiled = threads.install(|| {
                // Sharing only saves time, so whatever goes wrong in it, the component is judged as it came.
                Self::sharing_modules(&engine, cache.as_ref(), &component).map_or_else(
                    || match Component::from_binary(engine.linker.engine(), &component) {
                        Ok(component) => Self::link(Arc::clone(&engine), &component, Vec::new()),
                        Err(error) => Err(Refusal::Invalid(error.root_cause().to_string())),
                    },
                    Ok,
                )
            })?;
            Ok(Self {
                is_spoiled_by_fetch: reusability::is_spoiled_by_fetch(&component),
                ..compiled
            })
        });
        compiling.await.unwrap_or_else(|panic| Err(Refusal::Invalid(panic.to_string())))
    }

    fn sharing_modules(
        engine: &Arc<Engine>,
        cache: Option<&CodeCache>,
        original: &[u8],
    ) -> Option<Self> {
        let wasmtime = engine.linker.engine();
        let Split { component, modules } = split::split(original)?;
        let component = Component::from_binary(wasmtime, &component).ok()?;
        let modules = modules.into_iter().map(|(digest, bytes)| {
            let cached = || cache?.load_module(wasmtime, &digest);
            let load = || cached().map_or_else(|| Module::from_binary(wasmtime, bytes), Ok);
            engine.modules.get(&digest, load).ok()
        });
        Self::link(Arc::clone(engine), &component, modules.collect::<Option<_>>()?).ok()
    }

    /// Blocks on the disk.
    pub(crate) fn from_cache(engines: &Engines, cache: &CodeCache, digest: &str) -> Option<Self> {
        let (engine, component, is_spoiled_by_fetch) = cache.load(engines, digest)?;
        // Otherwise the first instantiation would do this, on a thread that has requests to answer.
        component.initialize_copy_on_write_image().ok()?;
        let kind = component.component_type();
        let digests =
            kind.imports(component.engine()).filter_map(|(name, _)| split::digest_in(name));
        let modules = digests.map(|digest| {
            engine
                .modules
                .get(digest, || cache.load_module(component.engine(), digest).ok_or(()))
                .ok()
        });
        let modules = modules.collect::<Option<_>>()?;
        Some(Self { is_spoiled_by_fetch, ..Self::link(engine, &component, modules).ok()? })
    }

    /// Blocks on the disk.
    pub(crate) fn write_to(&self, cache: &CodeCache, digest: &str) {
        cache.store(
            &self.engine,
            digest,
            self.linked.component(),
            &self.modules,
            self.is_spoiled_by_fetch,
        );
    }

    /// Refuses the component if it imports one of Wrack's own interfaces without the grant for it.
    pub(crate) fn check_grants(&self, grants: &Grants) -> Result<(), Refusal> {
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

    fn link(
        engine: Arc<Engine>,
        component: &Component,
        modules: Vec<SharedModule>,
    ) -> Result<Self, Refusal> {
        let kind = component.component_type();
        let wasmtime = engine.linker.engine();
        let interface = Interface::among(kind.exports(wasmtime).map(|(name, _)| name));
        let interface = interface.ok_or(Refusal::MissingExport)?;
        let link = || {
            let mut linker = Cow::Borrowed(&engine.linker);
            for SharedModule { digest, code } in &modules {
                linker.to_mut().root().module(&split::import_name(digest), code)?;
            }
            linker.instantiate_pre(component)
        };
        let linked = link().map_err(|error| {
            // The linker reports the import only as text, between backticks.
            let message = error.to_string();
            Refusal::UnknownImport(message.split('`').nth(1).unwrap_or(&message).to_owned())
        })?;
        let call_of = |interface| {
            let instance = component.get_export_index(None, interface)?;
            component.get_export_index(Some(&instance), "call")
        };
        let export = match interface {
            Interface::Wrack => call_of(HANDLER)
                .map(|plain| call_of(PACKED_HANDLER).map_or(Export::Plain(plain), Export::Packed)),
            Interface::WasiHttp02 => ProxyIndices::new(&linked).ok().map(Export::WasiHttp02),
            Interface::WasiHttp03 => ServiceIndices::new(&linked).ok().map(Export::WasiHttp03),
        };
        let imports = |wanted: &Capability| {
            interface != Interface::Wrack
                || kind.imports(wasmtime).any(|(name, _)| wanted.is_named(name))
        };
        let reads_in_pieces = imports(&REQUEST_BODY);
        let streams = reads_in_pieces || imports(&RESPONSE_BODY);
        Ok(Self {
            export: export.ok_or(Refusal::MissingExport)?,
            engine,
            linked,
            modules,
            reads_in_pieces,
            streams,
            is_spoiled_by_fetch: false,
        })
    }
}

fn lower_priority() {
    // Only Linux gives each thread its own priority. Elsewhere this would slow the whole process.
    if cfg!(target_os = "linux") {
        let _ = rustix::process::nice(19);
    }
}
