//! One instance's view of WASI: clocks, random numbers, its output, and what it was granted.

use std::sync::Arc;

use wasmtime::component::ResourceTable;
use wasmtime_wasi::{FsPerms, WasiCtx, WasiCtxView};
use wasmtime_wasi_http::{WasiHttpCtx, WasiHttpCtxView};

use super::outbound::OutboundClient;
use super::{GrantedResources, Output};
use crate::http::context::RequestId;
use crate::limits::disk::Disk;
use crate::observe::logging::SANDBOX_TARGET;
use crate::observe::trace::Parent;

/// How many files, streams and other host objects one instance may hold at once.
const MAX_RESOURCES: usize = 1024;

/// The host fills a request for random bytes without yielding, so it must be a short job.
const MAX_RANDOM_BYTES: u64 = 1 << 20;

pub(crate) struct Wasi {
    pub(crate) output: Output,
    context: WasiCtx,
    resources: ResourceTable,
    http: WasiHttpCtx,
    outbound: OutboundClient,
}

impl Wasi {
    pub(crate) fn new(granted: &GrantedResources, output: Output, trace: Option<&Parent>) -> Self {
        let grants = &granted.grants;
        let mut context = WasiCtx::builder();
        context
            .stdout(output.stdout())
            .stderr(output.stderr())
            .max_random_size(MAX_RANDOM_BYTES)
            .allow_tcp(false)
            .allow_udp(false)
            .allow_ip_name_lookup(false);
        for (name, value) in &grants.env {
            context.env(name, value);
        }
        for (name, dir) in &grants.dirs {
            let is_full =
                |disk: &&Arc<Disk>| !disk.space().admits_handlers(0) && disk.holds(&dir.path);
            let full_disk = granted.disk().filter(|_| dir.writable).filter(is_full);
            if let Some(disk) = full_disk {
                disk.note_if_low();
            }
            let is_over_storage =
                granted.namespace.storage().is_some_and(|storage| storage.room() == Some(0));
            let access = if dir.writable && full_disk.is_none() && !is_over_storage {
                FsPerms::ReadWrite
            } else {
                FsPerms::ReadOnly
            };
            if let Err(cause) = context.preopened_dir(&dir.path, name, access) {
                let path = dir.path.display();
                tracing::error!(target: SANDBOX_TARGET, "the guest runs without {name}: cannot open {path}: {cause}");
            }
        }

        let mut resources = ResourceTable::new();
        resources.set_max_capacity(MAX_RESOURCES);
        Self {
            output,
            context: context.build(),
            resources,
            http: WasiHttpCtx::new(),
            outbound: OutboundClient::new(granted, trace),
        }
    }

    /// Starts a reused instance's next request.
    pub(crate) fn begin(&mut self, request: RequestId, trace: Option<&Parent>) {
        self.output.begin(request);
        self.outbound.trace = trace.cloned();
    }

    pub(crate) fn end(&mut self) {
        self.output.flush();
        self.outbound.trace = None;
    }

    pub(crate) fn view(&mut self) -> WasiCtxView<'_> {
        WasiCtxView { ctx: &mut self.context, table: &mut self.resources }
    }

    pub(crate) fn http_view(&mut self) -> WasiHttpCtxView<'_> {
        WasiHttpCtxView {
            ctx: &mut self.http,
            table: &mut self.resources,
            hooks: &mut self.outbound,
        }
    }
}
