//! Prepares the next state of a handler, starting only what is not running already.

use std::sync::Arc;

use super::canary::CanaryTrial;
use super::mirror::Feed;
use super::running::{Role, RunningVersion};
use super::serving::Candidate;
use super::shadow::Shadow;
use super::{ComponentLoader, ServingState, Settings};
use crate::guest::sandbox::{Call, Compiled, Sandbox};
use crate::store::state::{History, StatementLog};
use crate::{Action, Body, Error, Refusal, Rollout, Version};

impl ServingState {
    /// Prepares to serve `history` under `settings`.
    pub(crate) async fn successor(
        &self,
        settings: Settings,
        history: History,
        loader: &mut ComponentLoader,
    ) -> Result<Self, Error> {
        loader.note_pruning(&self.history, &history);
        let mut next = Self::stopped(settings, history);
        let kept = self.stats.iter().filter(|(number, _)| next.history.version(**number).is_some());
        next.stats = kept.map(|(&number, stats)| (number, Arc::clone(stats))).collect();

        if let Some(version) = next.history.live().cloned() {
            next.live = Some(self.run(version, Role::Live, &mut next, loader).await?);
        }
        if let Some((version, rollout)) = next.history.candidate() {
            let version = version.clone();
            let rollout = rollout.clone();
            let running = self.run(version, Role::of(Some(&rollout)), &mut next, loader).await?;
            let unchanged = self.candidate.as_ref().filter(|old| {
                Arc::ptr_eq(old.running(), &running)
                    && Arc::ptr_eq(&self.settings.gate, &next.settings.gate)
                    && self.history.candidate() == next.history.candidate()
            });
            next.candidate = Some(match unchanged {
                Some(old) => old.clone(),
                None => next.try_out(running, &rollout, loader),
            });
        }
        let previous = next.history.previous();
        next.previous = previous
            .and_then(|version| Some((version.digest.clone(), self.code_of(&version.digest)?)));
        Ok(next)
    }

    /// The state of a handler in one version of an app. It runs one component, and never changes.
    pub(crate) async fn of_app(
        settings: Settings,
        version: Version,
        role: Role,
        compiled: Compiled,
        statements: Arc<StatementLog>,
    ) -> Result<Self, Refusal> {
        let mut state = Self::stopped(settings.in_role(role), History::default());
        let policy = Arc::clone(&state.settings.policy);
        let sandbox = Sandbox::new(compiled, role.policy(&policy, &statements), None).await?;
        let stats = Arc::clone(state.stats.entry(version.number).or_default());
        state.live =
            Some(Arc::new(RunningVersion { version, role, policy, sandbox, stats, statements }));
        Ok(state)
    }

    fn try_out(
        &self,
        running: Arc<RunningVersion>,
        rollout: &Rollout,
        loader: &ComponentLoader,
    ) -> Candidate {
        if let Rollout::Canary(canary) = rollout {
            let name = &self.settings.policy.handler;
            let trial = CanaryTrial::start(name, &running.version, canary, loader.verdicts());
            return Candidate::Canary {
                running,
                trial,
                share: self.settings.gate.share(canary.percent),
            };
        }
        let sandbox = Arc::clone(&running.sandbox);
        let shadow = Shadow::start(Arc::clone(&running.stats), move |copy, _| {
            let sandbox = Arc::clone(&sandbox);
            Box::pin(async move {
                let call = copy.call();
                let mut body = Body::empty();
                let feed = call.head.extensions.get::<Arc<Feed>>();
                let tape = feed.and_then(|feed| {
                    feed.play(&sandbox.policy.handler, &sandbox, &call, &mut body)
                });
                sandbox.call_to_end(&Call { tape: tape.as_ref(), ..call }, body).await
            })
        });
        Candidate::Shadow { running, shadow }
    }

    /// Starts `version` for `next`, reusing this state's running version or compiled code where it can.
    async fn run(
        &self,
        version: Version,
        role: Role,
        next: &mut Self,
        loader: &mut ComponentLoader,
    ) -> Result<Arc<RunningVersion>, Error> {
        let policy = Arc::clone(&next.settings.policy);
        let already = self.running().find(|old| old.version == version && old.policy == policy);
        if let Some(running) = already.filter(|old| old.role == role) {
            return Ok(Arc::clone(running));
        }
        let name = &policy.handler;
        let compiled = match self.code_of(&version.digest) {
            Some(compiled) => compiled,
            None => loader.compiled(name, &version).await?,
        };
        // Only a version that is being deployed or promoted gets the health check. A restart or a
        // rollback must not fail because something that the check depends on is down. A canary has passed
        // it under the same grants.
        let is_arriving = next.history != self.history
            && already.is_none_or(|old| old.role == Role::Shadow)
            && next.history.events.last().is_some_and(|last| {
                last.version == Some(version.number) && last.action != Action::Rollback
            });
        let is_checked = is_arriving && loader.checks_health(next.settings.grants());
        let health = is_checked.then(|| next.settings.health_check()).flatten();
        let statements = loader.statement_log(name, &version.digest);
        let sandbox = Sandbox::new(compiled, role.policy(&policy, &statements), health).await;
        let sandbox = sandbox.map_err(|reason| loader.refused(name, &version, reason))?;
        let stats = Arc::clone(next.stats.entry(version.number).or_default());
        Ok(Arc::new(RunningVersion { version, role, policy, sandbox, stats, statements }))
    }

    fn running(&self) -> impl Iterator<Item = &Arc<RunningVersion>> {
        self.live.iter().chain(self.candidate.as_ref().map(Candidate::running))
    }

    pub(crate) fn code_of(&self, digest: &str) -> Option<Compiled> {
        let running =
            self.running().map(|running| (&running.version.digest, &running.sandbox.compiled));
        let mut known = running.chain(self.previous.as_ref().map(|(digest, code)| (digest, code)));
        known.find(|(known, _)| *known == digest).map(|(_, code)| code.clone())
    }
}
