//! What there is to build.

use std::collections::BTreeMap;
use std::path::PathBuf;

#[derive(Clone, Copy, Debug, PartialEq, Hash)]
pub(crate) enum Language {
    Ruby,
    Python,
    JavaScript,
}

/// An app to build.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Script {
    pub(crate) language: Language,
    /// Has the app's files, and what says which libraries it needs.
    pub(crate) folder: PathBuf,
    /// A file in that folder, or for Python, `module:app`.
    pub(crate) entry: String,
    /// The handler's `dirs`, which are no part of the app, by the path that the guest sees.
    pub(crate) dirs: BTreeMap<String, PathBuf>,
}
