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

/// The endings of the files that bundlers name by their content, for pages to load.
const CODE_ENDINGS: &[&str] = &["js", "mjs", "css", "map", "wasm", "woff", "woff2", "ttf", "otf"];
const IMAGE_ENDINGS: &[&str] = &["avif", "gif", "ico", "jpeg", "jpg", "png", "svg", "webp"];

/// Whether a file is an asset with a hash of its content in its name, as `app.3f9a1c.js` and
/// `index-BxKqPzTa.css` are. Only such a file outlives its version, and any other that a deploy leaves out is
/// meant to be gone. So a doubtful name does not count.
pub(super) fn is_hashed(path: &str) -> bool {
    let name = path.rsplit('/').next().unwrap_or(path);
    let Some((stem, ending)) = name.rsplit_once('.') else { return false };
    let is_code = CODE_ENDINGS.contains(&ending);
    let is_hex_hash = |word: &str| {
        let digits = word.bytes().filter(u8::is_ascii_digit).count();
        let is_mixed = (1..word.len()).contains(&digits);
        word.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
            && match word.len() {
                0..6 => false,
                6..8 => is_code && is_mixed,
                // The name of an image often has a date or a serial number.
                _ => is_code || is_mixed,
            }
    };
    // A hash in Base64 is the last eight characters, and may have a `-` or a `_` of its own.
    let ends_in_base64 = |stem: &str| {
        let hash = stem.get(stem.len().checked_sub(9)?..)?.strip_prefix(['-', '.'])?;
        let capitals = hash.bytes().skip(1).filter(u8::is_ascii_uppercase).count();
        Some(capitals >= 1 && (is_code || hash.contains(|c: char| c.is_ascii_lowercase())))
    };
    let without_inner_ending = stem.trim_end_matches(".js").trim_end_matches(".css");
    (is_code || IMAGE_ENDINGS.contains(&ending))
        && (stem.split(['.', '-', '_', '~']).any(is_hex_hash)
            || ends_in_base64(without_inner_ending) == Some(true))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_from_bundlers_are_hashed() {
        let names = "app.3f9a1c.js assets/index-BxKqPzTa.css assets/index-B_x9-zTa.js chunk-5RNKQHZD.js \
            application-908e25f4bf641868d8683022a5b62f54.css main.20481177.js index-BxKqPzTa.js.map \
            logo.6ce24c58.svg hero-D4kPq9xZ.webp";
        for name in names.split(' ') {
            assert!(is_hashed(name), "{name}");
        }
    }

    #[test]
    fn names_from_people_and_cameras_are_not() {
        let names = "style.css jquery-3.7.1.min.js README CHANGELOG.md salaries-202412.csv report2024.pdf \
            export-3f9a1c2b.csv IMG_123456.jpg IMG_20241201.jpg scan-DSC01234.jpg facade.png facade.js \
            photos/3f9a1c2b/me.jpg team-Portrait.png é-ééééa.js";
        for name in names.split(' ') {
            assert!(!is_hashed(name), "{name}");
        }
    }
}
