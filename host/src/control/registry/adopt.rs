//! Takes in a change that another host has made.

use std::sync::Arc;

use super::Registry;
use crate::Error;

impl Registry {
    /// Runs a handler as the store has it now. If that fails, it goes on as it was.
    pub(crate) async fn adopt(self: &Arc<Self>, name: &str) -> Result<(), Error> {
        let mut loader = self.repository.loader(true);
        let outcome = loop {
            // In this order, so that a history is never older than what it replaces.
            let seen = self.look(name);
            let history = self.repository.store.history(name).await?;
            if !seen.is_known && history.route.is_none() {
                return Err(Error::UnknownHandler { name: name.into() });
            }
            let new = match seen
                .serving
                .successor(seen.serving.settings.clone(), history, &mut loader)
                .await
            {
                Ok(new) => Arc::new(new),
                Err(error) => break Err(error),
            };
            let _turn = self.turn.lock().await;
            if self.is_still(&seen) {
                self.switch(&seen.slot, &seen.serving, &new, None);
                break Ok(());
            }
        };
        // Even after a failure, since the version is stored and will be tried again.
        loader.finish().await;
        outcome
    }
}
