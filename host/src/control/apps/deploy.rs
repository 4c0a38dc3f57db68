//! Deploys a bundle, in the one order that every change has: check and compile, then migrate, then switch.

use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use super::change::{DEPLOY_UNDER_WAY, have_same_migrations, unfitness};
use super::difference;
use super::preparation::Preparation;
use super::running::RunningApp;
use super::slot::AppSlot;
use super::state::AppState;
use super::visitors::PreviewSecret;
use crate::control::schema_change::{ADVICE_TIMEOUT, SchemaChange, list};
use crate::deployment::verify;
use crate::store::database::BrokenStatement;
use crate::store::state::{History, Staged};
use crate::system::blocking;
use crate::{Bundle, Deploy, Error, Outcome, Rollout};

impl AppSlot {
    pub(crate) fn lacking<'a>(
        &'a self,
        bundle: &'a Bundle,
    ) -> BoxFuture<'a, Result<Vec<String>, Error>> {
        Box::pin(async {
            let history = self.stored_history().await?;
            Ok(self.home.files.lacking(&bundle.index, &history).await?.into_iter().collect())
        })
    }

    pub(crate) async fn deploy(
        self: Arc<Self>,
        bytes: Bytes,
        how: Deploy,
    ) -> Result<Outcome, Error> {
        let outcome = Arc::clone(&self).receive(bytes, how).await;
        self.home.files.prune();
        outcome.map_err(|error| self.home.explain(error))
    }

    async fn receive(self: Arc<Self>, bytes: Bytes, how: Deploy) -> Result<Outcome, Error> {
        let start = Instant::now();
        how.check().map_err(|problem| self.home.refuse(problem))?;
        if how.route.is_some() {
            return Err(self
                .home
                .refuse("its place is set by the host, so deploy it without a route"));
        }
        if bytes.starts_with(b"\0asm") {
            return Err(self.home.refuse(
                "it takes a whole app and not one component; deploy the folder with its wrack.toml",
            ));
        }
        let in_order = Arc::clone(&self.deploying).lock_owned().await;
        let bundle = blocking::run(move || Bundle::parse(&bytes)).await?;
        let lacking = self.lacking(&bundle).await?;
        if let Some(digest) = lacking.iter().find(|digest| !bundle.contents.contains_key(*digest)) {
            let mut named = bundle.index.files.iter().chain(&bundle.index.handlers);
            let name =
                named.find(|(_, entry)| entry.sha256 == *digest).map_or("", |(name, _)| name);
            return Err(Error::bundle(format_args!(
                "it lacks the content of `{name}`, and so does the host"
            )));
        }

        let digest = bundle.digest().to_owned();
        let mut preparation = Preparation::new(&self.home, Some(bundle));
        let state = self.state.load_full();
        preparation.release(&state, &state.settings.ceiling, &digest).await?;
        drop(state);

        // From here on the deploy has a task of its own, so that a caller who gives up cannot stop it between
        // the migrations and the switch.
        let abandoned = CancellationToken::new();
        let _gives_up = abandoned.clone().drop_guard();
        blocking::uninterrupted(async move {
            let _in_order = in_order;
            let _change = self.home.services.repository.begin_change()?;
            let _changing = self.changing.lock().await;
            let preview = (how.rollout == Some(Rollout::Preview)).then(PreviewSecret::new);
            let staged = Staged {
                digest,
                message: how.printable_message(),
                rollout: how.rollout.clone(),
                owner: self.home.services.process_id.clone(),
                holding: None,
            };
            let change = SchemaChange::default();
            let deployment = Deployment {
                app: &self,
                how: &how,
                preparation,
                staged,
                preview,
                change,
                start,
                abandoned,
            };
            if how.is_dry_run { deployment.rehearse().await } else { deployment.carry_out().await }
        })
        .await
    }
}

/// A deploy whose bundle is unpacked and compiled.
struct Deployment<'a> {
    app: &'a AppSlot,
    how: &'a Deploy,
    preparation: Preparation,
    staged: Staged,
    preview: Option<PreviewSecret>,
    change: SchemaChange,
    start: Instant,
    abandoned: CancellationToken,
}

impl Deployment<'_> {
    /// The edit that puts the version in service.
    fn edit(&self) -> impl Fn(&mut History) -> Result<(), String> + use<> {
        let staged = self.staged.clone();
        let preview_hash = self.preview.as_ref().map(PreviewSecret::hash);
        let all_methods = self.how.shadows_all_methods;
        move |history| {
            if history.staged.take().is_some_and(|other| other.owner != staged.owner) {
                return Err(DEPLOY_UNDER_WAY.into());
            }
            history.deploy(&staged.digest, staged.message.as_deref(), staged.rollout.as_ref())?;
            history.choose_shadowed_methods(&staged.digest, all_methods);
            if history.candidate().is_none_or(|(version, _)| version.digest == staged.digest) {
                history.preview_hash =
                    preview_hash.clone().filter(|_| history.candidate().is_some());
            }
            Ok(())
        }
    }

    /// Does all that can be done before the schema changes. Returns the new version, and what it would change.
    async fn check(&mut self) -> Result<(Arc<RunningApp>, Outcome), Error> {
        let edit = self.edit();
        let (stored, next) = self.app.plan(&mut self.preparation, &edit).await?;
        let running =
            next.in_service().find(|running| running.release.digest == self.staged.digest);
        let running = Arc::clone(running.expect("the edit has put it in service"));
        let old = self.app.state.load_full();

        if old.settings.host.runs_migrations {
            self.find_migrations(&old, &running).await?;
        }
        if !old.in_service().any(|known| Arc::ptr_eq(known, &running)) {
            running.check_health(&self.change.databases(), false).await?;
        }
        let mut outcome = Outcome::of_edit(&stored, &next.history, !old.is_as_recorded());
        if self.how.is_verified {
            let live = old.live.as_ref().map(|live| live.replay_target()).unwrap_or_default();
            let journal = &self.app.home.resources.journal;
            outcome.verification =
                Some(verify(journal, self.app.name(), &running.replay_target(), &live).await?);
        }
        outcome.changes = difference::between(old.live.as_deref(), &running);
        outcome
            .changes
            .extend(self.change.pending().iter().map(|one| format!("migration {one} is applied")));
        outcome.changed |= !self.change.is_empty();
        outcome.warnings.extend(self.change.warnings_for_app());
        Ok((running, outcome))
    }

    async fn find_migrations(&mut self, old: &AppState, running: &RunningApp) -> Result<(), Error> {
        self.change = SchemaChange::find(&running.schemas).await?;
        // A database that is down need not stop a deploy that has nothing new for it.
        if !old.live.as_ref().is_some_and(|live| have_same_migrations(live, running))
            && let Some((_, outage)) = self.change.unreachable.pop_first()
        {
            return Err(outage);
        }
        let Some(live) = &old.live else { return Ok(()) };
        let has_served =
            old.history.public_versions().any(|kept| kept.digest == self.staged.digest);
        if !has_served && let Some(migration) = self.change.reused_number(&live.schemas).await? {
            return Err(self.app.home.conflict(format_args!(
                "the migration {migration} would not run, since an earlier version has applied other SQL \
                 under that number; put that file back, and make the change in a new one"
            )));
        }
        self.change.guard(&live.schemas, &live.statements()).await
    }

    async fn rehearse(mut self) -> Result<Outcome, Error> {
        let (running, mut outcome) = self.check().await?;
        let findings = self.change.rehearse().await?;
        self.refuse_if_candidate(&findings.broken)?;
        outcome.warnings.extend(no_way_back(&findings.broken));
        let workspace = &self.app.home.services.workspace;
        outcome.warnings.extend(findings.untried.iter().map(|line| workspace.shorten_paths(line)));
        for (handler, _) in
            running.health_checks(&self.change.databases()).iter().filter(|(_, waits)| *waits)
        {
            outcome.notes.push(format!(
                "The health check of {handler} needs the new schema, and was not run."
            ));
        }
        Ok(Outcome { dry_run: true, ..outcome })
    }

    async fn carry_out(mut self) -> Result<Outcome, Error> {
        let outcome = self.migrate_and_switch().await;
        if outcome.is_err() && self.app.is_staged_here() {
            self.app.settle(&mut self.preparation, self.change.applied.is_empty()).await;
        }
        let outcome = match outcome {
            Ok(outcome) => outcome,
            Err(error) => return Err(self.explain(error).await),
        };
        self.preparation.finish().await;
        Ok(outcome)
    }

    /// Adds to the error of a deploy which migrations it has applied, and whether they break the live version.
    async fn explain(&self, error: Error) -> Error {
        let error = self.change.explain(error);
        let live = self.app.state.load().live.clone().filter(|_| !self.change.applied.is_empty());
        let Some(live) = live else { return error };
        match timeout(ADVICE_TIMEOUT, unfitness(&live)).await {
            Ok(Ok(Some(unfit))) => {
                tracing::error!(app = %self.app.name(), "the live {unfit}");
                self.app.home.refuse(format_args!("{error}; the live {unfit}; deploy one that can"))
            }
            _ => error,
        }
    }

    async fn migrate_and_switch(&mut self) -> Result<Outcome, Error> {
        let (running, mut outcome) = self.check().await?;
        if outcome.changed && self.app.home.services.peers.is_some() {
            self.app.stage(&mut self.preparation, &self.staged, self.start).await?;
        }

        let migrating = self.change.databases();
        let broken = self.change.apply_if_harmless(&self.abandoned).await?;
        if !broken.is_empty() {
            self.refuse_if_candidate(&broken)?;
            let holding =
                Staged { holding: Some(self.change.pending().len()), ..self.staged.clone() };
            self.app.stage(&mut self.preparation, &holding, self.start).await?;
            self.change.apply_regardless(&self.abandoned).await?;
            outcome.warnings.extend(no_way_back(&broken));
        }
        match running.check_health(&migrating, true).await {
            Err(error) if !broken.is_empty() => outcome.unhealthy = Some(error.to_string()),
            checked => checked?,
        }

        let edit = self.edit();
        let Outcome { live, candidate, .. } = self.app.commit(&mut self.preparation, &edit).await?;
        let is_previewed =
            candidate.as_ref().is_some_and(|version| version.digest == self.staged.digest);
        let link = self.preview.as_ref().filter(|_| is_previewed);
        let preview = link.map(|secret| secret.link(running.ceiling.app.mount()));
        Ok(Outcome { live, candidate, preview, ..outcome })
    }

    /// A candidate shares its databases with the live version, which must go on working.
    fn refuse_if_candidate(&self, broken: &[BrokenStatement]) -> Result<(), Error> {
        if broken.is_empty() || self.staged.rollout.is_none() {
            return Ok(());
        }
        Err(self.app.home.conflict(format_args!(
            "the migrations would break the live version, so the two cannot run side by side: {}; deploy it \
             outright, or first deploy a version that works with both schemas",
            list(broken)
        )))
    }
}

/// The warnings of a deploy whose migrations break these statements.
fn no_way_back(broken: &[BrokenStatement]) -> Vec<String> {
    let summary = "the old version cannot run on the new schema, so there is no way back: a rollback would not \
                   undo the migrations";
    let each = broken.iter().map(|statement| format!("the migrations break {statement}"));
    broken.first().map(|_| summary.to_owned()).into_iter().chain(each).collect()
}
