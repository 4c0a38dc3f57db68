//! One instance's view of WASI: clocks, random numbers, its output, and what it was granted.

use std::mem;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use wasmtime::component::ResourceTable;
use wasmtime_wasi::{FsPerms, WasiCtx, WasiCtxBuilder, WasiCtxView};
use wasmtime_wasi_http::{WasiHttpCtx, WasiHttpCtxView};

use super::outbound::OutboundClient;
use super::{GrantedResources, LastWords, Output, RequestResources, time_and_chance};
use crate::diagnostics::recording::{Purpose, Tape};
use crate::http::context::RequestId;
use crate::limits::disk::Disk;
use crate::observe::logging::SANDBOX_TARGET;

/// How many files, streams and other host objects one instance may hold at once.
pub(super) const MAX_RESOURCES: usize = 4096;

/// An instance that holds more than this between requests is not reused. A JavaScript guest leaves its handles to a
/// garbage collector, which does not count them.
const MAX_LEFT_OPEN: usize = MAX_RESOURCES / 4;

/// The same for the stores, databases and swaps of Spin and wasmCloud, of which far fewer swaps can be open.
const MAX_FOREIGN_LEFT_OPEN: usize = 32;

/// The host fills a request for random bytes without yielding, so it must be a short job.
const MAX_RANDOM_BYTES: u64 = 1 << 20;

pub(crate) struct Wasi {
    pub(crate) output: Output,
    context: WasiCtx,
    /// Declared before `resources`, and so dropped before them.
    outbound: OutboundClient,
    resources: ResourceTable,
    pub(super) foreign_handles: Option<Arc<Mutex<ResourceTable>>>,
    http: WasiHttpCtx,
    /// When the monotonic clock was at zero.
    origin: Instant,
    /// Whether the clocks and random numbers go through a tape.
    has_tape: bool,
}

impl Wasi {
    pub(crate) fn new(
        granted: &GrantedResources,
        output: Output,
        request: &RequestResources,
    ) -> Self {
        let grants = &granted.grants;
        let tape = request.tape.as_ref();
        let origin = Instant::now();
        let mut context = with_time_and_chance(tape, origin);
        context
            .stdout(output.stdout())
            .stderr(output.stderr())
            .allow_tcp(false)
            .allow_udp(false)
            .allow_ip_name_lookup(false);
        // A replay sees the recorded variables, and any that the handler has been given since.
        let recorded =
            tape.and_then(Tape::replay).filter(|player| player.purpose == Purpose::Replay);
        let recorded = recorded.map(|player| &player.content.variables);
        let is_new = |(name, _): &(&String, _)| recorded.is_none_or(|all| !all.contains_key(*name));
        for (name, value) in recorded.into_iter().flatten().chain(grants.env.iter().filter(is_new))
        {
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
            foreign_handles: None,
            http: WasiHttpCtx::new(),
            outbound: OutboundClient::new(granted, request),
            origin,
            has_tape: tape.is_some(),
        }
    }

    /// Starts a request, if the instance has used WASI before it.
    pub(crate) fn begin(&mut self, id: RequestId, request: &RequestResources) {
        let tape = request.tape.as_ref();
        self.output.begin(id, tape);
        self.outbound.work_for(Some(request));
        // An instance that was started for this request has its tape already.
        if tape.is_some() && !self.has_tape {
            self.attach(tape);
        }
    }

    pub(crate) fn end(&mut self) -> LastWords {
        self.outbound.work_for(None);
        self.output.end()
    }

    pub(crate) fn is_worn(&mut self) -> bool {
        let has_over = |table: &mut ResourceTable, most| table.iter_mut().nth(most).is_some();
        has_over(&mut self.resources, MAX_LEFT_OPEN)
            || (self.foreign_handles.as_ref())
                .is_some_and(|table| has_over(&mut table.lock(), MAX_FOREIGN_LEFT_OPEN))
    }

    /// Lets go of the last request's tape, before the instance waits for another request.
    pub(crate) fn rest(&mut self) {
        if self.has_tape {
            self.attach(None);
        }
    }

    fn attach(&mut self, tape: Option<&Tape>) {
        let mut fresh = with_time_and_chance(tape, self.origin).build();
        mem::swap(self.context.clocks(), fresh.clocks());
        mem::swap(self.context.random(), fresh.random());
        self.has_tape = tape.is_some();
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

fn with_time_and_chance(tape: Option<&Tape>, origin: Instant) -> WasiCtxBuilder {
    let mut context = WasiCtx::builder();
    context.max_random_size(MAX_RANDOM_BYTES);
    time_and_chance::attach(&mut context, tape, origin);
    context
}
