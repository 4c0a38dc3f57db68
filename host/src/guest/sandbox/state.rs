//! The host's state for one instance, which is the data of its Wasmtime store.

use std::mem;
use std::sync::Arc;

use wasmtime::{Engine, Store, UpdateDeadline};
use wasmtime_wasi::{WasiCtxView, WasiView};
use wasmtime_wasi_http::{WasiHttpCtxView, WasiHttpView};

use super::memory::{MemoryLimit, MemoryShortage};
use super::trap::Trap;
use super::{Call, Policy, preemption};
use crate::Failure;
use crate::diagnostics::recording::Tape;
use crate::guest::capabilities::{
    CapabilityView, GrantedResources, LastWords, Output, RequestResources, RequestScope, Wasi,
};
use crate::http::context::RequestId;
use crate::limits::budget::OverBudget;
use crate::observe::logging::SANDBOX_TARGET;

/// How many ticks a call runs for before it first yields. The next tick may be an instant away, so it
/// takes two to ensure that a short call never yields.
pub(super) const FIRST_SLICE_TICKS: u64 = 2;

/// A guest's handles on its own resources cost host memory that `memory` does not count.
const MAX_HANDLES: usize = 16_384;

pub(super) struct State {
    policy: Arc<Policy>,
    request: Option<RequestId>,
    memory: MemoryLimit,
    /// Made on first use, since many requests never touch WASI.
    wasi: Option<Box<Wasi>>,
    pub(super) resources: RequestResources,
}

impl State {
    pub(super) fn store(
        engine: &Engine,
        policy: &Arc<Policy>,
        request: Option<RequestId>,
        tape: Option<&Tape>,
    ) -> Store<Self> {
        let memory = MemoryLimit::new(policy.memory, request.and(Some(&policy.quota.account)));
        // A component's start-up code may read the time or its variables.
        let mut resources = RequestResources::default();
        resources.tape = tape.cloned();
        let state = Self { policy: Arc::clone(policy), request, memory, wasi: None, resources };
        let mut store = Store::new(engine, state);
        store.limiter(|state| &mut state.memory);
        // Lists can overlap in a guest's memory, so without this limit a guest could make the host copy
        // far more bytes than the guest holds.
        store.set_hostcall_fuel(policy.memory);
        store.set_max_component_handles(MAX_HANDLES);
        store.set_epoch_deadline(FIRST_SLICE_TICKS);
        store.epoch_deadline_callback(|store| {
            let quota = Arc::clone(&store.data().policy.quota);
            let holds_locks = store.data().resources.has_open_transaction();
            Ok(UpdateDeadline::YieldCustom(
                1,
                Box::pin(
                    async move { preemption::yield_for(quota.take_turn(), holds_locks).await },
                ),
            ))
        });
        store
    }

    pub(super) fn begin(&mut self, call: &Call<'_>) {
        let request = call.context.id;
        self.request = Some(request);
        self.resources = RequestResources::new(
            &call.head.extensions,
            call.trace,
            call.tape,
            call.caller,
            &self.policy.granted,
        );
        self.memory.begin_request();
        if let Some(wasi) = &mut self.wasi {
            wasi.begin(request, &self.resources);
        }
    }

    /// Ends the request, and returns its resources. Dropping them releases all that the request held.
    pub(super) fn end(&mut self, has_returned: bool) -> (RequestResources, LastWords) {
        let last_words = self.wasi.as_mut().map(|wasi| wasi.end()).unwrap_or_default();
        if self.resources.has_open_transaction() && has_returned {
            let handler = &self.policy.handler;
            let request_id = self.request.map(tracing::field::display);
            tracing::warn!(target: SANDBOX_TARGET, %handler, request_id, "rolled back a transaction that was left open");
        }
        (mem::take(&mut self.resources), last_words)
    }

    pub(super) fn is_worn(&mut self) -> bool {
        self.memory.is_worn() || self.wasi.as_mut().is_some_and(|wasi| wasi.is_worn())
    }

    /// Readies the instance to wait for another request.
    pub(super) fn rest(&mut self) {
        if let Some(wasi) = &mut self.wasi {
            wasi.rest();
        }
    }

    pub(super) fn explain<'a>(&self, error: &'a wasmtime::Error) -> Trap<'a> {
        Trap { error, exhausted_memory: self.memory.shortage.and(Some(self.policy.memory)) }
    }

    /// Turns a guest's error into a failure. If the host's memory budget ran out, that is reported in
    /// place of the trap, since the guest is not to blame.
    pub(super) fn failure(&self, error: &wasmtime::Error, mut last_words: LastWords) -> Failure {
        match self.memory.shortage {
            Some(MemoryShortage::HostBudget) => OverBudget.into(),
            _ => self.explain(error).into_failure(last_words.take()),
        }
    }
}

impl CapabilityView for State {
    fn wasi(&mut self) -> &mut Wasi {
        self.wasi.get_or_insert_with(|| {
            let Policy { handler, granted, max_log, .. } = &*self.policy;
            let output = Output::new(
                Arc::clone(handler),
                self.request,
                *max_log,
                self.resources.tape.as_ref(),
            );
            Box::new(Wasi::new(granted, output, &self.resources))
        })
    }

    fn scope(&mut self) -> RequestScope<'_> {
        RequestScope { granted: &self.policy.granted, resources: &mut self.resources }
    }

    fn granted(&self) -> Arc<dyn AsRef<GrantedResources> + Send + Sync> {
        Arc::clone(&self.policy) as _
    }
}

impl WasiView for State {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        self.wasi().view()
    }
}

impl WasiHttpView for State {
    fn http(&mut self) -> WasiHttpCtxView<'_> {
        self.wasi().http_view()
    }
}
