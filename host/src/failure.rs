//! The answers that the host gives in a handler's place.

use std::borrow::Cow;
use std::error::Error;
use std::sync::Arc;
use std::{io, iter};

use http::header::{CONTENT_TYPE, RETRY_AFTER};
use http::{HeaderValue, Response, StatusCode};
use http_body_util::LengthLimitError;

use crate::context::RequestId;
use crate::printable::Printable;
use crate::{Body, BoxError};

/// A request that got no answer from a handler: a status for the client, and detail for the log.
#[derive(Debug)]
pub(crate) struct Failure {
    status: StatusCode,
    detail: Cow<'static, str>,
    handler: Option<Arc<str>>,
}

impl Failure {
    /// `detail` is logged as it is, so text from a client or a guest must be [`Printable`].
    pub(crate) fn new(status: StatusCode, detail: impl Into<Cow<'static, str>>) -> Self {
        Self { status, detail: detail.into(), handler: None }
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

    /// Names the handler that the request was for.
    pub(crate) fn of(self, handler: &Arc<str>) -> Self {
        Self { handler: Some(Arc::clone(handler)), ..self }
    }

    /// Logs the detail, and makes a response that has none but the id to look it up by.
    #[cold]
    pub(crate) fn respond(self, id: RequestId) -> Response<Body> {
        self.log(id);
        let mut response = Response::new(format!("{}\nrequest id: {id}\n", self.status).into());
        *response.status_mut() = self.status;
        let headers = response.headers_mut();
        headers.insert(CONTENT_TYPE, HeaderValue::from_static("text/plain; charset=utf-8"));
        headers.insert("x-request-id", id.as_str().parse().expect("an id is hexadecimal digits"));
        if self.status == StatusCode::SERVICE_UNAVAILABLE {
            headers.insert(RETRY_AFTER, HeaderValue::from_static("1"));
        }
        response
    }

    fn log(&self, id: RequestId) {
        let handler = self.handler.as_deref().map(tracing::field::display);
        let status = self.status.as_u16();
        macro_rules! log {
            ($level:ident) => {
                tracing::$level!(handler, request_id = %id, status, "{}", self.detail)
            };
        }
        match status {
            404 | 405 => log!(debug),
            ..500 => log!(info),
            503 => log!(warn),
            _ => log!(error),
        }
    }
}
