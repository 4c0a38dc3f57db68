//! Works out what a path on the command line means.

use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use wrack::{
    Admin, AdminBuilder, Handler, Host, HostBuilder, LogSettings, Manifest, Server, ServerBuilder,
};

pub(crate) const STATE_FOLDER: &str = ".wrack";

/// The folder within that for the socket of `wrack dev`, which may run beside a `wrack serve`.
pub(crate) const DEV_FOLDER: &str = "dev";

/// The positional argument that most commands share.
#[derive(clap::Args)]
pub(crate) struct AppPath {
    /// A wrack.toml, spin.toml or config.ru, or a folder with one; a Rust crate; Python's module:app; a JavaScript
    /// module; a folder of .wasm files, or one of those [default: the current folder]
    path: Option<PathBuf>,
}

impl AppPath {
    pub(crate) fn find(&self) -> anyhow::Result<App> {
        App::find(self.path.as_deref())
    }

    /// A folder on the way to the app that is a symlink: in the path as it was typed, or the one that the
    /// shell is in.
    pub(crate) fn through_link(&self) -> Option<PathBuf> {
        let typed = self.path.as_deref().unwrap_or(Path::new("."));
        let here = std::env::var_os("PWD").map(PathBuf::from).filter(|here| {
            typed.is_relative() && here.canonicalize().ok() == std::env::current_dir().ok()
        });
        // Collecting drops a final slash, with which a link would be followed.
        let folders = typed.ancestors().map(|path| path.components().collect::<PathBuf>());
        folders.chain(here).find(|path| path.is_symlink() && path.is_dir())
    }
}

/// The kinds of path that can be served as an app.
pub(crate) enum App {
    Manifest(PathBuf),
    Crate(PathBuf),
    Folder(PathBuf),
    Component(PathBuf),
}

/// How an app listens and logs, which only a restart can change.
#[derive(PartialEq)]
pub(crate) struct ProcessSettings {
    pub(crate) listen: String,
    pub(crate) server: ServerBuilder,
    pub(crate) admin: AdminBuilder,
    pub(crate) log: LogSettings,
}

impl App {
    pub(crate) fn find(given: Option<&Path>) -> anyhow::Result<Self> {
        let path = given.unwrap_or(Path::new("."));
        if Manifest::is_implied_by(path) && !path.is_dir() {
            return Ok(Self::Manifest(path.into()));
        }
        let metadata =
            path.metadata().with_context(|| format!("cannot read {}", path.display()))?;
        Ok(if !metadata.is_dir() {
            match path.extension() {
                Some(extension) if extension.eq_ignore_ascii_case("toml") => {
                    Self::Manifest(path.into())
                }
                _ => Self::Component(path.into()),
            }
        } else if let Some(manifest) = Manifest::find_in(given.unwrap_or(Path::new(""))) {
            Self::Manifest(manifest)
        } else if path.join("Cargo.toml").exists() {
            Self::Crate(path.canonicalize()?)
        } else if given.is_none() && Host::builder().handlers_dir(path).routes()?.is_empty() {
            // An empty folder that the user named may get its files later. An empty current folder
            // more likely means that the command was run in the wrong place.
            bail!(
                "there is no wrack.toml, Cargo.toml, spin.toml, config.ru or .wasm file here; name the app's path"
            );
        } else {
            Self::Folder(path.into())
        })
    }

    pub(crate) fn manifest(&self) -> Option<&Path> {
        if let Self::Manifest(path) = self { Some(path) } else { None }
    }

    /// The folder that its sources are in.
    pub(crate) fn folder(&self) -> PathBuf {
        let folder = self.state_folder().with_file_name(".");
        folder.canonicalize().unwrap_or(folder)
    }

    pub(crate) fn state_folder(&self) -> PathBuf {
        match self {
            Self::Manifest(file) | Self::Component(file) => file.with_file_name(STATE_FOLDER),
            Self::Crate(folder) | Self::Folder(folder) => folder.join(STATE_FOLDER),
        }
    }

    pub(crate) fn host(&self) -> Result<HostBuilder, wrack::Error> {
        self.describe(Host::builder()).map(|(host, _)| host)
    }

    /// Adds the app, as it is on disk now, to `host`.
    pub(crate) fn describe(
        &self,
        host: HostBuilder,
    ) -> Result<(HostBuilder, ProcessSettings), wrack::Error> {
        let host = match self {
            Self::Manifest(path) => {
                let manifest = Manifest::load(path)?;
                let listen = manifest.listen();
                let server = manifest.server();
                let admin = manifest.admin();
                let host = manifest.apply(host)?;
                return Ok((host, ProcessSettings { listen, server, admin, log: manifest.log() }));
            }
            Self::Crate(path) => at_root(host, path, Handler::from_crate(path)),
            Self::Component(path) => at_root(host, path, Handler::from_file(path)),
            Self::Folder(path) => host.handlers_dir(path),
        };
        let defaults = ProcessSettings {
            listen: Manifest::DEFAULT_LISTEN.into(),
            server: Server::builder(),
            admin: Admin::builder(),
            log: LogSettings::default(),
        };
        Ok((host, defaults))
    }
}

/// Serves one handler at `/`, with the name of its file or folder turned into a valid handler name.
fn at_root(host: HostBuilder, path: &Path, handler: Handler) -> HostBuilder {
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    let name = stem.replace(|c: char| !c.is_ascii_alphanumeric() && !"_.".contains(c), "-");
    let name = format!("{:.64}", name.trim_start_matches(['-', '_', '.']));
    let name = if name.is_empty() { "app" } else { &name };
    host.handler(name, handler).route("/", name)
}
