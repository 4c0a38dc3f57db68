//! The answers that the host gives in a handler's place.

use std::borrow::Cow;
use std::error::Error;
use std::sync::Arc;
use std::{io, iter};

use http::header::{CONTENT_TYPE, RETRY_AFTER};
use http::{HeaderMap, HeaderValue, Response, StatusCode};
use http_body_util::LengthLimitError;
use parking_lot::Mutex;

use crate::error::printable::Printable;
use crate::http::context::RequestId;
use crate::limits::budget::OverBudget;
use crate::{Body, BoxError};

const X_REQUEST_ID: &str = "x-request-id";

/// Gives a 5xx the id by which it can be found. An id of the app's own stays where it is.
pub(crate) fn show_id(headers: &mut HeaderMap, id: RequestId) {
    if *headers.entry(X_REQUEST_ID).or_insert(id.into()) != id.as_str() {
        headers.insert("wrack-request-id", id.into());
    }
}

/// Why the host answered a request itself, in place of a handler.
///
/// A layer finds it in the extensions of such a response. The client gets none of it.
#[derive(Clone, Debug)]
pub struct Failure {
    pub(crate) status: StatusCode,
    summary: Cow<'static, str>,
    handler: Option<Arc<str>>,
    pub(crate) version: Option<u64>,
    place: Option<Box<Place>>,
}

/// Where in a guest a failure happened.
#[derive(Clone, Debug, Default)]
struct Place {
    location: Option<String>,
    backtrace: Vec<String>,
}

/// What a guest has said of its own failure, as [`Printable`] text. A 5xx from a guest has it in its extensions.
#[derive(Clone)]
pub(crate) enum Cause {
    /// The explanation that it gave through `wrack:http/log`.
    Declared {
        message: String,
        location: Option<String>,
        /// The frames of an interpreter, which the engine cannot see.
        backtrace: Vec<String>,
    },
    Panic {
        message: String,
        location: String,
    },
    /// Its last line on stderr, or its last error in the log, which may have nothing to do with it.
    Printed(String),
}

/// In the extensions of a 5xx response, says that it has its line in the log, or needs none.
#[derive(Clone)]
pub(crate) struct Reported;

/// In the extensions of a 5xx response, a failure that waits to be reported with its request's method and
/// path. If a layer drops the response on the way, the failure is logged without them.
#[derive(Clone)]
pub(crate) struct Unreported(Arc<PendingLine>);

struct PendingLine(Mutex<Option<Failure>>, RequestId);

impl Unreported {
    pub(crate) fn take(&self) -> Option<Failure> {
        self.0.0.lock().take()
    }
}

impl Drop for PendingLine {
    fn drop(&mut self) {
        if let Some(failure) = self.0.get_mut() {
            failure.log(self.1);
        }
    }
}

impl Failure {
    /// What went wrong, in one line.
    pub fn summary(&self) -> &str {
        &self.summary
    }

    /// The guest's functions at the moment that it trapped, the innermost first. It starts at the app's own
    /// code, and has files and lines if the component does.
    pub fn backtrace(&self) -> impl Iterator<Item = &str> {
        self.place.iter().flat_map(|place| &place.backtrace).map(String::as_str)
    }

    /// Where in the guest's source it failed, such as `src/lib.rs:12:5`, if it has said so.
    pub fn location(&self) -> Option<&str> {
        self.place.as_ref()?.location.as_deref()
    }

    /// The handler that the request was for, if it got that far.
    pub fn handler(&self) -> Option<&str> {
        self.handler.as_deref()
    }

    /// `summary` is logged as it is, so text from a client or a guest must be [`Printable`].
    pub(crate) fn new(status: StatusCode, summary: impl Into<Cow<'static, str>>) -> Self {
        Self { status, summary: summary.into(), handler: None, version: None, place: None }
    }

    pub(crate) fn trap(summary: String, backtrace: Vec<String>) -> Self {
        Self {
            place: Some(Box::new(Place { location: None, backtrace })),
            ..Self::internal(summary)
        }
    }

    /// Describes a 5xx that a guest answered with itself.
    pub(crate) fn own_answer(status: StatusCode, cause: Option<Cause>) -> Self {
        match cause {
            Some(Cause::Declared { message, location, backtrace }) => Self {
                place: Some(Box::new(Place { location, backtrace })),
                ..Self::new(status, message)
            },
            other => {
                Self::new(status, format!("the handler answered {status}")).explained_by(other)
            }
        }
    }

    /// Adds what the guest has said.
    pub(crate) fn explained_by(mut self, cause: Option<Cause>) -> Self {
        let (addition, location) = match cause {
            Some(Cause::Declared { message, location, backtrace }) => {
                if !backtrace.is_empty() {
                    self.place.get_or_insert_default().backtrace = backtrace;
                }
                (format!("after the error: {message}"), location)
            }
            Some(Cause::Panic { message, location }) => {
                (format!("after a panic: {message}"), Some(location))
            }
            Some(Cause::Printed(line)) => (format!("after printing: {line}"), None),
            None => return self,
        };
        self.summary = format!("{}, {addition}", self.summary).into();
        self.at(location)
    }

    fn at(mut self, location: Option<String>) -> Self {
        self.place.get_or_insert_default().location = location;
        self
    }

    pub(crate) fn bad_request(detail: impl Into<Cow<'static, str>>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, detail)
    }

    pub(crate) fn internal(detail: impl Into<Cow<'static, str>>) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, detail)
    }

    pub(crate) fn unavailable(detail: impl Into<Cow<'static, str>>) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, detail)
    }

    pub(crate) fn too_slow(timeout: std::time::Duration) -> Self {
        Self::new(
            StatusCode::GATEWAY_TIMEOUT,
            format!("the guest gave no answer in {timeout:?} (`timeout`)"),
        )
    }

    pub(crate) fn body_too_large() -> Self {
        Self::new(StatusCode::PAYLOAD_TOO_LARGE, "the request body is over the limit (`max_body`)")
    }

    /// Finds the status for an error in reading a request's body, however deeply layers wrapped it.
    pub(crate) fn unreadable_body(error: &BoxError) -> Self {
        let outermost: &(dyn Error + 'static) = &**error;
        for cause in iter::successors(Some(outermost), |&error| error.source()) {
            if cause.is::<LengthLimitError>() {
                return Self::body_too_large();
            }
            if cause.downcast_ref().map(io::Error::kind) == Some(io::ErrorKind::TimedOut) {
                return Self::new(StatusCode::REQUEST_TIMEOUT, Printable(cause).to_string());
            }
        }
        Self::bad_request(format!("cannot read the request body: {}", Printable(error)))
    }

    /// Whether the guest is to blame. False for a client's error, and for a 503, which means that the
    /// host is out of capacity.
    pub(crate) fn is_guest_fault(&self) -> bool {
        self.status.is_server_error() && self.status != StatusCode::SERVICE_UNAVAILABLE
    }

    /// Names the handler that the request was for.
    pub(crate) fn of(self, handler: &Arc<str>) -> Self {
        Self { handler: Some(Arc::clone(handler)), ..self }
    }

    pub(crate) fn in_version(self, number: u64) -> Self {
        Self { version: Some(number), ..self }
    }

    /// Makes a response that shows only the status and the request id, by which the rest can be found in the
    /// log. A 4xx is logged now, and a 5xx when its response leaves the host.
    #[cold]
    pub(crate) fn respond(self, id: RequestId) -> Response<Body> {
        let mut response = Self::bare_response(self.status, id);
        if self.status.is_server_error() {
            let line = PendingLine(Some(self.clone()).into(), id);
            response.extensions_mut().insert(Unreported(Arc::new(line)));
        } else {
            self.log(id);
        }
        response.extensions_mut().insert(self);
        response
    }

    /// What the client gets for a failure with this status.
    pub(crate) fn bare_response(status: StatusCode, id: RequestId) -> Response<Body> {
        let mut response = Response::new(format!("{status}\nrequest id: {id}\n").into());
        *response.status_mut() = status;
        let headers = response.headers_mut();
        headers.insert(CONTENT_TYPE, HeaderValue::from_static("text/plain; charset=utf-8"));
        headers.insert(X_REQUEST_ID, id.into());
        if status == StatusCode::SERVICE_UNAVAILABLE {
            headers.insert(RETRY_AFTER, HeaderValue::from_static("1"));
        }
        response
    }

    pub(crate) fn log(&self, id: RequestId) {
        let handler = self.handler.as_deref().map(tracing::field::display);
        let status = self.status.as_u16();
        macro_rules! log {
            ($level:ident) => {
                tracing::$level!(handler, request_id = %id, status, "{}", self.summary)
            };
        }
        match status {
            // These are routine, and the access log already records them.
            401 | 404 | 405 | 429 => log!(debug),
            ..500 => log!(info),
            503 => log!(warn),
            _ => log!(error),
        }
    }
}

impl From<OverBudget> for Failure {
    fn from(OverBudget: OverBudget) -> Self {
        Self::unavailable(
            "the handler has its part of the host's memory (`memory` in [limits], or its app's)",
        )
    }
}
