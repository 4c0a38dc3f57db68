//! Finds the files that a build depends on, and tells when they have changed.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde::Deserialize;
use tokio::process::Command;

use super::compiler::TARGET;

#[derive(Debug)]
pub(super) struct Inputs {
    /// Each file, with whether it existed when the build ended.
    files: BTreeMap<PathBuf, bool>,
    start: SystemTime,
}

impl Inputs {
    pub(super) fn new(files: BTreeSet<PathBuf>, start: SystemTime) -> Self {
        Self { files: files.into_iter().map(|file| (file.clone(), file.exists())).collect(), start }
    }

    /// Whether any file has appeared, gone or changed since the build began. This uses the change time
    /// (ctime), which no editor can set and which catches a save during the build.
    pub(super) fn have_changed(&self) -> bool {
        self.files.iter().any(|(file, &existed)| match file.metadata() {
            Ok(meta) => {
                let changed = UNIX_EPOCH
                    + Duration::new(meta.ctime().max(0) as u64, meta.ctime_nsec() as u32);
                !existed || changed >= self.start
            }
            Err(_) => existed,
        })
    }
}

/// The inputs of a build that succeeded. They are exactly what the compiler read, so that a database or a
/// log beside the sources causes no build.
pub(super) fn of_success(component: &Path, manifests: &[PathBuf]) -> BTreeSet<PathBuf> {
    let rule = fs::read_to_string(component.with_extension("d")).unwrap_or_default();
    // A workspace member takes its dependencies and profile from a manifest further up.
    let above = manifests.iter().flat_map(|manifest| manifest.ancestors().skip(1));
    prerequisites(&rule).chain(above.map(|folder| folder.join("Cargo.toml"))).collect()
}

/// Reads the one Makefile rule that cargo writes, in which a space in a path is `\ `.
fn prerequisites(rule: &str) -> impl Iterator<Item = PathBuf> + use<> {
    let list = rule.split_once(": ").unwrap_or_default().1.trim_end().replace("\\ ", "\0");
    let paths = list.split(' ').filter(|path| !path.is_empty());
    paths.map(|path| path.replace('\0', " ").into()).collect::<Vec<_>>().into_iter()
}

/// The inputs of a build that failed. Such a build does not report what it read, and the fix may be a new
/// file, so these are all the files that it might read.
pub(super) async fn of_failure(folder: &Path, last: Option<Inputs>) -> BTreeSet<PathBuf> {
    let mut files: BTreeSet<_> =
        last.into_iter().flat_map(|inputs| inputs.files.into_keys()).collect();
    let packages = local_packages(folder).await.unwrap_or_default();
    for package in packages.iter().map(PathBuf::as_path).chain([folder]) {
        files.extend(package.ancestors().map(|folder| folder.join("Cargo.toml")));
        for entry in ["build.rs", "src", "templates"] {
            walk(package.join(entry), 16, &[], &mut files);
        }
    }
    files
}

/// Adds `path` and what is up to `depth` levels below it, except for hidden and `skipped` names.
pub(super) fn walk(path: PathBuf, depth: usize, skipped: &[&str], files: &mut BTreeSet<PathBuf>) {
    if depth > 0
        && let Ok(entries) = path.read_dir()
    {
        for entry in entries.flatten() {
            let name = entry.file_name();
            let is_hidden = name.as_encoded_bytes().starts_with(b".");
            if !is_hidden && skipped.iter().all(|skipped| name != *skipped) {
                walk(entry.path(), depth - 1, skipped, files);
            }
        }
    }
    files.insert(path);
}

async fn local_packages(folder: &Path) -> Option<Vec<PathBuf>> {
    #[derive(Deserialize)]
    struct Metadata {
        packages: Vec<Package>,
    }
    #[derive(Deserialize)]
    struct Package {
        source: Option<String>,
        manifest_path: PathBuf,
    }
    let mut cargo = Command::new("cargo");
    cargo.current_dir(folder).stdin(Stdio::null());
    cargo.args(["metadata", "--format-version=1", "--offline", "--filter-platform", TARGET]);
    let Metadata { packages } = serde_json::from_slice(&cargo.output().await.ok()?.stdout).ok()?;
    let local = packages.into_iter().filter(|package| package.source.is_none());
    local.map(|package| package.manifest_path.parent().map(Into::into)).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_rule_gives_back_its_paths(paths in prop::collection::vec("/[a-cé: /]{0,8}[a-c]", 0..4)) {
            let escaped: Vec<_> = paths.iter().map(|path| path.replace(' ', "\\ ")).collect();
            let rule = format!("/my\\ app/out.wasm: {}\n", escaped.join(" "));
            prop_assert_eq!(Vec::from_iter(prerequisites(&rule)), Vec::from_iter(paths.iter().map(PathBuf::from)));
        }
    }
}
