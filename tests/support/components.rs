//! Components to test with: one built from Rust, and the assembled ones.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

pub(crate) use super::assembled::{Tiny, padded, saying};

pub(crate) fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap().into()
}

/// The handler in `fixtures/probe`.
pub(crate) fn probe() -> &'static [u8] {
    static PROBE: LazyLock<Vec<u8>> = LazyLock::new(|| {
        // On a thread of its own, since the caller may already be in a runtime.
        let building = std::thread::spawn(|| {
            let build = wrack::build_crate(repository().join("tests/fixtures/probe"));
            tokio::runtime::Runtime::new().unwrap().block_on(build).unwrap()
        });
        fs::read(building.join().unwrap()).unwrap()
    });
    &PROBE
}
