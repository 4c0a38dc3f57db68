//! What a change led to, for its caller and for the log.

use serde::{Deserialize, Serialize};

use crate::store::state::{Deployable, History};
use crate::{Action, Verification, Version};

/// What a deploy, promotion, rollback or removal led to.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Outcome {
    /// False if things already were as asked.
    pub changed: bool,
    /// The version that is live now.
    pub live: Option<Version>,
    /// The canary, shadow or preview that runs beside it.
    pub candidate: Option<Version>,
    /// With a [shared state](crate::HostBuilder::shared_state), the other hosts that have taken it in.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub reached: Vec<String>,
    /// The running hosts that have not taken the change in, and so run what they had.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub failed: Vec<HostFailure>,
    /// Whether this was a [dry run](crate::Deploy::dry_run). The rest then says what a deploy would do.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub dry_run: bool,
    /// For a deploy of an app, a line for each difference from the live version: in code, routes,
    /// middleware, grants, schedules, files and migrations.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub changes: Vec<String>,
    /// What else there is to know, such as the migrations that a rollback leaves applied.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub notes: Vec<String>,
    /// What may go wrong, such as the statements that a migration breaks.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    /// The secret link to a [preview](crate::Deploy::preview). It is given only this once. It is only a path
    /// if the host has no [`Server`](crate::Server).
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub preview: Option<String>,
    /// How the new version failed its health check, if it went live all the same because the old one cannot
    /// run on the new schema.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub unhealthy: Option<String>,
    /// For a deploy that was [verified](crate::Deploy::verify), how the recorded requests were answered.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub verification: Option<Verification>,
}

impl Outcome {
    /// The outcome of a change that leaves this history.
    pub(super) fn new(changed: bool, history: &History) -> Self {
        Self {
            changed,
            live: history.live().cloned(),
            candidate: history.candidate().map(|(version, _)| version.clone()),
            reached: Vec::new(),
            failed: Vec::new(),
            dry_run: false,
            changes: Vec::new(),
            notes: Vec::new(),
            warnings: Vec::new(),
            preview: None,
            unhealthy: None,
            verification: None,
        }
    }

    /// The outcome of going from one history to another. `is_restarted` says whether a version that had
    /// failed to start is running now.
    pub(super) fn of_edit(old: &History, new: &History, is_restarted: bool) -> Self {
        match &old.rejection {
            Some(reason) if new.rejection.is_none() && new.events == old.events => {
                let mut note = format!("The host has already rolled back: {reason}.");
                if let Some(previous) = new.previous() {
                    note +=
                        &format!(" Another rollback would go back to version {}.", previous.number);
                }
                Self { notes: vec![note], ..Self::new(false, new) }
            }
            _ => Self::new(old != new || is_restarted, new),
        }
    }
}

/// A host on which a change did not take effect.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HostFailure {
    /// Its [name](crate::HostBuilder::name).
    pub host: String,
    /// Why the change did not take effect there.
    pub reason: String,
}

/// Logs the newest event of `new`, if its events differ from those of `old`.
pub(super) fn announce(kind: Deployable, name: &str, old: &History, new: &History) {
    let Some(event) = new.events.last().filter(|_| new.events != old.events) else { return };
    let version = event.version;
    let named = |wanted| (kind == wanted).then_some(tracing::field::display(name));
    let handler = named(Deployable::Handler);
    let app = named(Deployable::App);
    let note = event.note.as_ref().map(|note| format!(": {note}")).unwrap_or_default();
    match event.action {
        Action::Deploy | Action::Promote => {
            tracing::info!(handler, app, version, "a new version is live{note}")
        }
        Action::Canary => tracing::info!(handler, app, version, "a canary is running{note}"),
        Action::Shadow => tracing::info!(handler, app, version, "a shadow is running{note}"),
        Action::Rollback => tracing::warn!(handler, app, version, "rolled back{note}"),
        Action::Remove => tracing::info!(handler, app, "the {} is removed{note}", kind.noun()),
        Action::Preview => tracing::info!(handler, app, version, "a preview is running{note}"),
    }
}
