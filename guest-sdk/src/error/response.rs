//! How an error becomes a response: the host is told its cause, and the client is told the rest.

use std::panic::Location;

use http::header::{RETRY_AFTER, VARY};
use http::{HeaderValue, StatusCode};
use serde_json::{Value, json};

use super::{Error, Kind, standard_reason};
use crate::{Format, IntoResponse, Json, Request, Response, log};

/// An error is sent as JSON. A client that prefers HTML gets plain text, which a browser shows safely.
/// [`Request::shape_errors`] replaces both.
impl IntoResponse for Error {
    fn into_response(mut self, request: &Request) -> Response {
        if let Kind::Redirect(redirect) = self.0.kind {
            return redirect.into_response(request);
        }
        if !std::mem::replace(&mut self.0.is_logged, true) {
            self.log();
            self.forget_cause();
        }
        let response = match request.error_shape.get() {
            Some(shape) => (shape.respond)(shape, request, &self),
            None => (self.status(), self.usual_body(request)).into_response(request),
        };
        let mut response = response.with_header(VARY, "accept").into_response(request);
        if self.is_hidden()
            && self.status() == StatusCode::SERVICE_UNAVAILABLE
            && !response.headers().contains_key(RETRY_AFTER)
        {
            response.headers_mut().insert(RETRY_AFTER, HeaderValue::from_static("1"));
        }
        response
    }
}

impl Error {
    fn is_hidden(&self) -> bool {
        matches!(self.0.kind, Kind::Hidden { .. })
    }

    /// Logs what the client will not be told. For a 5xx, the line has the form that `wit/log.wit` describes.
    fn log(&self) {
        if self.status().is_server_error() {
            let location = self.location().map(ToString::to_string).unwrap_or_default();
            log::log(log::Level::Error, self, &[("error.location", &location)]);
        } else if self.is_hidden() {
            log::log(log::Level::Info, self, &[]);
        }
    }

    /// Removes what is only for the log, so that no way of showing the error can leak it.
    fn forget_cause(&mut self) {
        self.0.location = Location::caller();
        if let Kind::Hidden { status, cause, .. } = &mut self.0.kind {
            *cause = standard_reason(*status).into();
        }
    }

    fn usual_body(&self, request: &Request) -> Response {
        if request.prefers(&[Format::JSON, Format::HTML]) == Some(1) {
            // A person cannot see the header that has the id.
            let id = request
                .context("request-id")
                .filter(|_| self.is_hidden() && self.status().is_server_error());
            let id = id.map(|id| format!("request id: {id}\n")).unwrap_or_default();
            return format!("{self}\n{id}").into_response(request);
        }
        let mut body = json!({ "error": self.message() });
        if !self.fields().is_empty() {
            body["fields"] = serde_json::to_value(self.fields()).unwrap_or(Value::Null);
        }
        Json(body).into_response(request)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::test::Client;

    #[test]
    fn a_shaped_error_keeps_retry_after() {
        let client = Client::new(|r: &Request| {
            r.shape_errors(|r, error| error.to_string().into_response(r));
            Error::hidden(StatusCode::SERVICE_UNAVAILABLE, "secret".into(), None)
        });
        let reply = client.get("/").send();
        assert_eq!((reply.text(), reply.header("retry-after")), ("Service Unavailable", Some("1")));
    }
}
