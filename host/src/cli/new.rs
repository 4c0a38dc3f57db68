//! `wrack new`, which makes an app from a template.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use include_dir::{Dir, include_dir};

use crate::template;
use crate::vendor::Vendor;

/// What the Rust templates share. A template's own file replaces one of the same name here.
static COMMON: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/templates/common");
static WEB: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/templates/web");
static API: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/templates/api");
static DB: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/templates/db");
static AXUM: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/templates/axum");
static RACK: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/templates/rack");
static FLASK: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/templates/flask");
static FASTAPI: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/templates/fastapi");
static HONO: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/templates/hono");

/// Names that cargo refuses for a library, or that the app's own dependencies have.
const RESERVED_NAMES: &[&str] = &[
    "alloc",
    "askama",
    "axum",
    "core",
    "crate",
    "http",
    "self",
    "serde",
    "std",
    "super",
    "test",
    "tokio",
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
    /// Pages with a layout, a database, a form and a flash message
    Web,
    /// A versioned JSON resource
    Api,
    /// A page of notes, with a SQLite database and a stylesheet
    Db,
    /// An axum router
    Axum,
    /// A Rack app, in Ruby
    Rack,
    /// A Flask app, in Python
    Flask,
    /// A FastAPI app, in Python
    Fastapi,
    /// A Hono app, in TypeScript
    Hono,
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
        let template = match self.template {
            Template::Web => &WEB,
            Template::Api => &API,
            Template::Db => &DB,
            Template::Axum => &AXUM,
            Template::Rack => &RACK,
            Template::Flask => &FLASK,
            Template::Fastapi => &FASTAPI,
            Template::Hono => &HONO,
        };
        let is_rust = template.contains("Cargo.toml.in");
        ensure!(
            !is_rust || !RESERVED_NAMES.contains(&&*name.replace('-', "_")),
            "Rust already uses the name `{name}`; choose another"
        );
        let is_free =
            !folder.exists() || folder.read_dir().is_ok_and(|mut entries| entries.next().is_none());
        ensure!(is_free, "{} already exists; choose another name", folder.display());

        let shared = || {
            write(&COMMON, folder, &name).and_then(|()| Vendor::of(folder).write(None)).map(drop)
        };
        (if is_rust { shared() } else { Ok(()) })
            .and_then(|()| write(template, folder, &name))
            .with_context(|| format!("cannot write to {}", folder.display()))?;
        Ok(writeln!(io::stdout(), "Made {name}. Next:\n  cd {}\n  wrack dev", folder.display())?)
    }
}

/// Copies `template` into `root`, for an app called `name`.
fn write(template: &Dir<'_>, root: &Path, name: &str) -> io::Result<()> {
    for (path, content) in template::files(template, name) {
        let path = root.join(path);
        fs::create_dir_all(path.parent().unwrap_or(root))?;
        fs::write(path, content)?;
    }
    Ok(())
}
