//! The ETags of files on disk.
//!
//! A file's length and time do not tell its versions apart, since reproducible builds give all files one time. So
//! a tag is a hash of the content, which is also the same on every host.

use std::fs::Metadata;
use std::io::{self, Read, Seek};
use std::num::NonZeroUsize;
use std::os::unix::fs::MetadataExt;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use lru::LruCache;
use parking_lot::Mutex;
use sha2::{Digest, Sha256};

use super::lookup::{Content, Opened};

/// A larger file would take too long to read before its first byte is sent. Its tag is made of its [`Stamp`].
const MAX_HASHED: u64 = 16 << 20;
const MAX_REMEMBERED: NonZeroUsize = NonZeroUsize::new(4096).unwrap();

/// A file may be written again within one step of its file system's clock, so a tag is remembered only after this.
const SETTLING_TIME: Duration = Duration::from_secs(1);

/// What changes whenever a file does. Unlike its other times, no tool can set `changed`.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Stamp {
    device: u64,
    inode: u64,
    length: u64,
    changed: SystemTime,
}

/// When a file's content or attributes last changed on this machine.
pub(super) fn changed_at(metadata: &Metadata) -> SystemTime {
    let seconds = metadata.ctime().try_into().unwrap_or(0);
    UNIX_EPOCH + Duration::new(seconds, metadata.ctime_nsec().try_into().unwrap_or(0))
}

pub(super) struct Tags(Mutex<LruCache<Stamp, String>>);

impl Tags {
    pub(super) fn new() -> Self {
        Self(LruCache::sparse(MAX_REMEMBERED).into())
    }

    /// This blocks.
    pub(super) fn of(&self, Opened { metadata, content, .. }: &Opened) -> io::Result<String> {
        let changed = changed_at(metadata);
        let stamp = Stamp {
            device: metadata.dev(),
            inode: metadata.ino(),
            length: metadata.len(),
            changed,
        };
        if let Some(tag) = self.0.lock().get(&stamp) {
            return Ok(tag.clone());
        }
        let is_settled = changed.elapsed().is_ok_and(|age| age >= SETTLING_TIME);
        let mut hash = Sha256::new();
        match content {
            Content::Read(bytes) => hash.update(bytes),
            Content::Open(file) if stamp.length <= MAX_HASHED => {
                let mut reader = file;
                io::copy(&mut reader.take(stamp.length), &mut hash)?;
                reader.rewind()?;
            }
            Content::Open(_) => {
                let nanos = changed.duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos();
                hash.update(format!("{} {} {nanos}", stamp.inode, stamp.length));
            }
        }
        let tag = format!("{:.32x}", hash.finalize());
        if is_settled {
            self.0.lock().put(stamp, tag.clone());
        }
        Ok(tag)
    }
}
