//! The answers that the host gives in a handler's place.

use std::borrow::Cow;
use std::error::Error;
use std::sync::Arc;
use std::{io, iter};

use http::header::{CONTENT_TYPE, RETRY_AFTER};
use http::{HeaderValue, Response, StatusCode};
use http_body_util::LengthLimitError;

use crate::error::printable::Printable;
use crate::http::context::RequestId;
use crate::limits::budget::OverBudget;
use crate::{Body, BoxError};

const BACKTRACE: &str = "; backtrace: ";
const CALLED_BY: &str = " <- ";

/// Why the host answered a request itself, in place of a handler.
///
/// A layer finds it in the extensions of such a response. The client gets none of it.
#[derive(Clone, Debug)]
pub struct Failure {
    pub(crate) status: StatusCode,
    detail: Cow<'static, str>,
    handler: Option<Arc<str>>,
}

impl Failure {
    /// What went wrong, in one line.
    pub fn summary(&self) -> &str {
        self.detail.split_once(BACKTRACE).map_or(&self.detail, |(summary, _)| summary)
    }

    /// The guest's functions at the moment that it trapped, the innermost first.
    pub fn backtrace(&self) -> impl Iterator<Item = &str> {
        self.detail
            .split_once(BACKTRACE)
            .into_iter()
            .flat_map(|(_, frames)| frames.split(CALLED_BY))
    }

    /// The handler that the request was for, if it got that far.
    pub fn handler(&self) -> Option<&str> {
        self.handler.as_deref()
    }

    /// `detail` is logged as it is, so text from a client or a guest must be [`Printable`].
    pub(crate) fn new(status: StatusCode, detail: impl Into<Cow<'static, str>>) -> Self {
        Self { status, detail: detail.into(), handler: None }
    }

    /// Adds a backtrace on the same line, so that it stays with its tags in any log.
    pub(crate) fn trap(summary: String, frames: &[String]) -> Self {
        match frames {
            [] => Self::internal(summary),
            _ => Self::internal(summary + BACKTRACE + &frames.join(CALLED_BY)),
        }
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

    /// Logs the detail, and makes a response that shows only the status and the request id, by which
    /// the detail can be found in the log.
    #[cold]
    pub(crate) fn respond(self, id: RequestId) -> Response<Body> {
        self.log(id);
        let mut response = Response::new(format!("{}\nrequest id: {id}\n", self.status).into());
        *response.status_mut() = self.status;
        let headers = response.headers_mut();
        headers.insert(CONTENT_TYPE, HeaderValue::from_static("text/plain; charset=utf-8"));
        headers.insert("x-request-id", id.into());
        if self.status == StatusCode::SERVICE_UNAVAILABLE {
            headers.insert(RETRY_AFTER, HeaderValue::from_static("1"));
        }
        response.extensions_mut().insert(self);
        response
    }

    pub(crate) fn log(&self, id: RequestId) {
        let handler = self.handler.as_deref().map(tracing::field::display);
        let status = self.status.as_u16();
        macro_rules! log {
            ($level:ident) => {
                tracing::$level!(handler, request_id = %id, status, "{}", self.detail)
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
