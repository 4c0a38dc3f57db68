//! Fills in a folder of templates that is embedded in the binary.

use std::path::PathBuf;

use include_dir::{Dir, DirEntry};

pub(crate) const VERSION: &str = env!("CARGO_PKG_VERSION");

/// The path and the content of each file, for an app called `name`. A file that ends in `.in` loses that, and has its
/// `{{name}}` and `{{version}}` filled in.
pub(crate) fn files(template: &Dir<'_>, name: &str) -> Vec<(PathBuf, Vec<u8>)> {
    let mut all = Vec::new();
    for entry in template.entries() {
        let path = entry.path();
        match entry {
            DirEntry::Dir(folder) => all.extend(files(folder, name)),
            DirEntry::File(file) if path.extension() == Some("in".as_ref()) => {
                let text = String::from_utf8_lossy(file.contents());
                let text = text.replace("{{name}}", name).replace("{{version}}", VERSION);
                // A template named `.gitignore` would hide files from Wrack's own repository too.
                let path = if path.ends_with("gitignore.in") {
                    ".gitignore".into()
                } else {
                    path.with_extension("")
                };
                all.push((path, text.into()));
            }
            DirEntry::File(file) => all.push((path.into(), file.contents().into())),
        }
    }
    all
}
