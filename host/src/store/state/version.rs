//! What identifies one build of a handler.

use std::fmt;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

/// One build of a handler. It displays as its number and the start of its digest.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Version {
    /// Counts from one, for each handler. A number is never used again.
    pub number: u64,
    /// The SHA-256 of the component, in hexadecimal.
    pub digest: String,
    /// When it was first deployed, to the second.
    #[serde(with = "rfc3339")]
    pub created: SystemTime,
    /// What its deployer said about it.
    pub message: Option<String>,
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({:.12})", self.number, self.digest)
    }
}

/// The SHA-256 of a component, in hexadecimal. It yields between pieces, so that a large component does
/// not hold up requests on this thread.
pub(crate) async fn digest(component: &[u8]) -> String {
    let mut hash = Sha256::new();
    for piece in component.chunks(256 << 10) {
        hash.update(piece);
        tokio::task::yield_now().await;
    }
    format!("{:x}", hash.finalize())
}

/// Times as `2026-01-31T12:00:00Z`.
pub(super) mod rfc3339 {
    use std::time::{Duration, SystemTime, UNIX_EPOCH};

    use serde::{Deserialize, Deserializer, Serializer, de};

    /// The current time, rounded down to the second as it is when stored.
    pub(in crate::store::state) fn now() -> SystemTime {
        UNIX_EPOCH + Duration::from_secs(UNIX_EPOCH.elapsed().unwrap_or_default().as_secs())
    }

    pub(in crate::store::state) fn serialize<S: Serializer>(
        time: &SystemTime,
        to: S,
    ) -> Result<S::Ok, S::Error> {
        to.collect_str(&humantime::format_rfc3339_seconds(*time))
    }

    pub(in crate::store::state) fn deserialize<'de, D: Deserializer<'de>>(
        from: D,
    ) -> Result<SystemTime, D::Error> {
        humantime::parse_rfc3339(&String::deserialize(from)?).map_err(de::Error::custom)
    }
}
