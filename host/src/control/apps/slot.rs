//! One named app, whose state is replaced as its versions come and go.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use arc_swap::ArcSwap;
use tokio::sync::Mutex;

use super::home::AppHome;
use super::services::AppServices;
use super::settings::{AppSettings, HostSettings};
use super::state::{AppState, Trial};
use crate::control::outcome::announce;
use crate::control::schedule::Schedules;
use crate::deployment::{Hold, Slot, Stats};
use crate::guest::capabilities::HostResources;
use crate::http::token::Tokens;
use crate::store::state::{Deployable, History, StoreName};
use crate::{App, Error, HandlerStatus, Version};

pub(crate) struct AppSlot {
    pub(super) home: Arc<AppHome>,
    /// A change takes effect by swapping this one pointer.
    pub(super) state: ArcSwap<AppState>,
    pub(crate) schedules: Schedules,
    pub(super) requests: AtomicU64,
    /// Held for the whole of a deploy, so that a slow one cannot overtake a later one.
    pub(super) deploying: Arc<Mutex<()>>,
    /// Held from when a change reads the history until it has switched. A deploy compiles before it takes
    /// this, so that no rollback waits for a compiler.
    pub(super) changing: Arc<Mutex<()>>,
    /// Keeps the app's requests waiting for as long as the history says so.
    hold: parking_lot::Mutex<Option<Hold>>,
    /// Whether the host has dropped the app. A change that was waiting must not bring it back.
    pub(super) is_abandoned: AtomicBool,
    pub(super) is_attended: AtomicBool,
}

impl AppSlot {
    /// Makes a slot with no version, which must be [prepared](Self::prepare) before it serves.
    pub(crate) fn new(name: &str, services: &Arc<AppServices>, host: &HostResources) -> Arc<Self> {
        let home = AppHome::new(name, services, host);
        let settings = AppSettings {
            ceiling: Arc::new(home.ceiling(&App::new(), host)),
            host: HostSettings::default(),
            token: Tokens::new(None::<&str>),
            is_added: false,
        };
        Arc::new(Self {
            home,
            state: ArcSwap::from_pointee(AppState::stopped(settings, History::default())),
            schedules: Schedules::default(),
            requests: 0.into(),
            deploying: Arc::default(),
            changing: Arc::default(),
            hold: None.into(),
            is_abandoned: false.into(),
            is_attended: false.into(),
        })
    }

    pub(crate) fn name(&self) -> &str {
        &self.home.name
    }

    pub(crate) fn description(&self) -> App {
        self.state.load().settings.ceiling.app.clone()
    }

    pub(crate) fn is_added(&self) -> bool {
        self.state.load().settings.is_added
    }

    pub(crate) fn has_token(&self, token: &[u8]) -> bool {
        self.state.load().settings.token.find(token).is_some()
    }

    pub(crate) fn is_as_recorded(&self) -> bool {
        self.state.load().is_as_recorded()
    }

    /// Whether it has `history`, and runs the version that is live in that.
    pub(crate) fn runs(&self, history: &History) -> bool {
        let state = self.state.load();
        state.history == *history && state.is_as_recorded()
    }

    pub(crate) fn live_version(&self) -> Option<Version> {
        let state = self.state.load();
        state.live.as_ref().and(state.history.live()).cloned()
    }

    pub(crate) fn handler(&self, name: &str) -> Option<Arc<Slot>> {
        self.home.handlers.lock().get(name).cloned()
    }

    pub(crate) fn handlers(&self) -> Vec<Arc<Slot>> {
        self.home.handlers.lock().values().cloned().collect()
    }

    pub(crate) fn stats(&self) -> BTreeMap<u64, Arc<Stats>> {
        self.state.load().stats.clone()
    }

    /// The digest of a handler's component in a kept version, if that has the handler.
    pub(crate) async fn component_in(
        &self,
        number: u64,
        handler: &str,
    ) -> Result<Option<String>, Error> {
        let Some(version) = self.state.load().history.version(number).cloned() else {
            return Ok(None);
        };
        let index = self.home.files.index(&version.digest).await?;
        Ok(index.handlers.get(handler).map(|entry| entry.sha256.clone()))
    }

    /// The key-value stores that its live version is granted.
    pub(crate) fn stores(&self) -> BTreeMap<StoreName, Option<usize>> {
        self.state
            .load()
            .live
            .as_ref()
            .map(|live| BTreeMap::clone(&live.resources.stores))
            .unwrap_or_default()
    }

    pub(crate) fn status(&self) -> HandlerStatus {
        let state = self.state.load();
        let shadow = state.candidate.as_ref().and_then(|candidate| match &candidate.trial {
            Trial::Shadow(shadow) => Some(shadow.report()),
            Trial::Canary(_) | Trial::Preview => None,
        });
        let live = state.live.as_ref().map(|live| live.number);
        let status = HandlerStatus::new(self.name(), &state.history, live, &state.stats, shadow);
        HandlerStatus { usage: Some(self.usage()), ..status }
    }

    /// Puts `new` in service, unless the host has dropped the app.
    pub(super) fn switch(&self, new: &Arc<AppState>) {
        // This lock also keeps a switch and an abandonment apart.
        let mut hold = self.hold.lock();
        if self.is_abandoned.load(Ordering::Relaxed) {
            return;
        }
        let is_holding = new.history.staged.as_ref().is_some_and(|staged| staged.holding.is_some());
        if is_holding && hold.is_none() {
            *hold = Some(self.home.barrier.hold());
        }
        let old = self.put_in_service(new);
        if !is_holding {
            *hold = None;
        }
        // The first switch only takes up a history, whose events were logged when they happened.
        if self.is_attended.load(Ordering::Relaxed) {
            announce(Deployable::App, self.name(), &old.history, &new.history);
        }
    }

    /// Stops an app that the host no longer has.
    pub(crate) fn abandon(&self) {
        let mut hold = self.hold.lock();
        self.is_abandoned.store(true, Ordering::Relaxed);
        let mut history = History::default();
        history.removed = true;
        self.put_in_service(&Arc::new(AppState::stopped(
            self.state.load().settings.clone(),
            history,
        )));
        self.home.host_hub.detach(self.name());
        *hold = None;
    }

    /// Returns the state that `new` replaces.
    fn put_in_service(&self, new: &Arc<AppState>) -> Arc<AppState> {
        let home = &self.home;
        let AppSettings { ceiling, host, .. } = &new.settings;
        let description = new.live.as_ref().map(|live| &live.blueprint.description);
        let channels = description.map(|live| live.channels.clone()).unwrap_or_default();
        home.resources.hub.settings.store(Arc::new(channels.within(&host.channels)));
        home.resources.budget.set_limit(Some(ceiling.app.memory.unwrap_or(usize::MAX)));
        home.storage.set_limit(ceiling.app.storage.map(|bytes| bytes as u64));
        home.host_hub.attach(self.name(), &home.resources.hub);
        home.files.follow(&new.history);

        let old = self.state.swap(Arc::clone(new));
        old.validity.end();

        let mut handlers = home.handlers.lock();
        handlers.retain(|name, slot| {
            if let Some(serving) = new.live.as_ref().and_then(|live| live.handlers.get(name)) {
                slot.switch(serving);
                return true;
            }
            let is_needed = new.running().any(|running| running.handlers.contains_key(name));
            if !is_needed || slot.serving.load().live_version().is_some() {
                slot.abandon();
            }
            is_needed
        });
        self.schedules.replace(
            description.map(|live| live.schedules.clone()).unwrap_or_default(),
            |handler| handlers.get(handler).cloned(),
            &home.resources,
            host.tracer.clone(),
            host.runs_schedules,
        );
        old
    }
}
