//! One running copy of a component.

use std::mem;
use std::sync::Arc;

use tokio::sync::OwnedSemaphorePermit;
use wasmtime::component::TypedFunc;
use wasmtime::{PoolConcurrencyLimitError, Store, UpdateDeadline};
use wasmtime_wasi::{WasiCtxView, WasiView};
use wasmtime_wasi_http::{WasiHttpCtxView, WasiHttpView};

use super::compile::Compiled;
use super::memory::MemoryBudget;
use super::trap::Trap;
use super::{Call, Engine, Policy, abi};
use crate::Refusal;
use crate::capabilities::{Held, Output, Reach, View, Wasi};
use crate::context::RequestId;
use crate::failure::Failure;

/// The next tick may be an instant away. A call gets two, so that a short one never yields.
const FIRST_SLICE_TICKS: u64 = 2;

/// A guest's handles on its own resources cost host memory that `memory` does not count.
const MAX_HANDLES: usize = 16_384;

pub(super) struct Instance {
    store: Store<State>,
    call: TypedFunc<(abi::Request<'static>,), (abi::Response,)>,
    pub(super) requests: usize,
    /// Declared after the store, so that the pool's slot is free before another request gets this.
    _room: Option<OwnedSemaphorePermit>,
}

impl Instance {
    pub(super) async fn new(
        compiled: &Compiled,
        policy: &Arc<Policy>,
        request: RequestId,
    ) -> Result<Self, Failure> {
        let room = compiled.engine.admit()?;
        let mut store = State::store(&compiled.engine, policy, Some(request));
        let started = compiled.linked.instantiate_async(&mut store).await;
        match started.and_then(|instance| instance.get_typed_func(&mut store, compiled.call)) {
            Ok(call) => Ok(Self { store, call, requests: 0, _room: Some(room) }),
            Err(error) if error.is::<PoolConcurrencyLimitError>() => {
                Err(Failure::unavailable(format!("{error}; raise `max_instances`")))
            }
            Err(error) => Err(store.data().explain(&error).into()),
        }
    }

    /// Starts an instance to find what compiling cannot. It needs no room under `max_instances`.
    pub(super) async fn trial(compiled: &Compiled, policy: &Arc<Policy>) -> Result<Self, Refusal> {
        let mut store = State::store(&compiled.engine, policy, None);
        let instance = (compiled.linked.instantiate_async(&mut store).await)
            .map_err(|error| Refusal::DoesNotStart(store.data().explain(&error).to_string()))?;
        let call = instance
            .get_typed_func(&mut store, compiled.call)
            .map_err(|error| Refusal::WrongSignature(error.root_cause().to_string()))?;
        Ok(Self { store, call, requests: 0, _room: None })
    }

    pub(super) async fn call(&mut self, call: &Call<'_>) -> Result<abi::Response, Failure> {
        self.requests += 1;
        self.store.set_epoch_deadline(FIRST_SLICE_TICKS);
        self.store.data_mut().begin(call);

        let lists = call.lists();
        let outcome = self.call.call_async(&mut self.store, (call.request(&lists),)).await;

        let state = self.store.data_mut();
        if mem::take(&mut state.held).has_open_transaction() && outcome.is_ok() {
            let (handler, request_id) = (&state.policy.handler, call.context.id);
            tracing::warn!(%handler, %request_id, "rolled back a transaction that was left open");
        }
        if let Some(wasi) = &state.wasi {
            wasi.output.flush();
        }
        outcome.map(|(response,)| response).map_err(|error| state.explain(&error).into())
    }
}

/// What the host keeps beside an instance.
pub(super) struct State {
    policy: Arc<Policy>,
    request: Option<RequestId>,
    memory: MemoryBudget,
    /// Made on first use, since many requests never touch WASI.
    wasi: Option<Box<Wasi>>,
    held: Held,
}

impl State {
    fn store(engine: &Engine, policy: &Arc<Policy>, request: Option<RequestId>) -> Store<Self> {
        let memory = MemoryBudget::new(policy.memory);
        let state =
            Self { policy: Arc::clone(policy), request, memory, wasi: None, held: Held::default() };
        let mut store = Store::new(engine.linker.engine(), state);
        store.limiter(|state| &mut state.memory);
        // Lists can overlap in a guest's memory, and so ask the host to copy far more than it holds.
        store.set_hostcall_fuel(policy.memory);
        store.set_max_component_handles(MAX_HANDLES);
        store.set_epoch_deadline(FIRST_SLICE_TICKS);
        // Tokio's own yield lets sockets and timers be polled before the guest resumes.
        store.epoch_deadline_callback(|_| {
            Ok(UpdateDeadline::YieldCustom(1, Box::pin(tokio::task::yield_now())))
        });
        store
    }

    fn begin(&mut self, call: &Call<'_>) {
        let request = call.context.id;
        self.request = Some(request);
        self.held = Held::new(&call.head.extensions, &self.policy.provided);
        self.memory.exhausted = false;
        if let Some(wasi) = &self.wasi {
            wasi.output.begin(request);
        }
    }

    fn explain<'a>(&self, error: &'a wasmtime::Error) -> Trap<'a> {
        Trap { error, exhausted_memory: self.memory.exhausted.then_some(self.policy.memory) }
    }
}

impl View for State {
    fn wasi(&mut self) -> &mut Wasi {
        self.wasi.get_or_insert_with(|| {
            let Policy { handler, provided, max_log, .. } = &*self.policy;
            Box::new(Wasi::new(provided, Output::new(Arc::clone(handler), self.request, *max_log)))
        })
    }

    fn reach(&mut self) -> Reach<'_> {
        Reach { provided: &self.policy.provided, held: &mut self.held }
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
