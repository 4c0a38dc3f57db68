//! Finds or fetches a Rust compiler that can target components.

use std::env;
use std::path::{Path, PathBuf};

use tokio::process::Command;

use super::process::run;

pub(super) const TARGET: &str = "wasm32-wasip2";

/// Returns the compiler to use in `folder`, or nothing if the usual one will do.
pub(super) async fn find(folder: &Path) -> Result<Option<PathBuf>, String> {
    let skip_rustup = match env::var("WRACK_TOOLCHAIN").unwrap_or_default().as_str() {
        "" => false,
        "debian" => true,
        other => return Err(format!("WRACK_TOOLCHAIN is `{other}`, but can only be `debian`")),
    };
    if has_target(folder).await? {
        return Ok(None);
    }

    let home = cache_folder()?.join("wrack/debian-toolchain");
    if !home.join("ready").exists() {
        if !skip_rustup && add_target(folder).await {
            return Ok(None);
        }
        let mut script = Command::new("bash");
        script.args(["-c", include_str!("debian.sh"), "debian.sh"]).arg(&home);
        run(&mut script).await.map_err(|problem| {
            format!("the {TARGET} target is missing ({problem}); run `rustup target add {TARGET}`")
        })?;
    }
    Ok(Some(home.join("rustc")))
}

async fn has_target(folder: &Path) -> Result<bool, String> {
    let mut rustc = Command::new(env::var_os("RUSTC").unwrap_or("rustc".into()));
    rustc.current_dir(folder).args(["--print", "target-libdir", "--target", TARGET]);
    let libdir = run(&mut rustc).await.map_err(|failure| {
        format!("{failure}; building a crate needs Rust, so install it, or name a built `component` in wrack.toml")
    })?;
    Ok(Path::new(&libdir).is_dir())
}

async fn add_target(folder: &Path) -> bool {
    // This bypasses the log, so that it appears among the output of the tools themselves.
    eprintln!("The {TARGET} target is missing. Adding it with rustup.");
    let mut rustup = Command::new("rustup");
    rustup.current_dir(folder).args(["target", "add", TARGET]).env("RUST_BACKTRACE", "0");
    run(&mut rustup).await.is_ok() && has_target(folder).await == Ok(true)
}

pub(super) fn cache_folder() -> Result<PathBuf, String> {
    let chosen = env::var_os("XDG_CACHE_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
    chosen
        .or_else(|| Some(env::home_dir()?.join(".cache")))
        .ok_or_else(|| "there is no cache folder for a toolchain; set XDG_CACHE_HOME".into())
}
