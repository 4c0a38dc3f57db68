//! Deploys what comes from a caller or from a handler's file.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use tokio::sync::OwnedMutexGuard;

use super::Registry;
use super::change::{Change, RouteChange};
use crate::control::schema_change::SchemaChange;
use crate::deployment::{Upload, check_name};
use crate::error::printable::Printable;
use crate::{Bundle, Deploy, Error, Outcome, Refusal, Rollout};

impl Registry {
    pub(crate) fn deploy<'a>(
        self: &'a Arc<Self>,
        name: &'a str,
        component: Bytes,
        how: Deploy,
    ) -> BoxFuture<'a, Result<Outcome, Error>> {
        Box::pin(self.check_and_deploy(name, component, how))
    }

    async fn check_and_deploy(
        self: &Arc<Self>,
        name: &str,
        component: Bytes,
        how: Deploy,
    ) -> Result<Outcome, Error> {
        let invalid = |problem| Error::Handler { name: name.into(), problem };
        if let Some(app) = self.app(name) {
            return app.deploy(component, how).await;
        }
        if Bundle::is_start(&component) {
            return Err(self.no_app(name));
        }
        check_name(name).and_then(|()| how.check()).map_err(invalid)?;
        if how.rollout == Some(Rollout::Preview) {
            return Err(invalid("only an app can have a preview; try a canary or a shadow".into()));
        }
        let _in_order = self.queue_for(name).await;
        let upload = Upload::new(component, "the component".into()).await;
        let digest = upload.digest.clone();
        let message = how.printable_message();
        let mount = how.route.as_deref().map_or(RouteChange::Keep, RouteChange::At);
        let change = Change {
            name,
            upload: Some(upload),
            mount,
            is_dry_run: how.is_dry_run,
            is_verified: how.is_verified,
        };
        let deploying = self.apply(change, |history| {
            history.deploy(&digest, message.as_deref(), how.rollout.as_ref())?;
            history.choose_shadowed_methods(&digest, how.shadows_all_methods);
            if let Some(path) = &how.route {
                history.mount(&digest, path);
            }
            Ok(())
        });
        // A missing migration may be why the version fails its health check.
        let outcome = deploying.await;
        let pending = self.pending_migrations(name).await;
        let Some(warning) = pending.warning_for_handler() else { return outcome };
        match outcome {
            Ok(outcome) => Ok(Outcome { warnings: vec![warning], ..outcome }),
            Err(Error::Refused { handler, origin, reason: Refusal::Unhealthy(problem) }) => {
                let reason = Refusal::Unhealthy(format!("{problem}; {warning}"));
                Err(Error::Refused { handler, origin, reason })
            }
            Err(other) => Err(other),
        }
    }

    /// The migrations that are not applied to a handler's databases, as far as those answer in time.
    async fn pending_migrations(&self, name: &str) -> SchemaChange {
        let Ok(slot) = self.slot(name) else { return SchemaChange::default() };
        let granted = slot.serving.load().settings.grants().databases.clone();
        let mut schemas = self.configuration.load().schemas.clone();
        schemas.retain(|name, _| granted.contains_key(name));
        SchemaChange::find_quickly(&schemas).await
    }

    /// Whether a reload would apply any migration.
    pub(crate) async fn has_migrations_to_apply(&self) -> bool {
        let schemas = self.configuration.load().schemas.clone();
        !SchemaChange::find_quickly(&schemas).await.is_empty()
    }

    /// Takes in the content of a handler's file. A file in the handlers folder also gives its handler a
    /// route by name.
    pub(crate) async fn follow_file(
        self: &Arc<Self>,
        name: &str,
        upload: Upload,
        in_folder: bool,
    ) -> Result<(), Error> {
        let _in_order = self.queue_for(name).await;
        let digest = upload.digest.clone();
        let origin = Printable(&upload.origin).to_string();
        let source_status = self.source_status(name, &upload);
        let mount = if in_folder { RouteChange::ByName } else { RouteChange::Keep };
        let following = self.apply(Change::new(name, Some(upload), mount), |history| {
            history.follow_source(&digest, &origin, source_status);
            Ok(())
        });
        following.await?;
        self.sources.lock().insert(name.into(), digest);
        Ok(())
    }

    /// Waits for the handler's earlier deploys, so that a slow one cannot overtake a later one.
    async fn queue_for(&self, name: &str) -> Option<OwnedMutexGuard<()>> {
        Some(Arc::clone(&self.slot(name).ok()?.deploying).lock_owned().await)
    }

    /// Removes a handler whose file has left the handlers folder.
    pub(crate) async fn forget_file(self: &Arc<Self>, name: &str) -> Result<(), Error> {
        if !self.configuration.load().names.lock().mounted.contains(name) {
            return Ok(());
        }
        let change = Change::new(name, None, RouteChange::NotByName);
        let forgetting = self.apply(change, |history| {
            history.remove(Some("its file is gone"));
            history.source = None;
            Ok(())
        });
        forgetting.await.map(drop)
    }
}
