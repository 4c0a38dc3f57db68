//! Where the paths in a bundle's manifest lead on a host: among the bundle's files, or into the app's `data`.

use std::path::{Component, Path, PathBuf};

use super::index::check_path;

/// A path of a manifest as an index has it. The app's own folder is the empty string.
pub(crate) fn plain(path: &Path) -> Result<String, String> {
    let mut names = Vec::new();
    for component in path.components() {
        match component {
            Component::CurDir => {}
            Component::Normal(name) => names.push(name.to_string_lossy()),
            _ => return Err(format!("the path `{}` leads outside the app", path.display())),
        }
    }
    let plain = names.join("/");
    if !plain.is_empty() {
        check_path(&plain)?;
    }
    Ok(plain)
}

/// Whether one plain path is another, or below it.
pub(crate) fn is_within(path: &str, folder: &str) -> bool {
    Path::new(path).starts_with(folder)
}

/// The folders that one version of an app works in.
pub(crate) struct AppPaths {
    /// Where the bundle is unpacked.
    pub(crate) files: PathBuf,
    pub(crate) data: PathBuf,
    /// The plain paths of the folders that its handlers may write to, which are in `data`.
    pub(crate) writable: Vec<String>,
}

impl AppPaths {
    /// Finds a path that is only read. It is in the bundle, unless a handler writes there.
    pub(crate) fn for_reading(&self, path: &Path) -> Result<PathBuf, String> {
        let path = plain(path)?;
        let is_written = self.writable.iter().any(|folder| is_within(&path, folder));
        Ok(if is_written { &self.data } else { &self.files }.join(path))
    }

    pub(crate) fn for_writing(&self, path: &Path) -> Result<PathBuf, String> {
        plain(path).map(|path| self.data.join(path))
    }
}
