//! The ways in which a new version can meet traffic before it is live.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use http::HeaderName;
use serde::{Deserialize, Serialize};

/// How a candidate is tried beside the live version.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "mode", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Rollout {
    /// It answers a share of the requests.
    Canary(Canary),
    /// It runs on copies of requests, and its answers are only compared.
    Shadow,
    /// It answers only the browsers that have opened its secret link. Only an app can have one.
    Preview,
}

/// A canary's share of the requests, and when it is rolled back.
///
/// ```
/// use wrack::{Canary, Sticky};
///
/// let tenth_of_the_users = Canary::new(10).sticky(Sticky::Cookie("session".into()));
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[must_use]
#[non_exhaustive]
pub struct Canary {
    /// Its share of the requests, from 1 to 100.
    pub percent: u8,
    /// What keeps a client on one version.
    pub sticky: Option<Sticky>,
    /// How many requests it answers before it is judged.
    pub min_requests: u32,
    /// By how many percentage points its error rate must clearly exceed the live version's.
    pub error_margin: u8,
    /// For a canary that [advances by itself](Self::auto), the least time at each share, in milliseconds.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub step_ms: Option<u64>,
}

impl Canary {
    /// Sends `percent` of the requests to the candidate.
    pub fn new(percent: u8) -> Self {
        Self { percent, sticky: None, min_requests: 20, error_margin: 5, step_ms: None }
    }

    /// Sends all requests with the same cookie or header value to the same version.
    pub fn sticky(self, sticky: Sticky) -> Self {
        Self { sticky: Some(sticky), ..self }
    }

    /// Sets how many requests it answers before it is judged. The default is 20.
    pub fn min_requests(self, min_requests: u32) -> Self {
        Self { min_requests, ..self }
    }

    /// Sets the margin, in percentage points. The default is 5, and 100 never rolls back.
    pub fn error_margin(self, error_margin: u8) -> Self {
        Self { error_margin, ..self }
    }

    /// Has the host raise the share to 5, 10, 25 and 50 percent while the canary is healthy, and then
    /// promote it. It is then also rolled back for answering with 4xx more often, or much more slowly.
    ///
    /// It stays at each share for 10 seconds, and until it has answered `min_requests` there.
    pub fn auto(self) -> Self {
        self.auto_every(Duration::from_secs(10))
    }

    /// As [`auto`](Self::auto), with at least this time at each share.
    pub fn auto_every(self, step: Duration) -> Self {
        Self { step_ms: Some(step.as_millis().try_into().unwrap_or(u64::MAX)), ..self }
    }

    /// The same canary at its next share, or `None` if its next step is to go live.
    pub(super) fn raised(&self) -> Option<Self> {
        let percent = [5, 10, 25, 50].into_iter().find(|&share| share > self.percent)?;
        Some(Self { percent, ..self.clone() })
    }

    pub(crate) fn check(&self) -> Result<(), String> {
        if !(1..=100).contains(&self.percent) {
            Err(format!("a canary takes from 1 to 100 percent, not {}", self.percent))
        } else if self.error_margin > 100 {
            Err(format!("an error margin is from 0 to 100 points, not {}", self.error_margin))
        } else if let Some(sticky) = &self.sticky {
            // A cookie's name that was set in code has not been validated yet.
            sticky.to_string().parse::<Sticky>().map(drop)
        } else {
            Ok(())
        }
    }
}

/// The part of a request that tells one client from another. As text, `cookie:NAME` or
/// `header:NAME`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
#[non_exhaustive]
pub enum Sticky {
    /// The value of this cookie.
    Cookie(String),
    /// The value of this header.
    Header(HeaderName),
}

impl FromStr for Sticky {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        // A cookie's name has the same grammar as a header's.
        match text.split_once(':').map(|(kind, name)| (kind, name, name.parse())) {
            Some(("cookie", name, Ok(_))) => Ok(Self::Cookie(name.into())),
            Some(("header", _, Ok(name))) => Ok(Self::Header(name)),
            _ => Err(format!("`{text}` is neither cookie:NAME nor header:NAME")),
        }
    }
}

impl fmt::Display for Sticky {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Cookie(name) => write!(f, "cookie:{name}"),
            Self::Header(name) => write!(f, "header:{name}"),
        }
    }
}

impl TryFrom<String> for Sticky {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<Sticky> for String {
    fn from(sticky: Sticky) -> Self {
        sticky.to_string()
    }
}
