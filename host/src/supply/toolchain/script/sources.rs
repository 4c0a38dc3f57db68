//! Finds the files that are a Ruby, Python or JavaScript app, among all that its folder has.

use std::collections::BTreeMap;
use std::fs::{self, Metadata};
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::Script;
use crate::supply::bundle::packer::is_database;

/// What tools make, at any depth.
const MADE_FOLDERS: &[&str] = &["__pycache__", "node_modules"];

/// What tools and running apps write directly in the app's folder.
const WRITTEN_FOLDERS: &[&str] = &["log", "target", "tmp"];

/// The endings of files that change while an app runs, that Wrack itself writes, or that hold secrets.
const LEFT_OUT: &[&str] = &[
    ".log", ".pid", ".wasm", ".wrack", ".partial", "~", ".sqlite", ".sqlite3", ".db", "-wal",
    "-shm", "-journal", ".key", ".env",
];

/// Files that mark a folder as a virtual environment, or as a host's state.
const MARKS_OF_OTHERS: &[&str] = &["pyvenv.cfg", "state.sqlite3"];

/// Links may form a circle.
const MAX_DEPTH: usize = 24;
const MAX_ENTRIES: usize = 100_000;
const MAX_BYTES: u64 = 512 << 20;

/// Each file by its path in the app's folder, with the time that it was last modified and its size.
#[derive(Clone, Debug, Default, PartialEq, Hash)]
pub(super) struct Sources {
    files: BTreeMap<PathBuf, (Option<SystemTime>, u64)>,
    has_too_many: bool,
}

/// A file's device and inode.
type Identity = (u64, u64);

impl Sources {
    pub(super) fn of(script: &Script) -> Self {
        let root = script.folder.join(".");
        let of_path = |path: &PathBuf| path.metadata().ok().as_ref().map(identity);
        let written = WRITTEN_FOLDERS.iter().map(|name| root.join(name));
        // A server whose output goes to a file here would otherwise be rebuilt for each line of it.
        let output = [of_stream(io::stdout().as_fd()), of_stream(io::stderr().as_fd())];
        let skipped =
            written.chain(script.dirs.values().cloned()).map(|path| of_path(&path)).chain(output);
        Self::below(&root, &Vec::from_iter(skipped.flatten()), |name| {
            name == "wrack.toml" || LEFT_OUT.iter().any(|ending| name.ends_with(ending))
        })
    }

    fn below(root: &Path, skipped: &[Identity], is_left_out: fn(&str) -> bool) -> Self {
        let mut sources = Self::default();
        let mut folders = vec![PathBuf::new()];
        let mut seen = 0;
        while let Some(folder) = folders.pop() {
            for entry in root.join(&folder).read_dir().into_iter().flatten().flatten() {
                seen += 1;
                if seen > MAX_ENTRIES {
                    return Self { has_too_many: true, ..Self::default() };
                }
                let Ok(name) = entry.file_name().into_string() else { continue };
                let Ok(metadata) = entry.path().metadata() else { continue };
                // A link is judged by its own name, and by that of what it leads to.
                let target = entry
                    .file_type()
                    .is_ok_and(|kind| kind.is_symlink())
                    .then(|| entry.path().canonicalize());
                let target = target
                    .and_then(|path| Some(path.ok()?.file_name()?.to_string_lossy().into_owned()));
                let is_secret =
                    target.is_some_and(|name| name.starts_with('.') || is_left_out(&name));
                if name.starts_with('.') || is_secret || skipped.contains(&identity(&metadata)) {
                    continue;
                }
                if metadata.is_file() && !is_left_out(&name) {
                    sources
                        .files
                        .insert(folder.join(name), (metadata.modified().ok(), metadata.len()));
                } else if metadata.is_dir()
                    && !MADE_FOLDERS.contains(&&*name)
                    && MARKS_OF_OTHERS.iter().all(|mark| !entry.path().join(mark).exists())
                    && folder.components().count() < MAX_DEPTH
                {
                    folders.push(folder.join(name));
                }
            }
        }
        sources
    }

    /// Makes `to` a folder with only these files. It blocks.
    pub(super) fn copy(&self, from: &Path, to: &Path) -> Result<(), String> {
        let bytes = self.files.values().fold(0_u64, |sum, (_, size)| sum.saturating_add(*size));
        if self.has_too_many || bytes > MAX_BYTES {
            return Err(format!(
                "an app's files go into its component, and {} has over {MAX_ENTRIES} or over 512 MiB of them; give \
                 the app a folder of its own, and grant large data with `dirs`",
                from.join(".").display()
            ));
        }
        let _ = fs::remove_dir_all(to);
        fs::create_dir_all(to).map_err(|cause| format!("cannot make {}: {cause}", to.display()))?;
        let files = self
            .files
            .keys()
            .filter(|path| !is_database(&from.join(path)) && !is_private_key(&from.join(path)));
        files.into_iter().try_for_each(|path| copy_file(&from.join(path), &to.join(path)))
    }
}

/// Copies a file or a folder of a library's, with its links followed. It blocks.
pub(crate) fn copy_tree(from: &Path, to: &Path) -> Result<(), String> {
    if !from.is_dir() {
        return copy_file(from, to);
    }
    let Sources { files, .. } = Sources::below(from, &[], |_| false);
    files.keys().try_for_each(|path| copy_file(&from.join(path), &to.join(path)))
}

fn copy_file(from: &Path, to: &Path) -> Result<(), String> {
    let copied =
        fs::create_dir_all(to.parent().unwrap_or(to)).and_then(|()| fs::write(to, fs::read(from)?));
    copied.map_err(|cause| format!("cannot copy {}: {cause}", from.display()))
}

fn is_private_key(file: &Path) -> bool {
    file.extension().is_some_and(|ending| ending == "pem")
        && fs::read_to_string(file).is_ok_and(|text| text.contains("PRIVATE KEY-----"))
}

fn identity(metadata: &Metadata) -> Identity {
    (metadata.dev(), metadata.ino())
}

fn of_stream(stream: BorrowedFd<'_>) -> Option<Identity> {
    fs::File::from(stream.try_clone_to_owned().ok()?).metadata().ok().as_ref().map(identity)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::supply::toolchain::script::Language;

    #[test]
    fn secrets_are_no_part_of_an_app_by_any_name() {
        let folder = tempfile::tempdir().unwrap();
        let app = folder.path().join("app");
        fs::create_dir_all(app.join("kept")).unwrap();
        for (name, content) in [
            ("config.ru", ""),
            (".env", "A=b"),
            ("privkey.pem", "-----BEGIN PRIVATE KEY-----"),
            ("public.pem", "-----BEGIN PUBLIC KEY-----"),
            ("data", "SQLite format 3\0"),
            ("kept/state.sqlite3", ""),
            ("kept/other", ""),
        ] {
            fs::write(app.join(name), content).unwrap();
        }
        std::os::unix::fs::symlink(".env", app.join("settings")).unwrap();
        let script = Script {
            language: Language::Ruby,
            folder: app.clone(),
            entry: String::new(),
            dirs: BTreeMap::new(),
        };
        let copy = folder.path().join("copy");
        Sources::of(&script).copy(&app, &copy).unwrap();
        let mut names =
            Vec::from_iter(copy.read_dir().unwrap().map(|entry| entry.unwrap().file_name()));
        names.sort();
        assert_eq!(names, ["config.ru", "public.pem"]);
    }
}
