//! A version that is compiled and can answer.

use std::sync::Arc;

use super::stats::Stats;
use crate::guest::sandbox::{Policy, Sandbox};
use crate::store::state::StatementLog;
use crate::{Rollout, Version};

/// What a version is running for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Role {
    Live,
    /// A canary with this share of the requests, or a preview, which has none.
    Candidate {
        percent: u8,
    },
    Shadow,
}

impl Role {
    pub(crate) fn of(rollout: Option<&Rollout>) -> Self {
        match rollout {
            None => Self::Live,
            Some(Rollout::Canary(canary)) => Self::Candidate { percent: canary.percent },
            Some(Rollout::Preview) => Self::Candidate { percent: 0 },
            Some(Rollout::Shadow) => Self::Shadow,
        }
    }

    /// The policy under which a version runs in this role.
    pub(super) fn policy(self, handlers: &Policy, statements: &Arc<StatementLog>) -> Arc<Policy> {
        let mut policy = match self {
            Self::Live => handlers.clone(),
            Self::Candidate { .. } => handlers.for_candidate(),
            Self::Shadow => handlers.for_shadow(),
        };
        policy.granted.note_statements_in(Arc::clone(statements));
        Arc::new(policy)
    }
}

pub(super) struct RunningVersion {
    pub(super) version: Version,
    pub(super) role: Role,
    /// The handler's policy when this was started, from which the sandbox's own was made.
    pub(super) policy: Arc<Policy>,
    pub(super) sandbox: Arc<Sandbox>,
    pub(super) stats: Arc<Stats>,
    pub(super) statements: Arc<StatementLog>,
}
