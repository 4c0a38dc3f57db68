//! Machine code kept in the state folder, so that a restart or a rollback need not compile.

use std::collections::BTreeSet;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::Write;
use std::path::PathBuf;
use std::sync::Arc;
use std::{fs, io};

use wasmtime::Module;
use wasmtime::component::Component;

use super::shared_modules::SharedModule;
use super::{Engine, Engines};
use crate::observe::logging::SANDBOX_TARGET;

/// The flags of a component: which engine it is for, and what only its own bytes could tell.
const CONCURRENT: u8 = 1;
const SPOILED_BY_FETCH: u8 = 2;

/// The ending of the file that lists the modules of a component, with a digest on each line.
const MODULE_LIST: &str = "modules";

/// A folder with one file for each component, and one for each module that components share, named by its digest.
/// Losing any of the files is harmless.
///
/// A file holds one byte of flags, then a checksum, and then the machine code.
#[derive(Clone)]
pub(crate) struct CodeCache {
    folder: PathBuf,
}

impl CodeCache {
    /// `folder` must be one that only this user can write to, since what is in it gets run.
    pub(crate) fn new(folder: PathBuf) -> Self {
        Self { folder }
    }

    /// Also gives whether a fetch spoils its instances.
    pub(super) fn load(
        &self,
        engines: &Engines,
        digest: &str,
    ) -> Option<(Arc<Engine>, Component, bool)> {
        let file = fs::read(self.folder.join(digest)).ok()?;
        let flags = file.first().copied().unwrap_or_default();
        let owner = engines.get(flags & CONCURRENT != 0).ok()?;
        let engine = owner.linker.engine();
        let code = self.code_in(&file, engine, digest)?;
        #[allow(unsafe_code)]
        // SAFETY: these must be bytes that the engine serialized. Only `write` writes to the
        // folder, which is private, and the checksum shows that they are what it wrote.
        let component = unsafe { Component::deserialize(engine, code) }.ok()?;
        Some((owner, component, flags & SPOILED_BY_FETCH != 0))
    }

    /// A module that [`store_module`](Self::store_module) has stored for an engine with the same settings.
    pub(crate) fn load_module(&self, engine: &wasmtime::Engine, digest: &str) -> Option<Module> {
        let file = fs::read(self.folder.join(digest)).ok()?;
        let Some(code) = self.code_in(&file, engine, digest) else {
            // A module is stored only if its file is missing.
            self.remove(digest);
            return None;
        };
        #[allow(unsafe_code)]
        // SAFETY: as in `load`.
        unsafe { Module::deserialize(engine, code) }.ok()
    }

    fn code_in<'a>(
        &self,
        file: &'a [u8],
        engine: &wasmtime::Engine,
        digest: &str,
    ) -> Option<&'a [u8]> {
        let parts = file.get(1..).and_then(<[u8]>::split_first_chunk);
        let whole = parts.filter(|(sum, code)| **sum == checksum(engine, digest, code));
        if whole.is_none() {
            tracing::warn!(
                target: SANDBOX_TARGET,
                "{} is damaged or for other engine settings, so it is compiled again",
                self.folder.join(digest).display()
            );
        }
        whole.map(|(_, code)| code)
    }

    pub(super) fn store(
        &self,
        engine: &Engine,
        digest: &str,
        component: &Component,
        modules: &[SharedModule],
        is_spoiled_by_fetch: bool,
    ) {
        for module in modules {
            self.store_module(&module.digest, &module.code);
        }
        let flags = (u8::from(engine.is_concurrent) * CONCURRENT)
            | (u8::from(is_spoiled_by_fetch) * SPOILED_BY_FETCH);
        self.write(component.engine(), digest, flags, component.serialize());
        if !modules.is_empty() {
            let list: String = modules.iter().flat_map(|module| [&module.digest, "\n"]).collect();
            let _ = fs::write(self.folder.join(digest).with_extension(MODULE_LIST), list);
        }
    }

    pub(crate) fn store_module(&self, digest: &str, module: &Module) {
        if !self.folder.join(digest).exists() {
            self.write(module.engine(), digest, 0, module.serialize());
        }
    }

    fn write(
        &self,
        engine: &wasmtime::Engine,
        digest: &str,
        flags: u8,
        code: wasmtime::Result<Vec<u8>>,
    ) {
        let written = code.and_then(|code| {
            fs::create_dir_all(&self.folder)?;
            // A write that is cut short fails the checksum, so it needs no temporary file.
            let mut file = fs::File::create(self.folder.join(digest))?;
            file.write_all(&[flags])?;
            file.write_all(&checksum(engine, digest, &code))?;
            Ok(file.write_all(&code)?)
        });
        if let Err(cause) = written {
            let folder = self.folder.display();
            tracing::warn!(target: SANDBOX_TARGET, "cannot cache compiled code in {folder}: {cause}");
            self.remove(digest);
        }
    }

    fn remove(&self, digest: &str) {
        let path = self.folder.join(digest);
        let _ = fs::remove_file(path.with_extension(MODULE_LIST));
        let _ = fs::remove_file(path);
    }

    /// Removes every entry but those of the components in `digests`, and of their modules.
    pub(crate) fn retain(&self, digests: &BTreeSet<String>) -> io::Result<()> {
        let entries = self.folder.read_dir()?.flatten();
        let names: Vec<_> =
            entries.filter_map(|entry| entry.file_name().into_string().ok()).collect();
        let is_kept_list = |name: &&String| {
            name.split_once('.')
                .is_some_and(|(digest, ending)| ending == MODULE_LIST && digests.contains(digest))
        };
        let lists = names.iter().filter(is_kept_list);
        let modules: String =
            lists.flat_map(|name| fs::read_to_string(self.folder.join(name))).collect();
        let is_digest =
            |name: &str| name.len() == 64 && name.bytes().all(|b| b.is_ascii_hexdigit());
        for name in names {
            if is_digest(&name) && !digests.contains(&name) && !modules.contains(&name) {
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
