//! Changes an app's history and switches to it, or takes in what another process has changed.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use tokio::time::timeout;

use super::preparation::Preparation;
use super::running::RunningApp;
use super::slot::AppSlot;
use super::state::AppState;
use crate::control::schema_change::{ADVICE_TIMEOUT, describe, list};
use crate::store::database::Listing;
use crate::store::state::{Deployable, History};
use crate::system::blocking;
use crate::{Action, Error, MigrationState, Outcome};

pub(super) const DEPLOY_UNDER_WAY: &str = "another deploy of it is under way; try again";

pub(super) type Edit<'a> = &'a (dyn Fn(&mut History) -> Result<(), String> + Send + Sync);
type OwnedEdit = Box<dyn Fn(&mut History) -> Result<(), String> + Send + Sync>;

impl AppSlot {
    pub(super) async fn stored_history(&self) -> Result<History, Error> {
        self.home.services.repository.store.history(Deployable::App, self.name()).await
    }

    /// Makes a change that needs no new version and no migration, such as a promotion or a rollback.
    pub(crate) async fn edit(self: Arc<Self>, edit: OwnedEdit) -> Result<Outcome, Error> {
        blocking::uninterrupted(async move {
            let _change = self.home.services.repository.begin_change()?;
            let changing = self.changing.lock().await;
            let old = self.state.load_full();
            let mut preparation = Preparation::new(&self.home, None);
            let unless_deploying = |history: &mut History| match history.staged {
                Some(_) => Err(DEPLOY_UNDER_WAY.into()),
                None => edit(history),
            };
            let committing = self.commit(&mut preparation, &unless_deploying);
            let mut outcome = committing.await.map_err(|error| self.home.explain(error))?;
            let new = self.state.load_full();
            drop(changing);
            preparation.finish().await;

            let is_rollback =
                new.history.events.last().is_some_and(|last| last.action == Action::Rollback);
            if let Some(live) = new.live.as_ref().filter(|_| is_rollback && outcome.changed)
                && old.in_service().any(|left| !have_same_migrations(left, live))
            {
                // The rollback is made, and must not fail or hang for a database that is down.
                let _ = timeout(ADVICE_TIMEOUT, note_later_migrations(live, &mut outcome)).await;
            }
            Ok(outcome)
        })
        .await
    }

    /// Edits the stored history, starts the versions that it needs, stores it and switches to it. `edit`
    /// may run again, on the newer history, if another host gets in first. `changing` must be held.
    pub(super) async fn commit(
        &self,
        preparation: &mut Preparation,
        edit: Edit<'_>,
    ) -> Result<Outcome, Error> {
        loop {
            let (stored, next) = self.plan(preparation, edit).await?;
            if next.history != stored && !preparation.save(&stored, &next.history).await? {
                continue;
            }
            let is_restarted = !self.is_as_recorded();
            preparation.keep_folders();
            self.switch(&next);
            return Ok(Outcome::of_edit(&stored, &next.history, is_restarted));
        }
    }

    /// Returns the stored history, and the state that the edited one leads to. This changes nothing.
    pub(super) async fn plan(
        &self,
        preparation: &mut Preparation,
        edit: Edit<'_>,
    ) -> Result<(History, Arc<AppState>), Error> {
        if self.is_abandoned.load(Ordering::Relaxed) {
            return Err(self.home.conflict("the host no longer has it"));
        }
        let old = self.state.load_full();
        // The stored history is the one to edit, since this host may be behind another.
        let stored = self.stored_history().await?;
        let mut history = stored.clone();
        edit(&mut history).map_err(|problem| self.home.conflict(problem))?;
        history.prune(old.settings.host.keep_versions);
        let next = preparation.successor(&old, old.settings.clone(), history).await?;
        Ok((stored, Arc::new(next)))
    }

    /// Runs the app as the store has it now. If that fails, it keeps running what it had.
    ///
    /// If the history says that requests are held, this returns once none is running here.
    pub(crate) async fn adopt(&self) -> Result<(), Error> {
        let _changing = self.changing.lock().await;
        let mut preparation = Preparation::new(&self.home, None);
        let adopting = async {
            let old = self.state.load_full();
            let history = self.stored_history().await?;
            let has_ended = old.history.staged.is_some() && history.staged.is_none();
            let taking = self.take_in(&mut preparation, &old, history).await;
            if taking.is_err() && has_ended {
                // The deploy that this host was waiting for is over, and its requests must not be held for it.
                let mut history = old.history.clone();
                history.staged = None;
                let as_before = preparation.successor(&old, old.settings.clone(), history).await?;
                self.switch(&Arc::new(as_before));
            }
            taking?;
            self.await_held_requests().await;
            Ok(())
        };
        let outcome = adopting.await.map_err(|error| self.home.explain(error));
        preparation.finish().await;
        self.home.files.prune();
        outcome
    }

    async fn take_in(
        &self,
        preparation: &mut Preparation,
        old: &AppState,
        history: History,
    ) -> Result<(), Error> {
        let next = Arc::new(preparation.successor(old, old.settings.clone(), history).await?);
        if next.history.events.last().is_none_or(|last| last.action != Action::Rollback) {
            self.start_databases(&next).await?;
        }
        preparation.keep_folders();
        self.switch(&next);
        Ok(())
    }

    /// If the app's requests are held, waits for those that were running already.
    pub(super) async fn await_held_requests(&self) {
        let state = self.state.load_full();
        if state.history.staged.as_ref().is_some_and(|staged| staged.holding.is_some()) {
            let patience = state.in_service().map(|running| running.timeout()).max();
            self.home.barrier.emptied(patience.unwrap_or_default()).await;
        }
    }

    /// Applies the migrations of the versions that `next` brings into service on this host. The host that
    /// deployed them has done so already, unless this one has a database of its own or an empty one.
    pub(super) async fn start_databases(&self, next: &AppState) -> Result<(), Error> {
        let old = self.state.load_full();
        let is_known = |running: &RunningApp| {
            old.in_service().any(|known| {
                Arc::ptr_eq(&known.ceiling, &running.ceiling)
                    && have_same_migrations(known, running)
            })
        };
        for running in next.in_service().filter(|_| next.settings.host.runs_migrations) {
            for schema in running.schemas.values().filter(|_| !is_known(running)) {
                if schema.database.has_migrations() && schema.database.is_migrated_by_host() {
                    schema.start().await?;
                }
            }
        }
        Ok(())
    }
}

/// Whether two versions have the same databases, and the same SQL files.
pub(super) fn have_same_migrations(one: &RunningApp, other: &RunningApp) -> bool {
    fn scripts(app: &RunningApp) -> impl Iterator<Item = (&String, &String)> {
        let is_sql = |path: &str| {
            path.rsplit_once('.').is_some_and(|(_, end)| end.eq_ignore_ascii_case("sql"))
        };
        let files = app.release.index.files.iter().filter(move |(path, _)| is_sql(path));
        files.map(|(path, entry)| (path, &entry.sha256))
    }
    fn databases(app: &RunningApp) -> impl Iterator<Item = (&str, bool)> {
        app.schemas.values().map(|schema| (schema.database.url(), schema.database.has_migrations()))
    }
    databases(one).eq(databases(other)) && scripts(one).eq(scripts(other))
}

/// Says which migrations stay although `live` does not have them, and which of its statements they break.
async fn note_later_migrations(live: &RunningApp, outcome: &mut Outcome) -> Result<(), Error> {
    let earlier_notes = outcome.notes.len();
    for (name, schema) in &live.schemas {
        let Listing::Found(later) = schema.list(&[MigrationState::Missing]).await? else {
            continue;
        };
        if later.is_empty() {
            continue;
        }
        let later: Vec<_> = later.iter().map(|migration| describe(name, migration)).collect();
        outcome
            .notes
            .push(format!("No migration is undone. These stay applied: {}.", later.join(", ")));
    }
    if outcome.notes.len() > earlier_notes {
        outcome.warnings.extend(unfitness(live).await?);
    }
    Ok(())
}

/// Says that a version cannot run on its databases as they are, if any of its statements is refused.
pub(super) async fn unfitness(running: &RunningApp) -> Result<Option<String>, Error> {
    let mut broken = Vec::new();
    for (name, schema) in &running.schemas {
        let mut statements = Vec::new();
        for log in running.statements() {
            statements.extend(log.on(name).await?);
        }
        if !statements.is_empty() {
            broken.extend(schema.refused(&statements).await?);
        }
    }
    let number = running.number;
    let sentence =
        || format!("version {number} cannot run on the schema as it is: {}", list(&broken));
    Ok((!broken.is_empty()).then(sentence))
}
