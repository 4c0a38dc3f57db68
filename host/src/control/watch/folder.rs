//! Lists the handlers folder, in which every `NAME.wasm` is a handler.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use crate::Error;
use crate::deployment::check_name;
use crate::error::printable::Printable;

#[derive(Clone)]
pub(crate) struct Folder {
    pub(super) path: PathBuf,
    /// Names that already have a component or a service, which a file must not take over.
    taken: BTreeSet<String>,
}

/// The `.wasm` files that were found in the handlers folder.
#[derive(Default)]
pub(crate) struct Listing {
    pub(crate) components: BTreeMap<String, PathBuf>,
    /// A warning for each `.wasm` file that is left out.
    pub(super) skipped: BTreeSet<String>,
}

impl Folder {
    pub(crate) fn new(path: PathBuf, taken: BTreeSet<String>) -> Self {
        Self { path, taken }
    }

    /// Whether a file in this folder may provide the handler `name`.
    pub(super) fn owns(&self, name: &str) -> bool {
        !self.taken.contains(name)
    }

    pub(crate) fn list(&self) -> Result<Listing, Error> {
        let mut listing = Listing::default();
        for entry in self.path.read_dir().map_err(Error::reading(&self.path))? {
            let path = entry.map_err(Error::reading(&self.path))?.path();
            let name = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
            // Hidden files are other tools' temporary copies.
            let is_hidden = name.starts_with('.');
            if is_hidden || path.extension() != Some("wasm".as_ref()) || !path.is_file() {
                continue;
            }
            let problem = match check_name(&name) {
                Ok(()) if self.owns(&name) => {
                    listing.components.insert(name, path);
                    continue;
                }
                Ok(()) => format!("`{name}` is defined elsewhere"),
                Err(problem) => problem,
            };
            let path = Printable(path.display());
            listing.skipped.insert(format!("{path} is not served by its name: {problem}"));
        }
        Ok(listing)
    }
}
