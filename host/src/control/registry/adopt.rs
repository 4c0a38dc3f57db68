//! Takes in a change that another host has made.

use std::sync::Arc;

use super::Registry;
use crate::Error;

impl Registry {
    /// Runs a handler as the store has it now. If that fails, the handler keeps running what it had.
    pub(crate) async fn adopt(self: &Arc<Self>, name: &str) -> Result<(), Error> {
        let mut loader = self.repository.loader(true);
        let outcome = loop {
            // The snapshot is taken first, so that the history is never older than the state that it
            // replaces.
            let snapshot = self.snapshot(name);
            let history = self.repository.store.history(name).await?;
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
