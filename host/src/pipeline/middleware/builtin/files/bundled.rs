//! Static files that come from a bundle. Each is known by its digest, and a page of another version of the
//! app still gets the assets that it names.

use std::path::Path;
use std::sync::Arc;

use super::lookup::{self, Found, Opened};
use crate::pipeline::middleware::InApp;
use crate::supply::bundle::paths::plain;
use crate::system::blocking;

/// The folder or the file that a `static` middleware serves, as a part of a bundle.
pub(super) struct Bundled {
    app: Arc<InApp>,
    /// Its path in the bundle.
    root: String,
    is_folder: bool,
}

impl Bundled {
    /// Returns `None` for a folder that handlers write to, which is no part of the bundle.
    pub(super) fn new(app: &Arc<InApp>, found: &Path, is_folder: bool) -> Option<Self> {
        let root = plain(found.strip_prefix(&app.paths.files).ok()?).ok()?;
        Some(Self { app: Arc::clone(app), root, is_folder })
    }

    fn path_of(&self, name: &str) -> String {
        match &*self.root {
            root if !self.is_folder => root.into(),
            "" => name.into(),
            root => format!("{root}/{name}"),
        }
    }

    pub(super) fn digest_of(&self, file: &Opened) -> Option<String> {
        let path = self.path_of(&file.name) + file.encoding.map_or("", |encoding| encoding.ending);
        self.app.index.files.get(&path).map(|entry| entry.sha256.clone())
    }

    /// Looks among the app's other versions for a file that this one lacks.
    pub(super) async fn find_elsewhere(&self, name: String) -> std::io::Result<Found> {
        let path = self.path_of(&name);
        let Some((file, digest)) = self.app.other_versions.open(&path).await else {
            return Ok(Found::Nothing);
        };
        let mut found = blocking::run(move || lookup::read(file, name, None)).await?;
        if let Found::File(opened) = &mut found {
            opened.digest = Some(digest);
        }
        Ok(found)
    }
}

/// Whether a file's name has a hash of its content in it, as `app.3f9a1c.js` and `index-BxKqPzTa.css` do.
/// Only such a file outlives its version: any other that a deploy leaves out is meant to be gone.
pub(super) fn is_hashed(path: &str) -> bool {
    let Some((stem, _extension)) = path.rsplit_once('.') else { return false };
    let is_hash = |word: &str| {
        let has = |test: fn(&u8) -> bool| word.as_bytes().iter().any(test);
        let capitals = word.bytes().skip(1).filter(u8::is_ascii_uppercase).count();
        let is_hex = word.bytes().all(|byte| byte.is_ascii_hexdigit());
        let is_mixed = has(u8::is_ascii_digit) && has(u8::is_ascii_alphabetic) || capitals >= 2;
        (word.len() >= 6 && is_hex) || (word.len() >= 8 && is_mixed)
    };
    let name = stem.rsplit('/').next().unwrap_or(stem);
    // A hash in Base64 may have a `-` or a `_` of its own.
    let last_eight =
        name.get(name.len().saturating_sub(9)..).and_then(|end| end.strip_prefix(['-', '.']));
    stem.split(['/', '.', '-', '_', '~']).any(is_hash)
        || last_eight
            .is_some_and(|end| end.contains(|c: char| c.is_ascii_uppercase()) && is_hash(end))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_from_bundlers_are_hashed_and_plain_ones_are_not() {
        for name in [
            "app.3f9a1c.js",
            "assets/index-BxKqPzTa.css",
            "assets/index-B_x9-zTa.js",
            "chunk-5RNKQHZD.js",
            "application-908e25f4bf641868d8683022a5b62f54.css",
            "2f1c9a7e/main.js.map",
        ] {
            assert!(is_hashed(name), "{name}");
        }
        for name in [
            "style.css",
            "secret.txt",
            "jquery-3.7.1.min.js",
            "prices-2026-01.pdf",
            "README",
            "ReadMe.txt",
        ] {
            assert!(!is_hashed(name), "{name}");
        }
    }
}
