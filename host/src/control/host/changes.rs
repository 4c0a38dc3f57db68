//! The changes that can be made to a handler or an app of a running host.

use std::time::Instant;

use bytes::Bytes;
use futures_util::future::BoxFuture;

use crate::control::fleet::Awaited;
use crate::store::state::{Deployable, History};
use crate::{Deploy, Error, Host, Outcome};

type Edit = Box<dyn Fn(&mut History) -> Result<(), String> + Send + Sync>;

/// Each change below has taken effect, and is in the state store if there is one, when it returns.
/// One that returns an error has changed nothing, except the migrations that
/// [the error](Error::AfterMigrating) lists. Requests in flight finish on the version that
/// they started on.
///
/// With a [shared state](crate::HostBuilder::shared_state), a change also waits for the other running hosts. A
/// host that fails to follow is listed in the [`Outcome`] and in the log, and causes no error.
impl Host {
    /// Makes a component the live version of a handler, with that handler's limits and grants, or a
    /// [bundle](crate::Bundle) the live version of an app.
    ///
    /// It is compiled and tried while the old version serves, and fails with [`Error::Refused`] or
    /// [`Error::App`] if it does not pass. Deploying what is live already changes nothing.
    pub async fn deploy(&self, name: &str, component: impl Into<Bytes>) -> Result<Outcome, Error> {
        self.deploy_with(name, component, Deploy::new()).await
    }

    /// Deploys with a message, as a new handler, as a canary, a shadow or a preview, or as a dry run.
    ///
    /// Deploying the candidate's bytes again changes how it is tried, such as a canary's share.
    pub async fn deploy_with(
        &self,
        name: &str,
        component: impl Into<Bytes>,
        how: Deploy,
    ) -> Result<Outcome, Error> {
        let deploying = self.0.registry.deploy(name, component.into(), how);
        let mut outcome = self.apply_and_await_fleet(name, deploying).await?;
        if let Some(path) = &mut outcome.preview {
            path.insert_str(0, &self.origin_of_app(name));
        }
        Ok(outcome)
    }

    /// Makes the canary, shadow or preview the live version. The outcome has a warning if that has
    /// failed more often than the live one.
    pub async fn promote(&self, name: &str) -> Result<Outcome, Error> {
        let doubt = self.status(name)?.doubt_about_candidate();
        let mut outcome = self.edit(name, Box::new(History::promote)).await?;
        outcome.warnings.extend(doubt);
        Ok(outcome)
    }

    /// Drops the canary, shadow or preview, and never touches the live version. With none, it changes
    /// nothing.
    pub async fn abort(&self, name: &str) -> Result<Outcome, Error> {
        self.edit(
            name,
            Box::new(|history| {
                history.abort();
                Ok(())
            }),
        )
        .await
    }

    /// Undoes the last step: drops the candidate, reverses a removal, or else goes back to the version
    /// before the live one. Doing it again goes further back. It never undoes a migration.
    ///
    /// If the last step was the host's own rejection of a canary, the first rollback only says so.
    pub async fn rollback(&self, name: &str) -> Result<Outcome, Error> {
        self.edit(name, Box::new(History::roll_back)).await
    }

    /// Puts any kept version live, by its number, and drops the candidate.
    pub async fn rollback_to(&self, name: &str, version: u64) -> Result<Outcome, Error> {
        self.edit(name, Box::new(move |history| history.roll_back_to(version))).await
    }

    /// Takes a handler or an app out of service, until a deploy or a rollback brings it back.
    ///
    /// Its routes answer 404, or cascade past it, and its subscribers are sent away. A route that a deploy
    /// gave it goes away.
    pub async fn remove(&self, name: &str) -> Result<Outcome, Error> {
        self.edit(
            name,
            Box::new(|history| {
                history.remove(None);
                Ok(())
            }),
        )
        .await
    }

    fn edit<'a>(&'a self, name: &'a str, edit: Edit) -> BoxFuture<'a, Result<Outcome, Error>> {
        Box::pin(self.apply_and_await_fleet(name, Box::pin(self.0.registry.edit(name, edit))))
    }

    /// Makes a change on this host, then waits for the other hosts that share its state to follow.
    async fn apply_and_await_fleet(
        &self,
        name: &str,
        change: BoxFuture<'_, Result<Outcome, Error>>,
    ) -> Result<Outcome, Error> {
        let start = Instant::now();
        let mut outcome = change.await?;
        let registry = &self.0.registry;
        if let Some(peers) = registry.services.peers.as_ref().filter(|_| !outcome.dry_run) {
            let kind =
                if registry.app(name).is_some() { Deployable::App } else { Deployable::Handler };
            let change = Awaited { kind, name, took: start.elapsed(), must_be_defined: true };
            (outcome.reached, outcome.failed) = peers.await_others(change).await;
            for failure in &outcome.failed {
                tracing::warn!(handler = %name, "{} has not followed: {}", failure.host, failure.reason);
            }
        }
        Ok(outcome)
    }
}
