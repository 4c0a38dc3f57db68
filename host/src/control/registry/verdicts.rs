//! Carries out what canaries' trials decide.

use std::sync::{Arc, Weak};
use std::time::Duration;

use tokio::sync::mpsc;

use super::Registry;
use crate::Error;
use crate::deployment::{Finding, Verdict};

impl Registry {
    pub(super) fn carry_out(self: &Arc<Self>, mut verdicts: mpsc::UnboundedReceiver<Verdict>) {
        let registry = Arc::downgrade(self);
        tokio::spawn(async move {
            while let Some(verdict) = verdicts.recv().await {
                // Each has a task, so that an app that is being migrated holds up no other's rollback.
                tokio::spawn(record(Weak::clone(&registry), Arc::new(verdict)));
            }
        });
    }
}

/// Changes the history as a verdict says, and tries again for as long as the state store fails.
async fn record(registry: Weak<Registry>, verdict: Arc<Verdict>) {
    let name = &verdict.name;
    for attempt in 0_u64.. {
        let Some(registry) = registry.upgrade() else { return };
        let decided = Arc::clone(&verdict);
        let recording = registry.edit(name, move |history| {
            match &decided.finding {
                Finding::Worse(reason) => history.reject_canary(decided.version, reason),
                Finding::HealthyAt(percent) => history.advance_canary(decided.version, *percent),
            }
            Ok(())
        });
        let Err(error) = recording.await else { return };
        match &verdict.finding {
            _ if attempt > 0 => {}
            Finding::Worse(reason) => {
                tracing::error!(handler = %name, "{reason}. It gets no more traffic, but: {error}");
            }
            Finding::HealthyAt(_) => {
                tracing::error!(handler = %name, "the canary cannot advance: {error}")
            }
        }
        // Other hosts go on sending a rejected canary traffic until this is stored.
        if !matches!(error, Error::State { .. }) {
            return;
        }
        drop(registry);
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
}
