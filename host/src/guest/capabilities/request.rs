//! What the host keeps for the request that a guest is answering, and how each interface gets at it.

use std::collections::BTreeMap;
use std::sync::Arc;

use http::Extensions;
use tokio::sync::Mutex;

use super::outbound::{HandlerCalls, HeldByCallers};
use super::uncommitted_jobs::UncommittedJobs;
use super::{Caller, CsrfSecret, GrantedResources, RequestReader, RequestSession, ResponseWriter};
use crate::diagnostics::recording::Tape;
use crate::observe::trace::Parent;
use crate::store::channels::Subscription;
use crate::store::database::Transaction;

/// What a guest can reach during one request.
pub(crate) struct RequestScope<'a> {
    pub(crate) granted: &'a GrantedResources,
    pub(crate) resources: &'a mut RequestResources,
}

/// What the host holds for one request. Dropping this releases all of it.
#[derive(Default)]
pub(crate) struct RequestResources {
    /// The connections that it holds, by database.
    pub(super) transactions: BTreeMap<String, Transaction>,
    pub(super) uncommitted_jobs: UncommittedJobs,
    pub(super) session: Option<Arc<RequestSession>>,
    /// Set if it may call other handlers.
    pub(super) calls: Option<Arc<HandlerCalls>>,
    pub(super) held_by_callers: HeldByCallers,
    pub(super) csrf: Option<Arc<CsrfSecret>>,
    /// What the calls of other hosts' interfaces hold. Several of those can run at once, and they take turns at it.
    foreign: Option<Arc<Mutex<Self>>>,
    pub(crate) trace: Option<Parent>,
    pub(crate) tape: Option<Tape>,
    pub(crate) streams: Option<Box<(RequestReader, ResponseWriter)>>,
    pub(crate) subscription: Option<Box<Subscription>>,
}

impl RequestResources {
    /// Picks up what the middleware has left in a request's extensions.
    pub(crate) fn new(
        extensions: &Extensions,
        trace: Option<&Parent>,
        tape: Option<&Tape>,
        caller: Option<&Arc<dyn Caller>>,
        granted: &GrantedResources,
    ) -> Self {
        let session = extensions.get::<Arc<RequestSession>>().map(|session| {
            // A shadow gets its own copy, so that its changes are never stored.
            if granted.is_shadow { session.detached() } else { Arc::clone(session) }
        });
        let held_by_callers: HeldByCallers = extensions.get().cloned().unwrap_or_default();
        let caller = caller.filter(|_| !granted.is_shadow);
        Self {
            session,
            calls: caller.map(|caller| HandlerCalls::new(caller, held_by_callers.clone())),
            held_by_callers,
            csrf: extensions.get().cloned(),
            trace: trace.cloned(),
            tape: tape.cloned(),
            ..Self::default()
        }
    }

    pub(crate) fn has_open_transaction(&self) -> bool {
        let foreign = self.foreign.as_ref().and_then(|foreign| foreign.try_lock().ok());
        self.transactions.values().any(Transaction::is_open)
            || foreign.is_some_and(|foreign| foreign.has_open_transaction())
    }

    pub(super) fn foreign(&mut self) -> Arc<Mutex<Self>> {
        let make = || Self {
            calls: self.calls.clone(),
            held_by_callers: self.held_by_callers.clone(),
            trace: self.trace.clone(),
            tape: self.tape.clone(),
            ..Self::default()
        };
        Arc::clone(self.foreign.get_or_insert_with(|| Arc::new(make().into())))
    }
}
