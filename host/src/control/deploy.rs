//! The options of a deploy.

use crate::error::printable::Printable;
use crate::{Canary, Rollout};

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
    pub(super) route: Option<String>,
    pub(super) rollout: Option<Rollout>,
    pub(super) is_dry_run: bool,
    pub(super) is_verified: bool,
    pub(super) shadows_all_methods: bool,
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

    /// Makes a new handler at this path, with the default limits and no grants. A canary or a shadow
    /// moves the handler there when it is promoted.
    pub fn route(self, path: impl Into<String>) -> Self {
        Self { route: Some(path.into()), ..self }
    }

    /// Gives the version a share of the requests, until it is promoted or rolled back.
    pub fn canary(self, canary: Canary) -> Self {
        Self { rollout: Some(Rollout::Canary(canary)), ..self }
    }

    /// Runs the version on copies of GET and HEAD requests, until it is promoted or rolled back.
    ///
    /// It is told what the live version was: the same time, random numbers, session and rows. What it would
    /// write is compared, and not done.
    pub fn shadow(self) -> Self {
        Self { rollout: Some(Rollout::Shadow), ..self }
    }

    /// As [`shadow`](Self::shadow), on copies of requests of every method.
    pub fn shadow_all_methods(self) -> Self {
        Self { shadows_all_methods: true, ..self.shadow() }
    }

    /// First replays the [recorded](crate::RecordMode::All) successes on the version, and fails with
    /// [`Error::Unverified`](crate::Error::Unverified) if any of them now fails, or if none can be replayed.
    pub fn verify(self) -> Self {
        Self { is_verified: true, ..self }
    }

    /// Gives a version of an app no traffic, and makes a [secret link](crate::Outcome::preview) that puts one
    /// browser on it, until it is promoted or rolled back.
    pub fn preview(self) -> Self {
        Self { rollout: Some(Rollout::Preview), ..self }
    }

    /// Only checks the version, and says what would change.
    pub fn dry_run(self) -> Self {
        Self { is_dry_run: true, ..self }
    }

    /// The message as it is stored.
    pub(super) fn printable_message(&self) -> Option<String> {
        self.message.as_ref().map(|message| Printable(message).to_string())
    }

    pub(super) fn check(&self) -> Result<(), String> {
        match (&self.message, &self.rollout) {
            (Some(message), _) if message.chars().count() > MAX_MESSAGE_CHARS => {
                Err(format!("a message has at most {MAX_MESSAGE_CHARS} characters"))
            }
            (_, Some(Rollout::Canary(canary))) => canary.check(),
            _ => Ok(()),
        }
    }
}
