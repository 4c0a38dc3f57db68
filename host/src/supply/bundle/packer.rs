//! Gathers files from an app's folder into a bundle. All of this blocks.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::Duration;

use bytes::Bytes;

use super::index::{self, Entry, Index, MANIFEST, MAX_BYTES, MAX_FILES};
use super::paths::{is_within, plain};
use super::{Bundle, format};
use crate::Error;

const SQLITE_HEADER: &[u8] = b"SQLite format 3\0";

/// What happens to the files in a folder whose names start with a dot.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Hidden {
    Packed,
    LeftOut,
}

pub(crate) struct Packer {
    /// The app's folder, with no link in its path.
    folder: PathBuf,
    index: Index,
    contents: BTreeMap<String, Bytes>,
    /// Where on disk each file to pack is, by its path in the bundle. None is read until all are listed.
    listed: BTreeMap<String, PathBuf>,
    listed_bytes: u64,
    folders_entered: usize,
    writable: Vec<String>,
    notes: BTreeSet<String>,
}

impl Packer {
    pub(crate) fn new(manifest: &Path) -> Result<Self, Error> {
        let folder = manifest.with_file_name(".");
        Ok(Self {
            folder: folder.canonicalize().map_err(Error::reading(&folder))?,
            index: Index::default(),
            contents: BTreeMap::new(),
            listed: [(MANIFEST.into(), manifest.into())].into(),
            listed_bytes: 0,
            folders_entered: 0,
            writable: Vec::new(),
            notes: BTreeSet::new(),
        })
    }

    /// Packs this text as the manifest, in place of the file's.
    pub(crate) fn replace_manifest(&mut self, text: &str) {
        self.listed.remove(MANIFEST);
        let entry = self.keep(Bytes::copy_from_slice(text.as_bytes()));
        self.index.files.insert(MANIFEST.into(), entry);
    }

    pub(crate) fn folder(&self) -> &Path {
        &self.folder
    }

    pub(crate) fn note(&mut self, note: String) {
        self.notes.insert(note);
    }

    pub(crate) fn read_component(file: &Path) -> Result<Bytes, Error> {
        let metadata = file.metadata().map_err(Error::reading(file))?;
        if !metadata.is_file() {
            return Err(Error::reading(file)(io::Error::other("it is not a regular file")));
        }
        if metadata.len() > MAX_BYTES {
            return Err(Error::bundle(index::too_large()));
        }
        fs::read(file).map(Into::into).map_err(Error::reading(file))
    }

    pub(crate) fn has_handler(&self, name: &str) -> bool {
        self.index.handlers.contains_key(name)
    }

    pub(crate) fn add_handler(&mut self, name: &str, component: Bytes) {
        self.listed_bytes += component.len() as u64;
        let entry = self.keep(component);
        self.index.handlers.insert(name.into(), entry);
    }

    /// Adds each `NAME.wasm` in a folder, unless there is a handler of that name already.
    pub(crate) fn add_handlers_in(
        &mut self,
        folder: &Path,
        is_name: impl Fn(&str) -> bool,
    ) -> Result<(), Error> {
        for entry in folder.read_dir().map_err(Error::reading(folder))? {
            let path = entry.map_err(Error::reading(folder))?.path();
            let name = path.file_stem().unwrap_or_default().to_string_lossy();
            if path.extension() == Some("wasm".as_ref())
                && is_name(&name)
                && !self.has_handler(&name)
            {
                self.add_handler(&name, Self::read_component(&path)?);
                self.index.mounted.insert(name.into());
            }
        }
        Ok(())
    }

    /// Keeps a folder that handlers write to out of the bundle. On a host it is in the app's `data`.
    pub(crate) fn leave_out_writable(&mut self, path: &Path) -> Result<(), Error> {
        self.writable.push(plain(path).map_err(Error::bundle)?);
        Ok(())
    }

    /// Whether handlers write to this path, so that a host reads it from the app's `data`.
    pub(crate) fn is_written(&self, path: &Path) -> bool {
        plain(path).is_ok_and(|path| self.writable.iter().any(|folder| is_within(&path, folder)))
    }

    /// Adds a file or a folder that the manifest names.
    pub(crate) fn add(&mut self, path: &Path, hidden: Hidden) -> Result<(), Error> {
        let path = plain(path).map_err(Error::bundle)?;
        if path.contains("${") {
            return Err(Error::bundle(format_args!(
                "the path `{path}` needs a variable that has no default"
            )));
        }
        if self.resolve(&path)?.is_dir() && !path.is_empty() {
            self.index.folders.insert(path.clone());
        }
        self.list(path, hidden)
    }

    fn list(&mut self, path: String, hidden: Hidden) -> Result<(), Error> {
        let real = self.resolve(&path)?;
        let metadata = real.metadata().map_err(Error::reading(&real))?;
        if metadata.is_file() && !self.listed.contains_key(&path) {
            if is_database(&real) {
                self.note(format!("{path} is left out, since a bundle has no database."));
                return Ok(());
            }
            if starts_with(&real, format::MAGIC.as_bytes()) {
                self.note(format!("{path} is left out, since it is a bundle itself."));
                return Ok(());
            }
            self.listed_bytes = self.listed_bytes.saturating_add(metadata.len());
            self.listed.insert(path, real);
        } else if metadata.is_dir() {
            self.folders_entered += 1;
            for entry in real.read_dir().map_err(Error::reading(&real))? {
                let name = entry.map_err(Error::reading(&real))?.file_name();
                let not_text = || Error::bundle(format_args!("a name in `{path}` is not UTF-8"));
                let name = name.to_str().ok_or_else(not_text)?;
                let inner = if path.is_empty() { name.into() } else { format!("{path}/{name}") };
                if self.writable.contains(&inner) {
                    self.note(format!(
                        "{inner} is left out, since handlers write to it. To serve it, give it a `static` of its own."
                    ));
                } else if !(is_private(name) || hidden == Hidden::LeftOut && name.starts_with('.'))
                {
                    index::check_path(&inner).map_err(Error::bundle)?;
                    self.list(inner, hidden)?;
                }
            }
        }
        if self.listed.len().max(self.folders_entered) > MAX_FILES {
            return Err(Error::bundle(index::too_many_files()));
        }
        if self.listed_bytes > MAX_BYTES { Err(Error::bundle(index::too_large())) } else { Ok(()) }
    }

    /// Follows the links in a path, which must not lead out of the app's folder or to its secrets.
    fn resolve(&self, path: &str) -> Result<PathBuf, Error> {
        let real =
            self.folder.join(path).canonicalize().map_err(Error::reading(Path::new(path)))?;
        let Ok(inside) = real.strip_prefix(&self.folder) else {
            return Err(Error::bundle(format_args!(
                "`{path}` is a link that leads outside the app"
            )));
        };
        if inside.iter().any(|name| is_private(&name.to_string_lossy())) {
            return Err(Error::bundle(format_args!(
                "`{path}` leads to {}, which is never packed",
                inside.display()
            )));
        }
        Ok(real)
    }

    fn keep(&mut self, content: Bytes) -> Entry {
        let entry = Entry { sha256: format::sha256(&content), size: content.len() as u64 };
        self.contents.insert(entry.sha256.clone(), content);
        entry
    }

    pub(crate) fn finish(mut self) -> Result<Bundle, Error> {
        for (path, real) in std::mem::take(&mut self.listed) {
            if is_outdated_compression(&real) {
                self.note(format!(
                    "{path} is older than the file that it compresses, and is served in its place."
                ));
            }
            let entry = self.keep(fs::read(&real).map_err(Error::reading(&real))?.into());
            self.index.files.insert(path, entry);
        }
        let notes = self.notes.into_iter().collect();
        Ok(Bundle { notes, ..Bundle::new(self.index, self.contents)? })
    }
}

/// Whether this names secrets or a tool's own data.
pub(crate) fn is_private(name: &str) -> bool {
    matches!(name, ".env" | ".git" | ".wrack") || name.starts_with(".env.")
}

pub(crate) fn is_database(file: &Path) -> bool {
    let name = file.to_string_lossy();
    if let Some(database) =
        ["-shm", "-wal", "-journal"].iter().find_map(|end| name.strip_suffix(end))
    {
        return is_database(Path::new(database));
    }
    starts_with(file, SQLITE_HEADER)
}

fn starts_with(file: &Path, wanted: &[u8]) -> bool {
    let mut start = Vec::new();
    let _ =
        File::open(file).and_then(|file| file.take(wanted.len() as u64).read_to_end(&mut start));
    start == wanted
}

fn is_outdated_compression(file: &Path) -> bool {
    let modified = |path: &Path| path.metadata().and_then(|metadata| metadata.modified()).ok();
    let behind = || modified(&file.with_extension(""))?.duration_since(modified(file)?).ok();
    file.extension().is_some_and(|ending| ["br", "gz", "zst"].iter().any(|known| ending == *known))
        && behind().is_some_and(|behind| behind >= Duration::from_secs(1))
}
