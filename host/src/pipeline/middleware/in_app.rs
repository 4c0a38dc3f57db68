//! What is different for middleware that comes from a bundle.

use std::fs::File;
use std::sync::Arc;

use futures_util::future::BoxFuture;

use crate::limits::storage::Storage;
use crate::supply::bundle::index::Index;
use crate::supply::bundle::paths::AppPaths;

/// The version of an app that a middleware belongs to.
pub(crate) struct InApp {
    pub(crate) name: Arc<str>,
    pub(crate) storage: Arc<Storage>,
    /// The app's path with no slash at the end, which comes before the paths of its URLs.
    pub(crate) mount: String,
    pub(crate) paths: AppPaths,
    pub(crate) index: Arc<Index>,
    pub(crate) other_versions: Arc<dyn OtherVersions>,
}

/// The files of the app's other versions whose pages may still be open in a browser.
pub(crate) trait OtherVersions: Send + Sync {
    /// Opens the file at a path in the latest bundle that has it, and gives its digest too.
    fn open<'a>(&'a self, path: &'a str) -> BoxFuture<'a, Option<(File, String)>>;
}
