//! What a handler answered, and where two answers differ.

use std::collections::BTreeSet;

use http::{Response, StatusCode};
use serde::{Deserialize, Serialize};

use super::body::{Blob, Fields};
use crate::diagnostics::secrets::{HIDDEN, Secrets, is_sensitive};
use crate::error::printable::Printable;
use crate::http::body::Uncompressed;
use crate::{Body, Failure};

const EXCERPT_BYTES: usize = 100;

/// These differ between two answers of the same code.
const INCIDENTAL_HEADERS: &[&str] = &["date", "server-timing"];

/// The first point at which two answers to one request differ. Credentials are hidden in it.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Difference {
    /// The request's method, path and query.
    pub request: String,
    /// `status`, `header NAME`, `body at byte N`, or for a shadow, `write` or `grant`.
    pub part: String,
    /// What the live version, or the recording, had there.
    pub live: String,
    /// What the candidate had there.
    pub candidate: String,
}

impl Difference {
    pub(crate) fn new(method: &str, url: &str, parts: [String; 3], secrets: &Secrets) -> Self {
        let [part, live, candidate] = parts;
        let url = excerpt(secrets.conceal_url(url).as_bytes());
        Self { request: format!("{} {url}", excerpt(method.as_bytes())), part, live, candidate }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Strictness {
    Exact,
    /// Ignores what middleware makes anew for each answer: the date, and the values of cookies.
    Lenient,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct RecordedAnswer {
    pub(crate) status: u16,
    pub(crate) headers: Fields,
    pub(crate) body: Blob,
    /// Whether the body went on beyond what is here.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) is_cut: bool,
    /// Why the host answered in the guest's place, if it did.
    pub(crate) failure: Option<String>,
}

impl RecordedAnswer {
    /// Takes the body only if it is [whole](Self::whole_body).
    pub(crate) fn of(outcome: Result<&Response<Body>, &Failure>) -> Self {
        match outcome {
            Ok(response) => Self {
                status: response.status().as_u16(),
                headers: Fields::of(response.headers()),
                body: Blob(Self::whole_body(response).cloned().unwrap_or_default()),
                is_cut: false,
                failure: None,
            },
            Err(failure) => Self {
                status: failure.status.as_u16(),
                headers: Fields::default(),
                body: Blob::default(),
                is_cut: false,
                failure: Some(failure.summary().into()),
            },
        }
    }

    /// A response's body as it was before any compression, if all of that is in memory.
    pub(crate) fn whole_body(response: &Response<Body>) -> Option<&bytes::Bytes> {
        let uncompressed = response.extensions().get::<Uncompressed>();
        uncompressed.map(|body| &body.0).or_else(|| response.body().whole())
    }

    pub(crate) fn add_secrets_to(&self, secrets: &mut Secrets) {
        secrets.next_source();
        for (name, Blob(value)) in &self.headers.0 {
            secrets.add_header(name, value);
        }
        secrets.add_body(&self.body.0);
    }

    /// The part in which `other` first differs, if it does.
    pub(crate) fn compare(&self, other: &Self, strictness: Strictness) -> Option<Part> {
        if self.status != other.status {
            return Some(Part::Status);
        }
        let is_compared = |name: &&String| {
            strictness == Strictness::Exact || !INCIDENTAL_HEADERS.contains(&&***name)
        };
        let names = self.headers.0.iter().chain(&other.headers.0).map(|(name, _)| name);
        let names: BTreeSet<_> = names.filter(is_compared).collect();
        let mut differing = names
            .iter()
            .copied()
            .filter(|name| self.header(name, strictness) != other.header(name, strictness));
        // These follow from the body, which says more.
        let header = differing.clone().find(|name| !matches!(&***name, "etag" | "content-length"));
        let (ours, theirs) = (&self.body.0, &other.body.0);
        let same = ours.iter().zip(theirs).take_while(|(ours, theirs)| ours == theirs).count();
        if header.is_none() && (same < ours.len() || (!self.is_cut && same < theirs.len())) {
            return Some(Part::Body(same));
        }
        header.or_else(|| differing.next()).cloned().map(Part::Header)
    }

    /// Names a part, and says what this answer and `other` have there.
    pub(crate) fn show(&self, other: &Self, part: &Part, secrets: &Secrets) -> [String; 3] {
        let name = match part {
            Part::Status => "status".into(),
            Part::Header(name) => format!("header {}", excerpt(name.as_bytes())),
            Part::Body(offset) => format!("body at byte {offset}"),
        };
        [name, self.show_part(part, secrets), other.show_part(part, secrets)]
    }

    fn show_part(&self, part: &Part, secrets: &Secrets) -> String {
        match part {
            Part::Status => self.status_text(secrets),
            Part::Header(name) => {
                let value = self.header(name, Strictness::Lenient);
                if name != "set-cookie" && is_sensitive(name) && !value.is_empty() {
                    return HIDDEN.into();
                }
                excerpt(&secrets.mask(&value))
            }
            Part::Body(offset) => excerpt(&secrets.mask(&self.body.0)[offset.saturating_sub(20)..]),
        }
    }

    pub(crate) fn status_text(&self, secrets: &Secrets) -> String {
        let status = self.status_code().to_string();
        match &self.failure {
            Some(why) => format!("{status}: {}", Printable(secrets.conceal(why))),
            None => status,
        }
    }

    pub(crate) fn status_code(&self) -> StatusCode {
        StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR)
    }

    /// The values of a header, joined. Leniently, a `Set-Cookie` is only its cookie's name.
    fn header(&self, name: &str, strictness: Strictness) -> Vec<u8> {
        let is_name_only = name == "set-cookie" && strictness == Strictness::Lenient;
        let values = self.headers.values(name);
        let kept =
            values.filter_map(|value| value.split(|&byte| byte == b'=' && is_name_only).next());
        kept.collect::<Vec<_>>().join(&b", "[..])
    }
}

/// A part of an answer.
pub(crate) enum Part {
    Status,
    Header(String),
    /// The body, from this offset on.
    Body(usize),
}

fn excerpt(bytes: &[u8]) -> String {
    Printable(String::from_utf8_lossy(&bytes[..bytes.len().min(EXCERPT_BYTES)])).to_string()
}
