//! What identifies one build of a handler.

use std::fmt;

use sha2::{Digest, Sha256};

/// One build of a handler, known by its content. It displays as the start of its digest.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Version {
    digest: String,
}

impl Version {
    /// Hashes in pieces, so that a large component does not hold up requests on this thread.
    pub(crate) async fn of(component: &[u8]) -> Self {
        let mut hash = Sha256::new();
        for piece in component.chunks(256 << 10) {
            hash.update(piece);
            tokio::task::yield_now().await;
        }
        Self { digest: format!("{:x}", hash.finalize()) }
    }

    /// The SHA-256 of the component, in hexadecimal.
    pub fn digest(&self) -> &str {
        &self.digest
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.digest[..12])
    }
}
