//! Works out what a path on the command line means.

use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use wrack::{Builder, Handler, Host, Manifest, Server, ServerBuilder};

/// The positional argument that most commands share.
#[derive(clap::Args)]
pub(crate) struct AppPath {
    /// A manifest, a folder with a wrack.toml, a Rust crate, a folder of .wasm files, or one .wasm
    /// file [default: the current folder]
    path: Option<PathBuf>,
}

impl AppPath {
    pub(crate) fn open(&self) -> anyhow::Result<App> {
        App::open(self.path.as_deref())
    }
}

/// A host and its server, described but not started.
pub(crate) struct App {
    pub(crate) host: Builder,
    pub(crate) server: ServerBuilder,
    pub(crate) listen: String,
}

impl App {
    pub(crate) fn open(given: Option<&Path>) -> anyhow::Result<Self> {
        let path = given.unwrap_or(Path::new("."));
        let metadata =
            path.metadata().with_context(|| format!("cannot read {}", path.display()))?;
        if !metadata.is_dir() {
            return match path.extension() {
                Some(extension) if extension.eq_ignore_ascii_case("toml") => {
                    Self::from_manifest(path)
                }
                _ => Ok(Self::at_root(path, Handler::from_file(path))),
            };
        }

        let manifest = given.unwrap_or(Path::new("")).join("wrack.toml");
        if manifest.symlink_metadata().is_ok() {
            return Self::from_manifest(&manifest);
        }
        if path.join("Cargo.toml").exists() {
            return Ok(Self::at_root(&path.canonicalize()?, Handler::from_crate(path)));
        }
        let app = Self::with_defaults(Host::builder().handlers_dir(path));
        // A folder that was named may be waiting for its files. This one is more likely a mistake.
        if given.is_none() && app.host.routes()?.is_empty() {
            bail!("there is no wrack.toml, Cargo.toml or .wasm file here; name the app's path");
        }
        Ok(app)
    }

    fn from_manifest(path: &Path) -> anyhow::Result<Self> {
        let manifest = Manifest::load(path)?;
        let host = manifest.apply(Host::builder())?;
        Ok(Self { host, server: manifest.server(), listen: manifest.listen().into() })
    }

    /// Serves one handler at `/`, named after its file or folder as far as the rules allow.
    fn at_root(path: &Path, handler: Handler) -> Self {
        let stem = path.file_stem().unwrap_or_default().to_string_lossy();
        let name = stem.replace(|c: char| !c.is_ascii_alphanumeric() && !"_.".contains(c), "-");
        let name = format!("{:.64}", name.trim_start_matches(['-', '_', '.']));
        let name = if name.is_empty() { "app" } else { &name };
        Self::with_defaults(Host::builder().handler(name, handler).route("/", name))
    }

    fn with_defaults(host: Builder) -> Self {
        Self { host, server: Server::builder(), listen: Manifest::DEFAULT_LISTEN.into() }
    }
}
