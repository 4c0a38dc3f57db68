//! The state of a handler at one moment: its settings, its history, and the versions that run.
//!
//! A change never edits a [`ServingState`]. It prepares the next one, and switches to it only when that
//! has succeeded and is stored.

use std::collections::BTreeMap;
use std::sync::Arc;

use http::{StatusCode, Uri};

use super::canary::CanarySplit;
use super::gate::ConcurrencyGate;
use super::running::RunningVersion;
use super::shadow::Shadow;
use super::stats::Stats;
use super::{ComponentLoader, Handler};
use crate::guest::capabilities::HostResources;
use crate::guest::sandbox::{Call, Compiled, HandlerQuota, Policy, Sandbox};
use crate::http::failure::Failure;
use crate::http::provenance::Validity;
use crate::store::state::History;
use crate::{Action, Error, Rollout, Version};

/// The limits, grants and health check that apply to every version of a handler.
#[derive(Clone)]
pub(crate) struct Settings {
    pub(super) policy: Arc<Policy>,
    pub(super) gate: Arc<ConcurrencyGate>,
    health: Option<Uri>,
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
        let granted = resources
            .map(|all| all.provide(name, &handler.grants, handler.max_result))
            .unwrap_or_default();
        let quota = old
            .map(|old| Arc::clone(&old.policy.quota))
            .or(resources.map(|all| HandlerQuota::new(&all.budget)));
        let policy = Policy {
            handler: name.into(),
            granted,
            quota: quota.unwrap_or_default(),
            ..handler.policy.clone()
        };
        let policy = Arc::new(policy);
        let size = (handler.max_concurrency, handler.queue_length());
        let same_gate = old.map(|old| &old.gate).filter(|gate| gate.size == size);
        Self {
            policy,
            gate: same_gate.cloned().unwrap_or_else(|| Arc::new(ConcurrencyGate::new(size))),
            health: handler.health_path.as_ref().and_then(|path| path.parse().ok()),
        }
    }
}

/// A snapshot of what a handler runs. Each request keeps a reference to the one that it runs on.
pub(crate) struct ServingState {
    pub(crate) settings: Settings,
    pub(crate) history: History,
    live: Option<Arc<RunningVersion>>,
    pub(super) candidate: Option<Candidate>,
    /// The digest and code of the version that a rollback would put live, kept so that the rollback is
    /// instant.
    previous: Option<(String, Compiled)>,
    /// The request statistics, by version number.
    pub(super) stats: BTreeMap<u64, Arc<Stats>>,
    pub(super) validity: Validity,
}

/// A version that is being tried beside the live one.
#[derive(Clone)]
pub(super) enum Candidate {
    Canary(Arc<CanarySplit>),
    Shadow(Arc<Shadow>),
}

impl Candidate {
    pub(super) fn running(&self) -> &Arc<RunningVersion> {
        match self {
            Self::Canary(split) => &split.running,
            Self::Shadow(shadow) => &shadow.running,
        }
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
            Some(Candidate::Shadow(shadow)) => Some(shadow),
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

    /// Picks the version that answers `call`: the canary if it takes the call, or else the live version.
    pub(super) fn choose(&self, call: &Call<'_>) -> Result<&Arc<RunningVersion>, Failure> {
        match (&self.candidate, &self.live) {
            (Some(Candidate::Canary(split)), _) if split.takes(call) => Ok(&split.running),
            (_, Some(live)) => Ok(live),
            _ if self.history.removed => {
                Err(Failure::new(StatusCode::NOT_FOUND, "the handler is removed"))
            }
            _ => Err(Failure::unavailable("nothing is deployed yet")),
        }
    }

    /// Prepares to serve `history` under `settings`, starting only what is not running already.
    pub(crate) async fn successor(
        &self,
        settings: Settings,
        history: History,
        loader: &mut ComponentLoader<'_>,
    ) -> Result<Self, Error> {
        loader.note_pruning(&self.history, &history);
        let mut next = Self::stopped(settings, history);
        let kept = self.stats.iter().filter(|(number, _)| next.history.version(**number).is_some());
        next.stats = kept.map(|(&number, stats)| (number, Arc::clone(stats))).collect();
        let policy = Arc::clone(&next.settings.policy);

        if let Some(version) = next.history.live().cloned() {
            next.live = Some(self.run(version, Arc::clone(&policy), &mut next, loader).await?);
        }
        if let Some((version, rollout)) = next.history.candidate() {
            let version = version.clone();
            let rollout = rollout.clone();
            let policy =
                if rollout == Rollout::Shadow { Arc::new(policy.for_shadow()) } else { policy };
            let running = self.run(version, policy, &mut next, loader).await?;
            let unchanged = self.candidate.as_ref().filter(|old| {
                Arc::ptr_eq(old.running(), &running)
                    && self.history.candidate() == next.history.candidate()
            });
            next.candidate = Some(unchanged.cloned().unwrap_or_else(|| match rollout {
                Rollout::Canary(canary) => {
                    Candidate::Canary(CanarySplit::new(running, canary, loader.alarms()))
                }
                Rollout::Shadow => Candidate::Shadow(Shadow::start(running)),
            }));
        }
        let previous = next.history.previous();
        next.previous = previous
            .and_then(|version| Some((version.digest.clone(), self.code_of(&version.digest)?)));
        Ok(next)
    }

    /// Starts `version` for `next`, reusing this state's running version or compiled code where it can.
    async fn run(
        &self,
        version: Version,
        policy: Arc<Policy>,
        next: &mut Self,
        loader: &mut ComponentLoader<'_>,
    ) -> Result<Arc<RunningVersion>, Error> {
        if let Some(running) =
            self.running().find(|r| r.version == version && r.sandbox.policy == policy)
        {
            return Ok(Arc::clone(running));
        }
        let name = &next.settings.policy.handler;
        let compiled = match self.code_of(&version.digest) {
            Some(compiled) => compiled,
            None => loader.compiled(name, &version).await?,
        };
        // Only a version that is being deployed or promoted gets the health check. A restart or a
        // rollback must not fail because something that the check depends on is down.
        let is_arriving = next.history != self.history
            && next.history.events.last().is_some_and(|last| {
                last.version == Some(version.number) && last.action != Action::Rollback
            });
        let health = next.settings.health.as_ref().filter(|_| is_arriving);
        let sandbox = Sandbox::new(compiled, policy, health).await;
        let sandbox = sandbox.map_err(|reason| loader.refused(name, &version, reason))?;
        let stats = Arc::clone(next.stats.entry(version.number).or_default());
        Ok(Arc::new(RunningVersion { version, sandbox, stats }))
    }

    fn running(&self) -> impl Iterator<Item = &Arc<RunningVersion>> {
        self.live.iter().chain(self.candidate.as_ref().map(Candidate::running))
    }

    fn code_of(&self, digest: &str) -> Option<Compiled> {
        let running =
            self.running().map(|running| (&running.version.digest, &running.sandbox.compiled));
        let mut known = running.chain(self.previous.as_ref().map(|(digest, code)| (digest, code)));
        known.find(|(known, _)| *known == digest).map(|(_, code)| code.clone())
    }
}
