//! `wrack new`, which makes an app from a template.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use include_dir::{Dir, DirEntry, include_dir};

/// A file that ends in `.in` has its `{{name}}` and `{{version}}` filled in. A template's own file
/// replaces a common one of the same name.
static COMMON: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/templates/common");
static WEB: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/templates/web");
static API: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/templates/api");
static DB: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/templates/db");

/// The SDK is embedded in this binary, since it is in no registry and the checkout may be gone.
pub(crate) static SDK: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/templates/sdk");

/// Names that cargo refuses for a library, or that the app's own dependencies have.
const RESERVED_NAMES: &[&str] = &[
    "alloc",
    "askama",
    "core",
    "crate",
    "http",
    "self",
    "serde",
    "std",
    "super",
    "test",
    "wrack_sdk",
];

/// Make an app in a new folder, ready for `wrack dev`
#[derive(clap::Args)]
#[command(after_help = "Example:\n  wrack new blog && cd blog && wrack dev")]
pub(crate) struct New {
    /// The folder to make. Its last part names the app
    #[arg(value_name = "NAME")]
    folder: PathBuf,

    /// What kind of app to start from
    #[arg(short, long, value_enum, default_value_t = Template::Web)]
    template: Template,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Template {
    /// Pages with a layout and a form
    Web,
    /// A versioned JSON resource
    Api,
    /// A page of notes, with a SQLite database and a stylesheet
    Db,
}

impl New {
    pub(crate) fn run(self) -> anyhow::Result<()> {
        let folder = &self.folder;
        let name = folder.file_name().unwrap_or_default().to_string_lossy();
        let is_valid = name.len() <= 64
            && name.starts_with(|c: char| c.is_ascii_alphabetic())
            && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '-' || c == '_');
        ensure!(
            is_valid,
            "an app's name is letters, digits, `-` and `_`, and starts with a letter"
        );
        ensure!(
            !RESERVED_NAMES.contains(&&*name.replace('-', "_")),
            "Rust already uses the name `{name}`; choose another"
        );
        let is_free =
            !folder.exists() || folder.read_dir().is_ok_and(|mut entries| entries.next().is_none());
        ensure!(is_free, "{} already exists; choose another name", folder.display());

        let template = match self.template {
            Template::Web => &WEB,
            Template::Api => &API,
            Template::Db => &DB,
        };
        write(&COMMON, folder, &name)
            .and_then(|()| write(template, folder, &name))
            .and_then(|()| write(&SDK, &folder.join("vendor/wrack-sdk"), &name))
            .and_then(|()| {
                fs::write(folder.join("vendor/wrack.schema.json"), wrack::Manifest::json_schema())
            })
            .with_context(|| format!("cannot write to {}", folder.display()))?;
        Ok(writeln!(io::stdout(), "Made {name}. Next:\n  cd {}\n  wrack dev", folder.display())?)
    }
}

/// Copies `template` into `root`, for an app called `name`.
fn write(template: &Dir<'_>, root: &Path, name: &str) -> io::Result<()> {
    fs::create_dir_all(root.join(template.path()))?;
    for entry in template.entries() {
        let path = root.join(entry.path());
        match entry {
            DirEntry::Dir(folder) => write(folder, root, name)?,
            DirEntry::File(file) if path.extension() == Some("in".as_ref()) => {
                let text = String::from_utf8_lossy(file.contents());
                let text = text
                    .replace("{{name}}", name)
                    .replace("{{version}}", env!("CARGO_PKG_VERSION"));
                // A template named `.gitignore` would hide files from Wrack's own repository too.
                let path = if path.ends_with("gitignore.in") {
                    root.join(".gitignore")
                } else {
                    path.with_extension("")
                };
                fs::write(path, text)?;
            }
            DirEntry::File(file) => fs::write(path, file.contents())?,
        }
    }
    Ok(())
}
