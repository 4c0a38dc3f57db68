//! Finds and opens the file for a URL's path, without ever leaving the folder. Every function here
//! blocks.

use std::fs::{File, Metadata};
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use bytes::Bytes;
use cap_std::ambient_authority;
use cap_std::fs::{Dir, OpenOptions, OpenOptionsExt};
use percent_encoding::percent_decode_str;
use rustix::fs::OFlags;
use rustix::io::Errno;

use super::encoding::Encoding;

/// A file up to this size is read at once, and a larger one is streamed.
const MAX_BUFFERED: u64 = 64 << 10;

const MAX_LISTED: usize = 10_000;

/// The folder, or the single file, that a `static` middleware serves.
pub(super) struct Root {
    pub(super) path: PathBuf,
    pub(super) is_folder: bool,
    pub(super) index: String,
    pub(super) listing: bool,
}

/// What a URL's path leads to.
pub(super) enum Found {
    File(Box<Opened>),
    /// The names in a folder, sorted, with a slash after each subfolder.
    Listing(Vec<String>),
    FolderWithoutSlash,
    Nothing,
}

pub(super) struct Opened {
    /// Its path within the folder, without the ending of a precompressed sibling.
    pub(super) name: String,
    pub(super) encoding: Option<Encoding>,
    /// A hash that changes whenever its content does.
    pub(super) digest: Option<String>,
    pub(super) metadata: Metadata,
    pub(super) content: Content,
}

pub(super) enum Content {
    Read(Bytes),
    Open(File),
}

impl Root {
    /// Looks up `rest`, the part of the path after the middleware's own. It is percent-encoded, and is
    /// empty or starts with a slash.
    pub(super) fn find(&self, rest: &str, encodings: &[Encoding]) -> io::Result<Found> {
        let found = if self.is_folder {
            self.find_in_folder(rest, encodings)
        } else {
            self.find_the_file(rest)
        };
        // cap-std reports a path that leaves the folder as a lack of permission. All of these errors
        // count as a miss, so that a client cannot tell them apart.
        let is_miss = |error: &io::Error| {
            use ErrorKind::{InvalidFilename, NotADirectory, NotFound, PermissionDenied};
            matches!(error.kind(), NotFound | NotADirectory | PermissionDenied | InvalidFilename)
                || matches!(Errno::from_io_error(error), Some(Errno::LOOP | Errno::NXIO))
        };
        found.or_else(|error| if is_miss(&error) { Ok(Found::Nothing) } else { Err(error) })
    }

    fn find_the_file(&self, rest: &str) -> io::Result<Found> {
        if rest.len() > 1 {
            return Ok(Found::Nothing);
        }
        let name = self.path.file_name().unwrap_or_default().to_string_lossy().into();
        read(File::open(&self.path)?, name, None)
    }

    fn find_in_folder(&self, rest: &str, encodings: &[Encoding]) -> io::Result<Found> {
        let Some(name) = decode(rest) else { return Ok(Found::Nothing) };
        // The folder is opened for each request, so that one that was replaced, as by a new release, is
        // followed.
        let root = Dir::open_ambient_dir(&self.path, ambient_authority())?;
        let here = if name.is_empty() { "." } else { &name };
        if !root.metadata(here)?.is_dir() {
            return if rest.ends_with('/') {
                Ok(Found::Nothing)
            } else {
                open(&root, name, encodings)
            };
        }

        let index = Path::new(&name).join(&self.index).to_string_lossy().into_owned();
        let has_index = !self.index.is_empty() && root.is_file(&index);
        match (has_index, self.listing) {
            (false, false) => Ok(Found::Nothing),
            _ if !rest.ends_with('/') => Ok(Found::FolderWithoutSlash),
            (true, _) => open(&root, index, encodings),
            (false, true) => list(&root, here),
        }
    }
}

/// Decodes each segment exactly once, and refuses any that is hidden or is more than one name.
pub(super) fn decode(rest: &str) -> Option<String> {
    let segments = rest.split('/').filter(|segment| !segment.is_empty()).map(|segment| {
        let name = percent_decode_str(segment).decode_utf8().ok()?;
        (!name.starts_with('.') && !name.contains(['/', '\0'])).then_some(name)
    });
    Some(segments.collect::<Option<Vec<_>>>()?.join("/"))
}

fn open(root: &Dir, name: String, encodings: &[Encoding]) -> io::Result<Found> {
    // `NONBLOCK`, since opening a named pipe would otherwise wait for a writer.
    let open = |name: &str| {
        root.open_with(
            name,
            OpenOptions::new().read(true).custom_flags(OFlags::NONBLOCK.bits() as i32),
        )
    };
    let plain = open(&name)?.into_std();
    let modified = plain.metadata()?.modified()?;
    for &encoding in encodings {
        let Ok(sibling) =
            open(&format!("{name}{}", encoding.ending)).map(cap_std::fs::File::into_std)
        else {
            continue;
        };
        if is_up_to_date(&sibling, modified) {
            return read(sibling, name, Some(encoding));
        }
    }
    read(plain, name, None)
}

/// Whether a precompressed sibling is a plain file that is no older than its original. An older one was
/// made from earlier content. Less than a second does not count, since some tools round the time down.
fn is_up_to_date(sibling: &File, original_modified: SystemTime) -> bool {
    let Ok(metadata) = sibling.metadata() else { return false };
    let Ok(modified) = metadata.modified() else { return false };
    let behind = original_modified.duration_since(modified).unwrap_or_default();
    metadata.is_file() && behind.as_secs() == 0
}

pub(super) fn read(file: File, name: String, encoding: Option<Encoding>) -> io::Result<Found> {
    let metadata = file.metadata()?;
    if !metadata.is_file() {
        return Ok(Found::Nothing);
    }
    let content = match metadata.len() {
        ..=MAX_BUFFERED => {
            let mut bytes = Vec::with_capacity(metadata.len() as usize);
            file.take(MAX_BUFFERED).read_to_end(&mut bytes)?;
            Content::Read(bytes.into())
        }
        _ => Content::Open(file),
    };
    Ok(Found::File(Box::new(Opened { name, encoding, digest: None, metadata, content })))
}

fn list(root: &Dir, folder: &str) -> io::Result<Found> {
    let names =
        root.read_dir(folder)?.flatten().filter_map(|entry| entry.file_name().into_string().ok());
    let reachable = names.filter(|name| !name.starts_with('.')).filter_map(|name| {
        let metadata = root.metadata(Path::new(folder).join(&name)).ok()?;
        Some(if metadata.is_dir() { name + "/" } else { name })
    });
    let mut names: Vec<_> = reachable.take(MAX_LISTED).collect();
    names.sort();
    Ok(Found::Listing(names))
}
