//! Components to test with: one built from Rust, and the assembled ones.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

pub(crate) use super::assembled::{Tiny, padded, saying};

pub(crate) fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap().into()
}

/// Builds the crate in a folder of the repository.
pub(crate) fn build(folder: &str) -> Vec<u8> {
    let build = wrack::build_crate(repository().join(folder));
    // On a thread of its own, since the caller may already be in a runtime.
    let building = std::thread::spawn(|| tokio::runtime::Runtime::new().unwrap().block_on(build));
    fs::read(building.join().unwrap().unwrap()).unwrap()
}

/// The handler in `fixtures/probe`.
pub(crate) fn probe() -> &'static [u8] {
    static PROBE: LazyLock<Vec<u8>> = LazyLock::new(|| build("tests/fixtures/probe"));
    &PROBE
}

/// The handler in `fixtures/keeper`.
pub(crate) fn keeper() -> &'static [u8] {
    static KEEPER: LazyLock<Vec<u8>> = LazyLock::new(|| build("tests/fixtures/keeper"));
    &KEEPER
}
