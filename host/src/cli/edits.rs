//! Notices when a manifest, or the `.env` beside it, has been edited.

use std::path::{Path, PathBuf};
use std::time::Duration;

use tokio::time::sleep;

/// How long the files must stay the same before an edit counts, so that a half-saved file is ignored.
const DEBOUNCE: Duration = Duration::from_millis(100);

/// Detects edits by comparing the files' content. That is cheap for two small files, and works
/// however they were replaced.
pub(crate) struct Edits {
    files: Vec<PathBuf>,
    seen: Vec<Option<Vec<u8>>>,
}

impl Edits {
    /// Records the present content. Call this before loading the manifest, so that no edit is missed.
    pub(crate) async fn new(manifest: Option<&Path>) -> Self {
        let files = manifest
            .into_iter()
            .flat_map(|file| [file.into(), file.with_file_name(".env")])
            .collect();
        let mut edits = Self { files, seen: Vec::new() };
        edits.seen = edits.read().await;
        edits
    }

    /// Returns whether the files have changed since the last edit that was reported.
    pub(crate) async fn take(&mut self) -> bool {
        let mut now = self.read().await;
        while now != self.seen {
            sleep(DEBOUNCE).await;
            let later = self.read().await;
            if later == now {
                self.seen = now;
                return true;
            }
            now = later;
        }
        false
    }

    /// Waits for the next edit.
    pub(crate) async fn next(&mut self) {
        while !self.take().await {
            sleep(3 * DEBOUNCE).await;
        }
    }

    async fn read(&self) -> Vec<Option<Vec<u8>>> {
        let mut contents = Vec::new();
        for file in &self.files {
            contents.push(tokio::fs::read(file).await.ok());
        }
        contents
    }
}
