//! A deploy that has begun is written to the history as [`Staged`].
//!
//! Every host then starts the version, and holds the app's requests if the entry says so. If the process that
//! wrote the entry dies, whichever finds it next finishes the deploy or drops it.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Instant;

use tokio_util::sync::CancellationToken;

use super::change::DEPLOY_UNDER_WAY;
use super::preparation::Preparation;
use super::slot::AppSlot;
use crate::Error;
use crate::control::fleet::Awaited;
use crate::control::schema_change::SchemaChange;
use crate::store::state::{Deployable, History, Staged};

impl AppSlot {
    /// Stores `staged`, and waits until every host is ready for it. The deploy began at `start`.
    pub(super) async fn stage(
        &self,
        preparation: &mut Preparation,
        staged: &Staged,
        start: Instant,
    ) -> Result<(), Error> {
        let edit = |history: &mut History| match history.staged.replace(staged.clone()) {
            Some(other) if other.owner != staged.owner => Err(DEPLOY_UNDER_WAY.into()),
            _ => Ok(()),
        };
        self.commit(preparation, &edit).await?;
        self.await_held_requests().await;
        let Some(peers) = &self.home.services.peers else { return Ok(()) };
        let took = start.elapsed();
        let change =
            Awaited { kind: Deployable::App, name: self.name(), took, must_be_defined: false };
        match peers.await_others(change).await.1.first() {
            Some(failure) => Err(self.home.conflict(format_args!(
                "the host {} cannot take it: {}",
                failure.host, failure.reason
            ))),
            None => Ok(()),
        }
    }

    /// Whether a deploy by this process is staged.
    pub(super) fn is_staged_here(&self) -> bool {
        let state = self.state.load();
        state
            .history
            .staged
            .as_ref()
            .is_some_and(|staged| staged.owner == self.home.services.process_id)
    }

    /// Settles a staged deploy whose process has died, or has given it up.
    pub(crate) async fn settle_abandoned_deploy(self: &Arc<Self>) {
        let services = &self.home.services;
        let Some(owner) =
            self.state.load().history.staged.as_ref().map(|staged| staged.owner.clone())
        else {
            return;
        };
        let is_owner_up = match &services.peers {
            _ if owner == services.process_id => false,
            Some(peers) => peers.is_up(&owner).await.unwrap_or(true),
            None => services.has_predecessor.load(Ordering::Relaxed),
        };
        // A deploy by this process holds the lock for as long as it is staged.
        if !is_owner_up
            && let Ok(_change) = services.repository.begin_change()
            && let Ok(_changing) = self.changing.try_lock()
            && self.state.load().history.staged.as_ref().is_some_and(|staged| staged.owner == owner)
        {
            let mut preparation = Preparation::new(&self.home, None);
            self.settle(&mut preparation, false).await;
            preparation.finish().await;
        }
    }

    /// Finishes the staged deploy if it has broken the live version's schema, and drops it otherwise.
    /// `is_unmigrated` says that it is known to have applied no migration. `changing` must be held.
    pub(super) async fn settle(&self, preparation: &mut Preparation, is_unmigrated: bool) {
        let state = self.state.load_full();
        let Some(staged) = &state.history.staged else { return };
        let settling = async {
            let mut has_migrated = false;
            if let (Some(pending), Some(running), false) =
                (staged.holding, &state.staged, is_unmigrated)
            {
                // A process that has only lost the state store may still be migrating, and then commit.
                for schema in running.schemas.values().filter(|one| one.database.has_migrations()) {
                    schema.await_others().await?;
                }
                let mut change = SchemaChange::find(&running.schemas).await?;
                if let Some((_, outage)) = change.unreachable.pop_first() {
                    return Err(outage);
                }
                has_migrated = change.pending().len() < pending;
                if has_migrated
                    && let Err(error) = change.apply_regardless(&CancellationToken::new()).await
                {
                    // Neither version has its whole schema, and holding the requests would not mend that.
                    tracing::error!(app = %self.name(), "cannot finish a deploy that was cut short: {error}");
                    has_migrated = false;
                }
            }
            let edit = |history: &mut History| match history.staged.take_if(|found| found == staged)
            {
                Some(_) if has_migrated => {
                    history.deploy(&staged.digest, staged.message.as_deref(), None)
                }
                _ => Ok(()),
            };
            self.commit(preparation, &edit).await
        };
        if let Err(error) = settling.await {
            tracing::error!(app = %self.name(), "cannot settle a deploy that was cut short: {error}");
        }
    }
}
