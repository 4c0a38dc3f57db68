//! Machine code kept in the state folder, so that a restart or a rollback need not compile.

use std::collections::BTreeSet;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::Write;
use std::path::PathBuf;
use std::sync::Arc;
use std::{fs, io};

use wasmtime::component::Component;

use super::{Engine, Engines};
use crate::observe::logging::SANDBOX_TARGET;

/// A folder with one file for each component, named by its digest. Losing any of the files is harmless.
///
/// A file holds one byte that says which engine it is for, then a checksum, and then the machine code.
#[derive(Clone)]
pub(crate) struct CodeCache {
    folder: PathBuf,
}

impl CodeCache {
    /// `folder` must be one that only this user can write to, since what is in it gets run.
    pub(crate) fn new(folder: PathBuf) -> Self {
        Self { folder }
    }

    pub(super) fn load(&self, engines: &Engines, digest: &str) -> Option<(Arc<Engine>, Component)> {
        let path = self.folder.join(digest);
        let file = fs::read(&path).ok()?;
        let (kind, file) = file.split_first().unwrap_or((&0, &[]));
        let owner = engines.get(*kind == 1).ok()?;
        let engine = owner.linker.engine();
        let Some((_, code)) =
            file.split_first_chunk().filter(|(sum, code)| **sum == checksum(engine, digest, code))
        else {
            tracing::warn!(
                target: SANDBOX_TARGET,
                "{} is damaged or for other engine settings, so it is compiled again",
                path.display()
            );
            return None;
        };
        #[allow(unsafe_code)]
        // SAFETY: these must be bytes that `Component::serialize` made. Only `store` writes to the
        // folder, which is private, and the checksum shows that they are what it wrote.
        let component = unsafe { Component::deserialize(engine, code) }.ok()?;
        Some((owner, component))
    }

    pub(super) fn store(&self, digest: &str, component: &Component, is_concurrent: bool) {
        let write = || -> wasmtime::Result<()> {
            let code = component.serialize()?;
            fs::create_dir_all(&self.folder)?;
            // A write that is cut short fails the checksum, so it needs no temporary file.
            let mut file = fs::File::create(self.folder.join(digest))?;
            file.write_all(&[is_concurrent.into()])?;
            file.write_all(&checksum(component.engine(), digest, &code))?;
            Ok(file.write_all(&code)?)
        };
        if let Err(cause) = write() {
            let folder = self.folder.display();
            tracing::warn!(target: SANDBOX_TARGET, "cannot cache compiled code in {folder}: {cause}");
            self.remove(digest);
        }
    }

    fn remove(&self, digest: &str) {
        let _ = fs::remove_file(self.folder.join(digest));
    }

    /// Removes every entry whose digest is not in `digests`.
    pub(crate) fn retain(&self, digests: &BTreeSet<String>) -> io::Result<()> {
        let names = self
            .folder
            .read_dir()?
            .flatten()
            .filter_map(|entry| entry.file_name().into_string().ok());
        let is_digest =
            |name: &String| name.len() == 64 && name.bytes().all(|b| b.is_ascii_hexdigit());
        for name in names {
            if is_digest(&name) && !digests.contains(&name) {
                self.remove(&name);
            }
        }
        Ok(())
    }
}

/// A checksum that detects damage. It also covers the engine's settings and the component's digest, so
/// that no entry can pass for another.
///
/// A cryptographic hash would only slow a restart, since whoever can write the file can write its hash
/// too.
fn checksum(engine: &wasmtime::Engine, digest: &str, code: &[u8]) -> [u8; 8] {
    let mut hasher = DefaultHasher::new();
    (engine.precompile_compatibility_hash(), digest, code.len(), crc32fast::hash(code))
        .hash(&mut hasher);
    hasher.finish().to_le_bytes()
}
