//! Deploys a component that comes from a caller or from a handler's file.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use tokio::sync::OwnedMutexGuard;

use super::change::{Change, RouteChange};
use super::{Outcome, Registry};
use crate::deployment::{Upload, check_name};
use crate::error::printable::Printable;
use crate::{Canary, Error, Rollout};

const MAX_MESSAGE_CHARS: usize = 500;

/// How [`Host::deploy_with`](crate::Host::deploy_with) puts a version in service.
///
/// ```
/// use wrack::{Canary, Deploy};
///
/// let carefully = Deploy::new().message("faster search").canary(Canary::new(10));
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Deploy {
    message: Option<String>,
    route: Option<String>,
    rollout: Option<Rollout>,
}

impl Deploy {
    /// Puts the version live at once.
    pub fn new() -> Self {
        Self::default()
    }

    /// Keeps up to 500 characters with the version, such as what changed.
    pub fn message(self, message: impl Into<String>) -> Self {
        Self { message: Some(message.into()), ..self }
    }

    /// Makes a new handler at this path, with the default limits and no grants.
    pub fn route(self, path: impl Into<String>) -> Self {
        Self { route: Some(path.into()), ..self }
    }

    /// Gives the version a share of the requests, until it is promoted or rolled back.
    pub fn canary(self, canary: Canary) -> Self {
        Self { rollout: Some(Rollout::Canary(canary)), ..self }
    }

    /// Runs the version on copies of GET and HEAD requests, with every outside effect refused,
    /// until it is promoted or rolled back.
    pub fn shadow(self) -> Self {
        Self { rollout: Some(Rollout::Shadow), ..self }
    }

    fn check(&self) -> Result<(), String> {
        match (&self.message, &self.rollout) {
            (Some(message), _) if message.chars().count() > MAX_MESSAGE_CHARS => {
                Err(format!("a message has at most {MAX_MESSAGE_CHARS} characters"))
            }
            (_, Some(Rollout::Canary(canary))) => canary.check(),
            _ => Ok(()),
        }
    }
}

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
        check_name(name).and_then(|()| how.check()).map_err(invalid)?;
        let _in_order = self.queue_for(name).await;
        let upload = Upload::new(component, "the component".into()).await;
        let digest = upload.digest.clone();
        let message = how.message.map(|message| Printable(message).to_string());
        let mount = how.route.as_deref().map_or(RouteChange::Keep, RouteChange::At);
        let change = Change { name, upload: Some(upload), mount };
        self.apply(change, |history| {
            history.deploy(&digest, message.as_deref(), how.rollout.as_ref())
        })
        .await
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
        let following = self.apply(Change { name, upload: Some(upload), mount }, |history| {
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
        let change = Change { name, upload: None, mount: RouteChange::NotByName };
        let forgetting = self.apply(change, |history| {
            history.remove(Some("its file is gone"));
            history.source = None;
            Ok(())
        });
        forgetting.await.map(drop)
    }
}
