//! The folders in which a host keeps its apps' files.
//!
//! ```text
//! apps/NAME/data/              the app's default `data`
//! apps/NAME/contents/DIGEST    each content of its bundles, once
//! apps/.unpacked/PROCESS/N/    a version's files, as hard links to those
//! ```
//!
//! Only `data` matters: the rest is made again from the state store whenever it is missing or damaged. Each
//! process unpacks into a folder of its own, since two use the state folder while one replaces the other.

use std::fs::{self, DirBuilder, File};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use parking_lot::Mutex;
use tokio::runtime::Handle;

pub(super) struct Workspace {
    pub(super) state_folder: Option<PathBuf>,
    /// In the state folder, or else a temporary folder that goes when the host does.
    root: PathBuf,
    unpacked: PathBuf,
    /// Once `unpacked` is made: the lock that marks it as in use, and how many trees it has had.
    started: Mutex<Option<(File, u64)>>,
}

impl Workspace {
    /// Writes nothing until an app has a version.
    pub(super) fn new(state_folder: Option<PathBuf>, process_id: &str) -> Self {
        let root = match &state_folder {
            Some(folder) => folder.join("apps"),
            None => std::env::temp_dir().join(format!("wrack-{process_id}")),
        };
        let root = std::path::absolute(&root).unwrap_or(root);
        let unpacked = root.join(".unpacked").join(process_id);
        Self { state_folder, root, unpacked, started: Mutex::default() }
    }

    pub(super) fn of_app(&self, name: &str) -> PathBuf {
        self.root.join(name)
    }

    /// Makes an empty folder for a version's files. Blocks.
    pub(super) fn new_tree(&self) -> io::Result<Tree> {
        let mut started = self.started.lock();
        let (_, count) = match &mut *started {
            Some(started) => started,
            empty => empty.insert((self.start()?, 0)),
        };
        *count += 1;
        let path = self.unpacked.join(count.to_string());
        fs::create_dir(&path).map(|()| Tree(path))
    }

    /// Makes and locks this process's folder, and deletes those of the processes that have ended.
    fn start(&self) -> io::Result<File> {
        let parent = self.root.join(".unpacked");
        DirBuilder::new().recursive(true).mode(0o700).create(&parent)?;
        // A state folder from an earlier release has a `.gitignore` that does not list this one.
        let _ = fs::write(self.root.join(".gitignore"), "*\n");
        // Without this lock, another process could delete the new folder before it is locked.
        let all = File::open(&parent)?;
        all.lock()?;
        for entry in parent.read_dir()?.flatten() {
            if File::open(entry.path()).is_ok_and(|folder| folder.try_lock().is_ok()) {
                let _ = fs::remove_dir_all(entry.path());
            }
        }
        fs::create_dir(&self.unpacked)?;
        let own = File::open(&self.unpacked)?;
        own.lock().map(|()| own)
    }

    /// Rewrites the paths of unpacked files in a message as the app's manifest has them.
    pub(super) fn shorten_paths(&self, message: &str) -> String {
        let start = format!("{}/", self.unpacked.display());
        let mut pieces = message.split(&start);
        let first = pieces.next().unwrap_or_default();
        let rest = pieces.map(|piece| {
            piece.trim_start_matches(|c: char| c.is_ascii_digit()).trim_start_matches('/')
        });
        std::iter::once(first).chain(rest).collect()
    }
}

impl Drop for Workspace {
    fn drop(&mut self) {
        if self.state_folder.is_none() && self.started.get_mut().is_some() {
            let _ = fs::remove_dir_all(&self.root);
        }
    }
}

/// A folder of one version's files, which is deleted when this is dropped.
pub(super) struct Tree(PathBuf);

impl Tree {
    pub(super) fn path(&self) -> &Path {
        &self.0
    }
}

impl Drop for Tree {
    fn drop(&mut self) {
        let path = std::mem::take(&mut self.0);
        let remove = move || drop(fs::remove_dir_all(path));
        match Handle::try_current() {
            Ok(runtime) => drop(runtime.spawn_blocking(remove)),
            Err(_) => remove(),
        }
    }
}

/// The folders that a version has made in an app's `data`. Unless they are kept, dropping this deletes those
/// that are still empty.
#[derive(Default)]
pub(super) struct NewFolders(Vec<PathBuf>);

impl NewFolders {
    pub(super) fn create(&mut self, folder: &Path) -> io::Result<()> {
        let missing =
            folder.ancestors().take_while(|path| !path.as_os_str().is_empty() && !path.exists());
        self.0.splice(..0, missing.map(Path::to_owned).collect::<Vec<_>>());
        fs::create_dir_all(folder)
    }

    pub(super) fn keep(&mut self) {
        self.0.clear();
    }
}

impl Drop for NewFolders {
    fn drop(&mut self) {
        for folder in &self.0 {
            let _ = fs::remove_dir(folder);
        }
    }
}
