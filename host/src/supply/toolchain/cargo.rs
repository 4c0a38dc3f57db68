//! Builds a Rust crate into a component.

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::time::SystemTime;

use serde::Deserialize;
use tokio::process::Command;

use super::compiler;
use super::compiler::TARGET;
use super::inputs::{self, Inputs};
use super::process::run;
use crate::Error;

/// Gives a component's heap a starting size. Without this, the heap starts as the rest of one page. A
/// request that needs more has to grow the memory of its new instance, which takes two system calls.
const INITIAL_HEAP: &str = "-Clink-arg=--initial-heap=262144";

/// These go to the last crate alone, so that its dependencies need not be built a second time.
const LINE_NUMBERS: [&str; 2] = ["-Cdebuginfo=line-tables-only", "-Cstrip=none"];

/// A crate to build, and what is known from its last build.
#[derive(Debug)]
pub(super) struct Crate {
    pub(super) folder: PathBuf,
    pub(super) has_line_numbers: bool,
    /// The compiler to use: `None` until it has been looked for, and `Some(None)` if the usual one will
    /// do.
    rustc: Option<Option<PathBuf>>,
    inputs: Option<Inputs>,
}

/// The line that cargo prints for each crate that it has built.
#[derive(Deserialize)]
struct Artifact {
    package_id: String,
    manifest_path: PathBuf,
    filenames: Vec<PathBuf>,
}

impl Crate {
    pub(super) fn new(folder: PathBuf) -> Self {
        Self { folder, has_line_numbers: false, rustc: None, inputs: None }
    }

    pub(super) fn is_stale(&self) -> bool {
        self.inputs.as_ref().is_none_or(Inputs::have_changed)
    }

    pub(super) async fn build(&mut self) -> Result<PathBuf, Error> {
        let start = SystemTime::now();
        let built = self.run_cargo().await;
        let files = match &built {
            Ok((component, manifests)) => inputs::of_success(component, manifests),
            Err(_) => inputs::of_failure(&self.folder, self.inputs.take()).await,
        };
        self.inputs = Some(Inputs::new(files, start));
        built.map(|(component, _)| component)
    }

    /// Returns the component, and the manifests of the local packages in it.
    async fn run_cargo(&mut self) -> Result<(PathBuf, Vec<PathBuf>), Error> {
        let manifest = self.folder.join("Cargo.toml");
        let manifest = manifest.canonicalize().map_err(Error::reading(&manifest))?;
        let failed = |problem, output| Error::Build { path: self.folder.clone(), problem, output };

        // Cargo runs in the crate's folder, so that the crate's own cargo and rustup settings apply.
        let folder = manifest.parent().unwrap_or(&manifest);
        let mut cargo = Command::new("cargo");
        cargo.current_dir(folder).args(["rustc", "--release", "--lib", "--target", TARGET]);
        cargo.arg("--message-format=json-render-diagnostics");
        if io::stderr().is_terminal() {
            cargo.arg("--color=always");
        }
        cargo.args(["--", INITIAL_HEAP]);
        if self.has_line_numbers {
            cargo.args(LINE_NUMBERS);
        }
        if self.rustc.is_none() {
            let found = compiler::find(folder).await;
            self.rustc = Some(found.map_err(|problem| failed(problem, String::new()))?);
        }
        if let Some(Some(rustc)) = &self.rustc {
            cargo.env("RUSTC", rustc);
        }

        let messages =
            run(&mut cargo).await.map_err(|failure| failed(failure.to_string(), failure.stderr))?;
        let artifacts =
            messages.lines().filter_map(|line| serde_json::from_str::<Artifact>(line).ok());
        let local: Vec<_> =
            artifacts.filter(|artifact| artifact.package_id.starts_with("path+")).collect();
        let ours = local.iter().filter(|artifact| artifact.manifest_path == manifest);
        let mut files = ours.flat_map(|artifact| &artifact.filenames);
        let component =
            files.find(|file| file.extension() == Some("wasm".as_ref())).ok_or_else(|| {
                let advice = r#"add `crate-type = ["cdylib"]` under [lib] in its Cargo.toml"#;
                failed(format!("it makes no .wasm file; {advice}"), String::new())
            })?;
        Ok((component.clone(), local.into_iter().map(|artifact| artifact.manifest_path).collect()))
    }
}
