//! An app's `vendor` folder, which has a copy of the SDK and the manifest's schema.
//!
//! `wrack.sum` there says which version of Wrack wrote those files, and has a checksum of each. That tells a local
//! edit from a file that is merely old.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::{fmt, fs, io};

use anyhow::Context;
use include_dir::{Dir, include_dir};
use sha2::{Digest, Sha256};

use crate::template::{self, VERSION};

/// The SDK is embedded in this binary, since it is in no registry and the checkout may be gone.
pub(crate) static SDK: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/templates/sdk");

const SUMS: &str = "wrack.sum";

/// Version 0.1.0 wrote no checksums.
const SUMS_OF_FIRST_RELEASE: &str = include_str!("../../templates/vendor-0.1.0.sum");

pub(crate) struct Vendor(PathBuf);

/// What one version of Wrack has written: each file's checksum, by its path in the folder.
#[derive(PartialEq)]
pub(crate) struct Sums {
    pub(crate) version: String,
    files: BTreeMap<String, String>,
}

impl Vendor {
    pub(crate) fn of(app: &Path) -> Self {
        Self(app.join("vendor"))
    }

    pub(crate) fn has_sdk(&self) -> bool {
        self.0.join("wrack-sdk").is_dir()
    }

    /// Prints a note if the app has a copy of the SDK that `wrack upgrade` would replace.
    pub(crate) fn note_if_older(app: &Path) {
        let vendor = Self::of(app);
        if !vendor.has_sdk() {
            return;
        }
        if let Ok(sums) = vendor.sums()
            && !sums.is_newer()
            && sums != Sums::of(&current_files())
        {
            eprintln!(
                "note: vendor/wrack-sdk is older than this command; `wrack upgrade` replaces it"
            );
        }
    }

    /// What the folder was last given.
    pub(crate) fn sums(&self) -> anyhow::Result<Sums> {
        let file = self.0.join(SUMS);
        let text = match fs::read(&file) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => SUMS_OF_FIRST_RELEASE.into(),
            read => read.with_context(|| format!("cannot read {}", file.display()))?,
        };
        Sums::parse(&String::from_utf8_lossy(&plain(&text)))
            .with_context(|| format!("{} is damaged", file.display()))
    }

    /// The files that [`write`](Self::write) would replace or delete, and that no Wrack has written as they are.
    pub(crate) fn edited_files(&self, old: &Sums) -> Vec<PathBuf> {
        let new = Sums::of(&current_files());
        let names: BTreeSet<_> = old.files.keys().chain(new.files.keys()).collect();
        let is_edited = |name: &&String| match fs::read(self.0.join(name)) {
            Ok(content) => {
                [old, &new].iter().all(|sums| sums.files.get(*name) != Some(&checksum(&content)))
            }
            Err(cause) => cause.kind() != io::ErrorKind::NotFound,
        };
        names.into_iter().filter(is_edited).map(|name| Path::new("vendor").join(name)).collect()
    }

    /// Writes this version's files, deletes those that only `old` has, and returns whether anything has changed.
    ///
    /// The checksums go last, so a run that is cut short can be repeated.
    pub(crate) fn write(&self, old: Option<&Sums>) -> io::Result<bool> {
        let files = current_files();
        let sums = Sums::of(&files);
        let mut has_changed = false;
        for name in
            old.iter().flat_map(|old| old.files.keys()).filter(|name| !files.contains_key(*name))
        {
            match fs::remove_file(self.0.join(name)) {
                Err(cause) if cause.kind() != io::ErrorKind::NotFound => return Err(cause),
                _ => has_changed = true,
            }
        }
        for (name, content) in files.into_iter().chain([(SUMS.into(), sums.to_string().into())]) {
            let path = self.0.join(name);
            if fs::read(&path).is_ok_and(|old| plain(&old) == content) {
                continue;
            }
            let partial = path.with_added_extension("partial");
            fs::create_dir_all(path.parent().unwrap_or(&self.0))?;
            fs::write(&partial, content)?;
            fs::rename(partial, path)?;
            has_changed = true;
        }
        Ok(has_changed)
    }
}

impl Sums {
    fn of(files: &BTreeMap<String, Vec<u8>>) -> Self {
        let files = files.iter().map(|(name, content)| (name.clone(), checksum(content)));
        Self { version: VERSION.into(), files: files.collect() }
    }

    fn parse(text: &str) -> Option<Self> {
        let mut lines = text.lines().map(str::trim).filter(|line| !line.is_empty());
        let version = lines.next()?.strip_prefix("# Written by wrack ")?.into();
        // These files may be deleted, so none may be outside the folder.
        let is_inside = |name: &str| name.split('/').all(|part| !matches!(part, "" | "." | ".."));
        let file = |line: &str| {
            let (sum, name) = line.split_once("  ").filter(|(_, name)| is_inside(name))?;
            Some((name.into(), sum.into()))
        };
        Some(Self { version, files: lines.map(file).collect::<Option<_>>()? })
    }

    /// Whether a later version than this command wrote them.
    pub(crate) fn is_newer(&self) -> bool {
        let numbers = |version: &str| {
            Vec::from_iter(version.split(['.', '-']).map_while(|part| part.parse::<u64>().ok()))
        };
        numbers(&self.version) > numbers(VERSION)
    }
}

/// The form that `sha256sum --check` reads.
impl fmt::Display for Sums {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "# Written by wrack {}", self.version)?;
        self.files.iter().try_for_each(|(name, sum)| writeln!(f, "{sum}  {name}"))
    }
}

fn current_files() -> BTreeMap<String, Vec<u8>> {
    let sdk = template::files(&SDK, "")
        .into_iter()
        .map(|(path, content)| (format!("wrack-sdk/{}", path.display()), content));
    sdk.chain([("wrack.schema.json".into(), wrack::Manifest::json_schema().into())]).collect()
}

fn checksum(content: &[u8]) -> String {
    format!("{:x}", Sha256::digest(plain(content)))
}

/// Text without the byte-order mark and the line ends that git or an editor may have given it, which are no edit.
fn plain(content: &[u8]) -> Vec<u8> {
    let (text, ..) = encoding_rs::UTF_8.decode(content);
    text.replace("\r\n", "\n").into()
}
