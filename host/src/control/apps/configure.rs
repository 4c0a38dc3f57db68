//! Gives an app its settings: at the host's start, at a reload, or when it is added.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use tokio::sync::OwnedMutexGuard;

use super::preparation::Preparation;
use super::settings::{AppSettings, HostSettings};
use super::slot::AppSlot;
use super::state::AppState;
use crate::guest::capabilities::HostResources;
use crate::http::token::Tokens;
use crate::store::state::History;
use crate::{App, Error};

/// An app that is ready to switch to new settings. No other change reaches it meanwhile.
pub(crate) struct PreparedApp {
    slot: Arc<AppSlot>,
    next: Arc<AppState>,
    preparation: Preparation,
    _changing: OwnedMutexGuard<()>,
}

impl AppSlot {
    /// Starts the app's stored versions under these settings.
    ///
    /// It fails if an app that is serving could not go on. One that is not serving stays stopped, since only
    /// a deploy can mend it, and a deploy needs the host to be up.
    pub(crate) async fn prepare(
        self: Arc<Self>,
        app: &App,
        is_added: bool,
        resources: &HostResources,
        host: &HostSettings,
    ) -> Result<PreparedApp, Error> {
        if let Some(name) =
            app.functions.iter().find(|name| !resources.functions.contains_key(*name))
        {
            return Err(self.home.refuse(format_args!("the host has no function named `{name}`")));
        }
        let changing = Arc::clone(&self.changing).lock_owned().await;
        let old = self.state.load_full();
        let ceiling = self.home.ceiling(app, resources);
        let current = &old.settings.ceiling;
        let is_same = current.app == ceiling.app
            && current.resources.functions == ceiling.resources.functions;
        let settings = AppSettings {
            ceiling: if is_same { Arc::clone(current) } else { Arc::new(ceiling) },
            host: host.clone(),
            token: Tokens::new(&app.token),
            is_added,
        };

        let history = self.stored_history().await?;
        let mut preparation = Preparation::new(&self.home, None);
        let next = match preparation.successor(&old, settings.clone(), history.clone()).await {
            Ok(next) => next,
            Err(error) => self.stay_stopped(error, settings, history)?,
        };
        Ok(PreparedApp { slot: self, next: Arc::new(next), preparation, _changing: changing })
    }

    fn stay_stopped(
        &self,
        error: Error,
        settings: AppSettings,
        history: History,
    ) -> Result<AppState, Error> {
        let error = self.home.explain(error);
        // The process that this one replaces is serving it, and must find nothing changed if this one fails.
        let is_served_elsewhere = self.home.services.has_predecessor.load(Ordering::Relaxed);
        if self.state.load().live.is_some() || is_served_elsewhere {
            return Err(error);
        }
        tracing::error!("{error}");
        Ok(AppState::stopped(settings, history))
    }
}

impl PreparedApp {
    /// Applies the migrations of the versions that are starting, as a database that is new to them needs.
    pub(crate) async fn start_databases(&mut self) -> Result<(), Error> {
        if let Err(error) = self.slot.start_databases(&self.next).await {
            let AppState { settings, history, .. } = &*self.next;
            self.next =
                Arc::new(self.slot.stay_stopped(error, settings.clone(), history.clone())?);
        }
        Ok(())
    }

    /// Returns the app, with its name.
    pub(crate) fn switch(mut self) -> (String, Arc<AppSlot>) {
        self.preparation.keep_folders();
        self.slot.switch(&self.next);
        self.slot.attend();
        tokio::spawn(self.preparation.finish());
        (self.slot.name().into(), self.slot)
    }
}
