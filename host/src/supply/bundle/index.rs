//! The list of what is in a bundle, and the rules that it must keep.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

pub(crate) const MANIFEST: &str = "wrack.toml";

pub(crate) const MAX_FILES: usize = 20_000;
pub(crate) const MAX_HANDLERS: usize = 256;

/// The most that a bundle's files and components may have together.
pub(crate) const MAX_BYTES: u64 = 1 << 30;

const MAX_PATH_BYTES: usize = 1024;
const MAX_NAME_BYTES: usize = 255;
const MAX_DEPTH: usize = 32;

/// What a bundle has. The SHA-256 of its JSON is the bundle's digest.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Index {
    /// Each handler's component, by the handler's name.
    pub(crate) handlers: BTreeMap<String, Entry>,
    /// The handlers that come from the manifest's `handlers_dir`, and so are served at their names.
    pub(crate) mounted: BTreeSet<String>,
    /// The manifest and the files that it names, by path.
    pub(crate) files: BTreeMap<String, Entry>,
    /// The folders that the manifest names, which exist even if no file is in them.
    pub(crate) folders: BTreeSet<String>,
}

/// One content.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Entry {
    pub(crate) sha256: String,
    pub(crate) size: u64,
}

impl Index {
    pub(crate) fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.handlers.values().chain(self.files.values())
    }

    /// The size of each different content, by its digest.
    pub(crate) fn sizes(&self) -> BTreeMap<&str, u64> {
        self.entries().map(|entry| (&*entry.sha256, entry.size)).collect()
    }

    /// The bytes that it takes when unpacked, where a content counts once for each file that has it.
    pub(crate) fn unpacked_bytes(&self) -> u64 {
        self.entries().fold(0, |sum, entry| sum.saturating_add(entry.size))
    }

    /// Every folder that must exist for the files to be unpacked, each after its parent.
    pub(crate) fn all_folders(&self) -> BTreeSet<&str> {
        let parents = |path| str::match_indices(path, '/').map(move |(at, _)| &path[..at]);
        let paths = self.files.keys().chain(&self.folders).map(String::as_str);
        paths.flat_map(parents).chain(self.folders.iter().map(String::as_str)).collect()
    }

    pub(crate) fn check(&self) -> Result<(), String> {
        if self.files.len() > MAX_FILES {
            return Err(too_many_files());
        }
        if self.handlers.len() > MAX_HANDLERS {
            return Err(format!("it has more than {MAX_HANDLERS} handlers"));
        }
        if !self.mounted.iter().all(|name| self.handlers.contains_key(name)) {
            return Err("it mounts a handler that it does not have".into());
        }
        if self.unpacked_bytes() > MAX_BYTES {
            return Err(too_large());
        }
        for path in self.files.keys().chain(&self.folders) {
            check_path(path)?;
        }
        let folders = self.all_folders();
        if folders.len() > MAX_FILES {
            return Err(format!("it has more than {MAX_FILES} folders"));
        }
        if let Some(path) = self.files.keys().find(|path| folders.contains(path.as_str())) {
            return Err(format!("`{path}` is both a file and a folder"));
        }
        let sizes = self.sizes();
        if !self
            .entries()
            .all(|entry| is_digest(&entry.sha256) && sizes[&*entry.sha256] == entry.size)
        {
            return Err("its index has a malformed digest, or two sizes for one".into());
        }
        if !self.files.contains_key(MANIFEST) {
            return Err(format!("it has no {MANIFEST}"));
        }
        Ok(())
    }
}

pub(crate) fn too_many_files() -> String {
    format!("it has too many files; the limit is {MAX_FILES}")
}

pub(crate) fn too_large() -> String {
    format!("it is too large; the limit is {} GiB", MAX_BYTES >> 30)
}

pub(super) fn is_digest(text: &str) -> bool {
    text.len() == 64 && text.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
}

/// Allows only names with single slashes between them, which cannot lead out of the folder that they are
/// joined to.
pub(crate) fn check_path(path: &str) -> Result<(), String> {
    let shown = path.escape_debug().take(200).collect::<String>();
    if path.split('/').any(|name| matches!(name, "" | "." | "..")) {
        return Err(format!(
            "the path `{shown}` leads outside the app, or is not in its plain form"
        ));
    }
    if path.contains(char::is_control) {
        return Err(format!("the path `{shown}` has a control character"));
    }
    if path.len() > MAX_PATH_BYTES
        || path.split('/').count() > MAX_DEPTH
        || path.split('/').any(|name| name.len() > MAX_NAME_BYTES)
    {
        return Err(format!("the path `{shown}` is too long, or too deep"));
    }
    Ok(())
}
