//! Wrack's libraries for Ruby, Python and JavaScript, which are in the binary, and are unpacked for the tools to read.

use std::fs::{self, DirBuilder};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use include_dir::{Dir, DirEntry, File, include_dir};
use sha2::{Digest, Sha256};

use crate::supply::toolchain::compiler::cache_folder;

static FILES: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/templates/libraries");

pub(crate) struct Library {
    /// Wrack's folder in the user's cache.
    cache: PathBuf,
    unpacked: PathBuf,
}

impl Library {
    /// Blocks on the disk.
    pub(super) fn unpack() -> Result<Self, String> {
        let cache = cache_folder()?.join("wrack");
        let unpacked = cache.join("libraries").join(Self::digest());
        if !unpacked.exists() {
            // The folder gets its name once it is whole. If another process was quicker, its copy is as good.
            let partial = unpacked.with_extension(crate::system::random::number().to_string());
            let written = write(&partial).and_then(|()| fs::rename(&partial, &unpacked));
            let _ = fs::remove_dir_all(&partial);
            if let Err(cause) = written
                && !unpacked.exists()
            {
                return Err(format!("cannot write to {}: {cause}", unpacked.display()));
            }
        }
        Ok(Self { cache, unpacked })
    }

    pub(super) fn digest() -> &'static str {
        static DIGEST: LazyLock<String> = LazyLock::new(|| {
            let mut hash = Sha256::new();
            for file in files(&FILES) {
                hash.update(format!("{} {}\n", file.path().display(), file.contents().len()));
                hash.update(file.contents());
            }
            format!("{:.16x}", hash.finalize())
        });
        &DIGEST
    }

    /// The library of one language, or `wit`.
    pub(crate) fn folder(&self, name: &str) -> PathBuf {
        self.unpacked.join(name)
    }

    /// Where what is downloaded for a language is kept, for all of this user's apps.
    pub(crate) fn tools(&self, language: &str) -> Result<PathBuf, String> {
        let folder = self.cache.join(language);
        let made = DirBuilder::new().recursive(true).mode(0o700).create(&folder);
        made.map_err(|cause| format!("cannot make {}: {cause}", folder.display()))?;
        Ok(folder)
    }
}

fn write(root: &Path) -> io::Result<()> {
    files(&FILES).into_iter().try_for_each(|file| {
        let path = root.join(file.path());
        fs::create_dir_all(path.parent().unwrap_or(root))?;
        fs::write(path, file.contents())
    })
}

fn files(folder: &'static Dir<'static>) -> Vec<&'static File<'static>> {
    let within = |entry: &'static DirEntry<'static>| match entry {
        DirEntry::Dir(inner) => files(inner),
        DirEntry::File(file) => vec![file],
    };
    folder.entries().iter().flat_map(within).collect()
}
