//! Keeps each app's key-value stores and sessions apart from all others in the one state store.

use std::sync::Arc;

use crate::limits::storage::Storage;

/// Whose data a handler works on. The default is the host's own.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Namespace(Option<(Arc<str>, Arc<Storage>)>);

impl Namespace {
    pub(crate) fn of_app(name: &Arc<str>, storage: &Arc<Storage>) -> Self {
        Self(Some((Arc::clone(name), Arc::clone(storage))))
    }

    pub(crate) fn app(&self) -> Option<&str> {
        self.0.as_ref().map(|(name, _)| &**name)
    }

    pub(crate) fn storage(&self) -> Option<&Arc<Storage>> {
        self.0.as_ref().map(|(_, storage)| storage)
    }

    /// A name as the whole host knows it: `blog/site` for the `site` of the app `blog`. No name of an app,
    /// a handler or a session has a slash of its own.
    pub(crate) fn qualify(&self, name: &str) -> String {
        self.app().map_or_else(|| name.into(), |app| format!("{app}/{name}"))
    }
}

/// The bounds between which all that starts with `OWNER/` sorts.
pub(super) fn bounds(owner: &str) -> [String; 2] {
    // `0` is the character after `/`.
    [format!("{owner}/"), format!("{owner}0")]
}
