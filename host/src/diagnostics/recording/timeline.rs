//! A recording as a page shows it: what happened when, with credentials hidden.

use std::time::SystemTime;

use bytesize::ByteSize;
use serde::Serialize;

use super::body::{Blob, Fields};
use super::call::Effect;
use super::content::Content;
use super::description::shorten;
use super::handle::Recording;
use crate::diagnostics::secrets::{HIDDEN, Secrets, hide_named, is_sensitive};
use crate::diagnostics::timestamp;

const MAX_STEPS: usize = 1000;
const MAX_CHARS: usize = 4000;

/// What happened during a recorded request. Its credentials are hidden, and its text is safe to print.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Timeline {
    /// The id of the request.
    pub request_id: String,
    /// When the guest was called.
    #[serde(with = "timestamp")]
    pub time: SystemTime,
    /// The handler that answered.
    pub handler: String,
    /// The number of its version.
    pub version: u64,
    /// How long the guest took.
    pub duration_ms: f64,
    /// The request, as the guest got it.
    pub request: TimelineRequest,
    /// The names of the handler's variables.
    pub variables: Vec<String>,
    /// The guest's calls and printed lines, in their order. If there were over 1,000, these are the last.
    pub steps: Vec<TimelineStep>,
    /// What the guest answered.
    pub answer: TimelineAnswer,
    /// The recording's [caveats](Recording::caveats).
    pub caveats: Vec<String>,
}

/// The request of a [`Timeline`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct TimelineRequest {
    /// Its method.
    pub method: String,
    /// Its path and query.
    pub url: String,
    /// Its headers, each as a name and a value.
    pub headers: Vec<(String, String)>,
    /// The start of its body if that is text, and otherwise its size.
    pub body: String,
}

/// One call to the host, or one printed line.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct TimelineStep {
    /// When it began, from the start of the request.
    pub at_ms: f64,
    /// How long the host took to answer, if it did.
    pub took_ms: Option<f64>,
    /// The function, such as `sql.query`, or `output` for a printed line.
    pub call: String,
    /// The statement, the key, the URL or the line.
    pub summary: String,
    /// The other arguments.
    pub detail: String,
    /// The size of the result, or the error.
    pub outcome: String,
    /// Whether the call failed.
    pub failed: bool,
    /// Whether it changes anything outside the sandbox.
    pub writes: bool,
}

/// The answer of a [`Timeline`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct TimelineAnswer {
    /// Its status.
    pub status: u16,
    /// Its headers, each as a name and a value.
    pub headers: Vec<(String, String)>,
    /// The start of its body if that is text, and otherwise its size.
    pub body: String,
    /// Why the host answered in the guest's place, if it did.
    pub failure: Option<String>,
}

impl Recording {
    /// What happened during the request, for showing to people.
    pub fn timeline(&self) -> Timeline {
        let content = &*self.content;
        let Content { request, answer, .. } = content;
        let secrets = &content.secrets();
        Timeline {
            request_id: shown(&content.request_id),
            time: content.time,
            handler: shown(&content.handler),
            version: content.version,
            duration_ms: millis(content.duration_us),
            request: TimelineRequest {
                method: shown(&request.method),
                url: shown(&secrets.conceal_url(&request.url())),
                headers: headers(&request.headers, secrets),
                body: body(&request.body.content, &request.headers, secrets),
            },
            variables: content.variables.keys().map(|name| shown(name)).collect(),
            steps: steps(content, secrets),
            answer: TimelineAnswer {
                status: answer.status,
                headers: headers(&answer.headers, secrets),
                body: body(&answer.body, &answer.headers, secrets),
                failure: answer.failure.as_ref().map(|why| shown(&secrets.conceal(why))),
            },
            caveats: self.caveats(),
        }
    }
}

fn steps(content: &Content, secrets: &Secrets) -> Vec<TimelineStep> {
    let calls = content.calls.iter().skip(content.calls.len().saturating_sub(MAX_STEPS));
    let calls = calls.map(|call| {
        let (summary, detail) = call.summary_and_detail(secrets);
        let (outcome, failed) = call.outcome(secrets);
        TimelineStep {
            at_ms: millis(call.at_us),
            took_ms: call.took_us.map(millis),
            call: shown(&call.call),
            summary,
            detail,
            outcome,
            failed,
            writes: call.effect == Effect::Write,
        }
    });
    let lines = content.output.iter().map(|line| TimelineStep {
        at_ms: millis(line.at_us),
        took_ms: None,
        call: "output".into(),
        summary: shown(&secrets.conceal(&line.text)),
        detail: String::new(),
        outcome: String::new(),
        failed: false,
        writes: false,
    });
    let mut steps: Vec<_> = calls.chain(lines).collect();
    steps.sort_by(|one, other| one.at_ms.total_cmp(&other.at_ms));
    steps.split_off(steps.len().saturating_sub(MAX_STEPS))
}

fn headers(fields: &Fields, secrets: &Secrets) -> Vec<(String, String)> {
    let header = |(name, Blob(value)): &(String, Blob)| {
        let value = secrets.conceal_url(&String::from_utf8_lossy(value));
        (shown(name), if is_sensitive(name) { HIDDEN.into() } else { shown(&value) })
    };
    fields.0.iter().map(header).collect()
}

fn body(Blob(bytes): &Blob, headers: &Fields, secrets: &Secrets) -> String {
    let kind = String::from_utf8_lossy(headers.values("content-type").next().unwrap_or_default());
    let size = || format!("({})", ByteSize(bytes.len() as u64));
    let Ok(text) = str::from_utf8(bytes) else { return size() };
    shown(&match serde_json::from_str(text) {
        Ok(mut json) => {
            hide_named(&mut json);
            secrets.conceal(&json.to_string())
        }
        // A credential in JSON that cannot be read cannot be found.
        Err(_) if kind.contains("json") && is_sensitive(text) => size(),
        Err(_) if kind.starts_with("multipart/") => size(),
        Err(_) if kind.contains("urlencoded") => secrets.conceal_form(text),
        Err(_) => secrets.conceal(text),
    })
}

fn shown(text: &str) -> String {
    shorten(text, MAX_CHARS)
}

fn millis(micros: u64) -> f64 {
    micros as f64 / 1000.0
}
