//! The state of a handler at one moment: its settings, its history, and the versions that run.
//!
//! A change never edits a [`ServingState`]. It prepares the next one, and switches to it only when that
//! has succeeded and is stored.

use std::collections::BTreeMap;
use std::sync::Arc;

use http::StatusCode;

use super::Settings;
use super::canary::CanaryTrial;
use super::gate::ConcurrencyGate;
use super::running::RunningVersion;
use super::shadow::Shadow;
use super::stats::Stats;
use crate::guest::sandbox::{Compiled, Replayer};
use crate::http::failure::Failure;
use crate::http::provenance::Validity;
use crate::store::state::{History, StatementLog};
use crate::{Refusal, Version};

/// A snapshot of what a handler runs. Each request keeps a reference to the one that it runs on.
pub(crate) struct ServingState {
    pub(crate) settings: Settings,
    pub(crate) history: History,
    pub(super) live: Option<Arc<RunningVersion>>,
    pub(super) candidate: Option<Candidate>,
    /// The digest and code of the version that a rollback would put live, kept so that the rollback is
    /// instant.
    pub(super) previous: Option<(String, Compiled)>,
    /// The request statistics, by version number.
    pub(crate) stats: BTreeMap<u64, Arc<Stats>>,
    pub(super) validity: Validity,
}

/// A version that is being tried beside the live one.
#[derive(Clone)]
pub(super) enum Candidate {
    Canary {
        running: Arc<RunningVersion>,
        trial: Arc<CanaryTrial>,
        /// Its share of the handler's gate.
        share: Arc<ConcurrencyGate>,
    },
    Shadow {
        running: Arc<RunningVersion>,
        shadow: Arc<Shadow>,
    },
}

impl Candidate {
    pub(super) fn running(&self) -> &Arc<RunningVersion> {
        let (Self::Canary { running, .. } | Self::Shadow { running, .. }) = self;
        running
    }
}

impl ServingState {
    /// A handler that runs nothing, whatever its history says.
    pub(crate) fn stopped(settings: Settings, history: History) -> Self {
        Self {
            settings,
            history,
            live: None,
            candidate: None,
            previous: None,
            stats: BTreeMap::new(),
            validity: Validity::default(),
        }
    }

    pub(crate) fn live_version(&self) -> Option<&Version> {
        self.live.as_ref().map(|running| &running.version)
    }

    /// Whether a version that may be chosen can take a request before all of its body has come.
    pub(super) fn reads_in_pieces(&self) -> bool {
        let canary =
            self.candidate.as_ref().filter(|_| self.shadow().is_none()).map(Candidate::running);
        self.live.iter().chain(canary).any(|running| running.sandbox.compiled.reads_in_pieces)
    }

    pub(super) fn shadow(&self) -> Option<&Arc<Shadow>> {
        match &self.candidate {
            Some(Candidate::Shadow { shadow, .. }) => Some(shadow),
            _ => None,
        }
    }

    /// Whether this state has `history`, and runs the version that is live in it.
    pub(crate) fn runs(&self, history: &History) -> bool {
        self.history == *history && self.is_as_recorded()
    }

    /// Whether the handler runs the version that its history says is live, if there is one.
    pub(crate) fn is_as_recorded(&self) -> bool {
        self.live_version() == self.history.live()
    }

    /// The version that answers a request: the canary if the request is for that, or else the live one.
    pub(super) fn version_for(&self, by_canary: bool) -> Result<&Arc<RunningVersion>, Failure> {
        match (&self.candidate, &self.live) {
            (Some(Candidate::Canary { running, .. }), _) if by_canary => Ok(running),
            (_, Some(live)) => Ok(live),
            _ if self.history.removed => {
                Err(Failure::new(StatusCode::NOT_FOUND, "the handler is removed"))
            }
            _ => Err(Failure::unavailable("nothing is deployed yet")),
        }
    }

    /// The log of the statements that the live version runs.
    pub(crate) fn statements(&self) -> Option<Arc<StatementLog>> {
        self.live.as_ref().map(|live| Arc::clone(&live.statements))
    }

    /// The handler's name, and what replays recordings on one of the components that it runs.
    pub(crate) fn replayer(&self, digest: &str) -> Option<(Arc<str>, Replayer)> {
        let policy = &self.settings.policy;
        Some((Arc::clone(&policy.handler), Replayer::new(self.code_of(digest)?, policy)))
    }

    pub(crate) fn live_replayer(&self) -> Option<(Arc<str>, Replayer)> {
        self.replayer(&self.live_version()?.digest)
    }

    /// Runs the live version's health check, if it has one.
    pub(crate) async fn check_health(&self) -> Result<(), Refusal> {
        match (&self.live, self.settings.health_check()) {
            (Some(live), check @ Some(_)) => Box::pin(live.sandbox.run_trial(check)).await,
            _ => Ok(()),
        }
    }
}
