//! Runs the build for an app's language, unless the last one had the same sources.

use std::fs::{self, DirBuilder};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::PathBuf;

use tokio::process::Command;

use super::app::{Language, Script};
use super::folders::{lock, made};
use super::library::Library;
use super::sources::Sources;
use crate::Error;
use crate::supply::toolchain::process::{self, Failed};
use crate::supply::toolchain::ruby;
use crate::system::blocking;

const COMPONENT: &str = "component.wasm";

/// The file that says what the component was built from.
const STAMP: &str = "stamp";

/// Runs a [`Script`]'s build, and knows when it needs to run again.
#[derive(Debug)]
pub(crate) struct Runner {
    pub(crate) script: Script,
    /// The sources as they were when the last run began.
    built_from: Option<Sources>,
}

impl Runner {
    pub(crate) fn new(script: Script) -> Self {
        Self { script, built_from: None }
    }

    pub(crate) fn is_stale(&self) -> bool {
        self.built_from.as_ref() != Some(&Sources::of(&self.script))
    }

    pub(crate) async fn run(&mut self) -> Result<PathBuf, Error> {
        let sources = self.built_from.insert(Sources::of(&self.script));
        self.script.build(sources).await
    }
}

impl Script {
    /// The component's file. It is built unless the last build had the same sources.
    pub(crate) async fn component(&self) -> Result<PathBuf, Error> {
        let sources = Sources::of(self);
        let work = self.work_folder();
        let component = work.join(COMPONENT);
        let stamp = fs::read_to_string(work.join(STAMP));
        if component.exists() && stamp.is_ok_and(|stamp| stamp == self.stamp(&sources)) {
            return Ok(component);
        }
        self.build(&sources).await
    }

    async fn build(&self, sources: &Sources) -> Result<PathBuf, Error> {
        self.try_build(sources).await.map_err(|Failed { problem, stderr }| Error::Build {
            path: self.folder.join(&self.entry),
            problem,
            output: stderr,
        })
    }

    async fn try_build(&self, sources: &Sources) -> Result<PathBuf, Failed> {
        let work = self.work_folder();
        let unwritable = |cause: io::Error| format!("cannot write to {}: {cause}", work.display());
        if self.language != Language::Python {
            let entry = self.folder.join(&self.entry);
            entry.metadata().map_err(|cause| format!("cannot read it: {cause}"))?;
        }
        DirBuilder::new().recursive(true).mode(0o700).create(&work).map_err(unwritable)?;
        let absolute = std::path::absolute(&work).map_err(unwritable)?;
        let _lock = lock(&work).await.map_err(unwritable)?;
        let library = blocking::run(Library::unpack).await?;
        let partial = absolute.join("partial.wasm");

        // A bundler takes only what is imported. The other two put all the app's files in the component.
        let app = if self.language == Language::JavaScript {
            self.folder
                .join(".")
                .canonicalize()
                .map_err(|cause| format!("cannot read its folder: {cause}"))?
        } else {
            let sources = sources.clone();
            let from = self.folder.clone();
            let copy = absolute.join("app");
            blocking::run(move || sources.copy(&from, &copy).map(|()| copy)).await?
        };
        let tool = match self.language {
            Language::Ruby => None,
            Language::Python => Some(("python3", "python", "build.py")),
            Language::JavaScript => Some(("node", "javascript", "build.mjs")),
        };
        match tool {
            None => fs::write(&partial, ruby::build(self, &library, &app, &absolute).await?)
                .map_err(unwritable)?,
            Some((program, language, script)) => {
                let mut command = Command::new(program);
                command.arg(library.folder(language).join(script));
                command.arg("--app").arg(app).arg("--entry").arg(&self.entry);
                command
                    .arg("--wit")
                    .arg(library.folder("wit"))
                    .arg("--tools")
                    .arg(library.tools(language)?);
                command.arg("--work").arg(made(absolute.join(language)).map_err(unwritable)?);
                process::run_script(command.arg("--output").arg(&partial)).await?;
            }
        }
        // A host that watches the file must never see half of it.
        fs::rename(partial, work.join(COMPONENT)).map_err(unwritable)?;
        fs::write(work.join(STAMP), self.stamp(sources)).map_err(unwritable)?;
        Ok(work.join(COMPONENT))
    }

    /// Handlers whose components would differ have a folder each.
    fn work_folder(&self) -> PathBuf {
        let mut name = self.entry.replace(|c: char| !c.is_ascii_alphanumeric() && c != '.', "-");
        let dirs = Vec::from_iter(self.dirs.keys().filter(|_| self.language == Language::Ruby));
        name += &format!("-{:08x}", crc32fast::hash(format!("{}{dirs:?}", self.entry).as_bytes()));
        self.folder.join(".wrack/build").join(name)
    }

    fn stamp(&self, sources: &Sources) -> String {
        let mut hasher = DefaultHasher::new();
        (env!("CARGO_PKG_VERSION"), Library::digest(), self.language, sources).hash(&mut hasher);
        format!("{:016x}\n", hasher.finish())
    }
}
