//! Builds a Rust crate into a component.

mod compiler;

use std::path::{Path, PathBuf};
use std::process::Stdio;

use serde::Deserialize;
use tokio::process::Command;

use crate::Error;

const TARGET: &str = "wasm32-wasip2";

/// Builds the Rust crate in the folder `path` into a component, and returns the component's path.
///
/// This runs `cargo build --release`, whose progress and errors go to stderr. If Rust's
/// `wasm32-wasip2` target is missing, it is installed with rustup, or where that fails, assembled
/// from Debian's packages in the user's cache folder. `WRACK_TOOLCHAIN=debian` skips rustup.
pub async fn build_crate(path: impl AsRef<Path>) -> Result<PathBuf, Error> {
    let path = path.as_ref();
    let manifest = path.join("Cargo.toml");
    let manifest = manifest.canonicalize().map_err(Error::reading(&manifest))?;
    build(&manifest).await.map_err(|problem| Error::Build { path: path.into(), problem })
}

/// The line that cargo prints for each crate that it has built.
#[derive(Deserialize)]
struct Artifact {
    manifest_path: PathBuf,
    filenames: Vec<PathBuf>,
}

async fn build(manifest: &Path) -> Result<PathBuf, String> {
    // From the crate's folder, so that its own cargo and rustup settings apply.
    let folder = manifest.parent().unwrap_or(manifest);
    let mut cargo = Command::new("cargo");
    cargo.current_dir(folder).args(["build", "--release", "--lib", "--target", TARGET]);
    cargo.arg("--message-format=json-render-diagnostics");
    if let Some(rustc) = compiler::find(folder).await? {
        cargo.env("RUSTC", rustc);
    }

    let messages = run(&mut cargo).await?;
    let artifacts = messages.lines().filter_map(|line| serde_json::from_str::<Artifact>(line).ok());
    artifacts
        .filter(|artifact| artifact.manifest_path == manifest)
        .flat_map(|artifact| artifact.filenames)
        .find(|file| file.extension() == Some("wasm".as_ref()))
        .ok_or_else(|| {
            "it makes no .wasm file; add `crate-type = [\"cdylib\"]` under [lib] in its Cargo.toml"
                .into()
        })
}

/// Runs a program with its stderr on ours, and returns its stdout.
async fn run(command: &mut Command) -> Result<String, String> {
    let program = command.as_std().get_program().display().to_string();
    command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::inherit()).kill_on_drop(true);
    let finished = async { command.spawn()?.wait_with_output().await };
    let output = finished.await.map_err(|cause| format!("cannot run `{program}`: {cause}"))?;
    if !output.status.success() {
        return Err(format!("`{program}` failed with the errors above"));
    }
    Ok(String::from_utf8_lossy(&output.stdout).trim_end().into())
}
