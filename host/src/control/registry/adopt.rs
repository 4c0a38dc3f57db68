//! Takes in a change that another process has made.

use std::sync::Arc;

use super::Registry;
use crate::Error;
use crate::deployment::ComponentLoader;
use crate::store::state::{Deployable, History};

impl Registry {
    /// Runs a handler or an app as the store has it now. If that fails, it keeps running what it had.
    pub(crate) async fn adopt(self: &Arc<Self>, kind: Deployable, name: &str) -> Result<(), Error> {
        match kind {
            Deployable::Handler => self.adopt_handler(name).await,
            Deployable::App => self.app(name).ok_or_else(|| self.no_app(name))?.adopt().await,
        }
    }

    /// Takes in all that the process before this one has changed since this one started.
    pub(crate) async fn catch_up(self: &Arc<Self>) -> Result<(), Error> {
        for kind in [Deployable::Handler, Deployable::App] {
            for (name, history) in self.repository.store.histories(kind).await? {
                if self.runs(kind, &name, &history) == Some(false) {
                    self.adopt(kind, &name).await?;
                }
            }
        }
        Ok(())
    }

    /// Whether this host runs a history as it is, or `None` if it has no use for that history.
    pub(crate) fn runs(&self, kind: Deployable, name: &str, history: &History) -> Option<bool> {
        match (kind, self.app(name), self.slot(name)) {
            (Deployable::App, Some(app), _) => Some(app.runs(history)),
            (Deployable::Handler, None, Ok(slot)) => Some(slot.serving.load().runs(history)),
            (Deployable::Handler, None, Err(_)) => history.route.is_some().then_some(false),
            (Deployable::App, None, _) | (Deployable::Handler, Some(_), _) => None,
        }
    }

    async fn adopt_handler(self: &Arc<Self>, name: &str) -> Result<(), Error> {
        let mut loader = ComponentLoader::new(&self.repository, true);
        let outcome = loop {
            // The snapshot is taken first, so that the history is never older than the state that it
            // replaces.
            let snapshot = self.snapshot(name);
            let history = self.repository.store.history(Deployable::Handler, name).await?;
            if !snapshot.is_known && history.route.is_none() {
                return Err(Error::UnknownHandler { name: name.into() });
            }
            let settings = snapshot.serving.settings.clone();
            let new = match snapshot.serving.successor(settings, history, &mut loader).await {
                Ok(new) => Arc::new(new),
                Err(error) => break Err(error),
            };
            let _guard = self.change_lock.lock().await;
            if self.is_unchanged(&snapshot) {
                self.switch(&snapshot.slot, &snapshot.serving, &new, None);
                break Ok(());
            }
        };
        // The compiled code is cached even after a failure, since the version is stored and will be tried
        // again.
        loader.finish().await;
        outcome
    }
}
