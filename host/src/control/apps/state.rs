//! The state of an app at one moment. A change prepares the next one, and then switches to it.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::running::{Release, RunningApp};
use super::settings::AppSettings;
use crate::deployment::{CanaryTrial, Shadow, Stats};
use crate::http::provenance::Validity;
use crate::store::state::History;

pub(super) struct AppState {
    pub(super) settings: AppSettings,
    pub(super) history: History,
    pub(super) live: Option<Arc<RunningApp>>,
    pub(super) candidate: Option<Candidate>,
    /// The version of a deploy that has begun. It gets no requests.
    pub(super) staged: Option<Arc<RunningApp>>,
    /// The version that a rollback would put live, kept so that the rollback is instant.
    pub(super) previous: Option<Arc<Release>>,
    /// The request statistics, by version number.
    pub(super) stats: BTreeMap<u64, Arc<Stats>>,
    pub(super) validity: Validity,
}

#[derive(Clone)]
pub(super) struct Candidate {
    pub(super) running: Arc<RunningApp>,
    pub(super) trial: Trial,
}

#[derive(Clone)]
pub(super) enum Trial {
    Canary(Arc<CanaryTrial>),
    Shadow(Arc<Shadow>),
    Preview,
}

impl AppState {
    /// An app that runs nothing, whatever its history says.
    pub(super) fn stopped(settings: AppSettings, history: History) -> Self {
        Self {
            settings,
            history,
            live: None,
            candidate: None,
            staged: None,
            previous: None,
            stats: BTreeMap::new(),
            validity: Validity::default(),
        }
    }

    /// The versions that get requests: the live one, and then the candidate.
    pub(super) fn in_service(&self) -> impl Iterator<Item = &Arc<RunningApp>> {
        self.live.iter().chain(self.candidate.as_ref().map(|candidate| &candidate.running))
    }

    pub(super) fn running(&self) -> impl Iterator<Item = &Arc<RunningApp>> {
        self.in_service().chain(&self.staged)
    }

    pub(super) fn releases(&self) -> impl Iterator<Item = &Arc<Release>> {
        self.running().map(|running| &running.release).chain(&self.previous)
    }

    /// Whether the app runs the version that its history says is live, if there is one.
    pub(super) fn is_as_recorded(&self) -> bool {
        self.live.as_ref().map(|live| live.number) == self.history.live().map(|live| live.number)
    }
}
