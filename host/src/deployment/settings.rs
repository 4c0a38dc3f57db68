//! A handler's limits and grants, in the form that its requests use.

use std::sync::Arc;

use http::{HeaderMap, Uri};

use super::Handler;
use super::chain::{CallChain, CalleesLink, Dispatch};
use super::gate::ConcurrencyGate;
use super::running::Role;
use crate::diagnostics::journal::Journal;
use crate::guest::capabilities::{Grants, HostResources};
use crate::guest::sandbox::{HandlerQuota, HealthCheck, Policy};
use crate::{Context, RecordMode};

/// The limits, grants and health check that apply to every version of a handler.
#[derive(Clone)]
pub(crate) struct Settings {
    pub(crate) policy: Arc<Policy>,
    pub(super) gate: Arc<ConcurrencyGate>,
    /// For a handler of an app's canary or preview, its share of `gate`.
    pub(super) share: Option<Arc<ConcurrencyGate>>,
    /// Set for a handler that has `calls`.
    pub(super) callees: Option<Arc<CalleesLink>>,
    health: Option<Uri>,
    pub(super) record: RecordMode,
    /// Where its failures and recordings go. A shadow's go nowhere.
    pub(super) journal: Option<Arc<Journal>>,
}

impl Settings {
    /// Keeps the quota of `old`, and its gate if the size is the same, so that limits hold through a
    /// reload.
    pub(crate) fn new(
        name: &str,
        handler: &Handler,
        resources: Option<&HostResources>,
        old: Option<&Self>,
    ) -> Self {
        let granted = resources.map(|all| all.provide(name, &handler.grants, handler.max_result));
        let quota = old
            .map(|old| Arc::clone(&old.policy.quota))
            .or(resources.map(|all| HandlerQuota::new(all.budget.account(), all.cpu.clone())));
        let name: Arc<str> =
            resources.map_or(name.into(), |all| all.namespace.qualify(name).into());
        let policy = Policy {
            holder: Arc::clone(&name),
            handler: name,
            granted: granted.unwrap_or_default(),
            quota: quota.unwrap_or_default(),
            ..handler.policy.clone()
        };
        let size = (handler.max_concurrency, handler.queue_length());
        let same_gate = old.map(|old| &old.gate).filter(|gate| gate.size == size);
        Self {
            policy: Arc::new(policy),
            gate: same_gate.cloned().unwrap_or_else(|| Arc::new(ConcurrencyGate::new(size))),
            share: None,
            callees: (!handler.grants.calls.is_empty()).then(Arc::default),
            health: handler.health_path.as_ref().and_then(|path| path.parse().ok()),
            record: handler.record.or(resources.map(|all| all.default_record)).unwrap_or_default(),
            journal: resources.map(|all| Arc::clone(&all.journal)),
        }
    }

    /// The settings of a handler in a version of an app that has this role.
    pub(super) fn in_role(self, role: Role) -> Self {
        match role {
            Role::Live => self,
            Role::Candidate { percent } => Self { share: Some(self.gate.share(percent)), ..self },
            // A shadow's requests are copies, and take no turns from the real ones.
            Role::Shadow => {
                Self { gate: Arc::new(ConcurrencyGate::new(self.gate.size)), journal: None, ..self }
            }
        }
    }

    pub(crate) fn grants(&self) -> &Grants {
        &self.policy.granted.grants
    }

    /// Has the handler's requests call these handlers from now on, for as long as the caller keeps them.
    pub(crate) fn link_to(&self, callees: &Arc<impl Dispatch + 'static>) {
        if let Some(link) = &self.callees {
            link.set(callees);
        }
    }

    pub(super) fn health_check(&self) -> Option<HealthCheck> {
        let url = self.health.clone()?;
        let context = Context::new(None);
        let caller = self.callees.as_ref().map(|callees| {
            CallChain::start(
                &self.policy.handler,
                context.id,
                HeaderMap::new(),
                None,
                callees.get(),
            ) as _
        });
        Some(HealthCheck { url, context, caller })
    }

    /// How many of the handler's permits its jobs may hold.
    pub(crate) fn room_for_jobs(&self) -> usize {
        let (max_concurrency, _) = self.gate.size;
        (max_concurrency / 2).max(1)
    }

    pub(crate) fn has_health_check(&self) -> bool {
        self.health.is_some()
    }
}
