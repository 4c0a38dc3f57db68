//! One running copy of a component.

use std::sync::Arc;

use bytes::Bytes;
use http::{Request, Response};
use tokio::sync::oneshot;
use wasmtime::component::TypedFunc;
use wasmtime::{PoolConcurrencyLimitError, Store};
use wasmtime_wasi_http::p2::bindings::Proxy;
use wasmtime_wasi_http::p3::bindings::Service;

use super::compile::{Compiled, Export};
use super::packed::PackedRequest;
use super::reusability::Reusability;
use super::state::{FIRST_SLICE_TICKS, State};
use super::{Call, OwnedCall, Policy, abi, standard};
use crate::Refusal;
use crate::diagnostics::recording::Caveat;
use crate::guest::capabilities::{
    HeadSender, LastWords, RequestReader, ResponseWriter, StreamingRequestBody,
};
use crate::http::failure::Failure;
use crate::limits::fair::Permit;
use crate::store::channels::Subscription;

pub(super) struct Instance {
    store: Store<State>,
    entry: Entry,
    pub(super) requests: usize,
    /// Set while it is reused, if no instance of its version has been yet.
    pub(super) on_probation: Option<Arc<Reusability>>,
    /// Declared after the store, and so dropped after it: the pool's slot must be free before another
    /// request gets this permit. A trial instance has no permit.
    pub(super) permit: Option<Permit>,
}

/// The export through which an instance is called.
enum Entry {
    Wrack(Function),
    WasiHttp02(Proxy),
    WasiHttp03(Service),
}

/// The `call` function of Wrack's own interface, in either of its two request layouts.
#[derive(Clone, Copy)]
enum Function {
    Plain(TypedFunc<(abi::Request<'static>,), (abi::Response,)>),
    Packed(TypedFunc<(PackedRequest<'static>,), (abi::Response,)>),
}

/// A streamed call's request, in the form that its interface takes.
pub(super) enum Input {
    Wrack(Box<OwnedCall>, Bytes),
    Standard(Box<Request<StreamingRequestBody>>, HeadSender, oneshot::Receiver<()>),
}

/// The result of a call whose guest function has returned.
pub(super) struct Returned {
    /// `None` for a `wasi:http` component, which sends its response through a [`HeadSender`].
    pub(super) response: Option<abi::Response>,
    pub(super) subscription: Option<Box<Subscription>>,
    pub(super) last_words: LastWords,
}

impl Returned {
    /// Puts in a response's extensions what the guest has left for the host.
    pub(super) fn annotate<B>(&mut self, response: &mut Response<B>) {
        if let Some(subscription) = self.subscription.take() {
            response.extensions_mut().insert(*subscription);
        }
        if response.status().is_server_error()
            && let Some(cause) = self.last_words.take()
        {
            response.extensions_mut().insert(cause);
        }
    }
}

impl Instance {
    pub(super) async fn new(
        compiled: &Compiled,
        policy: &Arc<Policy>,
        call: &Call<'_>,
    ) -> Result<Self, Failure> {
        let permit = Some(compiled.engine.permits.admit(&policy.holder)?);
        let mut store =
            State::store(compiled.engine.linker.engine(), policy, Some(call.context.id), call.tape);
        let started = compiled.linked.instantiate_async(&mut store).await;
        match started.and_then(|instance| Entry::find(&compiled.export, &mut store, instance)) {
            Ok(entry) => Ok(Self { store, entry, requests: 0, on_probation: None, permit }),
            Err(error) if error.is::<PoolConcurrencyLimitError>() => {
                Err(Failure::unavailable(format!("{error}; raise `max_instances`")))
            }
            Err(error) => {
                let (_, last_words) = store.data_mut().end(false);
                Err(store.data().failure(&error, last_words))
            }
        }
    }

    /// Starts a trial instance, to find the faults that compiling cannot. It needs no permit under
    /// `max_instances`.
    pub(super) async fn trial(compiled: &Compiled, policy: &Arc<Policy>) -> Result<Self, Refusal> {
        let mut store = State::store(compiled.engine.linker.engine(), policy, None, None);
        let started = compiled.linked.instantiate_async(&mut store).await;
        let instance = started
            .map_err(|error| Refusal::DoesNotStart(store.data().explain(&error).to_string()))?;
        let entry = Entry::find(&compiled.export, &mut store, instance)
            .map_err(|error| Refusal::WrongSignature(error.root_cause().to_string()))?;
        Ok(Self { store, entry, requests: 0, on_probation: None, permit: None })
    }

    /// Calls a handler that takes and gives whole bodies.
    pub(super) async fn call(&mut self, call: &Call<'_>, body: &[u8]) -> Result<Returned, Failure> {
        self.begin(call);
        let outcome = self.call_wrack(call, body).await;
        self.end(outcome)
    }

    /// Begins a streamed call, which [`stream`](Self::stream) then runs with nothing borrowed.
    pub(super) fn prepare(
        &mut self,
        call: &Call<'_>,
        feed: StreamingRequestBody,
        whole: Bytes,
        (sender, relayed): (HeadSender, oneshot::Receiver<()>),
    ) -> Input {
        self.begin(call);
        if let Entry::Wrack(_) = self.entry {
            let streams = (RequestReader::new(feed), ResponseWriter::NotStarted(sender));
            self.store.data_mut().resources.streams = Some(Box::new(streams));
            return Input::Wrack(Box::new(call.keep()), whole);
        }
        Input::Standard(Box::new(standard::request(call, feed)), sender, relayed)
    }

    pub(super) async fn stream(&mut self, input: Input) -> Result<Returned, Failure> {
        let outcome = match (input, &self.entry) {
            (Input::Wrack(kept, body), _) => self.call_wrack(&kept.call(), &body).await,
            (Input::Standard(request, sender, _), Entry::WasiHttp02(proxy)) => {
                standard::call_02(&mut self.store, proxy, *request, sender).await.map(|()| None)
            }
            (Input::Standard(request, sender, relayed), Entry::WasiHttp03(service)) => {
                Box::pin(standard::call_03(&mut self.store, service, *request, (sender, relayed)))
                    .await
                    .map(|()| None)
            }
            (Input::Standard(..), Entry::Wrack(_)) => unreachable!("`prepare` goes by the entry"),
        };
        self.end(outcome)
    }

    fn begin(&mut self, call: &Call<'_>) {
        if let Some(tape) = call.tape.filter(|_| self.requests > 0) {
            tape.note(Caveat::Reuse);
        }
        self.requests += 1;
        self.store.set_epoch_deadline(FIRST_SLICE_TICKS);
        self.store.data_mut().begin(call);
    }

    async fn call_wrack(
        &mut self,
        call: &Call<'_>,
        body: &[u8],
    ) -> wasmtime::Result<Option<abi::Response>> {
        let Entry::Wrack(function) = self.entry else { unreachable!("all others are streamed") };
        let (response,) = match function {
            Function::Plain(plain) => {
                let lists = abi::OwnedLists::of(call);
                plain.call_async(&mut self.store, (abi::Request::new(call, &lists, body),)).await?
            }
            Function::Packed(packed) => {
                packed.call_async(&mut self.store, (PackedRequest::new(call, body),)).await?
            }
        };
        Ok(Some(response))
    }

    fn end(
        &mut self,
        outcome: wasmtime::Result<Option<abi::Response>>,
    ) -> Result<Returned, Failure> {
        if let Some(reusability) = self.on_probation.take() {
            reusability.note(outcome.is_ok());
        }
        let state = self.store.data_mut();
        let (resources, last_words) = state.end(outcome.is_ok());
        match outcome {
            Ok(response) => {
                Ok(Returned { response, subscription: resources.subscription, last_words })
            }
            Err(error) => Err(state.failure(&error, last_words)),
        }
    }

    /// Whether it has piled up so much that another request might not find the room that a new instance has.
    pub(super) fn is_worn(&mut self) -> bool {
        self.store.data_mut().is_worn()
    }

    /// Readies it to wait for another request.
    pub(super) fn rest(&mut self) {
        self.store.data_mut().rest();
    }
}

impl Entry {
    fn find(
        export: &Export,
        store: &mut Store<State>,
        instance: wasmtime::component::Instance,
    ) -> wasmtime::Result<Self> {
        match export {
            Export::Plain(call) => {
                instance.get_typed_func(store, call).map(Function::Plain).map(Self::Wrack)
            }
            Export::Packed(call) => {
                instance.get_typed_func(store, call).map(Function::Packed).map(Self::Wrack)
            }
            Export::WasiHttp02(indices) => indices.load(store, &instance).map(Self::WasiHttp02),
            Export::WasiHttp03(indices) => indices.load(store, &instance).map(Self::WasiHttp03),
        }
    }
}
