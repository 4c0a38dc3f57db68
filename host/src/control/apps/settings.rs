//! What the host's description decides for an app.

use std::path::PathBuf;
use std::sync::Arc;

use crate::guest::capabilities::HostResources;
use crate::http::token::Tokens;
use crate::observe::trace::Tracer;
use crate::{App, Channels};

/// The host's own settings, as far as they apply to its apps too.
#[derive(Clone, Default)]
pub(crate) struct HostSettings {
    pub(crate) channels: Channels,
    pub(crate) tracer: Option<Arc<Tracer>>,
    pub(crate) keep_versions: usize,
    pub(crate) runs_schedules: bool,
    pub(crate) runs_migrations: bool,
}

/// Where an app is, and the most that it may have. Its versions are started again when this changes.
pub(super) struct Ceiling {
    pub(super) app: App,
    pub(super) data: PathBuf,
    /// What its handlers can be granted, other than the databases that each version describes.
    pub(super) resources: HostResources,
}

#[derive(Clone)]
pub(super) struct AppSettings {
    pub(super) ceiling: Arc<Ceiling>,
    pub(super) host: HostSettings,
    pub(super) token: Tokens,
    /// Whether the app was added while the host ran, and so is not in its description.
    pub(super) is_added: bool,
}
