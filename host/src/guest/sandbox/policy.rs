//! The limits and grants that confine every version of one handler.

use std::sync::Arc;
use std::time::Duration;

use super::HandlerQuota;
use crate::guest::capabilities::GrantedResources;
use crate::limits::fair;

/// How long an instance of a handler lives.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Isolation {
    /// Each request gets a new instance, so nothing in memory outlives it.
    #[default]
    Request,
    /// Instances stay warm and answer many requests, one at a time. This is faster, but a request
    /// can read what an earlier one left in memory.
    Reuse,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Policy {
    pub(crate) handler: Arc<str>,
    /// The name under which it holds permits for instances.
    pub(crate) holder: Arc<str>,
    pub(crate) isolation: Isolation,
    pub(crate) memory: usize,
    pub(crate) timeout: Duration,
    pub(crate) max_body: usize,
    pub(crate) max_response: usize,
    pub(crate) max_log: usize,
    pub(crate) reuse_requests: usize,
    pub(crate) reuse_idle: Duration,
    pub(crate) granted: GrantedResources,
    pub(crate) quota: Arc<HandlerQuota>,
}

impl Default for Policy {
    fn default() -> Self {
        Self {
            handler: Arc::default(),
            holder: Arc::default(),
            isolation: Isolation::default(),
            memory: 128 << 20,
            timeout: Duration::from_secs(30),
            max_body: Self::DEFAULT_MAX_BODY,
            max_response: 64 << 20,
            max_log: 64 << 10,
            reuse_requests: 10_000,
            reuse_idle: Duration::from_secs(30),
            granted: GrantedResources::default(),
            quota: Arc::default(),
        }
    }
}

impl AsRef<GrantedResources> for Policy {
    fn as_ref(&self) -> &GrantedResources {
        &self.granted
    }
}

impl Policy {
    pub(crate) const DEFAULT_MAX_BODY: usize = 16 << 20;

    /// The same limits and grants, with its own share of turns, memory, instances and connections, so that
    /// it cannot use up the live version's.
    pub(crate) fn for_candidate(&self) -> Self {
        let holder = fair::candidate_of(&self.handler);
        let mut granted = self.granted.clone();
        granted.borrow_as(&holder);
        Self { holder, granted, quota: self.quota.sibling(), ..self.clone() }
    }

    /// A candidate's policy, with nothing granted that changes anything outside the sandbox.
    pub(crate) fn for_shadow(&self) -> Self {
        let handler = format!("{}(shadow)", self.handler).into();
        let candidate = self.for_candidate();
        // What earlier requests left in an instance would differ from the live version's for no reason.
        let isolation = Isolation::Request;
        Self { handler, isolation, granted: candidate.granted.for_shadow(), ..candidate }
    }

    /// A candidate's policy, with nothing granted that a recording can stand in for.
    pub(super) fn for_replay(&self) -> Self {
        let granted = self.granted.for_replay();
        Self {
            isolation: Isolation::Request,
            max_body: usize::MAX,
            granted,
            ..self.for_candidate()
        }
    }
}
