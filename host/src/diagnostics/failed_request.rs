//! The report of one request that ended in 5xx.

use std::time::SystemTime;

use http::Method;
use serde::{Deserialize, Serialize};

use super::{Secrets, timestamp};
use crate::Failure;
use crate::error::printable::Printable;
use crate::http::context::RequestId;

/// A client chooses its method and its path, and a guest its messages, so each needs a limit.
const MAX_METHOD_CHARS: usize = 32;
const MAX_PATH_CHARS: usize = 500;
const MAX_MESSAGE_CHARS: usize = 2000;

/// A request that ended in 5xx, and why.
///
/// [`Host::errors`](crate::Host::errors) lists them, and a layer finds one in the extensions of a handler's 5xx
/// response. Its text is safe to print, and the request's credentials are hidden in it.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FailedRequest {
    /// The id that the client got in `X-Request-Id`.
    pub request_id: String,
    /// When it failed.
    #[serde(with = "timestamp")]
    pub time: SystemTime,
    /// The handler or app that it was for, if it got that far. An app's handler is `APP/HANDLER`.
    pub handler: Option<String>,
    /// The number of the version that it was for.
    pub version: Option<u64>,
    /// The request's method.
    pub method: String,
    /// The request's path, without the query.
    pub path: String,
    /// The status of the answer, or of the failure that broke a streamed answer off.
    pub status: u16,
    /// What went wrong, with its chain of causes.
    pub message: String,
    /// Where in the handler's source, such as `src/lib.rs:12:5`.
    pub location: Option<String>,
    /// If the guest trapped, its functions at that moment, the innermost first.
    pub backtrace: Vec<String>,
    /// With a [shared state](crate::HostBuilder::shared_state), the host that it failed on.
    pub host: Option<String>,
    /// Whether it has a [`Recording`](crate::Recording).
    pub recorded: bool,
    /// An id that is the same for all failures of one handler with the same cause.
    pub cause: String,
    /// In a list, how many requests have failed with this cause. Not all of them are kept.
    pub count: u64,
    /// In a list, when the first of those failed.
    #[serde(with = "timestamp")]
    pub first_seen: SystemTime,
}

impl FailedRequest {
    pub(crate) fn new(
        id: RequestId,
        method: &Method,
        path: &str,
        failure: &Failure,
        secrets: &Secrets,
    ) -> Self {
        let time = SystemTime::now();
        let mut report = Self {
            request_id: id.to_string(),
            time,
            handler: failure.handler().map(Into::into),
            version: failure.version,
            method: shown_method(method.as_str()),
            path: shown_path(path),
            status: failure.status.as_u16(),
            message: format!("{:.MAX_MESSAGE_CHARS$}", secrets.conceal(failure.summary())),
            location: failure.location().map(Into::into),
            backtrace: failure.backtrace().map(Into::into).collect(),
            host: None,
            recorded: false,
            cause: String::new(),
            count: 1,
            first_seen: time,
        };
        let cause = [&*report.origin(), &without_particulars(&report.message)].concat();
        report.cause = format!("{:08x}", crc32fast::hash(cause.as_bytes()));
        report
    }

    /// Names the place in the code that failed, as closely as that is known.
    pub(super) fn origin(&self) -> String {
        // A panic's location may be in a dependency, and the first frame then tells its callers apart.
        let [location, frame] =
            [self.location.as_ref(), self.backtrace.first()].map(|at| at.map_or("", |at| at));
        let handler = self.handler.as_deref().unwrap_or_default();
        format!("{handler} {} {location} {frame}", self.status)
    }

    /// Writes the request's one line in the log. The backtrace is on that line too, so that it stays with
    /// its tags in any log.
    pub(crate) fn log(&self) {
        let backtrace = match &self.backtrace[..] {
            [] => String::new(),
            frames => format!("; backtrace: {}", frames.join(" <- ")),
        };
        macro_rules! log {
            ($level:ident) => {
                tracing::$level!(
                    handler = self.handler.as_ref().map(tracing::field::display),
                    request_id = %self.request_id,
                    status = self.status,
                    method = %self.method,
                    path = %self.path,
                    version = self.version,
                    location = self.location.as_ref().map(tracing::field::display),
                    "{}{backtrace}",
                    self.message
                )
            };
        }
        if self.status == 503 { log!(warn) } else { log!(error) }
    }
}

pub(super) fn shown_method(method: &str) -> String {
    Printable(format_args!("{method:.MAX_METHOD_CHARS$}")).to_string()
}

pub(super) fn shown_path(path: &str) -> String {
    Printable(format_args!("{path:.MAX_PATH_CHARS$}")).to_string()
}

/// Replaces each word that has a digit in it, so that texts which differ only in ids, amounts and times
/// come out the same.
pub(super) fn without_particulars(text: &str) -> String {
    let is_in_word = |c: char| c.is_alphanumeric() || c == '-';
    let mut general = String::with_capacity(text.len());
    for piece in text.split_inclusive(|c| !is_in_word(c)) {
        let word = piece.trim_end_matches(|c| !is_in_word(c));
        general += if word.contains(|c: char| c.is_ascii_digit()) { "#" } else { word };
        general += &piece[word.len()..];
    }
    general
}

#[cfg(test)]
mod tests {
    use super::without_particulars;

    #[test]
    fn ids_and_amounts_are_left_out_of_a_cause() {
        for (text, general) in [
            ("no order 17 for user u42", "no order # for user #"),
            ("/books/0b9e6a52-aaaa-bbbb-cccc-dddddddddddd/edit", "/books/#/edit"),
            ("took 1.5s: 'é9'", "took #.#: '#'"),
            ("nothing particular", "nothing particular"),
        ] {
            assert_eq!(without_particulars(text), general);
        }
    }
}
