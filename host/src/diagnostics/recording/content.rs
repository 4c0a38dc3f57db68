//! What a recording holds. Its JSON form is the stored format.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::answer::RecordedAnswer;
use super::body::{Blob, Fields, RecordedBody};
use super::call::RecordedCall;
use super::clock::Reading;
use crate::diagnostics::{Secrets, timestamp};

#[derive(Serialize, Deserialize)]
pub(crate) struct Content {
    /// The number of the format.
    pub(super) wrack_recording: u64,
    pub(crate) request_id: String,
    #[serde(with = "timestamp")]
    pub(crate) time: SystemTime,
    pub(crate) duration_us: u64,
    pub(crate) handler: String,
    pub(crate) version: u64,
    /// The SHA-256 of the component.
    pub(crate) digest: String,
    pub(crate) limits: Limits,
    pub(crate) request: RecordedRequest,
    pub(crate) variables: BTreeMap<String, String>,
    /// All of the guest's random numbers come from this.
    pub(super) seed: Blob,
    pub(super) wall_clock: Vec<Reading>,
    pub(super) monotonic_clock: Vec<Reading>,
    pub(crate) calls: Vec<RecordedCall>,
    pub(super) output: Vec<PrintedLine>,
    pub(crate) answer: RecordedAnswer,
    pub(crate) caveats: BTreeSet<Caveat>,
    /// Roughly how many bytes it holds, if it was made in this process.
    #[serde(skip)]
    pub(crate) size: usize,
    /// In a saved file, the component in base64.
    #[serde(default, skip_serializing)]
    pub(super) component: Option<String>,
}

impl Content {
    pub(super) const FORMAT: u64 = 1;

    /// The credentials in the request, the variables, the calls and the answer.
    pub(crate) fn secrets(&self) -> Secrets {
        let mut secrets = Secrets::default();
        self.add_secrets_to(&mut secrets);
        secrets
    }

    pub(crate) fn add_secrets_to(&self, secrets: &mut Secrets) {
        secrets.add_variables(&self.variables);
        for (name, Blob(value)) in &self.request.headers.0 {
            secrets.add_header(name, value);
        }
        secrets.add_form(&self.request.query);
        secrets.add_body(&self.request.body.content.0);
        secrets.next_source();
        for call in &self.calls {
            call.add_secrets_to(secrets);
        }
        self.answer.add_secrets_to(secrets);
    }
}

/// The handler's limits that can decide an answer.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Limits {
    pub(crate) memory: usize,
    pub(crate) timeout_ms: u64,
    pub(crate) max_response: usize,
}

/// A request as the guest got it, after the middleware and the routing.
#[derive(Serialize, Deserialize)]
pub(crate) struct RecordedRequest {
    pub(crate) method: String,
    pub(crate) scheme: String,
    pub(crate) authority: String,
    /// The start of `mount` that a proxy had taken off.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub(crate) prefix: String,
    pub(crate) mount: String,
    pub(crate) path: String,
    pub(crate) query: String,
    /// Whether the URL had a `?` with nothing after it, which a standard component can tell.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) has_empty_query: bool,
    pub(crate) headers: Fields,
    pub(crate) captures: Vec<(String, String)>,
    pub(crate) context: Vec<(String, String)>,
    pub(crate) body: RecordedBody,
}

impl RecordedRequest {
    /// The part of the mount that the host's route matched.
    pub(crate) fn own_mount(&self) -> &str {
        self.mount.strip_prefix(&self.prefix).unwrap_or(&self.mount)
    }

    pub(crate) fn whole_path(&self) -> String {
        format!("{}{}", self.own_mount(), self.path)
    }

    pub(crate) fn url(&self) -> String {
        let mark = if self.has_empty_query || !self.query.is_empty() { "?" } else { "" };
        format!("{}{mark}{}", self.whole_path(), self.query)
    }

    /// Whether the host made it, for a schedule or a WebSocket's message, so that no route leads to it.
    pub(crate) fn is_unrouted(&self) -> bool {
        let facts = ["schedule", "subscription", "job", "caller-request-id"];
        self.context.iter().any(|(name, _)| facts.contains(&&**name))
    }
}

/// A line that the guest printed or logged.
#[derive(Serialize, Deserialize)]
pub(super) struct PrintedLine {
    pub(super) at_us: u64,
    pub(super) text: String,
}

/// A reason why a replay may not be exact.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Caveat {
    Reuse,
    TooLarge,
    AnswerTooLarge,
    Folders,
    Racing,
}

impl fmt::Display for Caveat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Reuse => {
                "It ran on a reused instance, and what earlier requests left in its memory is not recorded."
            }
            Self::TooLarge => {
                "Its body and its calls were over the limit of 2 MiB, and the rest is not recorded."
            }
            Self::AnswerTooLarge => {
                "Its answer was over the limit of 1 MiB, and only that much is compared."
            }
            Self::Folders => "It used folders, and their files are not recorded.",
            Self::Racing => {
                "It had streams or outbound requests racing, and the order that they came in is not recorded."
            }
        })
    }
}
